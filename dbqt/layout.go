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
	optimal  int // the gain of the whole pool
	placed   func(segments int)

	generations []generation
	gained      int
	spare       pool // segments that add to no generation's gain
}

// passes bounds how often the spare segments are laid out in their turn.
const passes = 8

// arrange lays out the whole pool, of which optimum is the gain and proof its partition.
func (l *layout) arrange(whole pool, optimum int, proof partition) {
	l.optimal = optimum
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
		if l.cut(p, gain, watched); l.gained == l.optimal {
			return
		}
		p = l.spare.merged()
		gain, proof = l.optimum(p)
	}
}

// cut lays out a pool that can attain the given gain. The watched partitions are
// those known to constrain it.
func (l *layout) cut(p pool, gain int, watched []partition) {
	checked := !l.trusted(p, gain)
	for loss := 1; gain > 0 && l.ctx.Err() == nil; loss += (loss + 1) / 2 {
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
		if !checked {
			gain, _ = l.gain(p, gain)
			checked = true
		}
	}
	l.spare = append(l.spare, p...)
}

func (l *layout) add(g generation) {
	l.generations = append(l.generations, g)
	l.gained += g.gain
	l.placed(g.pool.size())
}
