package protocol

import (
	"bytes"
	"cmp"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

const (
	step        = 25 * time.Millisecond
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

	nodes  []*node
	flying []flight
	chunks int // sent, repeats included
}

type flight struct {
	to   *node
	due  time.Duration
	data []byte
}

// A node is a machine with a stand-in for the work of a peer. It sends seeded
// records, and has "decoded" when it has those of all others.
type node struct {
	*Machine
	cfg     Config
	key     Key
	dead    bool
	pace    time.Duration // between chunks taken
	taken   time.Duration
	packets int

	pending [streams][][]byte
	posted  [kinds]bool
	got     map[string][][]byte // packets, by sender
	docs    [kinds]int
}

func newWorld(t testing.TB, seed uint64) *world {
	return &world{t: t, rng: rand.New(rand.NewPCG(seed, 1))}
}

// roughen makes the network as bad as the seed says.
func (w *world) roughen() *world {
	w.loss, w.repeat = w.rng.Float64()*0.3, w.rng.Float64()*0.2
	w.delay = time.Duration(w.rng.Int64N(int64(600 * time.Millisecond)))
	return w
}

func (w *world) start(name string, peers int, change ...func(*Config)) *node {
	cfg := Config{
		ID: ID(w.rng.Uint64() | 1), Name: name, Peers: peers, MaxMessage: testMessage, Timeout: testTimeout,
		Logger: slog.New(slog.DiscardHandler),
	}
	for _, f := range change {
		f(&cfg)
	}
	n := &node{Machine: New(cfg), cfg: cfg, packets: 20, got: map[string][][]byte{}}
	w.nodes = append(w.nodes, n)
	return n
}

// startAll starts peers in a random order, at random times.
func (w *world) startAll(peers int) []*node {
	nodes := make([]*node, peers)
	for _, i := range w.rng.Perm(peers) {
		w.pass(time.Duration(w.rng.Int64N(int64(time.Second))))
		nodes[i] = w.start(fmt.Sprint("p", i), peers)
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
		w.now += step
		slices.SortStableFunc(w.flying, func(a, b flight) int { return cmp.Compare(a.due, b.due) })
		for len(w.flying) > 0 && w.flying[0].due <= w.now {
			w.arrive(w.flying[0].to, w.flying[0].data)
			w.flying = w.flying[1:]
		}
		for _, n := range w.nodes {
			if n.running() {
				n.Tick(step)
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
	if msg, err := n.key.Open(data); err != nil {
		require.ErrorIs(w.t, err, ErrForged)
		n.Forged()
	} else if !n.dead {
		n.Receive(msg)
	}
}

func (w *world) send(from *node, msg Message) {
	data := from.key.Seal(nil, msg)
	if len(data) > from.cfg.MaxMessage {
		require.FailNow(w.t, "too long", "%T takes %d bytes", msg.body, len(data))
	}
	if _, ok := msg.body.(chunk); ok {
		w.chunks++
	}
	for _, n := range w.nodes {
		if from.dead || n == from || !n.running() || (msg.To != All && msg.To != n.cfg.ID) || (w.drop != nil && w.drop(msg, n)) {
			continue
		}
		for again := true; again; again = w.rng.Float64() < w.repeat {
			if w.rng.Float64() >= w.loss {
				w.flying = append(w.flying, flight{n, w.now + time.Duration(w.rng.Int64N(int64(w.delay)+1)), data})
			}
		}
	}
}

// content returns the bytes of a record. They differ from run to run and from peer to peer.
func content(r Roster, from int, k Kind, i int) []byte {
	id := r.RunID()
	source := rand.NewChaCha8([32]byte{id[0], id[1], id[2], id[3], byte(from), byte(k), byte(i), byte(i >> 8)})
	data := make([]byte, source.Uint64()%(testPacket+1))
	_, _ = source.Read(data)
	return data
}

func (w *world) work(n *node) {
	r, self, ok := n.Roster()
	if !ok {
		return
	}
	for w.now >= n.taken+n.pace {
		records, ok := n.Take()
		if !ok {
			break
		}
		n.taken = w.now
		for _, rec := range records {
			name, data := r.Members[rec.From].Name, rec.Bytes(new([]byte))
			if rec.Kind != End && !bytes.Equal(data, content(r, rec.From, rec.Kind, len(n.got[name]))) {
				require.FailNow(w.t, "wrong bytes", "%v from %s at %s", rec.Kind, name, n.cfg.Name)
			}
			if n.docs[rec.Kind]++; rec.Kind == Packet {
				n.got[name] = append(n.got[name], data)
			}
		}
		n.Release()
	}
	switch {
	case self != r.Leader:
		n.post(Inventory, 1)
	case n.docs[Inventory] == len(r.Members)-1:
		n.post(Plan, 1)
	}
	if n.posted[Plan] || n.docs[Plan] == 1 {
		n.Open(testPacket)
	}
	if n.Reached(Ready) {
		n.post(Packet, n.packets)
	}
	for s := range n.pending {
		for len(n.pending[s]) > 0 && n.Push(Stream(s), n.pending[s][0]) {
			n.pending[s] = n.pending[s][1:]
		}
	}
	if n.posted[Packet] && n.Drained() {
		if n.Decode(); len(n.pending[ToAll]) == 0 {
			n.Finish(Tally{Packets: int64(n.packets), Bytes: int64(self)})
		}
	}
}

func (n *node) post(k Kind, count int) {
	if n.posted[k] {
		return
	}
	n.posted[k] = true
	r, self, _ := n.Roster()
	out := Packer{Size: r.ChunkSize(), Emit: func(chunk []byte) error {
		n.pending[k.Stream()] = append(n.pending[k.Stream()], chunk)
		return nil
	}}
	for i := range count {
		_ = out.Add(k, content(r, self, k, i))
	}
	if k == Packet {
		_ = out.Add(End, nil)
	}
	_ = out.Flush()
}

// succeeded checks that the nodes, in the order of their names, made up one run that has ended well.
func (w *world) succeeded(nodes ...*node) {
	w.t.Helper()
	var tallies []Tally
	for i, n := range nodes {
		tallies = append(tallies, Tally{int64(n.packets), int64(i)})
	}
	for _, n := range nodes {
		require.Nil(w.t, n.Failure(), n.cfg.Name)
		require.True(w.t, n.Stopped())
		require.Equal(w.t, tallies, n.Tallies())
		for i, other := range nodes {
			require.Equal(w.t, other.cfg.ID, n.run.Members[i].ID)
			if other != n {
				require.Len(w.t, n.got[other.cfg.Name], other.packets)
			}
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
