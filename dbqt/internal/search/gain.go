package search

// This file finds the gain of a pool. With H(S) the segments that a set of users
// holds, numbers of rows r attain the gain k if they sum to the pool's size less k,
// and
//
//	r(S) ≤ H(S) − k
//
// for every S with a receiver in it: S must hear all that it lacks from the others. If
// all users are receivers, the r that meet the inequalities form a polymatroid, so
// they can be raised greedily, in any order. A user's rows are the segments that the
// flow has assigned to it, and it may have n more if it can gather k+n.
//
// Invariant: the rows always meet the inequalities, and still do if k falls. Where
// they stop short of the sum, every user is in a tight set, one that meets its
// inequality exactly, and those sets are a partition that proves a smaller k.
//
// One value of k costs a flow for each user. Few values are tried, since each is the
// bound of the partition before (Newton's method). If all are receivers, a tight set
// lies within one part of the best partition for this k and every smaller one, so the
// flow merges it. That keeps the time close to linear in the copies.

import (
	"cmp"
	"context"
	"slices"
	"sort"

	"example.com/quasicast/dbqt/internal/disjoint"
	"example.com/quasicast/dbqt/internal/tick"
)

// A Solver finds the gain of a pool, and who sends how much of it. It is not safe
// for concurrent use.
type Solver struct {
	Graph
	// Raised, if set, is called whenever a user has been given its rows, with the
	// number of users before it. Large pools spend most of their time on that.
	Raised func(users int)
	// Steps counts the solver's work, and that of whoever uses it, for progress ticks.
	Steps *tick.Counter

	ctx        context.Context
	flow       flow
	counter    LinkCounter
	joined     disjoint.Sets // the components that Spans has found
	singletons Partition
	rows       []int         // by user
	full       []bool        // by user: whether it is in a tight set
	tight      disjoint.Sets // those sets, merged where they share a receiver
	order      []int         // the users, as they are to be raised

	receivers, sendOnly []int
	tightWith           []int // by send-only user, a receiver in a tight set with it
}

// NewSolver returns a solver for the pools of a graph.
func NewSolver(ctx context.Context, g Graph, counter *tick.Counter) *Solver {
	s := &Solver{
		Graph: g, Steps: counter, ctx: ctx, flow: flow{steps: counter}, singletons: g.Singletons(),
		rows: make([]int, g.Users), full: make([]bool, g.Users), tightWith: make([]int, g.Users),
	}
	for v := range g.Users {
		if g.IsSendOnly(v) {
			s.sendOnly = append(s.sendOnly, v)
		} else {
			s.receivers = append(s.receivers, v)
		}
	}
	return s
}

// Err returns the context's error. Once there is one, all results are meaningless.
func (s *Solver) Err() error { return s.ctx.Err() }

// Optimum returns the gain of a pool and a partition that proves it. With send-only users,
// the gain is the best that a local search finds, and the partition may allow more.
func (s *Solver) Optimum(p Pool) (int, Partition) {
	k, proof := s.Estimate(p)
	if gain, better := s.gain(p, k); gain < k {
		return gain, better
	}
	return k, proof
}

// Estimate returns a bound on the gain and its partition, without a flow. The
// bound is the gain on quasi-trees and on disconnected pools.
func (s *Solver) Estimate(p Pool) (int, Partition) {
	if len(p) == 0 {
		return 0, isolating(s.Users, s.receivers[0])
	}
	if !s.Spans(p, 1) {
		return 0, s.partition(&s.joined)
	}
	k, proof := s.counter.Bound(&s.Graph, p, s.singletons), s.singletons
	held := s.holdings(nil, p)
	if v := s.fewestHeld(held); held[v] <= k {
		k, proof = held[v], isolating(s.Users, v)
	}
	lightest := slices.Index(p, slices.MinFunc(p, func(a, b WeightedEdge) int { return cmp.Compare(a.Count, b.Count) }))
	if !s.Spans(slices.Concat(p[:lightest], p[lightest+1:]), 1) && int(p[lightest].Count) < k {
		k, proof = int(p[lightest].Count), s.partition(&s.joined)
	}
	return k, proof
}

// fewestHeld returns the first of the receivers who hold the fewest segments.
func (s *Solver) fewestHeld(held []int) int {
	return slices.MinFunc(s.receivers, func(u, v int) int { return held[u] - held[v] })
}

