package search

// This file assigns segments to users who hold them, no segment twice, as a maximum
// flow. To give a user one more when all that it holds is assigned, it takes a segment
// from a second user, who takes one from a third, until someone takes a free one. That
// is an augmenting path in the graph of users and edges, and the method is Dinic's:
// label numbers the users by their distance, and augment then follows only steps to
// the next level, never trying a dead end twice, and moves many segments of an edge at
// once.
//
// Invariants: an edge's claims and free segments add up to its count, and gather
// changes no user's total but that of the user it is called for, its root. When gather
// falls short, the users that it reached have been assigned everything that any of
// them holds, which makes them a minimum cut.
//
// A round costs at most one look at each copy, and usually far fewer, since labelling
// stops at the first levels that have enough free segments. A search that falls short
// looks at its whole cut, and the next one would do so again. So a cut can be merged
// into its root, which then stands for all its users. The root's list of edges need
// not grow by theirs: a search has no use for an edge that is assigned within the set,
// so an edge is added only when someone outside takes from it.

import (
	"math"
	"slices"

	"example.com/quasicast/dbqt/internal/disjoint"
	"example.com/quasicast/dbqt/internal/tick"
	"example.com/quasicast/internal/reuse"
)

// A flow assigns the segments of a pool. Edges are known by their index in it.
type flow struct {
	incidence Incidence // the edges that each user may take from
	held      []int     // by user, the segments in them; see merge
	merged    disjoint.Sets
	// claims begins with the first claim on each edge. More follow as needed.
	claims     []claim
	unassigned int
	steps      *tick.Counter

	search  []searchState // by user
	reached []int         // the users that the last search met, its root first
	depth   int32         // the highest level among them
}

// A claim says how many segments of an edge are assigned to a user. The claims on
// an edge form a list, in which empty ones are used again.
type claim struct {
	user, count int32
	next        int32 // the edge's next claim, or -1
	free        int32 // in the first claim: the edge's unassigned segments
}

// A searchState is a user's place in the current round.
type searchState struct {
	level  int32 // the distance from the search's root plus one, or 0 if not to be entered
	freeAt int32 // its edges before this one have nothing free
	arcAt  int32 // its edges before this one lead nowhere
}

// load starts on a pool, with nothing assigned.
func (f *flow) load(g *Graph, p Pool) {
	f.incidence.Load(g, p)
	f.held = g.holdings(f.held, p)
	f.search = reuse.Zeroed(f.search, g.Users)
	f.merged.Reset(g.Users)
	f.claims = reuse.Zeroed(f.claims, len(p))
	f.reached, f.unassigned = f.reached[:0], p.Size()
	for i, s := range p {
		f.claims[i] = claim{next: -1, free: s.Count}
	}
}

// gather assigns up to want further segments to v, while every other user keeps
// its count, and returns how many. If that is short of want and segments are
// still unassigned, then all that the users in f.reached hold is assigned to them.
func (f *flow) gather(v, want int) int {
	got := 0
	for got < want {
		f.label(v, want-got)
		n := int(f.augment(int32(v), int32(want-got)))
		if n == 0 {
			break
		}
		got += n
	}
	f.unassigned -= got
	return got
}

// label searches breadth first from v, going from a user to those who were
// assigned something that it holds. It stops once it has seen enough free segments.
func (f *flow) label(v, want int) {
	for _, u := range f.reached {
		f.search[u].level = 0
	}
	f.reached = append(f.reached[:0], v)
	f.search[v], f.depth = searchState{level: 1}, 1
	for next := 0; next < len(f.reached) && len(f.reached) < len(f.search); next++ {
		u := f.reached[next]
		level := f.search[u].level + 1
		f.steps.Add(len(f.incidence.Of(u)))
		for _, s := range f.incidence.Of(u) {
			if want -= int(f.claims[s].free); want <= 0 {
				return
			}
			for i := s; i >= 0; i = f.claims[i].next {
				c := &f.claims[i]
				if owner := f.merged.Find(int(c.user)); c.count > 0 && f.search[owner].level == 0 {
					f.search[owner], f.depth = searchState{level: level}, level
					f.reached = append(f.reached, owner)
				}
			}
		}
	}
}

// augment assigns up to want segments to u: free ones, or else those of a user one
// level on, who pulls as many in their place. It returns how many.
func (f *flow) augment(u, want int32) int32 {
	state, holding := &f.search[u], f.incidence.Of(int(u))
	f.steps.Add(len(holding) - int(state.arcAt))
	left := want
	for i := int(state.freeAt); i < len(holding); i++ {
		s := holding[i]
		if n := min(f.claims[s].free, left); n > 0 {
			f.claims[s].free -= n
			f.assign(s, u, n)
			if left -= n; left == 0 {
				state.freeAt = int32(i)
				return want
			}
		}
	}
	state.freeAt = int32(len(holding))
	if state.level < f.depth {
		for ; int(state.arcAt) < len(holding); state.arcAt++ {
			s := holding[state.arcAt]
			for i := s; i >= 0; i = f.claims[i].next {
				c := f.claims[i]
				if owner := int32(f.merged.Find(int(c.user))); c.count > 0 && f.search[owner].level == state.level+1 {
					if n := f.augment(owner, min(c.count, left)); n > 0 {
						if owner != c.user {
							f.incidence.edges[owner] = append(f.incidence.edges[owner], s)
						}
						f.claims[i].count -= n
						f.assign(s, u, n)
						if left -= n; left == 0 {
							return want
						}
					}
				}
			}
		}
	}
	state.level = 0 // a dead end for the rest of the round
	return want - left
}

// assign adds n segments of edge s to u's claim.
func (f *flow) assign(s, u, n int32) {
	unused := int32(-1)
	for i := s; i >= 0; i = f.claims[i].next {
		c := &f.claims[i]
		if c.user == u {
			c.count += n
			return
		}
		if c.count == 0 {
			unused = i
		}
	}
	if unused < 0 {
		unused = int32(len(f.claims))
		f.claims = append(f.claims, claim{next: f.claims[s].next})
		f.claims[s].next = unused
	}
	f.claims[unused].user, f.claims[unused].count = u, n
}

// claimOf returns v's claim on edge s, or nil if it has none.
func (f *flow) claimOf(s int32, v int) *claim {
	for i := s; i >= 0; i = f.claims[i].next {
		if c := &f.claims[i]; c.user == int32(v) && c.count > 0 {
			return c
		}
	}
	return nil
}

// release frees n of the segments assigned to v.
func (f *flow) release(v, n int) {
	f.unassigned += n
	left := int32(n)
	for _, s := range f.incidence.Of(v) {
		if left == 0 {
			return
		}
		if c := f.claimOf(s, v); c != nil {
			freed := min(c.count, left)
			c.count -= freed
			f.claims[s].free += freed
			left -= freed
		}
	}
}

// merge makes one user of those whom a search that fell short has reached. From then
// on only the set's total is kept, and not who in it has how many. The others count
// as holding nothing, and the root as holding all, which is at least what the set does.
func (f *flow) merge() {
	f.merged.Join(f.reached...)
	for _, u := range f.reached {
		f.held[u] = 0
	}
	f.held[f.reached[0]] = math.MaxInt32
}

// confine makes v hold only the edges that it has a claim on.
func (f *flow) confine(v int) {
	f.incidence.edges[v] = slices.DeleteFunc(f.incidence.Of(v), func(s int32) bool { return f.claimOf(s, v) == nil })
}
