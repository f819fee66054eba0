package search

// The balancer cuts a pool into two halves that both keep their share of the gain. A
// half does so if it has enough links under every partition (see Partition). There are
// too many partitions to check, so the balancer watches a few, each in a column: one
// for every user against the rest, and those that it is given. A column counts the
// first half's links. With too few the first half misses its gain, and with too many
// the second does. So a column has bounds, and between them a proportional target,
// which leaves both halves slack for the halvings to come.
//
// Bringing all columns within bounds is a discrepancy problem, and hard in general.
// The method is a tabu search. A column costs its squared distance from the target,
// weighted by how little slack it has. A swap makes the cheapest move out of one half
// and the cheapest move back, so sizes never change. It is made even if the cost
// rises, and the segments may not return at once; columns that stay out of bounds get
// a growing penalty. Both lead out of local minima.
//
// Invariants: each column's value, cost and margins, and the balancer's excess always
// describe the counts in items. Costs are integers, so every machine agrees.
//
// Loading takes one pass over the pool's copies. A move looks at a fixed sample of
// edges and adds up their terms' margins, so its cost does not grow with the pool.

import (
	"context"
	"slices"

	"example.com/quasicast/dbqt/internal/random"
	"example.com/quasicast/dbqt/internal/tick"
	"example.com/quasicast/internal/reuse"
)

// A balancer splits a pool into two halves of a given shape.
type balancer struct {
	Graph
	ctx     context.Context
	steps   *tick.Counter
	random  random.Source
	counter LinkCounter

	pool    Pool
	size    int
	columns []linkColumn
	terms   []term
	// margins has two entries for each column: the change in its cost with one link
	// more, and with one less.
	margins []int64
	// reach has two entries for each column: the most that the terms could add to it,
	// and the most that they could take from it.
	reach  []int64
	items  []item // by edge
	excess int64  // the sum of the columns' distances from their bounds
	step   int32  // the number of swaps tried

	held []int // by user
	// byMajority lists the users who lack most of the segments, and those who hold most.
	byMajority [2][]uint16
}

// A linkColumn counts the links that the first half makes under one partition.
type linkColumn struct {
	penalty   int64 // the cost of each link out of bounds
	value     int64 // the first half's links
	present   int64 // the cost of the value
	low, high int64 // the values at which both halves have enough
	target    int64 // the fair value, times fraction
	weight    int64 // of the squared distance from the target

	total, need int64 // the links of the whole pool, and those that a gain of 1 takes
	// usual is what most segments add. Terms leave it out, which keeps them few,
	// and changes nothing for a swap.
	usual int64
}

// A term is what a segment adds to a column beyond the usual.
type term struct {
	// margin is twice the column, plus one if it adds less than usual. That is the
	// index in margins of its cost on entering the first half; with the lowest bit
	// flipped, on leaving it.
	margin int32
	links  int32 // how many more or less
}

func newTerm(column int, links int64) term {
	if links < 0 {
		return term{int32(2*column + 1), int32(-links)}
	}
	return term{int32(2 * column), int32(links)}
}

func (t term) column() int32 { return t.margin >> 1 }

func (t term) signed() int64 { return int64(t.links) * int64(1-2*(t.margin&1)) }

// An item is the state of one of the pool's edges.
type item struct {
	start, end int32    // its terms
	count      [2]int32 // its segments in each half
	tabu       [2]int32 // the step from which one may leave each half again
}

const (
	fraction    = 16   // targets are kept to this fraction of a link
	fullWeight  = 1024 // of a column with no slack
	sample      = 512  // edges looked at for one move
	polishSwaps = 7    // swaps that may fail to improve on a split that is within bounds
	// penaltyStep is added to the penalty of a column that stays out of bounds.
	penaltyStep = fullWeight * fraction * fraction / 16
)

