package dbqt_test

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/dbqt"
	"example.com/quasicast/gf"
	"example.com/quasicast/hypergraph"
	"example.com/quasicast/internal/testkit/plancheck"
)

func analyzeJob(tb testing.TB, job dbqt.Job) *dbqt.Analysis {
	tb.Helper()
	a, err := dbqt.AnalyzeJob(tb.Context(), job, dbqt.Options{})
	require.NoError(tb, err)
	return a
}

// wanting returns the job in which each segment is wanted by those of the users who
// lack it that choose returns.
func wanting(p *hypergraph.Placement, choose func(lacking []int) []int) dbqt.Job {
	wants := make([][]int, p.NumSegments())
	for s := range wants {
		var lacking []int
		for v := range p.Users() {
			if !slices.Contains(p.Holders(s), v) {
				lacking = append(lacking, v)
			}
		}
		wants[s] = choose(lacking)
	}
	return dbqt.Job{Placement: p, Wants: wants}
}

// oneMore returns the job in which each segment is wanted by one user.
func oneMore(p *hypergraph.Placement, seed int) dbqt.Job {
	r := rand.New(rand.NewPCG(uint64(seed), 1))
	return wanting(p, func(lacking []int) []int {
		if len(lacking) == 0 {
			return nil
		}
		return []int{lacking[r.IntN(len(lacking))]}
	})
}

// byChance returns the job in which a user wants what it lacks with the given chance.
func byChance(p *hypergraph.Placement, chance float64, seed int) dbqt.Job {
	r := rand.New(rand.NewPCG(uint64(seed), 2))
	return wanting(p, func(lacking []int) []int {
		return slices.DeleteFunc(lacking, func(int) bool { return r.Float64() >= chance })
	})
}

// sendOnly returns the job in which the users in a set of bits want nothing.
func sendOnly(tb testing.TB, p *hypergraph.Placement, mask int) dbqt.Job {
	tb.Helper()
	var names []string
	for v, name := range p.Users() {
		if mask>>v&1 != 0 {
			names = append(names, name)
		}
	}
	job, err := dbqt.Job{Placement: p}.WithSendOnly(names...)
	require.NoError(tb, err)
	return job
}

func TestRandomWantsDecode(t *testing.T) {
	options := []dbqt.Options{{}, {Field: gf.GF16}, {Exact: true}, {Generation: 3}, {Planner: dbqt.Paper}, {Generation: 12, Field: gf.GF8}, {}}
	for seed := range sweep(420) {
		kind := []string{"general", "lossy", "half-lost", "replicated", "cyclic"}[seed%5]
		p := generate(t, kind, 4+seed%9, 5+seed*13%120, seed)
		job := []dbqt.Job{oneMore(p, seed), byChance(p, 0.5, seed), byChance(p, 0.97, seed), sendOnly(t, p, seed/4%16)}[seed%4]
		opts, a := options[seed%len(options)], analyzeJob(t, job)
		plan := planJob(t, job, opts)
		require.IsNonDecreasing(t, []int{a.LowerBound, plan.Broadcasts(), a.Uncoded}, "seed %d", seed)
		if opts.Planner == dbqt.Paper {
			require.Equal(t, a.DBQT, plan.Broadcasts(), "seed %d", seed)
		}
		if opts.Generation != 0 {
			require.LessOrEqual(t, largestBlock(plan), opts.Generation)
		}
		plancheck.Rank(t, p, plan)

		job.Sizes = sized(p, 1, 200, seed).Sizes
		plan = planJob(t, job, opts)
		coded, plain := payloads(t, job, plan)
		require.LessOrEqual(t, coded, plain, "seed %d", seed)
		plancheck.Exchange(t, p, plan, job.Sizes, float64(seed%3)/10, uint64(seed))
	}
}

func TestSendOnlyAgainstBruteForce(t *testing.T) {
	for seed := range sweep(1000) {
		kind := []string{"general", "half-lost", "replicated", "mirrored", "ring"}[seed%5]
		p, mask := generate(t, kind, 4+seed%4, 3+seed*7%23, seed), 1+seed*11%15
		job := sendOnly(t, p, mask)
		plan, optimum := planJob(t, job, dbqt.Options{}), plancheck.SendOnlyOptimum(p, mask)
		assert.Equal(t, optimum, plan.Broadcasts(), "seed %d", seed)
		require.LessOrEqual(t, analyzeJob(t, job).LowerBound, optimum, "seed %d", seed)
		plancheck.Rank(t, p, plan)
	}
}

// A segment that only send-only users hold need not go plain: each receiver can get it from
// another send-only user.
func TestSendOnlyUsersCodeWhatNoReceiverHolds(t *testing.T) {
	p := build(t, 4, on(1, 2, 3), on(1, 0, 2), on(1, 1, 3))
	plan := planJob(t, sendOnly(t, p, 0b1100), dbqt.Options{})
	assert.Equal(t, 2, plan.Broadcasts())
	plancheck.Bytes(t, p, plan, 9, 1)
}

