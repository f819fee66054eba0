package store

import (
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/dbqt"
	"example.com/quasicast/internal/disk"
	"example.com/quasicast/internal/manifest"
	"example.com/quasicast/internal/opaque"
	"example.com/quasicast/internal/testkit/testdir"
)

// follow makes a user the source, and all consent.
func (f *fixture) follow(source string) { f.planning.Source, f.opening.Replace = source, true }

// mirror asks for removals, and all consent.
func (f *fixture) mirror() { f.planning.Mirror, f.opening.Mirror = true, true }

// heal plans anew and decodes at one user. It returns that folder's warnings.
func (f *fixture) heal(user string) []Warning {
	packets, folder := f.packets(dbqt.Options{}), f.open(user)
	require.NoError(f, f.decode(folder, packets))
	return folder.Warnings()
}

// refuse makes all calls for a user's name fail, for want of permission.
func (f *fixture) refuse(user, name string) {
	f.Cleanup(disk.Watch(f.dir(user), func(e disk.Event) error {
		if e.Path == name {
			return syscall.EACCES
		}
		return nil
	}))
}

func TestLastCopyOfALostFileStays(t *testing.T) {
	// Keeping x leaves it unfinished, and y has the last of its right content.
	own := testdir.Tree{"x": spell("a"), "y": spell("c"), "z": "old", "extra": spell("b")}
	for _, mirror := range []bool{false, true} {
		f := newFixture(t, map[string]testdir.Tree{"a": own, "b": {"y": spell("d"), "z": "new"}})
		f.refer(testdir.Tree{"lost": spell("abX"), "x": spell("c"), "y": spell("d"), "z": "new"}, ScanOptions{})
		if f.planning.SendOnly = []string{"b"}; mirror {
			f.mirror()
		}
		f.heal("a")
		assert.Contains(t, f.plan.Problems(), Problem{User: "a", Path: "x", Cause: `it is kept, since it has the last copy of a piece of "lost"`})
		want := maps.Clone(own)
		want["z"] = "new"
		testdir.Equal(t, want, f.dir("a"))
	}
}

func TestCopyStaysIfTheFileThatTakesItOverFails(t *testing.T) {
	f := newFixture(t, map[string]testdir.Tree{"a": {"x": spell("a")}, "b": {"other": spell("b")}})
	f.refer(testdir.Tree{"x": spell("b"), "renamed": spell("a")}, ScanOptions{})
	packets := f.packets(dbqt.Options{})
	err := f.decode(f.watch("a", func(e disk.Event) error {
		if strings.HasSuffix(e.Path, stagedName("renamed")) {
			return syscall.ENOSPC
		}
		return nil
	}), packets)
	require.ErrorContains(t, err, `"x": it is kept, since it has the last copy of a piece of "renamed"`)
	testdir.Equal(t, testdir.Tree{"x": spell("a"), "other": spell("b")}, f.dir("a"))
}

func TestNothingSpreadsThatTheSourceCannotRead(t *testing.T) {
	f := newFixture(t, map[string]testdir.Tree{"a": {"x": "new", "y": "y"}, "b": {"x": "old"}, "c": {}})
	f.follow("a")
	f.refuse("a", "x")
	f.heal("c")
	require.Equal(t, []Problem{{User: "a", Path: "x", Cause: "cannot be read: permission denied"}}, f.plan.Problems())
	testdir.Equal(t, testdir.Tree{"y": "y"}, f.dir("c"))
}

func TestReferenceInTheFolderStays(t *testing.T) {
	for name, right := range map[string]testdir.Tree{"replaced": {"x": "new", "list": "an older list"}, "removed": {"x": "new"}} {
		f := newFixture(t, map[string]testdir.Tree{"a": right, "b": {"x": "old"}})
		data, err := f.scan("a").MarshalBinary()
		require.NoError(t, err)
		testdir.Write(t, f.dir("b"), testdir.Tree{"list": string(data)})
		f.planning.Reference, err = ParseInventory(data)
		require.NoError(t, err)
		f.opening.Replace = true
		f.mirror()
		f.heal("b")
		testdir.Equal(t, testdir.Tree{"x": "new", "list": string(data)}, f.dir("b"))
		assert.Equal(t, name == "replaced", len(f.plan.Problems()) == 1, "a reference cannot list itself, so that is no failure")
	}
}

