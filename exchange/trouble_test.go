package exchange_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/codec"
	"example.com/quasicast/exchange"
)

// A lister is a store whose listing has a hook.
type lister struct {
	*memory
	before func() error
}

func (l lister) List(ctx context.Context) (map[string]int, error) {
	if err := l.before(); err != nil {
		return nil, err
	}
	return l.memory.List(ctx)
}

// runWith is run with other stores for the peers, made from their own.
func (g *group) runWith(ctx context.Context, wrap func(i int, m *memory) exchange.Store) {
	var wg sync.WaitGroup
	for i, m := range g.peers {
		wg.Go(func() { m.result, m.err = exchange.Join(ctx, m.cfg, wrap(i, m.store)) })
	}
	wg.Wait()
}

func (m *member) failure(t testing.TB) *exchange.Error {
	t.Helper()
	e, ok := errors.AsType[*exchange.Error](m.err)
	require.True(t, ok, "%s: %v", m.cfg.Name, m.err)
	return e
}

// rot makes a peer's copies unreadable once it has listed them, and lets them be written anew.
func (m *member) rot(names ...string) {
	var mu sync.Mutex
	reads, bad := map[string]int{}, map[string]bool{}
	for _, name := range names {
		bad[name] = true
	}
	m.store.beforeRead = func(name string) error {
		mu.Lock()
		defer mu.Unlock()
		if reads[name]++; bad[name] && reads[name] > 1 {
			return fmt.Errorf("bad sector: %w", codec.ErrMismatch)
		}
		return nil
	}
	m.store.beforeWrite = func(name string) error {
		mu.Lock()
		defer mu.Unlock()
		m.store.mu.Lock()
		defer m.store.mu.Unlock()
		if bad[name] {
			delete(bad, name)
			delete(m.store.segments, name)
		}
		return nil
	}
}

func TestBadCopiesCostAnotherRound(t *testing.T) {
	seeds(t, 12, func(t *testing.T, seed uint64) {
		g := newGroup(seed, 4).replicate(60, 5000, 2)
		g.hub.loss, g.hub.maxMessage = 0.05, 4096
		switch seed % 3 {
		case 1:
			g.useEther(&broadcastLink{}) // takes one call, as released
		case 2:
			g.useMedium(&medium{})
		}
		var own []string
		for name := range g.peers[0].store.segments {
			own = append(own, name)
		}
		g.peers[0].rot(own...)
		g.run(t.Context())
		g.whole(t)
		for _, m := range g.peers {
			assert.Greater(t, m.result.Rounds, 1)
			assert.Empty(t, m.result.Fallback, "fewer packets than planned are not the carrier's failure")
			assert.Equal(t, g.peers[0].result.PacketBytes, m.result.PacketBytes)
		}
	})
}

func TestPeerWithTroubleServesAndGetsAllElse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newGroup(1, 3)
		for i := range 90 {
			g.add(100, []int{i % 3})
		}
		g.hub.maxMessage = 1024 // the list of what was left takes several
		errFull := errors.New("no room")
		refused := func(name string) bool { return strings.HasSuffix(name, "1") || strings.HasSuffix(name, "4") }
		g.peers[0].store.beforeWrite = func(name string) error {
			if refused(name) {
				return fmt.Errorf("%w%s", errFull, strings.Repeat("!", 100))
			}
			return nil
		}
		for _, m := range g.peers {
			m.cfg.KeepGoing = true
		}
		g.run(t.Context())
		require.ErrorIs(t, g.peers[0].err, errFull)
		for i, m := range g.peers {
			e := m.failure(t)
			require.ErrorIs(t, e, exchange.ErrIncomplete)
			assert.ErrorContains(t, e, `peer "p8": segment "segment 1": no room`)
			assert.Len(t, e.Result.Problems, 12)
			assert.Len(t, m.store.content(), []int{78, 90, 90}[i])
			for name, data := range m.store.content() {
				assert.True(t, bytes.Equal(g.all[name], data))
			}
		}
	})
}

func TestEveryPeerGetsAllConflicts(t *testing.T) {
	for _, keepGoing := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			g := newGroup(1, 3).replicate(20, 100, 2)
			g.hub.maxMessage = 1024
			for i := range 300 {
				name := fmt.Sprint("odd ", i)
				g.peers[0].store.segments[name], g.peers[1].store.segments[name] = []byte("a"), []byte("b")
			}
			for _, m := range g.peers {
				m.cfg.KeepGoing = keepGoing
			}
			g.run(t.Context())
			for _, m := range g.peers {
				e := m.failure(t)
				assert.Len(t, e.Result.Conflicts, 300)
				assert.Equal(t, keepGoing, errors.Is(e, exchange.ErrIncomplete))
				assert.Equal(t, keepGoing, m.store.written() > 0)
			}
		})
	}
}

func TestFailureTellsWhatWasDone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newGroup(1, 2)
		for range 50 {
			g.add(1000, []int{0})
		}
		sink := g.peers[1].store
		sink.beforeWrite = func(string) error {
			if time.Sleep(time.Second); sink.written() >= 20 {
				return errors.New("full")
			}
			return nil
		}
		g.run(t.Context())
		sender, receiver := g.peers[0].failure(t).Result, g.peers[1].failure(t).Result
		assert.Equal(t, map[string]int{"p8": 50}, sender.Senders)
		assert.InDelta(t, sink.written(), receiver.Written, 4, "writes under way may still end well")
		assert.Greater(t, receiver.StoreTime, time.Second)
		assert.Equal(t, sender.Plan.ID(), receiver.Plan.ID())
	})
}

