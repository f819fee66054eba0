package protocol

// This file is the flow control of a transfer, in which members send each other
// the chunks of a schedule (schedule.go). A chunk's number is its slot in the
// schedule. Lost chunks are recovered by the step's transfer stream (stream.go).
//
// All senders and receivers share one sliding window, which the leader moves.
// A member takes its chunks in the schedule's order. Its position is the number
// of the next one, and it acknowledges that to the leader in its status. The low
// watermark is the least position of any member, and the high watermark lies one
// window above it. The leader announces both. A sender sends only chunks below
// the high watermark, and retains each until the low watermark has passed it. So
//
//	low <= every position, and every chunk that was sent < high,
//
// which bounds what is on its way to any member, what any member buffers or
// retains, and how far one sender can be ahead of another. Each eighth of a
// window costs one message from each member and one to all, however many send.
//
// Holding back small updates cannot stall the transfer: a member that has taken
// all its chunks below the high watermark always says so, and the leader always
// announces a new high watermark when the low one has reached the old.

import "time"

const (
	// maxWindow is well below the backlog at which a NATS server drops a consumer, 64 MiB by default.
	maxWindow = 8 << 20
	// updatesPerWindow is how often positions and watermarks are sent while one window passes.
	updatesPerWindow = 8
	// The leader doubles the window if one has passed within targetDelay, and halves
	// it otherwise, so that no long queue builds up before a slow link.
	targetDelay = time.Second
)

// A transfer is one member's state in a transfer, but for its sender and the
// watermarks. Those are in the stepState, since messages may need them before Open.
type transfer struct {
	*Schedule
	in     *receiver
	unsent []int // the numbers of the chunks that this member has yet to send
	acked  int   // the position in this member's last status

	// On the leader: the window in bytes, and what it measures to adapt it. That is the
	// time from timedAt until the low watermark reaches timed, the high watermark of then.
	window  int64
	timed   int
	timedAt time.Duration
}

// An earlyChunk has come before this member has opened its transfer.
type earlyChunk struct {
	from int // a member index
	chunk
}

// Open starts the current step's transfer. All members must open the same schedule.
func (m *Machine) Open(schedule *Schedule) {
	r, s := m.run, &m.run.step
	t := &transfer{Schedule: schedule, window: schedule.initialWindow(), timedAt: m.now}
	t.in = newReceiver(transferStream(s.number), func(number int) int { return t.slots[number].sender })
	for number, slot := range t.slots {
		if slot.sender == r.self {
			t.unsent = append(t.unsent, number)
		} else if slot.to.has(r.self) {
			t.in.pending = append(t.in.pending, number)
		}
	}
	s.transfer, t.timed = t, t.windowEnd(0, t.window)
	m.raiseWatermarks(0, t.timed)
	m.resetRetry(t.in)
	early := r.early
	r.early, r.earlyCost = nil, 0
	for _, c := range early {
		m.receiveChunk(c.from, c.chunk)
	}
	m.acknowledge()
}

// position returns the number of the next chunk that this member takes, or the
// number of slots if it has taken all.
func (t *transfer) position() int {
	if len(t.in.pending) == 0 {
		return len(t.slots)
	}
	return t.in.pending[0]
}

// raiseWatermarks applies the leader's watermarks. They never fall, so a late message does no harm.
func (m *Machine) raiseWatermarks(low, high int) {
	s, t := &m.run.step, m.run.step.transfer
	if t != nil && t.position() >= s.high {
		m.resetRetry(t.in) // no chunk was due until now, so the silence was no sign of loss
	}
	s.low, s.high = max(s.low, low), max(s.high, high)
	if t != nil {
		s.high = min(s.high, len(t.slots))
		s.low = min(s.low, s.high)
		s.transferOut.releaseBelow(s.low)
	}
}

