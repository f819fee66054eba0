package search

// This file finds generations that need only XORs. Take one segment from each of some
// edges that connect all receivers: such a spanning tree gains 1 by XORs alone. So k
// segments on each edge of a connected hypergraph are a generation of gain k, at any
// size.

import (
	"cmp"
	"slices"

	"example.com/quasicast/dbqt/internal/disjoint"
	"example.com/quasicast/dbqt/internal/random"
)

// spanning takes count segments from each of a few edges that connect all
// receivers, and returns them and the rest. The pool must have such edges.
func (s *Solver) spanning(p Pool, count int, r *random.Source) (tree, rest Pool) {
	rest = s.byBusiestHolder(p, r)
	s.joined.Reset(s.Users)
	var roots []int
	// Edges that close no cycle go first, as fewer of those are needed.
	for _, cycles := range []bool{false, true} {
		for i := 0; i < len(rest) && s.joined.Count() > 1; i++ {
			if int(rest[i].Count) < count {
				continue
			}
			holders := s.Holders(rest[i])
			roots = componentsOf(roots, &s.joined, holders)
			if met := len(roots); met == len(holders) || cycles && met > 1 {
				s.joined.Join(holders...)
				tree = append(tree, WeightedEdge{rest[i].Edge, int32(count)})
				rest[i].Count -= int32(count)
			}
		}
	}
	tree = slices.DeleteFunc(tree, func(st WeightedEdge) bool {
		// Send-only users may have a component of their own.
		apart := s.joined.Find(s.Holders(st)[0]) != s.joined.Find(s.receivers[0])
		if apart {
			rest = append(rest, st)
		}
		return apart
	})
	return tree, slices.DeleteFunc(rest, func(s WeightedEdge) bool { return s.Count == 0 })
}

// componentsOf returns the roots of the sets that the users are in, in the memory of roots.
func componentsOf[User int | int32](roots []int, sets *disjoint.Sets, users []User) []int {
	roots = roots[:0]
	for _, v := range users {
		roots = append(roots, sets.Find(int(v)))
	}
	slices.Sort(roots)
	return slices.Compact(roots)
}

// byBusiestHolder sorts the edges by how much their busiest holders hold, least first,
// and otherwise at random. Whoever is at the centre of a star must send all its XORs,
// and in this order few stars form.
func (s *Solver) byBusiestHolder(p Pool, r *random.Source) Pool {
	held := s.holdings(nil, p)
	type ranked struct {
		WeightedEdge
		rank int64
	}
	order := make([]ranked, len(p))
	for i, st := range p {
		busiest := 0
		for _, v := range s.Holders(st) {
			busiest = max(busiest, held[v])
		}
		order[i] = ranked{st, int64(busiest)<<16 | int64(r.Below(1<<16))}
	}
	slices.SortStableFunc(order, func(a, b ranked) int { return cmp.Compare(a.rank, b.rank) })
	out := make(Pool, len(p))
	for i, o := range order {
		out[i] = o.WeightedEdge
	}
	return out
}