func TestPaddedCopyGivesAllItsBytes(t *testing.T) {
	_, old := released(t)
	right := testdir.Tree{"d0/f0": testdir.Random(0, 700), "d1/f5": testdir.Random(5, 66000)}
	for _, reference := range []*Inventory{nil, old} {
		f := newFixture(t, map[string]testdir.Tree{"a": {"d1/f5": right["d1/f5"] + spell(".")}, "b": {"d0/f0": right["d0/f0"] + "\n"}})
		if f.refer(right, ScanOptions{}); reference != nil {
			f.planning.Reference = reference
		}
		f.scanning.Reference = f.planning.Reference
		packets := f.packets(dbqt.Options{})
		for _, user := range []string{"a", "b"} {
			require.NoError(t, f.decode(f.open(user), packets))
			assert.Subset(t, f.named(user), right)
		}
	}
}

func TestStagedFileThatTheDiskTearsGetsNoName(t *testing.T) {
	f, packets := stalePair(t)
	f.opening.Replace = true
	// The piece that has arrived is corrupted when the other is about to be copied in.
	tear := sync.OnceFunc(func() {
		staged, err := os.OpenFile(filepath.Join(f.stages("b")[0], stagedName("x")), os.O_WRONLY, 0)
		if assert.NoError(t, err) {
			defer staged.Close()
			_, err = staged.WriteAt([]byte("torn"), pieceSize+100)
			assert.NoError(t, err)
		}
	})
	f.Cleanup(disk.Watch(f.dir("b"), func(e disk.Event) error {
		if e.Op == disk.Read && strings.HasSuffix(e.Path, stagedName("x")) {
			tear()
		}
		return nil
	}))
	require.ErrorIs(t, f.decode(f.open("b"), packets), errBadWrite)
	testdir.Equal(t, testdir.Tree{"x": spell("aX"), "new": "n"}, f.dir("b"))
}

func TestCloseWaitsForAWriteAndEndsAllCalls(t *testing.T) {
	f := newFixture(t, map[string]testdir.Tree{"a": {"x": "data"}, "b": {}})
	require.NoError(t, f.tryPlan(dbqt.Options{}))
	var folder *Folder
	closed := make(chan error, 1)
	folder = f.watch("b", func(e disk.Event) error {
		if e.Op == disk.Write {
			go func() { closed <- folder.Close() }()
			assert.Never(t, func() bool { return len(closed) > 0 }, 50*time.Millisecond, time.Millisecond)
		}
		return nil
	})
	require.NoError(t, folder.Write(0, []byte("data")))
	require.NoError(t, <-closed)
	assert.ErrorIs(t, folder.Write(0, []byte("data")), fs.ErrClosed)
	assert.ErrorIs(t, folder.Finish(t.Context()), fs.ErrClosed)
	_, err := folder.Spill().WriteAt([]byte{1}, 0)
	assert.ErrorIs(t, err, fs.ErrClosed)
	testdir.Equal(t, f.union, f.dir("b"))
}

func TestMirror(t *testing.T) {
	right := testdir.Tree{"x": spell("ab")}
	stays := testdir.Tree{"x": right["x"], "d/own.tmp": "3"}
	own := testdir.Tree{"old name": right["x"], "d/own.tmp": "3", "d/extra": "4", "e/f/extra": "5", "hollow/": ""}
	f := newFixture(t, map[string]testdir.Tree{"a": right, "b": own})
	f.follow("a")
	f.scanning.Exclude, f.planning.Mirror = []string{"*.tmp"}, true

	assert.NotEmpty(t, f.heal("b"), "a plan alone removes nothing")
	own["x"] = right["x"]
	testdir.Equal(t, own, f.dir("b"))
	require.Zero(t, f.plan.UncodedBytes(), "a renamed file is not sent")

	f.mirror()
	assert.Equal(t, []Warning{{User: "b", Path: "d", Text: "it is not removed, since names in it stay"}}, f.heal("b"))
	assert.Equal(t, map[string][]string{"b": {"d/", "d/extra", "e/", "e/f/", "e/f/extra", "hollow/", "old name"}}, f.plan.Removals())
	testdir.Equal(t, stays, f.dir("b"))
	testdir.Equal(t, right, f.dir("a"))
}

