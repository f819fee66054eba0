package multicast

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/cespare/xxhash/v2"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/exchange"
	"example.com/quasicast/exchange/multicast/internal/congestion"
	"example.com/quasicast/exchange/multicast/internal/simnet"
)

const (
	mib, mbit = 1 << 20, simnet.Mbit

	headers = 28
	framing = headers + ethernetSize
	// noteCost is about what a note takes on the wire beside its own bytes.
	noteCost = 250
)

// A scenario is a group of peers and the faults of their network.
type scenario struct {
	seed   uint64
	loads  []int // bytes that each peer sends
	claims []int // bytes that each says it will send, if that differs
	leader int
	token  string
	limit  int64 // the cap of peer 0
	mtu    int   // the MTU of the last peer

	channel          simnet.Link         // the link that all datagrams share
	downlink, uplink map[int]simnet.Link // the links of single peers
	latency          time.Duration
	tcp              *simnet.TCPFlow // competes for the channel
	begin            time.Duration   // when the first peer may start

	loss, repeat         float64
	jitter               time.Duration
	noteLoss, noteRepeat float64
	noteDelay            time.Duration // the longest extra delay of a note
	stagger              time.Duration // peers start up to this much apart

	// drops and dropsNote add faults of their own.
	drops     func(now time.Duration, from, to, size int) bool
	dropsNote func(now time.Duration, from, to int) bool
	decoder   map[int]float64 // by peer: the bytes a second of a slow decoder, for each stream
	encoder   map[int]float64 // by peer: the bytes a second of a slow encoder
	// check runs after each event.
	check func(s *simulation)
}

// A simulation runs machines on a clock and a network of its own.
type simulation struct {
	scenario
	simnet.Clock
	t       testing.TB
	hosts   []*host
	running int
	err     error // the first failure of any peer

	wire    int // bytes of all datagrams, with their framing
	control int // bytes of the control datagrams and of the notes
	notes   int
	scratch []byte
	packet  []byte
}

// A host is a machine, with what stands in for its driver, encoder and decoder.
type host struct {
	*machine
	started, stopped time.Duration
	gone             bool
	wakeAt           time.Duration
	sent             uint64 // a hash of its packets, in order
	cut              []*window
	encoding         bool
	got              []uint64
	readers          []streamReader
}

func chain(hash uint64, packet []byte) uint64 { return hash*0x9e3779b97f4a7c15 + xxhash.Sum64(packet) }

// copies returns how often a message arrives.
func (s *simulation) copies(loss, repeat float64) int {
	switch x := s.Random.Float64(); {
	case x < loss:
		return 0
	case x < loss+repeat:
		return 2
	}
	return 1
}

// simulate runs until all peers are done, or one has failed.
func simulate(t testing.TB, sc scenario) *simulation {
	t.Helper()
	s := &simulation{scenario: sc, t: t, Clock: simnet.Clock{Random: rand.New(rand.NewPCG(sc.seed, 7))}, running: len(sc.loads)}
	s.packet = make([]byte, 1<<18)
	_, _ = rand.NewChaCha8([32]byte{byte(sc.seed)}).Read(s.packet)
	users := testConfig(0, len(sc.loads), "").users
	for i := range sc.loads {
		s.hosts = append(s.hosts, &host{})
		s.After(sc.begin+s.UpTo(sc.stagger), func() { s.boot(i, users) })
	}
	if sc.tcp != nil {
		sc.tcp.Start(&s.Clock, &s.channel, sc.latency)
	}
	for !s.finished() {
		if s.Step(); s.Now > 2*silenceTimeout {
			require.FailNow(t, "the exchange hangs")
		}
		if sc.check != nil {
			sc.check(s)
		}
	}
	return s
}

func (s *simulation) finished() bool { return s.running == 0 || s.err != nil }

