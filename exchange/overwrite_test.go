package exchange_test

import (
	"context"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/exchange"
	"example.com/quasicast/internal/disk"
	"example.com/quasicast/internal/testkit/testdir"
	"example.com/quasicast/store"
)

// These are single cases of the rule for overwriting, with the errors that they give.

// joinStores runs a peer on each store. Those that come first list, and then wait for
// the last while something happens.
func (g *group) joinStores(t *testing.T, stores []*storeSubject, meanwhile func()) {
	var wg sync.WaitGroup
	for i, m := range g.peers {
		if i == len(stores)-1 {
			time.Sleep(time.Millisecond / 2) // between List and the first Read
			meanwhile()
		}
		wg.Go(func() { m.result, m.err = exchange.Join(t.Context(), m.cfg, stores[i]) })
	}
	wg.Wait()
}

func storesOf(trees ...testdir.Tree) (stores []*storeSubject) {
	for _, tree := range trees {
		stores = append(stores, &storeSubject{objects: maps.Clone(tree), luck: goodLuck()})
	}
	return stores
}

func foldersOf(t *testing.T, trees ...testdir.Tree) (dirs []string) {
	for _, tree := range trees {
		dirs = append(dirs, testdir.Write(t, t.TempDir(), tree))
	}
	return dirs
}

func (g *group) configure(change func(*exchange.Config)) *group {
	for _, m := range g.peers {
		change(&m.cfg)
	}
	return g
}

// incomplete requires that all peers end with just these problems.
func (g *group) incomplete(t *testing.T, problems ...store.Problem) {
	t.Helper()
	for _, m := range g.peers {
		require.ErrorIs(t, m.err, exchange.ErrIncomplete)
		require.Equal(t, problems, m.failure(t).Result.Problems)
	}
}

const changed = "changed since the inventory"

func TestAFailedReadIsNoEvidence(t *testing.T) {
	for timeouts, want := range map[int]error{1: exchange.ErrConflict, 1000: exchange.ErrIncomplete} {
		synctest.Test(t, func(t *testing.T) {
			g, stores := newGroup(1, 2), storesOf(testdir.Tree{"k": "mine"}, testdir.Tree{"k": "your"})
			stores[0].luck.timeouts["k"] = timeouts
			g.joinStores(t, stores, func() {})
			assert.Equal(t, testdir.Tree{"k": "mine"}, stores[0].objects)
			for _, m := range g.peers {
				assert.ErrorIs(t, m.err, want)
			}
		})
	}
}

func TestAChangeSinceTheListingStands(t *testing.T) {
	for name, c := range map[string]struct{ listed, now testdir.Tree }{
		"put":      {testdir.Tree{"k": "v1"}, testdir.Tree{"k": "v22"}},
		"removed":  {testdir.Tree{"k": "v1"}, testdir.Tree{}},
		"appeared": {testdir.Tree{}, testdir.Tree{"k": "v2"}},
	} {
		for _, source := range []string{"", "p9"} {
			t.Run(name+" "+source, func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					g := newGroup(1, 3).configure(func(c *exchange.Config) { c.Source = source })
					stores := storesOf(c.listed, testdir.Tree{"k": "v1"}, testdir.Tree{"k": "v1"})
					g.joinStores(t, stores, func() {
						if stores[0].remove("k"); c.now["k"] != "" {
							stores[0].put("k", c.now["k"])
						}
					})
					assert.Equal(t, c.now, stores[0].objects)
					for _, m := range g.peers {
						require.ErrorIs(t, m.err, exchange.ErrIncomplete)
						assert.ErrorContains(t, m.err, `peer "p8": segment "k": `+changed)
					}
				})
			})
		}
	}
}

func TestANameThatAppearsWithTheRightContentIsNoTrouble(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, stores := newGroup(1, 2), storesOf(testdir.Tree{}, testdir.Tree{"k": "v1"})
		stores[0].luck.room = 0
		g.joinStores(t, stores, func() { stores[0].put("k", "v1") })
		for _, m := range g.peers {
			assert.NoError(t, m.err)
		}
	})
}

