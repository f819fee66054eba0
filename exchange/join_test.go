package exchange_test

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/dbqt"
	"example.com/quasicast/exchange"
)

// seeds runs a test on a fake clock for each of some seeds.
func seeds(t *testing.T, count uint64, test func(t *testing.T, seed uint64)) {
	if testing.Short() {
		count = count/5 + 1
	}
	for seed := range count {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) { synctest.Test(t, func(t *testing.T) { test(t, seed) }) })
	}
}

func TestAnyPlacementOnABadNetwork(t *testing.T) {
	seeds(t, 30, func(t *testing.T, seed uint64) {
		g := newGroup(seed, 1+int(seed%6))
		g.hub.loss, g.hub.repeat, g.hub.delay = g.rng.Float64()*0.2, 0.1, 200*time.Millisecond
		g.hub.maxMessage = 1024 << (seed % 4) // far below segments, inventories and plans
		for range g.rng.IntN(150) {
			g.add(g.rng.IntN(3)*g.rng.IntN(3000), g.rng.Perm(len(g.peers))[:1+g.rng.IntN(len(g.peers))])
		}
		for _, m := range g.peers {
			m.cfg.Planner.Planner, m.cfg.Token = dbqt.Planner(seed/6%2), strings.Repeat("s", int(seed%2))
		}
		g.run(t.Context())
		packets, r := g.whole(t), g.peers[0].result
		assert.Equal(t, r.Plan.Broadcasts(), packets)
		assert.Equal(t, r.Plan.Bytes(), r.PacketBytes)
		assert.Equal(t, len(g.all), r.Objects)
	})
}

func TestResultAndProgress(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newGroup(1, 3)
		for i := range 30 {
			g.add(10000, []int{i % 3, (i + 1) % 3})
		}
		g.add(77, []int{0, 1, 2})
		var seen []exchange.Progress
		g.peers[0].cfg.Progress = func(p exchange.Progress) { seen = append(seen, p) }
		g.run(t.Context())
		assert.Equal(t, 15, g.whole(t), "the optimum on a triangle")
		r := g.peers[0].result
		assert.EqualValues(t, 300077, r.Bytes)
		assert.EqualValues(t, 300000, r.UncodedBytes)
		own := float64(r.Senders["p8"]) * 10000
		assert.InDelta(t, own, r.Transport.BytesSent, 4000)
		assert.InDelta(t, 150000-own, r.Transport.BytesReceived, 4000)
		assert.Equal(t, exchange.Progress{Phase: exchange.Finishing, Peers: 3, Done: 10, Total: 10}, seen[len(seen)-1])

		g.run(t.Context())
		assert.Zero(t, g.whole(t), "a second run has nothing to send")
	})
}

// A stuck peer holds up the sender within a few windows, and for any length of time.
func TestSlowPeerSlowsTheSender(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newGroup(1, 3)
		for range 400 {
			g.add(64<<10, []int{0})
		}
		var reads atomic.Int64
		g.peers[0].store.beforeRead = func(string) error { reads.Add(1); return nil }
		release := make(chan struct{})
		g.peers[2].store.beforeWrite = func(string) error { <-release; return nil }
		go func() {
			defer close(release)
			time.Sleep(3 * exchange.DefaultTimeout)
			assert.Less(t, reads.Load()-400, int64(100), "segments encoded")
			assert.Positive(t, g.peers[1].store.written())
		}()
		g.run(t.Context())
		g.whole(t)
		r := g.peers[0].result
		assert.InEpsilon(t, r.PacketBytes, r.Transport.BytesSent, 0.01, "nothing is sent twice")
	})
}

// While one sender is stuck, the others stop too instead of filling the decoders.
func TestSendersKeepInStep(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newGroup(1, 4).replicate(1600, 32<<10, 2)
		var reads atomic.Int64
		own := int64(len(g.peers[0].store.segments))
		release := make(chan struct{})
		g.peers[0].store.beforeRead = func(string) error {
			if reads.Add(1) > own {
				<-release
			}
			return nil
		}
		var sent atomic.Int64
		for _, m := range g.peers {
			m.cfg.Transport, m.cfg.Planner.Generation = metered{m.cfg.Transport, &sent}, 32
		}
		go func() {
			defer close(release)
			time.Sleep(10 * time.Second)
			assert.Less(t, sent.Load(), int64(10<<20))
		}()
		g.run(t.Context())
		g.whole(t)
		assert.Greater(t, sent.Load(), int64(30<<20))
	})
}

type metered struct {
	exchange.Transport
	sent *atomic.Int64
}

func (m metered) Send(to exchange.Address, message []byte) error {
	m.sent.Add(int64(len(message)))
	return m.Transport.Send(to, message)
}

// crash makes the first peer die without a word after some writes.
func (g *group) crash(ctx context.Context, writes int) {
	victim := g.peers[0]
	victim.store.beforeWrite = func(string) error {
		if victim.store.written() < writes {
			return nil
		}
		victim.cfg.Transport.(*port).disconnect()
		return errors.New("killed")
	}
	victim.join(ctx)
	victim.store.beforeWrite, victim.cfg.Transport = nil, &port{hub: g.hub}
}

