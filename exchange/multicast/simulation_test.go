package multicast

import (
	"container/heap"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/cespare/xxhash/v2"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/exchange"
)

const (
	mib     = 1 << 20
	mbit    = 1e6 / 8 // in bytes a second
	framing = 42
)

// A scenario is a group of peers and the faults of their network.
type scenario struct {
	seed  uint64
	loads []int // bytes that each peer sends
	token string
	limit int64 // the cap of peer 0
	mtu   int   // of the last peer

	channel  queue         // that all datagrams share
	downlink map[int]queue // of single peers

	loss, repeat         float64
	jitter               time.Duration
	noteLoss, noteRepeat float64
	noteDelay            time.Duration // at most
	stagger              time.Duration // peers start up to this much apart

	// drops and dropsNote add faults of their own.
	drops     func(now time.Duration, from, to, size int) bool
	dropsNote func(now time.Duration, from, to int) bool
	decoder   map[int]float64 // bytes a second of each stream, if slow
	encoder   map[int]float64
	// check runs after each event.
	check func(s *simulation)
}

// A queue is a link of limited rate that drops what its buffer cannot hold.
type queue struct {
	rate   float64 // 0 for no limit
	buffer int
	free   time.Duration
}

func seconds(s float64) time.Duration { return time.Duration(s * float64(time.Second)) }

func (q *queue) pass(now time.Duration, size int) (time.Duration, bool) {
	if q.rate == 0 {
		return now, true
	}
	if (q.free-now).Seconds()*q.rate > float64(q.buffer) {
		return 0, false
	}
	q.free = max(q.free, now) + seconds(float64(size)/q.rate)
	return q.free, true
}

type event struct {
	at    time.Duration
	order int
	run   func()
}

type agenda []event

func (a agenda) Len() int      { return len(a) }
func (a agenda) Swap(i, j int) { a[i], a[j] = a[j], a[i] }
func (a *agenda) Push(e any)   { *a = append(*a, e.(event)) }
func (a agenda) Less(i, j int) bool {
	return a[i].at < a[j].at || a[i].at == a[j].at && a[i].order < a[j].order
}

func (a *agenda) Pop() any {
	e := (*a)[len(*a)-1]
	*a = (*a)[:len(*a)-1]
	return e
}

// A simulation runs machines on a clock and a network of its own.
type simulation struct {
	scenario
	t      testing.TB
	random *rand.Rand
	agenda agenda
	events int
	now    time.Duration
	hosts  []*host

	wire    int // bytes of all datagrams, with their framing
	notes   int
	scratch []byte
}

type host struct {
	*machine
	started, stopped time.Duration
	gone             bool
	wakeAt           time.Duration
	sent             []uint64 // hashes of its packets
	cut              []*window
	encoding         bool
	got              [][]uint64
	joiners          []joiner
	decoding         []bool
}

func (s *simulation) after(delay time.Duration, run func()) {
	s.events++
	heap.Push(&s.agenda, event{s.now + delay, s.events, run})
}

func (s *simulation) upTo(d time.Duration) time.Duration {
	return time.Duration(s.random.Int64N(int64(d) + 1))
}