// verified checks that every peer got every packet of the others, in order.
func (s *simulation) verified() *simulation {
	s.t.Helper()
	require.NoError(s.t, s.err)
	for to, h := range s.hosts {
		for from, sender := range s.hosts {
			if from != to && (sender.sent != h.got[from] || !h.readers[from].ended) {
				require.FailNow(s.t, "wrong packets", "from %d at %d", from, to)
			}
		}
		require.Zero(s.t, h.stats.Forged+h.stats.Foreign+h.stats.BadNotes)
	}
	return s
}

func (s *simulation) load() (total float64) {
	for _, load := range s.loads {
		total += float64(load)
	}
	return total
}

// elapsed returns the seconds until the last peer had everything.
func (s *simulation) elapsed() float64 {
	var last time.Duration
	for _, h := range s.hosts {
		last = max(last, h.stopped)
	}
	return (last - s.begin).Seconds()
}

// testConfig returns the configuration of one of so many peers. The token is used as the key, which saves stretching it.
func testConfig(self, peers int, token string) machineConfig {
	t := machineConfig{id: [16]byte{1}, self: self, headers: headers, interfaceName: fmt.Sprint("eth", self), initialRate: congestion.InitialRate}
	if token != "" {
		t.key = []byte(token)
	}
	for i := range peers {
		t.users = append(t.users, fmt.Sprint("peer", i))
	}
	t.join = joinRequest{salt: [16]byte{byte(self), byte(self >> 8)}, maxSize: 1500 - headers, group: "group"}
	return t
}

func (s *simulation) boot(i int, users []string) {
	h, n := s.hosts[i], len(s.hosts)
	t := testConfig(i, 0, s.token)
	t.users, t.leader, t.join.load, t.join.salt[2] = users, s.leader, int64(s.loads[i]), byte(s.seed)
	if s.claims != nil {
		t.join.load = int64(s.claims[i])
	}
	if i == 0 {
		t.join.rateCap = s.limit
	}
	if i == n-1 && s.mtu != 0 {
		t.join.maxSize = s.mtu - headers
	}
	h.machine, h.started, h.wakeAt = newMachine(t), s.Now, never
	h.got, h.readers = make([]uint64, n), make([]streamReader, n)
	var tick func()
	tick = func() {
		if s.step(h, h.tick); !h.gone {
			s.After(tickPeriod, tick)
		}
	}
	tick()
}

func (s *simulation) sendNote(from int, n addressedNote) {
	first, end := n.to, n.to+1
	if n.to == exchange.Everyone {
		first, end = 0, len(s.hosts)
	}
	for to := first; to < end; to++ {
		if to == from {
			continue
		}
		s.notes++
		s.control += noteCost + len(n.data)
		if s.dropsNote != nil && s.dropsNote(s.Now, from, to) {
			continue
		}
		for range s.copies(s.noteLoss, s.noteRepeat) {
			// Notes wait in the shared channel's queue too.
			s.After(s.channel.Backlog(s.Now)+s.latency+time.Millisecond/2+s.UpTo(s.noteDelay), func() {
				h := s.hosts[to]
				s.step(h, func(now time.Duration) { h.receiveNote(now, exchange.Note{From: from, Data: n.data}) })
			})
		}
	}
}

// step does for a host what a driver does.
func (s *simulation) step(h *host, f func(now time.Duration)) {
	if h.machine == nil || h.gone {
		return
	}
	now := s.Now - h.started
	f(now)
	if h.streaming() {
		s.encode(h)
		s.decode(h, now)
	}
	for _, n := range h.outbox {
		s.sendNote(h.self, n)
	}
	h.outbox = nil
	if s.err == nil {
		s.err = h.err
	}
	if h.gone = h.done(); h.gone {
		s.running--
	} else if h.mustWakeWriter(now, h.wakeAt) {
		s.wake(h, max(h.due(now), now))
	}
}

// wake makes a host write at this time of its own.
func (s *simulation) wake(h *host, at time.Duration) {
	if h.wakeAt = at; at == never {
		return
	}
	s.After(at+h.started-s.Now, func() {
		if h.wakeAt == at {
			s.step(h, func(now time.Duration) { s.write(h, now) })
		}
	})
}

