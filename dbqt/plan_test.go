package dbqt_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/dbqt"
	"example.com/quasicast/gf"
	"example.com/quasicast/hypergraph"
	"example.com/quasicast/internal/testkit/plancheck"
)

var planners = []dbqt.Planner{dbqt.Optimal, dbqt.Paper}

func TestPlacementsThatThePaperLeavesOut(t *testing.T) {
	for name, c := range map[string]struct {
		p          *hypergraph.Placement
		broadcasts int
	}{
		"one user":           {build(t, 1, on(5, 0)), 0},
		"no segments":        {build(t, 3), 0},
		"nothing at all":     {build(t, 1), 0},
		"two users":          {build(t, 2, on(3, 0), on(4, 1), on(5, 0, 1)), 7},
		"all hold all":       {build(t, 4, on(6, 0, 1, 2, 3)), 0},
		"one holds nothing":  {build(t, 4, on(3, 0, 1), on(3, 1, 2)), 6},
		"one holds all":      {build(t, 4, on(6, 2)), 6},
		"disconnected":       {build(t, 4, on(3, 0, 1), on(4, 2, 3)), 7},
		"joined only by all": {build(t, 4, on(3, 0, 1), on(4, 2, 3), on(9, 0, 1, 2, 3)), 7},
		"every kind at once": {build(t, 3, on(3, 0, 1), on(4, 1, 2), on(2, 0), on(400, 0, 1, 2)), 6},
	} {
		t.Run(name, func(t *testing.T) {
			a := analyze(t, c.p)
			assert.Equal(t, []int{c.broadcasts, c.broadcasts}, []int{a.Optimum, a.DBQT})
			assert.Equal(t, plancheck.Optimum(c.p), a.Optimum)
			assert.GreaterOrEqual(t, len(a.Certificate), min(a.Users, 2))
			for _, planner := range planners {
				plan := decoded(t, c.p, dbqt.Options{Planner: planner})
				assert.Equal(t, c.broadcasts, plan.Broadcasts())
				if a.Optimum == a.Uncoded {
					assert.LessOrEqual(t, largestBlock(plan), 1)
				}
				for _, b := range plan.Blocks() {
					for _, s := range b.Segments {
						assert.Less(t, len(c.p.Holders(s)), a.Users)
					}
				}
			}
		})
	}
}

// The same placement gives the same plan on every architecture and kernel.
func TestGoldenPlans(t *testing.T) {
	for _, c := range []struct {
		kind            string
		users, segments int
		opts            dbqt.Options
		id              string
	}{
		{"quasi-tree", 12, 900, dbqt.Options{Planner: dbqt.Paper}, "f15f82d09d988fa9"},
		{"cyclic", 12, 900, dbqt.Options{Planner: dbqt.Paper, Field: gf.GF8}, "9bdbd1ed9722f117"},
		{"quasi-tree", 12, 900, dbqt.Options{}, "94300c8d3df1597a"},
		{"replicated", 20, 5000, dbqt.Options{}, "49efc269924f2c73"},
		{"replicated", 40, 2300, dbqt.Options{}, "71ee9cd45276fa9e"},
		{"skewed", 20, 1000, dbqt.Options{}, "a36d14bbcb7b91b1"},
		{"lossy", 40, 1000, dbqt.Options{Generation: 24}, "947e34bdee3f3d09"},
		{"general", 20, 1000, dbqt.Options{Field: gf.GF16}, "e8778fd08b94126a"},
		{"ring", 60, 1000, dbqt.Options{Exact: true}, "cde55d0485b87fdd"},
	} {
		plan := plan(t, generate(t, c.kind, c.users, c.segments, 1), c.opts)
		assert.Equal(t, c.id, fmt.Sprintf("%016x", plan.ID()), c.kind)
	}
}

