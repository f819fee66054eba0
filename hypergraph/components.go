package hypergraph

// components is a union-find structure whose joins can be undone, latest first.
type components struct {
	parent, size []int
	count        int   // of the components that are in use
	joined       []int // the roots that got a parent, in order
}

// newComponents returns n single elements, of which only count will ever be joined.
func newComponents(n, count int) *components {
	c := &components{parent: upTo(n), size: make([]int, n), count: count}
	for i := range c.size {
		c.size[i] = 1
	}
	return c
}

func (c *components) root(v int) int {
	for c.parent[v] != v {
		v = c.parent[v]
	}
	return v
}

// join puts all of a non-empty set in one component.
func (c *components) join(set ...int) {
	a := c.root(set[0])
	for _, v := range set[1:] {
		b := c.root(v)
		if a == b {
			continue
		}
		if c.size[a] < c.size[b] {
			a, b = b, a
		}
		c.parent[b] = a
		c.size[a] += c.size[b]
		c.joined = append(c.joined, b)
		c.count--
	}
}

// undo goes back to when there were count components.
func (c *components) undo(count int) {
	for ; c.count < count; c.count++ {
		b := c.joined[len(c.joined)-1]
		c.joined = c.joined[:len(c.joined)-1]
		c.size[c.parent[b]] -= c.size[b]
		c.parent[b] = b
	}
}
