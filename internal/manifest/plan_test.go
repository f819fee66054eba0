package manifest

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"example.com/quasicast/internal/testkit/testdir"
)

// pieces returns a whole piece for each letter: zeros for a dot.
func pieces(letters string) string {
	var b strings.Builder
	for _, letter := range letters {
		if letter == '.' {
			b.Write(zeros[:])
		} else {
			b.WriteString(testdir.Random(int(letter), LargestPiece))
		}
	}
	return b.String()
}

func image(name, letters string) Entry { return file(name, pieces(letters)) }

func TestWhatIsSent(t *testing.T) {
	loose := inventory("b")
	loose.Loose = image("", "xb.").Pieces
	for name, c := range map[string]struct {
		opts        Options
		inventories []*Inventory
		pieces      int64
	}{
		"twice in a file":    {Options{}, []*Inventory{inventory("a", image("f", "aba")), inventory("b")}, 2},
		"in two files":       {Options{}, []*Inventory{inventory("a", image("f", "ab"), image("g", "ba")), inventory("b")}, 2},
		"under another name": {Options{}, []*Inventory{inventory("a", image("f", "abc")), inventory("b", image("g", "cb"))}, 1},
		"zeros":              {Options{}, []*Inventory{inventory("a", image("f", ".a..")), inventory("b")}, 1},
		"old zeros":          {Options{}, []*Inventory{inventory("a", keyless(image("f", ".a.."))), inventory("b")}, 1},
		"unfinished":         {Options{}, []*Inventory{inventory("a", image("f", "abc")), loose}, 2},
		"damaged":            {Options{Source: "a"}, []*Inventory{inventory("a", image("f", "abc")), inventory("b", image("f", "axc"))}, 1},
		"moved within":       {Options{Source: "a"}, []*Inventory{inventory("a", image("f", "abc")), inventory("b", image("f", "ca"))}, 1},
		"old and damaged":    {Options{Source: "a"}, []*Inventory{inventory("a", image("f", "abc")), inventory("b", keyless(image("f", "axb")))}, 2},
		"64 bits match no other name": {
			Options{}, []*Inventory{inventory("a", keyless(image("f", "a"))), inventory("b", keyless(image("g", "a")))}, 2,
		},
		"old reference": {
			Options{Reference: inventory("r", keyless(image("f", "abc")))},
			[]*Inventory{inventory("a", image("f", "abx")), inventory("b", image("f", "byc"))}, 2,
		},
	} {
		require.Equal(t, c.pieces*LargestPiece, mustPlan(t, c.opts, c.inventories...).UncodedBytes(), name)
	}
}

func TestEqualShortHashesAreNotOneContent(t *testing.T) {
	f, g := file("f", "one"), file("g", "two")
	g.Pieces[0].Hash = f.Pieces[0].Hash
	require.Len(t, mustPlan(t, Options{}, inventory("a", f), inventory("b", g)).Contents, 2)
	g.Path = "f"
	_, err := tryPlan(t, Options{}, inventory("a", f), inventory("b", g))
	require.ErrorAs(t, err, new(*ConflictError))
}

func TestConflictsGroupTheHolders(t *testing.T) {
	inventories := []*Inventory{
		inventory("a", file("x", "one"), file("y", "1"), file("z", "fine")),
		inventory("b", file("x", "other"), folder("y"), file("y/below", "2")),
		inventory("c", file("x", "one"), file("y", "1")),
	}
	want := []Conflict{
		{"x", `{"a", "c"} and "b" have different contents (3 and 5 bytes)`, [][]string{{"a", "c"}, {"b"}}},
		{"y", `{"a", "c"} have a file and "b" has a folder`, [][]string{{"a", "c"}, {"b"}}},
	}
	_, err := tryPlan(t, Options{}, inventories...)
	require.Equal(t, &ConflictError{want}, err, "two against one decides nothing")

	p := mustPlan(t, Options{KeepGoing: true}, inventories...)
	require.Equal(t, want, p.Conflicts)
	require.Equal(t, map[string][]string{"b": {"z"}, "c": {"z"}}, taken(p))

	p = mustPlan(t, Options{KeepGoing: true, Source: "b"}, inventories...)
	require.Equal(t, want[1:], p.Conflicts, "no folder replaces a file")
	require.Equal(t, map[string][]string{"a": {"x"}, "c": {"x"}}, p.Replacements())
}

