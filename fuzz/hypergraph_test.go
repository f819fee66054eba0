package fuzz_test

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"github.com/stretchr/testify/require"

	"example.com/quasicast/hypergraph"
)

// FuzzMinCut reads edges of three bytes each (a set of users and a weight), and compares
// the minimum cut with the lightest of all splits.
func FuzzMinCut(f *testing.F) {
	f.Add(uint8(4), []byte{0b111, 0, 0, 0b110, 0, 0, 0b1001, 0, 0, 0b11000, 0, 0, 0b110100, 0, 0})
	f.Add(uint8(1), []byte{0b011, 0, 9, 0b110, 0, 9, 0b101, 0, 9, 0b111, 0, 1, 0b100, 0, 3})
	f.Add(uint8(0), []byte{})
	f.Fuzz(func(t *testing.T, size uint8, data []byte) {
		users := make([]string, 2+size%9)
		for v := range users {
			users[v] = strconv.Itoa(v)
		}
		all, weights := 1<<len(users)-1, map[int]int{}
		var holders [][]int
		for edge := range slices.Chunk(data[:min(len(data), 120)/3*3], 3) {
			mask := (int(edge[0]) | int(edge[1])<<8) & all
			var set []int
			for v := range users {
				if mask>>v&1 == 1 {
					set = append(set, v)
				}
			}
			if weight := 1 + int(edge[2]%16); mask != 0 {
				weights[mask] += weight
				holders = append(holders, slices.Repeat([][]int{set}, weight)...)
			}
		}
		onBothSides := func(side int) (total int) {
			for mask, weight := range weights {
				if mask&side != 0 && mask&^side != 0 {
					total += weight
				}
			}
			return total
		}
		least := math.MaxInt
		for side := 1; side < all; side += 2 {
			least = min(least, onBothSides(side))
		}

		p, err := hypergraph.FromHolders(users, holders)
		require.NoError(t, err)
		cut, side := p.MinCut(), 0
		for _, v := range cut.Side {
			side |= 1 << v
		}
		require.Equal(t, least, cut.Weight)
		require.Equal(t, least, onBothSides(side))
		require.True(t, side != 0 && side != all)
	})
}

func FuzzPlacementJSON(f *testing.F) {
	f.Add([]byte(`{"users": {"a": ["s1", "s2"], "b": ["s2"]}}`))
	f.Add([]byte("\ufeff{\"v\": [1], \"Users\": {\"a\": [1, 2.5], \"\\u00e9\\n\": null, \"a\": [1, 2.5]}}"))
	f.Fuzz(func(t *testing.T, data []byte) { checkRead(t, data, "p.json") })
}

func FuzzPlacementHIF(f *testing.F) {
	f.Add([]byte(`{"incidences": [{"edge": 1, "node": "a"}, {"node": "A", "edge": 1, "direction": "head"}]}`))
	f.Add([]byte(`{"network-type": "asc", "nodes": [{"node": 2, "attrs": {}}], "edges": [{"edge": "e", "weight": 2}], "incidences": null}`))
	f.Fuzz(func(t *testing.T, data []byte) { checkRead(t, data, "p.hif") })
}

func FuzzPlacementTable(f *testing.F) {
	f.Add([]byte("node,segment\na,s1\nb,s1\nc,\n"))
	f.Add([]byte("Title\r\n\r\nSize;Segment;NODE\r\n1; \"s;1\" ;Zo\xeb\r\n"))
	f.Add([]byte("\xff\xfea\x00\t\x00x\x00\n\x00"))
	f.Add([]byte("rack,index,shard,node\nr,a,0,n\nq,b,0,n\nq,b,\"[1, 2]\",m o\n"))
	f.Fuzz(func(t *testing.T, data []byte) { checkRead(t, data, "p.csv") })
}

func FuzzPlacementHMETIS(f *testing.F) {
	f.Add([]byte("% comment\n2 3\n1 2\n2 3 \n"))
	f.Add([]byte("2 2 11\n3 1 2\n0 2\n1\n1"))
	f.Add([]byte("1 2 1\n999999999999 1 2\n"))
	f.Add([]byte("3 3 011 1\n1 2 1 3 1\n1 1 1 3 1\n1 1 1 2 1\n"))
	f.Fuzz(func(t *testing.T, data []byte) { checkRead(t, data, "p.hgr") })
}

