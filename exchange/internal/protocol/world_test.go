package protocol

import (
	"bytes"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

const (
	tick        = 25 * time.Millisecond
	testTimeout = time.Minute
	testMessage = 1500
	testPacket  = 4000
)

// A world runs machines on a simulated network, as its seed decides.
type world struct {
	t   testing.TB
	rng *rand.Rand
	now time.Duration

	loss, repeat float64
	delay        time.Duration             // the most; it reorders messages
	drop         func(Message, *node) bool // a further rule
	job          job

	nodes  []*node
	byID   map[ID]*node
	flying map[int][]flight // by the tick at which they arrive
	chunks int              // of transfers, sent, repeats included
}

type flight struct {
	to   *node
	data []byte
}

// A job is the work of a run: a step in which each peer reports a document,
// some empty steps, one with a transfer of packets, and a last decision.
type job struct {
	report         int // the most bytes in the first report
	idleSteps      int
	blocks, shares int  // a block has so many shares, of one packet each
	toAll          bool // or else to random receivers
	shortfall      bool // senders leave some packets out
}

// A node is a machine with a stand-in for the work of a peer.
type node struct {
	*Machine
	cfg      Config
	envelope *Envelope
	dead     bool
	pace     time.Duration // between chunks taken
	idle     time.Duration // before its first report

	began, taken   time.Duration
	opened         bool
	reported       int // steps
	pending        []Buffer
	unpacker       Unpacker
	got, want      map[int][][]byte // packets, by sender
	sent, received traffic          // of all but the packets
}

type traffic struct{ messages, bytes int }

func newWorld(t testing.TB, seed uint64) *world {
	return &world{
		t: t, rng: rand.New(rand.NewPCG(seed, 1)), byID: map[ID]*node{}, flying: map[int][]flight{},
		job: job{report: 6000, idleSteps: 1, blocks: 20, shares: 2, shortfall: seed%2 == 1},
	}
}

// degrade makes the network as bad as the seed says.
func (w *world) degrade() *world {
	w.loss, w.repeat = w.rng.Float64()*0.3, w.rng.Float64()*0.2
	w.delay = time.Duration(w.rng.Int64N(int64(600 * time.Millisecond)))
	return w
}

func (w *world) start(name string, peers int, change ...func(*Config)) *node {
	cfg := Config{
		ID: ID(w.rng.Uint64() | 1), Name: name, Peers: peers, Limits: Limits{MaxMessage: testMessage, Timeout: testTimeout},
		Capabilities: HasSelector, Logger: slog.New(slog.DiscardHandler),
	}
	for _, f := range change {
		f(&cfg)
	}
	n := &node{Machine: New(cfg), cfg: cfg, envelope: plain(), began: w.now, unpacker: Unpacker{MaxRecord: testPacket}}
	w.nodes, w.byID[cfg.ID] = append(w.nodes, n), n
	return n
}

func plain() *Envelope { return NewEnvelope("", [NonceSize]byte{}) }

// startAll starts peers in a random order, at random times.
func (w *world) startAll(peers int, change ...func(*Config)) []*node {
	nodes := make([]*node, peers)
	for _, i := range w.rng.Perm(peers) {
		w.pass(time.Duration(w.rng.Int64N(int64(time.Second))))
		nodes[i] = w.start(fmt.Sprintf("p%02d", i), peers, change...)
	}
	return nodes
}

func (w *world) pass(d time.Duration) {
	end := w.now + d
	w.until(func() bool { return w.now >= end })
}

func (w *world) finish() {
	w.until(func() bool { return !slices.ContainsFunc(w.nodes, (*node).running) })
}

func (w *world) until(done func() bool) {
	w.t.Helper()
	for !done() {
		if w.now > 30*time.Minute {
			require.FailNow(w.t, "the peers hang")
		}
		w.now += tick
		for _, f := range w.flying[int(w.now/tick)] {
			w.arrive(f.to, f.data)
		}
		delete(w.flying, int(w.now/tick))
		for _, n := range w.nodes {
			if n.running() {
				n.Tick(tick)
				w.work(n)
			}
			for _, msg := range n.Outbox() {
				w.send(n, msg)
			}
		}
	}
}

func (n *node) running() bool { return !n.dead && !n.Stopped() }

func (w *world) arrive(n *node, data []byte) {
	if msg, err := n.envelope.Open(data); err != nil {
		require.ErrorIs(w.t, err, ErrForged)
		n.Forged()
	} else if !n.dead {
		n.Receive(msg)
	}
}

func (w *world) send(from *node, msg Message) {
	data := from.envelope.Seal(nil, msg)
	if len(data) > from.cfg.MaxMessage {
		require.FailNow(w.t, "too long", "%T takes %d bytes", msg.body, len(data))
	}
	control := len(data)
	if c, ok := msg.body.(chunk); ok && c.stream == transferStream(w.job.transferStep()) {
		w.chunks++
		control = 0
	}
	from.sent.add(control)
	receivers := w.nodes
	if n := w.byID[msg.To]; n != nil {
		receivers = []*node{n}
	}
	for _, n := range receivers {
		if from.dead || n == from || !n.running() || (msg.To != All && msg.To != n.cfg.ID) || (w.drop != nil && w.drop(msg, n)) ||
			(msg.Receivers != nil && (n.run == nil || n.run.tag != msg.run || !msg.Receivers[n.run.self])) {
			continue
		}
		n.received.add(control)
		for again := true; again; again = w.rng.Float64() < w.repeat {
			if w.rng.Float64() >= w.loss {
				due := int((w.now+time.Duration(w.rng.Int64N(int64(w.delay)+1)))/tick) + 1
				w.flying[due] = append(w.flying[due], flight{n, data})
			}
		}
	}
}

func (t *traffic) add(size int) {
	if size > 0 {
		t.messages, t.bytes = t.messages+1, t.bytes+size
	}
}

// content returns up to limit bytes. They differ from run to run and with a and b.
func content(r *runState, a, b, limit int) []byte {
	source := rand.NewPCG(uint64(r.tag), uint64(a)<<32|uint64(b))
	data := make([]byte, source.Uint64()%uint64(limit+1))
	for i := 0; i < len(data); i += 16 {
		data[i] = byte(source.Uint64())
	}
	return data
}

// A plannedPacket is one share of the job's transfer.
type plannedPacket struct {
	block, sender int
	data          []byte
	leftOut       bool
}

// plan returns the same on all members of a run.
func (j job) plan(r *runState) (blocks []Block, packets []plannedPacket, senders int) {
	rng, n, sends := rand.New(rand.NewPCG(uint64(r.tag), 0)), len(r.Members), map[int]bool{}
	for i := range j.blocks {
		var b Block
		if !j.toAll {
			b.Receivers = rng.Perm(n)[:1+rng.IntN(n)]
		}
		first := rng.IntN(n)
		for k := range min(j.shares, n) {
			p := plannedPacket{i, (first + k) % n, content(r, i, k, testPacket), j.shortfall && rng.IntN(4) == 0}
			packets, b.Shares = append(packets, p), append(b.Shares, Share{p.sender, int64(len(p.data) + RecordOverhead), i % 3})
			sends[p.sender] = true
		}
		blocks = append(blocks, b)
	}
	return blocks, packets, len(sends)
}

func (j job) transferStep() int { return 1 + j.idleSteps }

func (w *world) work(n *node) {
	if n.run == nil || n.failing != nil || n.run.leaving || w.now < n.began+n.idle {
		return
	}
	r, step := n.run, n.run.step.number
	if step > 0 && !bytes.Equal(r.step.decision, content(r, step, 0, 100)) {
		require.FailNow(w.t, "wrong decision")
	}
	switch {
	case step > w.job.transferStep():
		n.Leave()
		return
	case n.reported > step:
	case step == 0:
		n.Report(content(r, 0, r.self, w.job.report))
		n.reported++
	case step < w.job.transferStep() || w.transfer(n):
		n.Report(nil)
		n.reported++
	}
	if reports, ok := n.Reports(); ok {
		for index, report := range reports {
			if step == 0 && !bytes.Equal(report, content(r, 0, index, w.job.report)) {
				require.FailNow(w.t, "wrong report")
			}
		}
		n.Decide(content(r, step+1, 0, 100))
	}
}

// transfer moves packets, and reports whether the node has sent and got all.
func (w *world) transfer(n *node) bool {
	if !n.opened {
		w.open(n)
	}
	for w.now >= n.taken+n.pace {
		c, ok := n.Take()
		if !ok {
			break
		}
		records, err := n.unpacker.Cut(nil, c, new([]byte))
		require.NoError(w.t, err)
		n.taken, n.got[c.From] = w.now, append(n.got[c.From], records...)
	}
	for len(n.pending) > 0 && n.Push(n.pending[0]) {
		n.pending = n.pending[1:]
	}
	return n.Drained() && len(n.pending) == 0
}

func (w *world) open(n *node) {
	r := n.run
	blocks, packets, senders := w.job.plan(r)
	schedule := NewSchedule(r.Roster, senders, len(blocks), func(i int) Block { return blocks[i] })
	n.Open(schedule)
	n.opened, n.got, n.want = true, map[int][][]byte{}, map[int][][]byte{}
	out := schedule.Packer(r.self, func(b Buffer) error { n.pending = append(n.pending, b); return nil })
	for _, p := range packets {
		switch to := blocks[p.block].Receivers; {
		case p.leftOut || len(r.Members) == 1:
		case p.sender == r.self:
			require.NoError(w.t, out.Record(p.block, p.data))
		case to == nil || slices.Contains(to, r.self):
			n.want[p.sender] = append(n.want[p.sender], p.data)
		}
	}
	require.NoError(w.t, out.Close())
}

// finished reports whether the node has all its packets, and has sent its own.
func (w *world) finished(n *node) bool { return n.reported > w.job.transferStep() }

// succeeded checks that the nodes, in the order of their names, made up one run that has ended well.
func (w *world) succeeded(nodes ...*node) {
	w.t.Helper()
	for index, n := range nodes {
		require.Nil(w.t, n.Failure(), n.cfg.Name)
		require.True(w.t, n.Stopped() && w.finished(n))
		require.Equal(w.t, nodes[0].run.tag, n.run.tag)
		require.Equal(w.t, index, n.run.self)
		require.Len(w.t, n.run.Members, len(nodes))
		for sender, want := range n.want {
			// Small packets for others may come along.
			for _, packet := range n.got[sender] {
				if len(want) > 0 && bytes.Equal(packet, want[0]) {
					want = want[1:]
				}
			}
			require.Empty(w.t, want, "%s lacks packets", n.cfg.Name)
		}
	}
}

// failed checks that the nodes have stopped for a cause, with some words in the reason.
func (w *world) failed(cause Cause, words string, nodes ...*node) {
	w.t.Helper()
	for _, n := range nodes {
		require.True(w.t, n.Stopped())
		require.NotNil(w.t, n.Failure(), n.cfg.Name)
		require.Equal(w.t, cause, n.Failure().Cause, "%s: %s", n.cfg.Name, n.Failure().Text)
		require.Contains(w.t, n.Failure().Text, words)
	}
}

// seeds runs a test in many worlds.
func seeds(t *testing.T, count uint64, test func(t *testing.T, w *world)) {
	if testing.Short() {
		count = count/10 + 1
	}
	for seed := range count {
		if !t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) { test(t, newWorld(t, seed)) }) {
			return
		}
	}
}