func TestStoreErrorBeforeTheRosterReachesAll(t *testing.T) {
	for _, err := range []error{errors.New("no such pool"), &codec.SegmentError{Segment: 7, Err: errors.New("no such pool")}} {
		synctest.Test(t, func(t *testing.T) {
			g, start := newGroup(1, 3).replicate(5, 10, 2), time.Now()
			var wg sync.WaitGroup
			wg.Go(func() {
				first := g.peers[0]
				_, first.err = exchange.Join(t.Context(), first.cfg, lister{first.store, func() error { return err }})
			})
			time.Sleep(2 * time.Second)
			(&group{peers: g.peers[1:]}).run(t.Context())
			wg.Wait()
			g.failed(t, "no such pool")
			require.ErrorIs(t, g.peers[0].err, err)
			assert.ErrorContains(t, g.peers[2].err, `peer "p8" reports`)
			assert.Less(t, time.Since(start), 3*time.Second)
		})
	}
}

// A syncedLog may be written and read at once.
type syncedLog struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *syncedLog) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func (l *syncedLog) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

// hangIn makes one kind of call to the first peer's store wait for release. It counts all calls that start.
func (g *group) hangIn(kind string, release <-chan struct{}, calls *atomic.Int64) func(int, *memory) exchange.Store {
	own, reads := int64(len(g.peers[0].store.segments)), new(atomic.Int64)
	hook := func(hangs bool) error {
		if calls.Add(1); hangs {
			<-release
		}
		return nil
	}
	return func(i int, m *memory) exchange.Store {
		if i > 0 {
			return m
		}
		m.beforeWrite = func(string) error { return hook(kind == "writing") }
		m.beforeRead = func(string) error { return hook(kind == "hashing" || (kind == "reading" && reads.Add(1) > own)) }
		return lister{m, func() error { return hook(kind == "listing") }}
	}
}

var storeCalls = map[string]string{"listing": "listing", "hashing": "listing", "reading": "reading", "writing": "writing"}

func TestStoreThatHangs(t *testing.T) {
	for kind, word := range storeCalls {
		synctest.Test(t, func(t *testing.T) {
			g, release, start := newGroup(1, 3).replicate(30, 100, 1), make(chan struct{}), time.Now()
			defer close(release)
			logs := make([]syncedLog, 3)
			for i, m := range g.peers {
				m.cfg.Logger = slog.New(slog.NewTextHandler(&logs[i], nil))
			}
			g.peers[2].cfg.StoreTimeout = 100 * time.Second // the least holds
			g.runWith(t.Context(), g.hangIn(kind, release, new(atomic.Int64)))
			g.failed(t, `the store of peer "p8" has been `+word+" for 1m40s without an answer")
			assert.InDelta(t, 102, time.Since(start).Seconds(), 3, kind)
			for i, m := range g.peers {
				require.ErrorIs(t, m.err, exchange.ErrTimeout)
				assert.Equal(t, 1, strings.Count(logs[i].String(), `peer \"p8\" has been `+word+" for 5s"), logs[i].String())
			}
		})
	}
}

func TestSettingsThatShapeThePlanMustAgree(t *testing.T) {
	long := func(last string) []string { return []string{strings.Repeat("a", 255), last} }
	for words, change := range map[string]func(c *exchange.Config, odd bool){
		"source":     func(c *exchange.Config, odd bool) { c.Source = map[bool]string{true: "p8"}[odd] },
		"p10":        func(c *exchange.Config, odd bool) { c.Source = map[bool]string{true: "p10", false: "p9"}[odd] },
		"send-only":  func(c *exchange.Config, odd bool) { c.SendOnly = map[bool][]string{true: {"p8"}}[odd] },
		"...":        func(c *exchange.Config, odd bool) { c.SendOnly = long(fmt.Sprint(odd)) },
		"keep going": func(c *exchange.Config, odd bool) { c.KeepGoing = odd },
		"at least 2": func(c *exchange.Config, odd bool) { c.MinPeers = map[bool]int{true: 2}[odd] },
	} {
		synctest.Test(t, func(t *testing.T) {
			g := newGroup(1, 3).replicate(20, 100, 2)
			for i, m := range g.peers {
				change(&m.cfg, i == 0)
			}
			g.run(t.Context())
			g.failed(t, words)
			for _, m := range g.peers {
				require.ErrorIs(t, m.err, exchange.ErrMismatch)
				assert.Zero(t, m.store.written())
			}
		})
	}
}

func TestNoStoreCallStartsAfterCancellation(t *testing.T) {
	for kind := range storeCalls {
		synctest.Test(t, func(t *testing.T) {
			g, release := newGroup(1, 3).replicate(300, 100, 1), make(chan struct{})
			var calls atomic.Int64
			ctx, cancel := context.WithTimeout(t.Context(), 10*time.Second)
			defer cancel()
			var before int64
			time.AfterFunc(9*time.Second, func() { before = calls.Load() })
			start := time.Now()
			g.runWith(ctx, g.hangIn(kind, release, &calls))
			assert.Less(t, time.Since(start), 15*time.Second, kind)
			require.ErrorIs(t, g.peers[0].err, context.DeadlineExceeded)
			close(release)
			synctest.Wait()
			assert.Equal(t, before, calls.Load(), kind)
		})
	}
}

func TestMinPeers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newGroup(1, 3).replicate(20, 100, 2)
		var log syncedLog
		for _, m := range g.peers {
			m.cfg.Peers, m.cfg.MinPeers, m.cfg.Logger = 5, 3, slog.New(slog.NewTextHandler(&log, nil))
		}
		g.run(t.Context())
		g.whole(t)
		assert.Equal(t, 2, g.peers[1].result.Absent)
		assert.Equal(t, 3, strings.Count(log.String(), "2 of 5 peers did not come"))
	})
}
