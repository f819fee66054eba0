package placefile

import (
	"encoding/binary"
	"slices"
	"strings"

	"github.com/cespare/xxhash/v2"

	"example.com/quasicast/hypergraph/internal/holdings"
)

// A METIS graph starts with "vertices edges", and has a line of neighbours for each vertex.
// If it has no fewer edges than vertices, it is also valid hMETIS, with another meaning.
// But few hypergraphs are valid METIS: that takes the right total, and j on line i exactly
// when i is on line j.

var errMETIS = invalidf(`this is a METIS graph, with "vertices edges" first and a line of neighbours for each vertex; ` +
	`only hMETIS is read, with "edges vertices" first and a line for each edge (if this is hMETIS, end its name in .hgr)`)

const alsoMETIS = `it is also a valid METIS graph, which has "vertices edges" first and means another placement; ` +
	`if that is meant, write it as hMETIS, with a line for each edge`

func isMETISExtension(extension string) bool {
	return slices.Contains([]string{".graph", ".mgraph", ".metis"}, extension)
}

func isMatrixMarket(text string) bool { return strings.HasPrefix(text, "%%MatrixMarket") }

// parseGraph reads hMETIS, and tells it from the formats that look like it. Valid hMETIS
// is refused only if both its content and its name are those of a METIS graph.
func parseGraph(text, extension string, limits holdings.Limits) (*File, error) {
	const matrixAsTable = "write its entries as a table of nodes and segments"
	edges, err := parseHMETIS(text, limits)
	file := &File{Edges: edges}
	header, isGraph := findMETIS(text)
	switch {
	case isMatrixMarket(text) && err != nil:
		return nil, locate(1, invalidf("this is a Matrix Market file, which is not read; %s", matrixAsTable))
	case isMatrixMarket(text):
		file.warnf(1, "read as hMETIS, in which this line is a comment; if it is a Matrix Market file, %s", matrixAsTable)
	case isGraph && err == nil && isTriangles(edges):
	case isGraph && (err != nil || isMETISExtension(extension)):
		return nil, locate(header, errMETIS)
	case isGraph:
		file.warnf(header, `read as hMETIS, with "edges vertices" first, but %s`, alsoMETIS)
	case err != nil:
		return nil, err
	case isMETISExtension(extension):
		file.warnf(header, `read as hMETIS, with "edges vertices" first, though the name is that of a METIS graph; if this is hMETIS, end its name in .hgr`)
	}
	return file, nil
}

// findMETIS returns the line of the header, and reports whether the text is a METIS graph
// with an edge. It stops at the first sign that it is not.
func findMETIS(text string) (line int, ok bool) {
	r := &numberLines{rest: text}
	r.nextLine(true)
	line = r.line
	header, err := r.firstNumbers(5)
	if err != nil || len(header) < 2 || len(header) > 4 {
		return line, false
	}
	header = append(header, 0, 0)
	vertices, edges, format, constraints := header[0], int64(header[1]), header[2], max(header[3], 1)
	if !slices.Contains([]int{0, 1, 10, 11, 100, 101, 110, 111}, format) {
		return line, false
	}
	// The digits of the format say whether a line starts with the vertex's size and with its
	// weights, and whether each neighbour is followed by the weight of the edge to it.
	leading, perNeighbour := int64(format/100)+int64(format/10%10)*int64(constraints), int64(1+format%10)

	// Each edge is listed from both ends. Its hash is added from one and taken off from
	// the other, which tests that without keeping the graph.
	var ends int64
	var balance uint64
	for vertex := 1; r.nextLine(false); vertex++ {
		at := -leading
		for neighbour, err := range r.numbers() {
			if err != nil || vertex > vertices {
				return line, false
			}
			if at >= 0 && at%perNeighbour == 0 {
				if ends++; ends > 2*edges || neighbour < 1 || neighbour > vertices || neighbour == vertex {
					return line, false
				}
				if vertex < neighbour {
					balance += hashEdge(vertex, neighbour)
				} else {
					balance -= hashEdge(neighbour, vertex)
				}
			}
			at++
		}
	}
	return line, edges > 0 && ends == 2*edges && balance == 0
}

func hashEdge(low, high int) uint64 {
	var both [8]byte
	binary.LittleEndian.PutUint64(both[:], uint64(low)<<32|uint64(high))
	return xxhash.Sum64(both[:])
}

// isTriangles takes the hMETIS reading of a METIS graph, and reports whether the graph
// is separate triangles. Then the neighbours of each vertex are an edge, and both readings
// give the same groups.
func isTriangles(e *Edges) bool {
	if len(e.edges) != e.Users || slices.ContainsFunc(e.edges, func(each edge) bool { return each != edge{holders: 2, segments: 1} }) {
		return false
	}
	neighbours := func(vertex uint16) []uint16 { return e.holders[2*int(vertex):][:2] }
	for pair := range slices.Chunk(e.holders, 2) {
		if !slices.Contains(neighbours(pair[0]), pair[1]) {
			return false
		}
	}
	return true
}
