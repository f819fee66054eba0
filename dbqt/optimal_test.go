package dbqt_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/dbqt"
	"example.com/quasicast/gf"
	"example.com/quasicast/hypergraph"
	"example.com/quasicast/internal/testkit/plancheck"
)

func TestOptimalAroundTheSizeOfGF8(t *testing.T) {
	for size := 254; size <= 257; size++ {
		for _, field := range []gf.Field{gf.GF8, gf.GF16} {
			for _, kind := range []string{"ring", "half-lost", "general"} {
				p := generate(t, kind, 12, size, size)
				plan := decoded(t, p, dbqt.Options{Field: field})
				assert.Equal(t, analyze(t, p).Optimum, plan.Broadcasts(), "%s, %d segments", kind, size)
				for _, b := range plan.Blocks() {
					require.Equal(t, field, b.Field)
				}
			}
		}
	}
}

// cycle returns an even number of users in a circle, with a segment on every three
// neighbours but for one such set. Its gain is 2, and it is one segment short of
// two spanning trees, so it cannot be halved.
func cycle(tb testing.TB, segments int) *hypergraph.Placement {
	tb.Helper()
	var edges []edge
	for v := range segments {
		edges = append(edges, on(1, v, (v+1)%(segments+1), (v+2)%(segments+1)))
	}
	return build(tb, segments+1, edges...)
}

func TestExact(t *testing.T) {
	for _, kind := range []string{"ring", "lossy", "half-lost", "mirrored"} {
		p := generate(t, kind, 50, sweep(4096), 1)
		assert.Equal(t, analyze(t, p).Optimum, plan(t, p, dbqt.Options{Exact: true}).Broadcasts(), kind)
	}
}

func TestBlockThatCannotBeHalved(t *testing.T) {
	for _, size := range []int{253, 255, 257} {
		p := cycle(t, size)
		require.Equal(t, size-2, analyze(t, p).Optimum)

		exact := plan(t, p, dbqt.Options{Exact: true})
		assert.Equal(t, size-2, exact.Broadcasts())
		assert.Equal(t, size, largestBlock(exact))
		assert.Equal(t, size > 255, exact.Field() == gf.GF16)

		_, err := dbqt.Plan(t.Context(), p, dbqt.Options{Exact: true, Field: gf.GF8})
		if size <= 255 {
			assert.NoError(t, err)
			assert.Equal(t, exact.ID(), plan(t, p, dbqt.Options{}).ID())
			continue
		}
		assert.ErrorIs(t, err, dbqt.ErrExact)
		assert.ErrorContains(t, err, "field 8")
		assert.Equal(t, size-1, plan(t, p, dbqt.Options{}).Broadcasts())
		if !testing.Short() {
			plancheck.Bytes(t, p, exact, 3, 1)
		}
	}
}

func TestLimitOfExact(t *testing.T) {
	exact := dbqt.Options{Exact: true}
	const third = dbqt.MaxExact / 3
	triangle := func(last int) *hypergraph.Placement {
		return build(t, 3, on(third, 0, 1), on(third, 1, 2), on(last, 0, 2), on(500, 0), on(500, 0, 1, 2))
	}
	assert.Equal(t, 500+dbqt.MaxExact/2, plan(t, triangle(dbqt.MaxExact-2*third), exact).Broadcasts())

	_, err := dbqt.Plan(t.Context(), triangle(dbqt.MaxExact-2*third+1), exact)
	assert.ErrorIs(t, err, dbqt.ErrExact)
	assert.ErrorContains(t, err, "8193 segments need coding, above the limit of 8192")

	for seed := range sweep(10) {
		p := generate(t, "quasi-tree", 3+seed*5, 10000, seed)
		assert.Equal(t, p.LowerBound(), plan(t, p, exact).Broadcasts())
	}
}

func TestGenerationsComeClose(t *testing.T) {
	for _, c := range []struct {
		kind    string
		users   []int
		percent int
	}{
		{"replicated", []int{4, 5, 12, 50, 100}, 1},
		{"ring", []int{4, 12, 100}, 1},
		{"skewed", []int{4, 12, 100}, 1},
		{"two-rack", []int{6, 12, 100}, 1},
		{"lossy", []int{8, 20}, 1},
		{"lossy", []int{100}, 2},
	} {
		for _, users := range c.users {
			for _, segments := range []int{300, 2000, sweep(10000)} {
				t.Run(fmt.Sprint(c.kind, "/", users, "/", segments), func(t *testing.T) {
					p := generate(t, c.kind, users, segments, 1)
					a, plan := analyze(t, p), plan(t, p, dbqt.Options{})
					assert.LessOrEqual(t, 100*plan.Broadcasts(), (100+c.percent)*a.Optimum)
					assert.LessOrEqual(t, plan.Broadcasts(), a.DBQT)
					assert.Equal(t, gf.GF8, plan.Field())
					if users*segments <= sweep(40000) {
						plancheck.Bytes(t, p, plan, 5, 1)
					}
				})
			}
		}
	}
}

