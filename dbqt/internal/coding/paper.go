package coding

import (
	"cmp"
	"slices"

	"example.com/quasicast/dbqt/internal/search"
	"example.com/quasicast/hypergraph"
)

// A phasePart is a phase of the paper's algorithm, or a piece of a split one.
type phasePart struct {
	stripe   int // the offset of its segments within their edges
	sender   int
	segments []int
	rows     int
}

// Paper schedules the paper's Algorithm 1 on a spanning quasi-tree, in
// blocks of at most limit segments. It leaves the other edges for plain copies.
// The users have the given names, in a placement's order.
//
// Where the paper picks Δ segments of an earlier edge at random, this takes the
// first Δ of the first such edge.
func (s *Schedule) Paper(names []string, limit int) error {
	var holders [][]int
	for _, edge := range s.Edges {
		for range edge.Segments {
			holders = append(holders, edge.Users)
		}
	}
	p, err := hypergraph.FromHolders(names, holders)
	if err != nil {
		return err
	}
	tree, connected := p.Hypergraph().SpanningQuasiTree()
	if !connected || len(tree.Edges()) == 0 {
		return nil
	}
	// The tree's edges by their numbers in the graph.
	numbers, delta := make([]int, len(tree.Edges())), hypergraph.MaxSegments
	for i, edge := range tree.Edges() {
		numbers[i], _ = slices.BinarySearchFunc(s.Edges, edge, func(a, b hypergraph.Group) int {
			return slices.Compare(a.Users, b.Users)
		})
		delta = min(delta, edge.Weight())
	}
	var parts []phasePart
	representatives, _ := tree.Representatives()
	for _, v := range representatives {
		var bridge, fresh []int
		for _, i := range tree.Incident(v) {
			if e := numbers[i]; s.taken[e] == 0 {
				fresh = append(fresh, e)
			} else if bridge == nil {
				bridge = s.Edges[e].Segments[:delta]
			}
		}
		parts = append(parts, s.parts(v, bridge, fresh, delta, limit)...)
	}
	// Send stripe after stripe, so that few packets wait for the block that they depend
	// on.
	slices.SortStableFunc(parts, func(a, b phasePart) int { return cmp.Compare(a.stripe, b.stripe) })
	for _, p := range parts {
		s.phase(p.sender, p.segments, p.rows)
	}
	return nil
}

// parts returns the phase in which a sender broadcasts the edges that are not yet sent
// (fresh). bridge, if not nil, has the delta segments of an earlier phase that go with
// them.
//
// A phase above the limit splits into stripes, each with a few of the first delta
// segments of every edge. A stripe that is still too large splits by edges, and every
// piece gets the stripe's share of the bridge. The other segments are left to go as
// plain copies.
func (s *Schedule) parts(sender int, bridge, fresh []int, delta, limit int) []phasePart {
	size := len(bridge)
	for _, e := range fresh {
		size += s.Edges[e].Weight()
	}
	if size <= limit {
		segments := append(make([]int, 0, size), bridge...)
		for _, e := range fresh {
			segments = append(segments, s.Edges[e].Segments...)
			s.taken[e] = int32(s.Edges[e].Weight())
		}
		return []phasePart{{0, sender, segments, size - delta}}
	}
	for _, e := range fresh {
		s.taken[e] = int32(delta)
	}
	if bridge == nil {
		bridge, fresh = s.Edges[fresh[0]].Segments, fresh[1:]
	}
	limit = min(limit, search.MaxGF8)
	width := max(1, limit/(1+len(fresh)))
	var parts []phasePart
	for stripe := 0; stripe < delta; stripe += width {
		end := min(stripe+width, delta)
		for edges := range slices.Chunk(fresh, limit/width-1) {
			segments := slices.Clone(bridge[stripe:end])
			for _, e := range edges {
				segments = append(segments, s.Edges[e].Segments[stripe:end]...)
			}
			parts = append(parts, phasePart{stripe, sender, segments, len(edges) * (end - stripe)})
		}
	}
	return parts
}