func TestANameThatAppearsDuringTheTransferStands(t *testing.T) {
	for _, fails := range []int{0, 3} { // the third listing is that before the write
		synctest.Test(t, func(t *testing.T) {
			g, stores := newGroup(1, 2), storesOf(testdir.Tree{}, testdir.Tree{"k": "v1"})
			own, reads := &indexedStore{storeSubject: stores[0], index: map[string]int{}, fails: fails}, 0
			stores[1].luck.onRead = func(string) {
				if reads++; reads == 2 { // the first was for the listing
					assert.NoError(t, own.Write("k", []byte("new work")))
				}
			}
			g.joinAll(t, own, stores[1])
			g.incomplete(t, store.Problem{User: "p8", Path: "k", Cause: changed})
			assert.Equal(t, testdir.Tree{"k": "new work"}, stores[0].objects)
		})
	}
}

func TestASlowStoreIsListedBetweenItsWrites(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, stores := newGroup(1, 2), storesOf(testdir.Tree{}, manyObjects(1000))
		var writes atomic.Int64
		own := &hookedStore{storeSubject: stores[0], beforeWrite: func() {
			n := writes.Add(1)
			if time.Sleep(time.Duration(1+n%7) * time.Second); n == 100 {
				stores[0].put("0999", "new work")
			}
		}}
		g.joinAll(t, own, stores[1])
		g.incomplete(t, store.Problem{User: "p8", Path: "0999", Cause: changed})
		assert.Equal(t, "new work", stores[0].objects["0999"])
	})
}

func TestAFailingListingIsTriedAgainWithPauses(t *testing.T) {
	for outage, want := range map[time.Duration]error{15 * time.Second: nil, time.Hour: syscall.EAGAIN} {
		synctest.Test(t, func(t *testing.T) {
			g, stores := newGroup(1, 2), storesOf(testdir.Tree{}, manyObjects(200))
			var since time.Time
			var failures int
			own := &hookedStore{storeSubject: stores[0], beforeWrite: func() {}, beforeList: func(n int) error {
				if n == 3 { // the first between writes
					since = time.Now()
				}
				if n < 3 || time.Since(since) > outage {
					return nil
				}
				failures++
				return syscall.EAGAIN
			}}
			g.joinAll(t, own, stores[1])
			require.ErrorIs(t, g.peers[0].err, want)
			assert.LessOrEqual(t, failures, 5)
			assert.Equal(t, want == nil, maps.Equal(stores[0].objects, stores[1].objects))
		})
	}
}

func manyObjects(count int) testdir.Tree {
	tree := testdir.Tree{}
	for i := range count {
		tree[fmt.Sprintf("%04d", i)] = fmt.Sprintf("%5000d", i)
	}
	return tree
}

// A hookedStore has a say before its writes, and its listings, which count from 1.
type hookedStore struct {
	*storeSubject
	beforeWrite func()
	beforeList  func(n int) error
	lists       int
}

func (s *hookedStore) List(ctx context.Context) (map[string]int, error) {
	if s.lists++; s.beforeList != nil {
		if err := s.beforeList(s.lists); err != nil {
			return nil, err
		}
	}
	return s.storeSubject.List(ctx)
}

func (s *hookedStore) Write(name string, data []byte) error {
	s.beforeWrite()
	return s.storeSubject.Write(name, data)
}