func TestSmallerGenerationsTakeMoreBroadcasts(t *testing.T) {
	p := generate(t, "lossy", 30, 600, 1)
	var counts []int
	for _, generation := range []int{2, 4, 16, 255} {
		plan := decoded(t, p, dbqt.Options{Generation: generation})
		assert.LessOrEqual(t, largestBlock(plan), generation)
		counts = append(counts, plan.Broadcasts())
	}
	assert.IsDecreasing(t, counts)
}

func TestNeverMoreThanDBQT(t *testing.T) {
	for seed := range sweep(400) {
		kind := []string{"general", "cyclic", "ring", "mirrored"}[seed%4]
		p := generate(t, kind, 4+seed%23, 30+seed%200, seed)
		opts := dbqt.Options{Generation: 2 + seed%7}
		plan := plan(t, p, opts)
		require.LessOrEqual(t, plan.Broadcasts(), analyze(t, p).DBQT, "seed %d", seed)
		require.LessOrEqual(t, largestBlock(plan), opts.Generation)
		plancheck.Rank(t, p, plan)
	}
}

func TestQuasiTreesTakeOnlyXORs(t *testing.T) {
	placements := []*hypergraph.Placement{
		build(t, 4, on(700, 0, 1), on(600, 1, 2, 3), on(9, 2), on(300, 0, 1, 2, 3)),
	}
	for seed := range sweep(60) {
		placements = append(placements, generate(t, "quasi-tree", 3+seed%20, 30+seed*7, seed))
	}
	for _, p := range placements {
		plan := decoded(t, p, dbqt.Options{})
		require.Equal(t, p.LowerBound(), plan.Broadcasts())
		for _, b := range plan.Blocks() {
			for _, row := range b.Rows() {
				require.Contains(t, [][]gf.Element{{1}, {1, 1}}, row)
			}
		}
	}
}

// With 3 copies on V users, a gain of 2 takes V-1 segments, so blocks cannot be
// smaller than that when V is even. When V is odd, XORs can do.
func TestBlocksAreSmallWhereThatIsFree(t *testing.T) {
	for users, least := range map[int]float64{4: 3, 5: 2, 12: 11, 20: 19} {
		p := generate(t, "replicated", users, 3000, 1)
		plan := plan(t, p, dbqt.Options{})
		assert.Equal(t, analyze(t, p).Optimum, plan.Broadcasts())
		assert.Less(t, meanBlock(plan), 1.2*least, "%d users", users)
	}
}

func TestRowsAreAsSparseAsTheirBurstAllows(t *testing.T) {
	p := generate(t, "half-lost", 30, 1000, 1)
	narrowed := 0
	for _, b := range plan(t, p, dbqt.Options{}).Blocks() {
		gain := len(b.Segments)
		for _, burst := range b.Bursts {
			gain -= burst.Count
		}
		for _, burst := range b.Bursts {
			terms, held := 0, 0
			for j, s := range b.Segments {
				if burst.First[j] != 0 {
					terms++
				}
				if slices.Contains(p.Holders(s), burst.Sender) {
					held++
				}
			}
			require.Equal(t, gain+burst.Count, terms)
			narrowed += held - terms
		}
	}
	assert.Positive(t, narrowed)
}

func TestSendingIsSpread(t *testing.T) {
	for name, c := range map[string]struct {
		p    *hypergraph.Placement
		want []int
	}{
		"plain copies":         {build(t, 4, on(90, 0, 1, 2)), []int{30, 30, 30, 0}},
		"around a sole holder": {build(t, 4, on(40, 0), on(80, 0, 1, 2)), []int{40, 40, 40, 0}},
		"along a chain":        {build(t, 5, on(50, 0, 1), on(50, 1, 2), on(20, 2, 3)), []int{34, 33, 33, 20, 0}},
		"XORs":                 {build(t, 4, on(100, 0, 1, 2), on(100, 1, 2, 3)), []int{0, 50, 50, 0}},
	} {
		assert.ElementsMatch(t, c.want, decoded(t, c.p, dbqt.Options{}).Senders(), name)
	}
	for _, kind := range []string{"replicated", "two-rack", "ring"} {
		plan := plan(t, generate(t, kind, 12, 5000, 1), dbqt.Options{})
		assert.Less(t, slices.Max(plan.Senders()), 3*plan.Broadcasts()/12/2, kind)
	}
}

// A receiver keeps a packet until its block is solved, so in block order the
// blocks that share a segment must be close.
func TestTreesFollowOneAnother(t *testing.T) {
	p := generate(t, "quasi-tree", 12, 5000, 1)
	first := map[int]int{}
	for i, b := range plan(t, p, dbqt.Options{}).Blocks() {
		for _, s := range b.Segments {
			if _, seen := first[s]; !seen {
				first[s] = i
			}
			require.Less(t, i-first[s], 12)
		}
	}
}
