package exchange_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/exchange"
)

// A medium is a carrier that can be called many times: each call has an broadcastLink of its own.
type medium struct {
	damage func(*broadcastLink) // may be nil; for calls of Spread

	mu      sync.Mutex
	calls   map[[16]byte]*broadcastLink
	spreads int // calls on all peers
}

func (g *group) useMedium(m *medium) {
	m.calls = map[[16]byte]*broadcastLink{}
	for _, p := range g.peers {
		p.cfg.Carrier = m
	}
}

func (m *medium) Carry(ctx context.Context, link exchange.Link) (exchange.Traffic, error) {
	return m.etherOf(link, false).Carry(ctx, link)
}

func (m *medium) Spread(ctx context.Context, link exchange.Link) (exchange.Traffic, error) {
	if link.Self != link.Leader {
		link.Packets = func(context.Context, func([]byte) error) error { return nil }
	}
	return m.etherOf(link, true).Carry(ctx, link)
}

func (m *medium) etherOf(link exchange.Link, spread bool) *broadcastLink {
	m.mu.Lock()
	defer m.mu.Unlock()
	e := m.calls[link.ID]
	if e == nil {
		e = &broadcastLink{}
		e.came.Add(len(link.Users))
		e.through.Add(len(link.Users))
		if m.calls[link.ID] = e; spread && m.damage != nil {
			m.damage(e)
		}
	}
	if spread {
		m.spreads++
	}
	return e
}

// nearlyAlike gives each peer all but a twentieth of the segments.
func (g *group) nearlyAlike(segments, size int) *group {
	for range segments {
		holders := slices.DeleteFunc(g.rng.Perm(len(g.peers)), func(int) bool { return g.rng.IntN(20) == 0 })
		g.add(size, append(holders, g.rng.IntN(len(g.peers))))
	}
	return g
}

func TestDocumentsGoByTheCarrier(t *testing.T) {
	perPeer := func(peers int) (bytes int64) {
		synctest.Test(t, func(t *testing.T) {
			g, m := newGroup(1, peers).nearlyAlike(2000, 16), &medium{}
			g.useMedium(m)
			g.run(t.Context())
			g.whole(t)
			assert.Equal(t, 2*peers, m.spreads, "the base and the plan")
			for _, p := range g.peers {
				bytes += p.result.Transport.BytesReceived / int64(peers)
			}
		})
		return bytes
	}
	assert.Less(t, perPeer(16), int64(6000), "an inventory has 20,000 bytes, and the plan more")
	if !testing.Short() {
		assert.Less(t, perPeer(40), int64(6000))
	}
}

func TestCarrierThatFailsWithADocument(t *testing.T) {
	for words, damage := range map[string]func(*broadcastLink){
		"segments are missing": func(e *broadcastLink) { e.lose = func() bool { return true } },
		"no route": func(e *broadcastLink) {
			e.lose, e.last = func() bool { return true }, func(exchange.Link) error { return errors.New("no route") }
		},
	} {
		synctest.Test(t, func(t *testing.T) {
			g, m := newGroup(1, 16).nearlyAlike(2000, 16), &medium{damage: damage}
			g.useMedium(m)
			g.run(t.Context())
			g.whole(t)
			assert.Len(t, m.calls, 1, "it is not tried again")
			for _, p := range g.peers {
				assert.Contains(t, p.result.Fallback, words)
			}
		})
	}
}

func TestCarrierThatReturnsTooSoon(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newGroup(1, 3).replicate(3000, 8000, 1) // more than one batch of repairs
		for _, m := range g.peers {
			m.cfg.Carrier = carrierFunc(func(ctx context.Context, _ exchange.Link) error { <-ctx.Done(); return nil })
		}
		g.peers[0].cfg.Carrier = carrierFunc(func(context.Context, exchange.Link) error { return nil })
		g.run(t.Context())
		g.whole(t)
	})
}

// A selectingPort is a port that can send to some of the peers.
type selectingPort struct {
	*port
	members *sync.Map // of all ports: the address of each member index
	self    exchange.Address
}

func (p *selectingPort) Listen(self exchange.Address, receive func([]byte)) (func(), error) {
	p.self = self
	return p.port.Listen(self, receive)
}

func (p *selectingPort) Subscribe(_ exchange.Address, index int) error {
	p.members.Store(index, p.self)
	return nil
}

