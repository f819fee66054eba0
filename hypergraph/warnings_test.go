package hypergraph_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/hypergraph"
)

// lines writes a file on one line of a test: " / " is a line end.
func lines(text string) string { return strings.ReplaceAll(text, " / ", "\n") + "\n" }

func readWith(name, text string, opts hypergraph.ReadOptions) (*hypergraph.Placement, []hypergraph.Warning, error) {
	return hypergraph.ReadWith(strings.NewReader(lines(text)), name, opts)
}

// requireWarning checks that a file is read with one warning, and returns it.
func requireWarning(t *testing.T, name, text string, line int, says string) hypergraph.Warning {
	t.Helper()
	_, warnings, err := readWith(name, text, hypergraph.ReadOptions{})
	require.NoError(t, err, text)
	require.Len(t, warnings, 1, text)
	assert.Contains(t, warnings[0].String(), says, text)
	assert.Equal(t, line, warnings[0].Line, text)
	return warnings[0]
}

func requireNoDoubt(t *testing.T, name, text string, opts hypergraph.ReadOptions) *hypergraph.Placement {
	t.Helper()
	p, warnings, err := readWith(name, text, opts)
	require.NoError(t, err, text)
	require.Empty(t, warnings, text)
	return p
}

func assertRefused(t *testing.T, name, text string, opts hypergraph.ReadOptions, line int, cause string) {
	t.Helper()
	_, _, err := readWith(name, text, opts)
	var refused *hypergraph.FileError
	if assert.ErrorAs(t, err, &refused, text) {
		assert.ErrorIs(t, err, hypergraph.ErrInvalid, text)
		assert.ErrorContains(t, err, cause, text)
		assert.Equal(t, line, refused.Line, text)
	}
}

func TestAKeyOfTwoColumnsGetsAWarningThatNamesThem(t *testing.T) {
	for _, c := range []struct {
		text     string
		line     int
		columns  []string
		segments int // once they are named
	}{
		{"prirep,index,shard,node / p,logs,0,a / r,logs,0,b / p,mail,0,b / r,mail,0,c", 4, []string{"index", "shard"}, 2},
		{"node;pg;Pool Name / a;1;hot / b;1;hot / c;1;cold / d;1;cold", 4, []string{"Pool Name", "pg"}, 2},
		{"# file,segment,host / x,0,a / y,0,b", 3, []string{"file", "segment"}, 2},
		// With a heading in other words, a user seems to hold a segment twice ...
		{"Art,Tabelle,shard,node / p,x,0,a / r,x,0,b / r,y,0,b / p,y,0,a / p,z,0,a", 4, []string{"Tabelle", "shard"}, 3},
		// ... or the column divides a segment's copies into sets.
		{"Tabelle,shard,node / x,0,a / x,0,b / y,0,c / y,0,d / y,1,a / y,1,b", 4, []string{"Tabelle", "shard"}, 3},
	} {
		w := requireWarning(t, "p.csv", c.text, c.line, fmt.Sprintf("by the column %q", c.columns[1]))
		assert.Contains(t, w.Text, fmt.Sprintf("under %q", c.columns[0]))
		require.Equal(t, c.columns, w.SegmentColumns)
		assert.Equal(t, c.segments, requireNoDoubt(t, "p.csv", c.text, hypergraph.ReadOptions{SegmentColumns: c.columns}).NumSegments())
		requireNoDoubt(t, "p.csv", c.text, hypergraph.ReadOptions{SegmentColumns: c.columns[1:]})
	}
	for _, scope := range []string{"rack", "host"} {
		text := scope + ",node,segment / x,1,s1 / x,2,s1 / y,1,s2 / y,2,s2"
		w := requireWarning(t, "p.csv", text, 4, `"1" is read as one user`)
		p := requireNoDoubt(t, "p.csv", text, hypergraph.ReadOptions{UserColumns: w.UserColumns})
		assert.Equal(t, []string{"x/1", "x/2", "y/1", "y/2"}, p.Users())
	}
}

func TestColumnsThatDescribeACopyGetNoWarning(t *testing.T) {
	for _, text := range []string{
		"index,shard,prirep,state,docs,node / logs,0,p,STARTED,7,a / logs,0,r,RELOCATING,8,b / logs,1,p,STARTED,5,b",
		"pool,pg,osd / hot,1.0,1 / hot,1.0,2 / cold,2.0a,2",
		"index,node,segment / 0,a,s1 / 1,b,s1 / 2,a,s1",
		",node,segment / 0,a,s1 / 1,b,s1 / 0,b,s2",
		"rack,Halle,node,segment / x,h,a,s1 / x,h,b,s1 / y,i,c,s1 / y,i,d,s1",
		"node,osd,pg / a,1,x / a,2,x / b,3,x",
		"node,segment,last seen,Stempel / a,s1,Monday,1 / a,s1,Friday,2 / b,s1,Friday,3",
		"node,segment,mount / a,s1,/d1 / b,s1,/d2 / a,s2,/d2",
	} {
		requireNoDoubt(t, "p.csv", text, hypergraph.ReadOptions{})
	}
}

