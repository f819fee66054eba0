package hypergraph_test

import (
	"io"
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/hypergraph"
)

// named takes lists of columns between commas.
func named(user, segment string) hypergraph.ReadOptions {
	comma := func(r rune) bool { return r == ',' }
	return hypergraph.ReadOptions{UserColumns: strings.FieldsFunc(user, comma), SegmentColumns: strings.FieldsFunc(segment, comma)}
}

func TestNamedColumns(t *testing.T) {
	for _, c := range []struct {
		text, user, segment string
		want                map[string][]string
	}{
		{"Pool 7 / Stück;Knoten / x;a / ;b", "knoten", " STÜCK", map[string][]string{"a": {"x"}, "b": {}}},
		{"host,osd,pg / a,1,x", "osd", "", map[string][]string{"1": {"x"}}},
		{"node,host,segment / x,a,y", "", "node", map[string][]string{"a": {"x"}}},
		{"# topic\tpartition\tbroker / t\t0\t1 / \t\t2", "broker", "partition,topic", map[string][]string{"1": {"0/t"}, "2": {}}},
		{"v,V,node / x,y,a / v,V,node", "", "V", map[string][]string{"a": {"y"}}},
		{"p,q,node / a/b,c,n / a,b/c,n / a,b%2Fc,n", "", "p,q", map[string][]string{"n": {"a/b%2Fc", "a/b%252Fc", "a/b/c"}}},
		{`{"users": {"a": ["x"]}}`, "who", "what", map[string][]string{"a": {"x"}}},
	} {
		assert.Equal(t, c.want, holdingsOf(requireNoDoubt(t, "-", c.text, named(c.user, c.segment))), c.text)
	}
	for _, c := range []struct {
		text, user, segment string
		line                int
		cause               string
	}{
		{"Pool, 7, a, b / topic;part;node / t;0;a", "", "topic,partition", 2, `no column is headed "partition"; the likeliest header has "topic", "part", "node"`},
		{"a,s1", "node", "", 1, `no column is headed "node"`},
		{"broker,topic / 1,t", "", "topic", 1, "usual heading for the user"},
		{"broker,topic / 1,t", "broker", "", 1, "usual heading for the segment"},
		{"x,x,node / 1,2,a", "", "x", 1, `the columns 1 and 2 are both headed "x"`},
		{"x,y / 1,2", "x", "x", 0, "named twice"},
		{"x,y / 1,2", "x", "X", 1, "named twice"},
		{"x,y,node / 1,2,a", "", "x,X", 1, "named twice"},
		{"x,y / 1,2", "x", " ", 0, "is empty"},
		{"x,y,node / 1,,a", "", "x,y", 2, `no value under "y"`},
		{"x,y,node / NULL,1,a", "", "x,y", 2, `no value under "x"`},
		{"x,y,node / t,n/a,a", "", "x,y", 2, `no value under "y"`},
		{"x,y,segment / ,,s", "x,y", "", 2, "node is empty"},
		{"node,x,y / a,1", "", "x,y", 2, "lacks a ','"},
		{"x,y,node / t,7,a / t,7.0,b", "", "x,y", 3, "spelt in two ways"},
		{"x,y,node / t,1.2E+11,a", "", "x,y", 2, "spreadsheet"},
		{"t,7,a / x,y,node / t,7,b", "", "x,y", 1, "header is below it"},
	} {
		assertRefused(t, "p.csv", c.text, named(c.user, c.segment), c.line, c.cause)
	}
}