func TestCrashAndSecondRun(t *testing.T) {
	seeds(t, 10, func(t *testing.T, seed uint64) {
		g := newGroup(seed, 4).replicate(120, 2000, 2)
		g.hub.loss, g.hub.delay, g.hub.maxMessage = 0.1, 100*time.Millisecond, 4096
		others := &group{peers: g.peers[1:]}
		var wg sync.WaitGroup
		wg.Go(func() { g.crash(t.Context(), 1+g.rng.IntN(30)) })
		others.run(t.Context())
		wg.Wait()
		others.failed(t, `1 of 4 peers went silent for 1m0s: "p8"`)
		require.ErrorIs(t, g.peers[1].err, exchange.ErrTimeout)

		lacked := 0
		for name := range g.all {
			for _, m := range g.peers {
				if _, ok := m.store.content()[name]; !ok {
					lacked++
					break
				}
			}
		}
		g.run(t.Context())
		assert.LessOrEqual(t, g.whole(t), lacked)
	})
}

func TestCrashedPeerComesBack(t *testing.T) {
	seeds(t, 10, func(t *testing.T, seed uint64) {
		g := newGroup(seed, 4).replicate(120, 2000, 2)
		g.hub.loss, g.hub.delay, g.hub.maxMessage = 0.1, 100*time.Millisecond, 4096
		var wg sync.WaitGroup
		wg.Go(func() {
			g.crash(t.Context(), 1+g.rng.IntN(30))
			g.peers[0].join(t.Context())
		})
		(&group{peers: g.peers[1:]}).run(t.Context())
		wg.Wait()
		g.whole(t)
	})
}

func TestFaultsReachEveryPeer(t *testing.T) {
	errFull := errors.New("disk \x1b[2J full")
	for name, c := range map[string]struct {
		damage func(g *group, m *member)
		words  string
		cause  error
	}{
		"name":    {func(_ *group, m *member) { m.cfg.Name = "p9" }, `two peers have the name "p9"`, exchange.ErrDuplicateName},
		"peers":   {func(_ *group, m *member) { m.cfg.Peers = 4 }, "expects 4", exchange.ErrMismatch},
		"options": {func(_ *group, m *member) { m.cfg.Planner.Exact = true }, "planner optimal, exact", exchange.ErrMismatch},
		"secret":  {func(_ *group, m *member) { m.cfg.Token = "other" }, "different token", exchange.ErrTimeout},
		"conflict": {func(g *group, m *member) {
			m.store.segments["x"], g.peers[1].store.segments["x"] = []byte("a"), []byte("b")
		}, `segment "x" has different contents at "p8" and at "p9"`, exchange.ErrConflict},
		"write": {func(_ *group, m *member) {
			m.store.beforeWrite = func(string) error { return errFull }
		}, `disk \x1b[2J full`, nil},
		"rot": {func(_ *group, m *member) {
			m.store.segments["x"] = []byte("good")
			var reads atomic.Int32
			m.store.beforeRead = func(name string) error {
				if name == "x" && reads.Add(1) == 2 {
					m.store.segments["x"][0] = 'f'
				}
				return nil
			}
		}, `segment "x"`, nil},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				g := newGroup(1, 3).replicate(20, 100, 2)
				c.damage(g, g.peers[0])
				g.run(t.Context())
				g.failed(t, c.words)
				for _, m := range g.peers {
					assert.NotContains(t, m.err.Error(), "\x1b")
					if c.cause != nil {
						require.ErrorIs(t, m.err, c.cause)
						assert.Zero(t, m.store.written())
					}
				}
				if name == "write" {
					require.ErrorIs(t, g.peers[0].err, errFull)
					assert.ErrorContains(t, g.peers[1].err, `peer "p8" reports`)
				}
			})
		})
	}
}

func TestCancellation(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newGroup(1, 3).replicate(20, 100, 2)
		ctx, cancel := context.WithCancel(t.Context())
		g.peers[0].store.beforeWrite = func(string) error { cancel(); time.Sleep(time.Second); return nil }
		var wg sync.WaitGroup
		wg.Go(func() { g.peers[0].join(ctx) })
		(&group{peers: g.peers[1:]}).run(t.Context())
		wg.Wait()
		g.failed(t, "interrupted")
		require.ErrorIs(t, g.peers[0].err, context.Canceled)
		require.NotErrorIs(t, g.peers[1].err, context.Canceled)

		start := time.Now()
		g.peers[0].join(ctx)
		require.ErrorIs(t, g.peers[0].err, context.Canceled)
		assert.Less(t, time.Since(start), time.Second)
	})
}

func TestBadSettings(t *testing.T) {
	for words, damage := range map[string]func(*member){
		"1 to 255 bytes":        func(m *member) { m.cfg.Name = "" },
		"not printable":         func(m *member) { m.cfg.Name = "a\nb" },
		"1 to 1000, not 0":      func(m *member) { m.cfg.Peers = 0 },
		"at least 200ms":        func(m *member) { m.cfg.Timeout = -1 },
		"no transport":          func(m *member) { m.cfg.Transport = nil },
		"messages of 100 bytes": func(m *member) { m.cfg.Transport = &port{hub: &hub{maxMessage: 100}} },
		"1 to 4096 bytes":       func(m *member) { m.store.segments[""] = nil },
		"generation":            func(m *member) { m.cfg.Planner.Generation = -1 },
	} {
		m := newGroup(1, 1).peers[0]
		damage(m)
		m.join(t.Context())
		assert.ErrorContains(t, m.err, words)
	}
}

func TestImportsNoServer(t *testing.T) {
	dependencies := func(pkg string) string {
		out, err := exec.Command("go", "list", "-deps", pkg).Output()
		if errors.Is(err, exec.ErrNotFound) {
			t.Skip("needs the go command")
		}
		require.NoError(t, err)
		return string(out)
	}
	assert.NotContains(t, dependencies("."), "nats-io")
	assert.NotContains(t, dependencies("./natsnet"), "nats-server")
	assert.Contains(t, dependencies("./broker"), "nats-server")
}
