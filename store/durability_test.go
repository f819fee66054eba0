package store

import (
	"fmt"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"example.com/quasicast/dbqt"
	"example.com/quasicast/internal/disk"
	"example.com/quasicast/internal/testkit/modeldisk"
	"example.com/quasicast/internal/testkit/testdir"
)

// nested returns small files in folders of which the user b has one.
func nested(files int) map[string]testdir.Tree {
	a := testdir.Tree{"top": "x", "empty": "", "hollow/": ""}
	for i := range files {
		a[fmt.Sprintf("%s/f%d", []string{"old", "old/new", "new/newer"}[i%3], i)] = testdir.Random(i, 100)
	}
	return map[string]testdir.Tree{"a": a, "b": {"old/own": "y"}}
}

// These numbers of files are synced one by one, and in bulk where that can be done.
var fewAndMany = []int{6, 2 * bulkCount}

func TestSuccessSurvivesAPowerCut(t *testing.T) {
	for _, files := range fewAndMany {
		f := newFixture(t, nested(files))
		packets, model := f.packets(dbqt.Options{}), modeldisk.New(f.dir("b"))
		require.NoError(t, f.decode(f.watch("b", model.Watch), packets))
		model.Cut(t)
		testdir.Equal(t, f.union, f.dir("b"))
	}
}

// The second run finds every file in place, but nobody has synced their folders.
func TestResumedRunSyncsWhatTheFirstNamed(t *testing.T) {
	for _, planAgain := range []bool{false, true} {
		f := newFixture(t, nested(6))
		packets, model := f.packets(dbqt.Options{}), modeldisk.New(f.dir("b"))
		require.Error(t, f.decode(f.watch("b", func(e disk.Event) error {
			if e.Op == disk.Sync && !strings.Contains(e.Path, stagePrefix) {
				return syscall.EIO
			}
			return model.Watch(e)
		}), packets))
		testdir.Equal(t, f.union, f.dir("b"))

		if planAgain {
			packets = f.packets(dbqt.Options{})
			var err error
			f.opening.Inventory, err = Scan(t.Context(), f.dir("b"), "b", nil)
			require.NoError(t, err)
		}
		require.NoError(t, f.decode(f.watch("b", model.Watch), packets))
		model.Cut(t)
		testdir.Equal(t, f.union, f.dir("b"))
	}
}

func TestCloseKeepsWholeFilesOnDisk(t *testing.T) {
	f := newFixture(t, map[string]testdir.Tree{"a": {"d/x": "data"}, "b": {}})
	f.packets(dbqt.Options{})
	model := modeldisk.New(f.dir("b"))
	folder := f.watch("b", model.Watch)
	require.NoError(t, folder.Write(0, []byte("data")))
	require.NoError(t, folder.Close())
	model.Cut(t)
	testdir.Equal(t, f.union, f.dir("b"))
}

// failFrom returns a hook that fails some changes from the nth on, and its count of them.
func failFrom(n int64, fails func(disk.Event) bool, others disk.Hook) (disk.Hook, *atomic.Int64) {
	var calls atomic.Int64
	return func(e disk.Event) error {
		if fails(e) && calls.Add(1) >= n {
			return syscall.ENOSPC
		}
		return others(e)
	}, &calls
}

func TestDiskFillsAtEveryPoint(t *testing.T) {
	takesSpace := func(e disk.Event) bool { return e.Op != disk.Remove }
	for n := int64(1); ; n++ {
		trees := triangle(0, 0, 70000, 5, 9000, 5, 1, 66000)
		f := newFixture(t, trees)
		packets, model := f.packets(dbqt.Options{}), modeldisk.New(f.dir("a"))
		hook, calls := failFrom(n, takesSpace, model.Watch)
		err := f.decode(f.watch("a", hook), packets)
		f.requireOnlyRightFiles("a", trees["a"])
		model.Cut(t)
		f.requireOnlyRightFiles("a", trees["a"])
		if calls.Load() < n {
			require.NoError(t, err)
			require.Greater(t, n, int64(10))
			return
		}
		require.ErrorIs(t, err, syscall.ENOSPC)
		require.NotContains(t, err.Error(), stagePrefix, "errors speak of the user's files")
		require.NoError(t, f.decode(f.open("a"), packets))
		testdir.Equal(t, f.union, f.dir("a"))
	}
}

// After a failed sync the system may call the lost pages clean, so a second one proves nothing.
func TestNoFileIsNamedAfterItsSyncFailed(t *testing.T) {
	for _, files := range fewAndMany {
		f := newFixture(t, nested(files))
		packets, model := f.packets(dbqt.Options{}), modeldisk.New(f.dir("b"))
		var failed atomic.Bool
		err := f.decode(f.watch("b", func(e disk.Event) error {
			if (e.Op == disk.Sync || e.Op == disk.SyncVolume) && !failed.Swap(true) {
				return syscall.EIO
			}
			return model.Watch(e)
		}), packets)
		require.ErrorIs(t, err, syscall.EIO)
		require.ErrorAs(t, err, new(*IncompleteError))
		model.Cut(t)
		require.Less(t, len(f.requireOnlyRightFiles("b", nil)), len(f.union))
	}
}

// The stale copy of one file is the only place of another's content, in another folder.
func TestLastPlaceOfAPieceOutlivesAPowerCut(t *testing.T) {
	f := newFixture(t, map[string]testdir.Tree{"a": {"d/x": spell("b"), "e/y": spell("a")}})
	f.refer(testdir.Tree{"d/x": spell("a"), "e/y": spell("b")}, ScanOptions{})
	f.opening.Resume = true
	require.Empty(t, f.packets(dbqt.Options{}))
	model := modeldisk.New(f.dir("a"))
	var dead atomic.Bool
	require.Error(t, f.decode(f.watch("a", func(e disk.Event) error {
		if dead.Load() {
			return syscall.EIO
		}
		err := model.Watch(e)
		if e.Op == disk.Move { // the system writes this folder of its own accord
			dead.Store(true)
			err = model.Watch(disk.Event{Op: disk.Sync, Path: e.To[:1]})
		}
		return err
	}), nil))
	model.Cut(t)
	f.setStageOwner("a", ended())
	f.requireExchange(f.packets(dbqt.Options{}))
}
