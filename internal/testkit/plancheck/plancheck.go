// Package plancheck holds the slow, plain references against which the planners
// are tested and fuzzed. It uses public API only, and shares no code with them.
package plancheck

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"example.com/quasicast/codec"
	"example.com/quasicast/gf"
	"example.com/quasicast/hypergraph"
)

// heldBySet returns for each set of users, as bits, the segments that they hold between them.
func heldBySet(p *hypergraph.Placement) []int {
	held := make([]int, 1<<len(p.Users()))
	for s := range p.NumSegments() {
		holders := 0
		for _, v := range p.Holders(s) {
			holders |= 1 << v
		}
		for set := range held {
			if set&holders != 0 {
				held[set]++
			}
		}
	}
	return held
}

// Optimum returns the fewest broadcasts, by trying every partition of the users.
func Optimum(p *hypergraph.Placement) int {
	held, w := heldBySet(p), p.NumSegments()
	best := 0
	var extend func(rest, parts, sum int)
	extend = func(rest, parts, sum int) {
		if rest == 0 && parts > 1 {
			best = max(best, w-(sum-w)/(parts-1))
		}
		for part := rest; part > 0; part = (part - 1) & rest {
			if part&(rest&-rest) != 0 { // the part of the first user left
				extend(rest&^part, parts+1, sum+held[part])
			}
		}
	}
	extend(len(held)-1, 0, 0)
	return best
}

// SendOnlyOptimum returns the fewest broadcasts if the send-only users, a set of bits, want
// nothing and all others everything. It tries all numbers of rows for the users:
// every set with a receiver must hear from the others as much as it lacks.
func SendOnlyOptimum(p *hypergraph.Placement, sendOnly int) int {
	users := len(p.Users())
	lacks := make([]int, 1<<users) // by set of users
	for set, held := range heldBySet(p) {
		if set&^sendOnly != 0 {
			lacks[set] = p.NumSegments() - held
		}
	}
	sends := make([]int, len(lacks)) // by set of the users so far
	var try func(v, left, total int) bool
	try = func(v, left, total int) bool {
		if v == users {
			return left == 0
		}
		for rows := 0; rows <= left; rows++ {
			for set := 1 << v; set < 2<<v; set++ {
				if sends[set] = sends[set&^(1<<v)] + rows; total-sends[set] < lacks[set] {
					return false // and more rows would be worse
				}
			}
			if try(v+1, left-rows, total) {
				return true
			}
		}
		return false
	}
	total := 0
	for !try(0, total, total) {
		total++
	}
	return total
}

// Rank requires that senders hold what they send, and that every user learns what
// it wants by solving whole blocks, judged by Gaussian elimination. A user keeps no
// other segment from one block to the next.
func Rank(tb testing.TB, p *hypergraph.Placement, plan *codec.Plan) {
	tb.Helper()
	blocks := plan.Blocks()
	rows := make([][][]gf.Element, len(blocks))
	for i, b := range blocks {
		for sender, row := range b.Rows() {
			for j, s := range b.Segments {
				if row[j] != 0 && !slices.Contains(p.Holders(s), sender) {
					require.Failf(tb, "sender lacks a segment", "block %d, user %d, segment %d", i, sender, s)
				}
			}
			rows[i] = append(rows[i], slices.Clone(row))
		}
	}
	for v, user := range p.Users() {
		known := make([]bool, p.NumSegments())
		for _, s := range p.Holding(v) {
			known[s] = true
		}
		for progress := true; progress; {
			progress = false
			for i, b := range blocks {
				var unknown []int
				for j, s := range b.Segments {
					if !known[s] {
						unknown = append(unknown, j)
					}
				}
				if len(unknown) > 0 && len(unknown) <= len(rows[i]) && solvable(b.Field, rows[i], unknown) {
					for _, j := range unknown {
						if s := b.Segments[j]; slices.Contains(plan.Wanters(s), v) {
							known[s], progress = true, true
						}
					}
				}
			}
		}
		for s := range known {
			if !known[s] && slices.Contains(plan.Wanters(s), v) {
				require.Failf(tb, "a user cannot decode", "%s, segment %d", user, s)
			}
		}
	}
}

// solvable reports whether the given columns of the rows are independent.
func solvable(f gf.Field, rows [][]gf.Element, columns []int) bool {
	m := make([][]gf.Element, len(rows))
	for r, row := range rows {
		for _, j := range columns {
			m[r] = append(m[r], row[j])
		}
	}
	for c := range columns {
		i := slices.IndexFunc(m, func(row []gf.Element) bool { return row[c] != 0 })
		if i < 0 {
			return false
		}
		pivot := m[i]
		m = slices.Delete(m, i, i+1)
		for _, row := range m {
			factor := f.Div(row[c], pivot[c])
			for j := c; factor != 0 && j < len(row); j++ {
				row[j] ^= f.Mul(factor, pivot[j])
			}
		}
	}
	return true
}
