package protocol

import (
	"bytes"
	"fmt"
	"runtime"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// collectReports runs peers whose first reports have up to size bytes, and returns how
// long the leader took to get those. The network drops, until then, the messages for which drop is true.
func collectReports(w *world, peers, size, maxMessage int, drop func(Message) bool) time.Duration {
	w.job = job{report: size}
	for i := range peers {
		w.start(fmt.Sprintf("p%02d", i), peers, func(c *Config) { c.MaxMessage, c.Lead = maxMessage, i == 0 })
	}
	leader := w.nodes[0]
	w.until(func() bool { return leader.run != nil })
	began := w.now
	w.drop = func(m Message, _ *node) bool { return drop(m) }
	w.until(func() bool { return !leader.running() || leader.run.step.number > 0 })
	took := w.now - began
	w.drop = nil
	w.finish()
	w.succeeded(w.nodes...)
	return took
}

func is[T body](m Message) bool {
	_, ok := m.body.(T)
	return ok
}

func TestShortReportTakesOneMessage(t *testing.T) {
	statuses := 0
	took := collectReports(newWorld(t, 1), 20, 4000, MaxMessage, func(m Message) bool {
		require.False(t, is[nack](m) || is[chunk](m))
		if is[status](m) {
			statuses++
		}
		return false
	})
	assert.Equal(t, 19, statuses)
	assert.Equal(t, 2*tick, took, "the roster goes out, and the reports come back")
}

func TestLongReportsOnTheirWayAreBounded(t *testing.T) {
	w := newWorld(t, 1)
	inFlight, sent := map[time.Duration]int{}, map[[2]uint64]bool{} // every message takes one tick
	collectReports(w, 3*maxUploads, 4*uploadWindow, 64<<10, func(m Message) bool {
		if c, ok := m.body.(chunk); ok {
			key := [2]uint64{uint64(m.From), uint64(c.number)}
			require.False(t, sent[key], "a chunk is sent twice")
			sent[key] = true
			inFlight[w.now] += len(c.data)
		}
		return false
	})
	most := 0
	for _, size := range inFlight {
		most = max(most, size)
	}
	assert.LessOrEqual(t, most, maxWindow)
	assert.Greater(t, most, maxWindow/2)
}

func TestLongReportsOnABadNetwork(t *testing.T) {
	seeds(t, 20, func(_ *testing.T, w *world) {
		collectReports(w.degrade(), 2+w.rng.IntN(2*maxUploads), 300_000, testMessage, func(Message) bool { return false })
		for _, n := range w.nodes {
			assert.Zero(w.t, n.Resent(), "only transfers count")
		}
	})
}

func TestWhatALossCostsALongReport(t *testing.T) {
	// timeWith drops the first messages of a kind.
	timeWith := func(lost int, kind func(Message) bool) time.Duration {
		return collectReports(newWorld(t, 1), 2, 2<<20, testMessage, func(m Message) bool {
			if !kind(m) {
				return false
			}
			lost--
			return lost >= 0
		})
	}
	const roundTrip, retry = 2 * tick, maxHeartbeat / 4
	base := timeWith(0, is[chunk])
	require.Greater(t, base, 4*roundTrip, "the report takes several windows")
	assert.Equal(t, base, timeWith(1000, is[flush]), "no flush is needed while all chunks come")
	assert.Equal(t, base+roundTrip, timeWith(5, is[chunk]))
	assert.InDelta(t, base+4*retry, timeWith(4, is[nack]), float64(tick), "a NACK for chunks does not back off")
}

func TestAnnouncedSizeTakesNoMemory(t *testing.T) {
	m := inRun(t, 0)
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	m.Receive(Message{From: 2, run: m.run.tag, body: status{reported: true, size: MaxReport}})
	runtime.ReadMemStats(&after)
	assert.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(64<<10))

	// Neither a flush that denies all chunks nor chunks beyond the window get anywhere.
	m.Receive(Message{From: 2, run: m.run.tag, body: flush{reportStream(0), 1, 0}})
	for number := maxNacked; number < 3*maxNacked; number++ {
		m.Receive(Message{From: 2, run: m.run.tag, body: chunk{stream: reportStream(0), number: number, data: make([]byte, m.run.MaxPayload())}})
	}
	assert.Empty(t, m.run.monitored[0].upload.in.buffered)
}

func TestRepeatedNackIsServedOnce(t *testing.T) {
	m := inRun(t, 1)
	b := newBuffer(maxChunk) // from a pool
	b.framed = append(b.framed, "data"...)
	require.True(t, m.Push(b))
	m.Report(bytes.Repeat([]byte("r"), 2*testMessage))
	answer := func(n nack) (bodies []body) {
		m.Outbox()
		m.Receive(Message{From: 2, run: m.run.tag, body: n})
		for _, msg := range m.Outbox() {
			bodies = append(bodies, msg.body)
		}
		return bodies
	}
	for _, stream := range []streamID{transferStream(0), reportStream(0)} {
		assert.Len(t, answer(nack{stream, 1, []int{1, 99}}), 2, "the chunk that exists, and a flush")
		assert.Len(t, answer(nack{stream, 1, []int{1, 99}}), 1, "only a flush")
		assert.Len(t, answer(nack{stream, 2, []int{1}}), 2)
		assert.Empty(t, answer(nack{stream + 2, 3, []int{1}}), "it is of another step")
	}
	again := answer(nack{transferStream(0), 3, []int{1}})[0].(chunk)
	clear(b.Bytes()) // as the buffer's next user may
	assert.Equal(t, "data", string(again.data))
}