func TestLargeJobsComeCloseToTheirBounds(t *testing.T) {
	var rot []edge
	for v := range 20 {
		rot = append(rot, on(41, slices.Delete([]int{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19}, v, v+1)...))
	}
	corrupted := build(t, 20, rot...)
	for name, c := range map[string]struct {
		job  dbqt.Job
		most float64 // of the lower bound
	}{
		"healing":                       {byChance(corrupted, 1, 1), 1.1},
		"healing from three sources":    {sendOnly(t, corrupted, 0b111), 1},
		"healing with exceptions":       {byChance(generate(t, "lossy", 20, 2000, 1), 0.98, 1), 1.03},
		"replicas and one send-only":    {sendOnly(t, generate(t, "replicated", 12, 3000, 1), 0b1), 1.01},
		"replicas and five send-only":   {sendOnly(t, generate(t, "replicated", 12, 3000, 1), 0b11111), 1.01},
		"skewed, send-only hold little": {sendOnly(t, generate(t, "skewed", 10, 3000, 1), 0b111<<7), 1.01},
		"one more copy of three":        {oneMore(generate(t, "replicated", 10, 20000, 1), 1), 1.03},
		"one more copy of two":          {oneMore(generate(t, "mirrored", 9, 1000, 1), 1), 1.06},
	} {
		a, plan := analyzeJob(t, c.job), planJob(t, c.job, dbqt.Options{})
		t.Logf("%s: %d of %d, bound %d", name, plan.Broadcasts(), a.Uncoded, a.LowerBound)
		assert.LessOrEqual(t, float64(plan.Broadcasts()), c.most*float64(a.LowerBound), name)
		if a.Segments <= sweep(3000) {
			plancheck.Bytes(t, c.job.Placement, plan, 3, 1)
		}
	}
}

// Each of n users holds what the next one wants, and a server holds everything.
func TestShuffleTakesOneLessThanItsCycle(t *testing.T) {
	for _, n := range []int{2, 3, 7, 100} {
		var edges []edge
		var wants [][]int
		for v := range n {
			edges, wants = append(edges, on(1, v, n)), append(wants, []int{(v + 1) % n})
		}
		job := dbqt.Job{Placement: build(t, n+1, edges...), Wants: wants}
		plan := planJob(t, job, dbqt.Options{})
		assert.Equal(t, []int{n - 1, n - 1}, []int{plan.Broadcasts(), analyzeJob(t, job).LowerBound})
		plancheck.Bytes(t, job.Placement, plan, 9, 1)
	}
}

func TestWantingEverythingChangesNothing(t *testing.T) {
	p := generate(t, "lossy", 30, 600, 1)
	job, opts := byChance(p, 1, 1), dbqt.Options{Generation: 16}
	assert.Equal(t, plan(t, p, opts).Blocks(), planJob(t, job, opts).Blocks())
	assert.Equal(t, analyze(t, p), analyzeJob(t, job))
}

func TestTargetJob(t *testing.T) {
	place := func(holdings map[string][]string) *hypergraph.Placement {
		p, err := hypergraph.NewPlacement(holdings)
		require.NoError(t, err)
		return p
	}
	from := place(map[string][]string{"b": {"x", "y"}, "c": {"y", "z"}, "old": {"x", "z"}})
	job, err := dbqt.TargetJob(from, place(map[string][]string{"a": {"z"}, "b": {"y", "z"}, "c": {"y"}}))
	require.NoError(t, err)
	assert.Equal(t, []string{"a", "b", "c", "old"}, job.Placement.Users())
	assert.Equal(t, [][]int{nil, nil, {0, 1}}, job.Wants)
	assert.Equal(t, []int{2, 3}, job.Placement.Holders(2))
	assert.Equal(t, "z", job.Placement.SegmentName(2))

	quiet, err := job.WithSendOnly("a")
	require.NoError(t, err)
	assert.Equal(t, [][]int{nil, nil, {1}}, quiet.Wants)
	assert.Equal(t, []int{0, 1}, job.Wants[2], "the first job is as it was")

	_, err = job.WithSendOnly("a", "d")
	assert.EqualError(t, err, `dbqt: invalid job: send-only user "d" is not in the placement`)
	_, err = dbqt.TargetJob(from, place(map[string][]string{"b": {"x", "w"}, "c": {"v"}}))
	assert.ErrorIs(t, err, dbqt.ErrJob)
	assert.ErrorContains(t, err, `user "c" wants segment "v", but no one holds it, nor 1 more`)
}

func TestBadWants(t *testing.T) {
	p := build(t, 3, on(1, 0), on(1, 0, 1))
	for fault, wants := range map[string][][]int{
		"1 lists of wants for 2 segments":              {{1}},
		"wanted by user 3, who is not among the 3":     {{3}, nil},
		"wanted by user -1":                            {{2, -1}, nil},
		`user "u2" wants segment "s1" twice`:           {{2, 2}, {2}},
		`user "u1" wants segment "s2", which it holds`: {{1, 2}, {1}},
	} {
		_, err := dbqt.PlanJob(t.Context(), dbqt.Job{Placement: p, Wants: wants}, dbqt.Options{})
		assert.ErrorIs(t, err, dbqt.ErrJob)
		assert.ErrorContains(t, err, fault)
	}
	_, err := dbqt.Job{Placement: build(t, 5000, on(30000, 0, 1))}.WithSendOnly("u0")
	assert.ErrorIs(t, err, hypergraph.ErrLimit)
}
