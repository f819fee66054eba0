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
	// The tree's edges, with the graph's segments in place of those of p.
	edges, delta := make([][]int, len(tree.Edges())), hypergraph.MaxSegments
	for i, edge := range tree.Edges() {
		e, _ := slices.BinarySearchFunc(s.Edges, edge, func(a, b hypergraph.Group) int {
			return slices.Compare(a.Users, b.Users)
		})
		edges[i], delta = s.Edges[e].Segments, min(delta, edge.Weight())
	}
	var parts []phasePart
	sent := make([]bool, len(edges))
	representatives, _ := tree.Representatives()
	for _, v := range representatives {
		var bridge []int
		var fresh [][]int
		for _, i := range tree.Incident(v) {
			if !sent[i] {
				sent[i], fresh = true, append(fresh, edges[i])
			} else if bridge == nil {
				bridge = edges[i][:delta]
			}
		}
		parts = append(parts, phaseParts(v, bridge, fresh, delta, limit)...)
	}
	// Send stripe after stripe, so that few packets wait for the block that they depend
	// on.
	slices.SortStableFunc(parts, func(a, b phasePart) int { return cmp.Compare(a.stripe, b.stripe) })
	for _, p := range parts {
		s.phase(p.sender, p.segments, p.rows)
	}
	return nil
}

// phaseParts returns the phase in which a sender broadcasts the segments of the edges
// that are not yet sent (fresh). bridge, if not nil, has the delta segments of an
// earlier phase that go with them.
//
// A phase above the limit splits into stripes, each with a few of the first delta
// segments of every edge. A stripe that is still too large splits by edges, and every
// piece gets the stripe's share of the bridge. The other segments are left to go as
// plain copies.
func phaseParts(sender int, bridge []int, fresh [][]int, delta, limit int) []phasePart {
	size := len(bridge)
	for _, edge := range fresh {
		size += len(edge)
	}
	if size <= limit {
		segments := append(make([]int, 0, size), bridge...)
		for _, edge := range fresh {
			segments = append(segments, edge...)
		}
		return []phasePart{{0, sender, segments, size - delta}}
	}
	if bridge == nil {
		bridge, fresh = fresh[0], fresh[1:]
	}
	limit = min(limit, search.MaxGF8)
	width := max(1, limit/(1+len(fresh)))
	var parts []phasePart
	for stripe := 0; stripe < delta; stripe += width {
		end := min(stripe+width, delta)
		for edges := range slices.Chunk(fresh, limit/width-1) {
			segments := slices.Clone(bridge[stripe:end])
			for _, edge := range edges {
				segments = append(segments, edge[stripe:end]...)
			}
			parts = append(parts, phasePart{stripe, sender, segments, len(edges) * (end - stripe)})
		}
	}
	return parts
}
