package search

// This file packs spanning trees, which need only XORs. The packer takes them out of a
// pool one by one, greedily, in time linear in the copies. It prefers edges that close
// no cycle, and that use up no segment of the users who have few left. A tree must round
// up to whole segments, and the search is not exact, so each may waste some links. The
// packer stops before that takes the gain below a goal, and what it leaves is halved.
//
// Trees are packed for two reasons. With many users and few copies, no block within the
// limit can gain 2, and halving would find the trees slowly. With somewhat fewer users,
// blocks that gain 2 or 3 fit, but have a row or more for each user. They take many
// times the arithmetic of trees, for very few broadcasts less.

import (
	"slices"

	"example.com/quasicast/dbqt/internal/random"
)

const (
	// packSize is the size up to which halving is quick enough.
	packSize = 2048
	// packPercent is the share of the gain's bound below which halving may do better.
	packPercent = 90
	// Broadcasts are given up only to save 1/worthwhileSaving of the cost or more.
	worthwhileSaving = 4
	// A pool with more than ampleLinks percent of the links that its gain needs is left to
	// halving, which then tends to end in trees at no loss.
	ampleLinks = 120
	// packSample is how many of a user's edges are compared at first.
	packSample = 4
	// missSteps is what a look at a random edge, a cache miss, costs in the steps of a
	// tick.Counter.
	missSteps = 16
)

// A packing is an aim for laying out a pool with trees.
type packing struct {
	goal   int // the least gain of the trees and of the other generations together
	fewest int // the fewest trees that are worth having; 0 if there is no use in trying
}

// packingForLimit returns the aim for a large pool in which no block could do better
// than a tree. It runs no flow.
func (l *poolCutter) packingForLimit(p Pool) packing {
	if l.Exact || l.SendOnly != nil || p.Size() <= packSize || 2*(l.Users-1) <= l.mostLinks(p)*l.Limit {
		return packing{}
	}
	bound, _ := l.Estimate(p)
	if l.Spans(p, bound) {
		return packing{}
	}
	goal := max(1, scale(bound, packPercent, 100))
	return packing{goal, goal}
}

// packingForSpeed returns the aim for a pool whose blocks would cost much more than
// trees. It judges from counts alone, so that the pool need not be laid out both ways.
func (l *poolCutter) packingForSpeed(p Pool, optimum int, proof Partition) packing {
	// The packer watches single users only. If groups of them limit the gain, it would
	// waste the very links that are scarce.
	groups := !proof.isolates && proof.Parts < l.Users
	if l.TreeSlack == 0 || optimum < 2 || l.SendOnly != nil || groups || l.Spans(p, optimum) {
		return packing{}
	}
	size, links := p.Size(), l.mostLinks(p)
	// The slack counts only the rows that the gain takes. Spare segments may be planned
	// again, in another band or subproblem, and must not count twice.
	slack := scale(scale(optimum, l.Users-1, links)-optimum, l.TreeSlack, perMille)
	// The smallest block that is no tree gains 2.
	block := (2*size + optimum - 1) / optimum
	cost := blockCost(block, block-2)
	if slack == 0 || block > l.Limit || cost/worthwhileSaving >= cost-baseCost ||
		l.counter.Bound(&l.Graph, p, l.singletons) > scale(optimum, ampleLinks, 100) {
		return packing{}
	}
	aim := packing{optimum - slack, 1 + scale(optimum, cost, worthwhileSaving*(cost-baseCost))}
	// Rounding alone may waste too much, even if every tree is as small as can be.
	left := size - aim.fewest*((l.Users-2)/links+1)
	if aim.fewest+scale(left, links, l.Users-1) < aim.goal {
		return packing{}
	}
	return aim
}

// mostLinks returns the most links that one segment of a pool makes, and 1 at least.
func (g *Graph) mostLinks(p Pool) int {
	links := 1
	for _, st := range p {
		links = max(links, int(g.shortLists[st.Edge].holders)-1)
	}
	return links
}

// pack lays out the graph's whole pool as trees and whatever they leave, and reports
// whether that met the aim. If not, the cutter is as it was.
//
// It never gains less than DBQT. A tree takes at most one segment of an edge, so if the
// edges with k segments connect all users, the packer finds k trees or the goal is above k.
func (l *poolCutter) pack(whole Pool, aim packing) bool {
	if aim.fewest == 0 {
		return false
	}
	packer, before := newPacker(l.Solver, whole), l.balancer.random
	for packer.bound() > 0 && l.ctx.Err() == nil {
		tree := packer.next()
		if tree == nil || l.gained+1+packer.bound() < aim.goal {
			break
		}
		l.add(Generation{Pool: tree, Gain: 1, Trees: true})
	}
	// The packer's bound may have promised too much for the rest. Trees are then put
	// back, the last first.
	for step := 1 + l.gained/8; l.gained >= aim.fewest && l.ctx.Err() == nil; l.gained -= step {
		l.generations = l.generations[:l.gained]
		rest := without(whole, l.generations)
		if gain, proof := l.Optimum(rest); l.gained+gain >= aim.goal {
			if l.repeat(rest, gain, proof); l.gained >= aim.goal {
				return true
			}
			break
		}
	}
	l.generations, l.gained, l.balancer.random = nil, 0, before
	return false
}

// without returns what some generations leave of a graph's whole pool.
func without(whole Pool, generations []Generation) Pool {
	rest := slices.Clone(whole)
	for _, g := range generations {
		for _, st := range g.Pool {
			rest[st.Edge].Count -= st.Count
		}
	}
	return slices.DeleteFunc(rest, func(st WeightedEdge) bool { return st.Count == 0 })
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
	links   int64     // those that the segments left make between single users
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
		p.links += int64(st.Count) * int64(len(s.Holders(st))-1)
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

// bound returns a bound on the gain of the segments left.
func (p *treePacker) bound() int { return min(slices.Min(p.held), int(p.links/int64(p.Users-1))) }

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
	p.links -= int64(len(holders) - 1)
	p.tree = append(p.tree, WeightedEdge{p.records[i+recordEdge], 1})
}
