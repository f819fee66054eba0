package fuzz_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"example.com/quasicast/codec"
	"example.com/quasicast/dbqt"
	"example.com/quasicast/gf"
	"example.com/quasicast/hypergraph"
	"example.com/quasicast/internal/testkit/plancheck"
)

// FuzzQuasiTree checks that both planners send W − Δ broadcasts on a quasi-tree,
// and that all users decode them. Few users and many segments give phases that go by FFT.
func FuzzQuasiTree(f *testing.F) {
	f.Add(uint64(1), uint8(3), uint16(20), uint16(0), uint8(0), uint8(0), uint8(0))
	f.Add(uint64(2), uint8(0), uint16(254), uint16(65), uint8(1), uint8(0), uint8(0))
	f.Add(uint64(3), uint8(1), uint16(500), uint16(63), uint8(2), uint8(0), uint8(0))
	f.Add(uint64(4), uint8(12), uint16(90), uint16(1409), uint8(2), uint8(5), uint8(0))
	f.Add(uint64(5), uint8(0), uint16(590), uint16(400), uint8(0), uint8(0), uint8(60))
	f.Add(uint64(6), uint8(1), uint16(400), uint16(600), uint8(1), uint8(0), uint8(31))
	f.Fuzz(func(t *testing.T, seed uint64, users uint8, segments, size uint16, field, generation, loss uint8) {
		p, err := hypergraph.Generator{Users: 3 + int(users%16), Segments: 2 + int(segments%600), Seed: seed}.QuasiTree()
		require.NoError(t, err)
		for _, planner := range []dbqt.Planner{dbqt.Paper, dbqt.Optimal} {
			plan, err := dbqt.Plan(t.Context(), p, dbqtOptions(planner, field, generation))
			require.NoError(t, err)
			require.Equal(t, p.NumSegments()-p.MinCut().Weight, plan.Broadcasts())
			exchange(t, p, plan, int(size)%(1+1<<18/p.NumSegments()), loss, seed)
		}
	})
}

// exchange runs a plan with loss. If that is odd, the segments differ in size.
func exchange(t *testing.T, p *hypergraph.Placement, plan *codec.Plan, size int, loss uint8, seed uint64) {
	sizes, r := slices.Repeat([]int{size}, p.NumSegments()), rand.New(rand.NewPCG(seed, 1))
	for s := 0; loss%2 == 1 && s < len(sizes); s++ {
		sizes[s] -= r.IntN(2) * r.IntN(size+1)
	}
	plancheck.Exchange(t, p, plan, sizes, float64(loss)/512, seed)
}

// FuzzGeneralHypergraph checks both planners on any placement, of several
// generations too, against the bounds of its analysis.
func FuzzGeneralHypergraph(f *testing.F) {
	f.Add(uint64(1), uint8(0), uint16(5), uint8(0), uint8(0), uint8(0))
	f.Add(uint64(2), uint8(9), uint16(700), uint8(0), uint8(1), uint8(0))
	f.Add(uint64(3), uint8(19), uint16(600), uint8(60), uint8(2), uint8(16))
	f.Add(uint64(4), uint8(6), uint16(300), uint8(200), uint8(0), uint8(2))
	f.Fuzz(func(t *testing.T, seed uint64, users uint8, segments uint16, loss, field, generation uint8) {
		g := hypergraph.Generator{Users: 1 + int(users%24), Segments: 1 + int(segments%800), Seed: seed}
		p, err := g.General()
		if loss%2 == 0 && loss > 0 {
			p, err = g.Lossy(float64(loss) / 256)
		}
		require.NoError(t, err)
		a := analyze(t, p)
		paper := decodedPlan(t, p, dbqtOptions(dbqt.Paper, field, generation), 7, seed)
		optimal := decodedPlan(t, p, dbqtOptions(dbqt.Optimal, field, generation), 7, seed)
		require.Equal(t, a.DBQT, paper.Broadcasts())
		require.IsNonDecreasing(t, []int{a.LowerBound, a.Optimum, optimal.Broadcasts(), a.DBQT, a.Uncoded})
	})
}

