package exchange_test

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/exchange"
)

// A broadcastLink is a carrier that hands each packet straight to the other peers.
type broadcastLink struct {
	lose  func() bool   // called under the lock
	pause time.Duration // before each packet
	last  func(exchange.Link) error

	mu            sync.Mutex
	links         []exchange.Link
	came, through sync.WaitGroup
}

func (g *group) useEther(e *broadcastLink) {
	e.came.Add(len(g.peers))
	e.through.Add(len(g.peers))
	for _, m := range g.peers {
		m.cfg.Carrier = e
	}
}

func (e *broadcastLink) Carry(ctx context.Context, link exchange.Link) (exchange.Traffic, error) {
	e.mu.Lock()
	e.links = append(e.links, link)
	e.mu.Unlock()
	e.came.Done()
	e.came.Wait()
	var traffic exchange.Traffic
	err := link.Packets(ctx, func(packet []byte) error {
		time.Sleep(e.pause)
		traffic.BytesSent += int64(len(packet))
		for _, other := range e.links {
			e.mu.Lock()
			lost := e.lose != nil && e.lose()
			e.mu.Unlock()
			if other.Self != link.Self && !lost {
				if err := other.Deliver(packet); err != nil {
					return err
				}
			}
		}
		return nil
	})
	e.through.Done()
	e.through.Wait()
	if err == nil && e.last != nil {
		err = e.last(link)
	}
	return traffic, err
}

func TestCarrierTakesThePackets(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newGroup(1, 4).replicate(100, 20000, 2)
		e := &broadcastLink{last: func(link exchange.Link) error {
			link.Tell((link.Self+1)%4, []byte{byte(link.Self)})
			before := (link.Self + 3) % 4
			assert.Equal(t, exchange.Note{From: before, Data: []byte{byte(before)}}, <-link.Notes)
			return nil
		}}
		g.useEther(e)
		g.run(t.Context())
		assert.Equal(t, g.peers[0].result.Plan.Broadcasts(), g.whole(t))
		for _, link := range e.links {
			assert.Equal(t, e.links[0].ID, link.ID)
			for _, m := range g.peers {
				if m.cfg.Name == link.Users[link.Self] {
					assert.Equal(t, link.Bytes, m.result.Carrier.BytesSent)
					assert.Less(t, m.result.Transport.BytesSent, int64(10000))
					assert.Empty(t, m.result.Fallback)
				}
			}
		}
	})
}

func TestFallbackSendsOnlyWhatIsMissing(t *testing.T) {
	seeds(t, 10, func(t *testing.T, seed uint64) {
		g := newGroup(seed, 4).replicate(300, 1000, 2)
		g.hub.loss, g.hub.delay = 0.1, 100*time.Millisecond
		e, words := &broadcastLink{lose: func() bool { return g.rng.Float64() < 0.1 }}, "segments are missing"
		if seed%2 == 0 {
			words = `no route \a`
			e.last = func(exchange.Link) error { return errors.New("no route \a") }
		}
		g.useEther(e)
		g.run(t.Context())
		packets, planned := g.whole(t), g.peers[0].result.Plan.Broadcasts()
		assert.Greater(t, packets, planned)
		assert.Less(t, packets, planned*13/10)
		for _, m := range g.peers {
			assert.Contains(t, m.result.Fallback, words)
		}
	})
}

type carrierFunc func(context.Context, exchange.Link) error

func (f carrierFunc) Carry(ctx context.Context, link exchange.Link) (exchange.Traffic, error) {
	return exchange.Traffic{}, f(ctx, link)
}

func TestCarrierThatFailsOrIsMissingOnOnePeer(t *testing.T) {
	for words, odd := range map[string]exchange.Carrier{
		`peer "p8": deaf`:  carrierFunc(func(context.Context, exchange.Link) error { return errors.New("deaf") }),
		`peer "p8" is not`: nil,
		"too large": carrierFunc(func(ctx context.Context, link exchange.Link) error {
			link.Tell(exchange.Everyone, make([]byte, 1<<20))
			<-ctx.Done()
			return ctx.Err()
		}),
	} {
		synctest.Test(t, func(t *testing.T) {
			g := newGroup(1, 3).replicate(300, 1000, 2)
			for _, m := range g.peers {
				m.cfg.Carrier = carrierFunc(func(ctx context.Context, _ exchange.Link) error { <-ctx.Done(); return ctx.Err() })
			}
			g.peers[0].cfg.Carrier = odd
			g.run(t.Context())
			assert.Equal(t, g.peers[0].result.Plan.Broadcasts(), g.whole(t))
			for _, m := range g.peers {
				assert.Contains(t, m.result.Fallback, words)
			}
		})
	}
}

func TestBusyCarrierIsNotSilence(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newGroup(1, 3).replicate(60, 100, 2)
		packets, cut := 0, time.Time{}
		g.useEther(&broadcastLink{pause: 20 * time.Second, lose: func() bool {
			g.hub.mu.Lock()
			defer g.hub.mu.Unlock()
			if packets++; packets == 1 {
				g.hub.loss, cut = 1, time.Now()
			} else if time.Since(cut) > 2*exchange.DefaultTimeout {
				g.hub.loss = 0
			}
			return false
		}})
		g.run(t.Context())
		g.whole(t)
	})
}

func TestStoreFaultUnderACarrierIsFatal(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newGroup(1, 3).replicate(30, 100, 2)
		g.useEther(&broadcastLink{})
		var once atomic.Bool
		g.peers[0].store.beforeWrite = func(string) error {
			if !once.Swap(true) {
				return errors.New("bad sector")
			}
			return nil
		}
		g.run(t.Context())
		g.failed(t, "bad sector")
		require.Nil(t, g.peers[0].result)
	})
}
