package exchange_test

import (
	"bytes"
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"example.com/quasicast/exchange"
)

// A hub is a network in memory. It is meant for the fake clock of synctest.
type hub struct {
	loss, repeat float64
	delay        time.Duration
	maxMessage   int

	mu        sync.Mutex
	rng       *rand.Rand
	listeners []*listener
}

type listener struct {
	port    *port
	self    exchange.Address
	receive func([]byte)
}

// A port is one peer's transport on a hub.
type port struct {
	hub *hub
	cut bool // guarded by the hub's lock
}

func (p *port) MaxMessage() int { return p.hub.maxMessage }

func (p *port) Listen(self exchange.Address, receive func([]byte)) (func(), error) {
	h, l := p.hub, &listener{p, self, receive}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.listeners = append(h.listeners, l)
	return func() {
		h.mu.Lock()
		defer h.mu.Unlock()
		l.receive = nil
	}, nil
}

func (p *port) Send(to exchange.Address, message []byte) error {
	h := p.hub
	if len(message) > h.maxMessage {
		return fmt.Errorf("a message of %d bytes", len(message))
	}
	message = bytes.Clone(message)
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, l := range h.listeners {
		if p.cut || l.port.cut || l.port == p || l.receive == nil || (to != exchange.Broadcast && to != l.self) {
			continue
		}
		for again := true; again; again = h.rng.Float64() < h.repeat {
			if receive := l.receive; h.rng.Float64() >= h.loss {
				time.AfterFunc(time.Duration(h.rng.Int64N(int64(h.delay)+1)), func() { receive(message) })
			}
		}
	}
	return nil
}

func (p *port) disconnect() {
	p.hub.mu.Lock()
	defer p.hub.mu.Unlock()
	p.cut = true
}

// A memory is a store with hooks.
type memory struct {
	mu       sync.Mutex
	segments map[string][]byte
	writes   int
	room     map[string][]byte // memory for segments to come; may be nil

	beforeRead, beforeWrite func(name string) error
}

func (m *memory) List(context.Context) (map[string]int, error) {
	sizes := map[string]int{}
	for name, data := range m.content() {
		sizes[name] = len(data)
	}
	return sizes, nil
}

func (m *memory) Read(name string, _ []byte) ([]byte, error) {
	if m.beforeRead != nil {
		if err := m.beforeRead(name); err != nil {
			return nil, err
		}
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.segments[name], nil
}

func (m *memory) Write(name string, data []byte) error {
	if m.beforeWrite != nil {
		if err := m.beforeWrite(name); err != nil {
			return err
		}
	}
	data = append(m.room[name][:0], data...)
	m.mu.Lock()
	defer m.mu.Unlock()
	if _, ok := m.segments[name]; ok {
		return fmt.Errorf("%q is written twice", name)
	}
	m.segments[name] = data
	m.writes++
	return nil
}

func (m *memory) content() map[string][]byte {
	m.mu.Lock()
	defer m.mu.Unlock()
	return maps.Clone(m.segments)
}

func (m *memory) written() int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.writes
}

// A group is some peers with parts of the same data.
type group struct {
	hub   *hub
	rng   *rand.Rand
	all   map[string][]byte
	peers []*member
}

type member struct {
	cfg    exchange.Config
	store  *memory
	result *exchange.Result
	err    error
}

func newGroup(seed uint64, peers int) *group {
	g := &group{
		hub: &hub{rng: rand.New(rand.NewPCG(seed, 1)), maxMessage: 1 << 20, delay: time.Millisecond},
		rng: rand.New(rand.NewPCG(seed, 2)), all: map[string][]byte{},
	}
	for i := range peers {
		g.peers = append(g.peers, &member{
			// In the order of bytes p10 comes before p9, and in a plan after it.
			cfg:   exchange.Config{Name: fmt.Sprint("p", 8+i), Peers: peers, Transport: &port{hub: g.hub}},
			store: &memory{segments: map[string][]byte{}},
		})
	}
	return g
}

// add gives a new segment to some peers.
func (g *group) add(size int, holders []int) {
	name, data := fmt.Sprint("segment ", len(g.all)), make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(g.rng.Uint32()), byte(len(g.all)), byte(len(g.all) >> 8)}).Read(data)
	g.all[name] = data
	for _, i := range holders {
		g.peers[i].store.segments[name] = data
	}
}

func (g *group) replicate(segments, size, copies int) *group {
	for range segments {
		g.add(size, g.rng.Perm(len(g.peers))[:copies])
	}
	return g
}

func (m *member) join(ctx context.Context) { m.result, m.err = exchange.Join(ctx, m.cfg, m.store) }

func (g *group) run(ctx context.Context) {
	var wg sync.WaitGroup
	for _, m := range g.peers {
		wg.Go(func() { m.join(ctx) })
	}
	wg.Wait()
}

// whole checks that the exchange has succeeded, and returns how many packets it took.
func (g *group) whole(t testing.TB) (packets int) {
	t.Helper()
	for _, m := range g.peers {
		require.NoError(t, m.err, m.cfg.Name)
		require.True(t, maps.EqualFunc(g.all, m.store.content(), bytes.Equal), "%s has wrong bytes", m.cfg.Name)
		require.Equal(t, g.peers[0].result.Senders, m.result.Senders)
		require.Equal(t, g.peers[0].result.Plan.ID(), m.result.Plan.ID())
	}
	for _, n := range g.peers[0].result.Senders {
		packets += n
	}
	return packets
}

// failed checks that all peers have an error with some words in it.
func (g *group) failed(t testing.TB, words string) {
	t.Helper()
	for _, m := range g.peers {
		require.ErrorContains(t, m.err, words, m.cfg.Name)
		require.ErrorAs(t, m.err, new(*exchange.Error))
	}
}
