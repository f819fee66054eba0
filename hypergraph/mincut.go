package hypergraph

import (
	"container/heap"
	"context"
	"fmt"
	"slices"

	"example.com/quasicast/internal/ascending"
)

// This file finds an exact minimum cut. It keeps the lightest cut seen so far, and in
// each round contracts vertices that no lighter cut can separate, until one vertex is
// left. Two tests find such vertices: a maximum-adjacency order (scan) and heavy edges
// of two users (pair).
//
// Invariant: if the hypergraph has a cut lighter than the best so far, so has the
// contraction. A round costs about one look at each user of each edge, with a heap,
// and merges at least two vertices.

// A Cut is a split of the users in two.
type Cut struct {
	Weight int   // the segments held on both sides
	Side   []int // the users on the smaller side, ascending
}

// MinCut returns a cut of the least weight, the paper's Δ. With fewer than two
// vertices there is no cut, and it returns the zero Cut.
//
// It follows Nagamochi and Ibaraki, in Klimmek and Wagner's form for hypergraphs: each
// round merges vertices that no cut lighter than the best so far can separate. A round
// takes about linear time. A few are usual, and there are fewer than vertices.
func (h *Hypergraph) MinCut() Cut {
	cut, _ := h.minCut(context.Background(), nil) // only the context can fail it
	return cut
}

// minCut is MinCut with a context. If progress is not nil, it is told before each
// round how many vertices have been merged away.
func (h *Hypergraph) minCut(ctx context.Context, progress func(done, total int)) (Cut, error) {
	if len(h.users) < 2 {
		return Cut{}, nil
	}
	side := h.bottleneck()
	c := contraction{users: h.users, vertexOf: slices.Clone(h.users), vertices: h.numUsers}
	c.best = Cut{Weight: h.Weight(h.CutEdges(side)), Side: side}
	c.edges, c.weights = make([][]int, len(h.edges)), make([]int, len(h.edges))
	for i, e := range h.edges {
		c.edges[i], c.weights[i] = e.Users, e.Weight()
	}
	for parts := h.singletons(); c.best.Weight > 0 && parts.count > 1; {
		if err := ctx.Err(); err != nil {
			return Cut{}, fmt.Errorf("hypergraph: %w", err)
		}
		if progress != nil {
			progress(len(h.users)-parts.count, len(h.users))
		}
		c.merge(parts)
		parts = c.round()
	}
	if 2*len(c.best.Side) > len(h.users) {
		c.best.Side = h.others(c.best.Side)
	}
	return c.best, nil
}

// bottleneck returns a first cut to improve on. It adds edges from the heaviest down,
// stops before the one that would connect everything, and returns a component. On a
// quasi-tree or a disconnected hypergraph that is a minimum cut.
func (h *Hypergraph) bottleneck() []int {
	parts := h.singletons()
	for _, e := range slices.Backward(h.lightestFirst()) {
		count := parts.count
		if parts.join(h.edges[e].Users...); parts.count == 1 {
			parts.undo(count)
			break
		}
	}
	first := parts.root(h.users[0])
	return slices.DeleteFunc(slices.Clone(h.users), func(v int) bool { return parts.root(v) != first })
}

// contraction is a connected hypergraph whose vertices are sets of merged users. If
// the original has a cut lighter than best, the contraction has a minimum cut of it.
type contraction struct {
	users    []int
	vertexOf []int // by place in users
	vertices int
	edges    [][]int
	weights  []int
	best     Cut
}

// merge makes one vertex of each part, and one edge of edges that become equal.
func (c *contraction) merge(parts *unionFind) {
	if parts.count == c.vertices {
		return
	}
	renumbered, count := slices.Repeat([]int{-1}, c.vertices), 0
	for i, v := range c.vertexOf {
		root := parts.root(v)
		if renumbered[root] < 0 {
			renumbered[root] = count
			count++
		}
		renumbered[v] = renumbered[root]
		c.vertexOf[i] = renumbered[v]
	}
	table, weights := newUserSetTable(), c.weights[:0]
	table.sets = c.edges[:0] // like weights, it is rewritten in place, behind the edge being read
	lastEdge := slices.Repeat([]int{-1}, count)
	var set []int
	for e, old := range c.edges {
		set = set[:0]
		for _, v := range old {
			if v = renumbered[v]; lastEdge[v] != e {
				lastEdge[v] = e
				set = append(set, v)
			}
		}
		if len(set) < 2 {
			continue
		}
		slices.Sort(set)
		if i := table.number(set); i < len(weights) {
			weights[i] += c.weights[e]
		} else {
			weights = append(weights, c.weights[e])
		}
	}
	c.vertices, c.edges, c.weights = count, table.sets, weights
}

