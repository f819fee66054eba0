package search

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/hypergraph"
)

// cutterFor returns a cutter with the settings of the default options.
func cutterFor(t *testing.T, g Graph) *poolCutter {
	t.Helper()
	c := &layoutShared{Settings: Settings{
		Limit: MaxGF8, WideRows: 512, TreeSlack: 1, TurnSlack: 5,
		Sent: make([]int, g.Users), Placed: func(int) {}, Tick: func() {},
	}}
	return c.newCutter(t.Context(), g, true)
}

func ring(t *testing.T, users, copies, segments int) Graph {
	t.Helper()
	p, err := hypergraph.Generator{Users: users, Segments: segments, Seed: 1}.Ring(copies)
	require.NoError(t, err)
	return NewGraph(users, p.Groups())
}

// evenRing returns the graph in which each run of neighbours lacks weight segments.
func evenRing(users, lacking, weight int) Graph {
	edges := make([]hypergraph.Group, users)
	for e := range edges {
		edges[e].Segments = make([]int, weight)
		for v := lacking; v < users; v++ {
			edges[e].Users = append(edges[e].Users, (e+v)%users)
		}
		slices.Sort(edges[e].Users)
	}
	return NewGraph(users, edges)
}

func TestGainIsGivenUpOnlyIfTurnsCanFollow(t *testing.T) {
	for name, c := range map[string]struct {
		users, wideRows int
		givesUp         bool
	}{
		"they can":                    {100, 200, true},
		"blocks would be too narrow":  {100, 199, false},
		"capacity would remain short": {64, 200, false},
	} {
		l := cutterFor(t, evenRing(c.users, 7, 189))
		l.WideRows = c.wideRows
		optimum, _ := l.Optimum(l.Whole())
		assert.Equal(t, c.givesUp, l.gainForTurns(l.Whole(), optimum) < optimum, name)
	}
}

func TestAQuasiTreeGivesUpNoGain(t *testing.T) {
	const users, weight = 100, 5000
	edges := []hypergraph.Group{{Segments: make([]int, weight)}, {Segments: make([]int, weight)}}
	for v := range users/2 + 1 {
		edges[0].Users = append(edges[0].Users, v)
		edges[1].Users = append(edges[1].Users, users/2+v)
	}
	l := cutterFor(t, NewGraph(users+1, edges))
	assert.Equal(t, weight, l.gainForTurns(l.Whole(), weight))
}

func TestTreesAreNotTriedWhereGroupsLimitTheGain(t *testing.T) {
	l := cutterFor(t, ring(t, 64, 3, 4000))
	optimum, proof := l.Optimum(l.Whole())
	require.NotZero(t, l.packingForSpeed(l.Whole(), optimum, l.singletons))
	assert.Zero(t, l.packingForSpeed(l.Whole(), optimum, proof))
}

func TestPackingGainsAsMuchAsDBQT(t *testing.T) {
	for seed := range uint64(100) {
		p, err := hypergraph.Generator{Users: 12, Segments: 200, Seed: seed}.NonQuasiTree()
		require.NoError(t, err)
		l := cutterFor(t, NewGraph(12, p.Groups()))
		l.Limit, l.WideRows = 2, 0
		require.True(t, l.pack(l.Whole(), packing{goal: 1, fewest: 1}), seed)
		assert.GreaterOrEqual(t, l.gained, l.Bottleneck(l.Whole()), seed)
	}
}

func TestPackingIsDroppedIfTheRestLosesGain(t *testing.T) {
	p, err := hypergraph.Generator{Users: 5, Segments: 120, Seed: 1}.Replicated(3)
	require.NoError(t, err)
	for limit, kept := range map[int]bool{MaxGF8: true, 2: false} {
		l := cutterFor(t, NewGraph(5, p.Groups()))
		l.Limit, l.WideRows = limit, 0
		optimum, _ := l.Optimum(l.Whole())
		assert.Equal(t, kept, l.pack(l.Whole(), packing{goal: optimum, fewest: 1}), limit)
		assert.Equal(t, kept, l.generations != nil, limit)
	}
}
