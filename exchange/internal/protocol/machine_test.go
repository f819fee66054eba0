package protocol

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestDelayLossAndRepetition(t *testing.T) {
	seeds(t, 150, func(t *testing.T, w *world) {
		nodes := w.roughen().startAll(1 + w.rng.IntN(7))
		w.until(func() bool { return slices.ContainsFunc(nodes, (*node).Stopped) })
		for _, n := range nodes {
			require.GreaterOrEqual(t, n.Stage(), Done, "a peer left before %s was done", n.cfg.Name)
		}
		w.finish()
		w.succeeded(nodes...)
	})
}

func TestCrashEndsInSuccessOrNamesThePeer(t *testing.T) {
	seeds(t, 100, func(t *testing.T, w *world) {
		nodes := w.roughen().startAll(2 + w.rng.IntN(4))
		w.pass(time.Duration(w.rng.Int64N(int64(25 * time.Second))))
		victim, crashed := nodes[0], w.now
		victim.dead = true
		w.finish()
		assert.Less(t, w.now-crashed, 2*testTimeout+10*time.Second)
		for _, n := range nodes[1:] {
			switch {
			case n.Failure() == nil:
				for _, other := range nodes {
					require.GreaterOrEqual(t, other.Stage(), Done)
				}
			case n.run == nil:
				w.failed(Timeout, "did not", n)
			case n.Failure().Cause == Restart: // another peer gave up in the lobby
			default:
				w.failed(Timeout, `"p0"`, n)
			}
		}
	})
}

func TestPeerStartedAnewAtAnyMoment(t *testing.T) {
	seeds(t, 100, func(t *testing.T, w *world) {
		nodes := w.roughen().startAll(2 + w.rng.IntN(4))
		w.pass(time.Duration(w.rng.Int64N(int64(10 * time.Second))))
		if nodes[0].run != nil && nodes[0].Stage() >= Decoded {
			t.Skip("too late")
		}
		nodes[0].dead = true
		w.pass(w.delay + time.Duration(w.rng.Int64N(int64(10*time.Second))))
		nodes[0] = w.start("p0", len(nodes))
		w.until(func() bool {
			for i, n := range nodes {
				if n.Stopped() && n.Failure() != nil && n.Failure().Cause == Restart {
					nodes[i] = w.start(n.cfg.Name, len(nodes))
				}
			}
			return !slices.ContainsFunc(nodes, (*node).running)
		})
		w.succeeded(nodes...)
	})
}

func TestAnyLastMessagesMayBeLost(t *testing.T) {
	for _, stage := range []Stage{Done, complete, gone} {
		for lost := 1; lost <= 8; lost++ {
			w := newWorld(t, uint64(lost))
			counts := map[[2]ID]int{}
			w.drop = func(m Message, to *node) bool {
				s, ok := m.body.(status)
				if ok && s.stage >= stage {
					counts[[2]ID{m.From, to.cfg.ID}]++
					return counts[[2]ID{m.From, to.cfg.ID}] <= lost
				}
				return false
			}
			nodes := w.startAll(3)
			w.finish()
			w.succeeded(nodes...)
			assert.Less(t, w.now, testTimeout/2)
		}
	}
}

func TestSlowReaderSlowsTheSenders(t *testing.T) {
	w := newWorld(t, 1)
	nodes := w.startAll(3)
	nodes[0].packets, nodes[2].pace = 150, time.Second
	chunks := func() (n int) {
		for _, node := range nodes {
			n += int(node.run.out[ToAll].next() + node.run.out[ToLeader].next())
		}
		return n
	}
	w.until(func() bool {
		if r := nodes[2].run; r != nil {
			require.LessOrEqual(t, len(r.peers[0].in[ToAll].held), r.window())
		}
		return !slices.ContainsFunc(nodes, (*node).running)
	})
	w.succeeded(nodes...)
	assert.Greater(t, w.now, 3*testTimeout, "slow is not silent")
	assert.Equal(t, chunks(), w.chunks, "nothing is sent twice")
	assert.LessOrEqual(t, nodes[0].run.out[ToAll].limit, 2, "the window has narrowed")
}

