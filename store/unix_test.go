//go:build unix

package store

import (
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"example.com/quasicast/dbqt"
	"example.com/quasicast/internal/testkit/testdir"
)

func TestModesAndTimesCarryOver(t *testing.T) {
	f := newFixture(t, map[string]testdir.Tree{"a": {"d/tool": "#!", "d/secret": "", "frozen": "x"}, "b": {}})
	when := time.Date(2001, 2, 3, 4, 5, 6, 789, time.UTC)
	modes := map[string]fs.FileMode{"d/tool": 0o775 | fs.ModeSetuid | fs.ModeSetgid, "d/secret": 0o600, "frozen": 0o444, "d": 0o750 | fs.ModeSticky}
	for name, mode := range modes {
		require.NoError(t, os.Chmod(filepath.Join(f.dir("a"), name), mode))
		require.NoError(t, os.Chtimes(filepath.Join(f.dir("a"), name), when, when))
	}
	f.requireExchange(f.packets(dbqt.Options{}))
	for name, mode := range modes {
		info, err := os.Stat(filepath.Join(f.dir("b"), name))
		require.NoError(t, err)
		require.Equal(t, mode&(fs.ModePerm|fs.ModeSticky), info.Mode()&^fs.ModeDir, name)
		require.True(t, when.Equal(info.ModTime()), name)
	}
}

func TestLinksAndSpecialFilesAreSkipped(t *testing.T) {
	outside := testdir.Write(t, t.TempDir(), testdir.Tree{"secret": "outside"})
	f := newFixture(t, map[string]testdir.Tree{"a": {"x": "data"}, "b": {}})
	require.NoError(t, os.Symlink(outside, filepath.Join(f.dir("a"), "link")))
	require.NoError(t, syscall.Mkfifo(filepath.Join(f.dir("a"), "pipe"), 0o600))
	require.Equal(t, []string{"link", "pipe"}, f.scan("a").Skipped())
	f.requireExchange(f.packets(dbqt.Options{}))

	testdir.Write(t, f.dir("b"), testdir.Tree{"link/planted": "x"})
	require.ErrorContains(t, f.tryPlan(dbqt.Options{}), `"link": "a" has a link or special file and "b" has a folder`)
}

func TestLinkMadeAfterPlanningIsNotFollowed(t *testing.T) {
	for _, afterOpen := range []bool{false, true} {
		outside := t.TempDir()
		f := newFixture(t, map[string]testdir.Tree{"a": {"d/x": "data"}, "b": {}})
		packets, folder := f.packets(dbqt.Options{}), f.open("b")
		require.NoError(t, os.Symlink(outside, filepath.Join(f.dir("b"), "d")))
		var err error
		if afterOpen {
			err = f.decode(folder, packets)
		} else {
			_, err = Open(t.Context(), f.dir("b"), "b", f.plan)
		}
		require.ErrorAs(t, err, new(*ConflictError))
		require.Empty(t, testdir.Read(t, outside))
	}
}

func TestAnyBytesInNames(t *testing.T) {
	tree := testdir.Tree{"new\nline": "1", `back\slash`: "2", "-": "3", "\x1b[31m": "4"}
	if runtime.GOOS == "linux" {
		tree["caf\xe9/\xff"] = "not UTF-8"
	}
	f := newFixture(t, map[string]testdir.Tree{"a": tree, "b": {}})
	f.requireExchange(f.packets(dbqt.Options{}))
}

func TestOneWriterAtATime(t *testing.T) {
	f := newFixture(t, map[string]testdir.Tree{"a": {"x": "data"}, "b": {}})
	packets, first := f.packets(dbqt.Options{}), f.open("b")
	_, err := first.Spill().WriteAt([]byte{1}, 0)
	require.NoError(t, err)
	require.ErrorIs(t, f.decode(f.open("b"), packets), errBusy)
	require.NoError(t, f.decode(first, packets))
}

func TestHugeFileIsRefusedBeforeReading(t *testing.T) {
	dir := testdir.Write(t, t.TempDir(), testdir.Tree{"sparse": ""})
	if os.Truncate(filepath.Join(dir, "sparse"), MaxBytes+1) != nil {
		t.Skip("this file system has no files so large")
	}
	_, err := Scan(t.Context(), dir, "a", nil)
	require.ErrorContains(t, err, "above the limit")
}

