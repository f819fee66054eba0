package hypergraph

import (
	"cmp"
	"slices"

	"example.com/quasicast/internal/ascending"
)

// IsConnected reports whether a walk joins every two vertices.
func (h *Hypergraph) IsConnected() bool {
	parts := h.singletons()
	h.joinEdges(parts, ascending.UpTo(len(h.edges)))
	return parts.count <= 1
}

// IsTree reports whether h is connected and has no cycle.
func (h *Hypergraph) IsTree() bool {
	// Without a cycle, an edge of n users joins n components.
	joins := 0
	for _, e := range h.edges {
		joins += len(e.Users) - 1
	}
	return joins == len(h.users)-1 && h.IsConnected()
}

// IsQuasiTree reports whether h is connected, and would not be without any one of its
// edges. Every tree is a quasi-tree, but a quasi-tree may have cycles.
func (h *Hypergraph) IsQuasiTree() bool {
	if len(h.edges) >= len(h.users) {
		return false
	}
	tree, ok := h.SpanningQuasiTree()
	return ok && len(tree.edges) == len(h.edges)
}

// SpanningQuasiTree returns a partial hypergraph on all the vertices that is a
// quasi-tree, and whose lightest edge is as heavy as can be. It reports false if h is
// not connected.
func (h *Hypergraph) SpanningQuasiTree() (*Hypergraph, bool) {
	if !h.IsConnected() {
		return nil, false
	}
	return h.Partial(h.keepNeeded(h.singletons(), h.lightestFirst(), nil)), true
}

// keepNeeded goes through edges in order, drops each one without which the remaining
// edges and parts still connect everything, and appends the others to kept. It
// recurses on the halves of the list, with the other half joined into parts meanwhile.
// That joins each edge once for each level, where a separate test for each edge would
// take quadratic time.
func (h *Hypergraph) keepNeeded(parts *unionFind, edges, kept []int) []int {
	if parts.count <= 1 {
		return kept
	}
	if len(edges) == 1 {
		return append(kept, edges[0])
	}
	count, before := parts.count, len(kept)
	early, late := edges[:len(edges)/2], edges[len(edges)/2:]
	h.joinEdges(parts, late)
	kept = h.keepNeeded(parts, early, kept)
	parts.undo(count)
	h.joinEdges(parts, kept[before:])
	kept = h.keepNeeded(parts, late, kept)
	parts.undo(count)
	return kept
}

func (h *Hypergraph) singletons() *unionFind { return newUnionFind(h.numUsers, len(h.users)) }

func (h *Hypergraph) joinEdges(parts *unionFind, edges []int) {
	for _, e := range edges {
		if parts.count <= 1 {
			return
		}
		parts.join(h.edges[e].Users...)
	}
}

// lightestFirst returns the edges by weight, and by number where that is equal.
func (h *Hypergraph) lightestFirst() []int {
	order := ascending.UpTo(len(h.edges))
	slices.SortFunc(order, func(a, b int) int {
		return cmp.Or(h.edges[a].Weight()-h.edges[b].Weight(), a-b)
	})
	return order
}

// Representatives returns ordered representative vertices: users who between them are
// in every edge, each sharing an edge with an earlier one and adding an edge of its own.
// No other user's edges strictly include those of a representative. It reports false
// if h is not connected.
func (h *Hypergraph) Representatives() ([]int, bool) {
	if !h.IsConnected() {
		return nil, false
	}
	if len(h.edges) == 0 {
		return nil, true
	}
	// Users are tried by falling degree. If another user's edges strictly include those
	// of v, that user is in every edge through which v is found and is tried first. v
	// then adds no edge, and is not chosen.
	edgesAt := h.edgesAt()
	byDegree := func(a, b int) int { return cmp.Or(len(edgesAt[b])-len(edgesAt[a]), a-b) }
	var chosen, queue []int
	tried, covered := make([]bool, h.numUsers), make([]bool, len(h.edges))
	try := func(v int) {
		tried[v] = true
		before := len(queue)
		for _, e := range edgesAt[v] {
			if !covered[e] {
				covered[e] = true
				queue = append(queue, int(e))
			}
		}
		if len(queue) > before {
			chosen = append(chosen, v)
		}
	}
	try(slices.MinFunc(h.users, byDegree))
	for next := 0; len(queue) < len(h.edges); next++ {
		users := slices.DeleteFunc(slices.Clone(h.edges[queue[next]].Users), func(v int) bool { return tried[v] })
		slices.SortFunc(users, byDegree)
		for _, v := range users {
			try(v)
		}
	}
	return chosen, true
}
