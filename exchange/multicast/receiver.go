package multicast

import "time"

// A receiver collects the symbols of each other peer's stream into windows, and
// hands the complete windows to the decoder in order. When the decoder has taken
// an epoch's windows of every stream, the receiver reports that to the leader.

// An inStream is another peer's stream. Its windows are numbered from 0, and
// consumed ≤ complete ≤ sent.
type inStream struct {
	streamShape        // zero until the stream's first symbol has come
	slots       []slot // a ring of the windows from number consumed on

	consumed int  // how many windows the decoder has finished with
	complete int  // the number of the first window that lacks symbols
	sent     int  // how many windows are known to have had all their source symbols sent
	end      int  // how many windows the stream has; 0 until that is known
	ended    bool // sent has reached end, and rate control has been told
	offered  bool // window number consumed is in the ready queue, or with the decoder

	// healthyAt is when the sender last showed that its full datagrams get
	// through, or that nothing of its stream is missing here.
	healthyAt time.Duration
	// tailHoldoff is the time until which no NACK asks whether window number sent
	// has been sent, because some peer has just asked that.
	tailHoldoff time.Duration
}

// A slot is the place of one window in an inStream.
type slot struct {
	window *window // nil until one of its symbols has come
	// Some peer's NACK has asked for requested symbols of the window. Until the
	// time holdoff, this peer sends a NACK of its own only if it needs more.
	requested int
	holdoff   time.Duration
}

// A receiverState is this peer's progress in all the other peers' streams together.
type receiverState struct {
	decoded   int           // how many epochs the decoder has finished in all streams, or allEpochs
	decodedAt time.Duration // when that count last grew
	cursor    int           // the streams before this member index have finished epoch number decoded
	open      int           // how many streams the decoder has not consumed to their end
	newest    int           // the highest epoch of which any symbol has come
	symbolAt  time.Duration // when the latest symbol came

	ready          []int // the ready queue: member indexes of the streams that have a window for the decoder
	unclaimedQuota int   // the epoch size less the quotas that are known so far
}

// slot returns the slot of a window, or nil if the window is out of range.
func (in *inStream) slot(number int) *slot {
	if in.slots == nil {
		in.slots = make([]slot, 1) // only the first window is sure to exist
	}
	if number < in.consumed || number >= in.consumed+len(in.slots) || in.end > 0 && number >= in.end {
		return nil
	}
	return &in.slots[number%len(in.slots)]
}

// covers reports whether the first so many windows are all that the stream has up to the end of an epoch.
func (in *inStream) covers(windows, epoch int) bool {
	return in.end > 0 && windows >= in.end || in.epochOf(windows) > epoch
}

// need returns how many more symbols the window in a slot needs, at most.
func (in *inStream) need(s *slot) int {
	switch {
	case s.window != nil:
		return s.window.count - s.window.held.Len()
	case in.quota == 0:
		return 1 // any one symbol will tell the stream's shape
	}
	return in.symbols
}

// handleSymbol stores a data datagram's symbol, and reports whether it agrees with the stream's shape.
func (m *machine) handleSymbol(now time.Duration, d *datagram) bool {
	in := &m.members[d.sender].in
	if in.quota == 0 && !m.learnShape(in, d) {
		return false
	}
	if d.quota != in.quota || len(d.payload) > m.layout.symbolSize ||
		d.count > in.symbols || d.count < in.symbols && !d.is(flagLast) {
		return false
	}
	m.receiver.symbolAt = now
	if len(d.payload) == min(in.length, m.layout.symbolSize) {
		in.healthyAt = now
	}
	s := in.slot(d.window)
	if s == nil || d.window < in.complete {
		return true // it is a repair that another receiver asked for
	}
	if s.window == nil {
		s.window = m.pool.get(d.count, m.layout.symbolSize)
		s.window.length, s.window.last = min(in.length, len(s.window.data)), d.is(flagLast)
		m.receiver.newest = max(m.receiver.newest, in.epochOf(d.window))
		if s.window.last && in.end == 0 {
			in.end = d.window + 1
		}
	}
	if s.window.count != d.count {
		return false
	}
	s.window.add(d.symbol, d.payload)
	sent := d.window
	if d.symbol >= d.count-1 { // the last source symbol, or a parity, ends the window's first pass
		sent++
	}
	if s.window.complete() {
		for s := in.slot(in.complete); s != nil && s.window != nil && s.window.complete(); s = in.slot(in.complete) {
			in.complete++
		}
		m.offer(d.sender)
	}
	m.advanceSent(now, d.sender, max(sent, in.complete))
	return true
}

