//go:build unix

package store

import (
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"example.com/quasicast/dbqt"
	"example.com/quasicast/internal/disk"
	"example.com/quasicast/internal/testkit/testdir"
)

// linkedTrio has the source a, and b with one stale file under the names x, d/y and z.
func linkedTrio(t *testing.T, rightZ string) *fixture {
	right := testdir.Tree{"x": spell("ab"), "d/y": spell("ab"), "z": rightZ}
	f := newFixture(t, map[string]testdir.Tree{"a": right, "b": {"x": spell("aX"), "d/": ""}})
	f.union = right
	f.follow("a")
	for _, name := range []string{"d/y", "z"} {
		require.NoError(t, os.Link(filepath.Join(f.dir("b"), "x"), filepath.Join(f.dir("b"), name)))
	}
	return f
}

func (f *fixture) oneFile(user, a, b string) bool {
	infoA, err := os.Stat(filepath.Join(f.dir(user), a))
	require.NoError(f, err)
	infoB, err := os.Stat(filepath.Join(f.dir(user), b))
	require.NoError(f, err)
	return os.SameFile(infoA, infoB)
}

func TestNamesThatWereOneFileStayOne(t *testing.T) {
	f := linkedTrio(t, spell("ab"))
	f.opening.Backup = t.TempDir()
	require.Empty(t, f.heal("b"))
	testdir.Equal(t, f.union, f.dir("b"))
	require.True(t, f.oneFile("b", "x", "d/y") && f.oneFile("b", "x", "z"))
	testdir.Equal(t, testdir.Tree{"b/x": spell("aX"), "b/d/y": spell("aX"), "b/z": spell("aX")}, f.opening.Backup)
}

func TestNamesThatMustDifferAreUnlinkedWithAWarning(t *testing.T) {
	for _, z := range []string{spell("aX"), spell("aY")} {
		f := linkedTrio(t, z)
		require.Contains(t, fmt.Sprint(f.heal("b")), "no longer one file")
		testdir.Equal(t, f.union, f.dir("b"))
		require.True(t, f.oneFile("b", "x", "d/y"))
	}
}

func TestNameThatFailsIsUnlinkedWithAWarning(t *testing.T) {
	f := linkedTrio(t, spell("ab"))
	packets := f.packets(dbqt.Options{})
	folder := f.watch("b", func(e disk.Event) error {
		if e.To == "z" {
			return syscall.EIO
		}
		return nil
	})
	require.ErrorIs(t, f.decode(folder, packets), ErrPartial)
	require.Equal(t, []Warning{{User: "b", Path: "z", Text: `it is no longer one file with "d/y", which is healed`}}, folder.Warnings())
}

func TestOneFileIsCopiedOnceForItsBackups(t *testing.T) {
	f := linkedTrio(t, spell("ab"))
	require.NoError(t, os.Link(filepath.Join(f.dir("b"), "x"), filepath.Join(t.TempDir(), "outside")))
	f.opening.Backup = t.TempDir()
	f.heal("b")
	f.top = f.opening.Backup
	require.True(t, f.oneFile("b", "x", "d/y") && f.oneFile("b", "x", "z"))
	testdir.Equal(t, testdir.Tree{"x": spell("aX"), "d/y": spell("aX"), "z": spell("aX")}, f.dir("b"))
}

func TestNamesAreOneFileAgainAfterAKillBetweenThem(t *testing.T) {
	for renames := range 3 {
		f := linkedTrio(t, spell("ab"))
		f.opening.Resume = true
		packets, left := f.packets(dbqt.Options{}), renames
		require.Error(t, f.decode(f.watch("b", func(e disk.Event) error {
			if e.Op == disk.Move && f.union[e.To] != "" {
				left--
			}
			if left < 0 {
				return syscall.EBADF
			}
			return nil
		}), packets))
		f.setStageOwner("b", ended())
		f.heal("b")
		testdir.Equal(t, f.union, f.dir("b"))
		require.True(t, f.oneFile("b", "x", "d/y") && f.oneFile("b", "x", "z"), "after %d renames", renames)
	}
}