func TestMirrorRemovesNothingBeforeAllHasArrived(t *testing.T) {
	f := newFixture(t, map[string]testdir.Tree{"a": {"x": "new"}, "b": {"extra": "1", "edited": "2"}})
	f.follow("a")
	f.mirror()
	packets := f.packets(dbqt.Options{})
	require.ErrorIs(t, f.decode(f.open("b"), nil), errNotRemoved)
	testdir.Equal(t, testdir.Tree{"extra": "1", "edited": "2"}, f.dir("b"))

	folder := f.open("b")
	testdir.Write(t, f.dir("b"), testdir.Tree{"edited": "new work"})
	require.ErrorAs(t, f.decode(folder, packets), new(*ChangedError))
	testdir.Equal(t, testdir.Tree{"x": "new", "edited": "new work"}, f.dir("b"))
}

func TestMirrorRemovesNothingIfTheSourceCannotReadAName(t *testing.T) {
	own := testdir.Tree{"x": "1", "old name": "precious", "closed/y": "2"}
	for _, closed := range []string{"new name", "closed/y"} {
		f := newFixture(t, map[string]testdir.Tree{"a": {"x": "1", closed: "precious"}, "b": own})
		f.follow("a")
		f.mirror()
		f.failReads("a", closed, 0)
		f.heal("b")
		testdir.Equal(t, own, f.dir("b"))
		assert.Contains(t, fmt.Sprint(f.plan.Problems()), fmt.Sprintf("could not read %q", closed))
	}
}

func TestUnreadableFileIsNotTakenForAnExcludedFolder(t *testing.T) {
	f := newFixture(t, map[string]testdir.Tree{"a": {"x": "1", "build": "precious"}, "b": {"x": "1", "old name": "precious"}})
	f.follow("a")
	f.mirror()
	f.refuse("a", "build")
	withoutPattern := f.scan("a")
	f.scanning.Exclude = []string{"build/"}
	f.heal("b")
	require.Len(t, f.plan.Problems(), 2)
	require.Contains(t, f.named("b"), "old name")

	plan, err := NewPlanWith(t.Context(), []*Inventory{withoutPattern, f.scan("b")}, f.planning)
	require.NoError(t, err)
	require.Empty(t, plan.Removals()["b"])
}

func TestMirrorSparesTheFolderOfAnotherRun(t *testing.T) {
	f := newFixture(t, map[string]testdir.Tree{"a": {"x": "1"}, "b": {"x": "1", "theirs/d/y": "2", "extra": "3"}})
	f.follow("a")
	f.mirror()
	lock, err := LockShared(filepath.Join(f.dir("b"), "theirs"))
	require.NoError(t, err)
	defer lock.Close()
	packets := f.packets(dbqt.Options{})
	require.ErrorContains(t, f.decode(f.open("b"), packets), `another process has locked "theirs"`)
	testdir.Equal(t, testdir.Tree{"x": "1", "theirs/d/y": "2"}, f.dir("b"))
}

func TestWhatTheReferenceCannotReadMattersOnlyWhereUsersDiffer(t *testing.T) {
	for problems, other := range []string{"same", "differs"} {
		f := newFixture(t, map[string]testdir.Tree{"a": {"d/x": "same", "d.e": "1"}, "b": {"d/x": other}})
		f.planning.Reference = opaque.Wrap[Inventory](&manifest.Inventory{User: "r", Entries: []manifest.Entry{{Path: "d", Kind: manifest.Inaccessible, Text: "closed"}}})
		require.NoError(t, f.tryPlan(dbqt.Options{}))
		assert.Len(t, f.plan.Problems(), problems)
	}
}