func TestListsInJSONStrings(t *testing.T) {
	requireWarning(t, "p.json", `{"users": {"a": ["s1, s2"], "b": ["s2, s3"], "c": []}}`, 0, `"s1, s2" is read as one segment`)
	requireNoDoubt(t, "p.json", `{"users": {"a": ["1 2", "2 1"], "b": ["1 2"], "c": []}}`, hypergraph.ReadOptions{})
	requireNoDoubt(t, "p.json", `{"users": {"a": ["part 1"], "b": ["part 2"]}}`, hypergraph.ReadOptions{})
}

func TestListsInRows(t *testing.T) {
	for text, line := range map[string]int{
		"2.f [4,1] / 2.e [1,7]":          1,
		"2.f [4, 1, 7] / 2.e [1, 7, 2]":  1,
		"2.f [4,1] / 2.e [1,7,2]":        1,
		"2.f [4,1] / 2.e [1]":            1,
		"x: {a;b} / y: {b;c}":            1,
		"x (a|b) / y (b|c)":              1,
		"fig ann,bob / pear cy,ann":      1,
		"pg,osd / 2.f,[4,1] / 2.e,[1,7]": 2,
	} {
		_, _, err := readWith("-", text, hypergraph.ReadOptions{})
		assert.ErrorContains(t, err, "list", text)
		assertRefused(t, "-", text, hypergraph.ReadOptions{}, line, "give each copy a row of its own")
	}
	for text, line := range map[string]int{
		"x a,b / y b,c":                             1,
		"x:1,2 / y:2,3":                             1,
		"pg\tosd / 2.f\t[4,1] / 2.e\t[1,7]":         2,
		"pg,osd,primary / 2.f,4,4 / 2.e,[1,7]":      3,
		"pg;osd / 2.f;[4] / 2.e;[1 7]":              3,
		`node,segment / a,"['x', 'y']" / b,"['y']"`: 2,
		"node,segment / a,s1 s2 / b,s3":             2,
		`segment,node / x,"ann,bo" / y,"bo,cy"`:     3,
		"node,segment / a,x / a,x;y / b,y":          3,
		"segment;node / x;(1, 2) / y;(2, 3)":        2,
		"node;segment / a;[x, y] / a;z / b;[y]":     2,
	} {
		requireWarning(t, "p.csv", text, line, "if it is a list")
	}
	_, warnings, err := readWith("p.csv", "node;segment / a;[0,1] / b;[0,1]", hypergraph.ReadOptions{UserColumns: []string{"node"}})
	require.NoError(t, err)
	assert.Len(t, warnings, 1)

	for _, text := range []string{
		`node,segment / a,"(0, 1)" / a,"(1, 0)" / b,"[1,0]"`,
		"node;segment / a;[0,100) / a;[100,200) / b;(0,5]",
		"rack 1,1 / rack 2,1",
		"Host A,s1 / Host B,s2",
		"[::1]:80,report (1).pdf / [::2]:80,report (1).pdf",
		"node,segment,note / a,s1,(see / b,s1,above)",
	} {
		requireNoDoubt(t, "p.csv", text, hypergraph.ReadOptions{})
	}
}

// writeMETIS returns a random graph, in one of the format's eight variants.
func writeMETIS(random *rand.Rand) string {
	n, edges := 4+random.IntN(6), 0
	sized, weights, edgeWeights := random.IntN(2), random.IntN(3), random.IntN(2)
	rows := make([]string, n)
	for v := range rows {
		rows[v] = strings.Repeat("1 ", sized+weights)
	}
	for v := range n {
		for w := range v {
			if v == 1 || random.IntN(2) == 0 {
				edges++
				rows[v] += fmt.Sprint(w+1, " ", strings.Repeat("2 ", edgeWeights))
				rows[w] += fmt.Sprint(v+1, " ", strings.Repeat("2 ", edgeWeights))
			}
		}
	}
	header := fmt.Sprintf("%d %d %d%d%d", n, edges, sized, min(weights, 1), edgeWeights)
	if weights > 1 {
		header += fmt.Sprint(" ", weights)
	}
	return "% a graph / " + strings.TrimSuffix(header, " 000") + " / " + strings.Join(rows, " / ")
}

