package store

import (
	"cmp"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"example.com/quasicast/dbqt"
	"example.com/quasicast/internal/disk"
	"example.com/quasicast/internal/testkit/testdir"
)

func TestNoBackupOverwritesAnother(t *testing.T) {
	long := strings.Repeat("n", 255)
	f := newFixture(t, map[string]testdir.Tree{"a": {"x": "right", long: "right"}, "b": {}})
	f.follow("a")
	f.mirror()
	f.opening.Backup = filepath.Join(t.TempDir(), "made/when/needed")
	f.heal("b")
	require.NoDirExists(t, f.opening.Backup)
	for _, tree := range []testdir.Tree{
		{"x": "1", long: "2", "file first": "3", "folder first/y": "4"},
		{"x": "5", long: "6", "file first/y": "7", "folder first": "8", "x.~1~": "9"},
	} {
		testdir.Write(t, f.dir("b"), tree)
		f.heal("b")
		testdir.Equal(t, f.union, f.dir("b"))
	}
	testdir.Equal(t, testdir.Tree{
		"x": "1", long: "2", "file first": "3", "folder first/y": "4",
		"x.~1~": "5", long[:251] + ".~1~": "6", "file first.~1~/y": "7", "folder first.~1~": "8", "x.~1~.~1~": "9",
	}, filepath.Join(f.opening.Backup, "b"))
}

func TestNothingGoesWithoutItsBackup(t *testing.T) {
	for _, op := range []disk.Op{disk.Create, disk.Sync} {
		own := testdir.Tree{"x": "stale", "extra": "1"}
		f := newFixture(t, map[string]testdir.Tree{"a": {"x": "right"}, "b": own})
		f.follow("a")
		f.mirror()
		f.opening.Backup = t.TempDir()
		f.Cleanup(disk.Watch(f.opening.Backup, func(e disk.Event) error {
			if e.Op == op && e.Path != "." && (op == disk.Sync || e.Path != "b") {
				return syscall.ENOSPC
			}
			return nil
		}))
		packets := f.packets(dbqt.Options{})
		require.ErrorContains(t, f.decode(f.open("b"), packets), `"x" cannot be backed up: `+syscall.ENOSPC.Error())
		testdir.Equal(t, own, f.dir("b"))
	}
}

// A network's file system may make a change and still report an error.
func TestBackupStaysIfAFailedCallHadItsEffect(t *testing.T) {
	f, packets := stalePair(t)
	f.opening = OpenOptions{Replace: true, Backup: t.TempDir()}
	require.Error(t, f.decode(f.watch("b", func(e disk.Event) error {
		if e.To != "x" {
			return nil
		}
		return cmp.Or[error](os.Rename(filepath.Join(f.dir("b"), e.Path), filepath.Join(f.dir("b"), e.To)), syscall.EIO)
	}), packets))
	testdir.Equal(t, testdir.Tree{"b/x": spell("aX")}, f.opening.Backup)
}

func TestBackupOfAFileWithAnotherNameIsACopy(t *testing.T) {
	f, _ := stalePair(t)
	f.opening = OpenOptions{Replace: true, Backup: t.TempDir()}
	outside := t.TempDir()
	require.NoError(t, os.Link(filepath.Join(f.dir("b"), "x"), filepath.Join(outside, "x")))
	f.heal("b")
	require.NoError(t, os.WriteFile(filepath.Join(outside, "x"), []byte("written later"), 0o644))
	testdir.Equal(t, testdir.Tree{"b/x": spell("aX")}, f.opening.Backup)
}

func TestBackupIsCheckedOnlyForWhatItNeeds(t *testing.T) {
	f := newFixture(t, map[string]testdir.Tree{"a": {"x": "right"}, "b": {"x": "right", "empty/": ""}})
	f.follow("a")
	f.mirror()
	old := testdir.Write(t, t.TempDir(), testdir.Tree{"b": "in the way"})
	f.opening.Backup = filepath.Join(old, "b")
	f.heal("b")
	testdir.Equal(t, testdir.Tree{"x": "right"}, f.dir("b"))

	testdir.Write(t, f.dir("b"), testdir.Tree{"x": "wrong"})
	f.opening.Backup = old
	f.heal("b")
	testdir.Equal(t, testdir.Tree{"b": "in the way", "b.~1~/x": "wrong"}, old)
}

func TestBackupLiesApartFromTheFolder(t *testing.T) {
	f, _ := stalePair(t)
	for _, backup := range []string{f.dir("b"), filepath.Join(f.dir("b"), "new/old"), f.top} {
		_, err := OpenWith(t.Context(), f.dir("b"), "b", f.plan, OpenOptions{Replace: true, Backup: backup})
		require.ErrorIs(t, err, disk.ErrOverlap)
	}
	_, err := OpenWith(t.Context(), f.dir("b"), "b", f.plan, OpenOptions{Replace: true, Backup: filepath.Join(f.dir("a"), "x/old")})
	require.ErrorContains(t, err, "cannot be kept in")
	for user, want := range map[string]string{"host-1": "host-1", "..": "%2E%2E", "../a/b": "..%2Fa%2Fb", "c:%": "c%3A%25"} {
		require.Equal(t, want, disk.BackupName(user))
	}
}
