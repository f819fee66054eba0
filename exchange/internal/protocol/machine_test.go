package protocol

import (
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestDelayLossAndRepetition(t *testing.T) {
	seeds(t, 150, func(t *testing.T, w *world) {
		nodes := w.degrade().startAll(1 + w.rng.IntN(14))
		w.until(func() bool { return slices.ContainsFunc(nodes, (*node).Stopped) })
		for _, n := range nodes {
			require.True(t, w.finished(n), "a peer left before %s was done", n.cfg.Name)
		}
		w.finish()
		w.succeeded(nodes...)
	})
}

func TestCrashEndsInSuccessOrNamesThePeer(t *testing.T) {
	seeds(t, 100, func(t *testing.T, w *world) {
		nodes := w.degrade().startAll(2 + w.rng.IntN(4))
		w.pass(time.Duration(w.rng.Int64N(int64(25 * time.Second))))
		victim, crashed := nodes[0], w.now
		victim.dead = true
		w.finish()
		assert.Less(t, w.now-crashed, 2*testTimeout+10*time.Second)
		for _, n := range nodes[1:] {
			switch {
			case n.Failure() == nil:
				for _, other := range nodes {
					require.True(t, w.finished(other))
				}
			case n.run == nil:
				w.failed(Timeout, "did not", n)
			case n.Failure().Cause == Restart: // another peer gave up during discovery
			default:
				w.failed(Timeout, `"p00"`, n)
			}
		}
	})
}

func TestPeerRestartsAtAnyMoment(t *testing.T) {
	seeds(t, 100, func(t *testing.T, w *world) {
		nodes := w.degrade().startAll(2 + w.rng.IntN(4))
		w.pass(time.Duration(w.rng.Int64N(int64(10 * time.Second))))
		if w.finished(nodes[0]) {
			t.Skip("too late")
		}
		nodes[0].dead = true
		w.pass(w.delay + time.Duration(w.rng.Int64N(int64(10*time.Second))))
		nodes[0] = w.start("p00", len(nodes))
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
	for kind := range 3 {
		for lost := 1; lost <= 8; lost++ {
			w := newWorld(t, uint64(lost))
			counts := map[[2]ID]int{}
			w.drop = func(m Message, to *node) bool {
				var last bool
				switch b := m.body.(type) {
				case status:
					last = kind == 0 && b.step == w.job.transferStep() && b.reported
				case announce:
					last = kind == 1 && b.step > w.job.transferStep()
				case bye:
					last = kind == 2
				}
				if last {
					counts[[2]ID{m.From, to.cfg.ID}]++
				}
				return last && counts[[2]ID{m.From, to.cfg.ID}] <= lost
			}
			nodes := w.startAll(3)
			w.finish()
			w.succeeded(nodes...)
			assert.NotEmpty(t, counts)
			assert.Less(t, w.now, testTimeout/2)
		}
	}
}

func TestSlowReaderSlowsTheSenders(t *testing.T) {
	w := newWorld(t, 2)
	w.job.blocks, w.job.toAll = 600, true
	nodes := w.startAll(3)
	nodes[2].pace = 200 * time.Millisecond
	var slots int
	var window int64
	w.until(func() bool {
		for _, n := range nodes {
			if n.run != nil && n.run.step.transfer != nil {
				f := n.run.step.transfer
				require.LessOrEqual(t, int64(len(f.in.buffered)*minCost), f.initialWindow())
				if slots = len(f.slots); n.run.leads() {
					window = f.window
				}
			}
		}
		return !slices.ContainsFunc(nodes, (*node).running)
	})
	w.succeeded(nodes...)
	assert.Greater(t, w.now, 3*testTimeout, "slow is not silent")
	assert.Equal(t, slots, w.chunks, "nothing is sent twice")
	assert.LessOrEqual(t, window, int64(maxWindow/16), "the window has narrowed")
}

func TestOutageShorterThanTheTimeout(t *testing.T) {
	seeds(t, 20, func(_ *testing.T, w *world) {
		w.delay = 100 * time.Millisecond
		nodes := w.startAll(4)
		w.until(func() bool { return nodes[0].opened })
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
	w.until(func() bool { return nodes[0].opened })
	nodes[0].Tick(time.Hour) // it was suspended
	w.loss = 1
	for range 5 {
		w.pass(testTimeout / 2)
		nodes[0].MarkAllAlive()
		nodes[1].MarkAllAlive()
	}
	w.loss = 0
	w.finish()
	w.succeeded(nodes...)
}

func TestHeartbeatsSuitTheShortestTimeout(t *testing.T) {
	w := newWorld(t, 1)
	a, b := w.start("a", 2), w.start("b", 2, func(c *Config) { c.Timeout = time.Second })
	a.pace = 3 * time.Second
	w.finish()
	w.succeeded(a, b)
}

func TestTheLeastTimeoutHoldsWhoeverLeads(t *testing.T) {
	w := newWorld(t, 1)
	leader := w.start("a", 3, func(c *Config) { c.Lead = true })
	hasty, victim := w.start("b", 3, func(c *Config) { c.Timeout = 5 * time.Second }), w.start("c", 3)
	w.until(func() bool { return victim.opened })
	victim.dead = true
	w.finish()
	w.failed(Timeout, `went silent for 5s: "c"`, leader, hasty)
	assert.Less(t, w.now, testTimeout/4)
}

func TestPeersThatNeverCome(t *testing.T) {
	w := newWorld(t, 1)
	a := w.start("a", 4)
	w.pass(testTimeout / 2)
	b := w.start("b", 4)
	stranger := w.start("c", 4)
	stranger.envelope = NewEnvelope("other", [NonceSize]byte{})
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
		{Mismatch, "at least 3", func(c *Config) { c.MinPeers = 3 }},
		{Mismatch, `"exact"`, func(c *Config) { c.Params = "exact" }},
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
	w.pass(time.Second)
	greet := func(to ID) {
		w.arrive(a, plain().Seal(nil, Message{From: 7, To: to, body: versionHello{Version + 1, "new"}}))
	}
	greet(All)
	require.Nil(t, a.Failure(), "it may be an old message")
	assert.True(t, slices.ContainsFunc(a.outbox, func(m Message) bool { return m.To == 7 }), "the other side learns of it too")
	greet(a.cfg.ID)
	w.finish()
	w.failed(Mismatch, fmt.Sprintf(`peer "new" speaks protocol version %d`, Version+1), a, b)
	assert.Less(t, w.now, 2*time.Second, "nobody waits to tell it")
}

func TestFailureDuringDiscoveryReachesLaterPeers(t *testing.T) {
	seeds(t, 20, func(_ *testing.T, w *world) {
		w.delay, w.loss = 50*time.Millisecond, 0.02
		peers := 2 + w.rng.IntN(20)
		for i := range peers {
			if n := w.start(fmt.Sprint(i), peers); i == peers/2-1 {
				n.Fail(Failed, "the disk is gone")
			}
			w.pass(time.Duration(w.rng.IntN(200)) * time.Millisecond)
		}
		w.finish()
		w.failed(Failed, "the disk is gone", w.nodes...)
	})
}

func TestPeerThatLeavesDiscoveryMayReturn(t *testing.T) {
	seeds(t, 10, func(_ *testing.T, w *world) {
		a, b := w.start("a", 3), w.start("b", 3)
		w.pass(time.Second)
		a.Fail(Left, "interrupted")
		w.pass(time.Second)
		a, c := w.start("a", 3), w.start("c", 3)
		w.finish()
		w.succeeded(a, b, c)
	})
}

func TestMinPeers(t *testing.T) {
	seeds(t, 20, func(t *testing.T, w *world) {
		w.delay, w.loss = 100*time.Millisecond, 0.05
		atLeast := func(c *Config) { c.MinPeers = 3 }
		a, b := w.start("a", 20, atLeast), w.start("b", 20, atLeast)
		c := w.start("c", 20, atLeast, func(c *Config) { c.Timeout = testTimeout / 3 })
		w.until(func() bool { return a.run != nil })
		assert.InDelta(t, testTimeout.Seconds()/3, w.now.Seconds(), 5, "at the first timeout")
		w.finish()
		w.succeeded(a, b, c)

		a, b = w.start("a", 20, atLeast), w.start("b", 20, atLeast)
		w.finish()
		w.failed(Timeout, `18 of 20 peers did not come within 1m0s; those that came: "a", "b"`, a, b)
		w.failed(Timeout, "at least 3 are needed", a, b)
	})
}

func TestAlertsReachEveryPeer(t *testing.T) {
	seeds(t, 10, func(t *testing.T, w *world) {
		w.job.idleSteps, w.loss = 0, 0.2
		var log strings.Builder
		nodes := w.startAll(4, func(c *Config) { c.Logger = slog.New(slog.NewTextHandler(&log, nil)) })
		stuck := nodes[w.rng.IntN(4)]
		stuck.idle = 2 * testTimeout
		w.until(func() bool { return stuck.run != nil })
		stuck.Warn("so slow")
		stuck.FallBack("deaf")
		w.pass(testTimeout)
		assert.Equal(t, 3, strings.Count(log.String(), "so slow"), "once on each of the others")

		for _, n := range nodes {
			assert.Equal(t, fmt.Sprintf("peer %q: deaf", stuck.cfg.Name), n.FallbackReason())
		}
		w.finish()
		w.succeeded(nodes...)
	})
}

func TestFailureReachesEveryPeer(t *testing.T) {
	seeds(t, 30, func(_ *testing.T, w *world) {
		w.loss, w.delay = 0.1, 100*time.Millisecond
		nodes := w.startAll(4)
		n := nodes[w.rng.IntN(4)]
		w.until(func() bool { return n.run != nil })
		n.Fail(Stuck, strings.Repeat("é", 5000))
		w.finish()
		w.failed(Stuck, "ééé", nodes...)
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
		w.until(func() bool { return first[0].opened })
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
		w.degrade()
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
		w.start(fmt.Sprint(i)+strings.Repeat("x", MaxName-1), 7)
	}
	w.finish()
	w.failed(Mismatch, "the transport's limit is 1500", w.nodes...)
}

func TestPeerThatBreaksTheProtocol(t *testing.T) {
	for _, c := range []struct {
		words  string
		leader int
		bodies []body
	}{
		{"more than it may", 0, []body{chunk{number: 1 << 30}}},
		{"more than it may", 0, []body{chunk{number: 0, data: make([]byte, 101)}}},
		{"more than it may", 0, []body{chunk{number: 1}}}, // the receiver's own slot
		{"a step that has not begun", 0, []body{status{step: 1}}},
		{"the wrong size", 0, []body{status{reported: true, size: MaxReport}, chunk{stream: reportStream(0), data: []byte{1}}}},
		{"before the last was over", 1, []body{announce{step: 1, hasDecision: true}}},
	} {
		m := inRun(t, c.leader)
		for _, b := range c.bodies {
			m.Receive(Message{From: 2, run: m.run.tag, body: b})
		}
		require.NotNil(t, m.Failure(), c.words)
		assert.Contains(t, m.Failure().Text, `peer "b" broke the protocol`)
		assert.Contains(t, m.Failure().Text, c.words)
	}
}

// inRun returns peer "a", with ID 1, in a run with "b", with ID 2. Each has something to send.
func inRun(t testing.TB, leader int) *Machine {
	m := newWorld(t, 1).start("a", 2, func(c *Config) { c.ID = 1 }).Machine
	roster := Roster{Members: []Member{{1, "a", HasSelector}, {2, "b", 0}}, Leader: leader, Heartbeat: maxHeartbeat, Limits: m.cfg.Limits}
	m.Receive(Message{From: 2, body: roster})
	require.NotNil(t, m.run)
	m.Open(NewSchedule(roster, 2, 1, func(int) Block { return Block{Shares: []Share{{1, 100, 0}, {0, 3000, 0}}} }))
	return m
}