// FuzzPlacementNames saves names with encoding/csv. Read may refuse them as ambiguous,
// but must never return other holdings than were saved.
func FuzzPlacementNames(f *testing.F) {
	f.Add("a", "b, \"c\"", "s;1", "é", uint8(0))
	f.Add("1", "node", "x|y", "sep=", uint8(5))
	f.Fuzz(func(t *testing.T, a, b, x, y string, style uint8) {
		placementSkipUnlessKept(t, a, b, x, y)
		var file bytes.Buffer
		w := csv.NewWriter(&file)
		w.Comma, w.UseCRLF = []rune(",;\t")[style%3], style&4 != 0 && !strings.Contains(a+b+x+y, "\r")
		require.NoError(t, w.WriteAll([][]string{{"node", "segment"}, {a, x}, {a, y}, {b, y}}))
		if strings.EqualFold(a, "node") || strings.EqualFold(b, "node") && strings.EqualFold(y, "segment") {
			t.Skip("a row repeats the header")
		}
		got, err := hypergraph.Read(&file, "p.csv")
		if err != nil {
			require.ErrorAs(t, err, new(*hypergraph.FileError))
			return
		}
		holdings := map[string][]string{b: {y}}
		holdings[a] = []string{x, y}
		want, err := hypergraph.NewPlacement(holdings)
		require.NoError(t, err)
		require.Equal(t, placementHoldings(want), placementHoldings(got))
	})
}

// FuzzPlacementColumns saves two keys of two columns each. Read may refuse them, but they
// must be one segment only if they are the same.
func FuzzPlacementColumns(f *testing.F) {
	f.Add("a/b", "c", "a", "b/c")
	f.Add("a", "%2F", "a", "/")
	f.Add("t", "0", "t", "0")
	f.Fuzz(func(t *testing.T, a, b, x, y string) {
		placementSkipUnlessKept(t, a, b, x, y)
		var file bytes.Buffer
		require.NoError(t, csv.NewWriter(&file).WriteAll([][]string{{"who", "p", "q"}, {"u1", a, b}, {"u2", x, y}}))
		p, _, err := hypergraph.ReadWith(&file, "p.csv", hypergraph.ReadOptions{UserColumns: []string{"who"}, SegmentColumns: []string{"p", "q"}})
		if err != nil {
			require.ErrorAs(t, err, new(*hypergraph.FileError))
			return
		}
		require.Equal(t, []string{"u1", "u2"}, p.Users())
		require.Equal(t, a == x && b == y, p.NumSegments() == 1)
	})
}

func placementSkipUnlessKept(t *testing.T, names ...string) {
	blank := func(r rune) bool { return unicode.IsSpace(r) || !unicode.IsGraphic(r) }
	for _, name := range names {
		if name == "" || name[0] == '#' || !utf8.ValidString(name) || strings.TrimFunc(name, blank) != name {
			t.Skip("not a name that a table keeps as it is")
		}
	}
}

// checkRead reads data by its name and by its content. Each must fail with a
// printable message, or give a placement that survives being saved and read again.
func checkRead(t *testing.T, data []byte, name string) {
	for _, name := range []string{name, "-"} {
		// Legal counts in hMETIS would make a run slow.
		p, warnings, err := hypergraph.ReadWith(bytes.NewReader(data), name, hypergraph.ReadOptions{MaxUsers: 1000, MaxSegments: 1000})
		for _, w := range warnings {
			require.False(t, strings.ContainsFunc(w.String(), unicode.IsControl), "%q", w)
		}
		if err != nil {
			require.ErrorAs(t, err, new(*hypergraph.FileError))
			require.False(t, strings.ContainsFunc(err.Error(), unicode.IsControl), "%q", err)
			continue
		}
		require.LessOrEqual(t, p.LowerBound(), p.Uncoded())
		require.NoError(t, p.WriteDOT(io.Discard))
		saved, err := json.Marshal(map[string]map[string][]string{"users": placementHoldings(p)})
		require.NoError(t, err)
		again, err := hypergraph.Read(bytes.NewReader(saved), "again.json")
		require.NoError(t, err)
		require.Equal(t, placementHoldings(p), placementHoldings(again))
	}
}

func placementHoldings(p *hypergraph.Placement) map[string][]string {
	holdings := map[string][]string{}
	for v, user := range p.Users() {
		var names []string
		for _, s := range p.Holding(v) {
			names = append(names, p.SegmentName(s))
		}
		slices.Sort(names)
		holdings[user] = names
	}
	return holdings
}
