package dbqt

import "example.com/quasicast/internal/reuse"

// A flow assigns segments of a pool to users who hold them, no segment twice.
// It moves weighted stocks along shortest paths, a blocking flow at a time.
// Stocks are known here by their index in the pool.
type flow struct {
	holding [][]int32 // by user, the stocks that it may take from
	held    []int     // by user, the segments in them
	arena   []int32   // the memory of holding
	// claims begins with the first claim on each stock. More follow as needed.
	claims     []claim
	unassigned int

	search  []searchState // by user
	reached []int         // the users that the last search met
	depth   int32         // the highest level among them
}

// A claim says how many segments of a stock are assigned to a user.
type claim struct {
	user, count int32
	next        int32 // the stock's next claim, or 0
	free        int32 // in the first claim: the stock's unassigned segments
}

type searchState struct {
	level  int32 // the distance from the search's root plus one, or 0 if not to be entered
	freeAt int32 // the stocks in holding before this one have nothing free
	arcAt  int32 // the stocks before this one lead nowhere
}

// load starts on a pool, with nothing assigned.
func (f *flow) load(g graph, p pool) {
	f.held = reuse.Zeroed(f.held, g.users)
	f.holding = reuse.Zeroed(f.holding, g.users)
	f.search = reuse.Zeroed(f.search, g.users)
	f.claims = reuse.Zeroed(f.claims, len(p))
	f.reached, f.unassigned = f.reached[:0], p.size()
	degree := f.search // borrowed: freeAt is set anew whenever a search meets the user
	total := 0
	for i, s := range p {
		f.claims[i].free = s.count
		total += len(g.holders(s))
		for _, v := range g.holders(s) {
			degree[v].freeAt++
			f.held[v] += int(s.count)
		}
	}
	f.arena = reuse.Zeroed(f.arena, total)
	rest := f.arena
	for v := range f.holding {
		n := degree[v].freeAt
		f.holding[v], rest = rest[:0:n], rest[n:]
	}
	for i, s := range p {
		for _, v := range g.holders(s) {
			f.holding[v] = append(f.holding[v], int32(i))
		}
	}
}

// gather assigns up to want further segments to v, while every other user keeps
// its count, and returns how many. If that is short of want and segments are
// still unassigned, then all that the users in f.reached hold is assigned to them.
func (f *flow) gather(v, want int) int {
	got := 0
	for got < want {
		f.label(v, want-got)
		n := int(f.pull(int32(v), int32(want-got)))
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
		for _, s := range f.holding[u] {
			c := &f.claims[s]
			if want -= int(c.free); want <= 0 {
				return
			}
			for {
				if c.count > 0 && f.search[c.user].level == 0 {
					f.search[c.user], f.depth = searchState{level: level}, level
					f.reached = append(f.reached, int(c.user))
				}
				if c.next == 0 {
					break
				}
				c = &f.claims[c.next]
			}
		}
	}
}

// pull assigns up to want segments to u: free ones, or else those of a user one
// level on, who pulls as many in their place. It returns how many.
func (f *flow) pull(u, want int32) int32 {
	state, holding := &f.search[u], f.holding[u]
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
			for i := s; ; {
				if c := f.claims[i]; c.count > 0 && f.search[c.user].level == state.level+1 {
					if n := f.pull(c.user, min(c.count, left)); n > 0 {
						f.claims[i].count -= n
						f.assign(s, u, n)
						if left -= n; left == 0 {
							return want
						}
					}
				}
				if i = f.claims[i].next; i == 0 {
					break
				}
			}
		}
	}
	state.level = 0
	return want - left
}

// assign adds n segments of stock s to u's claim.
func (f *flow) assign(s, u, n int32) {
	unused := int32(-1)
	for i := s; ; {
		c := &f.claims[i]
		if c.user == u {
			c.count += n
			return
		}
		if c.count == 0 {
			unused = i
		}
		if i = c.next; i == 0 {
			break
		}
	}
	if unused < 0 {
		unused = int32(len(f.claims))
		f.claims = append(f.claims, claim{next: f.claims[s].next})
		f.claims[s].next = unused
	}
	f.claims[unused].user, f.claims[unused].count = u, n
}

// claimOf returns v's claim on stock s, or nil if it has none.
func (f *flow) claimOf(s int32, v int) *claim {
	for c := &f.claims[s]; ; c = &f.claims[c.next] {
		if c.user == int32(v) && c.count > 0 {
			return c
		}
		if c.next == 0 {
			return nil
		}
	}
}

// release frees n of the segments assigned to v.
func (f *flow) release(v, n int) {
	f.unassigned += n
	left := int32(n)
	for _, s := range f.holding[v] {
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

// confine makes v hold only the stocks that it has a claim on.
func (f *flow) confine(v int) {
	kept := f.holding[v][:0]
	for _, s := range f.holding[v] {
		if f.claimOf(s, v) != nil {
			kept = append(kept, s)
		}
	}
	f.holding[v] = kept
}
