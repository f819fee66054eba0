package search

// This file finds the gain where some users only send. A set of those alone need hear
// nothing, so its inequality (see gain.go) is only r(S) ≤ H(S). The rows then form no
// polymatroid: one send-only user can be in the tight sets of several receivers, and a
// row of its own then costs each of them one. Raising greedily may stop short of k
// with no partition to prove that it must.
//
// The optimum is known to be a linear program if segments may be split (arXiv
// 1202.1612). Ours stay whole, so a local search takes over: take some rows from one
// user, and raise all others before it. A row less for one user allows at least one
// more elsewhere, so the sum never falls. A step costs a flow for each receiver, and
// at worst one for each pair of a send-only user and a receiver.

import (
	"slices"

	"example.com/quasicast/dbqt/internal/random"
)

// localSearchWork bounds the consecutive steps without progress, times the copies.
const localSearchWork = 1 << 21

// raiseSendOnly gives the send-only user h as many more rows as leave every receiver
// able to gather k.
func (s *Solver) raiseSendOnly(h, k int) {
	want := min(s.flow.held[h]-s.rows[h], s.flow.unassigned-k)
	if s.full[h] || want <= 0 {
		return
	}
	got := s.flow.gather(h, want)
	var tight []int
	for i := 0; i < len(s.receivers) && got > 0 && s.ctx.Err() == nil; i++ {
		v := s.receivers[i]
		gathered := s.flow.gather(v, k)
		s.flow.release(v, gathered)
		if short := k - gathered; short > 0 {
			// The set that v reached met its inequality before, so h is in it.
			tight = append(tight[:0], s.flow.reached...)
			s.flow.release(h, short)
			got -= short
		}
	}
	s.rows[h] += got
	s.addTightSet(tight)
}

// A localSearch is the local search for rows that attain one gain.
type localSearch struct {
	random  random.Source
	closest int // the fewest rows that have been missing; 0 before the first step
	stale   int // the steps since then
}

// step is called when saturate has stopped short of k, with so many tight sets, and
// those prove no smaller gain. It changes the rows and the order for the next attempt,
// and returns the gain to try in it.
func (c *localSearch) step(s *Solver, k, sets int) int {
	missing := s.flow.unassigned - k
	if c.stale++; c.closest == 0 || missing < c.closest {
		c.closest, c.stale = missing, 0
	}
	if c.stale > min(16+8*len(s.sendOnly), 2+localSearchWork/s.flow.incidence.copies) {
		// Give up some gain. One unit less allows a row more in each tight set, and needs
		// one row more in all. Going half of the way that this suggests leaves the search
		// the chance to do better.
		c.closest = 0
		return max(0, k-max(1, missing/(2*max(1, sets-1))))
	}
	idle := func(v int) bool { return s.rows[v] == 0 }
	first, second := slices.Clone(s.receivers), slices.Clone(s.sendOnly)
	if c.random.Below(3) == 0 || !slices.ContainsFunc(second, func(h int) bool { return !idle(h) }) {
		first, second = second, first
	}
	c.random.Shuffle(first)
	c.random.Shuffle(second)
	// The user who gives up rows is of the second kind, and is raised last.
	if i := slices.IndexFunc(second, func(v int) bool { return !idle(v) }); i >= 0 {
		v := second[i]
		second = append(slices.Delete(second, i, i+1), v)
		n := 1 + c.random.Below(min(s.rows[v], 2*missing))
		s.flow.release(v, n)
		s.rows[v] -= n
	}
	s.order = append(append(s.order[:0], first...), second...)
	return k
}

// sendOnlyShares returns the send-only users' rows.
func (s *Solver) sendOnlyShares() []share {
	var shares []share
	for _, h := range s.sendOnly {
		if s.rows[h] > 0 {
			shares = append(shares, share{h, s.rows[h]})
		}
	}
	return shares
}
