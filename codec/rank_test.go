package codec_test

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"example.com/quasicast/codec"
	"example.com/quasicast/gf"
)

// eliminate returns the rank of some rows by plain Gaussian elimination.
func eliminate(field gf.Field, rows [][]gf.Element) int {
	var basis [][]gf.Element
	for _, row := range rows {
		row = slices.Clone(row)
		for _, earlier := range basis {
			pivot := slices.IndexFunc(earlier, func(c gf.Element) bool { return c != 0 })
			factor := field.Div(row[pivot], earlier[pivot])
			for j, c := range earlier {
				row[j] ^= field.Mul(factor, c)
			}
		}
		if slices.Max(row) != 0 {
			basis = append(basis, row)
		}
	}
	return len(basis)
}

// A decoder counts the leading rows of a burst without elimination, which is right only
// if the points are distinct and the rows come in order. Planners always pick distinct
// points, so these blocks are built directly: with repeated points, zeros and several bursts.
func TestRankIsThatOfGaussianElimination(t *testing.T) {
	for seed := range uint64(400) {
		r := rand.New(rand.NewPCG(seed, 1))
		field, m := []gf.Field{gf.GF8, gf.GF16}[r.IntN(2)], 2+r.IntN(7)
		// Drawing from a few elements makes repeats and zeros likely.
		draw := func() (row []gf.Element) {
			few := []int{0, 1, r.IntN(field.Order()), r.IntN(field.Order())}
			for range m {
				row = append(row, gf.Element([]int{few[r.IntN(len(few))], r.IntN(field.Order())}[r.IntN(2)]))
			}
			return row
		}
		block := codec.Block{Field: field, Segments: r.Perm(m), Points: draw()}
		var sent [][]gf.Element // by packet, the coefficient of each segment
		for len(sent) < m {
			burst := codec.Burst{Count: 1 + r.IntN(m-len(sent)), First: draw()}
			block.Bursts = append(block.Bursts, burst)
			for power := range burst.Count {
				row := make([]gf.Element, m)
				for j, s := range block.Segments {
					row[s] = field.Mul(burst.First[j], field.Pow(block.Points[j], power))
				}
				sent = append(sent, row)
			}
		}
		plan, err := codec.NewPlan([]string{"sender", "receiver"}, m, []codec.Block{block})
		require.NoError(t, err)
		held := r.Perm(m)[:r.IntN(m-1)]
		f := newFixture(t, plan, [][]int{block.Segments, held}, sized(6))

		var known [][]gf.Element
		for _, s := range held {
			unit := make([]gf.Element, m)
			unit[s] = 1
			known = append(known, unit)
		}
		order := r.Perm(m)
		if r.IntN(2) == 0 {
			slices.Sort(order)
		}
		packets, store, rank := f.packets(), f.store(1), len(held)
		d := f.decoder(store, codec.DecoderOptions{})
		for _, i := range order {
			before := rank
			known = append(known, sent[i])
			rank = eliminate(field, known)
			verdict, err := d.Add(packets[i])
			require.NoError(t, err, "seed %d, packet %d", seed, i)
			require.Equal(t, rank, d.Progress().Rank, "seed %d, packet %d", seed, i)
			require.Equal(t, rank > before, verdict == codec.New, "seed %d, packet %d", seed, i)
		}
		if rank == m {
			f.requireWhole(d, store)
		}
	}
}
