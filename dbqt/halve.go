package dbqt

import "slices"

// nearby is how many gains either side of the middle a halving considers.
const nearby = 6

// An effort says how hard a halving is tried.
type effort struct {
	shapes   int // searches from a fresh deal
	lessons  int // further searches for each, after a flow has found a fault
	patience int // of a search, at most
}

var (
	// optional is for a pool that fits the limit: failing costs arithmetic.
	optional = effort{shapes: 2, lessons: 2, patience: 40}
	// required is for a pool that does not: failing costs broadcasts.
	required = effort{shapes: 4, lessons: 6, patience: 100}
)

// halve tries to cut a pool in two whose gains add up to the given one. It adds
// the partitions that stood in the way to those watched.
func (l *layout) halve(p pool, gain int, watched *[]partition) (halves [2]pool, gains [2]int, ok bool) {
	size, limit, try := p.size(), l.limit, optional
	if size <= limit {
		limit = min(limit, maxGF8) // the next thing worth reaching
	}
	if size > limit {
		try = required
	}
	all := shapes(size, gain, limit)
	if len(all) == 0 {
		return halves, gains, false
	}
	b := &l.balancer
	b.load(p, *watched)
	// A shape that makes more generations only puts off the failure to where it is likelier.
	var good []shape
	for _, to := range all {
		if len(good) == try.shapes || len(good) > 0 && to.generations > good[0].generations {
			break
		}
		if b.aim(to) {
			good = append(good, to)
		}
	}
	for i := 0; i < try.shapes && len(good) > 0 && l.ctx.Err() == nil; i++ {
		to := good[i%len(good)]
		first := b.deal(to.size)
		for lesson := 0; lesson <= try.lessons && b.aim(to) && b.search(first, min(try.patience, 2*len(p))); lesson++ {
			halves = b.halves(first)
			fault, faulty := l.fault(halves, to.gains)
			if !faulty {
				return halves, to.gains, true
			}
			*watched = append(*watched, fault)
			b.load(p, *watched)
		}
	}
	return halves, gains, false
}

// trusted reports whether a half is only balanced, and not checked by a flow:
// because it is large, which keeps the time linear, or because it must come down
// to lanes in any case. A fault then shows when the half is cut in turn.
func (l *layout) trusted(half pool, gain int) bool {
	size := half.size()
	return size > l.limit && gain > 1 && (size > 2048 || 2*size/gain > l.limit)
}

// fault returns a partition that keeps one of the halves from its gain, if any does.
func (l *layout) fault(halves [2]pool, gains [2]int) (partition, bool) {
	for h, half := range halves {
		if l.trusted(half, gains[h]) {
			continue
		}
		if gain, proof := l.gain(half, gains[h]); gain < gains[h] {
			return proof, true
		}
	}
	return partition{}, false
}

// A shape is an aim for cutting a pool in two.
type shape struct {
	size        int // of the first half
	gains       [2]int
	generations int // the fewest that the halves could make
}

// shapes returns ways to cut a pool in proportion, the best first. A pool that
// needs an odd number of generations is cut so that all of them can be full.
func shapes(size, gain, limit int) []shape {
	// Gain and broadcasts must both come out whole. The smaller is the coarser,
	// so it is shared out first, and the size is rounded to it.
	coarse := min(gain, size-gain)
	parts := 2
	if each := scale(coarse, limit, size); each > 0 && size > 2*limit {
		parts = (coarse + each - 1) / each
	}
	middle := scale(coarse, parts/2, parts)
	var out []shape
	for i := range 2*nearby + 1 {
		share := middle + (i+1)/2*(i%2*2-1)
		if share < 1 || share >= coarse {
			continue
		}
		down, nearest := scale(size, share, coarse), (scale(2*size, share, coarse)+1)/2
		sizes := []int{nearest, 2*down + 1 - nearest}
		if fitting := min(max(nearest, size-limit), limit); i < 2 && size <= 2*limit && !slices.Contains(sizes, fitting) {
			sizes = append(sizes, fitting)
		}
		for _, n := range sizes {
			k := share
			if coarse != gain {
				k = n - share
			}
			if k > 0 && k < gain && k < n && gain-k < size-n {
				out = append(out, shape{n, [2]int{k, gain - k}, (n+limit-1)/limit + (size-n+limit-1)/limit})
			}
		}
	}
	slices.SortStableFunc(out, func(a, b shape) int { return a.generations - b.generations })
	return out
}

// scale returns n·num/den, rounded down, without overflow on 32-bit machines.
func scale(n, num, den int) int { return int(int64(n) * int64(num) / int64(den)) }