func TestOutageShorterThanTheTimeout(t *testing.T) {
	seeds(t, 20, func(_ *testing.T, w *world) {
		w.delay = 100 * time.Millisecond
		nodes := w.startAll(4)
		w.until(func() bool { return len(nodes[0].got) > 0 })
		w.loss = 1
		w.pass(testTimeout - 5*time.Second)
		w.loss = 0
		w.finish()
		w.succeeded(nodes...)
	})
}

func TestTimeThatIsNotSilence(t *testing.T) {
	w := newWorld(t, 1)
	nodes := w.startAll(2)
	w.until(func() bool { return len(nodes[0].got) > 0 })
	nodes[0].Tick(time.Hour) // it was suspended
	w.loss = 1
	for range 5 {
		w.pass(testTimeout / 2)
		nodes[0].Excuse()
		nodes[1].Excuse()
	}
	w.loss = 0
	w.finish()
	w.succeeded(nodes...)
}

func TestHeartbeatsSuitTheLeastPatientPeer(t *testing.T) {
	w := newWorld(t, 1)
	a, b := w.start("a", 2), w.start("b", 2, func(c *Config) { c.Timeout = time.Second })
	a.pace = 3 * time.Second
	w.finish()
	w.succeeded(a, b)
}

func TestPeersThatNeverCome(t *testing.T) {
	w := newWorld(t, 1)
	a := w.start("a", 4)
	w.pass(testTimeout / 2)
	b := w.start("b", 4)
	stranger := w.start("c", 4)
	stranger.key = NewKey("other")
	w.finish()
	w.failed(Timeout, "of 4 peers did not come within 1m0s", a, b, stranger)
	w.failed(Timeout, "different token", a, b, stranger)
	w.failed(Timeout, `2 of 4 peers did not come within 1m0s; those that came: "a", "b"`, a, b)
	assert.InDelta(t, 1.5*testTimeout.Seconds(), w.now.Seconds(), 1, "the wait starts anew when a peer comes")
}

func TestDisagreementReachesEveryPeer(t *testing.T) {
	for _, c := range []struct {
		cause  Cause
		words  string
		change func(*Config)
	}{
		{Duplicate, `two peers have the name "a"`, func(c *Config) { c.Name = "a" }},
		{Mismatch, "expects 2", func(c *Config) { c.Peers = 2 }},
		{Mismatch, "expects 9", func(c *Config) { c.Peers = 9 }},
		{Mismatch, `"exact"`, func(c *Config) { c.Terms = "exact" }},
	} {
		seeds(t, 20, func(_ *testing.T, w *world) {
			w.delay, w.repeat, w.loss = 100*time.Millisecond, 0.1, 0.05
			a, b := w.start("a", 4), w.start("b", 4, c.change)
			w.pass(time.Duration(w.rng.Int64N(int64(time.Second))))
			third := w.start("c", 4)
			w.pass(time.Duration(w.rng.Int64N(int64(time.Second))))
			last := w.start("d", 4)
			w.finish()
			w.failed(c.cause, c.words, a, b, third, last)
			assert.Less(w.t, w.now, 10*time.Second)
		})
	}
}

func TestAnotherVersion(t *testing.T) {
	w := newWorld(t, 1)
	a, b := w.start("a", 3), w.start("b", 3)
	answered := false
	w.pass(time.Second)
	w.arrive(a, a.key.Seal(nil, Message{From: 7, body: hello{version: Version + 1, name: "new"}}))
	for _, msg := range a.outbox {
		_, ok := msg.body.(hello)
		answered = answered || (ok && msg.To == 7)
	}
	w.finish()
	w.failed(Mismatch, fmt.Sprintf(`peer "new" speaks protocol version %d`, Version+1), a, b)
	assert.True(t, answered, "the other side learns of it too")
}

func TestFailureReachesEveryPeer(t *testing.T) {
	seeds(t, 30, func(_ *testing.T, w *world) {
		w.loss, w.delay = 0.1, 100*time.Millisecond
		nodes := w.startAll(4)
		n := nodes[w.rng.IntN(4)]
		w.until(func() bool { return n.run != nil })
		n.Fail(Conflict, strings.Repeat("é", 5000))
		w.finish()
		w.failed(Conflict, "ééé", nodes...)
		for _, other := range nodes {
			assert.Equal(w.t, n.cfg.Name, other.Failure().Peer)
		}
	})
}

