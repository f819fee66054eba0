package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/internal/testkit/testdir"
)

func TestJoinConflicts(t *testing.T) {
	parallelUnlessShort(t)
	trees := []testdir.Tree{{"x/notes": "one", "y/notes": "one", "data": "a's"}, {"x/notes": "two", "y/notes": "two"}, {"x/notes": "one"}}
	dirs := peerFolders(t, trees...)
	r := allReport(t, exitFailed, "--exclude PATTERN", startGroup(t, dirs, nil)...)[0]
	require.Len(t, r.Conflicts, 2)
	assert.Equal(t, [][]string{{"a", "c"}, {"b"}}, r.Conflicts[0].Holders)
	for i, dir := range dirs {
		testdir.Equal(t, trees[i], dir)
	}

	peers := startGroup(t, dirs, nil, "--keep-going")
	assert.Equal(t, r.Conflicts, allReport(t, exitFailed, `conflict at "y/notes"`, peers...)[0].Conflicts)
	trees[1]["data"], trees[2]["data"], trees[2]["y/"] = "a's", "a's", ""
	for i, dir := range dirs {
		testdir.Equal(t, trees[i], dir)
	}

	// One peer's --exclude holds for the others, even if it has no such name itself.
	dirs[2] = filepath.Join(t.TempDir(), "new", "c")
	fails(t, exitFailed, "--create makes it", "join", dirs[2], "--group", "g", "--peers", "3", "--listen", "127.0.0.1:0")
	allSucceed(t, startGroup(t, dirs, withFlags(2, "--exclude", "notes", "--create"))...)
	testdir.Equal(t, testdir.Tree{"data": "a's", "x/": "", "y/": ""}, dirs[2])
}

// No inventory shows a file that comes after the listing, so only its peer finds the conflict.
func TestJoinConflictWithOnePeersFolder(t *testing.T) {
	t.Parallel()
	for _, flag := range []string{"--keep-going=false", "--keep-going"} {
		dirs := peerFolders(t, testdir.Tree{"own": "a's"}, testdir.Tree{"late": testdir.Random(1, 100000), "data": "b's"})
		host := startJoin(t, dirs[0], "--peers", "2", "--listen", "127.0.0.1:0", flag)
		host.awaitLog(t, "phase: gathering")
		testdir.Write(t, dirs[0], testdir.Tree{"late": "other"})
		r := allReport(t, exitFailed, `"late"`, host, startJoin(t, dirs[1], "--peers", "2", "--nats", host.addr(t), flag))[1]
		if flag == "--keep-going" {
			assert.Less(t, r.Bytes, int64(1000))
			testdir.Equal(t, testdir.Tree{"own": "a's", "late": "other", "data": "b's"}, dirs[0])
			continue
		}
		require.Len(t, r.Conflicts, 1)
		assert.Contains(t, r.Conflicts[0].Detail, `at peer "a"`)
		assert.Len(t, testdir.Read(t, dirs[0]), 2)
		assert.Len(t, testdir.Read(t, dirs[1]), 2)
	}
}

func TestJoinGetsAroundFilesThatChange(t *testing.T) {
	t.Parallel()
	right := testdir.Tree{"grows": "log", "shared": testdir.Random(1, 5000), "vanishes": "soon", "data": "a's"}
	dirs := peerFolders(t, right, testdir.Tree{"shared": right["shared"]}, nil)
	host := startJoin(t, dirs[0], "--listen", "127.0.0.1:0")
	host.awaitLog(t, "phase: gathering")
	testdir.Write(t, dirs[0], testdir.Tree{"grows": "log and more", "shared": testdir.Random(2, 5000)})
	require.NoError(t, os.Remove(filepath.Join(dirs[0], "vanishes")))
	peers := append(startJoins(t, dirs[1:], "--nats", host.addr(t)), host)
	allReport(t, exitFailed, `at "a", "grows": changed since the inventory`, peers...)
	for _, j := range peers {
		assert.Contains(t, j.stderr.String(), `"vanishes"`)
		assert.NotContains(t, j.stderr.String(), "segment")
	}
	for _, dir := range dirs[1:] {
		testdir.Equal(t, testdir.Tree{"shared": right["shared"], "data": "a's"}, dir)
	}
}

func TestJoinLinks(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("links need a privilege")
	}
	parallelUnlessShort(t)
	dirs := peerFolders(t, nil, testdir.Tree{"blobs/x": "content"})
	require.NoError(t, os.Symlink("blobs/x", filepath.Join(dirs[1], "model")))
	peers := startGroup(t, dirs, nil, "--json=false")
	for _, j := range peers {
		j.exits(t, exitDone)
		assert.Contains(t, j.stdout.String(), "Left out: 1 skipped name (--links carries symbolic links)")
	}
	assert.Contains(t, peers[1].stdout.String(), "skipped at b")
	assert.Zero(t, allSucceed(t, startGroup(t, dirs, withFlags(0, "--exclude", "model"))...)[0].AllSkipped)
	allFail(t, "links", startGroup(t, dirs, withFlags(1, "--links"))...)
	require.NoFileExists(t, filepath.Join(dirs[0], "model"))

	for _, j := range startGroup(t, dirs, nil, "--links", "--json=false") {
		j.exits(t, exitDone)
		assert.Contains(t, j.stdout.String(), "Every peer has every file")
	}
	target, err := os.Readlink(filepath.Join(dirs[0], "model"))
	require.NoError(t, err)
	assert.Equal(t, "blobs/x", target)
}

func TestJoinWarnsOfNamesThatLookAlike(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("the file system may not hold both")
	}
	parallelUnlessShort(t)
	dirs := peerFolders(t, testdir.Tree{"readme": "one"}, testdir.Tree{"README": "two"})
	assert.Equal(t, [][]string{{"README", "readme"}}, allSucceed(t, startGroup(t, dirs, nil)...)[0].LookAlikes)
}

func TestJoinGoesOnWithThoseThatCame(t *testing.T) {
	parallelUnlessShort(t)
	short := func(_ int, cmd *exec.Cmd) { cmd.Args = append(cmd.Args, "--peers", "3", "--timeout", "300ms") }
	dirs := []string{filepath.Join(t.TempDir(), "new", "a")}
	allFail(t, "2 of 3 peers did not come", startGroup(t, dirs, short, "--min-peers", "2", "--create")...)
	assert.NoDirExists(t, filepath.Dir(dirs[0]), "it was made in vain")

	assert.Equal(t, 2, allSucceed(t, startGroup(t, dirs, short, "--min-peers", "1", "--create")...)[0].Absent)
	assert.DirExists(t, dirs[0])
	j := startGroup(t, dirs, short, "--min-peers", "1", "--json=false")[0]
	j.exits(t, exitDone)
	assert.Contains(t, j.stdout.String(), "2 of 3 peers did not come")
}
