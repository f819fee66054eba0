// Package cover finds XORs among segments that different users want, by the clique and
// cycle covers of index coding.
//
// In a clique, whoever wants one of the segments holds all the others, and one user
// holds them all: their sum is one broadcast. In a cycle, whoever wants a segment
// holds the next, and each shares a holder with an earlier one: n segments take n − 1
// sums of two, from which anyone who holds one segment learns the rest.
//
// The best cover of either kind is NP-hard to find. The search is greedy, with cliques
// first and short cycles before long ones, since those save the most for each segment.
// No segment is covered twice. The steps for each segment are bounded, so the cost is
// linear in the copies, after sorting them.
package cover

import (
	"context"
	"iter"
	"slices"

	"example.com/quasicast/dbqt/internal/tick"
	"example.com/quasicast/internal/ascending"
)

// A Segment says who holds a segment and who wants it. Both lists ascend, and neither
// is empty.
type Segment struct{ Holders, Wanters []int }

// A Sum is the XOR of some segments, by their indices. Any of the senders holds them
// all.
type Sum struct{ Segments, Senders []int }

const (
	// The searches from all segments share allSteps, but each gets at least leastSteps.
	allSteps, leastSteps = 1 << 24, 64
	// lookupSteps is how many steps of a tick.Counter one step of the search is worth.
	lookupSteps = 16
	// choices is how many candidates are compared for each place in a clique.
	choices = 4
)

// Find yields cliques and cycles of at most limit segments, each as the sums that give
// its segments to all who want them. Each takes fewer broadcasts than copies would.
func Find(ctx context.Context, users int, segments []Segment, limit int, counter *tick.Counter) iter.Seq[[]Sum] {
	return func(yield func([]Sum) bool) {
		if len(segments) < 2 {
			return
		}
		f := &finder{segments: segments, index: newIndex(users, segments), covered: make([]bool, len(segments)), nodes: make([]pathNode, users)}
		for _, search := range []func(seed int) []Sum{
			func(seed int) []Sum { return f.clique(seed, limit) },
			func(seed int) []Sum { return f.cycle(seed, min(limit, 3)) },
			func(seed int) []Sum { return f.cycle(seed, limit) },
		} {
			for seed := 0; seed < len(segments) && ctx.Err() == nil; seed++ {
				if f.covered[seed] {
					continue
				}
				allowed := max(leastSteps, allSteps/len(segments))
				f.steps = allowed
				sums := search(seed)
				counter.Add(lookupSteps * (1 + allowed - f.steps))
				for _, sum := range sums {
					for _, segment := range sum.Segments {
						f.covered[segment] = true
					}
				}
				if sums != nil && !yield(sums) {
					return
				}
			}
		}
	}
}

// A finder is the state of the search. Each segment in turn is the seed from which a
// clique or a cycle is grown.
type finder struct {
	segments []Segment
	index    index
	covered  []bool // by segment
	steps    int    // left for the present seed

	nodes    []pathNode // by user
	searches int        // how many searches for a cycle have started
}

// A pathNode is a user whom the search for a cycle has reached. The nodes form paths
// back to the user who wants the seed.
type pathNode struct {
	search  int // the last search that reached it
	segment int // the segment that the user wants
	before  int // the user who holds that segment and wants the one before, or -1 at the seed
	length  int // the segments on the path so far
}

// clique grows a clique from the seed. It returns nil if no other segment fits.
func (f *finder) clique(seed, limit int) []Sum {
	members, wanters, senders := []int{seed}, slices.Clone(f.segments[seed].Wanters), f.segments[seed].Holders
	for len(members) < limit {
		// A new member's wanters are among the senders. Keep as many senders as can be.
		best, kept, compared := -1, []int(nil), 0
		for i := 0; i < len(senders) && compared < choices && f.steps > 0; i++ {
			for segment := range f.candidates(wanters[0], senders[i], senders[i]) {
				s := f.segments[segment]
				if !ascending.ContainsAll(s.Holders, wanters) || !ascending.ContainsAll(senders, s.Wanters) {
					continue
				}
				if both := ascending.Intersection(senders, s.Holders); len(both) > 0 {
					if len(both) > len(kept) {
						best, kept = segment, both
					}
					if compared++; compared == choices {
						break
					}
				}
			}
		}
		if best < 0 {
			break
		}
		members, wanters, senders = append(members, best), append(wanters, f.segments[best].Wanters...), kept
	}
	if len(members) == 1 {
		return nil
	}
	return []Sum{{members, senders}}
}

// cycle searches breadth first for a path from the user who wants the seed to one who
// holds it. It returns nil if it finds none.
func (f *finder) cycle(seed, limit int) []Sum {
	f.searches++
	start := f.segments[seed].Wanters[0]
	f.nodes[start] = pathNode{f.searches, seed, -1, 1}
	for queue := []int{start}; len(queue) > 0 && f.steps > 0 && f.nodes[queue[0]].length+2 <= limit; queue = queue[1:] {
		v := queue[0]
		for segment := range f.candidates(v, 0, len(f.nodes)) {
			next := f.segments[segment].Wanters[0]
			if f.nodes[next].search == f.searches || !f.extends(segment, v, seed) {
				continue
			}
			f.nodes[next] = pathNode{f.searches, segment, v, f.nodes[v].length + 1}
			if sums := f.closeCycle(next, seed); sums != nil {
				return sums
			}
			queue = append(queue, next)
		}
	}
	return nil
}

// closeCycle returns the cycle that one more segment makes of the path to v, or nil.
func (f *finder) closeCycle(v, seed int) []Sum {
	for _, last := range f.segments[seed].Holders {
		if f.nodes[last].search == f.searches {
			continue
		}
		for segment := range f.candidates(v, last, last) {
			if !f.extends(segment, v, seed) {
				continue
			}
			var sums []Sum
			for ; v >= 0; segment, v = f.nodes[v].segment, f.nodes[v].before {
				earlier := f.partner(segment, v)
				sums = append(sums, Sum{[]int{earlier, segment}, ascending.Intersection(f.segments[earlier].Holders, f.segments[segment].Holders)})
			}
			return sums
		}
		if f.steps <= 0 {
			break
		}
	}
	return nil
}

// extends reports whether a segment that v holds can extend the path to v. The path
// serves each segment's first wanter. The other wanters must hold the seed, and the
// seed's own must hold the second segment.
func (f *finder) extends(segment, v, seed int) bool {
	s, first := &f.segments[segment], &f.segments[seed]
	return ascending.ContainsAll(first.Holders, s.Wanters[1:]) &&
		(f.nodes[v].before >= 0 || ascending.ContainsAll(s.Holders, first.Wanters)) && f.partner(segment, v) >= 0
}

// partner returns the last segment on the path to v that shares a holder with the
// given one, so that someone can send their XOR. It returns -1 if there is none.
func (f *finder) partner(segment, v int) int {
	for ; v >= 0; v = f.nodes[v].before {
		earlier := f.nodes[v].segment
		if slices.ContainsFunc(f.segments[segment].Holders, func(u int) bool { return ascending.Contains(f.segments[earlier].Holders, u) }) {
			return earlier
		}
	}
	return -1
}
