package protocol

import (
	"fmt"
	"runtime"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

// startCrowd runs so many peers until they have opened their transfer. They start within
// five seconds, report up to 4 kB each, and send 200 packets in all, however many they are.
func startCrowd(tb testing.TB, peers int) *world {
	w := newWorld(tb, 0)
	w.job = job{report: 4000, idleSteps: 7, blocks: 20, shares: 10, toAll: true}
	for i := range peers {
		w.pass(5*time.Second*time.Duration(i)/time.Duration(peers) - w.now)
		w.start(fmt.Sprintf("host%04d", i), peers, func(c *Config) { c.MaxMessage = MaxMessage })
	}
	w.until(func() bool { return w.nodes[0].opened && w.nodes[peers-1].opened })
	return w
}

func crowd(tb testing.TB, peers int) *world {
	w := startCrowd(tb, peers)
	w.finish()
	w.succeeded(w.nodes...)
	return w
}

// perPeer returns the control messages and their bytes that are delivered, for each peer.
func (w *world) perPeer() (messages, bytes float64) {
	for _, n := range w.nodes {
		messages, bytes = messages+float64(n.received.messages), bytes+float64(n.received.bytes)
	}
	return messages / float64(len(w.nodes)), bytes / float64(len(w.nodes))
}

func TestControlTrafficGrowsWithThePeers(t *testing.T) {
	most := MaxPeers
	if testing.Short() {
		most = 200
	}
	few, fewBytes := crowd(t, 50).perPeer()
	many, manyBytes := crowd(t, most).perPeer()
	assert.Less(t, many, 1.5*few, "messages for each peer")
	const rosterEntry = 13 // each peer learns the ID and the name of each other
	assert.Less(t, manyBytes-float64(most*rosterEntry), 1.5*fewBytes)
}

func TestSlowAnswersStartNoStormOfHellos(t *testing.T) {
	const peers = 120
	w, hellos := newWorld(t, 1), 0
	w.job = job{}
	leader := w.start("a", peers, func(c *Config) { c.Lead, c.MaxMessage = true, MaxMessage })
	w.drop = func(m Message, to *node) bool {
		if _, ok := m.body.(hello); ok && m.To == All && to == leader {
			hellos++
		}
		return m.To != All && w.now < 6*time.Second
	}
	for i := range peers - 1 {
		w.start(fmt.Sprint("b", i), peers, func(c *Config) { c.MaxMessage = MaxMessage })
	}
	w.until(func() bool { return leader.run != nil })
	assert.Less(t, hellos, peers)
}

// BenchmarkCrowd reports what the protocol costs each peer: the messages other
// than packets that are delivered, and the memory of a machine during the transfer.
func BenchmarkCrowd(b *testing.B) {
	for _, peers := range []int{10, 50, 120, 300, MaxPeers} {
		b.Run(fmt.Sprint("peers=", peers), func(b *testing.B) {
			var w *world
			for b.Loop() {
				w = crowd(b, peers)
			}
			messages, bytes := w.perPeer()
			b.ReportMetric(messages, "messages/peer")
			b.ReportMetric(bytes, "B/peer")
			member, leader := machineMemory(b, peers)
			b.ReportMetric(member, "member-B")
			b.ReportMetric(leader, "leader-B")
		})
	}
}

// machineMemory returns the heap that is freed with a machine in the transfer.
func machineMemory(b *testing.B, peers int) (member, leader float64) {
	heap := func() float64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.GC() // the second empties the pools
		runtime.ReadMemStats(&stats)
		return float64(stats.HeapAlloc)
	}
	w := startCrowd(b, peers)
	free := func(leads bool) float64 {
		before := heap()
		for _, n := range w.nodes {
			if n.Machine != nil && n.run.leads() == leads {
				n.Machine = nil
			}
		}
		return before - heap()
	}
	defer runtime.KeepAlive(w)
	return free(false) / float64(peers-1), free(true)
}