// A write that waited behind other calls would leave time for an edit to be lost.
func TestAWriteFollowsItsLastLookAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newGroup(1, 2).configure(func(c *exchange.Config) { c.Source = "p9" })
		stores := storesOf(testdir.Tree{}, manyObjects(1000))
		for i := range 500 { // the others are new, so the listings for them compete for turns
			stores[0].put(fmt.Sprintf("%04d", 2*i), "stale")
		}
		var lastRead sync.Map
		stores[0].luck.onRead = func(name string) { lastRead.Store(name, time.Now()) }
		stores[0].luck.onStore = func(name string) {
			if read, ok := lastRead.Load(name); ok {
				assert.Equal(t, read, time.Now(), name)
			}
		}
		g.joinAll(t, stores[0], stores[1])
		require.NoError(t, g.peers[0].err)
		assert.Equal(t, stores[1].objects, stores[0].objects)
	})
}

// The race detector is the judge.
func TestAStoreMayListItsOwnIndex(t *testing.T) {
	g, stores := newGroup(1, 2), storesOf(testdir.Tree{}, testdir.Tree{})
	for i := range 300 {
		stores[1].put(fmt.Sprint(i), "value")
	}
	g.joinAll(t, &indexedStore{storeSubject: stores[0], index: map[string]int{}}, stores[1])
	require.NoError(t, g.peers[0].err)
	assert.Equal(t, stores[1].objects, stores[0].objects)
}

func (g *group) joinAll(t *testing.T, stores ...exchange.Store) {
	g.runWith(t.Context(), func(i int, _ *memory) exchange.Store { return stores[i] })
}

// An indexedStore lists what its index says, and some of its listings fail.
type indexedStore struct {
	*storeSubject
	index        map[string]int
	lists, fails int
}

func (s *indexedStore) List(context.Context) (map[string]int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.lists++; s.lists == s.fails {
		return nil, syscall.ETIMEDOUT
	}
	return s.index, nil
}

func (s *indexedStore) Write(name string, data []byte) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.objects[name], s.index[name] = string(data), len(data)
	return nil
}

func TestOnlyASourceHealsAStoreThatContradictsItsIndex(t *testing.T) {
	right := testdir.Tree{"k": "0123456789"}
	for _, own := range []testdir.Tree{{"k": "01234"}, {}} {
		for source, want := range map[string]testdir.Tree{"p9": right, "": own} {
			for fails := 2; fails <= 3; fails++ {
				synctest.Test(t, func(t *testing.T) {
					g := newGroup(1, 2).configure(func(c *exchange.Config) { c.Source = source })
					stores := storesOf(own, right)
					g.joinAll(t, &indexedStore{stores[0], map[string]int{"k": 10}, 0, fails}, stores[1])
					assert.Equal(t, source != "", g.peers[0].err == nil, g.peers[0].err)
					assert.Equal(t, want, stores[0].objects)
				})
			}
		}
	}
}

// Each look at one file is the moment for another to change.
func TestARunEndsOnAFolderInUse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tree := testdir.Tree{}
		for i := range 50 {
			tree[fmt.Sprint("log", i)] = "start"
		}
		g, dirs := newGroup(1, 2), foldersOf(t, tree, tree)
		testdir.Write(t, dirs[1], testdir.Tree{"new": "n"})
		var edits atomic.Int32
		defer disk.Watch(dirs[0], func(e disk.Event) error {
			if e.To == "new" || e.Op == disk.Read && edits.Load() > 0 {
				testdir.Write(t, dirs[0], testdir.Tree{fmt.Sprint("log", 50-edits.Add(1)): "start and more"})
			}
			return nil
		})()
		g.joinFolders(t, dirs)()
		require.ErrorIs(t, g.peers[1].err, exchange.ErrIncomplete)
		assert.ErrorContains(t, g.peers[1].err, `"log49": `+changed)
		assert.Equal(t, 1, g.peers[1].failure(t).Result.Rounds)
		assert.FileExists(t, filepath.Join(dirs[0], "new"))
	})
}

