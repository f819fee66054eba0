package hypergraph_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/hypergraph"
)

// The paper's worked examples, under its own names for the vertices.
const v1, v2, v3, v4, v5, v6 = 0, 1, 2, 3, 4, 5

func onSixUsers(edges ...[]int) *hypergraph.Hypergraph {
	return must(hypergraph.FromHolders([]string{"v1", "v2", "v3", "v4", "v5", "v6"}, edges)).Hypergraph()
}

func figure1() *hypergraph.Hypergraph {
	return onSixUsers([]int{v1, v2, v3}, []int{v2, v3}, []int{v1, v4}, []int{v4, v5}, []int{v3, v5, v6})
}

func figure2() *hypergraph.Hypergraph { return hypergraph.PaperQuasiTree(1).Hypergraph() }

// numbers returns the numbers of the edges with the given users.
func numbers(h *hypergraph.Hypergraph, edges ...[]int) (found []int) {
	for _, users := range edges {
		found = append(found, slices.IndexFunc(h.Edges(), func(e hypergraph.Group) bool { return slices.Equal(e.Users, users) }))
	}
	return found
}

func edgeUsers(h *hypergraph.Hypergraph) (sets [][]int) {
	for _, e := range h.Edges() {
		sets = append(sets, e.Users)
	}
	return sets
}

func TestPaperLargestPartialHypergraph(t *testing.T) {
	h := figure1().LargestPartial([]int{v1, v2, v3})
	assert.Equal(t, []int{v1, v2, v3}, h.Users())
	assert.Equal(t, [][]int{{v1, v2, v3}, {v2, v3}}, edgeUsers(h))
}

func TestPaperInducedSubhypergraph(t *testing.T) {
	h := figure1().Induced([]int{v2, v3, v6})
	assert.Equal(t, []int{v2, v3, v6}, h.Users())
	assert.Equal(t, []hypergraph.Group{
		{Users: []int{v2, v3}, Segments: []int{0, 1}},
		{Users: []int{v3, v6}, Segments: []int{4}},
	}, h.Edges())
	assert.Equal(t, 2, h.Degree(v3))
	assert.Equal(t, 3, h.WeightedDegree(v3))
}

func TestPaperDegrees(t *testing.T) {
	h := figure1()
	assert.Equal(t, numbers(h, []int{v1, v2, v3}, []int{v1, v4}), h.Incident(v1))
	assert.Equal(t, 2, h.Degree(v1))
	assert.Equal(t, 2, h.WeightedDegree(v1))
}

func TestPaperWalks(t *testing.T) {
	h := figure1()
	e := numbers(h, []int{v1, v2, v3}, []int{v2, v3}, []int{v1, v4}, []int{v4, v5}, []int{v3, v5, v6})
	e123, e23, e14, e45, e356 := e[0], e[1], e[2], e[3], e[4]
	for name, c := range map[string]struct {
		users, edges []int
		want         string
	}{
		"the table's path":       {[]int{v2, v3, v2}, []int{e23, e123}, "walk path cycle"},
		"the table's loose path": {[]int{v1, v4, v5}, []int{e14, e45}, "walk path loose"},
		"edges share two users":  {[]int{v1, v2, v3}, []int{e123, e23}, "walk path"},
		"distant edges meet":     {[]int{v2, v1, v4, v5, v6}, []int{e123, e14, e45, e356}, "walk path"},
		"long cycle":             {[]int{v3, v1, v4, v5, v3}, []int{e123, e14, e45, e356}, "walk path cycle"},
		"there and back":         {[]int{v1, v4, v1}, []int{e14, e14}, "walk"},
		"standing still":         {[]int{v1, v1}, []int{e14}, "walk"},
		"a user twice":           {[]int{v5, v3, v2, v3}, []int{e356, e23, e123}, "walk"},
		"no edges":               {[]int{v6}, nil, "walk path loose"},
		"the wrong edge":         {[]int{v1, v5}, []int{e14}, ""},
		"no such edge":           {[]int{v1, v4}, []int{9}, ""},
		"no such user":           {[]int{-1}, nil, ""},
		"nothing":                {nil, nil, ""},
	} {
		w := hypergraph.Walk{Users: c.users, Edges: c.edges}
		for kind, got := range map[string]bool{"walk": h.IsWalk(w), "path": h.IsPath(w), "cycle": h.IsCycle(w), "loose": h.IsLoosePath(w)} {
			assert.Equal(t, strings.Contains(c.want, kind), got, "%s: %s", name, kind)
		}
	}
}

