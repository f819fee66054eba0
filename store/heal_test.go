package store

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"example.com/quasicast/dbqt"
	"example.com/quasicast/internal/disk"
	"example.com/quasicast/internal/testkit/testdir"
)

func TestSourceHealsWithThePiecesThatDiffer(t *testing.T) {
	right := spell("abcdef") + "tail"
	for name, c := range map[string]struct {
		stale  string
		pieces int
	}{
		"damaged":   {spell("abXdeY") + "tail", 2},
		"cut off":   {right[:4*pieceSize+100], 2},
		"longer":    {spell("abcdefXY"), 0},
		"reordered": {spell("fedcba") + "tail", 0},
		"zeroed":    {spell("abc.ef") + "tail", 1},
		"empty":     {"", 6},
		"shifted":   {"!" + right, 6},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t, map[string]testdir.Tree{"a": {"image": right}, "b": {"image": c.stale}})
			f.union["image"], f.planning.Source, f.opening.Replace = right, "a", true
			packets := f.packets(dbqt.Options{})
			require.Equal(t, c.pieces, piecesIn(packets))
			require.Equal(t, map[string][]string{"b": {"image"}}, f.plan.Replacements())
			f.requireExchange(packets)
		})
	}
}

func TestSourceIsRightAgainstTheMajority(t *testing.T) {
	f := newFixture(t, map[string]testdir.Tree{"a": {"x": "old"}, "b": {"x": "old"}, "c": {"x": "new"}})
	require.ErrorAs(t, f.tryPlan(dbqt.Options{}), new(*ConflictError))
	f.union["x"], f.planning.Source, f.opening.Replace = "new", "c", true
	f.requireExchange(f.packets(dbqt.Options{}))
}

func TestReferenceNeedsNoWholeCopy(t *testing.T) {
	f := newFixture(t, map[string]testdir.Tree{
		"a": {"image": spell("Xbcd")}, "b": {"image": spell("aYcd")}, "c": {"image": spell("abZd")}, "d": {"image": spell("abc")},
	})
	f.refer(testdir.Tree{"image": spell("abcd")}, ScanOptions{SHA256: true})
	packets := f.packets(dbqt.Options{})
	require.Equal(t, 2, piecesIn(packets), "four users lack four pieces")
	f.requireExchange(packets)
}

func TestLostPiecesCostOnlyTheirFile(t *testing.T) {
	trees := map[string]testdir.Tree{
		"a": {"lost": spell("aXYd"), "other": spell("Zf")}, "b": {"lost": spell("WXX"), "other": spell("eZ")},
	}
	f := newFixture(t, trees)
	f.refer(testdir.Tree{"lost": spell("abcdg"), "other": spell("ef")}, ScanOptions{})
	packets := f.packets(dbqt.Options{})
	require.Equal(t, []Problem{{
		Path: "lost", Cause: "no user has its bytes 65536 to 196607 and 262144 to 327679",
		Lost: [][2]int64{{pieceSize, 3 * pieceSize}, {4 * pieceSize, 5 * pieceSize}},
	}}, f.plan.Problems())
	for user, tree := range trees {
		require.NoError(t, f.decode(f.open(user), packets))
		testdir.Equal(t, testdir.Tree{"lost": tree["lost"], "other": spell("ef")}, f.dir(user))
	}
}

// failReads makes the reads of a user's file fail that touch the byte at an offset,
// until another file takes its name.
func (f *fixture) failReads(user, name string, bad int64) {
	var replaced atomic.Bool
	f.Cleanup(disk.Watch(f.dir(user), func(e disk.Event) error {
		if e.To == name {
			replaced.Store(true)
		}
		if e.Op == disk.Read && e.Path == name && e.Start <= bad && bad < e.End && !replaced.Load() {
			return syscall.EIO
		}
		return nil
	}))
}

func TestBadSectorCostsItsPiece(t *testing.T) {
	right := testdir.Tree{"image": spell("abcdefghij") + testdir.Random(1, 50000)}
	for source, c := range map[string]struct {
		bad  int64
		sent int
	}{"": {70000, pieceSize}, "a": {10*pieceSize + 40000, 16 << 10}} {
		t.Run(fmt.Sprintf("source %q", source), func(t *testing.T) {
			f := newFixture(t, map[string]testdir.Tree{"a": right, "b": right, "c": {}})
			f.scanning.SHA256, f.planning.SendOnly = true, []string{"c"}
			f.failReads("b", "image", c.bad)
			_, err := Scan(t.Context(), f.dir("b"), "b", nil)
			require.ErrorIs(t, err, syscall.EIO)
			want := []Problem{{User: "b", Path: "image", Cause: "cannot be read in full: input/output error"}}
			require.Equal(t, want, f.scan("b").Problems())
			f.planning.Source = "b" // it is never right
			require.Empty(t, f.packets(dbqt.Options{}))
			require.Equal(t, want, f.plan.Problems())
			require.Empty(t, f.plan.Replacements())

			f.planning.Source, f.opening.Replace = source, source != ""
			packets := f.packets(dbqt.Options{})
			require.Equal(t, c.sent+36, len(packets))
			require.NoError(t, f.decode(f.open("b"), packets))
			require.Empty(t, f.scan("b").Problems())
			testdir.Equal(t, right, f.dir("b"))
		})
	}
}

// stalePair has the source a, and b with another content under the name x.
func stalePair(t *testing.T) (f *fixture, packets []byte) {
	f = newFixture(t, map[string]testdir.Tree{"a": {"x": spell("ab"), "new": "n"}, "b": {"x": spell("aX")}})
	f.union["x"], f.planning.Source = spell("ab"), "a"
	return f, f.packets(dbqt.Options{})
}