// FuzzOptimal compares the optimal planner with brute force over all partitions.
// Each byte of holders is a segment, and its bits are the users who hold it.
func FuzzOptimal(f *testing.F) {
	f.Add(uint8(2), []byte{3, 3, 5, 5, 6, 6}, uint8(0), uint8(1))
	f.Add(uint8(5), []byte{3, 3, 3, 3, 12, 12, 12, 12, 48, 48, 48, 48, 6, 6, 24, 24, 33, 33, 63, 1}, uint8(1), uint8(64))
	f.Add(uint8(7), []byte("the fewest broadcasts \xf1\xe2\xd4\xc8\xb7\x9e\xad\x87\xfe\xef"), uint8(2), uint8(129))
	f.Fuzz(func(t *testing.T, users uint8, holders []byte, field, size uint8) {
		p := maskedPlacement(t, 1+int(users%8), holders[:min(len(holders), 400)])
		optimum := plancheck.Optimum(p)
		require.Equal(t, optimum, analyze(t, p).Optimum)

		opts := dbqtOptions(dbqt.Optimal, field, 0)
		if p.NumSegments() > dbqt.DefaultGeneration {
			opts = dbqt.Options{Exact: true}
		}
		plan := decodedPlan(t, p, opts, int(size), uint64(size))
		require.Equal(t, optimum, plan.Broadcasts())
		plancheck.Rank(t, p, plan)
	})
}

// FuzzTarget runs the plan for a random placement and target on real bytes, with loss.
// Each pair of bytes is a segment: the users who hold it, and those who are to hold it.
func FuzzTarget(f *testing.F) {
	f.Add(uint8(3), []byte{9, 2, 10, 4, 12, 1}, uint8(0), uint8(0), uint8(0), uint64(1))
	f.Add(uint8(7), []byte("who holds \xf1\xe2\xd4\xc8\xb7\x9e\xad\x87 and who wants \xfe\xef\x03\x0c\x30"), uint8(0x81), uint8(1), uint8(77), uint64(2))
	f.Add(uint8(4), []byte{3, 4, 6, 8, 12, 16, 24, 1, 17, 2, 5, 2, 7, 31, 30, 31, 29, 31}, uint8(0), uint8(14), uint8(128), uint64(3))
	f.Fuzz(func(t *testing.T, users uint8, pairs []byte, sendOnly, options, loss uint8, seed uint64) {
		var holders, targets []byte
		n := 1 + int(users%8)
		for i := 0; i+1 < min(len(pairs), 600); i += 2 {
			if pairs[i]&(1<<n-1) != 0 {
				holders, targets = append(holders, pairs[i]), append(targets, pairs[i+1])
			}
		}
		p, holdings := maskedPlacement(t, n, holders), map[string][]string{"u0": nil}
		for s, bits := range targets {
			for _, v := range maskedUsers(8, bits) { // some of whom may be new
				holdings[userName(v)] = append(holdings[userName(v)], p.SegmentName(s))
			}
		}
		target, err := hypergraph.NewPlacement(holdings)
		require.NoError(t, err)
		job, err := dbqt.TargetJob(p, target)
		require.NoError(t, err)
		job = withSendOnly(t, job, maskedUsers(n, sendOnly))
		for s, wanters := range job.Wants {
			var bits byte
			for _, v := range wanters {
				bits |= 1 << (job.Placement.Users()[v][1] - '0')
			}
			require.Equal(t, targets[s]&^((holders[s]|sendOnly)&(1<<n-1)), bits)
		}

		sizes := make([]int, len(holders))
		for s := range sizes {
			sizes[s] = 1 + int(seed>>(s%58)%64)
		}
		if options&1 != 0 {
			job.Sizes = sizes
		}
		plan, a := planJob(t, job, dbqtOptions(dbqt.Planner(options>>1&1), options>>2, options>>4))
		require.LessOrEqual(t, plan.Broadcasts(), a.Uncoded)
		plancheck.Rank(t, job.Placement, plan)
		plancheck.Exchange(t, job.Placement, plan, sizes, float64(loss)/512, seed)
	})
}

