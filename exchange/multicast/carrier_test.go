package multicast

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cespare/xxhash/v2"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/exchange"
	"example.com/quasicast/internal/testkit/netlab"
)

// A fakeExchange stands in for an exchange: its peers send random packets, and their
// notes go by channels.
type fakeExchange struct {
	links []exchange.Link
	mu    sync.Mutex
	sent  [][]uint64 // hashes, by peer
	got   [][]uint64
}

func newFakeExchange(id byte, loads ...int) *fakeExchange {
	n := len(loads)
	p := &fakeExchange{sent: make([][]uint64, n), got: make([][]uint64, n)}
	record := func(list *[]uint64, packet []byte) {
		p.mu.Lock()
		defer p.mu.Unlock()
		*list = append(*list, xxhash.Sum64(packet))
	}
	users, notes := make([]string, n), make([]chan exchange.Note, n)
	for self, load := range loads {
		users[self], notes[self] = fmt.Sprint("peer", self), make(chan exchange.Note, 4096)
		p.links = append(p.links, exchange.Link{
			ID: [16]byte{id}, Token: "secret", Users: users, Self: self, Bytes: int64(load), Notes: notes[self],
			Logger: slog.New(slog.DiscardHandler),
			Packets: func(_ context.Context, emit func([]byte) error) error {
				source, packet := rand.NewChaCha8([32]byte{id, byte(self)}), make([]byte, 50_000)
				for left := load; left > 0; left -= len(packet) {
					_, _ = source.Read(packet)
					record(&p.sent[self], packet)
					if err := emit(packet); err != nil {
						return err
					}
				}
				return nil
			},
			Deliver: func(packet []byte) error {
				record(&p.got[self], packet)
				return nil
			},
			Tell: func(to int, note []byte) {
				for i := range notes {
					if i != self && (i == to || to == exchange.Everyone) && len(notes[i]) < cap(notes[i])/2 {
						notes[i] <- exchange.Note{From: self, Data: bytes.Clone(note)}
					}
				}
			},
		})
	}
	return p
}

// run calls carry for each peer, and returns the first error, which ends them all.
func (p *fakeExchange) run(ctx context.Context, carry func(context.Context, exchange.Link) error) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	var wg sync.WaitGroup
	for _, link := range p.links {
		wg.Go(func() {
			if err := carry(ctx, link); err != nil {
				cancel(err)
			}
		})
	}
	wg.Wait()
	return context.Cause(ctx)
}

func (p *fakeExchange) verify(t *testing.T) {
	t.Helper()
	for self, got := range p.got {
		want := slices.Concat(slices.Delete(slices.Clone(p.sent), self, self+1)...)
		slices.Sort(want)
		slices.Sort(got)
		assert.Equal(t, want, got, "peer %d", self)
	}
}

// A hub is a network in memory that loses every tenth datagram.
type hub []*port

type port struct {
	hub    *hub
	in     chan []byte
	closed chan struct{}
	count  int
	refuse error
}

func newHub(peers int) *hub {
	h := new(hub)
	for range peers {
		*h = append(*h, &port{hub: h, in: make(chan []byte, 4096), closed: make(chan struct{})})
	}
	return h
}

func (h *hub) carry(ctx context.Context, link exchange.Link) error {
	c := &Carrier{config: Config{Interface: "hub"}}
	_, err := c.run(ctx, link, (*h)[link.Self], interfaceInfo{mtu: 1500, headers: 28})
	return err
}

func (p *port) setLoopback(bool) error { return nil }

func (p *port) Close() error {
	close(p.closed)
	return nil
}

func (p *port) read() ([]arrival, error) {
	select {
	case b := <-p.in:
		return []arrival{{b, len(b), time.Now()}}, nil
	case <-p.closed:
		return nil, net.ErrClosed
	}
}

func (p *port) write(data []byte, sizes []int) (int, error) {
	if p.refuse != nil && len(sizes) > 0 {
		return len(sizes), p.refuse
	}
	for _, size := range sizes {
		b := data[:size]
		data = data[size:]
		for _, to := range *p.hub {
			if p.count++; p.count%10 != 0 && len(to.in) < cap(to.in)/2 {
				to.in <- bytes.Clone(b)
			}
		}
	}
	return 0, nil
}

