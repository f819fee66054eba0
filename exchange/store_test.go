package exchange_test

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cespare/xxhash/v2"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/exchange"
)

// A gauge makes a store's calls take time, and notes how many overlap.
type gauge struct {
	mu               sync.Mutex
	now, most, calls int
}

func (g *gauge) attach(m *memory, delay time.Duration) {
	step := func(by int) {
		g.mu.Lock()
		defer g.mu.Unlock()
		g.now, g.calls = g.now+by, g.calls+max(by, 0)
		g.most = max(g.most, g.now)
	}
	m.beforeRead = func(string) error {
		step(1)
		time.Sleep(delay)
		step(-1)
		return nil
	}
	m.beforeWrite = m.beforeRead
}

type limited struct {
	*memory
	limit int
}

func (l limited) Concurrency() int { return l.limit }

// The clock is synctest's, on which only the store's delays take time.
func TestCallsOverlapAsFarAsTheStoreAllows(t *testing.T) {
	const delay = 5 * time.Millisecond
	for limit, want := range map[int]int{0: exchange.DefaultConcurrency, 1: 1, 3: 3, 40: 40} {
		synctest.Test(t, func(t *testing.T) {
			g, gauges := newGroup(1, 5).replicate(400, 2000, 3), make([]gauge, 5)
			g.runWith(t.Context(), func(i int, m *memory) exchange.Store {
				if gauges[i].attach(m, delay); limit == 0 {
					return m
				}
				return limited{m, limit}
			})
			g.whole(t)
			for i, m := range g.peers {
				assert.Equal(t, want, gauges[i].most)
				ideal := time.Duration(gauges[i].calls) * delay / time.Duration(want)
				assert.Less(t, m.result.Transfer, ideal*5/4, "limit %d", limit)
			}
		})
	}
}

// A blocker's reads or writes return only when their context ends.
type blocker struct {
	exchange.Store // nil, so that the plain calls would panic
	memory         *memory
	reads          bool
	waiting        *atomic.Int32
}

func (b blocker) List(ctx context.Context) (map[string]int, error) { return b.memory.List(ctx) }

func (b blocker) ReadContext(ctx context.Context, name string, buf []byte) ([]byte, error) {
	if b.reads {
		return nil, b.WriteContext(ctx, name, nil)
	}
	return b.memory.Read(name, buf)
}

func (b blocker) WriteContext(ctx context.Context, _ string, _ []byte) error {
	b.waiting.Add(1)
	defer b.waiting.Add(-1)
	<-ctx.Done()
	return ctx.Err()
}

func TestCallsEndWhenAnotherPeerGivesUp(t *testing.T) {
	for _, reads := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			g, waiting := newGroup(1, 2).replicate(50, 100, 1), new(atomic.Int32)
			ctx, cancel := context.WithCancel(t.Context())
			var wg sync.WaitGroup
			first := g.peers[0]
			wg.Go(func() {
				_, first.err = exchange.Join(t.Context(), first.cfg, blocker{memory: first.store, reads: reads, waiting: waiting})
			})
			wg.Go(func() { g.peers[1].join(ctx) })
			time.Sleep(5 * time.Second)
			assert.Positive(t, waiting.Load())
			cancel()
			wg.Wait()
			assert.Zero(t, waiting.Load())
			require.ErrorContains(t, first.err, "interrupted")
			assert.Empty(t, first.failure(t).Result.Problems, "a cancelled call is no bad copy")
		})
	}
}

type digester struct {
	*memory
	digests map[string]exchange.Digest
}

func (d digester) Digests(context.Context) (map[string]exchange.Digest, error) { return d.digests, nil }

func (g *group) digests() map[string]exchange.Digest {
	digests := map[string]exchange.Digest{}
	for name, data := range g.all {
		digests[name] = exchange.Sum(data)
	}
	return digests
}

func TestOnlySegmentsWithoutAGoodDigestAreReadForTheListing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, gauges := newGroup(1, 2).replicate(10, 70000, 2), make([]gauge, 2)
		broken := g.digests()
		delete(broken, "segment 1")
		broken["segment 2"] = exchange.Sum(make([]byte, 70001))
		broken["segment 3"] = broken["segment 3"][:10]
		broken["segment 4"][0]++ // a later version
		g.runWith(t.Context(), func(i int, m *memory) exchange.Store {
			gauges[i].attach(m, 0)
			return digester{m, []map[string]exchange.Digest{g.digests(), broken}[i]}
		})
		g.whole(t)
		assert.Equal(t, []int{0, 4}, []int{gauges[0].calls, gauges[1].calls})
	})
}