func TestOnlyTheFoldersOwnExclusiveLockLetsACopyGo(t *testing.T) {
	f, packets := stalePair(t)
	lock := func(user string) *FolderLock {
		l, err := LockShared(f.dir(user))
		require.NoError(t, err)
		t.Cleanup(func() { l.Close() })
		return l
	}
	closed := lock("b")
	require.NoError(t, closed.Close())
	for _, wrong := range []*FolderLock{closed, lock("a")} {
		_, err := OpenWith(t.Context(), f.dir("b"), "b", f.plan, OpenOptions{Replace: true, Lock: wrong})
		require.ErrorContains(t, err, "closed, or is another folder's")
	}
	f.opening = OpenOptions{Replace: true, Lock: lock("b")}
	require.ErrorIs(t, f.decode(f.open("b"), packets), errShared)
	testdir.Equal(t, testdir.Tree{"x": spell("aX"), "new": "n"}, f.dir("b"))
}

func TestMirrorNeedsAnAuthorityWithFiles(t *testing.T) {
	f := newFixture(t, map[string]testdir.Tree{"a": {"mount point/": ""}, "b": {"x": "1"}})
	f.mirror()
	require.ErrorContains(t, f.tryPlan(dbqt.Options{}), "a source or a reference")
	f.follow("a")
	require.ErrorContains(t, f.tryPlan(dbqt.Options{}), "lists no file")
}

func TestWarnings(t *testing.T) {
	const (
		newer   = "it is to be replaced, though it is newer than in the source and mostly different"
		several = "it is to be replaced, though several copies agree with it and the source is no newer"
	)
	right := spell("abcd")
	for name, c := range map[string]struct {
		b, c     string
		age      time.Duration // of the copies, against the source's
		sendOnly []string
		want     []Warning
	}{
		"rot":            {b: spell("abXd"), c: right, age: -time.Hour},
		"an old version": {b: spell("WXYZ"), c: spell("WXYZ"), age: time.Hour},
		"zeroed":         {b: spell("a..."), c: right, age: -time.Hour},
		"new work":       {b: spell("aXYZ"), c: right, age: -time.Hour, want: []Warning{{User: "b", Path: "x", Text: newer}}},
		"a bad source":   {b: spell("abXd"), c: spell("abXd"), want: []Warning{{User: "b", Path: "x", Text: several}, {User: "c", Path: "x", Text: several}}},
		"send-only":      {b: spell("abXd"), c: right, sendOnly: []string{"b"}, want: []Warning{{User: "b", Path: "x", Text: manifest.SendOnlyDamaged}}},
	} {
		f := newFixture(t, map[string]testdir.Tree{"a": {"x": right}, "b": {"x": c.b}, "c": {"x": c.c}})
		when := time.Unix(1e9, 0)
		for user, age := range map[string]time.Duration{"a": 0, "b": c.age, "c": c.age} {
			require.NoError(t, os.Chtimes(filepath.Join(f.dir(user), "x"), when, when.Add(-age)))
		}
		f.follow("a")
		f.planning.SendOnly = c.sendOnly
		require.NoError(t, f.tryPlan(dbqt.Options{}))
		assert.Equal(t, c.want, f.plan.Warnings(), name)
	}

	f := newFixture(t, map[string]testdir.Tree{"a": {"x": "1"}, "b": {"d/junk": "2"}})
	f.follow("a")
	require.NoError(t, f.tryPlan(dbqt.Options{}))
	assert.Equal(t, []Warning{{User: "a", Path: "d/junk", Text: "the source lacks it, and gains it from the others"}}, f.plan.Warnings())
	f.planning = PlanOptions{Reference: f.scan("a")}
	require.NoError(t, f.tryPlan(dbqt.Options{}))
	assert.Equal(t, []Warning{{User: "", Path: "d/junk", Text: "the reference does not list it, and it is spread"}}, f.plan.Warnings())
}