func TestAnUnusableNameCostsOnlyItself(t *testing.T) {
	for _, name := range []string{"", strings.Repeat("n", exchange.MaxSegmentName+1)} {
		for _, keepGoing := range []bool{false, true} {
			synctest.Test(t, func(t *testing.T) {
				g := newGroup(1, 2).configure(func(c *exchange.Config) { c.KeepGoing = keepGoing })
				stores := storesOf(testdir.Tree{name: "odd", "k": "v"}, testdir.Tree{})
				g.joinStores(t, stores, func() {})
				g.failed(t, "a name takes 1 to 4096 bytes")
				assert.Equal(t, keepGoing, stores[1].objects["k"] == "v")
				assert.NotContains(t, stores[1].objects, name)
			})
		}
	}
}

// Nobody needs the file, so nothing but the last look can tell.
func TestSuccessIsAboutTheEndOfTheRun(t *testing.T) {
	for name, change := range map[string]func(path string) error{
		"removed": os.Remove,
		"cut":     func(path string) error { return os.Truncate(path, 2) },
	} {
		for _, when := range []string{"before the plan", "while another writes"} {
			t.Run(name+" "+when, func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					g := newGroup(1, 2)
					dirs := foldersOf(t, testdir.Tree{"d/x": "common", "y": "new"}, testdir.Tree{"d/x": "common"})
					act := sync.OnceFunc(func() { assert.NoError(t, change(filepath.Join(dirs[0], "d/x"))) })
					defer disk.Watch(dirs[1], func(e disk.Event) error {
						if e.Op == disk.Sync && e.Path == "." { // no lock is held here, which would stop the clock
							time.Sleep(time.Second) // the first has finished by then
							act()
						}
						return nil
					})()
					wait := (&group{peers: g.peers[:1]}).joinFolders(t, dirs)
					if time.Sleep(time.Second); when == "before the plan" {
						act()
					}
					(&group{peers: g.peers[1:]}).joinFolders(t, dirs[1:])()
					wait()
					g.incomplete(t, store.Problem{User: "p8", Path: "d/x", Cause: changed})
					testdir.Equal(t, testdir.Tree{"d/x": "common", "y": "new"}, dirs[1])
				})
			})
		}
	}
}

func TestAFolderIsLockedBeforeItIsListed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dirs := foldersOf(t, testdir.Tree{"x": "one"}, testdir.Tree{"x": "two"})
		forth := newGroup(1, 2).configure(func(c *exchange.Config) { c.Source = "p8" })
		back := newGroup(2, 2).configure(func(c *exchange.Config) { c.Source = "p9" })
		wait := (&group{peers: forth.peers[:1]}).joinFolders(t, dirs)
		time.Sleep(time.Second)
		back.joinFolders(t, dirs)()
		back.failed(t, "another quasicast process")
		(&group{peers: forth.peers[1:]}).joinFolders(t, dirs[1:])()
		wait()
		require.NoError(t, forth.peers[0].err)
		for _, dir := range dirs {
			testdir.Equal(t, testdir.Tree{"x": "one"}, dir)
		}
	})
}

// This takes real time, as the fake clock stands still while a goroutine waits for a lock.
func TestAFolderOnAHangingDiskIsClosedWhenThatAnswers(t *testing.T) {
	t.Parallel()
	g, dirs := newGroup(1, 2), foldersOf(t, testdir.Tree{"x": testdir.Random(1, 300000)}, nil)
	ctx, cancel := context.WithCancel(t.Context())
	answers := make(chan struct{})
	var hanging, overtaken atomic.Bool
	defer disk.Watch(dirs[1], func(e disk.Event) error {
		if e.Op == disk.Write && hanging.CompareAndSwap(false, true) {
			cancel()
			<-answers
		}
		select {
		case <-answers:
		default:
			overtaken.Store(overtaken.Load() || hanging.Load() && (e.Op == disk.Move || e.Op == disk.Remove))
		}
		return nil
	})()
	wait := (&group{peers: g.peers[:1]}).joinFolders(t, dirs)
	_, err := exchange.JoinFolder(ctx, g.peers[1].cfg, dirs[1])
	require.ErrorIs(t, err, context.Canceled)
	wait()
	assert.False(t, overtaken.Load(), "the folder was cleared up during a write")
	close(answers)
	require.Eventually(t, func() bool {
		lock, err := store.Lock(dirs[1])
		return err == nil && lock.Close() == nil
	}, time.Minute, 10*time.Millisecond)
}

