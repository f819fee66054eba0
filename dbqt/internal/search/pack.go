package search

import (
	"slices"

	"example.com/quasicast/dbqt/internal/random"
)

// This file packs spanning trees. With many users and few copies, no block within the
// limit can gain 2, so trees are the only generations. Halving would find them slowly.
// The packer takes them out one by one instead, greedily, in time linear in the
// copies. It prefers edges that close no cycle, and that use up no segment of the
// users who have few left.

const (
	// packSize is the size up to which halving is quick enough.
	packSize = 2048
	// packPercent is the share of the gain's bound below which halving may do better.
	packPercent = 90
	// packSample is how many of a user's edges are compared at first.
	packSample = 4
	// missSteps is what a look at a random edge, a cache miss, costs in the steps of a
	// tick.Counter.
	missSteps = 16
)

// packTrees lays out a pool as trees, if no block could do better and they come
// close to the bound on the gain. It reports whether it did.
func (l *poolCutter) packTrees(p Pool) bool {
	links := 1
	for _, st := range p {
		links = max(links, int(l.shortLists[st.Edge].holders)-1)
	}
	if l.Exact || l.SendOnly != nil || p.Size() <= packSize || 2*(l.Users-1) <= links*l.Limit {
		return false
	}
	bound, _ := l.Estimate(p)
	if l.Spans(p, bound) {
		return false
	}
	packer := newPacker(l.Solver, p)
	for l.gained < bound && l.ctx.Err() == nil {
		tree := packer.next()
		if tree == nil {
			break
		}
		l.add(Generation{Pool: tree, Gain: 1, Trees: true})
	}
	if l.gained >= scale(bound, packPercent, 100) && !l.Spans(p, l.gained+1) {
		return true
	}
	l.generations, l.gained = nil, 0
	return false
}

// A treePacker takes trees out of a pool.
type treePacker struct {
	*Solver
	// Edges are looked at in random order, so records has all about one in one place:
	// its number in the graph, its segments left, the number of its holders, and those
	// holders.
	records []int32
	edges   [][]int32 // by user, where its records start; it loses empty ones as they are met
	most    int       // the length of the longest of these lists
	held    []int     // by user, the segments left
	users   []int     // those with the fewest segments left first
	random  random.Source

	tree    Pool
	size    []int // by the user who stands for a component of s.joined
	largest int   // a user in the largest component
	lookup  []int
}

// The fields of a record.
const (
	recordEdge = iota
	recordLeft
	recordWidth
	recordHolders
)

func newPacker(s *Solver, pool Pool) *treePacker {
	var in Incidence
	in.Load(&s.Graph, pool)
	p := &treePacker{Solver: s, held: s.holdings(nil, pool), users: slices.Clone(s.receivers), edges: make([][]int32, s.Users)}
	p.records = make([]int32, 0, recordHolders*len(pool)+in.copies)
	starts := make([]int32, len(pool))
	for i, st := range pool {
		starts[i] = int32(len(p.records))
		p.records = append(p.records, st.Edge, st.Count, int32(len(s.Holders(st))))
		for _, v := range s.Holders(st) {
			p.records = append(p.records, int32(v))
		}
	}
	for v := range p.edges {
		p.edges[v] = in.Of(v)
		for j, i := range p.edges[v] {
			p.edges[v][j] = starts[i]
		}
		p.most = max(p.most, len(p.edges[v]))
	}
	return p
}

func (p *treePacker) holders(record int32) []int32 {
	return p.records[record+recordHolders:][:p.records[record+recordWidth]]
}

// next returns a tree, or nil if what is left does not connect the users.
func (p *treePacker) next() Pool {
	slices.SortStableFunc(p.users, func(u, v int) int { return p.held[u] - p.held[v] })
	p.joined.Reset(p.Users)
	p.tree, p.largest = make(Pool, 0, len(p.tree)+8), p.users[0]
	p.size = slices.Repeat([]int{1}, p.Users)
	// Every user needs one edge, so those with the fewest segments choose first.
	for _, v := range p.users {
		if p.size[p.joined.Find(v)] == 1 {
			p.extend(v, packSample, false)
		}
	}
	// Further edges come from those with the most. The sample grows, and at last edges
	// that close cycles are allowed.
	for sample := packSample; p.joined.Count() > 1; sample = min(4*sample, p.most) {
		before := p.joined.Count()
		for _, v := range slices.Backward(p.users) {
			if p.joined.Find(v) != p.joined.Find(p.largest) {
				p.extend(v, sample, before <= 2 || sample >= min(packSample<<6, p.most))
			}
		}
		if p.joined.Count() == before && sample >= p.most {
			return nil
		}
	}
	return p.tree
}

// extend adds to the tree the best of a sample of v's edges, if one joins
// components, and closes no cycle unless that is allowed.
func (p *treePacker) extend(v, sample int, cycles bool) {
	edges := p.edges[v]
	p.Steps.Add(missSteps * min(sample, len(edges)))
	// Draw the sample to the front of the list. That has a loop of its own, so that its
	// cache misses overlap.
	seen := 0
	for seen < min(sample, len(edges)) {
		j := seen + p.random.Below(len(edges)-seen)
		i := edges[j]
		if p.records[i+recordLeft] == 0 {
			edges[j], edges = edges[len(edges)-1], edges[:len(edges)-1]
			continue
		}
		edges[seen], edges[j] = i, edges[seen]
		seen++
	}
	best, fewest, bestScarcest := int32(-1), 0, 0
	for _, i := range edges[:seen] {
		holders := p.holders(i)
		p.lookup = componentsOf(p.lookup, &p.joined, holders)
		wasted := len(holders) - len(p.lookup)
		if len(p.lookup) == 1 || wasted > 0 && !cycles {
			continue
		}
		// Holders who are in the tree already lose a segment that they did not need for
		// it. Prefer the edge for which the scarcest of them has the most left.
		scarcest := p.held[p.users[len(p.users)-1]] + 1
		for _, u := range holders {
			if p.size[p.joined.Find(int(u))] > 1 {
				scarcest = min(scarcest, p.held[u])
			}
		}
		if best < 0 || wasted < fewest || wasted == fewest && scarcest > bestScarcest {
			best, fewest, bestScarcest = i, wasted, scarcest
		}
	}
	if p.edges[v] = edges; best >= 0 {
		p.take(best)
	}
}

// take moves a segment of a record into the tree.
func (p *treePacker) take(i int32) {
	holders, size := p.holders(i), 0
	p.lookup = componentsOf(p.lookup, &p.joined, holders)
	for _, root := range p.lookup {
		size += p.size[root]
	}
	p.joined.Join(p.lookup...)
	if p.size[p.lookup[0]] = size; size > p.size[p.joined.Find(p.largest)] {
		p.largest = p.lookup[0]
	}
	for _, u := range holders {
		p.held[u]--
	}
	p.records[i+recordLeft]--
	p.tree = append(p.tree, WeightedEdge{p.records[i+recordEdge], 1})
}