// load starts on a pool and the partitions to watch.
func (b *balancer) load(p Pool, watched []Partition) {
	b.pool, b.size = p, p.Size()
	b.items = reuse.Zeroed(b.items, len(p))
	b.held = b.holdings(b.held, p)
	b.columns, b.byMajority = b.columns[:0], [2][]uint16{b.byMajority[0][:0], b.byMajority[1][:0]}
	for v, held := range b.held {
		c := linkColumn{total: int64(held), need: 1}
		if b.IsSendOnly(v) {
			c.need = 0
		}
		if 2*held > b.size {
			c.usual = 1
		}
		b.byMajority[c.usual] = append(b.byMajority[c.usual], uint16(v))
		b.columns = append(b.columns, c)
	}
	for _, by := range watched {
		b.columns = append(b.columns, linkColumn{
			need:  int64(by.Parts - 1),
			usual: int64(b.counter.linksOf(&b.Graph, by, p[len(p)/2])),
		})
	}
	b.reach = reuse.Zeroed(b.reach, 2*len(b.columns))
	expected := len(p) * len(watched)
	for _, s := range p {
		expected += int(b.shortLists[s.Edge].length)
	}
	b.terms, b.margins = slices.Grow(b.terms[:0], expected), reuse.Zeroed(b.margins, 2*len(b.columns))
	for i, s := range p {
		b.items[i].start = int32(len(b.terms))
		b.addUserTerms(s)
		for j, by := range watched {
			c, links := &b.columns[b.Users+j], int64(b.counter.linksOf(&b.Graph, by, s))
			c.total += links * int64(s.Count)
			if links != c.usual {
				b.terms = append(b.terms, newTerm(b.Users+j, links-c.usual))
			}
		}
		b.items[i].end = int32(len(b.terms))
		for _, t := range b.terms[b.items[i].start:] {
			b.reach[t.margin] += int64(t.links) * int64(s.Count)
		}
	}
}

// addUserTerms adds a term for each user who holds most segments but lacks this
// edge's, or the other way round.
func (b *balancer) addUserTerms(s WeightedEdge) {
	// If the listed users hold the edge, compare them with those who hold most segments.
	// If they lack it, compare them with those who lack most.
	listed, lack := b.shortList(s)
	expected, links := b.byMajority[1], int64(1)
	if lack {
		expected, links = b.byMajority[0], -1
	}
	for _, v := range listed {
		for ; len(expected) > 0 && expected[0] < v; expected = expected[1:] {
			b.terms = append(b.terms, newTerm(int(expected[0]), -links))
		}
		if len(expected) > 0 && expected[0] == v {
			expected = expected[1:]
		} else {
			b.terms = append(b.terms, newTerm(int(v), links))
		}
	}
	for _, v := range expected {
		b.terms = append(b.terms, newTerm(int(v), -links))
	}
}

// setTargets sets the columns' bounds for a shape, and their targets such that each
// half has the capacity for its shares (see quotas.go). It reports false if a column
// could not meet its bounds whatever is swapped; no search may follow then.
func (b *balancer) setTargets(to halvingShape, shares [2][]share) bool {
	size := int64(to.size)
	reserved := make([][2]int64, len(b.columns))
	for h := range shares {
		for _, s := range shares[h] {
			reserved[s.user][h] = int64(s.rows)
		}
	}
	for i := range b.columns {
		c := &b.columns[i]
		c.value = c.usual * size
		c.low, c.high = c.need*int64(to.gains[0]), c.total-c.need*int64(to.gains[1])
		slack := c.high - c.low
		first, both := reserved[i][0], reserved[i][0]+reserved[i][1]
		if kept := max(0, slack); both > kept {
			first, both = first*kept/both, kept
		}
		c.target = fraction*(c.low+first) + fraction*(slack-both)*size/int64(b.size)
		c.weight = 1 + fullWeight/(1+max(0, slack))
		c.penalty = 0
		if c.high < c.low || c.value+b.reach[2*i] < c.low || c.value-b.reach[2*i+1] > c.high {
			return false
		}
	}
	return true
}

// initialSplit returns how many segments of each edge go to a first half of the given
// size: the same fraction of each, with the rounding error carried to the next edge.
func (b *balancer) initialSplit(size int) []int32 {
	first := make([]int32, len(b.pool))
	total := int64(b.size)
	carry := int64(b.random.Below(b.size))
	for i, s := range b.pool {
		carry += int64(s.Count) * int64(size)
		first[i], carry = int32(carry/total), carry%total
	}
	return first
}

