package search

import (
	"cmp"
	"slices"

	"example.com/quasicast/hypergraph"
	"example.com/quasicast/internal/ascending"
	"example.com/quasicast/internal/reuse"
)

// A WeightedEdge is some of the segments of one edge of a [Graph]. Segments with the
// same holders are interchangeable, so the search only counts them, and the actual
// ones are picked last.
type WeightedEdge struct{ Edge, Count int32 }

// A Pool is some of a graph's segments, counted by edge. No count is zero.
type Pool []WeightedEdge

// Size returns the number of segments.
func (p Pool) Size() int {
	n := 0
	for _, s := range p {
		n += int(s.Count)
	}
	return n
}

// merged sorts p by edge and adds up the counts of equal edges, in place.
func (p Pool) merged() Pool {
	slices.SortFunc(p, func(a, b WeightedEdge) int { return cmp.Compare(a.Edge, b.Edge) })
	out := p[:0]
	for _, s := range p {
		if last := len(out) - 1; last >= 0 && out[last].Edge == s.Edge {
			out[last].Count += s.Count
		} else {
			out = append(out, s)
		}
	}
	return out
}

// A Graph is the hypergraph that pools are parts of. Make one with [NewGraph].
type Graph struct {
	Users int
	// Edges leave out the segments that every receiver holds.
	Edges []hypergraph.Group
	// SendOnly says by user who may send but need not decode. The others are the
	// receivers, of whom there are two or more. It is nil if all are receivers.
	SendOnly []bool

	// The passes over a large pool are bound by memory, so they read a short list for
	// each edge: its holders, or the other users if those are fewer.
	shortLists  []shortList
	listedUsers []uint16
}

// A shortList locates an edge's list in listedUsers. It names the holders if length
// equals holders, and otherwise those who lack the edge.
type shortList struct {
	start           int32
	length, holders uint16
}

// NewGraph returns a graph without send-only users.
func NewGraph(users int, edges []hypergraph.Group) Graph {
	g, total := Graph{Users: users, Edges: edges, shortLists: make([]shortList, len(edges))}, 0
	for e, edge := range edges {
		length := min(len(edge.Users), users-len(edge.Users))
		g.shortLists[e], total = shortList{int32(total), uint16(length), uint16(len(edge.Users))}, total+length
	}
	g.listedUsers = make([]uint16, 0, total)
	for e, edge := range edges {
		if b := g.shortLists[e]; b.length != b.holders {
			g.listedUsers = ascending.AppendComplement(g.listedUsers, edge.Users, users)
			continue
		}
		for _, v := range edge.Users {
			g.listedUsers = append(g.listedUsers, uint16(v))
		}
	}
	return g
}

// shortList returns the users who hold an edge or, if lack is true, those who lack it.
// They ascend.
func (g *Graph) shortList(s WeightedEdge) (users []uint16, lack bool) {
	b := g.shortLists[s.Edge]
	return g.listedUsers[b.start:][:b.length], b.length != b.holders
}

// Holders returns the users who hold an edge, ascending.
func (g *Graph) Holders(s WeightedEdge) []int { return g.Edges[s.Edge].Users }

// IsSendOnly reports whether a user need not decode.
func (g *Graph) IsSendOnly(user int) bool { return g.SendOnly != nil && g.SendOnly[user] }

// Whole returns the pool of all segments.
func (g *Graph) Whole() Pool {
	p := make(Pool, len(g.Edges))
	for e, edge := range g.Edges {
		p[e] = WeightedEdge{int32(e), int32(edge.Weight())}
	}
	return p
}

// holdings returns the number of segments that each user holds, in the memory of held.
func (g *Graph) holdings(held []int, p Pool) []int {
	held = reuse.Zeroed(held, g.Users)
	all := 0 // what everyone holds, but for those who are listed as lacking it
	for _, s := range p {
		users, lack := g.shortList(s)
		n := int(s.Count)
		if lack {
			all, n = all+n, -n
		}
		for _, v := range users {
			held[v] += n
		}
	}
	for v := range held {
		held[v] += all
	}
	return held
}
