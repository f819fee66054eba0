package protocol

// A flow moves the chunks of a timetable, under one window for the whole run.
//
// A receiver takes its chunks in the timetable's order. Its position is the slot
// of the next one, and it tells the leader as that moves on. The least position
// is the floor, and the ceiling lies a window above it. The leader announces
// both. Senders send only below the ceiling, and keep a chunk until the floor
// has passed it. So
//
//	floor <= every position, and every chunk sent is below the ceiling,
//
// which bounds what is on its way to any peer, and how far a sender can be ahead
// of another. For each eighth of a window it costs one message from each member
// and one to all, however many of them send.
//
// The flow cannot stall for want of news: a receiver that has all its chunks
// below the ceiling says so, and a leader whose floor meets the ceiling raises it.

import (
	"bytes"
	"iter"
	"slices"
	"time"
)

const (
	// maxWindow is well below the backlog at which a NATS server drops a consumer, 64 MiB by default.
	maxWindow = 8 << 20
	// newsPerWindow is how often positions and grants are sent while one window passes.
	newsPerWindow = 8
	// The leader doubles the window when one has passed within targetDelay, and
	// else halves it, so that a slow link never has a long queue before it.
	targetDelay = time.Second
	// Once a chunk has been lost, a stalled receiver asks this many senders at once instead of one.
	sendersAsked = 16
)

type transfer struct {
	*Timetable

	own     []int   // the slots that this peer sends
	pushed  int     // how many of them are sent
	kept    []chunk // the last of those, which the floor has not passed
	served  map[int]uint32
	expects []int // the slots that this peer has yet to take
	held    map[int]chunk
	told    int // the position that the leader was told last

	queries map[int]*query // by sender
	askAt   time.Duration
	pause   time.Duration // before the next questions; grows while nothing comes
	lossy   bool

	// On the leader: the window, and the ceiling that is being timed since when.
	window  int64
	timed   int
	timedAt time.Duration
}

// earlyChunks have come before this peer has opened their flow.
type earlyChunks struct {
	list []earlyChunk
	cost int
}

type earlyChunk struct {
	from int
	chunk
}

// Open gives the current step a flow. All members must open the same timetable.
func (m *Machine) Open(t *Timetable) {
	r, s := m.run, &m.run.step
	f := &transfer{Timetable: t, served: map[int]uint32{}, held: map[int]chunk{}, queries: map[int]*query{}, window: t.initialWindow()}
	for i, slot := range t.slots {
		if slot.sender == r.self {
			f.own = append(f.own, i)
		} else if slot.to.has(r.self) {
			f.expects = append(f.expects, i)
		}
	}
	f.timed, f.timedAt = t.windowEnd(0, f.window), m.now
	s.transfer = f
	m.raiseWatermarks(0, f.timed)
	m.postponeQuestions()
	early := r.early.list
	r.early = earlyChunks{}
	for _, c := range early {
		m.receiveChunk(c.from, c.chunk)
	}
	m.acknowledge()
}

func (f *transfer) position() int {
	if len(f.expects) == 0 {
		return len(f.slots)
	}
	return f.expects[0]
}

// unsent returns the slot of the first chunk that this peer has yet to send.
func (f *transfer) unsent() int {
	if f.pushed == len(f.own) {
		return len(f.slots)
	}
	return f.own[f.pushed]
}

// raise takes the leader's floor and ceiling.
func (m *Machine) raiseWatermarks(low, high int) {
	s, f := &m.run.step, m.run.step.transfer
	if f == nil {
		s.low, s.high = max(s.low, low), max(s.high, high)
		return
	}
	if f.position() >= s.high {
		m.postponeQuestions() // nothing was due until now
	}
	s.high = min(max(s.high, high), len(f.slots))
	s.low = min(max(s.low, low), s.high)
	for len(f.kept) > 0 && f.kept[0].number < s.low {
		// It has arrived, so its message has left, and what was sent again was a copy.
		f.kept[0].memory.Release()
		f.kept[0] = chunk{}
		f.kept = f.kept[1:]
	}
}

// grant moves the floor and the ceiling, on the leader.
func (m *Machine) advanceWindow() {
	r, s, f := m.run, &m.run.step, m.run.step.transfer
	if f == nil {
		return
	}
	low := f.position()
	for _, p := range r.monitored {
		if low = min(low, p.position); low <= s.low {
			return
		}
	}
	if low <= s.low {
		return
	}
	for _, slot := range f.slots[s.low:low] {
		m.markAlive(slot.sender) // its heartbeats may be queued behind its chunks
	}
	retime := low >= f.timed
	if retime && m.now-f.timedAt < targetDelay {
		f.window = min(2*f.window, maxWindow)
	} else if retime {
		f.window = max(f.window/2, f.minWindow())
	}
	high := f.windowEnd(low, f.window)
	news := high > s.high &&
		(low >= s.high || high == len(f.slots) || f.starts[high]-f.starts[s.high] >= f.window/newsPerWindow)
	if !news {
		high = max(s.high, low)
	}
	if m.raiseWatermarks(low, high); news {
		m.announce(All, false)
	}
	if retime {
		f.timed, f.timedAt = s.high, m.now
	}
}

// moved passes this peer's position on, if that is news.
func (m *Machine) acknowledge() {
	r, s, f := m.run, &m.run.step, m.run.step.transfer
	if r.leads() {
		m.advanceWindow()
		return
	}
	position, window := f.position(), f.starts[s.high]-f.starts[s.low]
	if position > f.told && (position >= s.high || f.starts[position]-f.starts[f.told] >= window/newsPerWindow) {
		m.send(r.leaderID(), m.status())
	}
}

