//go:build unix

package disk

import (
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"example.com/quasicast/internal/testkit/testdir"
)

func openTree(t *testing.T, tree testdir.Tree) (*Dir, string) {
	top := testdir.Write(t, t.TempDir(), tree)
	d, err := Open(top)
	require.NoError(t, err)
	t.Cleanup(func() { d.Close() })
	return d, top
}

func TestNoCallFollowsALink(t *testing.T) {
	tree := testdir.Tree{"folder/file": "data"}
	d, top := openTree(t, tree)
	for link, target := range map[string]string{"toFolder": "folder", "toFile": "folder/file", "toNothing": "folder/new"} {
		require.NoError(t, d.Symlink(link, target))
		info, err := d.Stat(link)
		require.NoError(t, err)
		require.Equal(t, fs.ModeSymlink, info.Mode.Type())
		_, err = d.Dir(link)
		require.Error(t, err)
		_, err = d.Open(link, true)
		require.Error(t, err)
		_, err = d.Peek(link, make([]byte, 1))
		require.Error(t, err)
		_, err = d.Create(link, 0o600)
		require.ErrorIs(t, err, fs.ErrExist)
		require.NoError(t, d.SetTime(link, 1e9, 0))
		if info, err := os.Stat(filepath.Join(top, link)); err == nil {
			require.NotEqualValues(t, 1e9, info.ModTime().Unix())
		}
		require.NoError(t, d.Remove(link))
	}
	testdir.Equal(t, tree, top)
}

func TestListCanBeRepeated(t *testing.T) {
	d, _ := openTree(t, testdir.Tree{"x": "", "sub/y": ""})
	for range 2 {
		names, err := d.List()
		require.NoError(t, err)
		require.ElementsMatch(t, []string{"x", "sub"}, names)
	}
}

func TestPipeIsNotWaitedFor(t *testing.T) {
	d, top := openTree(t, nil)
	require.NoError(t, syscall.Mkfifo(filepath.Join(top, "pipe"), 0o600))
	_, err := d.Peek("pipe", make([]byte, 1))
	require.Error(t, err)
}

func TestMoveReplacesOnlyWhenAsked(t *testing.T) {
	d, top := openTree(t, testdir.Tree{"x": "new", "y": "newer", "sub/taken": "old"})
	sub, err := d.Dir("sub")
	require.NoError(t, err)
	defer sub.Close()
	require.ErrorIs(t, d.Move("x", sub, "taken", false), fs.ErrExist)
	require.NoError(t, d.Move("x", sub, "free", false))
	testdir.Equal(t, testdir.Tree{"y": "newer", "sub/taken": "old", "sub/free": "new"}, top)
	require.NoError(t, d.Move("y", sub, "taken", true))
	testdir.Equal(t, testdir.Tree{"sub/taken": "newer", "sub/free": "new"}, top)
}

func TestCopyFromStopsAtTheEndOfItsSource(t *testing.T) {
	source := testdir.Random(1, 700000)
	d, top := openTree(t, testdir.Tree{"from": source})
	from, err := d.Open("from", false)
	require.NoError(t, err)
	defer from.Close()
	to, err := d.Create("to", 0o600)
	require.NoError(t, err)
	require.NoError(t, to.CopyFrom(3, from, 100, 1<<20))
	require.NoError(t, to.CopyFrom(0, from, 5, 3))
	_, err = to.ReadAt(make([]byte, len(source)), 0)
	require.ErrorIs(t, err, io.EOF)
	require.NoError(t, to.Close())
	testdir.Equal(t, testdir.Tree{"from": source, "to": source[5:8] + source[100:]}, top)
}

func TestErrorsNameNoPath(t *testing.T) {
	d, _ := openTree(t, nil)
	_, err := d.Open("working-name", false)
	require.ErrorIs(t, err, fs.ErrNotExist)
	require.NotContains(t, err.Error(), "working-name")
	require.NotContains(t, d.Move("working-name", d, "x", true).Error(), "working-name")
}

func TestMakePathUndoesOnlyWhatIsEmpty(t *testing.T) {
	top := testdir.Write(t, t.TempDir(), testdir.Tree{"old/": ""})
	undo, err := MakePath(filepath.Join(top, "old/a/b"))
	require.NoError(t, err)
	testdir.Equal(t, testdir.Tree{"old/a/b/": ""}, top)
	testdir.Write(t, top, testdir.Tree{"old/a/file": "x"})
	undo()
	testdir.Equal(t, testdir.Tree{"old/a/file": "x"}, top)
	_, err = MakePath(filepath.Join(top, "old/a/file/c"))
	require.ErrorContains(t, err, "cannot make the folder")
}
