package exchange_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"

	"example.com/quasicast/exchange"
	"example.com/quasicast/internal/testkit/testdir"
	"example.com/quasicast/store"
)

// conflictingStore wraps the error of an exchange of its own, as a store that is built on folders may.
type conflictingStore struct{ *memory }

var errForeignConflict = fmt.Errorf("the store's own sync: %w", &store.ConflictsError{Conflicts: []store.Conflict{{Path: "x"}}})

func (conflictingStore) List(context.Context) (map[string]int, error) { return nil, errForeignConflict }

func TestAStoresConflictIsNotTheGroups(t *testing.T) {
	for _, inListing := range []bool{true, false} {
		synctest.Test(t, func(t *testing.T) {
			g, start := newGroup(1, 2), time.Now()
			g.add(0, []int{0})
			g.peers[1].store.beforeWrite = func(string) error { return errForeignConflict }
			g.runWith(t.Context(), func(i int, m *memory) exchange.Store {
				if inListing && i == 1 {
					return conflictingStore{m}
				}
				return m
			})
			g.failed(t, "the store's own sync")
			assert.NotErrorIs(t, g.peers[1].err, exchange.ErrConflict)
			assert.Less(t, time.Since(start), 10*time.Second)
		})
	}
}

// A slowToStop carrier moves nothing, and takes a while to return once it is cancelled.
type slowToStop struct{ running atomic.Bool }

func (c *slowToStop) Carry(ctx context.Context, _ exchange.Link) (exchange.Traffic, error) {
	c.running.Store(true)
	defer c.running.Store(false)
	<-ctx.Done()
	time.Sleep(8 * time.Second)
	return exchange.Traffic{BytesSent: 77}, ctx.Err()
}

func TestJoinWaitsForItsCarrier(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), 10*time.Second)
		defer cancel()
		var peers sync.WaitGroup
		for i, m := range newGroup(1, 2).peers {
			carrier, dir := new(slowToStop), testdir.Write(t, t.TempDir(), testdir.Tree{fmt.Sprint(i): fmt.Sprint("file ", i)})
			m.cfg.Carrier = carrier
			peers.Go(func() {
				_, err := exchange.JoinFolder(ctx, m.cfg, dir)
				assert.False(t, carrier.running.Load())
				if e, ok := errors.AsType[*exchange.Error](err); assert.True(t, ok) {
					assert.EqualValues(t, 77, e.Result.Carrier.BytesSent)
				}
				if lock, err := store.Lock(dir); assert.NoError(t, err) {
					lock.Close()
				}
			})
		}
		peers.Wait()
	})
}

// The carrier stands for one whose Deliver is stuck in the spill, which is timed as the store is.
func TestJoinLeavesACarrierBehindThatHangsWithTheStore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, release, start := newGroup(1, 2).replicate(10, 100, 1), make(chan struct{}), time.Now()
		defer close(release)
		var listed atomic.Bool
		for _, m := range g.peers {
			m.cfg.StoreTimeout = 30 * time.Second
			m.store.beforeRead = func(string) error {
				if listed.Load() {
					<-release
				}
				return nil
			}
			m.cfg.Carrier = carrierFunc(func(ctx context.Context, link exchange.Link) error {
				listed.Store(true)
				err := link.Packets(ctx, func([]byte) error { return nil })
				select {
				case <-release:
				case <-time.After(time.Hour):
				}
				return err
			})
		}
		g.run(t.Context())
		g.failed(t, "without an answer")
		assert.Less(t, time.Since(start), 40*time.Second)
	})
}

// A blockedLog holds up the machine's line about a peer's arrival.
type blockedLog struct {
	slog.Handler
	blocked *atomic.Bool
	release <-chan struct{}
}

func (blockedLog) Enabled(context.Context, slog.Level) bool { return true }

func (l blockedLog) Handle(_ context.Context, r slog.Record) error {
	if r.Message == "peer arrived" {
		l.blocked.Store(true)
		<-l.release
	}
	return nil
}

// The hub delivers each message on a goroutine of its own, so only the lock could hold up the others.
func TestTheLoggerRunsOutsideTheLock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, release := newGroup(1, 2).replicate(10, 1000, 1), make(chan struct{})
		defer close(release)
		var blocked atomic.Bool
		for _, m := range g.peers {
			m.cfg.Logger = slog.New(blockedLog{slog.DiscardHandler, &blocked, release})
		}
		g.run(t.Context())
		g.whole(t)
		assert.True(t, blocked.Load())
	})
}
