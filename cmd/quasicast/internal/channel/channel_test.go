package channel

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"example.com/quasicast/codec"
	"example.com/quasicast/dbqt"
	"example.com/quasicast/hypergraph"
)

// placement generates a placement of the named kind.
func placement(tb testing.TB, kind string, segments int) *hypergraph.Placement {
	g := hypergraph.Generator{Users: 12, Segments: segments, Seed: 1}
	var p *hypergraph.Placement
	var err error
	switch kind {
	case "quasitree":
		p, err = g.QuasiTree()
	case "paper":
		p = hypergraph.PaperQuasiTree(segments / 4)
	case "replicated12":
		p, err = g.Replicated(3)
	case "replicated4":
		g.Users = 4
		p, err = g.Replicated(3)
	case "replicated150":
		g.Users = 150
		p, err = g.Replicated(3)
	case "lossy100":
		g.Users = 100
		p, err = g.Lossy(0.1)
	case "lossy20":
		g.Users = 20
		p, err = g.Lossy(0.1)
	}
	require.NoError(tb, err)
	return p
}

func makePlan(tb testing.TB, p *hypergraph.Placement, planner dbqt.Planner) *codec.Plan {
	plan, err := dbqt.Plan(tb.Context(), p, dbqt.Options{Planner: planner})
	require.NoError(tb, err)
	return plan
}

func TestTenPercentLossCostsAQuarterAtMost(t *testing.T) {
	if testing.Short() {
		t.Skip("needs 4,000 segments")
	}
	for _, kind := range []string{"quasitree", "replicated12"} {
		for _, planner := range []dbqt.Planner{dbqt.Optimal, dbqt.Paper} {
			t.Run(fmt.Sprint(kind, "/", planner), func(t *testing.T) {
				p := placement(t, kind, 4000)
				plan := makePlan(t, p, planner)
				senders, _, err := Simulate(t.Context(), p, plan, 16, Options{Loss: 0.1, Seed: 7})
				require.NoError(t, err)
				sent := 0
				for _, n := range senders {
					sent += n
				}
				ratio := float64(sent) / float64(plan.Broadcasts())
				t.Logf("%d packets, %.3f times the plan", sent, ratio)
				require.Greater(t, ratio, 1.1)
				require.LessOrEqual(t, ratio, 1.25)
			})
		}
	}
}

func TestLosslessRunSendsThePlan(t *testing.T) {
	p := placement(t, "replicated4", 300)
	plan := makePlan(t, p, dbqt.Optimal)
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
	p := placement(t, "replicated4", 30)
	blocks := makePlan(t, p, dbqt.Optimal).Blocks()
	short, err := codec.NewPlan(p.Users(), 30, blocks[1:])
	require.NoError(t, err)
	_, _, err = Simulate(t.Context(), p, short, 8, Options{Loss: 0.1})
	require.ErrorContains(t, err, "segments after the last packet")

	_, _, err = Simulate(t.Context(), placement(t, "replicated4", 30), makePlan(t, complement(t, p), dbqt.Optimal), 8, Options{})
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
