package search

// This file cuts a pool in two without losing gain. A shape says how many segments and
// how much gain each half gets. Both halves should have the pool's ratio of the two,
// or one of them will be short of links, but the numbers must be whole; so there are
// several shapes near the middle, and some pools have none.
//
// For a shape, the balancer finds halves that satisfy the partitions that it watches.
// A flow then checks them against all others. If it finds one that is violated, that
// partition is watched from then on, also in the halves, and the search goes on from
// where it was. This is constraint generation, and few rounds are ever needed.
//
// Invariant: the halves' gains add up to the pool's, and each half attains its own
// unless skipsCheck holds for it. The effort for one halving is bounded by a constant
// number of searches and flows, and flows run only on small halves.

import "slices"

const (
	// MaxGF8 is the most segments in a block over GF(2^8).
	MaxGF8 = 255
	// checkedSize is the size above which no half is checked by a flow.
	checkedSize = 2048
)

// An effort says how hard a halving is tried.
type effort struct {
	shapes   int // searches from a fresh split
	retries  int // further searches for each, after a flow has found a violated partition
	patience int // the most swaps that a search makes without coming closer
}

var (
	// optional is for a pool that may stay one block, where failing costs only
	// arithmetic.
	optional = effort{shapes: 2, retries: 2, patience: 40}
	// worthwhile is for such a pool that one halving would bring into GF(2^8).
	worthwhile = effort{shapes: 4, retries: 6, patience: 40}
	// required is for a pool too large for one block, where failing costs broadcasts.
	required = effort{shapes: 4, retries: 6, patience: 100}
)

// halve tries to cut a part in two whose gains add up to its own. It adds the
// partitions that stood in the way to those that the part watches.
func (l *poolCutter) halve(p *poolPart) (halves [2]poolPart, ok bool) {
	size, limit, try := p.pool.Size(), l.Limit, optional
	if size <= limit {
		limit = min(limit, MaxGF8) // it fits already; the next aim is the smaller field
	}
	if !l.fits(*p) {
		try = required
	} else if size > limit && size <= 2*limit {
		try = worthwhile
	}
	all := shapes(size, p.gain, limit)
	if len(all) == 0 {
		return halves, false
	}
	b := &l.balancer
	b.load(p.pool, p.watched)
	// Take only the shapes that make the fewest generations. Any other would put off the
	// difficulty to smaller pools, where halving fails more often.
	var good []halvingShape
	for _, to := range all {
		if len(good) == try.shapes || len(good) > 0 && to.generations > good[0].generations {
			break
		}
		if b.setTargets(to, [2][]share{}) {
			good = append(good, to)
		}
	}
	for i := 0; i < try.shapes && len(good) > 0 && l.ctx.Err() == nil; i++ {
		to := good[i%len(good)]
		var shares [2][]share
		if i < (try.shapes+1)/2 { // later tries drop the shares, to keep the gain
			shares = splitShares(p.shares, to.size, size)
		}
		first := b.initialSplit(to.size)
		for retry := 0; retry <= try.retries && b.setTargets(to, shares) && b.search(first, min(try.patience, 2*len(p.pool))); retry++ {
			pools := b.halves(first)
			partition, found := l.violated(pools, to.gains)
			if !found {
				for h := range halves {
					halves[h] = poolPart{pools[h], to.gains[h], slices.Clip(p.watched), shares[h]}
				}
				return halves, true
			}
			p.watched = append(p.watched, partition)
			b.load(p.pool, p.watched)
		}
	}
	return halves, false
}

// skipsCheck reports whether a half is only balanced, and not checked by a flow:
// because it is large, which keeps the time linear, or because it must come down to
// spanning trees in any case. If it misses its gain, that shows when it is cut in
// turn.
func (l *poolCutter) skipsCheck(half Pool, gain int) bool {
	size := half.Size()
	return size > l.Limit && gain > 1 && (size > checkedSize || 2*size/gain > l.Limit)
}

// violated returns a partition that keeps one of the halves from its gain, if any does.
func (l *poolCutter) violated(halves [2]Pool, gains [2]int) (Partition, bool) {
	for h, half := range halves {
		if l.skipsCheck(half, gains[h]) {
			continue
		}
		if gain, proof := l.gain(half, gains[h]); gain < gains[h] {
			return proof, true
		}
	}
	return Partition{}, false
}

// A halvingShape is an aim for cutting a pool in two.
type halvingShape struct {
	size        int // of the first half
	gains       [2]int
	generations int // the fewest that the halves could make
}

// nearby has the distances from the middle gain that a halving considers, in order.
var nearby = []int{0, 1, -1, 2, -2, 3, -3, 4, -4, 5, -5, 6, -6}

// shapes returns ways to cut a pool in proportion, the best first. A pool that
// needs an odd number of generations is cut so that all of them can be full.
func shapes(size, gain, limit int) []halvingShape {
	// Gain and broadcasts must both come out whole. The smaller is the coarser,
	// so it is shared out first, and the size is rounded to it.
	coarse := min(gain, size-gain)
	parts := 2 // the generations that the pool will make, if full ones can have a whole portion each
	if each := scale(coarse, limit, size); each > 0 && size > 2*limit {
		parts = (coarse + each - 1) / each
	}
	middle := scale(coarse, parts/2, parts)
	var out []halvingShape
	for i, offset := range nearby {
		portion := middle + offset
		if portion < 1 || portion >= coarse {
			continue
		}
		// The size in proportion lies between two whole ones. If the halves could just
		// fit the limit, a size at which they do is worth a try too.
		down, nearest := scale(size, portion, coarse), (scale(2*size, portion, coarse)+1)/2
		sizes := []int{nearest, 2*down + 1 - nearest}
		if fitting := min(max(nearest, size-limit), limit); i < 2 && size <= 2*limit && !slices.Contains(sizes, fitting) {
			sizes = append(sizes, fitting)
		}
		for _, n := range sizes {
			k := portion
			if coarse != gain {
				k = n - portion
			}
			if k > 0 && k < gain && k < n && gain-k < size-n {
				out = append(out, halvingShape{n, [2]int{k, gain - k}, (n+limit-1)/limit + (size-n+limit-1)/limit})
			}
		}
	}
	slices.SortStableFunc(out, func(a, b halvingShape) int { return a.generations - b.generations })
	return out
}

// scale returns n·num/den, rounded down, without overflow on 32-bit machines.
func scale(n, num, den int) int { return int(int64(n) * int64(num) / int64(den)) }