// learnShape takes a stream's shape from its first symbol. It reports false if
// the epoch has no room for the quota, which bounds the memory of all streams.
func (m *machine) learnShape(in *inStream, d *datagram) bool {
	if d.quota < minQuota(len(m.users)) || d.quota > m.receiver.unclaimedQuota {
		return false
	}
	m.receiver.unclaimedQuota -= d.quota
	in.streamShape, in.slots = m.layout.shapeOf(d.quota), nil
	if d.window > 0 || !d.is(flagLast) { // a stream of one window needs no ring
		in.slots = make([]slot, in.perEpoch*m.layout.maxAhead)
	}
	return true
}

// handleStatus handles a sender's status, which came in a datagram of this size.
func (m *machine) handleStatus(now time.Duration, from int, s *status, size int) {
	m.advanceSent(now, from, s.sent)
	// While symbols are missing, a small status proves nothing: it may pass where they do not.
	if in := &m.members[from].in; in.complete >= in.sent || size >= m.layout.datagramSize {
		in.healthyAt = now
	}
}

// advanceSent records that a peer has sent the source symbols of so many windows,
// and schedules a NACK if any of those is incomplete.
func (m *machine) advanceSent(now time.Duration, from, sent int) {
	in := &m.members[from].in
	in.sent = max(in.sent, sent)
	if !in.ended && in.end > 0 && in.sent >= in.end {
		in.ended = true
		m.congestion.StreamEnded(from, in.quota)
	}
	if in.complete < in.sent {
		m.scheduleNack(now)
	}
}

// waitsFor reports whether this peer lacks a window of a sender in the epoch that
// it is decoding, and flow control allows that window to be sent.
func (m *machine) waitsFor(sender int) bool {
	in := &m.members[sender].in
	return sender != m.self && !in.covers(in.complete, m.receiver.decoded) && m.maySend(in.streamShape, in.complete)
}

// awaitedSender returns the first sender that this peer waits for. It returns
// nobody if there is none, as before streaming has begun.
func (m *machine) awaitedSender() int {
	for i := m.receiver.cursor; m.receiver.open > 0 && i < len(m.users); i++ {
		if m.waitsFor(i) {
			return i
		}
	}
	return nobody
}

// offer puts a stream into the ready queue, if its next window is complete and
// is not too far ahead of the other streams.
func (m *machine) offer(from int) {
	in := &m.members[from].in
	if !in.offered && in.consumed < in.complete && in.epochOf(in.consumed)-decodeAhead < m.receiver.decoded {
		in.offered = true
		m.receiver.ready = append(m.receiver.ready, from)
	}
}

// nextWindow returns a window for the decoder and its sender, or nil. Until consume
// is called, the machine leaves the window alone and gives out no other of that stream.
func (m *machine) nextWindow() (from int, w *window) {
	r := &m.receiver
	if len(r.ready) == 0 {
		return 0, nil
	}
	from, r.ready = r.ready[0], r.ready[1:]
	in := &m.members[from].in
	return from, in.slots[in.consumed%len(in.slots)].window
}

// consume frees the window that nextWindow gave out for a sender, and counts the epochs that this finishes.
func (m *machine) consume(now time.Duration, from int) {
	in, r := &m.members[from].in, &m.receiver
	s := &in.slots[in.consumed%len(in.slots)]
	m.pool.put(s.window)
	*s = slot{}
	in.offered = false
	if in.consumed++; in.consumed == in.end {
		r.open--
	}
	m.offer(from)
	before := r.decoded
	if r.open == 0 {
		r.decoded = allEpochs
	}
	for r.open > 0 {
		if in := &m.members[r.cursor].in; r.cursor != m.self && !in.covers(in.consumed, r.decoded) {
			break
		}
		if r.cursor++; r.cursor == len(m.users) {
			r.decoded, r.cursor = r.decoded+1, 0
		}
	}
	if r.decoded > before {
		m.finishEpoch(now)
	}
}

// finishEpoch lets the decoder into a further epoch, and reports the progress to the leader.
func (m *machine) finishEpoch(now time.Duration) {
	m.receiver.decodedAt = now
	for i := range m.members {
		m.offer(i)
	}
	if m.asLeader != nil {
		m.asLeader.beaconSoon(now + m.reportSpread() + m.congestion.ResponseTime())
		m.recordProgress(now, m.self, m.receiver.decoded)
		return
	}
	seconds := m.random.Float64() * m.reportSpread().Seconds()
	m.status.at = min(m.status.at, now+time.Duration(seconds*float64(time.Second)))
}

// reportSpread returns the time over which the peers spread their reports of an
// epoch, so that the reports take at most half of the group's rate.
func (m *machine) reportSpread() time.Duration {
	return m.congestion.SendTime(2 * float64(len(m.users)-2) * m.onWire(overhead))
}
