package search

import (
	"cmp"
	"iter"
	"slices"
	"sort"
)

// A share is a number of rows for one user to send.
type share struct{ user, rows int }

// A Load counts each user's broadcasts.
type Load struct {
	Total  []int // in the whole plan so far
	Before []int // of those, the ones before the generations at hand
}

// An Assignment says who sends the rows of a generation. Its slices are the
// solver's, and valid until it is used again.
type Assignment struct {
	Rows []int // by user
	// Support lists the segments that each sender's rows are to combine, and those
	// that any other user holds. Unless Narrow, a sender's are all that it holds.
	Support *Incidence
	// Narrow is whether each sender's support has exactly its rows plus the gain in
	// segments, and the supports of any set of senders cover at least their rows plus
	// the gain. The polynomial code of package coding needs that. Only a send-only user
	// can hold too little for it.
	Narrow bool
}

// Assign chooses the senders of a generation. singles lists its segments, each as an
// edge of count 1, and supports are indices into that list.
func (s *Solver) Assign(g Generation, singles Pool, load Load) Assignment {
	s.load(singles)
	s.clearTightSets()
	for _, h := range s.sendOnly {
		s.full[h] = true
	}
	for _, h := range g.sendOnlyRows {
		s.rows[h.user] = s.flow.gather(h.user, h.rows)
	}
	if g.quota > 0 {
		s.concentrate(g.Gain, max(g.quota, (len(singles)-g.Gain)/3), load)
	}
	s.spread(g.Gain, load.Total)
	narrow := !slices.ContainsFunc(g.sendOnlyRows, func(h share) bool {
		gathered := s.flow.gather(h.user, g.Gain)
		s.flow.release(h.user, gathered)
		return gathered < g.Gain
	})
	if narrow {
		s.narrow(g.Gain)
	}
	return Assignment{s.rows, &s.flow.incidence, narrow}
}

// Copies chooses the senders of plain copies of a pool's segments, such that the
// users' broadcasts are as even as can be. It yields each sender with the edges and
// counts that it sends. The graph must have no send-only users.
func (s *Solver) Copies(p Pool, sent []int) iter.Seq2[int, WeightedEdge] {
	s.load(p)
	s.clearTightSets()
	s.spread(0, sent)
	return func(yield func(int, WeightedEdge) bool) {
		for v := range s.Users {
			for _, i := range s.flow.incidence.Of(v) {
				if c := s.flow.claimOf(i, v); c != nil && !yield(v, WeightedEdge{p[i].Edge, c.count}) {
					return
				}
			}
		}
	}
}

// concentrate gives rows to few users: each time to the one who can take the most
// without passing the quota. It may leave rows unassigned.
func (s *Solver) concentrate(k, quota int, load Load) {
	for s.ctx.Err() == nil {
		best, most := -1, 0
		for v := range s.Users {
			n := min(s.capacity(v, k), quota-s.rows[v]-(load.Total[v]-load.Before[v]))
			if n > most || n > 0 && n == most && load.Total[v] < load.Total[best] {
				best, most = v, n
			}
		}
		if best < 0 {
			return
		}
		s.raise(best, k, most)
	}
}

// spread raises s.rows until they attain k, which the pool must allow. It fills the
// users up to an even level, counting the broadcasts that they have sent already.
func (s *Solver) spread(k int, sent []int) {
	load := func(v int) int { return sent[v] + s.rows[v] }
	for s.flow.unassigned > k && s.ctx.Err() == nil {
		s.order = s.order[:0]
		for v := range s.Users {
			if s.capacity(v, k) > 0 {
				s.order = append(s.order, v)
			}
		}
		s.Steps.Add(s.Users)
		slices.SortStableFunc(s.order, func(u, v int) int { return cmp.Compare(load(u), load(v)) })
		// The level is the highest that the remaining rows can fill all users to,
		// and one above the lowest at least.
		lowest, highest, left := load(s.order[0]), load(s.order[len(s.order)-1]), s.flow.unassigned-k
		level := lowest + 1 + sort.Search(highest-lowest+left, func(i int) bool {
			rows := 0
			for _, v := range s.order {
				if rows += max(0, min(lowest+2+i-load(v), s.capacity(v, k))); rows > left {
					return true
				}
			}
			return false
		})
		for _, v := range s.order {
			// Without a gain nothing can pass through a tight set, so merging it moves no claim.
			if tight := s.raise(v, k, level-load(v)); tight && k == 0 {
				s.flow.merge()
			}
		}
	}
}

// narrow confines each sender to k+rows of its segments, such that the rows
// still attain k. The pool's edges are single segments.
func (s *Solver) narrow(k int) {
	for v, rows := range s.rows {
		if rows > 0 && k+rows < s.flow.held[v] && s.ctx.Err() == nil {
			s.flow.gather(v, k)
			s.flow.confine(v)
			s.flow.release(v, k)
		}
	}
}