// advanceWindow recomputes the watermarks on the leader, and announces them if
// the high one has moved enough.
func (m *Machine) advanceWindow() {
	r, s, t := m.run, &m.run.step, m.run.step.transfer
	if t == nil {
		return
	}
	low := t.position()
	for _, p := range r.monitored {
		if low = min(low, p.position); low <= s.low {
			break
		}
	}
	if low <= s.low {
		return
	}
	for _, slot := range t.slots[s.low:low] {
		m.markAlive(slot.sender) // its chunks have arrived, and its heartbeats may be queued behind more
	}
	measured := low >= t.timed
	if measured && m.now-t.timedAt < targetDelay {
		t.window = min(2*t.window, maxWindow)
	} else if measured {
		t.window = max(t.window/2, t.minWindow())
	}
	high := t.windowEnd(low, t.window)
	if high > s.high && (low >= s.high || high == len(t.slots) || t.cost(s.high, high) >= t.window/updatesPerWindow) {
		m.raiseWatermarks(low, high)
		m.announce(All, false)
	} else {
		m.raiseWatermarks(low, low)
	}
	if measured {
		t.timed, t.timedAt = s.high, m.now
	}
}

// acknowledge tells the leader this member's position, if that has moved enough.
func (m *Machine) acknowledge() {
	s, t := &m.run.step, m.run.step.transfer
	if m.run.leads() {
		m.advanceWindow()
	} else if at := t.position(); at > t.acked && (at >= s.high || t.cost(t.acked, at) >= t.cost(s.low, s.high)/updatesPerWindow) {
		m.sendStatus(maxPiggyback, false)
	}
}

// Push sends this member's next chunk, and takes over its buffer. It returns
// false and does nothing while the chunk lies beyond the window.
func (m *Machine) Push(b Buffer) bool {
	r, s, t := m.run, &m.run.step, m.run.step.transfer
	if len(t.unsent) == 0 || t.unsent[0] >= s.high || m.failing != nil {
		return false
	}
	c := chunk{stream: t.in.stream, number: t.unsent[0], data: b.Bytes(), memory: b}
	t.unsent = t.unsent[1:]
	c.frame(r.tag)
	s.transferOut.retain(c)

	// A chunk for one member is addressed to it. One for several goes to all, or
	// to just those if the transport can do that.
	msg, count := Message{body: c}, 0
	receivers := make([]bool, len(r.Members))
	for i := range receivers {
		if i != r.self && t.slots[c.number].to.has(i) {
			receivers[i], msg.To = true, r.Members[i].ID
			count++
		}
	}
	if count > 1 {
		if msg.To = All; count < len(receivers)-1 && r.AllHave(HasSelector) {
			msg.Receivers = receivers
		}
	}
	m.post(msg)
	return true
}

// Resent returns how many bytes of transfers this peer has retransmitted.
func (m *Machine) Resent() int64 { return m.resent }

// receiveChunk handles a chunk of a transfer. Another member may be a step ahead,
// or quicker to open its transfer, so up to a window of chunks is kept for Open.
func (m *Machine) receiveChunk(from int, c chunk) {
	r, s, t := m.run, &m.run.step, m.run.step.transfer
	current := c.stream == transferStream(s.number)
	switch {
	case c.stream == transferStream(s.number+1) || (current && t == nil):
		if cost := r.earlyCost + max(len(c.data), minCost); cost <= maxWindow+maxChunk {
			r.early, r.earlyCost = append(r.early, earlyChunk{from, c}), cost
		}
	case !current:
	case c.number >= len(t.slots) || t.slots[c.number].sender != from || len(c.data) > t.slots[c.number].size ||
		t.cost(t.position(), c.number) >= maxWindow:
		m.failViolation(from, "it sent more than it may")
	default:
		m.bufferChunk(t.in, c)
	}
}

// A Chunk is what a member has sent in one slot of the schedule. Release it
// when Data is no longer needed.
type Chunk struct {
	From   int // the sender's member index
	Data   []byte
	memory Buffer
}

// Release lets the chunk's memory be used again.
func (c Chunk) Release() { c.memory.Release() }

// Take returns this member's next chunk, if it has come, and so lets the window move.
func (m *Machine) Take() (Chunk, bool) {
	t := m.run.step.transfer
	if m.failing != nil {
		return Chunk{}, false
	}
	c, ok := t.in.take()
	if !ok {
		return Chunk{}, false
	}
	m.acknowledge()
	return Chunk{t.slots[c.number].sender, c.data, c.memory}, true
}

// Drained reports whether this member has taken all its chunks.
func (m *Machine) Drained() bool { return len(m.run.step.transfer.in.pending) == 0 }
