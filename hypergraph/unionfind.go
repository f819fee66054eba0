package hypergraph

import (
	"slices"

	"example.com/quasicast/internal/ascending"
)

// A unionFind keeps track of connected components. Its joins can be undone, latest
// first, so it compresses no paths; joining by size keeps a root within log n steps.
type unionFind struct {
	parent, size []int
	count        int   // of the components that are in use
	joined       []int // the roots that got a parent, in order
}

// newUnionFind returns n elements, each in a component of its own. Only count of them
// are in use, and only those may be joined.
func newUnionFind(n, count int) *unionFind {
	return &unionFind{parent: ascending.UpTo(n), size: slices.Repeat([]int{1}, n), count: count}
}

func (c *unionFind) root(v int) int {
	for c.parent[v] != v {
		v = c.parent[v]
	}
	return v
}

// join puts all of a non-empty set in one component.
func (c *unionFind) join(set ...int) {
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
func (c *unionFind) undo(count int) {
	for ; c.count < count; c.count++ {
		b := c.joined[len(c.joined)-1]
		c.joined = c.joined[:len(c.joined)-1]
		c.size[c.parent[b]] -= c.size[b]
		c.parent[b] = b
	}
}
