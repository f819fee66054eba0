package dbqt

import (
	"cmp"
	"slices"

	"example.com/quasicast/hypergraph"
)

// A stock is some of the segments of one edge. Segments with the same holders
// are interchangeable, so planning only counts them, and a schedule picks the
// actual ones last.
type stock struct{ edge, count int32 }

// A pool is a placement in small: stocks of distinct edges, none of them empty.
//
// Its gain is the number of broadcasts that coding can save on it, which is the
// k of docs/planners.md.
type pool []stock

// size returns the number of segments.
func (p pool) size() int {
	n := 0
	for _, s := range p {
		n += int(s.count)
	}
	return n
}

// merged sorts p by edge and joins the stocks of equal edges, in place.
func (p pool) merged() pool {
	slices.SortFunc(p, func(a, b stock) int { return cmp.Compare(a.edge, b.edge) })
	out := p[:0]
	for _, s := range p {
		if last := len(out) - 1; last >= 0 && out[last].edge == s.edge {
			out[last].count += s.count
		} else {
			out = append(out, s)
		}
	}
	return out
}

// A graph is what the stocks of a pool refer to. It leaves out the segments
// that coding cannot help with: those that one user holds, and those that all do.
type graph struct {
	users int
	edges []hypergraph.Group
}

func newGraph(p *hypergraph.Placement) graph {
	return graph{len(p.Users()), p.Hypergraph().Edges()}
}

// holders returns the users who hold a stock, ascending.
func (g graph) holders(s stock) []int { return g.edges[s.edge].Users }

// whole returns the pool of all segments.
func (g graph) whole() pool {
	p := make(pool, len(g.edges))
	for e, edge := range g.edges {
		p[e] = stock{int32(e), int32(edge.Weight())}
	}
	return p
}

// holdings sets held[v] to the number of segments that user v holds.
func (g graph) holdings(held []int, p pool) {
	clear(held)
	for _, s := range p {
		for _, v := range g.holders(s) {
			held[v] += int(s.count)
		}
	}
}
