package dbqt_test

import (
	"context"
	"fmt"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/codec"
	"example.com/quasicast/dbqt"
	"example.com/quasicast/gf"
	"example.com/quasicast/hypergraph"
	"example.com/quasicast/internal/testkit/plancheck"
)

func lossy(tb testing.TB, users, segments int, loss float64) *hypergraph.Placement {
	tb.Helper()
	p, err := generator{Users: users, Segments: segments, Seed: 1}.Lossy(loss)
	require.NoError(tb, err)
	return p
}

// timesRead returns how many times over the senders read the segments.
func timesRead(plan *codec.Plan) float64 {
	reads := 0
	for _, b := range plan.Blocks() {
		for _, burst := range b.Bursts {
			for _, c := range burst.First {
				if c != 0 {
					reads++
				}
			}
		}
	}
	return float64(reads) / float64(plan.NumSegments())
}

func mostRows(plan *codec.Plan) int {
	most := 0
	for _, b := range plan.Blocks() {
		rows := 0
		for _, burst := range b.Bursts {
			rows += burst.Count
		}
		most = max(most, rows)
	}
	return most
}

func TestManyUsersComeClose(t *testing.T) {
	for _, c := range []struct {
		users, segments int
		loss            float64
	}{{300, 10000, 0.02}, {1000, 5000, 0.001}, {1000, 4000, 0.01}, {1000, 2000, 0.1}} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			p := lossy(t, c.users, sweep(c.segments), c.loss)
			plan := plan(t, p, dbqt.Options{})
			assert.LessOrEqual(t, 100*plan.Broadcasts(), 101*analyze(t, p).Optimum)
			assert.LessOrEqual(t, mostRows(plan), 512)
		})
	}
}

func TestWideBlocksSaveAndHeedTheOptions(t *testing.T) {
	// Each user lacks one segment, so two sums of half of them serve everyone.
	const users = 600
	var edges []edge
	for v := range users {
		var others []int
		for u := range users {
			if u != v {
				others = append(others, u)
			}
		}
		edges = append(edges, on(1, others...))
	}
	p := build(t, users, edges...)
	wide := plan(t, p, dbqt.Options{})
	plancheck.Rank(t, p, wide)
	assert.Equal(t, []int{2, users / 2}, []int{wide.Broadcasts(), largestBlock(wide)})
	for _, opts := range []dbqt.Options{{Generation: dbqt.DefaultGeneration}, {Field: gf.GF8}} {
		assert.LessOrEqual(t, largestBlock(plan(t, p, opts)), dbqt.DefaultGeneration)
	}
}

func TestLargeSegmentsGetFewerRows(t *testing.T) {
	if testing.Short() {
		t.Skip("blocks need hundreds of rows only on a large placement")
	}
	job := dbqt.Job{Placement: lossy(t, 1000, 1200, 0.3)}
	require.Greater(t, mostRows(planJob(t, job, dbqt.Options{})), 170)
	job.Sizes = slices.Repeat([]int{1 << 20}, job.Placement.NumSegments())
	assert.LessOrEqual(t, mostRows(planJob(t, job, dbqt.Options{})), 170)
}

func TestBlocksHaveFewSenders(t *testing.T) {
	for _, p := range []*hypergraph.Placement{lossy(t, 100, 2000, 0.1), lossy(t, 500, sweep(10000), 0.01)} {
		plan := plan(t, p, dbqt.Options{})
		assert.Less(t, timesRead(plan), 3.5)
		assert.Equal(t, analyze(t, p).Optimum, plan.Broadcasts())
		assert.LessOrEqual(t, slices.Max(plan.Senders()), 16)
	}
}

func TestCostlyBlocksGiveWayToTrees(t *testing.T) {
	for _, c := range []struct {
		kind            string
		users, segments int
	}{{"replicated", 150, 8000}, {"replicated", 50, 8000}, {"mirrored", 64, 3000}, {"two-rack", 100, 8000}} {
		p := generate(t, c.kind, c.users, c.segments, 1)
		plan := plan(t, p, dbqt.Options{})
		assert.LessOrEqual(t, 1000*plan.Broadcasts(), 1001*analyze(t, p).Optimum, c)
		assert.Equal(t, 2, largestBlock(plan), c)
	}
}

// Trees alone would add 0.13% here, so blocks take over where the slack ends.
func TestTreesStopAtTheSlack(t *testing.T) {
	p := generate(t, "replicated", 40, 2300, 1)
	plan := plan(t, p, dbqt.Options{})
	assert.Equal(t, analyze(t, p).Optimum+2, plan.Broadcasts())
	assert.Greater(t, largestBlock(plan), 2)
	assert.Less(t, meanBlock(plan), 15.0)
	plancheck.Rank(t, p, plan)
}

func TestSlackIsNotSpent(t *testing.T) {
	costly := generate(t, "replicated", 100, 3000, 1)
	for name, c := range map[string]struct {
		p    *hypergraph.Placement
		opts dbqt.Options
	}{
		"exact":                  {costly, dbqt.Options{Exact: true}},
		"a generation":           {costly, dbqt.Options{Generation: dbqt.DefaultGeneration}},
		"below 1,000 broadcasts": {generate(t, "replicated", 100, 1000, 1), dbqt.Options{}},
		"a small saving":         {generate(t, "replicated", 30, 3000, 1), dbqt.Options{}},
		"halving finds trees":    {generate(t, "two-rack", 100, 1300, 2), dbqt.Options{}},
		"few users take turns":   {lossy(t, 50, 30000, 0.1), dbqt.Options{}},
		"ample capacity":         {lossy(t, 100, 10000, 0.1), dbqt.Options{}},
	} {
		assert.Equal(t, analyze(t, c.p).Optimum, plan(t, c.p, c.opts).Broadcasts(), name)
	}
}

