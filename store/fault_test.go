package store

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"example.com/quasicast/dbqt"
	"example.com/quasicast/internal/disk"
	"example.com/quasicast/internal/manifest"
	"example.com/quasicast/internal/testkit/testdir"
)

func TestScanListsInTheOrderOfPaths(t *testing.T) {
	tree := testdir.Tree{"a/b": "", "a.b/c": "", "a.b-/c/": "", "a.b.c": "", "a!": "", "a0": "", "a/b.c/d": "", "a/b0": "", "b/": ""}
	for deep := "z"; len(deep) < 4*maxOpenFolders; deep += "/z" {
		tree[deep+"/file"] = deep
	}
	f := newFixture(t, map[string]testdir.Tree{"a": tree, "b": {}})
	require.True(t, slices.IsSortedFunc(f.scan("a").list().Entries, func(a, b manifest.Entry) int { return strings.Compare(a.Path, b.Path) }))
	f.requireExchange(f.packets(dbqt.Options{}))
}

// The first report of progress comes between the listing and the reading of the other files.
func TestFilesThatChangeDuringAScan(t *testing.T) {
	dir := testdir.Write(t, t.TempDir(), testdir.Tree{"a": "first", "gone": "x", "grows": "x", "shrinks": "xyz"})
	changed := false
	inv, err := ScanWith(t.Context(), dir, "a", ScanOptions{Progress: func(_, _ int64) {
		if !changed {
			changed = true
			testdir.Write(t, dir, testdir.Tree{"grows": "xyz", "shrinks": "x"})
			require.NoError(t, os.Remove(filepath.Join(dir, "gone")))
		}
	}})
	require.NoError(t, err)
	require.Len(t, inv.Problems(), 1)
	require.Equal(t, "gone", inv.Problems()[0].Path)
	now, err := Scan(t.Context(), dir, "a", nil)
	require.NoError(t, err)
	require.Equal(t, now.list().Entries[1:], inv.list().Entries[2:])
}

func TestOneNameThatCannotBeWrittenCostsOnlyItself(t *testing.T) {
	for _, op := range []disk.Op{disk.Create, disk.Write, disk.SetMode, disk.SetTime, disk.Sync, disk.Move} {
		for _, planner := range []dbqt.Planner{dbqt.Optimal, dbqt.Paper} {
			f := newFixture(t, triangle(awkwardSizes...))
			const bad = "d0/f10" // which a lacks
			packets := f.packets(dbqt.Options{Planner: planner})
			folder := f.watch("a", func(e disk.Event) error {
				if e.Op == op && strings.HasSuffix(e.Path, stagedName(bad)) {
					return syscall.EIO
				}
				return nil
			})
			err := f.decode(folder, packets)
			require.ErrorIs(t, err, ErrPartial)
			require.ErrorContains(t, err, `"d0/f10" cannot be written: `+syscall.EIO.Error())
			require.Equal(t, []Problem{{User: "a", Path: bad, Cause: "cannot be written: " + syscall.EIO.Error()}}, folder.Problems())
			delete(f.union, bad)
			testdir.Equal(t, f.union, f.dir("a"))
		}
	}
}

func TestTimesAndModesMayBeRefused(t *testing.T) {
	for _, refusal := range []error{os.ErrPermission, syscall.EINVAL} {
		f := newFixture(t, nested(3))
		packets := f.packets(dbqt.Options{})
		require.NoError(t, f.decode(f.watch("b", func(e disk.Event) error {
			if e.Op == disk.SetTime || e.Op == disk.SetMode {
				return refusal
			}
			return nil
		}), packets))
		testdir.Equal(t, f.union, f.dir("b"))
	}
}

func TestNameTooLongIsFoundBeforeTheTransfer(t *testing.T) {
	f := newFixture(t, map[string]testdir.Tree{"a": {"x": "data"}, "b": {}})
	a, long := f.scan("a"), strings.Repeat("y", 1100)
	a.list().Entries = append(a.list().Entries, manifest.Entry{Path: long})
	plan, err := NewPlan(t.Context(), []*Inventory{a, f.scan("b")}, dbqt.Options{})
	require.NoError(t, err)
	_, err = Open(t.Context(), f.dir("b"), "b", plan)
	require.ErrorAs(t, err, new(*ConflictError))
	require.ErrorContains(t, err, "cannot hold this name")
	require.Empty(t, testdir.Read(t, f.dir("b")))
}

func TestRescanExcludesNamesThatFailed(t *testing.T) {
	f := newFixture(t, map[string]testdir.Tree{"a": {"bad/x": "1", "good": "2"}, "b": {"own": "3"}})
	packets := f.packets(dbqt.Options{})
	f.opening.Inventory = f.scan("b")
	folder := f.watch("b", func(e disk.Event) error {
		if e.Path == "bad" {
			return syscall.EIO
		}
		return nil
	})
	require.ErrorIs(t, f.decode(folder, packets), ErrPartial)
	next, err := folder.Rescan(t.Context())
	require.NoError(t, err)
	require.Equal(t, folder.Problems(), next.Problems())
	require.Equal(t, "bad", next.Problems()[0].Path)
	plan, err := NewPlan(t.Context(), []*Inventory{f.scan("a"), next}, dbqt.Options{})
	require.NoError(t, err)
	require.EqualValues(t, 1, plan.UncodedBytes(), "only a still lacks something")
}
