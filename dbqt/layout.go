package dbqt

import "slices"

// A generation is a pool that is coded by itself, and the gain that it attains.
type generation struct {
	pool pool
	gain int
	// lanes is whether the pool is a connected hypergraph with gain segments on
	// each edge, which XORs serve at any size.
	lanes bool
}

// A layout cuts a pool into generations. It halves again and again: for as long
// as that loses no gain, and beyond that until the halves fit the limit.
type layout struct {
	*solver
	balancer balancer
	limit    int
	placed   func(segments int)

	generations []generation
	gained      int
	spare       pool // segments that add to no generation's gain
}

const (
	// passes bounds how often the spare segments are laid out in their turn.
	passes = 8
	// nearby is how many gains either side of the middle a halving considers.
	nearby = 6
)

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
	required = effort{shapes: 6, lessons: 6, patience: 400}
)

// arrange lays out the whole pool, of which optimum is the gain and proof its partition.
func (l *layout) arrange(whole pool, optimum int, proof partition) {
	l.repeat(whole, optimum, proof)
	if l.gained == optimum {
		return
	}
	if dbqt := l.bottleneck(whole); l.gained < dbqt {
		l.generations, l.gained = nil, 0
		l.repeat(whole, dbqt, proof)
	}
}

// repeat lays out a pool for the given gain, and then what that leaves spare.
func (l *layout) repeat(p pool, gain int, proof partition) {
	for pass := 0; pass < passes && gain > 0 && l.ctx.Err() == nil; pass++ {
		watched := []partition{l.alone}
		if proof.parts < l.users {
			watched = append(watched, proof)
		}
		l.spare = nil
		l.cut(p, gain, watched)
		p = l.spare.merged()
		gain, proof = l.optimum(p)
	}
}

// cut lays out a pool that can attain the given gain. The watched partitions are
// those known to constrain it.
func (l *layout) cut(p pool, gain int, watched []partition) {
	for loss := 1; l.ctx.Err() == nil; loss += (loss + 1) / 2 {
		if l.spans(p, gain) {
			tree, rest := l.spanning(p, gain, &l.balancer.random)
			l.spare = append(l.spare, rest...)
			l.add(generation{tree, gain, true})
			return
		}
		if halves, gains, ok := l.halve(p, gain, &watched); ok {
			l.cut(halves[0], gains[0], slices.Clip(watched))
			l.cut(halves[1], gains[1], slices.Clip(watched))
			return
		}
		if p.size() <= l.limit {
			l.add(generation{p, gain, false})
			return
		}
		// Giving up gain leaves slack in every column. At worst one lane remains.
		gain = max(1, gain-loss)
	}
}

func (l *layout) add(g generation) {
	l.generations = append(l.generations, g)
	l.gained += g.gain
	l.placed(g.pool.size())
}

// halve tries to cut a pool in two whose gains add up to the given one. It adds
// the partitions that stood in the way to those watched.
func (l *layout) halve(p pool, gain int, watched *[]partition) (halves [2]pool, gains [2]int, ok bool) {
	size, try := p.size(), optional
	if size > min(l.limit, maxGF8) {
		try = required
	}
	shapes := shapes(size, gain, l.limit)
	if len(shapes) == 0 {
		return halves, gains, false
	}
	b := &l.balancer
	b.load(p, *watched)
	for i, tried := 0, 0; tried < try.shapes && l.ctx.Err() == nil; i++ {
		if i == len(shapes) && tried == 0 {
			break
		}
		to := shapes[i%len(shapes)]
		if !b.aim(to) {
			if i >= len(shapes)*try.shapes {
				break
			}
			continue
		}
		tried++
		first := b.deal(to.size)
		for lesson := 0; b.search(first, min(try.patience, 2*len(p))); lesson++ {
			halves = b.halves(first)
			fault, faulty := l.fault(halves, to.gains)
			if !faulty {
				return halves, to.gains, true
			}
			*watched = append(*watched, fault)
			b.load(p, *watched)
			if lesson == try.lessons || !b.aim(to) {
				break
			}
		}
	}
	return halves, gains, false
}

// fault returns a partition that keeps one of the halves from its gain, if any does.
func (l *layout) fault(halves [2]pool, gains [2]int) (partition, bool) {
	for h, half := range halves {
		if gain, proof := l.gain(half, gains[h]); gain < gains[h] {
			return proof, true
		}
	}
	return partition{}, false
}

// shapes returns ways to cut a pool in proportion, the best first. A pool that
// needs an odd number of generations is cut so that all of them can be full.
func shapes(size, gain, limit int) []shape {
	// Gain and broadcasts must both come out whole. The smaller is the coarser,
	// so it is chosen first, and the size is rounded to it.
	rows := size - gain
	coarse := min(gain, rows)
	parts := 2
	if each := int(int64(coarse) * int64(limit) / int64(size)); each > 0 && size > limit {
		parts = (coarse + each - 1) / each
	}
	middle := int(int64(coarse) * int64(parts/2) / int64(parts))
	var out []shape
	for i := range 2*nearby + 1 {
		share := middle + (i+1)/2*(i%2*2-1)
		if share < 1 || share >= coarse {
			continue
		}
		exact := int64(size) * int64(share)
		down, rest := int(exact/int64(coarse)), int(exact%int64(coarse))
		sizes := []int{down, down + 1}
		if rest == 0 {
			sizes = sizes[:1]
		} else if 2*rest > coarse {
			slices.Reverse(sizes)
		}
		for _, n := range sizes {
			k := share
			if coarse != gain {
				k = n - share
			}
			if k > 0 && k < gain {
				out = append(out, shape{n, [2]int{k, gain - k}})
			}
		}
	}
	return out
}
