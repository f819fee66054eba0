package hypergraph

import (
	"iter"
	"math"
	"strconv"
	"strings"
)

// hmetisReader reads the format of hMETIS and KaHyPar: a header "edges vertices [fmt]",
// a line for each edge, and then one for each vertex if they have weights.
type hmetisReader struct {
	next func() (string, bool)
	line int

	edges, users               int
	edgeWeights, vertexWeights bool

	sets             *setTable
	runs             []run
	segments, copies int64
}

// run is an edge of the file: a number of segments that are not yet expanded.
type run struct{ set, segments int32 }

func parseHMETIS(text string) (*Placement, error) {
	next, stop := iter.Pull(strings.Lines(text))
	defer stop()
	r := &hmetisReader{next: next, sets: newSetTable()}
	for _, part := range []func() error{r.header, r.edgeLines, r.rest} {
		if err := part(); err != nil {
			return nil, locate(r.line, err)
		}
	}
	return r.placement(), nil
}

// numbers appends the numbers of the next line that is not a comment, or not blank
// either. One too large for any limit counts as math.MaxInt32.
func (r *hmetisReader) numbers(values []int, skipBlank bool) (_ []int, found bool, _ error) {
	for {
		line, ok := r.next()
		if !ok {
			return values, false, nil
		}
		r.line++
		if line = trim(line); strings.HasPrefix(line, "%") || line == "" && skipBlank {
			continue
		}
		for field := range strings.FieldsSeq(line) {
			if !isNumber(field) {
				return nil, false, invalidf("%s is not a whole number of 0 or more, as hMETIS needs", quoted(field))
			}
			n, err := strconv.ParseInt(field, 10, 32)
			if err != nil {
				n = math.MaxInt32
			}
			values = append(values, int(n))
		}
		return values, true, nil
	}
}

func (r *hmetisReader) header() error {
	values, _, err := r.numbers(nil, true)
	if err != nil {
		return err
	}
	if len(values) != 2 && len(values) != 3 {
		return invalidf(`an hMETIS file starts with "edges vertices" or "edges vertices fmt"`)
	}
	r.edges, r.users = values[0], values[1]
	if len(values) == 3 {
		r.edgeWeights, r.vertexWeights = values[2]%10 == 1, values[2]/10 == 1
		if values[2]%10 > 1 || values[2]/10 > 1 {
			return invalidf("the header's fmt must be 0, 1, 10 or 11")
		}
	}
	return checkSize(int64(r.users), int64(r.edges), 0)
}

func (r *hmetisReader) edgeLines() error {
	var buffer []int
	for edge := range r.edges {
		values, found, err := r.numbers(buffer[:0], false)
		if err != nil {
			return err
		}
		if !found {
			return invalidf("the file ends after %d of the header's %d edges", edge, r.edges)
		}
		buffer = values
		weight := 1
		if r.edgeWeights && len(values) > 0 {
			weight, values = values[0], values[1:]
		}
		if err := r.addEdge(asSet(values), weight); err != nil {
			return err
		}
	}
	return nil
}

func (r *hmetisReader) addEdge(vertices []int, weight int) error {
	if len(vertices) == 0 {
		return invalidf("an edge has no vertices")
	}
	for i, v := range vertices {
		if v == math.MaxInt32 {
			return invalidf("a vertex is far outside the header's 1 to %d", r.users)
		}
		if v < 1 || v > r.users {
			return invalidf("vertex %d is outside the header's 1 to %d", v, r.users)
		}
		vertices[i]--
	}
	r.segments += int64(weight)
	r.copies += int64(weight) * int64(len(vertices))
	if weight > 0 {
		r.runs = append(r.runs, run{int32(r.sets.number(vertices)), int32(weight)})
	}
	return checkSize(int64(r.users), r.segments, r.copies)
}

// rest checks the vertex weights, which mean nothing here, and that the file ends then.
// Anything else shows that the header does not describe the file.
func (r *hmetisReader) rest() error {
	want := 0
	if r.vertexWeights {
		want = r.users
	}
	for got := 0; ; got++ {
		values, found, err := r.numbers(nil, true)
		switch {
		case err != nil:
			return err
		case !found && got == want:
			return nil
		case !found:
			return invalidf("the file ends after %d of the header's %d vertex weights", got, want)
		case got == want:
			return invalidf("a line too many for the header's %d edges and %d vertex weights", r.edges, want)
		case len(values) != 1:
			return invalidf("a vertex weight must be one number; are there more than the header's %d edges?", r.edges)
		}
	}
}

// placement names the segments in the file's order, so that a reader can find them
// there, but numbers them group by group, so that plans do not depend on that order.
func (r *hmetisReader) placement() *Placement {
	setOf := make([]int32, 0, r.segments)
	for _, edge := range r.runs {
		for range edge.segments {
			setOf = append(setOf, edge.set)
		}
	}
	p := fromSets(numberedNames("", r.users), r.sets.sets, setOf)
	inFile := make([]int32, 0, r.segments)
	for i, g := range p.groups {
		for j, s := range g.Segments {
			g.Segments[j], p.groupOf[len(inFile)] = len(inFile), int32(i)
			inFile = append(inFile, int32(s))
		}
	}
	p.segmentName = func(s int) string { return numberedSegment(int(inFile[s])) }
	return p
}
