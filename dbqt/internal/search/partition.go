package search

import (
	"slices"

	"example.com/quasicast/dbqt/internal/disjoint"
)

// A Partition divides the users into parts, each of which has a receiver.
//
// A segment held in c parts links c-1 of them to the first. A gain of k needs
// k·(parts-1) links, so every partition of two parts or more bounds the gain.
// Without send-only users, the least of these bounds is the gain.
type Partition struct {
	Part  []int32 // by user
	Parts int

	isolates bool // whether it is known to be one user against the rest
	isolated uint16
}

// isolating returns the partition into user v and all the others.
func isolating(users, v int) Partition {
	p := Partition{make([]int32, users), 2, true, uint16(v)}
	p.Part[v] = 1
	return p
}

// partition returns the sets as parts. Sets of send-only users alone join the first part.
func (g *Graph) partition(sets *disjoint.Sets) Partition {
	receives := make([]bool, g.Users) // by the user who stands for a set
	for v := range g.Users {
		if !g.IsSendOnly(v) {
			receives[sets.Find(v)] = true
		}
	}
	p := Partition{Part: make([]int32, g.Users)}
	for root, ok := range receives {
		if ok {
			p.Part[root] = int32(p.Parts)
			p.Parts++
		}
	}
	for v := range p.Part {
		p.Part[v] = p.Part[sets.Find(v)]
	}
	return p
}

// Singletons returns the partition with a part for each receiver.
func (g *Graph) Singletons() Partition {
	var sets disjoint.Sets
	sets.Reset(g.Users)
	return g.partition(&sets)
}

// A LinkCounter counts the links that segments make between parts. The zero
// value is ready.
type LinkCounter struct {
	seen  []int // by part, the last call that met it
	calls int
}

// Links returns the number of parts that the holders are in, less one.
func (c *LinkCounter) Links(p Partition, holders []int) int {
	if p.Parts == len(p.Part) {
		return len(holders) - 1
	}
	if len(c.seen) < p.Parts || c.calls < 0 {
		c.seen, c.calls = make([]int, len(p.Part)), 0
	}
	c.calls++
	met := 0
	for _, v := range holders {
		if part := p.Part[v]; c.seen[part] != c.calls {
			c.seen[part] = c.calls
			if met++; met == p.Parts {
				break
			}
		}
	}
	return met - 1
}

// linksOf is Links for an edge of a pool. The commonest partitions need only its short
// list.
func (c *LinkCounter) linksOf(g *Graph, p Partition, s WeightedEdge) int {
	holders := int(g.shortLists[s.Edge].holders)
	if p.Parts == len(p.Part) {
		return holders - 1
	}
	if p.isolates {
		users, lack := g.shortList(s)
		if _, listed := slices.BinarySearch(users, p.isolated); listed != lack && holders > 1 {
			return 1
		}
		return 0
	}
	return c.Links(p, g.Holders(s))
}

// Bound returns the most gain that a partition of two parts or more allows a pool.
func (c *LinkCounter) Bound(g *Graph, p Pool, by Partition) int {
	var links int64
	for _, s := range p {
		links += int64(s.Count) * int64(c.linksOf(g, by, s))
	}
	return int(links / int64(by.Parts-1))
}
