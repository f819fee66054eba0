package coding

import (
	"cmp"
	"slices"

	"example.com/quasicast/codec"
	"example.com/quasicast/dbqt/internal/search"
	"example.com/quasicast/gf"
)

// xorTrees schedules a generation of spanning trees as XORs. A tree has one segment of
// every edge, and XORs each but the first with an earlier one that the sender holds
// too. Every receiver holds a segment of the tree, and decodes the rest from it one by
// one. So n segments take n − 1 broadcasts.
func (s *Schedule) xorTrees(g search.Generation) {
	s.incidence.Load(&s.Graph, g.Pool)
	// Order the edges breadth first, so that each shares users with those before it.
	// Those users are the ones who can send its XOR.
	order, senders := []int{0}, make([][]int, len(g.Pool))
	via := slices.Repeat([]int{-1}, s.Users) // the first edge that a user holds
	queued := make([]bool, len(g.Pool))
	queued[0] = true
	for next := 0; next < len(order); next++ {
		i := order[next]
		for _, v := range s.Holders(g.Pool[i]) {
			if via[v] >= 0 {
				senders[i] = append(senders[i], v)
				continue
			}
			via[v] = i
			for _, j := range s.incidence.Of(v) {
				if !queued[j] {
					queued[j], order = true, append(order, int(j))
				}
			}
		}
	}
	tree := make([]int, len(g.Pool))
	for range g.Gain {
		for i, st := range g.Pool {
			tree[i] = s.take(st.Edge)
		}
		var toFuse []Sum
		for _, i := range order[1:] {
			v := s.leastLoaded(senders[i])
			pair := []int{tree[via[v]], tree[i]}
			if s.FuseUpTo == 0 {
				s.phase(v, pair, 1)
			} else {
				toFuse = append(toFuse, Sum{v, pair})
				s.load.Total[v]++
			}
		}
		// A tree too large for one block is dropped, and its segments go as plain copies.
		if len(toFuse) > 0 && len(toFuse) < s.FuseUpTo {
			s.Blocks = append(s.Blocks, Fuse(s.field, toFuse))
		}
	}
}

// A Sum is the XOR of some segments.
type Sum struct {
	Sender   int
	Segments []int
}

// Fuse returns one block with a row for each sum. A user can solve it whole, without
// keeping the segments that lead from one sum to the next.
func Fuse(field gf.Field, sums []Sum) codec.Block {
	b := codec.Block{Field: cmp.Or(field, gf.GF8)}
	for _, sum := range sums {
		b.Segments = append(b.Segments, sum.Segments...)
	}
	slices.Sort(b.Segments)
	b.Segments = slices.Compact(b.Segments)
	for _, sum := range sums {
		row := make([]gf.Element, len(b.Segments))
		for _, segment := range sum.Segments {
			j, _ := slices.BinarySearch(b.Segments, segment)
			row[j] = 1
		}
		b.Bursts = append(b.Bursts, codec.Burst{Sender: sum.Sender, Count: 1, First: row})
	}
	return b
}
