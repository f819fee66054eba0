package dbqt

import (
	"cmp"
	"slices"
)

// spanning takes count segments from each of a few stocks that connect all
// users, and returns them and the rest. The pool must have such stocks.
func (s *solver) spanning(p pool, count int, r *random) (tree, rest pool) {
	rest = s.quietFirst(p, r)
	s.joined.reset(s.users)
	var roots []int32
	// Stocks that close no cycle go first, as fewer of those are needed.
	for _, cycles := range []bool{false, true} {
		for i := 0; i < len(rest) && s.joined.count > 1; i++ {
			if int(rest[i].count) < count {
				continue
			}
			holders := s.holders(rest[i])
			roots = roots[:0]
			for _, v := range holders {
				roots = append(roots, s.joined.find(v))
			}
			slices.Sort(roots)
			if met := len(slices.Compact(roots)); met == len(holders) || cycles && met > 1 {
				s.joined.join(holders)
				tree = append(tree, stock{rest[i].edge, int32(count)})
				rest[i].count -= int32(count)
			}
		}
	}
	return tree, slices.DeleteFunc(rest, func(s stock) bool { return s.count == 0 })
}

// quietFirst returns the stocks in the order of their busiest holders, and
// otherwise at random. Whoever is at the centre of a star must send all its XORs,
// and in this order few stars form.
func (s *solver) quietFirst(p pool, r *random) pool {
	held := make([]int, s.users)
	s.holdings(held, p)
	type ranked struct {
		stock
		rank int64
	}
	order := make([]ranked, len(p))
	for i, st := range p {
		busiest := 0
		for _, v := range s.holders(st) {
			busiest = max(busiest, held[v])
		}
		order[i] = ranked{st, int64(busiest)<<16 | int64(r.below(1<<16))}
	}
	slices.SortStableFunc(order, func(a, b ranked) int { return cmp.Compare(a.rank, b.rank) })
	out := make(pool, len(p))
	for i, o := range order {
		out[i] = o.stock
	}
	return out
}

// lanes schedules a connected generation as XORs. A lane has one segment of
// every stock, and XORs each but the first with an earlier one that the sender
// holds too. Everyone holds a segment of the lane, and unravels the rest from it.
func (s *schedule) lanes(g generation) {
	incident := make([][]int, s.users)
	for i, st := range g.pool {
		for _, v := range s.holders(st) {
			incident[v] = append(incident[v], i)
		}
	}
	// Breadth first, so that each stock shares users with those before it. They
	// are the ones who can send its XOR.
	order, senders := []int{0}, make([][]int, len(g.pool))
	via := slices.Repeat([]int{-1}, s.users) // the first stock that a user holds
	queued := make([]bool, len(g.pool))
	queued[0] = true
	for next := 0; next < len(order); next++ {
		i := order[next]
		for _, v := range s.holders(g.pool[i]) {
			if via[v] >= 0 {
				senders[i] = append(senders[i], v)
				continue
			}
			via[v] = i
			for _, j := range incident[v] {
				if !queued[j] {
					queued[j], order = true, append(order, j)
				}
			}
		}
	}
	lane := make([]int, len(g.pool))
	for range g.gain {
		for i, st := range g.pool {
			lane[i] = s.take(st.edge)
		}
		for _, i := range order[1:] {
			v := s.idlest(senders[i])
			s.phase(v, []int{lane[via[v]], lane[i]}, 1)
		}
	}
}
