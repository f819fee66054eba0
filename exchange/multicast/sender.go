package multicast

import (
	"errors"
	"time"

	"example.com/quasicast/internal/parity"
)

const (
	// firstBeacon is the delay before a sender says that it waits, or that it
	// has news. It then repeats itself ever more slowly.
	firstBeacon = 2 * time.Millisecond
	// probeGap is the longest time between probes, until all have heard one.
	probeGap = 50 * time.Millisecond
	// farewells is how often a peer says that it has finished before it may go.
	farewells = 3
)

// An outbound is this peer's own stream.
type outbound struct {
	windows  []*window // those that some peer may still need
	first    int       // number of windows[0]
	frontier int       // windows whose sources have all been sent
	symbol   int       // the next source of the window at the frontier
	ended    bool      // the last window has been pushed
	repairs  []repair

	sequence uint64
	pace     rateCode // of the group
	pacer    pacer
	sentAt   time.Duration // of the last symbol
	unheard  int           // peers that have not reported a probe

	beaconAt  time.Duration
	beaconGap time.Duration
	probe     bool // the next beacon is to be of full size
	waiting   bool // beacons have been hastened since the last symbol
	stale     bool // symbols have been sent since the last poll
	round     uint8
	farewells int
	scratch   []byte
}

// A progress is what one receiver has reported of this peer's stream.
type progress struct {
	sequence    uint64
	base, whole int
	polled      bool // and has not answered
	polledAt    time.Duration
}

func newOutbound(now time.Duration, l *layout, peers int) outbound {
	return outbound{
		unheard:   peers - 1,
		pacer:     pacer{filled: now},
		beaconAt:  now,
		beaconGap: firstBeacon,
		scratch:   make([]byte, l.symbolSize),
	}
}

// end returns the number of windows pushed so far.
func (o *outbound) end() int { return o.first + len(o.windows) }

// announce hastens the next beacons. A symbol, which has the same news, puts
// them off again.
func (o *outbound) announce(now time.Duration) {
	o.beaconAt, o.beaconGap = min(o.beaconAt, now+firstBeacon), 3*firstBeacon
}

// hasRoom reports whether the stream can take another window.
func (m *machine) hasRoom() bool {
	return m.layout != nil && len(m.out.windows) <= m.layout.streams[m.self].span
}

// push adds a window from the pool to the stream.
func (m *machine) push(w *window) {
	m.out.windows = append(m.out.windows, w)
	m.out.ended = w.last
	if m.out.end() >= maxWindow {
		m.fail(errors.New("multicast: the stream is too long"))
	}
}

// starves reports whether a peer's decoder has yet to make room for the window
// at the frontier.
func (m *machine) starves(peer int) bool {
	o := &m.out
	return o.frontier < o.end() && o.frontier >= m.peers[peer].progress.base+m.layout.streams[m.self].span
}

// leads reports whether the window at the frontier is too far ahead of a peer's
// own stream. The slowest sender never leads, so some sender can always go on.
func (m *machine) leads(peer int) bool {
	in, streams := &m.peers[peer].in, m.layout.streams
	return in.end == 0 &&
		float64(m.out.frontier)*streams[m.self].scale > float64(in.frontier+1)*streams[peer].scale+maxLead
}

func (m *machine) anyPeer(is func(peer int) bool) bool {
	for i := range m.peers {
		if i != m.self && is(i) {
			return true
		}
	}
	return false
}

// hasSymbol reports whether only the pace keeps a symbol from being sent.
func (m *machine) hasSymbol() bool {
	o := &m.out
	for len(o.repairs) > 0 && o.repairs[0].window < o.first {
		o.repairs = o.repairs[1:]
	}
	return len(o.repairs) > 0 || o.symbol > 0 ||
		o.unheard == 0 && o.frontier < o.end() && !m.anyPeer(m.starves) && !m.anyPeer(m.leads)
}

// needsReports reports whether the stream cannot go on, or finish, without them.
func (m *machine) needsReports() bool {
	o := &m.out
	return o.unheard > 0 || o.ended && o.frontier == o.end() && len(o.windows) > 0 || m.anyPeer(m.starves)
}

