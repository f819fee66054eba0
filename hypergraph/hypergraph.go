package hypergraph

import (
	"slices"

	"example.com/quasicast/internal/ascending"
)

// A Hypergraph is the paper's H = (V, E, w). Its vertices are users, under the numbers
// that they have in the placement, and its edges are groups of two users or more,
// weighted by their segments. An edge is known by its index in [Hypergraph.Edges].
type Hypergraph struct {
	numUsers int // the users of the placement; every vertex is below it
	users    []int
	edges    []Group
	edgesAt  func() [][]int32 // by user
}

func newHypergraph(numUsers int, users []int, edges []Group) *Hypergraph {
	return &Hypergraph{numUsers: numUsers, users: users, edges: edges, edgesAt: lazyIncidence(numUsers, edges)}
}

// Users returns the vertices, ascending. The slice is shared.
func (h *Hypergraph) Users() []int { return h.users }

// Edges returns the edges, in lexicographic order of their users. The slice is shared.
func (h *Hypergraph) Edges() []Group { return h.edges }

// Weight returns the total weight of the given edges.
func (h *Hypergraph) Weight(edges []int) int {
	total := 0
	for _, e := range edges {
		total += h.edges[e].Weight()
	}
	return total
}

// Incident returns the edges that contain a user, ascending: the paper's H[v].
func (h *Hypergraph) Incident(user int) []int {
	at := h.edgesAt()[user]
	edges := make([]int, len(at))
	for i, e := range at {
		edges[i] = int(e)
	}
	return edges
}

// Degree returns the number of edges that contain a user.
func (h *Hypergraph) Degree(user int) int { return len(h.edgesAt()[user]) }

// WeightedDegree returns the total weight of the edges that contain a user.
func (h *Hypergraph) WeightedDegree(user int) int { return h.Weight(h.Incident(user)) }

// Partial returns the partial hypergraph with all the vertices and only the given edges.
// Follow it with [Hypergraph.LargestPartial] to drop vertices too.
func (h *Hypergraph) Partial(edges []int) *Hypergraph {
	edges = asSet(slices.Clone(edges))
	kept := make([]Group, len(edges))
	for i, e := range edges {
		kept[i] = h.edges[e]
	}
	return newHypergraph(h.numUsers, h.users, kept)
}

// LargestPartial returns the largest partial hypergraph on the given users: it has
// the edges that lie wholly among them. Users that are not vertices are ignored.
func (h *Hypergraph) LargestPartial(users []int) *Hypergraph {
	in := h.mark(users)
	var kept []Group
	for _, e := range h.edges {
		if !slices.ContainsFunc(e.Users, func(v int) bool { return !in[v] }) {
			kept = append(kept, e)
		}
	}
	return newHypergraph(h.numUsers, among(h.users, in), kept)
}

// Induced returns the subhypergraph induced by the given users: every edge is cut down
// to them, and kept if two or more remain. Edges that become equal merge, with all
// their segments. Users that are not vertices are ignored.
func (h *Hypergraph) Induced(users []int) *Hypergraph {
	in, table := h.mark(users), newUserSetTable()
	var kept []Group
	for _, e := range h.edges {
		rest := among(e.Users, in)
		if len(rest) < 2 {
			continue
		}
		i := table.number(rest)
		if i == len(kept) {
			kept = append(kept, Group{Users: table.sets[i]})
		}
		kept[i].Segments = append(kept[i].Segments, e.Segments...)
	}
	for _, e := range kept {
		slices.Sort(e.Segments)
	}
	slices.SortFunc(kept, compareGroups)
	return newHypergraph(h.numUsers, among(h.users, in), kept)
}

// Connecting returns the edges that meet every one of the given sets of users,
// ascending: the paper's H[X1, ..., XI].
func (h *Hypergraph) Connecting(sets ...[]int) []int {
	edges := ascending.UpTo(len(h.edges))
	for _, set := range sets {
		in := h.mark(set)
		edges = slices.DeleteFunc(edges, func(e int) bool {
			return !slices.ContainsFunc(h.edges[e].Users, func(v int) bool { return in[v] })
		})
	}
	return edges
}

// CutEdges returns the cut between side and the other vertices: the edges with a user
// in each, ascending. Their [Hypergraph.Weight] is the paper's δ(X).
func (h *Hypergraph) CutEdges(side []int) []int { return h.Connecting(side, h.others(side)) }

// others returns the vertices outside side.
func (h *Hypergraph) others(side []int) []int {
	in := h.mark(side)
	return slices.DeleteFunc(slices.Clone(h.users), func(v int) bool { return in[v] })
}

// mark returns a table that is true for the given users, but for any out of range.
func (h *Hypergraph) mark(users []int) []bool {
	in := make([]bool, h.numUsers)
	for _, v := range users {
		if 0 <= v && v < h.numUsers {
			in[v] = true
		}
	}
	return in
}

// among returns the marked ones of users.
func among(users []int, in []bool) []int {
	return slices.DeleteFunc(slices.Clone(users), func(v int) bool { return !in[v] })
}
