package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/internal/manifest"
	"example.com/quasicast/internal/testkit/testdir"
	"example.com/quasicast/internal/testkit/testnats"
)

// referenceFor returns the path of an inventory of a tree.
func referenceFor(t *testing.T, tree testdir.Tree, flags ...string) string {
	path := filepath.Join(t.TempDir(), "reference")
	succeed(t, "", append([]string{"inventory", peerFolders(t, tree)[0], "-o", path}, flags...)...)
	return path
}

// references gives each peer of a group its own --reference.
func references(paths ...string) func(int, *exec.Cmd) {
	return func(i int, cmd *exec.Cmd) { cmd.Args = append(cmd.Args, "--reference", paths[i]) }
}

func TestJoinHealsFromASource(t *testing.T) {
	parallelUnlessShort(t)
	image := testdir.Random(1, 20*pieceBytes)
	trees := []testdir.Tree{{"image": corrupted(image, 3), "own": "a's"}, {"image": image}, {"image": image[:19*pieceBytes]}}
	dirs := peerFolders(t, trees...)
	untouched := func() {
		for i, dir := range dirs {
			testdir.Equal(t, trees[i], dir)
		}
	}
	// All peers must name the source. It is not enough that the source or the leader does.
	allFail(t, `source \"b\"`, startGroup(t, dirs[:2], withFlags(1, "--source", "b"))...)
	allFail(t, `the source "d" is not among the users`, startGroup(t, dirs[:2], nil, "--source", "d")...)
	untouched()

	r := allSucceed(t, startGroup(t, dirs, nil, "--source", "b")...)[0]
	assert.Equal(t, map[string][]string{"a": {"image"}, "c": {"image"}}, r.Replacements)
	assert.EqualValues(t, 2*pieceBytes+3, r.UncodedBytes)
	assert.Less(t, r.Bytes, int64(pieceBytes+1000), "one packet heals both")
	for _, dir := range dirs {
		testdir.Equal(t, testdir.Tree{"image": image, "own": "a's"}, dir)
	}
}

func TestJoinHealsWithNoWholeCopy(t *testing.T) {
	t.Parallel()
	image, lost := testdir.Random(1, 20*pieceBytes), testdir.Random(2, 4*pieceBytes)
	trees := []testdir.Tree{
		{"image": corrupted(image, 1), "lost": corrupted(lost, 2)},
		{"image": corrupted(image, 2), "lost": corrupted(lost, 0, 2)},
		{"image": corrupted(image, 3)},
	}
	dirs, reference := peerFolders(t, trees...), referenceFor(t, testdir.Tree{"image": image, "lost": lost})
	another := referenceFor(t, testdir.Tree{"image": trees[0]["image"], "lost": lost})
	allFail(t, "reference", startGroup(t, dirs[:2], references(another, reference))...)

	peers := startGroup(t, dirs, nil, "--reference", reference)
	r := allReport(t, exitFailed, `"lost" is left as it is: no user has its bytes 131072 to 196607`, peers...)[0]
	require.Len(t, r.Problems, 1)
	assert.Equal(t, [][2]int64{{2 * pieceBytes, 3 * pieceBytes}}, r.Problems[0].Lost)
	assert.Equal(t, map[string][]string{"a": {"image"}, "b": {"image"}, "c": {"image"}}, r.Replacements)
	assert.Less(t, r.Bytes, int64(2*pieceBytes+1000))
	for i, dir := range dirs {
		trees[i]["image"] = image
		testdir.Equal(t, trees[i], dir)
	}
}