func TestAnUnreadableFileGivesItsCause(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, dirs := newGroup(1, 2), foldersOf(t, testdir.Tree{"closed": "1", "open": "2"}, nil)
		defer disk.Watch(dirs[0], func(e disk.Event) error {
			if e.Path == "closed" {
				return syscall.EACCES
			}
			return nil
		})()
		g.joinFolders(t, dirs)()
		require.ErrorIs(t, g.peers[0].err, fs.ErrPermission)
		testdir.Equal(t, testdir.Tree{"open": "2"}, dirs[1])

		_, err := store.Scan(t.Context(), dirs[0], "a", nil)
		require.ErrorIs(t, err, fs.ErrPermission)
		var pathErr *fs.PathError
		require.ErrorAs(t, err, &pathErr)
		assert.Equal(t, "closed", pathErr.Path)
	})
}

func TestADryRunTellsWhatTheRealOneDoes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		right, stale := testdir.Tree{"x": "right", "y": "new"}, testdir.Tree{"x": "newer work", "d/extra": "e"}
		dirs, backup := foldersOf(t, right, stale), filepath.Join(t.TempDir(), "backup")
		require.NoError(t, os.Chtimes(filepath.Join(dirs[0], "x"), time.Time{}, time.Unix(1, 0)))
		for _, dry := range []bool{true, false} {
			testdir.Equal(t, stale, dirs[1])
			require.NoDirExists(t, backup)
			g := newGroup(1, 2).configure(func(c *exchange.Config) { c.Source, c.Mirror, c.DryRun, c.Backup = "p8", true, dry, backup })
			g.joinFolders(t, dirs)()
			for _, m := range g.peers {
				require.NoError(t, m.err)
				assert.Equal(t, map[string][]string{"p9": {"x"}}, m.result.Replacements)
				assert.Equal(t, map[string][]string{"p9": {"d/", "d/extra"}}, m.result.Removals)
				require.Len(t, m.result.Warnings, 1)
				assert.Contains(t, m.result.Warnings[0].Text, "newer than in the source")
				assert.Equal(t, dry, m.result.PacketBytes == 0)
			}
		}
		testdir.Equal(t, right, dirs[1])
		testdir.Equal(t, testdir.Tree{"p9/x": "newer work", "p9/d/extra": "e"}, backup)
	})
}

func TestPeersMustAgreeOnMirrorAndDryRun(t *testing.T) {
	for _, differ := range []func(*exchange.Config){func(c *exchange.Config) { c.Mirror = true }, func(c *exchange.Config) { c.DryRun = true }} {
		synctest.Test(t, func(t *testing.T) {
			g := newGroup(1, 2).configure(func(c *exchange.Config) { c.Source = "p8" })
			differ(&g.peers[0].cfg)
			dirs := foldersOf(t, testdir.Tree{"x": "1"}, testdir.Tree{"y": "2"})
			g.joinFolders(t, dirs)()
			for _, m := range g.peers {
				assert.ErrorIs(t, m.err, exchange.ErrMismatch)
			}
			testdir.Equal(t, testdir.Tree{"y": "2"}, dirs[1])
		})
	}
}

func TestAStoreTakesNoMirrorOrBackup(t *testing.T) {
	for _, set := range []func(*exchange.Config){func(c *exchange.Config) { c.Mirror, c.Source = true, "p8" }, func(c *exchange.Config) { c.Backup = "b" }} {
		synctest.Test(t, func(t *testing.T) {
			g := newGroup(1, 1).configure(set)
			g.run(t.Context())
			g.failed(t, "for folders only")
		})
	}
}
