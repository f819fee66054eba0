package search

// This file cuts a pool into generations. A generation's arithmetic grows with its
// size, so a pool is halved again and again: for as long as that loses no gain, and
// beyond that until the halves fit the limits, at the price of some gain. Segments
// that add to no generation's gain are spare, and are laid out in a further pass.
//
// Invariant: every generation attains its gain. The gain of a part that is still to be
// cut may be unchecked; see skipsCheck.
//
// Large halves are laid out apart, each with a random source of its own. So the result
// is the same whether or not another goroutine takes one of them.

import (
	"context"
	"slices"
	"sync/atomic"

	"example.com/quasicast/codec"
	"example.com/quasicast/dbqt/internal/tick"
)

// A Generation is a pool that is coded by itself, and the gain that it attains.
type Generation struct {
	Pool Pool
	Gain int
	// Trees is whether the pool is a connected hypergraph with Gain segments on each
	// edge. It is then Gain spanning trees, which XORs serve at any size.
	Trees bool

	sendOnlyRows []share // the rows that send-only users send
	quota        int     // if not 0, few users are to send, and none more rows than this in all generations
}

// Settings say how a pool is to be laid out.
type Settings struct {
	// Limit is the most segments in a generation.
	Limit int
	// WideRows is the most rows in a generation above the limit, which may stay whole
	// if it cannot be halved without loss. A receiver's work for each byte of a
	// block follows the rows, however many the segments, and so does its memory.
	WideRows int
	// Exact rules out the short cuts that leave the optimum unknown.
	Exact bool
	// TreeSlack and TurnSlack are the thousandths of the fewest broadcasts that may be
	// added: to replace costly blocks with trees, and to let senders take turns. At
	// most one of them is spent.
	TreeSlack, TurnSlack int
	// Workers is the most goroutines at work, the caller's included.
	Workers int
	// Sent has each user's broadcasts so far.
	Sent []int
	// Placed is told how many more segments have gone into generations. Tick is called
	// during long steps. Both run on the caller's goroutine.
	Placed func(segments int)
	Tick   func()
}

const (
	// passes bounds how often the spare segments are laid out in their turn.
	passes = 8
	// forkSize is the size above which the halves of a pool are laid out apart.
	forkSize = 1 << 14
	// perMille is the denominator of the slacks.
	perMille = 1000
)

// A poolPart is a pool that is still to be cut into generations.
type poolPart struct {
	pool    Pool
	gain    int
	watched []Partition // those known to constrain it
	shares  []share     // who is meant to send its rows
}

// A poolCutter cuts parts into generations, on one goroutine.
type poolCutter struct {
	*Solver
	*layoutShared
	onCaller bool // whether it runs on the caller's goroutine
	balancer balancer

	generations []Generation
	gained      int
	spare       Pool
}

// A layoutShared is what all the cutters of one pool share. Only the cutter on the
// caller's goroutine may call Placed and Tick, so the others leave their progress
// here.
type layoutShared struct {
	Settings
	quota      int           // see Generation.quota
	busy       chan struct{} // has a token for each goroutine but the caller's
	unreported atomic.Int64  // segments placed that the caller has not been told of
	ticked     atomic.Bool   // whether there is a tick that it has not been told of
	changed    chan struct{} // signals that there is something to tell
}

// Arrange lays out all segments of a graph. It returns the generations, and by how
// much their gains fall short of the best that it knows of.
func Arrange(ctx context.Context, g Graph, set Settings) (generations []Generation, loss int) {
	c := &layoutShared{Settings: set, busy: make(chan struct{}, max(0, set.Workers-1)), changed: make(chan struct{}, 1)}
	l := c.newCutter(ctx, g, true)
	whole := g.Whole()
	if l.pack(whole, l.packingForLimit(whole)) {
		return l.generations, 0
	}
	optimum, proof := l.Optimum(whole)
	if !l.pack(whole, l.packingForSpeed(whole, optimum, proof)) {
		l.repeat(whole, l.gainForTurns(whole, optimum), proof)
	}
	if l.gained < optimum {
		if dbqt := l.Bottleneck(whole); l.gained < dbqt {
			l.generations, l.gained = nil, 0
			l.repeat(whole, dbqt, proof)
		}
	}
	return l.generations, optimum - l.gained
}

func (c *layoutShared) newCutter(ctx context.Context, g Graph, onCaller bool) *poolCutter {
	l := &poolCutter{layoutShared: c, onCaller: onCaller}
	l.Solver = NewSolver(ctx, g, tick.New(func() {
		c.ticked.Store(true)
		l.report(0)
	}))
	l.balancer = balancer{Graph: g, ctx: ctx, steps: l.Steps}
	return l
}

