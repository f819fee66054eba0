package dbqt

import "example.com/quasicast/internal/reuse"

// A partition divides the users into parts.
//
// A segment held in c parts links c-1 of them to the first. A gain of k needs
// k·(parts-1) links, so every partition of two parts or more bounds the gain, and
// the least of these bounds is the gain.
type partition struct {
	part  []int32 // by user
	parts int
}

// singletons returns the partition with each user alone.
func singletons(users int) partition {
	p := partition{make([]int32, users), users}
	for v := range p.part {
		p.part[v] = int32(v)
	}
	return p
}

// isolating returns the partition into user v and all the others.
func isolating(users, v int) partition {
	p := partition{make([]int32, users), 2}
	p.part[v] = 1
	return p
}

// A linkCounter counts the links that segments make between parts.
type linkCounter struct {
	seen  []int // by part, the last call that met it
	calls int
}

// links returns the number of parts that the holders are in, less one.
func (c *linkCounter) links(p partition, holders []int) int {
	if p.parts == len(p.part) {
		return len(holders) - 1
	}
	if len(c.seen) < p.parts || c.calls < 0 {
		c.seen, c.calls = make([]int, len(p.part)), 0
	}
	c.calls++
	met := 0
	for _, v := range holders {
		if part := p.part[v]; c.seen[part] != c.calls {
			c.seen[part] = c.calls
			if met++; met == p.parts {
				break
			}
		}
	}
	return met - 1
}

// bound returns the most gain that a partition allows a pool.
func (c *linkCounter) bound(g graph, p pool, by partition) int {
	var links int64
	for _, s := range p {
		links += int64(s.count) * int64(c.links(by, g.holders(s)))
	}
	return int(links / int64(by.parts-1))
}

// components is a union-find structure over the users.
type components struct {
	parent []int32
	count  int
}

// reset puts each user in a component of its own.
func (c *components) reset(users int) {
	c.parent, c.count = reuse.Zeroed(c.parent, users), users
	for v := range c.parent {
		c.parent[v] = int32(v)
	}
}

func (c *components) find(v int) int32 {
	root := int32(v)
	for c.parent[root] != root {
		c.parent[root] = c.parent[c.parent[root]]
		root = c.parent[root]
	}
	return root
}

// join merges the components of the given users.
func (c *components) join(users []int) {
	root := c.find(users[0])
	for _, v := range users[1:] {
		if other := c.find(v); other != root {
			c.parent[other] = root
			c.count--
		}
	}
}

// partition returns the components as parts.
func (c *components) partition() partition {
	p := partition{part: make([]int32, len(c.parent))}
	for v, parent := range c.parent {
		if parent == int32(v) {
			p.part[v] = int32(p.parts)
			p.parts++
		}
	}
	for v := range p.part {
		p.part[v] = p.part[c.find(v)]
	}
	return p
}
