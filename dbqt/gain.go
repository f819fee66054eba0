package dbqt

import (
	"cmp"
	"context"
	"slices"
	"sort"
)

// A solver finds the gain of a pool, and who sends how much of it.
//
// With H(S) the segments that a set of users holds, numbers of rows r attain the
// gain k if they sum to the pool's size less k, and r(S) ≤ H(S) - k for every S.
// The r that meet the inequalities form a polymatroid, so they can be raised
// greedily, in any order. A user's rows are the segments that the flow has
// assigned to it, and it may have n more if it can gather k+n.
//
// When its context is done, a solver's results are void.
type solver struct {
	graph
	ctx context.Context

	flow    flow
	counter linkCounter
	joined  components
	alone   partition
	rows    []int      // by user
	full    []bool     // by user: whether it is in a set whose inequality is tight
	tight   components // those sets, merged where they overlap
	order   []int
}

func newSolver(ctx context.Context, g graph) *solver {
	return &solver{
		graph: g, ctx: ctx, alone: singletons(g.users),
		rows: make([]int, g.users), full: make([]bool, g.users),
	}
}

// optimum returns the gain of a pool and a partition that proves it.
func (s *solver) optimum(p pool) (int, partition) {
	k, proof := s.estimate(p)
	if gain, better := s.gain(p, k); gain < k {
		return gain, better
	}
	return k, proof
}

// estimate returns a bound on the gain and its partition, without a flow. The
// bound is the gain on quasi-trees and on disconnected pools.
func (s *solver) estimate(p pool) (int, partition) {
	if !s.spans(p, 1) {
		if len(p) == 0 {
			return 0, isolating(s.users, 0)
		}
		return 0, s.joined.partition()
	}
	k, proof := s.counter.bound(s.graph, p, s.alone), s.alone
	held := make([]int, s.users)
	s.holdings(held, p)
	if least := slices.Min(held); least <= k {
		k, proof = least, isolating(s.users, slices.Index(held, least))
	}
	lightest := slices.Index(p, slices.MinFunc(p, func(a, b stock) int { return cmp.Compare(a.count, b.count) }))
	if !s.spans(slices.Concat(p[:lightest], p[lightest+1:]), 1) && int(p[lightest].count) < k {
		k, proof = int(p[lightest].count), s.joined.partition()
	}
	return k, proof
}

// gain returns the gain of a pool, or most if that is less. A gain below most
// comes with a partition that proves it.
func (s *solver) gain(p pool, most int) (int, partition) {
	if most == 0 || s.spans(p, most) {
		return most, partition{}
	}
	if most == 1 {
		return 0, s.joined.partition()
	}
	s.load(p)
	k, proof := most, partition{}
	if least := slices.Min(s.flow.held); least < k {
		k, proof = least, isolating(s.users, slices.Index(s.flow.held, least))
	}
	if bound := s.counter.bound(s.graph, p, s.alone); bound < k {
		k, proof = bound, s.alone
	}
	// Newton's method: where k is out of reach, the tight sets prove a smaller
	// bound. The rows so far are valid for that too.
	for k > 0 && !s.saturate(k) && s.ctx.Err() == nil {
		proof = s.tight.partition()
		k = s.counter.bound(s.graph, p, proof)
	}
	return k, proof
}

// spans reports whether the stocks of at least the given count connect all
// users. If not, s.joined has their components.
func (s *solver) spans(p pool, count int) bool {
	s.joined.reset(s.users)
	for _, st := range p {
		if int(st.count) >= count {
			if s.joined.join(s.holders(st)); s.joined.count == 1 {
				return true
			}
		}
	}
	return false
}

// bottleneck returns the gain of DBQT: the most that the lightest edge of a
// spanning quasi-tree can weigh, or 0 if there is none.
func (s *solver) bottleneck(p pool) int {
	heaviest := 0
	for _, st := range p {
		heaviest = max(heaviest, int(st.count))
	}
	return sort.Search(heaviest, func(count int) bool { return !s.spans(p, count+1) })
}

// load starts on a pool, with no rows.
func (s *solver) load(p pool) {
	s.flow.load(s.graph, p)
	clear(s.rows)
}

// saturate raises each user's rows in turn, and reports whether they attain k.
func (s *solver) saturate(k int) bool {
	clear(s.full)
	s.tight.reset(s.users)
	for v := 0; v < s.users && s.ctx.Err() == nil; v++ {
		s.raise(v, k, s.flow.held[v])
	}
	return s.flow.unassigned == k
}

// room returns the most rows that v may still be able to add.
func (s *solver) room(v, k int) int {
	if s.full[v] {
		return 0
	}
	return min(s.flow.held[v]-s.rows[v], s.flow.unassigned) - k
}

// raise adds as many rows to v's as the gain k allows, up to most.
func (s *solver) raise(v, k, most int) {
	want := min(most, s.room(v, k))
	if want <= 0 {
		return
	}
	got := s.flow.gather(v, k+want) - k
	s.flow.release(v, k)
	s.rows[v] += got
	if got < want {
		s.tight.join(s.flow.reached)
		for _, u := range s.flow.reached {
			s.full[u] = true
		}
	}
}

// spread sets s.rows to attain k, which the pool must allow. It fills the users
// up evenly, from the broadcasts that they have already.
func (s *solver) spread(p pool, k int, sent []int) {
	s.load(p)
	clear(s.full)
	s.tight.reset(s.users)
	load := func(v int) int { return sent[v] + s.rows[v] }
	for s.flow.unassigned > k && s.ctx.Err() == nil {
		s.order = s.order[:0]
		for v := range s.users {
			if s.room(v, k) > 0 {
				s.order = append(s.order, v)
			}
		}
		slices.SortStableFunc(s.order, func(u, v int) int { return cmp.Compare(load(u), load(v)) })
		// The level is the highest that the remaining rows can fill all users to,
		// and one above the lowest at least.
		lowest, highest, left := load(s.order[0]), load(s.order[len(s.order)-1]), s.flow.unassigned-k
		level := lowest + 1 + sort.Search(highest-lowest+left, func(i int) bool {
			rows := 0
			for _, v := range s.order {
				if rows += max(0, min(lowest+2+i-load(v), s.room(v, k))); rows > left {
					return true
				}
			}
			return false
		})
		for _, v := range s.order {
			s.raise(v, k, level-load(v))
		}
	}
}

// narrow confines each sender to k+rows of its segments, such that the rows
// still attain k. It follows spread, on a pool whose stocks are single segments.
// The segments are then in s.flow.holding.
func (s *solver) narrow(k int) {
	for v, rows := range s.rows {
		if rows > 0 && k+rows < s.flow.held[v] && s.ctx.Err() == nil {
			s.flow.gather(v, k)
			s.flow.confine(v)
			s.flow.release(v, k)
		}
	}
}
