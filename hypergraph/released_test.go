package hypergraph_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/hypergraph"
)

// These files show signs of another meaning, but the first release read them, so they must
// stay readable. The holdings are those that it gave.
func TestDoubtfulFilesAreReadAsTheFirstReleaseDid(t *testing.T) {
	type held = map[string][]string
	const (
		ring     = "4 4 / 2 4 / 1 3 / 2 4 / 1 3"
		asList   = "give each copy a row of its own"
		asGraph  = "write it as hMETIS"
		asMatrix = "write its entries as a table"
	)
	ringHeld := held{"1": {"s2", "s4"}, "2": {"s1", "s3"}, "3": {"s2", "s4"}, "4": {"s1", "s3"}}
	for _, c := range []struct {
		name, text     string
		want           held
		line           int
		readAs, remedy string
	}{
		// A user's name ends like a segment's, as if the row were a label and a list.
		{"p.csv", "h1:1,1 / h2:1,1 / h3:1,2", held{"h1:1": {"1"}, "h2:1": {"1"}, "h3:1": {"2"}}, 1, `the user "h1:1" and the segment "1"`, asList},
		{"-", "node 1,1 / host 2,1", held{"node 1": {"1"}, "host 2": {"1"}}, 1, `the user "node 1" and the segment "1"`, asList},
		{"p.tsv", "a=1\t2 / b=2\t2", held{"a=1": {"2"}, "b=2": {"2"}}, 1, `the user "a=1" and the segment "2"`, asList},

		// A whole name is in brackets.
		{"p.csv", `node,segment / a,"[0,100]" / b,"[0,100]"`, held{"a": {"[0,100]"}, "b": {"[0,100]"}}, 2, `"[0,100]" is read as one segment`, asList},
		{"-", "a;{0 9} / b;{0 9}", held{"a": {"{0 9}"}, "b": {"{0 9}"}}, 1, `"{0 9}" is read as one segment`, asList},
		{"p.csv", "node;segment / [0,1];x / [0,1];y", held{"[0,1]": {"x", "y"}}, 2, `"[0,1]" is read as one user`, asList},

		// A bracket opens in one cell and closes in another.
		{"-", "(a,s1) / (b,s1)", held{"(a": {"s1)"}, "(b": {"s1)"}}, 1, `the user "(a" and the segment "s1)"`, asList},
		{"-", "has(a,s1) / has(b,s1)", held{"has(a": {"s1)"}, "has(b": {"s1)"}}, 1, `the user "has(a"`, asList},
		{"-", "a (old,1) / a (old,2) / b (new,1)", held{"a (old": {"1)", "2)"}, "b (new": {"1)"}}, 1, `the user "a (old"`, asList},
		{"-", "a (old,1) / b (new,1) / c (new,2", held{"a (old": {"1)"}, "b (new": {"1)"}, "c (new": {"2"}}, 1, `the user "a (old"`, asList},
		{"-", "a (x),1) / b (old,1)", held{"a (x)": {"1)"}, "b (old": {"1)"}}, 2, `the user "b (old"`, asList},
		{"p.csv", "node,segment / a (old,1) / b (new,1)", held{"a (old": {"1)"}, "b (new": {"1)"}}, 2, `the user "a (old"`, asList},
		{"p.csv", "node,segment,end / a,[0,100) / b,[0,100)", held{"a": {"[0"}, "b": {"[0"}}, 2, `the segment "[0"`, asList},
		{"p.csv", "note,node,segment / ,a,x / :-(,b,y)", held{"a": {"x"}, "b": {"y)"}}, 3, `the segment "y)"`, asList},

		// The content is also that of another format.
		{"-", ring, ringHeld, 1, "read as hMETIS", asGraph},
		{"p.txt", "% ring / " + ring, ringHeld, 2, "read as hMETIS", asGraph},
		{"-", "3\t1 / 2\t / 1\t", held{"1": {}, "2": {}, "3": {"1"}}, 0, "read as a table", asGraph},
		{"p.hgr", "%%MatrixMarket, converted / 1 2 / 1 2", held{"1": {"s1"}, "2": {"s1"}}, 1, "read as hMETIS", asMatrix},
		{"-", "%%MatrixMarket, converted / 1 2 / 1 2", held{"1": {"s1"}, "2": {"s1"}}, 1, "read as hMETIS", asMatrix},

		// The name is that of another format.
		{"p.hif", "node,segment / a,x", held{"a": {"x"}}, 0, "read as a table", "write it as JSON"},
		{"p.hif", "1 2 / 1 2", held{"1": {"s1"}, "2": {"s1"}}, 0, "read as hMETIS", "write it as JSON"},
	} {
		t.Run(c.text, func(t *testing.T) {
			p, err := read(c.name, lines(c.text))
			require.NoError(t, err)
			assert.Equal(t, c.want, holdingsOf(p))
			assert.Contains(t, requireWarning(t, c.name, c.text, c.line, c.readAs).Text, c.remedy)
		})
	}
	requireNoDoubt(t, "p.csv", "node,segment / h1:1,1 / h2:1,1", hypergraph.ReadOptions{})
	assertRefused(t, "p.hif", "incidences: []", hypergraph.ReadOptions{}, 1, "not valid JSON")
}

func TestAPaddedUsersKeyIsNotTakenForHIF(t *testing.T) {
	for _, key := range []string{" users", `Users\u200b`} {
		requireReads(t, map[string][]string{"a": {"x"}}, "p.json", `{"incidences": [], "`+key+`": {"a": ["x"]}}`)
	}
}

// The first release had no limit of separators, and those in quotes cost no memory.
func TestSeparatorsInQuotesDoNotCountTowardsTheLimit(t *testing.T) {
	note := `"` + strings.Repeat(`"",`, 1<<18) + "\n" + strings.Repeat(",", 1<<18) + `"`
	requireReads(t, map[string][]string{"a": {"x"}, "b": {"x"}}, "p.csv", "node,segment,note\na,x,"+note+"\nb,x,\n")
}