// search starts with the given counts in the first half, and swaps until every
// column is within bounds and no swap improves on that. It gives up after
// patience swaps without coming closer. On success the counts are updated.
func (b *balancer) search(first []int32, patience int) bool {
	b.step, b.excess = 0, 0
	b.steps.Add(len(b.terms) + len(b.columns))
	for i, s := range b.pool {
		it := &b.items[i]
		it.count, it.tabu = [2]int32{first[i], s.Count - first[i]}, [2]int32{}
		for _, t := range b.terms[it.start:it.end] {
			b.columns[t.column()].value += t.signed() * int64(first[i])
		}
	}
	for i := range b.columns {
		b.updateCost(int32(i))
		b.excess += b.columns[i].excess()
	}
	for closest, stale, idle := b.excess, 0, 0; idle <= min(polishSwaps, len(first)/16); stale++ {
		if b.excess < closest {
			closest, stale = b.excess, 0
		}
		if b.excess > 0 && stale >= patience || b.ctx.Err() != nil {
			return false
		}
		b.steps.Add(len(b.terms) / (1 + len(first)/sample))
		if !b.swap() && b.excess == 0 {
			idle++
		}
	}
	for i := range first {
		first[i] = b.items[i].count[0]
	}
	return true
}

// swap makes the best move out of one half and then the best move back, and
// reports whether it did. Within bounds, it only makes swaps that improve.
func (b *balancer) swap() bool {
	b.step++
	within := b.excess == 0
	from := int(b.step & 1)
	out := b.best(from)
	if out < 0 {
		return false
	}
	cost := b.move(out, from)
	back := b.best(1 - from)
	if back < 0 {
		b.move(out, 1-from)
		return false
	}
	cost += b.move(back, 1-from)
	if within && (b.excess > 0 || cost >= 0) {
		b.move(back, from)
		b.move(out, 1-from)
		return false
	}
	if b.excess > 0 && cost >= 0 {
		// A local minimum: make the columns at fault count for more.
		for i := range b.columns {
			if c := &b.columns[i]; c.excess() > 0 {
				c.penalty += penaltyStep
				b.updateCost(int32(i))
			}
		}
	}
	return true
}

// best returns the edge whose segment is cheapest to move out of a half, or -1.
func (b *balancer) best(from int) int {
	n, flip, margins, sign := len(b.items), int32(1-from), b.margins, direction(from)
	best, least := -1, int64(0)
	i, stride := b.random.Below(n), 1+n/sample
	for seen := 0; seen < n; seen += stride {
		if it := &b.items[i]; it.count[from] > 0 && it.tabu[from] <= b.step {
			var cost int64
			for _, t := range b.terms[it.start:it.end] {
				if t.links == 1 {
					cost += margins[t.margin^flip]
				} else {
					c := &b.columns[t.column()]
					cost += c.cost(c.value+sign*t.signed()) - c.present
				}
			}
			if best < 0 || cost < least {
				best, least = i, cost
			}
		}
		if i += stride; i >= n {
			i -= n
		}
	}
	return best
}

// direction returns how a move out of a half changes the first half's size.
func direction(from int) int64 { return int64(2*from - 1) }

// move takes a segment of edge i out of a half, and makes its return tabu for a step
// or two. It returns the change in cost.
func (b *balancer) move(i, from int) (cost int64) {
	it := &b.items[i]
	it.count[from]--
	it.count[1-from]++
	it.tabu[1-from] = b.step + 1 + int32(b.random.Below(2))
	for _, t := range b.terms[it.start:it.end] {
		c := &b.columns[t.column()]
		b.excess -= c.excess()
		cost -= c.present
		c.value += direction(from) * t.signed()
		b.updateCost(t.column())
		cost += c.present
		b.excess += c.excess()
	}
	return cost
}

// updateCost brings a column's cost and margins up to date.
func (b *balancer) updateCost(i int32) {
	c := &b.columns[i]
	c.present = c.cost(c.value)
	b.margins[2*i], b.margins[2*i+1] = c.cost(c.value+1)-c.present, c.cost(c.value-1)-c.present
}

// cost returns what the column would cost at a value.
func (c *linkColumn) cost(value int64) int64 {
	off := fraction*value - c.target
	return c.weight*off*off + c.penalty*max(0, c.low-value, value-c.high)
}

// excess returns how far the column is out of bounds.
func (c *linkColumn) excess() int64 { return max(0, c.low-c.value, c.value-c.high) }

// halves returns the two pools that the counts of the first make.
func (b *balancer) halves(first []int32) [2]Pool {
	var edges [2]int
	for i, s := range b.pool {
		edges[0] += int(min(1, first[i]))
		edges[1] += int(min(1, s.Count-first[i]))
	}
	halves := [2]Pool{make(Pool, 0, edges[0]), make(Pool, 0, edges[1])}
	for i, s := range b.pool {
		for h, count := range [2]int32{first[i], s.Count - first[i]} {
			if count > 0 {
				halves[h] = append(halves[h], WeightedEdge{s.Edge, count})
			}
		}
	}
	return halves
}