func (s *simulation) encode(h *host) {
	if h.cut == nil {
		s.cutStream(h)
	}
	if h.encoding || !h.canPush() {
		return
	}
	h.encoding = true
	s.After(simnet.Duration(float64(h.cut[0].length)/cmp.Or(s.encoder[h.self], 1e10)), func() {
		s.step(h, func(time.Duration) {
			h.push(h.cut[0])
			h.cut, h.encoding = h.cut[1:], false
		})
	})
}

func (s *simulation) cutStream(h *host) {
	c := streamWriter{window: h.emptyWindow(), swap: func(w *window) (*window, error) {
		if h.cut = append(h.cut, w); w.last {
			return nil, nil
		}
		return h.emptyWindow(), nil
	}}
	for left := s.loads[h.self]; left > 0; {
		size := min(left, s.Random.IntN(2<<s.Random.IntN(17)))
		p := s.packet[s.Random.IntN(len(s.packet)-size):][:size]
		h.sent, left = chain(h.sent, p), left-len(p)
		require.NoError(s.t, c.writePacket(p))
	}
	require.NoError(s.t, c.close())
}

func (s *simulation) decode(h *host, now time.Duration) {
	for {
		from, w := h.nextWindow()
		if w == nil {
			return
		}
		if rate := s.decoder[h.self]; rate == 0 {
			s.deliver(h, now, from, w)
		} else {
			s.After(simnet.Duration(float64(w.length)/rate), func() {
				s.step(h, func(now time.Duration) { s.deliver(h, now, from, w) })
			})
		}
	}
}

func (s *simulation) deliver(h *host, now time.Duration, from int, w *window) {
	s.scratch = w.solve(s.scratch)
	deliver := func(p []byte) error {
		h.got[from], h.stopped = chain(h.got[from], p), s.Now
		return nil
	}
	if err := h.readers[from].read(w.bytes(), w.last, deliver); err != nil {
		require.NoError(s.t, err)
	}
	h.consume(now, from)
}

func (s *simulation) write(h *host, now time.Duration) {
	for {
		b := h.send(now, s.scratch[:0])
		if b == nil {
			s.wake(h, h.nextWriteAt(now))
			return
		}
		s.scratch, b = b, slices.Clone(b)
		if len(b) > s.hosts[len(s.hosts)-1].join.maxSize {
			require.FailNow(s.t, "a datagram is above the smallest MTU")
		}
		size := len(b) + framing
		s.wire += size
		if s.token == "" && b[headerSize]&flagControl != 0 {
			s.control += size
		}
		s.through(s.uplink, h.self, size, func() {
			if at, ok := s.channel.Send(s.Now, size); ok {
				s.After(at-s.Now+s.latency, func() { s.broadcast(h.self, b) })
			}
		})
	}
}

// through calls next when a frame has passed a peer's own link, if it is not dropped there.
func (s *simulation) through(links map[int]simnet.Link, peer, size int, next func()) {
	q, slow := links[peer]
	if !slow {
		next()
		return
	}
	if at, ok := q.Send(s.Now, size); ok {
		s.After(at-s.Now, next)
	}
	links[peer] = q
}

func (s *simulation) broadcast(from int, b []byte) {
	for to, h := range s.hosts {
		if to == from || s.drops != nil && s.drops(s.Now, from, to, len(b)) {
			continue
		}
		for range s.copies(s.loss, s.repeat) {
			if s.jitter == 0 && s.downlink == nil {
				s.arrive(h, b)
				continue
			}
			s.through(s.downlink, to, len(b)+framing, func() { s.After(s.UpTo(s.jitter), func() { s.arrive(h, b) }) })
		}
	}
}

func (s *simulation) arrive(h *host, b []byte) {
	s.step(h, func(now time.Duration) {
		s.scratch = append(s.scratch[:0], b...)
		h.receive(now, now, s.scratch)
	})
}

// even returns the loads of peers that share total bytes equally.
func even(peers, total int) []int { return slices.Repeat([]int{total / peers}, peers) }
