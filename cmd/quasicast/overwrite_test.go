package main

import (
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/internal/disk"
	"example.com/quasicast/internal/testkit/testdir"
)

// editedSite has the source a. At b, the file x is new work, and there is a file that a lacks.
func editedSite(t *testing.T) *site {
	s := newSite(t, 0, 0)
	s.give("a", testdir.Tree{"x": "right"})
	s.give("b", testdir.Tree{"x": "new work", "d/extra": "e"})
	delete(s.union, "d/extra")
	require.NoError(t, os.Chtimes(s.path("a/x"), time.Time{}, time.Unix(1e9, 0)))
	return s
}

const newerWarning = `at "b", "x": it is to be replaced, though it is newer than in the source and mostly different`

var (
	editedRemovals = map[string][]string{"b": {"d/", "d/extra"}}
	editedBackups  = testdir.Tree{"b/x": "new work", "b/d/extra": "e"}
)

func TestSyncMirrorsWithABackup(t *testing.T) {
	s := editedSite(t)
	o := invoke(t, "", s.syncArgs("--source", "a", "--dry-run")...)
	assert.Contains(t, o.stderr, `at "a", "d/extra": the source lacks it, and gains it`)

	args := s.syncArgs("--source", "a", "--mirror", "--backup", s.path("old"))
	o = invoke(t, "", append(args, "--dry-run")...)
	assert.Equal(t, exitDone, o.status)
	assert.Contains(t, o.stderr, newerWarning)
	assert.Contains(t, o.stdout, "to be removed at b: d/extra")
	s.requireUntouched()
	require.NoDirExists(t, s.path("old"))

	o = invoke(t, "", append(args, "--json")...)
	assert.Equal(t, exitDone, o.status)
	assert.Contains(t, o.stderr, newerWarning)
	assert.Equal(t, editedRemovals, namesOf(t, o.stdout).Removals)
	assert.Len(t, namesOf(t, o.stdout).Warnings, 1)
	s.requireWhole()
	testdir.Equal(t, editedBackups, s.path("old"))
}

func TestStepsRemoveOnlyWithConsent(t *testing.T) {
	s := editedSite(t)
	s.prepare("--source", "a", "--mirror")
	args := append(s.decodeArgs("b"), "--replace", "--backup", s.path("old"))
	o := invoke(t, "", args...)
	assert.Equal(t, exitDone, o.status)
	assert.Contains(t, o.stderr, newerWarning)
	assert.Contains(t, o.stderr, `"d/extra": it is not removed, since that needs the user's consent`)
	assert.Empty(t, namesOf(t, o.stdout).Removals)
	testdir.Equal(t, testdir.Tree{"x": "right", "d/extra": "e"}, s.path("b"))

	assert.Equal(t, editedRemovals, namesOf(t, invoke(t, "", append(args, "--mirror")...).stdout).Removals)
	testdir.Equal(t, s.union, s.path("b"))
	testdir.Equal(t, editedBackups, s.path("old"))
}

func TestDecodeSparesItsInputs(t *testing.T) {
	s := editedSite(t)
	s.prepare("--source", "a", "--mirror")
	require.NoError(t, os.Rename(s.path("a.pkt"), s.path("b/d/extra")))
	fails(t, exitFailed, "which this command reads", append(s.decodeArgs("b", s.path("b/d/extra")), "--replace", "--mirror")...)
	require.FileExists(t, s.path("b/d/extra"))
}

// The working folder's path has a link, so a relative path and an absolute one look unrelated.
func TestOverlapsAreFoundThroughALinkedWorkingFolder(t *testing.T) {
	s := newSite(t, 6, 100)
	link := filepath.Join(t.TempDir(), "link")
	require.NoError(t, os.Symlink(s.top, link))
	t.Chdir(link)
	fails(t, exitFailed, "inside the other", "sync", "a", s.path("a/d0"), "--source", "a", "--mirror")
	s.give("a", testdir.Tree{"notes": "precious"})
	fails(t, exitFailed, "would replace data that this command reads", "inventory", "a", "-o", s.path("a/notes"))
	s.requireUntouched()
}

func TestSyncEndsOnAFolderInUse(t *testing.T) {
	s := newSite(t, 0, 0)
	for i := range 50 {
		for _, user := range siteUsers {
			s.give(user, testdir.Tree{fmt.Sprint("log", i): "start"})
		}
	}
	s.give("a", testdir.Tree{"new": "n"})
	var edits atomic.Int32 // once "new" has arrived, every read of a file changes another file
	defer disk.Watch(s.path("c"), func(e disk.Event) error {
		if e.To == "new" || e.Op == disk.Read && edits.Load() > 0 {
			testdir.Write(t, s.path("c"), testdir.Tree{fmt.Sprint("log", 50-edits.Add(1)): "start and more"})
		}
		return nil
	})()
	fails(t, exitFailed, `"log49": changed since the inventory`, s.syncArgs()...)
	assert.Less(t, edits.Load(), int32(5))
	assert.FileExists(t, s.path("c/new"))
}

func TestJoinMirrorsWithABackup(t *testing.T) {
	parallelUnlessShort(t)
	s := editedSite(t)
	flags := []string{"--source", "a", "--mirror"}
	allFail(t, "dry run", startGroup(t, s.paths("")[:2], withFlags(1, "--dry-run"), flags...)...)
	for _, more := range [][]string{{"--dry-run"}, nil} {
		s.requireUntouched()
		peers := startGroup(t, s.paths(""), withFlags(1, "--backup", s.path("old")), slices.Concat(flags, more)...)
		r := allReport(t, exitDone, newerWarning, peers...)[0]
		assert.Equal(t, editedRemovals, r.Removals)
		assert.Equal(t, more == nil, r.Verified)
	}
	s.requireWhole()
	testdir.Equal(t, editedBackups, s.path("old"))
}

func TestJoinSparesTheFilesThatItLogsInWith(t *testing.T) {
	parallelUnlessShort(t)
	dirs := peerFolders(t, testdir.Tree{"x": "1"}, testdir.Tree{"keys/[my] key": "secret", "keys/other": "2"})
	f := &joinFlags{}
	f.server.key = filepath.Join(dirs[1], "keys/[my] key")
	f.peer.Name, f.peer.Source, f.peer.Logger = "b", "a", slog.New(slog.DiscardHandler)
	f.excludeCredentials(dirs[1])
	require.Len(t, f.peer.Exclude, 1)
	allSucceed(t, startGroup(t, dirs, withFlags(1, "--exclude", f.peer.Exclude[0]), "--source", "a", "--mirror")...)
	testdir.Equal(t, testdir.Tree{"x": "1", "keys/[my] key": "secret"}, dirs[1])
}
