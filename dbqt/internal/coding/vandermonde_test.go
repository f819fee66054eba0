package coding

import (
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

// With one draw in each field, some blocks fail in GF(2^8). They must move to
// GF(2^16) or be refused, and never go into a plan as they are.
func TestFailedDraws(t *testing.T) {
	code := func(p *hypergraph.Placement, field gf.Field, draws int) (*codec.Plan, error) {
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
	failures := 0
	for seed := range uint64(600) {
		p, err := hypergraph.Generator{Users: 8, Segments: 20, Seed: seed}.Ring(3)
		require.NoError(t, err)
		if _, err = code(p, gf.GF8, 1); err == nil {
			continue
		}
		failures++
		assert.ErrorContains(t, err, "found no code for a block of 20 segments in field 8")
		for draws, field := range map[int]gf.Field{1: gf.GF16, draws: gf.GF8} {
			plan, err := code(p, 0, draws)
			require.NoError(t, err)
			assert.Equal(t, field, plan.Field())
			plancheck.Rank(t, p, plan)
		}
	}
	assert.Positive(t, failures)
}
