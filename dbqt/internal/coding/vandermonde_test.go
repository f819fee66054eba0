package coding

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/codec"
	"example.com/quasicast/dbqt/internal/search"
	"example.com/quasicast/dbqt/internal/tick"
	"example.com/quasicast/gf"
	"example.com/quasicast/hypergraph"
	"example.com/quasicast/internal/testkit/plancheck"
)

// oneBlock codes a whole placement as one generation.
func oneBlock(t *testing.T, p *hypergraph.Placement, field gf.Field, draws int) (*codec.Plan, error) {
	t.Helper()
	g := search.NewGraph(len(p.Users()), p.Hypergraph().Edges())
	solver := search.NewSolver(t.Context(), g, tick.New(func() {}))
	gain, _ := solver.Optimum(g.Whole())
	s := NewSchedule(solver, field, make([]int, g.Users))
	s.draws = draws
	if err := s.Code(search.Generation{Pool: g.Whole(), Gain: gain}); err != nil {
		return nil, err
	}
	return codec.NewPlan(p.Users(), p.NumSegments(), s.Blocks)
}

// With one draw in each field, some blocks fail in GF(2^8). They must move to
// GF(2^16) or be refused, and never go into a plan as they are.
func TestFailedDraws(t *testing.T) {
	failures := 0
	for seed := range uint64(600) {
		p, err := hypergraph.Generator{Users: 8, Segments: 20, Seed: seed}.Ring(3)
		require.NoError(t, err)
		if _, err = oneBlock(t, p, gf.GF8, 1); err == nil {
			continue
		}
		failures++
		assert.ErrorContains(t, err, "found no code for a block of 20 segments in field 8")
		for draws, field := range map[int]gf.Field{1: gf.GF16, draws: gf.GF8} {
			plan, err := oneBlock(t, p, 0, draws)
			require.NoError(t, err)
			assert.Equal(t, field, plan.Field())
			plancheck.Rank(t, p, plan)
		}
	}
	assert.Positive(t, failures)
}

func TestPointsInGF16AreAPermutation(t *testing.T) {
	for _, users := range []int{12, 400} { // with 400, each sender has one row
		p, err := hypergraph.Generator{Users: users, Segments: 300, Seed: 1}.Lossy(0.1)
		require.NoError(t, err)
		plan, err := oneBlock(t, p, gf.GF16, draws)
		require.NoError(t, err)
		b := plan.Blocks()[0]
		require.Len(t, b.Points, len(b.Segments))
		for j, point := range slices.Sorted(slices.Values(b.Points)) {
			require.EqualValues(t, j, point)
		}
		// A decoder recognises the code by its first rows.
		for _, burst := range b.Bursts {
			want, roots := slices.Repeat([]gf.Element{1}, len(b.Points)), 0
			for root, c := range burst.First {
				if c != 0 {
					continue
				}
				roots++
				for j, point := range b.Points {
					want[j] = gf.GF16.Mul(want[j], point^b.Points[root])
				}
			}
			require.Equal(t, plan.Broadcasts()-burst.Count, roots)
			require.Equal(t, want, burst.First)
		}
	}
}

// With one draw in each range, some permutations fail.
func TestRangeOfPointsDoubles(t *testing.T) {
	p, err := hypergraph.Generator{Users: 8, Segments: 16, Seed: 212}.Replicated(3)
	require.NoError(t, err)
	for draws, bits := range map[int]int{1: 5, draws: 4} {
		plan, err := oneBlock(t, p, gf.GF16, draws)
		require.NoError(t, err)
		assert.EqualValues(t, 1, slices.Max(plan.Blocks()[0].Points)>>(bits-1))
		plancheck.Rank(t, p, plan)
	}
}
