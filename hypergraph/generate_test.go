package hypergraph_test

import (
	"fmt"
	"hash/crc32"
	"math"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/hypergraph"
)

func TestGeneratorsAreTheSameEverywhere(t *testing.T) {
	sums := ""
	for _, kind := range kinds {
		p := must(kind.generate(hypergraph.Generator{Users: 12, Segments: 300, Seed: 7}))
		sums += fmt.Sprintf("%08x ", crc32.ChecksumIEEE(fmt.Append(nil, holdersOf(p))))
		other := must(kind.generate(hypergraph.Generator{Users: 12, Segments: 300, Seed: 6}))
		assert.NotEqual(t, holdersOf(p), holdersOf(other), kind.name)
	}
	assert.Equal(t, "0edd26a9 6c751153 2698a57b b2886099 b37768d0 062e4541 b5a0ba4f 432ca449 ", sums)
}

func TestGeneratedQuasiTreesAndNonQuasiTrees(t *testing.T) {
	const seeds = 1000
	trees := 0
	for seed := range seeds {
		g := hypergraph.Generator{Users: 3 + seed%13, Segments: 2 + seed%29, Seed: uint64(seed)}
		h := requireAllOnEdges(t, g, must(g.QuasiTree()))
		require.True(t, quasiTree(h), "%+v", g)
		if h.IsTree() {
			trees++
		}
		g.Segments++
		h = requireAllOnEdges(t, g, must(g.NonQuasiTree()))
		require.True(t, connected(h.Users(), h.Edges()) && !quasiTree(h), "%+v", g)
	}
	assert.InDelta(t, seeds/2, trees, seeds*0.4, "both trees and quasi-trees with cycles should be common")
}

func requireAllOnEdges(t *testing.T, g hypergraph.Generator, p *hypergraph.Placement) *hypergraph.Hypergraph {
	t.Helper()
	require.Len(t, p.Users(), g.Users)
	require.Equal(t, g.Segments, p.NumSegments())
	require.Equal(t, p.Groups(), p.Hypergraph().Edges())
	return p.Hypergraph()
}

func TestGeneratedLoads(t *testing.T) {
	g := hypergraph.Generator{Users: 10, Segments: 10_000}
	replicated, ring, skewed := must(g.Replicated(3)), must(g.Ring(3)), must(g.Skewed(3))
	racks, lossy := must(g.TwoRack(3, 0)), must(g.Lossy(0.1))
	for _, p := range []*hypergraph.Placement{replicated, ring, skewed, racks} {
		for _, group := range p.Groups() {
			require.Len(t, group.Users, 3)
		}
	}
	for v := range g.Users {
		assert.InDelta(t, 3000, len(replicated.Holding(v)), 200)
		assert.InDelta(t, 9000, len(lossy.Holding(v)), 150)
	}
	assert.Len(t, replicated.Groups(), 120)
	assert.Len(t, ring.Groups(), 10)
	assert.Greater(t, len(skewed.Holding(0)), 5*len(skewed.Holding(9)))
	assert.Equal(t, hypergraph.Cut{Side: []int{0, 1, 2, 3, 4}}, racks.MinCut())
	assert.Zero(t, must(g.Lossy(0)).Uncoded())
	assert.Len(t, must(g.Lossy(1)).Groups(), 10)
}

func TestGeneratorsGiveTheSizeAskedForOrAnError(t *testing.T) {
	for _, kind := range kinds {
		for users := -1; users < 6; users++ {
			for segments := -1; segments < 5; segments++ {
				p, err := kind.generate(hypergraph.Generator{Users: users, Segments: segments})
				if err != nil {
					require.ErrorIs(t, err, hypergraph.ErrInvalid)
					require.True(t, users < 4 || segments < 3)
					continue
				}
				require.Equal(t, []int{users, segments}, []int{len(p.Users()), p.NumSegments()}, kind.name)
			}
		}
		assert.ErrorIs(t, errorOf(kind.generate(hypergraph.Generator{Users: math.MaxInt, Segments: 9})), hypergraph.ErrLimit)
		assert.ErrorIs(t, errorOf(kind.generate(hypergraph.Generator{Users: 9, Segments: math.MaxInt})), hypergraph.ErrLimit)
	}
	g := hypergraph.Generator{Users: 1000, Segments: hypergraph.MaxSegments}
	assert.ErrorIs(t, errorOf(g.Replicated(1000)), hypergraph.ErrLimit)
	g.Segments = 1
	assert.ErrorContains(t, errorOf(g.Ring(0)), "copies must be between 1 and 1000")
	assert.ErrorContains(t, errorOf(g.Lossy(math.NaN())), "between 0 and 1")
}