func TestZerosBecomeHoles(t *testing.T) {
	f := newFixture(t, map[string]testdir.Tree{"a": {"x": spell("....a" + strings.Repeat(".", 40))}, "b": {}})
	f.requireExchange(f.packets(dbqt.Options{}))
	var st syscall.Stat_t
	require.NoError(t, syscall.Stat(filepath.Join(f.dir("b"), "x"), &st))
	if runtime.GOOS == "linux" {
		require.Less(t, st.Blocks*512, int64(4*pieceSize))
	}
	require.Equal(t, f.scan("a").list().Entries[0].Pieces, f.scan("b").list().Entries[0].Pieces, "holes hash as zeros do")
}

func TestHealedFileKeepsItsModeAndItsOtherNames(t *testing.T) {
	f, packets := stalePair(t)
	f.opening.Replace = true
	path, snapshot := filepath.Join(f.dir("b"), "x"), t.TempDir()
	require.NoError(t, os.Chmod(path, 0o400))
	require.NoError(t, os.Link(path, filepath.Join(snapshot, "x")))
	f.requireExchange(packets)
	info, err := os.Stat(path)
	require.NoError(t, err)
	require.Equal(t, fs.FileMode(0o400), info.Mode())
	testdir.Equal(t, testdir.Tree{"x": spell("aX")}, snapshot)
}

func TestLinksAreCarriedAsText(t *testing.T) {
	outside := testdir.Write(t, t.TempDir(), testdir.Tree{"secret": "outside"})
	f := newFixture(t, map[string]testdir.Tree{"a": {"blobs/x": "data"}, "b": {}})
	links := map[string]string{"blobs/near": "x", "up": "../..", "out": outside, "dangling": "no/such\nfile", "loop": "loop"}
	for name, target := range links {
		require.NoError(t, os.Symlink(target, filepath.Join(f.dir("a"), name)))
	}
	f.scanning.Links = true
	packets, folder := f.packets(dbqt.Options{}), f.open("b")
	require.Len(t, folder.Skipped(), len(links), "a plan alone makes no link")
	require.NoError(t, f.decode(folder, packets))
	require.Len(t, f.scan("b").list().Entries, 2)

	f.opening.Links = true
	f.requireExchange(packets)
	for name, want := range links {
		target, err := os.Readlink(filepath.Join(f.dir("b"), name))
		require.NoError(t, err)
		require.Equal(t, want, target)
	}

	// A later run puts nothing through a link that this one made, whoever is right.
	require.NoError(t, os.Remove(filepath.Join(f.dir("a"), "out")))
	testdir.Write(t, f.dir("a"), testdir.Tree{"out/secret": "planted"})
	f.planning, f.opening.Replace = PlanOptions{Source: "a", KeepGoing: true}, true
	packets = f.packets(dbqt.Options{})
	require.Equal(t, "out", f.plan.Conflicts()[0].Path)
	require.NoError(t, f.decode(f.open("b"), packets))
	testdir.Equal(t, testdir.Tree{"secret": "outside"}, outside)
}

func TestHealingReplacesALinkAndNotItsTarget(t *testing.T) {
	outside := testdir.Write(t, t.TempDir(), testdir.Tree{"secret": "outside"})
	f := newFixture(t, map[string]testdir.Tree{"a": {"x": "data"}, "b": {}})
	require.NoError(t, os.Symlink(filepath.Join(outside, "secret"), filepath.Join(f.dir("b"), "x")))
	f.scanning.Links, f.planning.Source, f.opening = true, "a", OpenOptions{Replace: true, Links: true}
	f.requireExchange(f.packets(dbqt.Options{}))
	testdir.Equal(t, testdir.Tree{"secret": "outside"}, outside)
}

func TestHolderGivesTheStickyBitThatAnOldReferenceLacks(t *testing.T) {
	f := newFixture(t, map[string]testdir.Tree{"a": {"shared/x": "1"}, "b": {}})
	require.NoError(t, os.Chmod(filepath.Join(f.dir("a"), "shared"), 0o777|fs.ModeSticky))
	f.planning.Reference = f.scan("a")
	f.planning.Reference.list().Entries[0].Sticky = false
	f.heal("b")
	require.True(t, f.scan("b").list().Entries[0].Sticky)
}
