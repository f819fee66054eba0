//go:build unix

package main

import (
	"encoding/json"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"example.com/quasicast/internal/testkit/testdir"
)

// randomFolders makes three folders whose files are mostly alike, and otherwise
// missing, damaged, cut off, links, or the content of another name. It returns
// them with the right content. A seed always gives the same, times included.
func randomFolders(t *testing.T, seed uint64) (dirs []string, right testdir.Tree) {
	rng, right, dirs := rand.New(rand.NewPCG(seed, 0)), testdir.Tree{}, peerFolders(t, nil, nil, nil)
	for i := range 12 {
		name := fmt.Sprintf("d%d/f%d", i%3, i)
		right[name] = testdir.Random(i, 1+rng.IntN(3*pieceBytes)) + strings.Repeat("\x00", rng.IntN(2)*2*pieceBytes)
		for _, dir := range dirs {
			content, path := right[name], filepath.Join(dir, name)
			switch rng.IntN(16) {
			case 0, 1, 2:
				continue
			case 3:
				at := rng.IntN(len(content))
				content = content[:at] + "?" + content[at+1:]
			case 4:
				content = content[:rng.IntN(len(content))]
			case 5:
				path += " copy"
			case 6:
				require.NoError(t, os.MkdirAll(filepath.Dir(path), 0o755))
				require.NoError(t, os.Symlink("target", path+" link"))
				continue
			}
			testdir.Write(t, filepath.Dir(path), testdir.Tree{filepath.Base(path): content})
			require.NoError(t, os.Chmod(path, []fs.FileMode{0o644, 0o644, 0o755}[rng.IntN(3)]))
			require.NoError(t, os.Chtimes(path, time.Time{}, time.Unix(1e9+rng.Int64N(1000), 0)))
		}
	}
	return dirs, right
}

// describeFiles returns the links, modes and times of all but the folders.
func describeFiles(t *testing.T, dir string) (lines []string) {
	require.NoError(t, filepath.Walk(dir, func(path string, info fs.FileInfo, err error) error {
		if target, linkErr := os.Readlink(path); linkErr == nil {
			lines = append(lines, path[len(dir):]+" -> "+target)
		} else if err == nil && !info.IsDir() {
			lines = append(lines, fmt.Sprint(path[len(dir):], " ", info.Mode(), " ", info.ModTime().Unix()))
		}
		return err
	}))
	return lines
}

// Unlike sync, join sends inventories as differences, and each peer opens the plan by itself.
// The results must be the same.
func TestJoinDoesWhatSyncDoes(t *testing.T) {
	parallelUnlessShort(t)
	for seed := range uint64(4) {
		joined, right := randomFolders(t, seed)
		synced, _ := randomFolders(t, seed)
		rng := rand.New(rand.NewPCG(seed, 1))
		flags := [][]string{{"--source", "b"}, {"--source", "c"}, {}, {"--reference", referenceFor(t, right)}}[seed%4]
		for _, flag := range []string{"--links", "--keep-going", "--keep-going", "--send-only=a", "--exclude=f1*"} {
			if rng.IntN(2) == 0 {
				flags = append(flags, flag)
			}
		}
		o := invoke(t, "", slices.Concat([]string{"sync", "--json"}, synced, flags)...)
		var want joinOutput
		require.NoError(t, json.Unmarshal([]byte(o.stdout), &want), o.stderr)

		got := allReport(t, o.status, "", startGroup(t, joined, nil, flags...)...)[0]
		want.BytesSent, want.BytesReceived, want.Rounds = got.BytesSent, got.BytesReceived, got.Rounds
		for _, paths := range want.Skipped {
			want.AllSkipped += len(paths)
		}
		want.Skipped = got.Skipped
		require.Equal(t, want, got, "seed %d: %q", seed, flags)
		for i, dir := range joined {
			testdir.Equal(t, testdir.Read(t, synced[i]), dir)
			require.Equal(t, describeFiles(t, synced[i]), describeFiles(t, dir), "seed %d: %q", seed, flags)
		}
	}
}