func TestOrderOfInputDoesNotMatter(t *testing.T) {
	p := generate(t, "lossy", 10, 700, 1)
	r := rand.New(rand.NewPCG(1, 2))
	holdings := map[string][]string{}
	for _, s := range r.Perm(p.NumSegments()) {
		for _, v := range p.Holders(s) {
			holdings[p.Users()[v]] = append(holdings[p.Users()[v]], p.SegmentName(s))
		}
	}
	shuffled, err := hypergraph.NewPlacement(holdings)
	require.NoError(t, err)
	assert.Equal(t, analyze(t, p), analyze(t, shuffled))
	for _, planner := range planners {
		opts := dbqt.Options{Planner: planner}
		assert.Equal(t, plan(t, p, opts).ID(), plan(t, shuffled, opts).ID())
	}
}

func TestBadOptions(t *testing.T) {
	for fault, opts := range map[string]dbqt.Options{
		"planner 7 is unknown":                {Planner: 7},
		"field 9 is neither":                  {Field: 9},
		"generation -1 is not between":        {Generation: -1},
		"generation 1 is not between":         {Generation: 1},
		"generation 8193 is not between":      {Generation: 8193},
		"generation 256 does not fit field 8": {Generation: 256, Field: gf.GF8},
		"exact needs the optimal planner":     {Exact: true, Planner: dbqt.Paper},
		"takes no generation":                 {Exact: true, Generation: 64},
	} {
		_, err := dbqt.Plan(t.Context(), hypergraph.PaperQuasiTree(1), opts)
		assert.ErrorIs(t, err, dbqt.ErrOptions)
		assert.ErrorContains(t, err, fault)
	}
}

func TestPlannerText(t *testing.T) {
	for planner, name := range map[dbqt.Planner]string{dbqt.Optimal: "optimal", dbqt.Paper: "dbqt"} {
		text, err := planner.MarshalText()
		require.NoError(t, err)
		assert.Equal(t, name, string(text))
		parsed := dbqt.Planner(9)
		require.NoError(t, parsed.UnmarshalText(text))
		assert.Equal(t, planner, parsed)
	}
	assert.ErrorIs(t, new(dbqt.Planner).UnmarshalText([]byte("best")), dbqt.ErrOptions)
	_, err := dbqt.Planner(9).MarshalText()
	assert.ErrorIs(t, err, dbqt.ErrOptions)
	assert.Equal(t, "Planner(9)", dbqt.Planner(9).String())
}

func TestProgressRisesToItsTotal(t *testing.T) {
	p := generate(t, "lossy", 30, 2000, 1)
	for planner, calls := range map[dbqt.Planner]int{dbqt.Optimal: 10, dbqt.Paper: 1} {
		var seen []int
		plan(t, p, dbqt.Options{Planner: planner, Progress: func(done, total int) {
			assert.Equal(t, p.Uncoded(), total)
			seen = append(seen, done)
		}})
		require.GreaterOrEqual(t, len(seen), calls)
		assert.IsIncreasing(t, seen)
		assert.Equal(t, p.Uncoded(), seen[len(seen)-1])
	}
}

// A countdownContext is a context that is canceled once it has been asked often enough.
type countdownContext struct {
	context.Context
	left int
}

func (f *countdownContext) Err() error {
	if f.left--; f.left < 0 {
		return context.Canceled
	}
	return nil
}

func TestCancellationAtEveryPoint(t *testing.T) {
	for _, kind := range []string{"lossy", "ring", "two-rack"} {
		p := generate(t, kind, 10, 70, 1)
		for name, run := range map[string]func(context.Context) error{
			"analyze": func(ctx context.Context) error { _, err := dbqt.Analyze(ctx, p); return err },
			"optimal": func(ctx context.Context) error { _, err := dbqt.Plan(ctx, p, dbqt.Options{Generation: 12}); return err },
			"paper": func(ctx context.Context) error {
				_, err := dbqt.Plan(ctx, p, dbqt.Options{Planner: dbqt.Paper})
				return err
			},
		} {
			for asks := 0; ; asks++ {
				ctx := &countdownContext{t.Context(), asks}
				err := run(ctx)
				if ctx.left >= 0 {
					require.NoError(t, err)
					require.Greater(t, asks, 1, name)
					break
				}
				require.ErrorIs(t, err, context.Canceled, "%s on %s after %d", name, kind, asks)
			}
		}
	}
}