// Push sends this peer's next chunk, and keeps it. It returns false and does
// nothing while the slowest receiver is too far behind.
func (m *Machine) Push(b Buffer) bool {
	r, s, f := m.run, &m.run.step, m.run.step.transfer
	number := f.unsent()
	if number >= s.high || m.failing != nil {
		return false
	}
	c := chunk{topic: topic{step: s.number}, number: number, data: b.Bytes(), memory: b}
	c.frame(r.tag)
	f.pushed, f.kept = f.pushed+1, append(f.kept, c)

	msg, count := Message{body: c}, 0
	indexes := make([]bool, len(r.Members))
	for index := range indexes {
		if index != r.self && f.slots[number].to.has(index) {
			indexes[index], msg.To = true, r.Members[index].ID
			count++
		}
	}
	if count > 1 {
		if msg.To = All; count < len(indexes)-1 && r.AllCan(Selects) {
			msg.Seats = indexes
		}
	}
	m.post(msg)
	return true
}

func (m *Machine) resend(to ID, numbers []int) {
	f := m.run.step.transfer
	for _, n := range numbers {
		if i, ok := slices.BinarySearchFunc(f.kept, n, func(c chunk, n int) int { return c.number - n }); ok {
			m.send(to, chunk{topic: f.kept[i].topic, number: n, data: bytes.Clone(f.kept[i].data)})
			m.resent += int64(len(f.kept[i].data))
		}
	}
}

// Resent returns how many bytes of flows this peer has sent again.
func (m *Machine) Resent() int64 { return m.resent }

func (m *Machine) receiveChunk(from int, c chunk) {
	r, s, f := m.run, &m.run.step, m.run.step.transfer
	switch {
	case c.step == s.number+1 || (c.step == s.number && f == nil):
		if cost := max(len(c.data), minCost); r.early.cost+cost <= maxWindow+maxChunk {
			r.early = earlyChunks{append(r.early.list, earlyChunk{from, c}), r.early.cost + cost}
		}
		return
	case c.step != s.number:
		return
	case c.number >= len(f.slots) || f.slots[c.number].sender != from || len(c.data) > f.slots[c.number].size ||
		f.starts[c.number]-f.starts[f.position()] >= maxWindow:
		m.failViolation(from, "it sent more than it may")
		return
	}
	if _, have := f.held[c.number]; have || c.number < f.position() || !f.slots[c.number].to.has(r.self) {
		c.memory.Release()
		return
	}
	f.held[c.number] = c
	m.postponeQuestions()
}

// A Chunk is the content of a slot. Release it when Data is no longer needed.
type Chunk struct {
	From   int // a seat
	Data   []byte
	memory Buffer
}

// Release lets the chunk's memory be used again.
func (c Chunk) Release() { c.memory.Release() }

// Take returns this peer's next chunk, if it has come, and makes room for another.
func (m *Machine) Take() (Chunk, bool) {
	f := m.run.step.transfer
	c, ok := f.held[f.position()]
	if !ok || m.failing != nil {
		return Chunk{}, false
	}
	delete(f.held, c.number)
	f.expects = f.expects[1:]
	m.acknowledge()
	return Chunk{f.slots[c.number].sender, c.data, c.memory}, true
}

// Drained reports whether this peer has taken all its chunks.
func (m *Machine) Drained() bool { return len(m.run.step.transfer.expects) == 0 }

func (m *Machine) postponeQuestions() {
	f := m.run.step.transfer
	f.pause, f.askAt = m.retryInterval(), m.now+m.retryInterval()
}

// missing yields the slots below a limit whose chunks have not come.
func (f *transfer) missing(limit int) iter.Seq[int] {
	return func(yield func(int) bool) {
		for _, n := range f.expects {
			if _, have := f.held[n]; n >= limit || (!have && !yield(n)) {
				return
			}
		}
	}
}

// tickFlow asks after chunks that are due, when none has come for a while.
// Mostly their senders are just slow, so at first it asks only one.
func (m *Machine) tickTransfer() {
	s, f := &m.run.step, m.run.step.transfer
	if f == nil || m.now < f.askAt {
		return
	}
	f.pause = min(2*f.pause, m.heartbeat())
	f.askAt = m.now + f.pause
	var asked []int
	for n := range f.missing(s.high) {
		sender := f.slots[n].sender
		if slices.Contains(asked, sender) {
			continue
		}
		if f.queries[sender] == nil {
			f.queries[sender] = &query{}
		}
		m.nack(sender, false, f.queries[sender])
		if asked = append(asked, sender); !f.lossy || len(asked) == sendersAsked {
			return
		}
	}
}

func (m *Machine) receiveMark(from int, k flush) {
	f := m.run.step.transfer
	if k.step != m.run.step.number || f == nil || f.queries[from] == nil || k.serial != f.queries[from].serial {
		return
	}
	var lost []int
	for n := range f.missing(k.next) {
		if f.slots[n].sender != from {
			continue
		}
		if lost = append(lost, n); len(lost) == maxNacked {
			break
		}
	}
	if f.queries[from].next(lost); len(lost) > 0 {
		f.lossy = true
		m.postponeQuestions()
		m.nack(from, false, f.queries[from])
	}
}