// To peer b, the leader's files are forgeries: all their short hashes match its
// reference, and their SHA-256 does not.
func TestJoinTrustsOnlyItsOwnSums(t *testing.T) {
	parallelUnlessShort(t)
	sent := testdir.Tree{"forged": testdir.Random(1, 3*pieceBytes), "forged copy": testdir.Random(2, 3*pieceBytes), "true": "content"}
	theirs, own := referenceFor(t, sent), referenceFor(t, sent, "--sha256")
	data, err := os.ReadFile(own)
	require.NoError(t, err)
	inv, err := manifest.ParseInventory(data, 0)
	require.NoError(t, err)
	inv.Entries[0].SHA256[0]++
	inv.Entries[1].SHA256[0]++
	data, err = inv.MarshalBinary()
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(own, data, 0o600))

	stale := corrupted(sent["forged copy"], 1)
	dirs := peerFolders(t, sent, testdir.Tree{"forged copy": stale})
	r := allReport(t, exitFailed, "SHA-256", startGroup(t, dirs, references(theirs, own))...)[0]
	assert.Len(t, r.Problems, 2)
	assert.Empty(t, r.Replacements)
	testdir.Equal(t, testdir.Tree{"forged copy": stale, "true": "content"}, dirs[1])
}

func TestJoinSendsNoContentThatIsThere(t *testing.T) {
	parallelUnlessShort(t)
	renamed, twice := testdir.Random(1, 10*pieceBytes), testdir.Random(2, 2*pieceBytes)
	all := testdir.Tree{"old": renamed, "one": twice, "two": twice + strings.Repeat("\x00", 30*pieceBytes)}
	dirs := peerFolders(t, all, testdir.Tree{"new": renamed})
	assert.Less(t, allSucceed(t, startGroup(t, dirs, nil)...)[0].Bytes, int64(len(twice)+1000))
	all["new"] = renamed
	for _, dir := range dirs {
		testdir.Equal(t, all, dir)
	}
}

// stagedPieces counts the pieces of content that a folder has in a working file.
func stagedPieces(dir, content string) (n int) {
	paths, _ := filepath.Glob(filepath.Join(dir, manifest.WorkPrefix+"*", "*"))
	for _, path := range paths {
		data, _ := os.ReadFile(path) // it may be gone
		for at := 0; len(data) == len(content) && at < len(data); at += pieceBytes {
			if string(data[at:at+pieceBytes]) == content[at:at+pieceBytes] {
				n++
			}
		}
	}
	return n
}

func TestJoinResumesWithinAFile(t *testing.T) {
	parallelUnlessShort(t)
	const pieces = 64
	tree := testdir.Tree{"big": testdir.Random(1, pieces*pieceBytes)}
	for name, stop := range map[string]func(t *testing.T, receiver *joiner){
		"killed": func(_ *testing.T, receiver *joiner) { receiver.kill() },
		"interrupted": func(t *testing.T, receiver *joiner) {
			if runtime.GOOS == "windows" {
				t.Skip("no interrupt signal")
			}
			require.NoError(t, receiver.cmd.Process.Signal(os.Interrupt))
			allFail(t, "running again completes the rest", receiver)
		},
		"cut off": func(t *testing.T, receiver *joiner) {
			allFail(t, "silent", receiver)
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dirs, gate := peerFolders(t, tree, nil), testnats.NewGate(t)
			sender := startJoin(t, dirs[0], "--peers", "2", "--generation", "6", "--listen", "127.0.0.1:0")
			gate.Allow(sender.addr(t), pieces*3/4*pieceBytes)
			sender.awaitLog(t, "phase: gathering")
			flags := []string{"--peers", "2", "--generation", "6", "--nats", gate.Addr()}
			if name == "cut off" {
				flags = append(flags, "--timeout", "5s")
			}
			receiver := startJoin(t, dirs[1], flags...)
			require.Eventually(t, func() bool { return stagedPieces(dirs[1], tree["big"]) > pieces/2 }, joinTimeout, 10*time.Millisecond)
			stop(t, receiver)
			sender.kill()
			require.NoFileExists(t, filepath.Join(dirs[1], "big"))
			kept := stagedPieces(dirs[1], tree["big"])
			require.Greater(t, kept, pieces/2)

			r := allSucceed(t, startGroup(t, dirs, nil)...)[0]
			assert.EqualValues(t, (pieces-kept)*pieceBytes, r.UncodedBytes)
			assert.InEpsilon(t, r.UncodedBytes, r.Bytes, 0.01)
			testdir.Equal(t, tree, dirs[1])
		})
	}
}