func TestSlackLetsSendersTakeTurns(t *testing.T) {
	if testing.Short() {
		t.Skip("capacity is short only on a large placement")
	}
	p := lossy(t, 70, 100_000, 0.1)
	plan := plan(t, p, dbqt.Options{})
	assert.LessOrEqual(t, 1000*plan.Broadcasts(), 1005*analyze(t, p).Optimum)
	assert.Less(t, timesRead(plan), 6.0)
}

// rotating returns the placement in which the users take turns to lack segments, some
// at a time.
func rotating(tb testing.TB, users, lacking, segments int) *hypergraph.Placement {
	tb.Helper()
	edges := make([]edge, users)
	for e := range edges {
		edges[e].weight = (segments + users - 1 - e) / users
		for v := lacking; v < users; v++ {
			edges[e].holders = append(edges[e].holders, (e*lacking+v)%users)
		}
	}
	return build(tb, users, edges...)
}

func TestRegularPlacementsKeepTheOptimum(t *testing.T) {
	for name, p := range map[string]*hypergraph.Placement{
		"enough capacity to share": rotating(t, 106, 8, 15000),
		"heavy edges":              rotating(t, 71, 9, 21000),
	} {
		assert.Equal(t, analyze(t, p).Optimum, plan(t, p, dbqt.Options{}).Broadcasts(), name)
	}
}

func TestTurnsAreTheSameWithWorkersAndSizes(t *testing.T) {
	job := dbqt.Job{Placement: rotating(t, 145, 12, 18500)} // whose halves are laid out apart
	plan, optimum := planJob(t, job, dbqt.Options{}), analyze(t, job.Placement).Optimum
	assert.Greater(t, plan.Broadcasts(), optimum)
	assert.LessOrEqual(t, 1000*plan.Broadcasts(), 1005*optimum)
	assert.Less(t, timesRead(plan), 20.0)
	job.Sizes = slices.Repeat([]int{4096}, job.Placement.NumSegments())
	assert.Equal(t, plan.Blocks(), planJob(t, job, dbqt.Options{Workers: 3}).Blocks())
}

func TestEachBandHasItsOwnSlack(t *testing.T) {
	job := dbqt.Job{Placement: generate(t, "replicated", 100, 6000, 1), Sizes: slices.Repeat([]int{100, 65536}, 3000)}
	strict, plan := planJob(t, job, dbqt.Options{Generation: dbqt.DefaultGeneration}), planJob(t, job, dbqt.Options{})
	assert.Greater(t, meanBlock(strict), 50.0)
	assert.Equal(t, 2, largestBlock(plan))
	assert.LessOrEqual(t, 1000*plan.Broadcasts(), 1001*strict.Broadcasts())
	assert.Equal(t, plan.ID(), planJob(t, job, dbqt.Options{Workers: 3}).ID())
}

// A tree is fused into a large block if a receiver does not want all that it lacks.
func TestSlackBuysNoTreesThatMayBeFused(t *testing.T) {
	p := generate(t, "replicated", 64, 3000, 1)
	job, optimum := wanting(p, func(lacking []int) []int { return lacking }), analyze(t, p).Optimum
	assert.Equal(t, optimum+2, planJob(t, job, dbqt.Options{}).Broadcasts())
	for s := 0; s < len(job.Wants); s += 500 {
		job.Wants[s] = job.Wants[s][1:]
	}
	assert.Equal(t, optimum, planJob(t, job, dbqt.Options{}).Broadcasts())
}

func TestWorkersChangeNothing(t *testing.T) {
	p := generate(t, "half-lost", 9, 34000, 1) // whose halves are laid out apart, and so are theirs
	want := plan(t, p, dbqt.Options{}).ID()
	last := 0 // unguarded, so that the race detector sees calls on other goroutines
	opts := dbqt.Options{Workers: 3, Progress: func(done, _ int) {
		assert.GreaterOrEqual(t, done, last)
		last = done
	}}
	assert.Equal(t, want, plan(t, p, opts).ID())
	assert.Equal(t, p.Uncoded(), last)
}

func TestTreesArePackedForManyUsers(t *testing.T) {
	for _, kind := range []string{"replicated", "mirrored", "two-rack", "ring"} {
		p := generate(t, kind, 300, sweep(15000), 1)
		a, plan := analyze(t, p), plan(t, p, dbqt.Options{})
		assert.GreaterOrEqual(t, 10*(a.Uncoded-plan.Broadcasts()), 8*(a.Uncoded-a.Optimum), kind)
		if kind == "replicated" && !testing.Short() {
			small := generate(t, kind, 260, 2100, 1)
			plancheck.Rank(t, small, planJob(t, dbqt.Job{Placement: small}, dbqt.Options{}))
		}
	}
}

// A regular ring is the worst case of the minimum cut, with a round for each user.
func TestAnalysisOfALongRingShowsProgressAndStops(t *testing.T) {
	const users = 20000
	var edges []edge
	for v := range users {
		edges = append(edges, on(2, v, (v+1)%users, (v+2)%users))
	}
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	last := -1
	_, err := dbqt.AnalyzeJob(ctx, dbqt.Job{Placement: build(t, users, edges...)}, dbqt.Options{Progress: func(done, total int) {
		if done == last && 2*done >= total {
			cancel() // at a sign of life from within the cut
		}
		last = done
	}})
	assert.ErrorIs(t, err, context.Canceled)
}