func TestLostPiecesCostTheirFile(t *testing.T) {
	p := mustPlan(t, Options{Reference: inventory("r", image("f", "abcde"), image("g", "ea"))},
		inventory("a", image("f", "xxcxe")), inventory("b", image("g", "ya")))
	const n = LargestPiece
	require.Equal(t, []Problem{{
		Path: "f", Cause: "no user has its bytes 65536 to 131071 and 196608 to 262143", Lost: [][2]int64{{n, 2 * n}, {3 * n, 4 * n}},
	}}, p.Problems)
	require.Equal(t, map[string][]string{"a": {"g"}, "b": {"g"}}, taken(p))
	require.EqualValues(t, 2*n, p.UncodedBytes(), "nobody wants the piece that only f has")
}

func TestWhoTakesWhat(t *testing.T) {
	a := inventory("a", folder("d"), file("d/f", "1"), file("g", "2"), file("junk.tmp", "3"), Entry{Path: "l", Kind: Link, Text: "g"})
	b := inventory("b", Entry{Path: "d", Kind: Inaccessible, Text: "permission denied"}, Entry{Path: "l", Kind: Skipped})
	c := inventory("c", file("h", "4"), Entry{Path: "x.tmp", Kind: Inaccessible, Text: "excluded, so no problem"})
	b.Exclude, c.Exclude = []string{"*.tmp"}, []string{"!junk.tmp"}
	p := mustPlan(t, Options{SendOnly: []string{"a"}}, a, b, c)
	require.Equal(t, map[string][]string{"b": {"g", "h"}, "c": {"d", "d/f", "g", "l"}}, taken(p))
	require.Equal(t, []Problem{{User: "b", Path: "d", Cause: "permission denied"}}, p.Problems)
	wanters := make(map[string][]int)
	for name, e := range p.Names {
		for _, content := range p.ContentsOf(name) {
			wanters[e.Path] = p.Code.Wanters(int(p.Contents[content].Segment))
		}
	}
	require.Equal(t, map[string][]int{"d/f": {2}, "g": {1, 2}, "h": {1}}, wanters)
}

func TestSelectiveStores(t *testing.T) {
	a, b := inventory("a", keyless(file("../x", "1")), keyless(file("y", "2"))), inventory("b")
	a.Objects, b.Objects, b.Selective, b.Wants = true, true, true, []string{"../x", "absent"}
	p := mustPlan(t, Options{}, a, b)
	require.Equal(t, map[string][]string{"b": {"../x"}}, taken(p))
	require.Equal(t, []Problem{{User: "b", Path: "absent", Cause: "it is wanted, but no user holds it"}}, p.Problems)
}

func TestRealModesWin(t *testing.T) {
	fat, posix := file("f", "1"), file("f", "1")
	fat.Mode, fat.Modeless, posix.Mode = 0o777, true, 0o640
	e := mustPlan(t, Options{}, inventory("a", fat), inventory("b", posix)).Names[0]
	require.False(t, e.Modeless)
	require.EqualValues(t, 0o640, e.Mode)
}

func TestWrongOptions(t *testing.T) {
	a := inventory("a")
	for want, opts := range map[string]Options{
		`the source "x" is not among the users: "a"`: {Source: "x"},
		`the send-only user "x"`:                     {SendOnly: []string{"x"}},
		"cannot both":                                {Source: "a", Reference: a},
		"cannot be planned together":                 {Reference: &Inventory{Objects: true}},
	} {
		_, err := tryPlan(t, opts, a)
		require.ErrorContains(t, err, want)
	}
}

func TestExclusion(t *testing.T) {
	x, err := NewExclusion([]string{"*.o", "!keep.o", "/top", "build/", "a/**/z", "[!a-c].txt", `\#*`})
	require.NoError(t, err)
	for name, want := range map[string]bool{
		"x.o": true, "d/x.o": true, "keep.o": false, "top": true, "d/top": false, "build": false, "d/build/f": true,
		"a/z": true, "a/z2/b/z": true, "b/a/z": false, "d.txt": true, "b.txt": false, "#auto#": true,
	} {
		require.Equal(t, want, x.Covers(name, false), name)
	}
	for pattern, want := range map[string]string{"": "one line", "a\nb": "one line", "#x": "comment", "./x": "write /x", "[[:nope:]]": "invalid"} {
		_, err := NewExclusion([]string{pattern})
		require.ErrorContains(t, err, want)
	}
}

func TestLookAlikes(t *testing.T) {
	p := mustPlan(t, Options{}, inventory("a", file("README", "1"), folder("d"), file("d/readme", "2"), file("CAF\u00c9", "3")),
		inventory("b", file("ReadMe", "4"), file("cafe\u0301", "5"), file("cafe", "6")))
	var sets [][]string
	for _, set := range p.LookAlikes(func(int) bool { return true }) {
		sets = append(sets, []string{p.Names[set[0]].Path, p.Names[set[1]].Path})
	}
	require.Equal(t, [][]string{{"CAF\u00c9", "cafe\u0301"}, {"README", "ReadMe"}}, sets)
}