// The copies have rotted since their digests were taken, so the listing cannot tell.
func TestRotBehindADigestIsMended(t *testing.T) {
	seeds(t, 4, func(t *testing.T, seed uint64) {
		g := newGroup(seed, 4).replicate(40, 70000, 2)
		first, rotten := g.peers[0].store, map[string]bool{}
		for _, name := range slices.Sorted(maps.Keys(first.segments))[:5] {
			first.segments[name], rotten[name] = make([]byte, 70000), true
		}
		first.beforeWrite = func(name string) error {
			first.mu.Lock()
			defer first.mu.Unlock()
			if rotten[name] {
				delete(first.segments, name)
			}
			return nil
		}
		g.runWith(t.Context(), func(_ int, m *memory) exchange.Store { return digester{m, g.digests()} })
		g.whole(t)
		assert.Equal(t, slices.Sorted(maps.Keys(rotten)), g.peers[0].result.Restored)
	})
}

// Stores keep digests, so their format is fixed: the version, the size, and the
// XXH64 of pieces of 64 KiB, 4 KiB and the rest.
func TestDigestFormat(t *testing.T) {
	data := bytes.Repeat([]byte("quasicast "), 7000)
	want := "01f0a204"
	for _, piece := range [][]byte{data[:65536], data[65536:69632], data[69632:]} {
		hash := xxhash.New()
		_, _ = hash.Write(piece)
		sum := hash.Sum(nil)
		slices.Reverse(sum)
		want += hex.EncodeToString(sum)
	}
	assert.Equal(t, want, hex.EncodeToString(exchange.Sum(data)))
	assert.Equal(t, exchange.Digest{1, 0}, exchange.Sum(nil))
}

// Each segment is on three of six peers, and a fourth wants it. The last peer only helps.
func TestStoresGetJustWhatTheyWant(t *testing.T) {
	seeds(t, 3, func(t *testing.T, seed uint64) {
		const peers = 6
		g, wants, after := newGroup(seed, peers), make([][]string, peers), make([]map[string][]byte, peers)
		for range 600 {
			order := g.rng.Perm(peers)
			if order[3] == peers-1 {
				order[3] = order[4]
			}
			wants[order[3]] = append(wants[order[3]], fmt.Sprint("segment ", len(g.all)))
			g.add(4096, order[:3])
		}
		for i, m := range g.peers {
			after[i] = m.store.content()
			for _, name := range wants[i] {
				after[i][name] = g.all[name]
			}
		}
		wants[0] = append(wants[0], "nowhere", wants[0][0])
		g.runWith(t.Context(), func(i int, m *memory) exchange.Store { return chooser{m, wants[i]} })
		g.failed(t, `peer "p8": segment "nowhere": it is wanted, but no user holds it`)
		for i, m := range g.peers {
			require.ErrorIs(t, m.err, exchange.ErrIncomplete)
			assert.True(t, maps.EqualFunc(after[i], m.store.content(), bytes.Equal), m.cfg.Name)
		}
		r := g.peers[0].failure(t).Result
		assert.EqualValues(t, 600*4096, r.UncodedBytes)
		assert.Less(t, r.PacketBytes, r.UncodedBytes/2)
	})
}

func TestALastCopyThatCannotBeReadCostsOnlyItself(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, errDisk := newGroup(1, 3).replicate(30, 1000, 1), errors.New("bad sector")
		g.peers[0].store.segments["last"] = []byte("copy")
		g.peers[0].store.beforeRead = func(name string) error { return map[string]error{"last": errDisk}[name] }
		g.run(t.Context())
		g.failed(t, `peer "p8": segment "last": bad sector`)
		require.ErrorIs(t, g.peers[0].err, errDisk)
		for _, m := range g.peers[1:] {
			assert.True(t, maps.EqualFunc(g.all, m.store.content(), bytes.Equal))
		}
	})
}
