package store

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"example.com/quasicast/dbqt"
	"example.com/quasicast/gf"
	"example.com/quasicast/internal/testkit/testdir"
)

var awkwardSizes = []int{0, 1, 63, 520, 4095, 4096, 4097, 61440, 65535, 65536, 65537, 200001, 0, 131072, 99}

func TestEveryFolderGetsTheUnion(t *testing.T) {
	for _, opts := range []dbqt.Options{{}, {Planner: dbqt.Paper}, {Field: gf.GF16}, {Exact: true}} {
		trees := triangle(awkwardSizes...)
		trees["a"]["only/deep/down/here"] = "one holder"
		trees["b"]["hollow/inside/"] = ""
		trees["c"]["d0.x"], trees["c"]["spaces and ünïcode"] = "sorts between d0 and d0/", "x"
		for _, tree := range trees {
			tree["everyone"] = "all hold this"
		}
		f := newFixture(t, trees)
		f.requireExchange(f.packets(opts))
		require.Empty(t, f.packets(opts), "a second exchange has nothing to send")
	}
}

func TestFewUsersOrFiles(t *testing.T) {
	for _, trees := range []map[string]testdir.Tree{
		{"a": {}}, {"a": {"f": "alone"}}, {"a": {}, "b": {}}, {"a": {"empty": ""}, "b": {}},
		{"n10": {"f": "x"}, "n9": {"g": "y"}, "nobody": {}},
	} {
		f := newFixture(t, trees)
		f.requireExchange(f.packets(dbqt.Options{}))
	}
}

func TestConflictsAreNamed(t *testing.T) {
	for want, b := range map[string]testdir.Tree{
		`"a" and "b" have different contents (3 and 3 bytes)`: {"d/x": "two"},
		`"a" and "b" have different contents (3 and 0 bytes)`: {"d/x": ""},
		`"a" has a file and "b" has a folder`:                 {"d/x/y": "one"},
	} {
		err := newFixture(t, map[string]testdir.Tree{"a": {"d/x": "one"}, "b": b}).tryPlan(dbqt.Options{})
		require.Equal(t, &ConflictError{Path: "d/x", Detail: want}, err)
	}
}

func TestNameTakenAfterPlanningIsNotOverwritten(t *testing.T) {
	f := newFixture(t, map[string]testdir.Tree{"a": {"x": "theirs"}, "b": {}})
	packets, folder := f.packets(dbqt.Options{}), f.open("b")
	mine := testdir.Tree{"x": "mine!!"}
	testdir.Write(t, f.dir("b"), mine)
	require.ErrorAs(t, f.decode(folder, packets), new(*ConflictError))
	testdir.Equal(t, mine, f.dir("b"))
	_, err := Open(t.Context(), f.dir("b"), "b", f.plan)
	require.ErrorAs(t, err, new(*ConflictError))
}

func TestChangedFileIsNamedAndNeverCoded(t *testing.T) {
	for name, change := range map[string]func(path string) error{
		"damaged": func(path string) error { return os.WriteFile(path, []byte("rotten"), 0o644) },
		"longer":  func(path string) error { return os.WriteFile(path, []byte("secret+"), 0o644) },
		"shorter": func(path string) error { return os.Truncate(path, 2) },
		"gone":    os.Remove,
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t, map[string]testdir.Tree{"a": {"x": "secret"}, "b": {"y": "other"}})
			packets := f.packets(dbqt.Options{})
			require.NoError(t, change(filepath.Join(f.dir("a"), "x")))
			want := &ChangedError{f.dir("a"), []string{"x"}}

			var out bytes.Buffer
			got, _ := errors.AsType[*ChangedError](f.encode("a", &out))
			require.Equal(t, want, got)
			require.Zero(t, out.Len())

			// Decoding goes on. It restores a file that is gone, and leaves one that differs.
			after, folder := testdir.Read(t, f.dir("a")), f.open("a")
			require.Equal(t, want, folder.Verify(t.Context(), nil))
			if err := f.decode(folder, packets); name == "gone" {
				require.NoError(t, err)
				after["x"] = "secret"
			} else {
				require.ErrorAs(t, err, new(*ChangedError))
			}
			after["y"] = "other"
			testdir.Equal(t, after, f.dir("a"))
		})
	}
}

func TestSecondRunFinishes(t *testing.T) {
	trees := triangle(slices.Repeat([]int{30000, 100, 70000, 3000}, 9)...)
	f := newFixture(t, trees)
	packets := f.packets(dbqt.Options{Planner: dbqt.Paper})
	err := f.decode(f.open("a"), packets[:len(packets)*2/3])
	incomplete, ok := errors.AsType[*IncompleteError](err)
	require.True(t, ok, err)
	got := f.requireOnlyRightFiles("a", trees["a"])
	require.Len(t, incomplete.Paths, len(f.union)-len(got))
	f.requireExchange(packets)
}

func TestOnlyStagesAreCleanedUp(t *testing.T) {
	f := newFixture(t, map[string]testdir.Tree{"a": {"x": "data"}, "b": {"x": "data"}})
	testdir.Write(t, f.dir("b"), testdir.Tree{stagePrefix + "ABCDEFGHIJKLMNOP/7": "left by a crash", ".quasicast-notes": "mine"})
	require.Equal(t, []string{".quasicast-notes"}, f.scan("b").Skipped())
	packets := f.packets(dbqt.Options{})
	require.NoError(t, f.decode(f.open("b"), packets))
	testdir.Equal(t, testdir.Tree{"x": "data", ".quasicast-notes": "mine"}, f.dir("b"))
}