// round improves best with the cuts that it meets, and returns the vertices that may
// be merged: at least two.
func (c *contraction) round() *unionFind {
	edgesAt := incidence(c.vertices, len(c.edges), func(e int) []int { return c.edges[e] })
	degrees := make([]int, c.vertices)
	for v, edges := range edgesAt {
		for _, e := range edges {
			degrees[v] += c.weights[e]
		}
	}
	lightest := slices.Index(degrees, slices.Min(degrees))
	c.considerCut(degrees[lightest], []int{lightest})
	parts := newUnionFind(c.vertices, c.vertices)
	c.scan(edgesAt, parts)
	c.pair(degrees, parts)
	return parts
}

// pair joins the two users of an edge that carries at least half of the weighted
// degree of one of them: moving that user to the other's side makes no cut heavier
// (Padberg and Rinaldi). This halves a long cycle, in which scan finds only one merge.
// A vertex may be in only one such pair.
func (c *contraction) pair(degrees []int, parts *unionFind) {
	paired := make([]bool, c.vertices)
	for e, ends := range c.edges {
		u, v := ends[0], ends[1]
		if len(ends) == 2 && !paired[u] && !paired[v] && 2*c.weights[e] >= min(degrees[u], degrees[v]) {
			paired[u], paired[v] = true, true
			parts.join(u, v)
		}
	}
}

// scan visits the vertices in maximum-adjacency order: next is the one with the most
// weight on edges that reach a visited vertex. That weight bounds from below every cut
// between a vertex and the one visited last. For the final vertex it is the whole degree.
func (c *contraction) scan(edgesAt [][]int32, parts *unionFind) {
	waiting := &adjacencyQueue{order: ascending.UpTo(c.vertices), place: ascending.UpTo(c.vertices), weight: make([]int, c.vertices)}
	visitedIn := make([]int32, len(c.edges))
	gain := make([]int, c.vertices)
	var visited, gainers []int
	cut, bestCut, bestPrefix := 0, c.best.Weight, 0
	for waiting.Len() > 1 {
		v := waiting.order[0]
		heap.Pop(waiting)
		visited, gainers = append(visited, v), gainers[:0]
		for _, e := range edgesAt[v] {
			visitedIn[e]++
			switch int(visitedIn[e]) {
			case 1:
				cut += c.weights[e]
				for _, u := range c.edges[e] {
					if gain[u] == 0 {
						gainers = append(gainers, u)
					}
					gain[u] += c.weights[e]
				}
			case len(c.edges[e]):
				cut -= c.weights[e]
			}
		}
		if cut < bestCut {
			bestCut, bestPrefix = cut, len(visited)
		}
		for _, u := range gainers {
			if u != v {
				waiting.weight[u] += gain[u]
				heap.Fix(waiting, waiting.place[u])
				if waiting.weight[u] >= bestCut {
					parts.join(v, u)
				}
			}
			gain[u] = 0
		}
	}
	c.considerCut(bestCut, visited[:bestPrefix])
}

// considerCut keeps the cut around the given vertices if it is lighter than best.
func (c *contraction) considerCut(weight int, vertices []int) {
	if weight >= c.best.Weight {
		return
	}
	in := make([]bool, c.vertices)
	for _, v := range vertices {
		in[v] = true
	}
	c.best = Cut{Weight: weight}
	for i, v := range c.vertexOf {
		if in[v] {
			c.best.Side = append(c.best.Side, c.users[i])
		}
	}
}

// adjacencyQueue is a heap of vertices, with the heaviest, and then the lowest, on top.
type adjacencyQueue struct {
	order  []int
	place  []int // by vertex, its index in order
	weight []int // by vertex
}

func (q *adjacencyQueue) Len() int { return len(q.order) }

func (q *adjacencyQueue) Less(i, j int) bool {
	a, b := q.order[i], q.order[j]
	return q.weight[a] > q.weight[b] || q.weight[a] == q.weight[b] && a < b
}

func (q *adjacencyQueue) Swap(i, j int) {
	q.order[i], q.order[j] = q.order[j], q.order[i]
	q.place[q.order[i]], q.place[q.order[j]] = i, j
}

// Push completes heap.Interface. The queue starts full and only shrinks.
func (q *adjacencyQueue) Push(any) {}

func (q *adjacencyQueue) Pop() any {
	q.order = q.order[:len(q.order)-1]
	return nil
}