func TestMETISGraphsAreToldFromHMETIS(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 300 {
		text := writeMETIS(random)
		assertRefused(t, "g.graph", text, hypergraph.ReadOptions{}, 2, "a METIS graph")
		// Without a name to go by, a graph that is also valid hMETIS is read as that.
		text = strings.TrimPrefix(text, "% a graph / ")
		if _, _, err := readWith("p.hgr", text, hypergraph.ReadOptions{}); err != nil {
			assertRefused(t, "-", text, hypergraph.ReadOptions{}, 1, "a METIS graph")
		} else {
			requireWarning(t, "-", text, 1, "also a valid METIS graph")
		}
	}
	const ring = "4 4 / 2 4 / 1 3 / 2 4 / 1 3"
	assertRefused(t, "g.metis", ring, hypergraph.ReadOptions{}, 1, "a METIS graph")
	assertRefused(t, "-", "2\t1 / 2 / 1", hypergraph.ReadOptions{}, 1, "a METIS graph")
	assertRefused(t, "g.graph", "3\t1 / 2\t / 1\t", hypergraph.ReadOptions{}, 1, "a METIS graph")
	assertRefused(t, "-", "%%MatrixMarket matrix coordinate pattern general / 2 2 3 / 1 1 / 1 2 / 2 2", hypergraph.ReadOptions{}, 1, "Matrix Market")
	requireWarning(t, "p.hgr", ring, 1, "also a valid METIS graph")
	requireWarning(t, "p.graph", "2 3 / 1 2 / 2 3", 1, "the name is that of a METIS graph")
	for _, text := range []string{
		"3 3 / 2 3 / 1 3 / 1 2",       // a triangle is the same either way
		"4 4 / 2 3 / 3 4 / 1 4 / 1 2", // the right total, but 2 is not a neighbour of 1 in turn
		"4 4 / 1 2 / 2 3 / 3 4 / 1 4",
	} {
		requireNoDoubt(t, "-", text, hypergraph.ReadOptions{})
	}
}

func TestNamesThatAreNearlyAlikeStayApartWithAWarning(t *testing.T) {
	for _, pair := range [][2]string{
		{"kiwi", "Kiwi"}, {"KIWI", "Kiwi"}, {"École", "école"}, {"ΟΔΟΣ", "οδος"}, {"n1", "n01"}, {"node-1", "node_1"},
		{"Node 1", "node1"}, {"db1", "db1.example.com"}, {"db1.example.com.", "db1.example.com"},
	} {
		for range 2 {
			a, b := pair[0], pair[1]
			says := fmt.Sprintf("%q and %q are read as two users", a, b)
			table := fmt.Sprintf("node,segment / %s,s1 / c,s1 / %s,s2", a, b)
			requireWarning(t, "p.csv", table, 4, says)
			assert.ElementsMatch(t, []string{a, b, "c"}, must(read("p.csv", lines(table))).Users())
			requireWarning(t, "p.json", fmt.Sprintf(`{"users": {%q: [1], / %q: [1]}}`, a, b), 2, says)
			requireWarning(t, "p.json", fmt.Sprintf(`{"incidences": [], "nodes": [{"node": %q}, / {"node": %q}]}`, a, b), 2, says)

			_, warnings, err := readWith("target.csv", "node,segment / "+b+",s1", hypergraph.ReadOptions{KnownUsers: []string{a}})
			require.NoError(t, err)
			require.Len(t, warnings, 1)
			assert.Contains(t, warnings[0].Text, says)
			requireNoDoubt(t, "target.csv", table, hypergraph.ReadOptions{KnownUsers: pair[:]})
			slices.Reverse(pair[:])
		}
	}
	for _, pair := range [][2]string{{"ab12", "AB12"}, {"AB12", "ab12"}, {"Ab", "aB"}, {"7", "007"}, {"00", "0"}} {
		requireWarning(t, "p.csv", fmt.Sprintf("node,segment / a,%s / b,%s", pair[0], pair[1]), 3, fmt.Sprintf("%q and %q are read as two segments", pair[0], pair[1]))
	}
	requireNoDoubt(t, "p.csv", "node,segment / r1-n12,01a1 / r11-n2,1a01 / db.eu.example,s10 / db.us.example,s1 / osd,A / osd.1,A / n10,A / n1,A", hypergraph.ReadOptions{})

	many := "node,segment"
	for i := range 100 {
		many += fmt.Sprintf(" / a,s%d / b,S%[1]d", i)
	}
	_, warnings, err := readWith("p.csv", many, hypergraph.ReadOptions{})
	require.NoError(t, err)
	require.Len(t, warnings, 6)
	assert.Contains(t, warnings[5].Text, "more segments")
}
