package store

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"example.com/quasicast/dbqt"
	"example.com/quasicast/internal/testkit/testdir"
)

// interrupted returns the user b with 7 of the 10 pieces of the file x, the path of
// its unfinished file, and all packets of that run.
func interrupted(t *testing.T) (f *fixture, unfinished string, packets []byte) {
	f = newFixture(t, map[string]testdir.Tree{"a": {"x": spell("abcde.fghij")}, "b": {}})
	f.opening.Resume = true
	packets = f.packets(dbqt.Options{})
	require.ErrorAs(t, f.decode(f.open("b"), packets[:len(packets)*7/10]), new(*IncompleteError))
	require.Empty(t, f.named("b"))
	require.Len(t, f.stages("b"), 1)
	return f, filepath.Join(f.stages("b")[0], stagedName("x")), packets
}

func TestUnfinishedFileCountsAsHeld(t *testing.T) {
	for name, owner := range map[string]process{"closed": {}, "killed": ended()} {
		t.Run(name, func(t *testing.T) {
			f, unfinished, _ := interrupted(t)
			before, err := os.Stat(unfinished)
			require.NoError(t, err)
			f.setStageOwner("b", owner)
			packets := f.packets(dbqt.Options{})
			require.Equal(t, 3, piecesIn(packets))
			f.requireExchange(packets)
			after, err := os.Stat(filepath.Join(f.dir("b"), "x"))
			require.NoError(t, err)
			require.True(t, os.SameFile(before, after), "it is finished in place, in no more space")
		})
	}
}

func TestOldPlanNeedsOnlyItsOtherPackets(t *testing.T) {
	f, _, packets := interrupted(t)
	f.requireExchange(packets[len(packets)*7/10:])
}

func overwrite(t *testing.T, path string, offset int64) {
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	require.NoError(t, err)
	_, err = file.WriteAt([]byte("torn"), offset)
	require.NoError(t, errors.Join(err, file.Close()))
}

func TestUnfinishedPiecesAreCheckedAgain(t *testing.T) {
	t.Run("before the inventory", func(t *testing.T) {
		f, unfinished, _ := interrupted(t)
		overwrite(t, unfinished, 10)
		overwrite(t, unfinished, 5*pieceSize) // where the hole belongs
		packets := f.packets(dbqt.Options{})
		require.Equal(t, 4, piecesIn(packets))
		f.requireExchange(packets)
	})
	t.Run("during the run", func(t *testing.T) {
		f, unfinished, _ := interrupted(t)
		packets, folder := f.packets(dbqt.Options{}), f.open("b")
		overwrite(t, unfinished, 10)
		require.ErrorAs(t, f.decode(folder, packets), new(*IncompleteError))
		require.Empty(t, f.named("b"))
		packets = f.packets(dbqt.Options{})
		require.Equal(t, 1, piecesIn(packets))
		f.requireExchange(packets)
	})
}

func TestUnfinishedFileOfAnotherContentOrName(t *testing.T) {
	for name, c := range map[string]struct {
		now    testdir.Tree
		pieces int
	}{
		"no longer wanted": {testdir.Tree{"y": "other"}, 0},
		"renamed":          {testdir.Tree{"y": spell("abcde.fghij")}, 3},
		"rearranged":       {testdir.Tree{"x": spell("gfedcbaXY.a")}, 2},
	} {
		t.Run(name, func(t *testing.T) {
			f, _, _ := interrupted(t)
			require.NoError(t, os.Remove(filepath.Join(f.dir("a"), "x")))
			testdir.Write(t, f.dir("a"), c.now)
			f.union = c.now
			packets := f.packets(dbqt.Options{})
			require.Equal(t, c.pieces, piecesIn(packets))
			f.requireExchange(packets) // which leaves no working file
		})
	}
}

// unlockable opens a folder as on a file system without locks.
func (f *fixture) unlockable(user string) *Folder {
	folder := f.open(user)
	folder.stages.lock = new(FolderLock)
	return folder
}

func TestSecondWriterSparesTheFirstOnesFiles(t *testing.T) {
	f := newFixture(t, map[string]testdir.Tree{"a": {"x": spell("ab")}, "b": {}})
	f.opening.Resume = true
	packets, first := f.packets(dbqt.Options{}), f.unlockable("b")
	require.NoError(t, first.Write(0, []byte(spell("a"))))
	working := testdir.Read(t, f.dir("b"))
	require.Len(t, working, 1)

	require.NoError(t, f.decode(f.unlockable("b"), packets))
	working["x"] = spell("ab")
	testdir.Equal(t, working, f.dir("b"))
	require.NoError(t, f.decode(first, packets))
	testdir.Equal(t, f.union, f.dir("b"))
}

func TestStageOfAnotherHostStaysForADay(t *testing.T) {
	f, _, packets := interrupted(t)
	f.setStageOwner("b", process{host: thisProcess().host + 2, id: 1})
	require.NoError(t, f.decode(f.unlockable("b"), packets))
	require.Len(t, f.stages("b"), 1)

	stage, long := f.stages("b")[0], time.Now().Add(-abandonedAfter-time.Hour)
	for _, path := range []string{stage, filepath.Join(stage, stagedName("x"))} {
		require.NoError(t, os.Chtimes(path, long, long))
	}
	require.NoError(t, f.decode(f.unlockable("b"), packets))
	testdir.Equal(t, f.union, f.dir("b"))
}
