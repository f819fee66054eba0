package main

import (
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/internal/testkit/testdir"
)

// withoutPrivilege gives a group's folders and processes to an ordinary user, if
// the test runs as root. It then sets the modes of some paths beside the folders.
func withoutPrivilege(t *testing.T, dirs []string, modes map[string]fs.FileMode) (alter func(int, *exec.Cmd)) {
	s := &site{TB: t, top: filepath.Dir(dirs[0])}
	s.chownToOrdinaryUser()
	for path, mode := range modes {
		s.chmod(path, mode)
	}
	return func(_ int, cmd *exec.Cmd) {
		dropRoot(cmd)
	}
}

// throughShell runs a script before one peer of a group. $0 is the peer's folder.
func throughShell(peer int, script string, shell ...string) func(int, *exec.Cmd) {
	return func(i int, cmd *exec.Cmd) {
		if i == peer {
			cmd.Args = slices.Concat(shell, []string{"-c", script + ` && exec "$@"`, cmd.Args[2]}, cmd.Args)
			cmd.Path, cmd.Err = exec.LookPath(shell[0])
		}
	}
}

func TestJoinAsAnOrdinaryUser(t *testing.T) {
	parallelUnlessShort(t)
	dirs := peerFolders(t,
		testdir.Tree{"sealed/a": "one", "lost+found/": "", "secret": "a's"},
		testdir.Tree{"sealed/b": "two"})
	alter := withoutPrivilege(t, dirs, map[string]fs.FileMode{"a/lost+found": 0, "a/secret": 0, "a/sealed": 0o555, "b/sealed": 0o555})
	r := allReport(t, exitFailed, `at "a", "lost+found": cannot be read: permission denied`, startGroup(t, dirs, alter)...)[0]
	assert.Len(t, r.Problems, 2)
	testdir.Equal(t, testdir.Tree{"sealed/a": "one", "sealed/b": "two"}, dirs[1])
	info, err := os.Stat(filepath.Join(dirs[1], "sealed"))
	require.NoError(t, err)
	assert.Equal(t, fs.FileMode(0o555), info.Mode().Perm())
	assert.FileExists(t, filepath.Join(dirs[0], "sealed/b"))

	// It is enough that the other peer gives --exclude.
	allSucceed(t, startGroup(t, dirs, func(i int, cmd *exec.Cmd) {
		withFlags(1, "--exclude", "lost+found", "--exclude", "secret")(i, cmd)
		alter(i, cmd)
	})...)
}

func TestJoinWithAPeerThatOnlySends(t *testing.T) {
	parallelUnlessShort(t)
	trees := []testdir.Tree{{"one": "1"}, {"two": "2", "stale": "old"}, {"stale": "new"}}
	dirs := peerFolders(t, trees...)
	alter := withoutPrivilege(t, dirs, map[string]fs.FileMode{"b": 0o555})
	before, err := os.Stat(dirs[1])
	require.NoError(t, err)
	assert.Empty(t, allSucceed(t, startGroup(t, dirs, alter, "--send-only", "b", "--source", "c")...)[0].Replacements)
	after, err := os.Stat(dirs[1])
	require.NoError(t, err)
	assert.Equal(t, before.Sys().(*syscall.Stat_t).Ctim, after.Sys().(*syscall.Stat_t).Ctim)
	testdir.Equal(t, trees[1], dirs[1])
	for _, dir := range []string{dirs[0], dirs[2]} {
		testdir.Equal(t, testdir.Tree{"one": "1", "two": "2", "stale": "new"}, dir)
	}
}

func TestJoinWithAFileThatCannotBeWritten(t *testing.T) {
	parallelUnlessShort(t)
	all := testdir.Tree{"big": testdir.Random(1, 20*pieceBytes), "small": "fits"}
	dirs := peerFolders(t, all, nil, nil)
	peers := startGroup(t, dirs, throughShell(1, "ulimit -f 300", "sh"))
	assert.Len(t, allReport(t, exitFailed, `at "b", "big": cannot be written: file too large`, peers...)[0].Problems, 1)
	testdir.Equal(t, testdir.Tree{"small": "fits"}, dirs[1])
	testdir.Equal(t, all, dirs[2])
}

func TestJoinDoesNotSendWhatHasNoRoom(t *testing.T) {
	parallelUnlessShort(t)
	const mount = `mount -t tmpfs -o size=1m tmpfs "$0"`
	if output, err := exec.CommandContext(t.Context(), "unshare", "-rm", "sh", "-c", mount, t.TempDir()).CombinedOutput(); err != nil {
		t.Skipf("cannot mount in a namespace: %v: %s", err, output)
	}
	dirs := peerFolders(t, testdir.Tree{"big": testdir.Random(1, 2<<20), "small": "fits"}, nil)
	peers := startGroup(t, dirs, throughShell(1, mount, "unshare", "-rm", "sh"))
	r := allReport(t, exitFailed, `at "b", "big": cannot be written: too little room`, peers...)[0]
	assert.Len(t, r.Problems, 1)
	assert.EqualValues(t, len("fits"), r.UncodedBytes)
	assert.Less(t, r.Bytes, int64(1000))
	assert.Equal(t, 1, r.Rounds)
}
