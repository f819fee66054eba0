package hypergraph_test

import (
	"math"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"example.com/quasicast/hypergraph"
)

// The slow references in this file follow the paper's definitions word for word.

func must(p *hypergraph.Placement, err error) *hypergraph.Placement {
	if err != nil {
		panic(err)
	}
	return p
}

func connected(users []int, edges []hypergraph.Group) bool {
	reached := map[int]bool{users[0]: true}
	for before := 0; before != len(reached); {
		before = len(reached)
		for _, e := range edges {
			if slices.ContainsFunc(e.Users, func(v int) bool { return reached[v] }) {
				for _, v := range e.Users {
					reached[v] = true
				}
			}
		}
	}
	return len(reached) == len(users)
}

func quasiTree(h *hypergraph.Hypergraph) bool {
	for e := range h.Edges() {
		if connected(h.Users(), slices.Delete(slices.Clone(h.Edges()), e, e+1)) {
			return false
		}
	}
	return connected(h.Users(), h.Edges())
}

func lightest(edges []hypergraph.Group) int {
	weight := math.MaxInt
	for _, e := range edges {
		weight = min(weight, e.Weight())
	}
	return weight
}

func maskOf(users []int) (mask uint) {
	for _, v := range users {
		mask |= 1 << v
	}
	return mask
}

// requireMinCut checks a cut of the groups against every split of the users.
func requireMinCut(t *testing.T, users []int, groups []hypergraph.Group, cut hypergraph.Cut) {
	t.Helper()
	masks := make([]uint, len(groups))
	for i, g := range groups {
		masks[i] = maskOf(g.Users)
	}
	weigh := func(side uint) (weight int) {
		for i, mask := range masks {
			if mask&side != 0 && mask&^side != 0 {
				weight += groups[i].Weight()
			}
		}
		return weight
	}
	least, rest := math.MaxInt, maskOf(users[1:])
	for side := rest; side != 0; side = (side - 1) & rest {
		least = min(least, weigh(side))
	}
	require.Equal(t, least, cut.Weight)
	require.Equal(t, least, weigh(maskOf(cut.Side)))
	require.NotEmpty(t, cut.Side)
	require.Subset(t, users, cut.Side)
	require.IsIncreasing(t, cut.Side)
	require.LessOrEqual(t, 2*len(cut.Side), len(users))
}

// smallPlacements calls check on seeded placements of every kind, with 4 to 11 users.
func smallPlacements(t *testing.T, check func(p *hypergraph.Placement)) {
	t.Helper()
	seeds := 400
	if testing.Short() {
		seeds = 40
	}
	for seed := range seeds {
		g := hypergraph.Generator{Users: 4 + seed%8, Segments: 3 + seed%61, Seed: uint64(seed)}
		for _, kind := range kinds {
			check(must(kind.generate(g)))
		}
	}
}

var kinds = []struct {
	name     string
	generate func(hypergraph.Generator) (*hypergraph.Placement, error)
}{
	{"quasi-tree", hypergraph.Generator.QuasiTree},
	{"non-quasi-tree", hypergraph.Generator.NonQuasiTree},
	{"general", hypergraph.Generator.General},
	{"replicated", func(g hypergraph.Generator) (*hypergraph.Placement, error) { return g.Replicated(3) }},
	{"ring", func(g hypergraph.Generator) (*hypergraph.Placement, error) { return g.Ring(2 + int(g.Seed/8%2)) }},
	{"skewed", func(g hypergraph.Generator) (*hypergraph.Placement, error) { return g.Skewed(3) }},
	{"two-rack", func(g hypergraph.Generator) (*hypergraph.Placement, error) { return g.TwoRack(2, 0.2) }},
	{"lossy", func(g hypergraph.Generator) (*hypergraph.Placement, error) {
		return g.Lossy(0.1 + float64(g.Seed%7)/10)
	}},
}

func TestMinCutMatchesBruteForce(t *testing.T) {
	smallPlacements(t, func(p *hypergraph.Placement) {
		h := p.Hypergraph()
		requireMinCut(t, h.Users(), p.Groups(), p.MinCut())
		require.Equal(t, p.NumSegments()-p.MinCut().Weight, p.LowerBound())
		for _, h := range []*hypergraph.Hypergraph{h, h.Induced(h.Users()[1:]), h.LargestPartial(h.Users()[2:])} {
			requireMinCut(t, h.Users(), h.Edges(), h.MinCut())
		}
	})
}

func TestSpanningQuasiTreeHasTheHeaviestLightestEdge(t *testing.T) {
	smallPlacements(t, func(p *hypergraph.Placement) {
		h := p.Hypergraph()
		require.Equal(t, quasiTree(h), h.IsQuasiTree())
		tree, ok := h.SpanningQuasiTree()
		require.Equal(t, connected(h.Users(), h.Edges()), ok)
		require.Equal(t, ok, h.IsConnected())
		if !ok {
			return
		}
		require.Equal(t, h.Users(), tree.Users())
		require.Subset(t, h.Edges(), tree.Edges())
		require.True(t, quasiTree(tree))
		delta := lightest(tree.Edges())
		require.Equal(t, delta, tree.MinCut().Weight)
		heavier := slices.DeleteFunc(slices.Clone(h.Edges()), func(e hypergraph.Group) bool { return e.Weight() <= delta })
		require.False(t, connected(h.Users(), heavier))
	})
}

func TestRepresentativesMeetTheDefinition(t *testing.T) {
	smallPlacements(t, func(p *hypergraph.Placement) {
		h := p.Hypergraph()
		chosen, ok := h.Representatives()
		require.Equal(t, connected(h.Users(), h.Edges()), ok)
		if !ok {
			return
		}
		covered := map[int]bool{}
		for i, v := range chosen {
			require.True(t, connected(chosen[:i+1], h.Induced(chosen[:i+1]).Edges()))
			before := len(covered)
			for _, e := range h.Incident(v) {
				covered[e] = true
			}
			require.Greater(t, len(covered), before)
			for _, other := range h.Users() {
				shared := len(h.Connecting([]int{v}, []int{other}))
				require.False(t, shared == h.Degree(v) && shared < h.Degree(other), "%d has all the edges of %d", other, v)
			}
		}
		require.Len(t, covered, len(h.Edges()))
	})
}