// The tests in a bubble run on a fake clock, and fail if a goroutine is left.

func TestDriversDeliverEverything(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newFakeExchange(1, mib, mib/2, 0)
		require.NoError(t, p.run(t.Context(), newHub(3).carry))
		p.verify(t)
	})
}

func TestStatsAddUpWithinARun(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var carriers [2]Carrier
		var sum int64
		for call, run := range []byte{1, 1, 2} {
			p, h := newFakeExchange(byte(call), mib/4, 0), newHub(2)
			var traffic [2]exchange.Traffic
			require.NoError(t, p.run(t.Context(), func(ctx context.Context, link exchange.Link) (err error) {
				link.Run[0] = run
				traffic[link.Self], err = carriers[link.Self].run(ctx, link, (*h)[link.Self], interfaceInfo{mtu: 1500, headers: 28})
				return err
			}))
			if run == 2 {
				sum = 0
			}
			sum += traffic[0].BytesSent
			assert.Less(t, traffic[0].BytesSent, int64(mib/2))
			assert.Equal(t, sum, carriers[0].Stats().BytesSent)
		}
	})
}

func TestDriversEndOnErrors(t *testing.T) {
	broken := errors.New("broken")
	for name, c := range map[string]struct {
		inject func(*exchange.Link, *port)
		want   string
	}{
		"decoder": {func(l *exchange.Link, _ *port) { l.Deliver = func([]byte) error { return broken } }, "broken"},
		"encoder": {func(l *exchange.Link, _ *port) {
			l.Packets = func(context.Context, func([]byte) error) error { return broken }
		}, "broken"},
		"socket": {func(_ *exchange.Link, p *port) { p.refuse = broken }, `from peer "peer1" on interface "hub"`},
		"link": {func(l *exchange.Link, _ *port) {
			closed := make(chan exchange.Note)
			close(closed)
			l.Notes = closed
		}, "the link was closed"},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				p, h := newFakeExchange(1, mib/4, mib/4), newHub(2)
				c.inject(&p.links[1], (*h)[1])
				require.ErrorContains(t, p.run(t.Context(), h.carry), c.want)
			})
		})
	}
}

func TestDriverEndsWithItsContext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		require.ErrorIs(t, newHub(2).carry(ctx, newFakeExchange(1, mib, mib).links[0]), context.DeadlineExceeded)
	})
}

func TestNewRefusesBadConfigs(t *testing.T) {
	group := netip.MustParseAddrPort
	for want, c := range map[string]Config{
		"is not a multicast address":   {Group: group("192.0.2.1:7")},
		"invalid IP is not":            {},
		"needs a port":                 {Group: group("239.1.1.1:0")},
		"is not the interface":         {Group: group("[ff12::1%a]:7"), Interface: "b"},
		"a rate of -1 bit/s":           {Group: group("239.1.1.1:7"), Rate: -1},
		"an MTU of 575":                {Group: group("239.1.1.1:7"), MTU: 575},
		"a TTL of 256":                 {Group: group("239.1.1.1:7"), TTL: 256},
		`no interface is named "none"`: {Group: group("239.1.1.1:7"), Interface: "none"},
	} {
		_, err := New(c)
		assert.ErrorContains(t, err, want)
	}
}

// carryOn runs a fakeExchange with real sockets, its peers on the given hosts.
func carryOn(ctx context.Context, p *fakeExchange, c Config, hosts ...*netlab.Host) ([]Stats, error) {
	c.Interface = netlab.Interface
	stats := make([]Stats, len(hosts))
	return stats, p.run(ctx, func(ctx context.Context, link exchange.Link) error {
		return hosts[link.Self].Do(func() error {
			carrier, err := New(c)
			if err == nil {
				_, err = carrier.Carry(ctx, link)
				stats[link.Self] = carrier.Stats()
			}
			return err
		})
	})
}