// copies returns how often a message arrives.
func (s *simulation) copies(loss, repeat float64) int {
	switch x := s.random.Float64(); {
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
	s := &simulation{scenario: sc, t: t, random: rand.New(rand.NewPCG(sc.seed, 7))}
	for i := range sc.loads {
		s.hosts = append(s.hosts, &host{})
		s.after(s.upTo(sc.stagger), func() { s.boot(i) })
	}
	for len(s.agenda) > 0 {
		e := heap.Pop(&s.agenda).(event)
		s.now = e.at
		if s.now > 2*patience {
			require.FailNow(t, "the exchange hangs")
		}
		e.run()
		if sc.check != nil {
			sc.check(s)
		}
		if s.failure() != nil {
			break
		}
	}
	return s
}

func (s *simulation) failure() error {
	for _, h := range s.hosts {
		if h.machine != nil && h.err != nil {
			return h.err
		}
	}
	return nil
}

// verified checks that every peer got every packet of the others, in order.
func (s *simulation) verified() *simulation {
	s.t.Helper()
	require.NoError(s.t, s.failure())
	for to, h := range s.hosts {
		for from, sender := range s.hosts {
			if from != to {
				require.Equal(s.t, sender.sent, h.got[from], "packets from %d at %d", from, to)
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
	return last.Seconds()
}

func testTerms(self, peers int, token string) terms {
	t := terms{id: [16]byte{1}, self: self, token: token, framing: framing, tell: func(int, []byte) {}}
	for i := range peers {
		t.users = append(t.users, fmt.Sprint("peer", i))
	}
	t.hello = hello{salt: [16]byte{byte(self)}, size: 1472, group: "group", attached: fmt.Sprint("eth", self)}
	return t
}

func (s *simulation) boot(i int) {
	h, n := s.hosts[i], len(s.hosts)
	t := testTerms(i, n, s.token)
	t.hello.load = int64(s.loads[i])
	if i == 0 {
		t.hello.rate = s.limit
	}
	if i == n-1 && s.mtu != 0 {
		t.hello.size = s.mtu - 28
	}
	t.tell = func(to int, note []byte) { s.tell(i, to, note) }
	h.machine, h.started = newMachine(t), s.now
	h.got, h.decoding = make([][]uint64, n), make([]bool, n)
	for from := range n {
		h.joiners = append(h.joiners, joiner{deliver: func(p []byte) error {
			h.got[from], h.stopped = append(h.got[from], xxhash.Sum64(p)), s.now
			return nil
		}})
	}
	var tick func()
	tick = func() {
		if s.step(h, h.tick); !h.gone {
			s.after(tickPeriod, tick)
		}
	}
	tick()
}

func (s *simulation) tell(from, to int, note []byte) {
	for i, h := range s.hosts {
		if i == from || to != i && to != exchange.Everyone {
			continue
		}
		s.notes++
		if s.dropsNote != nil && s.dropsNote(s.now, from, i) {
			continue
		}
		for range s.copies(s.noteLoss, s.noteRepeat) {
			// Notes wait in the shared channel's queue too.
			s.after(max(s.channel.free-s.now, 0)+time.Millisecond/2+s.upTo(s.noteDelay), func() {
				s.step(h, func(now time.Duration) { h.note(now, from, note) })
			})
		}
	}
}

// step does for a host what a session does.
func (s *simulation) step(h *host, f func(now time.Duration)) {
	if h.machine == nil || h.gone {
		return
	}
	now := s.now - h.started
	f(now)
	if h.gone = h.done(now); h.gone || h.layout == nil {
		return
	}
	s.encode(h)
	for from := range s.hosts {
		s.decode(h, from)
	}
	if at := max(h.due(now)+h.started, s.now+nap); h.wakeAt <= s.now || at+nap < h.wakeAt {
		h.wakeAt = at
		s.after(at-s.now, func() {
			if h.wakeAt == at {
				s.step(h, func(now time.Duration) { s.write(h, now) })
			}
		})
	}
}

// duration is how long a window takes at a rate, where 0 is fast.
func duration(w *window, rate float64) time.Duration {
	if rate == 0 {
		rate = 1e9
	}
	return seconds(float64(len(w.bytes())) / rate)
}

func (s *simulation) encode(h *host) {
	if h.cut == nil {
		s.cutStream(h)
	}
	if h.encoding || h.out.ended || !h.hasRoom() {
		return
	}
	h.encoding = true
	s.after(duration(h.cut[0], s.encoder[h.self]), func() {
		s.step(h, func(time.Duration) {
			h.push(h.cut[0])
			h.cut, h.encoding = h.cut[1:], false
		})
	})
}

func (s *simulation) cutStream(h *host) {
	c := cutter{window: h.pool.get(h.layout), swap: func(w *window) (*window, error) {
		h.cut = append(h.cut, w)
		return h.pool.get(h.layout), nil
	}}
	source := rand.NewChaCha8([32]byte{byte(h.self), byte(s.seed)})
	packet := make([]byte, 1<<18)
	for left := s.loads[h.self]; left > 0; {
		p := packet[:min(left, s.random.IntN(2<<s.random.IntN(18)))]
		_, _ = source.Read(p)
		h.sent, left = append(h.sent, xxhash.Sum64(p)), left-len(p)
		require.NoError(s.t, c.packet(p))
	}
	require.NoError(s.t, c.close())
}

func (s *simulation) decode(h *host, from int) {
	w := h.next(from)
	if w == nil || h.decoding[from] {
		return
	}
	h.decoding[from] = true
	s.after(duration(w, s.decoder[h.self]), func() {
		s.step(h, func(now time.Duration) {
			s.scratch = w.solve(s.scratch)
			require.NoError(s.t, h.joiners[from].read(w.bytes(), w.last))
			h.consume(now, from)
			h.decoding[from] = false
		})
	})
}

func (s *simulation) write(h *host, now time.Duration) {
	for {
		b := h.send(now, make([]byte, 0, h.stats.DatagramSize))
		if b == nil {
			return
		}
		if len(b) > s.hosts[len(s.hosts)-1].hello.size {
			require.FailNow(s.t, "a datagram is above the smallest MTU")
		}
		s.wire += len(b) + framing
		if at, ok := s.channel.pass(s.now, len(b)+framing); ok {
			s.after(at-s.now, func() { s.spread(h.self, b) })
		}
	}
}

func (s *simulation) spread(from int, b []byte) {
	for to, h := range s.hosts {
		if to == from || s.drops != nil && s.drops(s.now, from, to, len(b)) {
			continue
		}
		at, ok := s.now, true
		if q, slow := s.downlink[to]; slow {
			at, ok = q.pass(s.now, len(b)+framing)
			s.downlink[to] = q
		}
		for range s.copies(s.loss, s.repeat) {
			if ok {
				s.after(at-s.now+s.upTo(s.jitter), func() {
					s.step(h, func(now time.Duration) {
						s.scratch = append(s.scratch[:0], b...)
						h.receive(now, s.scratch)
					})
				})
			}
		}
	}
}

// even returns the loads of peers that share total bytes equally.
func even(peers, total int) []int { return slices.Repeat([]int{total / peers}, peers) }