func TestSecondRunWhileTheFirstGoesOn(t *testing.T) {
	seeds(t, 30, func(_ *testing.T, w *world) {
		w.delay, w.repeat, w.loss = 200*time.Millisecond, 0.1, 0.02
		first := w.startAll(3)
		first[0].pace = 100 * time.Millisecond
		w.until(func() bool { return first[0].run != nil && first[0].Reached(Ready) })
		second := w.startAll(3)
		w.finish()
		w.succeeded(first...)
		w.succeeded(second...)
	})
}

func TestMessagesOfAnEarlierRunChangeNothing(t *testing.T) {
	w := newWorld(t, 1)
	var old []Message
	w.drop = func(m Message, _ *node) bool { old = append(old, m); return false }
	w.start("p0", 3)
	w.start("p0", 3)
	w.finish()
	w.startAll(3)
	w.finish()
	w.drop = nil
	nodes := []*node{w.start("p0", 3), w.start("p1", 3), w.start("p2", 3)}
	w.until(func() bool {
		for _, n := range nodes {
			for range 20 {
				n.Receive(old[w.rng.IntN(len(old))])
			}
		}
		return !slices.ContainsFunc(nodes, (*node).running)
	})
	w.succeeded(nodes...)
}

func TestOnePeerTooMany(t *testing.T) {
	seeds(t, 50, func(t *testing.T, w *world) {
		w.roughen()
		nodes := []*node{w.start("a", 2), w.start("b", 2), w.start("c", 2)}
		w.finish()
		good := slices.DeleteFunc(slices.Clone(nodes), func(n *node) bool { return n.Failure() != nil })
		require.Contains(t, []int{0, 2}, len(good))
		w.succeeded(good...)
	})
}

func TestThePeerThatAsksLeads(t *testing.T) {
	seeds(t, 10, func(t *testing.T, w *world) {
		nodes := []*node{w.start("a", 3), w.start("b", 3, func(c *Config) { c.Lead = true }), w.start("c", 3)}
		w.finish()
		w.succeeded(nodes...)
		assert.Equal(t, 1, nodes[0].run.Leader)
	})
}

func TestRosterTooLargeForTheTransport(t *testing.T) {
	w := newWorld(t, 1)
	for i := range 7 {
		w.start(strings.Repeat("x", MaxName-1)+fmt.Sprint(i), 7)
	}
	w.finish()
	w.failed(Mismatch, "the transport's limit is 1500", w.nodes...)
}

func TestPeerThatBreaksTheProtocol(t *testing.T) {
	pieceOf := func(k Kind, size int) []byte {
		return append([]byte{byte(k), byte(size), byte(size >> 8), 0, 0}, make([]byte, size)...)
	}
	for words, b := range map[string]body{
		"more than it may":     chunk{ToAll, 1 << 40, nil},
		"malformed chunk":      chunk{ToAll, 0, []byte{1, 2}},
		"unexpected plan":      chunk{ToAll, 0, pieceOf(Plan, 1)},
		"unexpected inventory": chunk{ToAll, 0, pieceOf(Inventory, 1)},
		"unexpected packet":    chunk{ToAll, 0, append(pieceOf(End, 0), pieceOf(Packet, 1)...)},
		"longer than 10 bytes": chunk{ToAll, 0, pieceOf(Packet, 11)},
		"in the wrong place":   chunk{ToAll, 0, pieceOf(Packet|continued, 1)},
		"claims a success":     status{stage: complete, tallies: make([]Tally, 2)},
	} {
		m := inRun(t, 0)
		m.Open(10)
		m.Receive(Message{From: 2, run: m.run.tag, body: b})
		m.Take()
		require.NotNil(t, m.Failure(), words)
		assert.Contains(t, m.Failure().Text, `peer "b" broke the protocol`)
		assert.Contains(t, m.Failure().Text, words)
	}
}

// inRun returns peer "a", with ID 1, in a run with "b", with ID 2.
func inRun(t testing.TB, leader int) *Machine {
	m := newWorld(t, 1).start("a", 2, func(c *Config) { c.ID = 1 }).Machine
	m.Receive(Message{From: 2, body: Roster{[]Member{{1, "a", false}, {2, "b", false}}, leader, maxBeat, testMessage}})
	require.NotNil(t, m.run)
	return m
}
