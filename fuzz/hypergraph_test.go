package fuzz_test

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"io"
	"math"
	"regexp"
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
	f.Fuzz(func(t *testing.T, data []byte) { placementCheckRead(t, data, "p.json") })
}

func FuzzPlacementTable(f *testing.F) {
	f.Add([]byte("node,segment\na,s1\nb,s1\nc,\n"))
	f.Add([]byte("Title\r\n\r\nSize;Segment;NODE\r\n1; \"s;1\" ;Zo\xeb\r\n"))
	f.Add([]byte("\xff\xfea\x00\t\x00x\x00\n\x00"))
	f.Fuzz(func(t *testing.T, data []byte) { placementCheckRead(t, data, "p.csv") })
}

func FuzzPlacementHMETIS(f *testing.F) {
	f.Add([]byte("% comment\n2 3\n1 2\n2 3 \n"))
	f.Add([]byte("2 2 11\n3 1 2\n0 2\n1\n1"))
	f.Add([]byte("1 2 1\n999999999999 1 2\n"))
	f.Fuzz(func(t *testing.T, data []byte) { placementCheckRead(t, data, "p.hgr") })
}

// FuzzPlacementNames saves names with encoding/csv. Read may refuse them as ambiguous,
// but must never return other holdings than were saved.
func FuzzPlacementNames(f *testing.F) {
	f.Add("a", "b, \"c\"", "s;1", "é", uint8(0))
	f.Add("1", "node", "x|y", "sep=", uint8(5))
	f.Fuzz(func(t *testing.T, a, b, x, y string, style uint8) {
		for _, name := range []string{a, b, x, y} {
			blank := func(r rune) bool { return unicode.IsSpace(r) || !unicode.IsGraphic(r) }
			if name == "" || name[0] == '#' || !utf8.ValidString(name) || strings.TrimFunc(name, blank) != name {
				t.Skip("not a name that a table keeps as it is")
			}
		}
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

// placementLargeNumber matches a legal hMETIS count that would make each run slow.
var placementLargeNumber = regexp.MustCompile(`(^|\D)0*[1-9]\d{3,7}(\D|$)`)

// placementCheckRead reads data by its name and by its content. Each must fail with a
// printable message, or give a placement that survives being saved and read again.
func placementCheckRead(t *testing.T, data []byte, name string) {
	if placementLargeNumber.Match(bytes.ReplaceAll(data, []byte{0}, nil)) {
		t.Skip("too large")
	}
	for _, name := range []string{name, "-"} {
		p, err := hypergraph.Read(bytes.NewReader(data), name)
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