// FuzzSendOnly compares a job in which all but some send-only users want everything with
// brute force over all numbers of rows.
func FuzzSendOnly(f *testing.F) {
	f.Add(uint8(2), []byte{12, 5, 10}, uint8(12), uint8(0))
	f.Add(uint8(4), []byte{3, 3, 6, 6, 24, 17, 33, 48, 12, 40, 21, 42}, uint8(0x21), uint8(100))
	f.Add(uint8(3), []byte("helpers only send"), uint8(5), uint8(30))
	f.Fuzz(func(t *testing.T, users uint8, holders []byte, mask, loss uint8) {
		n := 2 + int(users%5)
		p := maskedPlacement(t, n, holders[:min(len(holders), 24)])
		job := withSendOnly(t, dbqt.Job{Placement: p}, maskedUsers(n, mask))
		plan, a := planJob(t, job, dbqt.Options{})
		optimum := plancheck.SendOnlyOptimum(p, int(mask))
		require.Equal(t, optimum, plan.Broadcasts())
		require.LessOrEqual(t, a.LowerBound, optimum)
		plancheck.Exchange(t, p, plan, slices.Repeat([]int{7}, p.NumSegments()), float64(loss)/512, uint64(loss))
	})
}

func userName(v int) string { return fmt.Sprint("u", v) }

// maskedUsers returns those of n users whose bits are set.
func maskedUsers(n int, bits byte) (users []int) {
	for v := range n {
		if bits>>v&1 != 0 {
			users = append(users, v)
		}
	}
	return users
}

// maskedPlacement has a segment for each byte that names one of its users.
func maskedPlacement(t *testing.T, users int, holders []byte) *hypergraph.Placement {
	var names []string
	for v := range users {
		names = append(names, userName(v))
	}
	var lists [][]int
	for _, bits := range holders {
		if list := maskedUsers(users, bits); list != nil {
			lists = append(lists, list)
		}
	}
	p, err := hypergraph.FromHolders(names, lists)
	require.NoError(t, err)
	return p
}

func withSendOnly(t *testing.T, job dbqt.Job, users []int) dbqt.Job {
	var names []string
	for _, v := range users {
		names = append(names, userName(v))
	}
	job, err := job.WithSendOnly(names...)
	require.NoError(t, err)
	return job
}

// planJob returns a plan and its job's analysis, whose lower bound it respects.
func planJob(t *testing.T, job dbqt.Job, opts dbqt.Options) (*codec.Plan, *dbqt.Analysis) {
	plan, err := dbqt.PlanJob(t.Context(), job, opts)
	require.NoError(t, err)
	a, err := dbqt.AnalyzeJob(t.Context(), job, opts)
	require.NoError(t, err)
	require.LessOrEqual(t, a.LowerBound, plan.Broadcasts())
	return plan, a
}

func dbqtOptions(planner dbqt.Planner, field, generation uint8) dbqt.Options {
	opts := dbqt.Options{Planner: planner, Field: []gf.Field{0, gf.GF8, gf.GF16}[field%3]}
	if generation > 1 && generation < 128 {
		opts.Generation = int(generation)
	}
	return opts
}

// analyze returns the analysis, once its certificate has proved its optimum.
func analyze(t *testing.T, p *hypergraph.Placement) *dbqt.Analysis {
	a, err := dbqt.Analyze(t.Context(), p)
	require.NoError(t, err)
	bound, err := dbqt.CheckCertificate(p, a.Certificate)
	require.NoError(t, err)
	require.Equal(t, a.Optimum, bound)
	return a
}

// decodedPlan returns a plan that has given every user the right bytes.
func decodedPlan(t *testing.T, p *hypergraph.Placement, opts dbqt.Options, size int, seed uint64) *codec.Plan {
	plan, err := dbqt.Plan(t.Context(), p, opts)
	require.NoError(t, err)
	plancheck.Bytes(t, p, plan, size, seed)
	return plan
}