// frame is what a symbol costs on the wire.
func (m *machine) frame() float64 { return float64(m.layout.symbolSize + overhead + m.framing) }

// due returns the time from which send has a datagram, unless something happens
// before then.
func (m *machine) due(now time.Duration) time.Duration {
	o := &m.out
	switch {
	case m.layout == nil:
		return now + patience
	case len(m.relays) > 0:
		return now
	case m.hasSymbol():
		return min(o.beaconAt, o.pacer.ready(now, m.frame()))
	case !o.waiting && m.needsReports():
		o.waiting = true
		o.announce(now)
	}
	return o.beaconAt
}

// send writes the next datagram over buf, or returns nil if none is due.
func (m *machine) send(now time.Duration, buf []byte) []byte {
	o := &m.out
	if o.sequence == maxSequence {
		m.fail(errors.New("multicast: out of sequence numbers"))
	}
	if m.err != nil || m.due(now) > now {
		return nil
	}
	o.sequence++
	d := datagram{sender: m.self, sequence: o.sequence, advice: m.peers[m.self].advice, pace: o.pace}
	switch {
	case len(m.relays) > 0:
		m.fillReport(&d)
	case m.hasSymbol() && o.pacer.ready(now, m.frame()) == now:
		m.fillSymbol(now, &d)
	default:
		m.fillBeacon(now, &d)
	}
	if m.peers[m.self].finished {
		d.flags |= flagFinished
		o.farewells++
	}
	buf = m.peers[m.self].seal.encode(buf, m.name, &d)
	m.stats.DatagramsSent++
	m.stats.BytesSent += int64(len(buf))
	return buf
}

func (m *machine) fillSymbol(now time.Duration, d *datagram) {
	o := &m.out
	if len(o.repairs) > 0 {
		d.window, d.symbol = o.repairs[0].window, o.repairs[0].symbol
		o.repairs = o.repairs[1:]
		m.stats.RepairSent++
	} else {
		d.window, d.symbol = o.frontier, o.symbol
		o.symbol++
		if w := o.windows[d.window-o.first]; o.symbol == w.count {
			o.frontier, o.symbol, w.passed = o.frontier+1, 0, d.sequence
		}
	}
	w := o.windows[d.window-o.first]
	w.sent[d.symbol] = d.sequence
	d.count = w.count
	if w.last {
		d.flags = flagLast
	}
	if d.symbol < parity.Window {
		d.payload = w.place(d.symbol)
	} else {
		d.payload = o.scratch
		parity.Encode([][]byte{d.payload}, []int{d.symbol}, w.sources())
	}
	o.pacer.tokens -= m.frame()
	o.sentAt, o.beaconAt, o.beaconGap = now, now+keepalive, keepalive
	o.waiting, o.stale = false, true
}

// pollSize is the size of a beacon's set of peers.
func pollSize(peers int) int { return (peers + 7) / 8 }

// fillBeacon says how far the stream has come, and polls the peers that hold it
// up. A probe is a beacon of full size, which shows that symbols can get through.
func (m *machine) fillBeacon(now time.Duration, d *datagram) {
	o := &m.out
	d.flags, d.window, d.payload = flagBeacon, o.frontier, o.scratch
	if o.unheard == 0 && !o.probe {
		d.payload = d.payload[:pollSize(len(m.peers))]
	}
	clear(d.payload)
	if o.ended && o.frontier == o.end() {
		d.flags |= flagLast
	}
	if o.waiting || now-o.sentAt >= retry {
		m.poll(now, d.payload)
	}
	d.symbol = int(o.round)
	o.probe, o.beaconAt = false, now+o.beaconGap
	if o.beaconGap = min(3*o.beaconGap, keepalive); o.unheard > 0 {
		o.beaconGap = min(o.beaconGap, probeGap)
	}
}

func (m *machine) poll(now time.Duration, set []byte) {
	o := &m.out
	if o.stale {
		o.round, o.stale = o.round+1, false
	}
	for i := range m.peers {
		p := &m.peers[i].progress
		if i != m.self && (p.sequence == 0 || p.whole < o.frontier || m.starves(i)) {
			set[i/8] |= 1 << (i % 8)
			if !p.polled {
				p.polled, p.polledAt = true, now
			}
		}
	}
}
