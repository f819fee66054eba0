package main

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/hypergraph"
)

// planCounts is the part of a report that shows how its files were read.
type planCounts struct{ Users, Segments, Uncoded int }

func countsOf(t *testing.T, o outcome) (counts planCounts) {
	t.Helper()
	require.Equal(t, exitDone, o.status, o.stderr)
	require.NoError(t, json.Unmarshal([]byte(o.stdout), &counts))
	return counts
}

func TestAWarningGivesTheFlagsThatSettleIt(t *testing.T) {
	const listing = "Pool Name,pg,node\nhot,0,a\nhot,0,b\ncold,0,b\ncold,0,c\n"
	for _, command := range []string{"plan", "simulate"} {
		o := invoke(t, listing, command, "-", "--json")
		assert.Equal(t, planCounts{3, 1, 0}, countsOf(t, o))
		assert.Regexp(t, `^quasicast: warning: standard input, line 4: .* with --segment-column 'Pool Name,pg' or --segment-column pg\n$`, o.stderr)

		for _, flags := range [][]string{{"--segment-column", "Pool Name,pg"}, {"--segment-column", "pool name", "--segment-column", "pg", "--user-column", "node"}} {
			o = invoke(t, listing, append([]string{command, "-", "--json"}, flags...)...)
			assert.Equal(t, planCounts{3, 2, 2}, countsOf(t, o))
			assert.Empty(t, o.stderr)
		}
		fails(t, exitUsage, "need --target", command, "-", "--target-user-column", "to")
	}
}

func TestNamesThatLookLikeListsAreReadWithAWarning(t *testing.T) {
	for text, awaitLog := range map[string]string{
		"h1:1,1\nh2:1,1\nh3:1,2\n":                                      `line 1: "h1:1,1" is read as the user "h1:1" and the segment "1"`,
		"node,segment\na,\"[0,100]\"\nb,\"[0,100]\"\nc,\"[100,200]\"\n": `line 2: "[0,100]" is read as one segment`,
	} {
		for _, command := range []string{"plan", "simulate"} {
			o := invoke(t, text, command, "-", "--json")
			assert.Equal(t, planCounts{3, 2, 2}, countsOf(t, o))
			assert.Contains(t, o.stderr, "quasicast: warning: standard input, "+awaitLog)
			assert.Contains(t, o.stderr, "give each copy a row of its own")
		}
	}
}

func TestARefusalGivesTheFlagsThatCouldMendIt(t *testing.T) {
	for text, columns := range map[string]bool{
		"topic,partition,broker\nt,0,1\n": true,
		"host,osd,pg\na,1,x\n":            true,
		"Knoten,Teil\na,s1\nb,s1\n":       true,
		"node,segment\n,s1\n":             false,
	} {
		for _, command := range []string{"plan", "simulate"} {
			o := invoke(t, text, command, "-")
			assert.Equal(t, exitFailed, o.status, text)
			assert.Equal(t, columns, strings.Contains(o.stderr, "(--user-column and --segment-column name"), o.stderr)
		}
	}
	target := filepath.Join(t.TempDir(), "target.csv")
	require.NoError(t, os.WriteFile(target, []byte("host,osd,pg\na,1,x\n"), 0o666))
	assert.Contains(t, invoke(t, "a,x\n", "plan", "-", "--target", target).stderr, "(--target-user-column and --target-segment-column name")
}

func TestInventoriesHaveNoColumns(t *testing.T) {
	inventory := filepath.Join(t.TempDir(), "a.inv")
	succeed(t, "", "inventory", t.TempDir(), "-o", inventory)
	fails(t, exitUsage, "have no columns", "plan", inventory, "--user-column", "host")
}

func TestAHugePlacementFileIsRefusedUnread(t *testing.T) {
	path := filepath.Join(t.TempDir(), "p.csv")
	require.NoError(t, os.WriteFile(path, []byte("a,x\n"), 0o666))
	require.NoError(t, os.Truncate(path, hypergraph.MaxFileSize+1)) // reading it would find a zero byte
	fails(t, exitFailed, "bytes in a placement file", "plan", path)
}