func TestPaperFigure1IsConnectedButNoQuasiTree(t *testing.T) {
	h := figure1()
	assert.True(t, h.IsConnected())
	assert.False(t, h.IsTree())
	assert.False(t, h.IsQuasiTree())
}

func TestPaperFigure2IsASpanningQuasiTreeOfFigure1(t *testing.T) {
	h := figure1()
	without := h.Partial(numbers(h, []int{v2, v3}, []int{v1, v4}, []int{v4, v5}, []int{v3, v5, v6}))
	assert.Equal(t, edgeUsers(figure2()), edgeUsers(without))
	assert.True(t, without.IsTree())
	assert.True(t, without.IsQuasiTree())
	for e := range 4 {
		assert.False(t, without.Partial(slices.Delete([]int{0, 1, 2, 3}, e, e+1)).IsConnected())
	}
	tree, ok := h.SpanningQuasiTree()
	require.True(t, ok)
	assert.Equal(t, edgeUsers(figure2()), edgeUsers(tree))
}

func TestPaperCuts(t *testing.T) {
	h := figure1()
	want := numbers(h, []int{v1, v4}, []int{v3, v5, v6})
	assert.Equal(t, want, h.CutEdges([]int{v4, v5, v6}))
	assert.Equal(t, want, h.CutEdges([]int{v4, v5}))
	assert.Equal(t, 2, h.Weight(want))
	assert.Equal(t, hypergraph.Cut{Weight: 1, Side: []int{v6}}, h.MinCut())
	assert.Equal(t, numbers(h, []int{v1, v2, v3}), h.Connecting([]int{v1, v4}, []int{v2}, []int{v3, v6}))
}

func TestPaperCutAndBothSidesPartitionTheEdges(t *testing.T) {
	h := figure1()
	for mask := 1; mask < 1<<6-1; mask++ {
		var sides [2][]int
		for v := range 6 {
			sides[mask>>v&1] = append(sides[mask>>v&1], v)
		}
		assert.ElementsMatch(t, edgeUsers(h), slices.Concat(edgeUsers(h.Partial(h.CutEdges(sides[0]))),
			edgeUsers(h.LargestPartial(sides[0])), edgeUsers(h.LargestPartial(sides[1]))))
	}
}

func TestPaperLowerBound(t *testing.T) {
	assert.Equal(t, 4*7-7, hypergraph.PaperQuasiTree(7).LowerBound())
	apart := must(hypergraph.FromHolders([]string{"a", "b", "c", "d"}, [][]int{{0, 1}, {0, 1}, {2, 3}}))
	assert.Equal(t, 3, apart.LowerBound())
}

func TestPaperRepresentatives(t *testing.T) {
	chosen, ok := figure2().Representatives()
	require.True(t, ok)
	assert.Equal(t, []int{v3, v5, v4}, chosen)
}

func TestPaperAppendixEdgeBreaksTheQuasiTree(t *testing.T) {
	h := onSixUsers(append(edgeUsers(figure2()), []int{v1, v2})...)
	assert.True(t, h.IsConnected())
	assert.False(t, h.IsQuasiTree())
}

func TestAQuasiTreeNeedNotBeATree(t *testing.T) {
	h := onSixUsers([]int{v1, v2, v4}, []int{v2, v3, v5}, []int{v1, v3, v6})
	assert.True(t, h.IsQuasiTree())
	assert.False(t, h.IsTree())
}

func TestPathsJoinTheConnectedAndAreLooseInTrees(t *testing.T) {
	trees := 0
	smallPlacements(t, func(p *hypergraph.Placement) {
		h, all := p.Hypergraph(), true
		for _, to := range h.Users() {
			w, ok := h.Path(0, to)
			if all = all && ok; ok {
				require.True(t, h.IsPath(w))
				require.Equal(t, []int{0, to}, []int{w.Users[0], w.Users[len(w.Edges)]})
				require.True(t, !h.IsTree() || h.IsLoosePath(w))
			}
		}
		require.Equal(t, connected(h.Users(), h.Edges()), all)
		if h.IsTree() {
			trees++
		}
	})
	assert.Positive(t, trees)
	w, _ := figure1().Path(v2, v5)
	assert.Equal(t, []int{v2, v3, v5}, w.Users)
}