func TestHIF(t *testing.T) {
	want := map[string][]string{"1": {"7", "x"}, "b": {"x"}, "idle": {}}
	for _, text := range []string{
		`{"incidences": [{"edge": "x", "node": 1}, {"node": "b", "edge": "x"}, {"edge": 7, "node": 1}], "nodes": [{"node": "idle"}]}`,
		`{"network-type": "undirected", "metadata": {"users": {"z": []}, "nodes": 3}, / ` +
			`"nodes": [{"node": "idle", "weight": 4, "attrs": {"node": "no"}}, {"node": 1}], "edges": [{"edge": 7, "weight": 1.0}, {"edge": 7}], / ` +
			`"incidences": [{"edge": "x", "node": "1", "weight": 0.5, "direction": null}, {"edge": "x", "node": 1}, {"edge": "x", "node": "b"}, {"edge": "7", "node": 1}]}`,
	} {
		for _, name := range []string{"p.hif", "p.hif.json", "-"} {
			assert.Equal(t, want, holdingsOf(requireNoDoubt(t, name, text, hypergraph.ReadOptions{})))
		}
	}
	p := requireNoDoubt(t, "p.json", `{"incidences": [{"edge": 1, "node": 2}], "users": {"a": []}}`, hypergraph.ReadOptions{})
	assert.Equal(t, []string{"a"}, p.Users(), `with a "users" key, a file is not HIF`)

	const one = `{"incidences": [{"edge": 1, "node": 2}], / `
	requireWarning(t, "p.hif", one+`"edges": [{"edge": 1, "weight": 3}, {"edge": 1, "weight": 2}]}`, 2, "weights are ignored")
	requireWarning(t, "p.hif", one+`"edges": [{"edge": 1}, {"edge": "void"}]}`, 0, `leaves out 1: "void"`)
	requireWarning(t, "p.hif", one+`"network-type": "asc"}`, 2, "not their subsets")
	requireWarning(t, "p.hif", `{"incidences": [{"edge": 1, "node": 2, "direction": "head"}, {"edge": 1, "node": 3, "direction": "tail"}]}`, 1, "directions are ignored")
	for rest, cause := range map[string]string{
		`"network-type": "directed"}`:           "heads, tails or both",
		`"network-type": ["undirected"]}`:       `must be "undirected"`,
		`"metadata": {"mean": NaN}}`:            "write null",
		`"Incidences": []}`:                     `a second "incidences"`,
		`"nodes": {"a": {}}}`:                   `"nodes" is not a list`,
		`"nodes": ["a"]}`:                       `an item of "nodes" is not an object`,
		`"nodes": [{"id": "a"}]}`:               `has no "node"`,
		`"edges": [{"node": "a"}]}`:             `has no "edge"`,
		`"nodes": [{"node": 1, "node": 2}]}`:    `a second "node"`,
		`"nodes": [{"node": [1, 2]}]}`:          "needs a number, or a string",
		`"nodes": [{"node": 2.0}]}`:             "spelt in two ways",
		`"nodes": [{"node": 1}, {"node": 3},]}`: "not valid JSON",
	} {
		assertRefused(t, "p.hif", one+rest, hypergraph.ReadOptions{}, 2, cause)
	}
	assertRefused(t, "p.hif", `{"incidences": [ / {"edge": 1}]}`, hypergraph.ReadOptions{}, 2, `needs an "edge" and a "node"`)
	assertRefused(t, "p.hif", `{"incidences": []}`, hypergraph.ReadOptions{}, 0, "at least one user")
}

func TestABudgetHoldsInEveryFormat(t *testing.T) {
	p := must(hypergraph.Generator{Users: 4, Segments: 10}.Replicated(3))
	for _, format := range []string{"csv", "json", "hif", "hgr"} {
		text := write(p, format)
		read := func(opts hypergraph.ReadOptions) error {
			_, _, err := hypergraph.ReadWith(struct{ io.Reader }{strings.NewReader(text)}, "p."+format, opts)
			return err
		}
		require.NoError(t, read(hypergraph.ReadOptions{MaxUsers: 4, MaxSegments: 10, MaxCopies: 30, MaxFileSize: len(text)}), format)
		for cause, opts := range map[string]hypergraph.ReadOptions{
			"limit of 3 users":          {MaxUsers: 3},
			"limit of 9 segments":       {MaxSegments: 9},
			"limit of 29 copies":        {MaxCopies: 29},
			"bytes in a placement file": {MaxFileSize: len(text) - 1},
		} {
			assert.ErrorIs(t, read(opts), hypergraph.ErrLimit, format)
			assert.ErrorContains(t, read(opts), cause, format)
		}
	}
	_, _, err := readWith("p.hgr", "0 65536", hypergraph.ReadOptions{MaxUsers: 1 << 20})
	assert.ErrorIs(t, err, hypergraph.ErrLimit, "a budget raises no limit")
}

// Each file is long and describes next to nothing.
func TestMemoryFollowsAFilesLength(t *testing.T) {
	const n = 1 << 20
	for _, c := range []struct{ name, text, cause string }{
		{"p.hgr", strings.Repeat("1 ", n), "starts with"},
		{"p.hgr", "1 1\n" + strings.Repeat("1 ", n), ""},
		{"p.hgr", "1 1 10\n1\n" + strings.Repeat("1 ", n), "must be one number"},
		{"p.json", `{"users": {"a": []}, "x": [` + strings.Repeat("[],", n/4) + "0]}" + strings.Repeat(" ", n), ""},
		{"p.json", `{"users": {"a": [` + strings.Repeat(" ", n) + "]" + strings.Repeat(`,"a":[]`, 1000) + "}}", ""},
		{"p.csv", "node,segment\na,x\nb,y" + strings.Repeat(",", 8*n), "line 3: more than the limit of 262144 separators in a row"},
		{"p.csv", "node,segment\na,x\nb,y" + strings.Repeat(",\"\n\"", 2*n), "line 3: more than the limit of 262144 separators in a row"},
	} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := read(c.name, c.text)
		runtime.ReadMemStats(&after)
		if c.cause == "" {
			assert.NoError(t, err)
		} else {
			assert.ErrorContains(t, err, c.cause)
		}
		assert.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(12*len(c.text)), "%.40q", c.text)
	}
}