// gain returns the gain of a pool, or most if that is less. A gain below most comes
// with the partition that limited it. If there are send-only users, s.rows attain the
// gain afterwards, unless it is 0 or Spans holds for it.
func (s *Solver) gain(p Pool, most int) (int, Partition) {
	if most == 0 || s.Spans(p, most) {
		return most, Partition{}
	}
	if most == 1 {
		return 0, s.partition(&s.joined)
	}
	s.load(p)
	k, proof := most, s.singletons
	if v := s.fewestHeld(s.flow.held); s.flow.held[v] < k {
		k, proof = s.flow.held[v], isolating(s.Users, v)
	}
	if bound := s.counter.Bound(&s.Graph, p, s.singletons); bound < k {
		k, proof = bound, s.singletons
	}
	s.order = append(append(s.order[:0], s.receivers...), s.sendOnly...)
	if 2*k > s.flow.unassigned {
		// Rows are few and each flow is long. Starting with the users who hold the most
		// takes the fewest flows.
		slices.SortStableFunc(s.order[:len(s.receivers)], func(u, v int) int { return s.flow.held[v] - s.flow.held[u] })
	}
	var local localSearch
	for k > 0 && !s.saturate(k) && s.ctx.Err() == nil {
		tight, bound := s.tightPartition(), k
		if tight.Parts > 1 {
			proof, bound = tight, s.counter.Bound(&s.Graph, p, tight)
		}
		if bound < k {
			k, local = bound, localSearch{}
		} else if k = local.step(s, k, tight.Parts); s.Spans(p, k) {
			break
		}
	}
	return k, proof
}

// Spans reports whether the edges of at least the given count connect all
// receivers. If not, s.joined has their components.
func (s *Solver) Spans(p Pool, count int) bool {
	s.joined.Reset(s.Users)
	s.Steps.Add(s.Users + len(p))
	for _, st := range p {
		if int(st.Count) >= count {
			if s.joined.Join(s.Holders(st)...); s.joined.Count() == 1 {
				return true
			}
		}
	}
	apart := func(v int) bool { return s.joined.Find(v) != s.joined.Find(s.receivers[0]) }
	return s.SendOnly != nil && !slices.ContainsFunc(s.receivers, apart)
}

// Bottleneck returns the gain of DBQT: the most that the lightest edge of a
// spanning quasi-tree can weigh, or 0 if there is none.
func (s *Solver) Bottleneck(p Pool) int {
	heaviest := 0
	for _, st := range p {
		heaviest = max(heaviest, int(st.Count))
	}
	return sort.Search(heaviest, func(count int) bool { return !s.Spans(p, count+1) })
}

// load starts on a pool, with no rows.
func (s *Solver) load(p Pool) {
	s.flow.load(&s.Graph, p)
	clear(s.rows)
}

// clearTightSets forgets the tight sets.
func (s *Solver) clearTightSets() {
	clear(s.full)
	s.tight.Reset(s.Users)
	for _, h := range s.sendOnly {
		s.tightWith[h] = s.receivers[0]
	}
}

// saturate raises the rows of each user in s.order, and reports whether they attain k.
func (s *Solver) saturate(k int) bool {
	s.clearTightSets()
	for i := 0; i < len(s.order) && s.ctx.Err() == nil; i++ {
		if v := s.order[i]; s.IsSendOnly(v) {
			s.raiseSendOnly(v, k)
		} else if tight := s.raise(v, k, s.flow.held[v]); tight && s.SendOnly == nil {
			s.flow.merge()
		}
		if s.Raised != nil {
			s.Raised(i)
		}
	}
	return s.flow.unassigned == k
}

// capacity returns the most rows that receiver v may still be able to add at the gain
// k.
func (s *Solver) capacity(v, k int) int {
	if s.full[v] {
		return 0
	}
	return min(s.flow.held[v]-s.rows[v], s.flow.unassigned) - k
}

// raise adds as many rows to receiver v's as the gain k allows, up to most. It reports
// whether a tight set stopped it, which is then in s.flow.reached.
func (s *Solver) raise(v, k, most int) (tight bool) {
	want := min(most, s.capacity(v, k))
	if want <= 0 {
		return false
	}
	got := s.flow.gather(v, k+want) - k
	s.flow.release(v, k)
	s.rows[v] += got
	if got < want {
		s.addTightSet(s.flow.reached)
	}
	return got < want
}

// addTightSet notes a tight set, whose first user is a receiver.
func (s *Solver) addTightSet(set []int) {
	for _, u := range set {
		s.full[u] = true
		if s.IsSendOnly(u) {
			s.tightWith[u] = set[0]
		} else {
			s.tight.Join(set[0], u)
		}
	}
}

// tightPartition returns the tight sets as parts. A send-only user may be in several, and
// goes to the last.
func (s *Solver) tightPartition() Partition {
	if s.SendOnly == nil {
		return s.partition(&s.flow.merged)
	}
	for _, h := range s.sendOnly {
		s.tight.Join(s.tightWith[h], h)
	}
	return s.partition(&s.tight)
}
