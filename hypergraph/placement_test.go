package hypergraph_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/hypergraph"
)

func TestNamesAreNumberedInNaturalOrder(t *testing.T) {
	names := []string{"0", "00", "01", "1", "1a", "9", "10", "99999999999999999999", "100000000000000000000",
		"B", "a", "a-1", "a01b", "a1b", "a1c", "a2", "a10", "a:", "é"}
	holdings := map[string][]string{}
	for _, name := range names {
		holdings[name] = []string{name, name}
	}
	p := must(hypergraph.NewPlacement(holdings))
	assert.Equal(t, names, p.Users())
	for s, name := range names {
		assert.Equal(t, name, p.SegmentName(s))
		assert.Equal(t, []int{s}, p.Holders(s))
	}
}

func TestGroupsIncludeWhatTheHypergraphLeavesOut(t *testing.T) {
	p := must(hypergraph.FromHolders([]string{"c", "a", "b"}, [][]int{{0, 1, 2}, {0}, {2, 1, 2}, {1, 2}, {2, 0}}))
	assert.Equal(t, []hypergraph.Group{
		{Users: []int{0, 1}, Segments: []int{2, 3}},
		{Users: []int{0, 1, 2}, Segments: []int{0}},
		{Users: []int{1, 2}, Segments: []int{4}},
		{Users: []int{2}, Segments: []int{1}},
	}, p.Groups())
	assert.Equal(t, [][]int{{0, 1}, {1, 2}}, edgeUsers(p.Hypergraph()))
	assert.Equal(t, []int{0, 1, 4}, p.Holding(2))
	assert.Equal(t, "s5", p.SegmentName(4))
	assert.Equal(t, hypergraph.Cut{Weight: 2, Side: []int{2}}, p.MinCut())
	assert.Equal(t, 4, p.Uncoded())
}

func TestSmallestPlacements(t *testing.T) {
	for name, c := range map[string]struct {
		holdings            map[string][]string
		cut, bound, uncoded int
		quasiTree           bool
	}{
		"one user":             {map[string][]string{"a": {"x", "y"}}, 2, 0, 0, true},
		"two users":            {map[string][]string{"a": {"x", "y"}, "b": {"y", "z"}}, 1, 2, 2, false},
		"no segments":          {map[string][]string{"a": nil, "b": nil, "c": nil}, 0, 0, 0, false},
		"a user holds nothing": {map[string][]string{"a": {"x"}, "b": {"x"}, "c": nil}, 0, 1, 1, false},
	} {
		p := must(hypergraph.NewPlacement(c.holdings))
		assert.Equal(t, []int{c.cut, c.bound, c.uncoded}, []int{p.MinCut().Weight, p.LowerBound(), p.Uncoded()}, name)
		assert.Equal(t, c.quasiTree, p.Hypergraph().IsQuasiTree(), name)
	}
	nobody := figure1().Induced(nil)
	assert.Zero(t, nobody.MinCut())
	assert.False(t, nobody.IsQuasiTree())
}

func TestResultsDoNotDependOnTheOrderOfTheInput(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	smallPlacements(t, func(p *hypergraph.Placement) {
		place := random.Perm(len(p.Users()))
		users, holders := make([]string, len(place)), make([][]int, p.NumSegments())
		for v, to := range place {
			users[to] = p.Users()[v]
			for _, s := range p.Holding(v) {
				holders[s] = slices.Insert(holders[s], random.IntN(len(holders[s])+1), to)
			}
		}
		for _, q := range []*hypergraph.Placement{must(hypergraph.FromHolders(users, holders)), must(hypergraph.NewPlacement(holdingsOf(p)))} {
			require.Equal(t, p.Users(), q.Users())
			require.Equal(t, p.Groups(), q.Groups())
			require.Equal(t, p.MinCut(), q.MinCut())
		}
	})
}

func errorOf(_ *hypergraph.Placement, err error) error { return err }

func TestConstructorsRefuseBadInput(t *testing.T) {
	ab := []string{"a", "b"}
	for cause, err := range map[string]error{
		"at least one user":         errorOf(hypergraph.NewPlacement(nil)),
		"a user has an empty name":  errorOf(hypergraph.FromHolders([]string{"a", ""}, nil)),
		"segment has an empty name": errorOf(hypergraph.NewPlacement(map[string][]string{"a": {""}})),
		`two users are named "a"`:   errorOf(hypergraph.FromHolders([]string{"a", "b", "a"}, nil)),
		"no user holds segment 1":   errorOf(hypergraph.FromHolders(ab, [][]int{{0}, {}})),
		"segment 0 has a holder":    errorOf(hypergraph.FromHolders(ab, [][]int{{0, 2}})),
		"segment 1 has a holder":    errorOf(hypergraph.FromHolders(ab, [][]int{{0}, {-1}})),
	} {
		assert.ErrorIs(t, err, hypergraph.ErrInvalid, cause)
		assert.ErrorContains(t, err, cause)
	}
	assert.ErrorIs(t, errorOf(hypergraph.FromHolders(make([]string, hypergraph.MaxUsers+1), nil)), hypergraph.ErrLimit)
}

func TestMinCutOfLargePlacements(t *testing.T) {
	assert.Equal(t, 2, evenRing(20_000, 2).MinCut().Weight)
	assert.Equal(t, 4, evenRing(200, 4).MinCut().Weight)

	tree := must(hypergraph.Generator{Users: 20_000, Segments: 200_000}.QuasiTree())
	assert.True(t, tree.Hypergraph().IsQuasiTree())
	assert.Equal(t, lightest(tree.Groups()), tree.MinCut().Weight)

	racks := must(hypergraph.Generator{Users: 100, Segments: 10_000}.TwoRack(3, 0.01))
	cut := racks.MinCut()
	require.Len(t, cut.Side, 50)
	assert.Equal(t, 49, cut.Side[49]-cut.Side[0])
	assert.Equal(t, cut.Weight, racks.Hypergraph().Weight(racks.Hypergraph().CutEdges(cut.Side)))
}

func TestDOTKeepsNamesAsText(t *testing.T) {
	for name, label := range map[string]string{
		`a"]; evil [x="`:          `"a\"]; evil [x=\""`,
		`\N\`:                     `"\\N\\"`,
		"&lt;b>":                  `"&amp;lt;b>"`,
		"a\nb\x1b\xff\u202e":      `"a\\nb\\x1b\\xff\\u202e"`,
		"Zoë 節点":                  `"Zoë 節点"`,
		strings.Repeat("x", 1001): `"` + strings.Repeat("x", 1000) + `" + "x"`,
	} {
		var out strings.Builder
		require.NoError(t, must(hypergraph.FromHolders([]string{name}, nil)).WriteDOT(&out))
		assert.Equal(t, fmt.Sprintf("graph placement {\n\tu0 [label=%s];\n}\n", label), out.String())
	}
}

type fullDisk struct{}

var errDevice = errors.New("device failed")

func (fullDisk) Write([]byte) (int, error) { return 0, errDevice }

func TestDOTReportsAFailedWrite(t *testing.T) {
	assert.ErrorIs(t, hypergraph.PaperQuasiTree(1).WriteDOT(fullDisk{}), errDevice)
}