func (p *selectingPort) SendTo(_ exchange.Address, members []bool, message []byte) (err error) {
	for index, chosen := range members {
		if address, ok := p.members.Load(index); ok && chosen {
			err = errors.Join(err, p.Send(address.(exchange.Address), message))
		}
	}
	return err
}

// A chooser is a store that wants only some segments.
type chooser struct {
	*memory
	wants []string
}

func (c chooser) Wants(context.Context) ([]string, error) { return c.wants, nil }

func TestPacketsGoOnlyToThoseWhoCanUseThem(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const size = 50000
		g, members := newGroup(1, 6), new(sync.Map)
		wants := make([][]string, 6)
		for i := range 40 { // the first has all, the last wants nothing, and the others want by pairs
			g.add(size, []int{0})
			for _, user := range []int{1 + i%2*2, 2 + i%2*2} {
				wants[user] = append(wants[user], fmt.Sprint("segment ", i))
			}
		}
		for _, m := range g.peers {
			m.cfg.Transport = &selectingPort{port: &port{hub: g.hub}, members: members}
			m.cfg.SendOnly = []string{"p8", "p13"}
		}
		g.runWith(t.Context(), func(i int, m *memory) exchange.Store {
			if wants[i] == nil {
				return m
			}
			return chooser{m, wants[i]}
		})
		for i, m := range g.peers {
			require.NoError(t, m.err)
			assert.InDelta(t, len(wants[i])*size, m.result.Transport.BytesReceived, 10000, m.cfg.Name)
			if i > 0 {
				assert.ElementsMatch(t, wants[i], slices.Collect(maps.Keys(m.store.content())))
			}
			for name, data := range m.store.content() {
				assert.True(t, bytes.Equal(g.all[name], data))
			}
		}
		assert.InDelta(t, 40*size, g.peers[0].result.Transport.BytesSent, 10000, "each packet leaves once")
	})
}

// A tap is a transport that keeps what is sent.
type tap struct {
	exchange.Transport
	mu   *sync.Mutex
	seen *[][]byte
}

func (t tap) Send(to exchange.Address, message []byte) error {
	t.mu.Lock()
	*t.seen = append(*t.seen, bytes.Clone(message))
	t.mu.Unlock()
	return t.Transport.Send(to, message)
}

func (g *group) tapped(ctx context.Context, token string) (seen [][]byte) {
	var mu sync.Mutex
	for _, m := range g.peers {
		m.cfg.Token, m.cfg.Transport = token, tap{&port{hub: g.hub}, &mu, &seen}
	}
	g.run(ctx)
	return seen
}

func TestTokenHidesEverything(t *testing.T) {
	for _, token := range []string{"", "secret"} {
		synctest.Test(t, func(t *testing.T) {
			g := newGroup(1, 3).replicate(1, 1000, 1)
			g.peers[0].cfg.Name, g.hub.loss = "a telling name", 0.2
			seen := g.tapped(t.Context(), token)
			g.whole(t)
			for _, telling := range [][]byte{[]byte("a telling name"), []byte("planner"), g.all["segment 0"][:32]} {
				assert.Equal(t, token == "", slices.ContainsFunc(seen, func(m []byte) bool { return bytes.Contains(m, telling) }))
			}
			nonces := map[string]bool{}
			for _, m := range seen {
				nonces[string(m[:8])+string(m[16:28])] = true
			}
			assert.Equal(t, token != "", len(nonces) == len(seen), "no sender uses a nonce twice")
		})
	}
}

func TestOldMessagesCannotBePlayedIntoANewRun(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		old := newGroup(1, 3).replicate(20, 1000, 1)
		recorded := old.tapped(t.Context(), "secret")
		old.peers[0].store.beforeRead = func(string) error { return errors.New("broken") }
		old.peers[1].cfg.Name = "p8"
		recorded = append(recorded, old.tapped(t.Context(), "secret")...) // with the news of a failure

		g := newGroup(2, 3).replicate(20, 1000, 1)
		ctx, stop := context.WithCancel(t.Context())
		var wg sync.WaitGroup
		wg.Go(func() {
			for ; ctx.Err() == nil; time.Sleep(time.Millisecond) {
				for _, m := range recorded {
					assert.NoError(t, (&port{hub: g.hub}).Send(exchange.Broadcast, m))
				}
			}
		})
		g.tapped(t.Context(), "secret")
		stop()
		wg.Wait()
		g.whole(t)
		time.Sleep(time.Second) // for the last deliveries
	})
}