func TestSockets(t *testing.T) {
	for group, size := range map[string]int{"239.255.77.1:7777": 1472, "[ff12::77]:7777": 1452} {
		t.Run(group, func(t *testing.T) {
			h := netlab.New(t, 2).Hosts
			p := newFakeExchange(1, mib, mib, mib)
			var log bytes.Buffer
			p.links[0].Logger = slog.New(slog.NewTextHandler(&log, nil))
			// Two of the peers share a host.
			stats, err := carryOn(t.Context(), p, Config{Group: netip.MustParseAddrPort(group)}, h[0], h[0], h[1])
			require.NoError(t, err)
			p.verify(t)
			for _, s := range stats {
				assert.Equal(t, size, s.DatagramSize)
				assert.Positive(t, s.SocketBuffer)
				assert.Zero(t, s.Foreign+s.Forged+s.Replayed)
			}
			assert.Contains(t, log.String(), fmt.Sprintf("interface=lab0 mtu=1500 socket_buffer=%d ttl=1", stats[0].SocketBuffer))
		})
	}
}

func TestHopLimitIsOnTheWire(t *testing.T) {
	for group, field := range map[string]string{"239.255.77.1:7777": "ip ttl", "[ff15::77]:7777": "ip6 hoplimit"} {
		for ttl, want := range map[int]int{0: 1, 9: 9} {
			h := netlab.New(t, 2).Hosts
			h[1].Lose(100, fmt.Sprintf("%s %s != %d", netlab.UDP, field, want))
			_, err := carryOn(t.Context(), newFakeExchange(1, 1, 1), Config{Group: netip.MustParseAddrPort(group), TTL: ttl}, h...)
			require.NoError(t, err)
		}
	}
}

func TestTwoExchangesShareAGroup(t *testing.T) {
	h := netlab.New(t, 2).Hosts
	c := Config{Group: netip.MustParseAddrPort("239.255.77.1:7777")}
	first, second := newFakeExchange(1, mib, mib), newFakeExchange(2, mib, mib)
	// The second runs from start to end in the midst of the first.
	packets := first.links[0].Packets
	first.links[0].Packets = func(ctx context.Context, emit func([]byte) error) error {
		_, err := carryOn(ctx, second, c, h...)
		return errors.Join(err, packets(ctx, emit))
	}
	stats, err := carryOn(t.Context(), first, c, h...)
	require.NoError(t, err)
	first.verify(t)
	second.verify(t)
	assert.Greater(t, stats[0].Foreign, int64(mib/1500))
	assert.Zero(t, stats[0].Forged)
}

func TestUnusableInterface(t *testing.T) {
	for words, want := range map[string]string{"down": "the interface is down", "mtu 500": "its MTU of 500 is below 576"} {
		h := netlab.New(t, 2).Hosts
		h[1].Set(words)
		_, err := carryOn(t.Context(), newFakeExchange(1, 1, 1), Config{Group: netip.MustParseAddrPort("239.255.77.1:7777")}, h...)
		require.EqualError(t, err, `multicast: peer "peer1" cannot join 239.255.77.1:7777 on interface "lab0": `+want)
	}
}

// BenchmarkCarry measures the carrier alone: five peers on five test hosts, all
// in this process, with no coding of packets and no files.
func BenchmarkCarry(b *testing.B) {
	const total = 100 * mib
	for _, c := range []struct{ channel, loss int }{{0, 0}, {0, 5}, {0, 30}, {100, 0}, {100, 5}} {
		b.Run(fmt.Sprintf("Mbit=%d/loss=%d", c.channel, c.loss), func(b *testing.B) {
			lab := netlab.New(b, 5)
			if c.channel > 0 {
				lab.Throttle(c.channel * 1e6)
			}
			for _, h := range lab.Hosts {
				if c.loss > 0 {
					h.Lose(c.loss, netlab.UDP)
				}
			}
			b.SetBytes(total)
			config := Config{Group: netip.MustParseAddrPort("239.255.77.1:7777")}
			for b.Loop() {
				_, err := carryOn(b.Context(), newFakeExchange(1, even(5, total)...), config, lab.Hosts...)
				require.NoError(b, err)
			}
			b.ReportMetric(float64(lab.Sent())/float64(b.N)/total, "wire/load")
		})
	}
}