// repeat lays out a pool to add the given gain, and then what that leaves spare.
func (l *poolCutter) repeat(p Pool, gain int, proof Partition) {
	goal := l.gained + gain
	for pass := 0; pass < passes && gain > 0 && l.ctx.Err() == nil; pass++ {
		next := poolPart{pool: p, gain: gain, watched: []Partition{l.singletons}}
		if proof.Parts < l.Users {
			next.watched = append(next.watched, proof)
		}
		next.shares, l.quota = l.shareOut(p, gain, l.widest(), l.Sent)
		l.spare = nil
		if l.cut(next); l.gained >= goal {
			return
		}
		p = l.spare.merged()
		gain, proof = l.Optimum(p)
	}
}

// cut lays out a part, which should be able to attain its gain.
func (l *poolCutter) cut(p poolPart) {
	checked := !l.skipsCheck(p.pool, p.gain)
	for loss := 1; p.gain > 0 && l.ctx.Err() == nil; loss += (loss + 1) / 2 {
		if l.Spans(p.pool, p.gain) {
			tree, rest := l.spanning(p.pool, p.gain, &l.balancer.random)
			l.spare = append(l.spare, rest...)
			l.add(Generation{Pool: tree, Gain: p.gain, Trees: true})
			return
		}
		if halves, ok := l.halve(&p); ok {
			l.cutBoth(halves)
			return
		}
		if !l.fits(p) {
			// It must be halved. Giving up gain leaves slack in every column of the
			// balancer. At worst one spanning tree remains.
			if p.gain = max(1, p.gain-loss); !checked || p.gain == 1 {
				p.gain, _ = l.gain(p.pool, p.gain)
			}
		} else if target := p.gain; !checked || l.SendOnly != nil {
			if p.gain, _ = l.gain(p.pool, target); p.gain == target {
				l.add(Generation{Pool: p.pool, Gain: p.gain, sendOnlyRows: l.sendOnlyShares(), quota: l.quota})
				return
			}
		} else {
			l.add(Generation{Pool: p.pool, Gain: p.gain, quota: l.quota})
			return
		}
		checked = true
	}
	l.spare = append(l.spare, p.pool...)
}

// widest returns the most segments that a block may come to have.
func (l *poolCutter) widest() int {
	if l.WideRows > 0 {
		return codec.MaxBlockSegments
	}
	return l.Limit
}

// fits reports whether a part may be one block.
func (l *poolCutter) fits(p poolPart) bool {
	size := p.pool.Size()
	return size <= l.Limit || size <= codec.MaxBlockSegments && size-p.gain <= min(l.WideRows, size/2)
}

// cutBoth lays out two halves, large ones perhaps side by side. The first half's
// generations come first either way.
func (l *poolCutter) cutBoth(halves [2]poolPart) {
	if halves[0].pool.Size()+halves[1].pool.Size() <= forkSize {
		l.cut(halves[0])
		l.cut(halves[1])
		return
	}
	other := l.newCutter(l.ctx, l.Graph, false)
	other.balancer.random = l.balancer.random.Fork()
	select {
	case l.busy <- struct{}{}:
		done := make(chan struct{})
		go func() {
			defer close(done)
			other.cut(halves[1])
			<-l.busy
		}()
		l.cut(halves[0])
		l.await(done)
	default:
		l.cut(halves[0])
		other.onCaller = l.onCaller
		other.cut(halves[1])
	}
	l.generations, l.gained = append(l.generations, other.generations...), l.gained+other.gained
	l.spare = slices.Concat(l.spare, other.spare)
}

// await waits for another cutter, and passes on its progress meanwhile.
func (l *poolCutter) await(done <-chan struct{}) {
	var changed chan struct{}
	if l.onCaller {
		changed = l.changed
	}
	for {
		select {
		case <-changed:
			l.report(0)
		case <-done:
			return
		}
	}
}

func (l *poolCutter) add(g Generation) {
	l.generations = append(l.generations, g)
	l.gained += g.Gain
	l.report(g.Pool.Size())
}

// report tells the caller of placed segments, or leaves them for the cutter that can.
func (l *poolCutter) report(placed int) {
	l.unreported.Add(int64(placed))
	if l.onCaller {
		l.Placed(int(l.unreported.Swap(0)))
		if l.ticked.Swap(false) {
			l.Tick()
		}
		return
	}
	select {
	case l.changed <- struct{}{}:
	default:
	}
}
