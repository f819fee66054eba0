package channel

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"example.com/quasicast/codec"
	"example.com/quasicast/dbqt"
	"example.com/quasicast/hypergraph"
	"example.com/quasicast/internal/workload"
)

func planned(tb testing.TB, kind workload.Placement, segments int, planner dbqt.Planner) (*hypergraph.Placement, *codec.Plan) {
	p, plan, err := kind.Plan(tb.Context(), segments, dbqt.Options{Planner: planner})
	require.NoError(tb, err)
	return p, plan
}

// lossCases yields the name of each case of loss, and a function that counts its packets over
// those of the plan, repair included. It has 4,000 segments, and a seeded loss of 10%.
func lossCases(yield func(name string, cost func(testing.TB) float64) bool) {
	for _, kind := range []workload.Placement{workload.QuasiTree, workload.Replicated(12)} {
		for _, planner := range []dbqt.Planner{dbqt.Optimal, dbqt.Paper} {
			if !yield(fmt.Sprintf("placement=%s/impl=%v", kind.Name, planner), func(tb testing.TB) (ratio float64) {
				p, plan := planned(tb, kind, 4000, planner)
				senders, _, err := Simulate(tb.Context(), p, plan, 16, Options{Loss: 0.1, Seed: 7})
				require.NoError(tb, err)
				for _, packets := range senders {
					ratio += float64(packets) / float64(plan.Broadcasts())
				}
				return ratio
			}) {
				return
			}
		}
	}
}

func TestTenPercentLossCostsAQuarterAtMost(t *testing.T) {
	if testing.Short() {
		t.Skip("needs 4,000 segments")
	}
	for name, cost := range lossCases {
		t.Run(name, func(t *testing.T) {
			ratio := cost(t)
			require.Greater(t, ratio, 1.1)
			require.LessOrEqual(t, ratio, 1.25)
		})
	}
}

func BenchmarkLoss(b *testing.B) {
	for name, cost := range lossCases {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				b.ReportMetric(cost(b), "sent/planned")
			}
		})
	}
}

func TestLosslessRunSendsThePlan(t *testing.T) {
	p, plan := planned(t, workload.Replicated(4), 300, dbqt.Optimal)
	var done int64
	senders, size, err := Simulate(t.Context(), p, plan, 100, Options{Progress: func(n, _ int64) { done = n }})
	require.NoError(t, err)
	require.Len(t, senders, len(plan.Users()))
	for user, packets := range plan.Senders() {
		require.Equal(t, packets, senders[plan.Users()[user]])
	}
	require.EqualValues(t, 100, done)
	require.EqualValues(t, 100*(100+codec.PacketOverhead), size)
}

func TestWrongPlansFail(t *testing.T) {
	p, plan := planned(t, workload.Replicated(4), 30, dbqt.Optimal)
	short, err := codec.NewPlan(p.Users(), 30, plan.Blocks()[1:])
	require.NoError(t, err)
	_, _, err = Simulate(t.Context(), p, short, 8, Options{Loss: 0.1})
	require.ErrorContains(t, err, "segments after the last packet")

	foreign, err := dbqt.Plan(t.Context(), complement(t, p), dbqt.Options{})
	require.NoError(t, err)
	_, _, err = Simulate(t.Context(), p, foreign, 8, Options{})
	require.ErrorContains(t, err, "does not hold it")
}

// complement gives each segment to the users who lack it in p.
func complement(t *testing.T, p *hypergraph.Placement) *hypergraph.Placement {
	holders := make([][]int, p.NumSegments())
	for s := range holders {
		h := p.Holders(s)
		holders[s] = []int{6 - h[0] - h[1] - h[2]}
	}
	q, err := hypergraph.FromHolders(p.Users(), holders)
	require.NoError(t, err)
	return q
}