func TestReplacingNeedsConsent(t *testing.T) {
	f, _ := stalePair(t)
	_, err := Open(t.Context(), f.dir("b"), "b", f.plan)
	conflict, ok := errors.AsType[*ConflictError](err)
	require.True(t, ok, err)
	require.Equal(t, "x", conflict.Path)

	f.planning.KeepGoing = true
	packets := f.packets(dbqt.Options{})
	require.ErrorIs(t, f.decode(f.open("b"), packets), ErrPartial)
	testdir.Equal(t, testdir.Tree{"x": spell("aX"), "new": "n"}, f.dir("b"))
}

func TestCopyThatChangedIsNotReplaced(t *testing.T) {
	for _, afterOpen := range []bool{false, true} {
		f, packets := stalePair(t)
		f.opening.Replace = true
		path := filepath.Join(f.dir("b"), "x")
		require.NoError(t, os.Chtimes(path, time.Time{}, time.Unix(1e9, 0))) // clocks are coarse
		var folder *Folder
		if afterOpen {
			folder = f.open("b")
		}
		require.NoError(t, os.WriteFile(path, []byte(spell("aY")), 0o644))
		if !afterOpen {
			folder = f.open("b")
		}
		changed, _ := errors.AsType[*ChangedError](f.decode(folder, packets))
		require.Equal(t, &ChangedError{f.dir("b"), []string{"x"}}, changed)
		testdir.Equal(t, testdir.Tree{"x": spell("aY"), "new": "n"}, f.dir("b"))
	}
}

func TestProgressFollowsTheFoldersOwnWork(t *testing.T) {
	f, packets := stalePair(t)
	var last int64
	f.opening = OpenOptions{Replace: true, Progress: func(bytes int64) { last = bytes }}
	folder := f.open("b")
	require.EqualValues(t, 2*pieceSize, last, "the stale copy is read")
	require.NoError(t, f.decode(folder, packets))
	require.EqualValues(t, 5*pieceSize, last, "one piece is copied, and the new file is checked")
}

func TestTooFewPacketsLeaveTheCopyAsItWas(t *testing.T) {
	f, _ := stalePair(t)
	f.opening.Replace = true
	require.ErrorAs(t, f.decode(f.open("b"), nil), new(*IncompleteError))
	testdir.Equal(t, testdir.Tree{"x": spell("aX")}, f.dir("b"))
}

func TestCopyStaysWhileAnotherFileNeedsItsPieces(t *testing.T) {
	stale := testdir.Tree{"x": spell("b"), "y": spell("c"), "spare": spell("a")}
	f := newFixture(t, map[string]testdir.Tree{"a": stale, "b": {"other": spell("d")}})
	f.refer(testdir.Tree{"x": spell("a"), "y": spell("a"), "takesX": spell("bd"), "takesY": spell("c")}, ScanOptions{})
	packets := f.packets(dbqt.Options{})
	require.ErrorAs(t, f.decode(f.open("a"), nil), new(*IncompleteError))
	testdir.Equal(t, testdir.Tree{"x": spell("b"), "y": spell("a"), "spare": spell("a"), "takesY": spell("c")}, f.dir("a"))
	f.requireExchange(packets)
}

// A forger who can match the quick hashes is played by a reference with another SHA-256.
func TestFileWithoutItsSHA256GetsNoName(t *testing.T) {
	right := testdir.Tree{"healed": spell("ab"), "new": "small", "good": "fine"}
	f := newFixture(t, map[string]testdir.Tree{"a": right, "b": {"healed": spell("aX")}})
	f.refer(right, ScanOptions{SHA256: true})
	own := f.planning.Reference
	for i, e := range own.list().Entries {
		require.Equal(t, sha256.Sum256([]byte(right[e.Path])), *e.SHA256)
		if e.Path != "good" {
			own.list().Entries[i].SHA256[0]++
		}
	}
	for _, inThePlan := range []bool{true, false} {
		if !inThePlan { // its maker has dropped the sums
			f.refer(right, ScanOptions{})
			f.opening.Reference = own
		}
		packets := f.packets(dbqt.Options{})
		require.ErrorIs(t, f.decode(f.open("b"), packets), errWrongSHA256)
		testdir.Equal(t, testdir.Tree{"healed": spell("aX"), "good": "fine"}, f.dir("b"))
	}
}

func TestPlanMustAgreeWithTheUsersReference(t *testing.T) {
	f := newFixture(t, map[string]testdir.Tree{"a": {"x": "forged", "y": "forged"}, "b": {"x": "stale", "y": "mine"}})
	f.refer(testdir.Tree{"x": "right"}, ScanOptions{SHA256: true})
	opts := OpenOptions{Replace: true, Reference: f.planning.Reference}
	f.planning = PlanOptions{Source: "a"}
	require.NoError(t, f.tryPlan(dbqt.Options{}))
	_, err := OpenWith(t.Context(), f.dir("b"), "b", f.plan, opts)
	require.ErrorContains(t, err, `the plan and the reference differ at "x"`)

	testdir.Write(t, f.dir("a"), testdir.Tree{"x": "right"})
	require.NoError(t, f.tryPlan(dbqt.Options{}))
	_, err = OpenWith(t.Context(), f.dir("b"), "b", f.plan, opts)
	require.ErrorContains(t, err, `conflict at "y"`, "consent covers the reference's files alone")
}
