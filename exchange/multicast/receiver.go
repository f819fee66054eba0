package multicast

import (
	"fmt"
	"slices"
	"time"

	"example.com/quasicast/internal/parity"
)

// overdue is when a sender that still polls seems not to have got a report.
const overdue = 20 * time.Millisecond

// A peer that hears nothing from a sender queries it over the transport, once
// in each period of retry. Every echo shows that the sender is there and that
// only multicast fails. An outage of the whole host brings no echoes.
const (
	echoesAtStart = 5  // three seconds
	echoesLater   = 15 // eight seconds, to outlast a short outage
)

// An UnreachableError says that a sender's datagrams do not reach a receiver,
// though the two can talk over the exchange's transport.
type UnreachableError struct {
	Group                       string // address and port
	Sender, SenderInterface     string
	Receiver, ReceiverInterface string
}

func (e *UnreachableError) Error() string {
	return fmt.Sprintf("multicast: datagrams to %s do not reach peer %q on interface %q from peer %q on interface %q",
		e.Group, e.Receiver, e.ReceiverInterface, e.Sender, e.SenderInterface)
}

// An inbound is another peer's stream.
type inbound struct {
	windows  []*window // a ring, from base on
	base     int       // windows that the decoder has taken
	whole    int       // windows before the first incomplete one
	frontier int       // windows whose sources are known to have been sent
	top      int       // windows up to the last of which anything came
	end      int       // windows in all; 0 until known

	replay replayFilter
	heard  sighting // of the newest datagram
	// scatter is the share of datagrams that follow a gap. That is the rate of
	// independent loss, which repairs will meet too; a long gap counts once.
	scatter float64

	reportedAt    time.Duration
	reportedBase  int // follows base in strides, so that the sender goes on in strides
	reportedRound int
	unreported    int // symbols

	quietSince time.Duration // when the stream last seemed well
	queryAt    time.Duration
	query      int
	echoes     int
	echoedAt   time.Duration
}

func newInbound(now time.Duration, span int) inbound {
	return inbound{windows: make([]*window, span), heard: sighting{at: now}, quietSince: now, reportedRound: -1, query: 1}
}

// slot returns where a window is kept, or nil if it is out of range.
func (in *inbound) slot(number int) **window {
	if number < in.base || number >= in.base+len(in.windows) || in.end > 0 && number >= in.end {
		return nil
	}
	return &in.windows[number%len(in.windows)]
}

func (in *inbound) received() bool { return in.end > 0 && in.whole >= in.end }

func (in *inbound) consumed() bool { return in.end > 0 && in.base >= in.end }

func (in *inbound) countGap(gap bool) {
	const memory = 256 // datagrams
	in.scatter *= 1 - 1.0/memory
	if gap {
		in.scatter += 1.0 / memory
	}
}

func (m *machine) receiveSymbol(now time.Duration, d *datagram) {
	in := &m.peers[d.sender].in
	in.quietSince, in.echoes = now, 0
	slot := in.slot(d.window)
	if slot == nil || d.window < in.whole {
		return // a repair for others
	}
	if *slot == nil {
		*slot = m.pool.get(m.layout)
		(*slot).count, (*slot).last = d.count, d.is(flagLast)
	}
	(*slot).add(d.symbol, d.payload)
	in.top, in.frontier = max(in.top, d.window+1), max(in.frontier, d.window)
	if d.is(flagLast) {
		in.end = d.window + 1
	}
	for s := in.slot(in.whole); s != nil && *s != nil && (*s).complete(); s = in.slot(in.whole) {
		in.whole++
	}
	// Report gaps several times in a span, so that the sender need not stop.
	if in.unreported++; in.whole < in.frontier && in.unreported >= max(len(in.windows)/6, 1)*m.layout.symbols {
		m.report(now, d.sender, 0)
	}
}

func (m *machine) receiveBeacon(now time.Duration, d *datagram) {
	in := &m.peers[d.sender].in
	in.frontier = max(in.frontier, d.window)
	if d.is(flagLast) && in.end == 0 {
		in.end = d.window
	}
	// Small beacons may pass where symbols do not.
	if in.whole >= in.frontier || len(d.payload) == m.layout.symbolSize {
		in.quietSince, in.echoes = now, 0
	}
	switch {
	case d.payload[m.self/8]>>(m.self%8)&1 == 0: // not polled
	case d.symbol != in.reportedRound || now-in.reportedAt >= retry:
		in.reportedRound = d.symbol
		m.report(now, d.sender, 0)
	case now-in.reportedAt >= overdue && !slices.Contains(m.relays, d.sender):
		m.relays = append(m.relays, d.sender)
	}
}

func (m *machine) report(now time.Duration, to, query int) {
	in := &m.peers[to].in
	r := in.state()
	r.query = query
	in.reportedAt, in.unreported = now, 0
	m.tell(to, encodeNote(r))
}

// fillReport repeats a report by multicast. Heavy loss stalls the transport's TCP
// for seconds, just when reports are needed most.
func (m *machine) fillReport(d *datagram) {
	d.flags, d.window, m.relays = flagReport, m.relays[0], m.relays[1:]
	r := m.peers[d.window].in.state()
	// The windows that do not fit wait for the next report.
	const fixedSize, setSize = 32, parity.Symbols / 8
	room := (m.layout.symbolSize - fixedSize - len(r.windows)) / setSize
	for i := range r.windows {
		if h := &r.windows[i]; !h.settled {
			h.settled = room <= 0
			room--
		}
	}
	d.payload = encodeNote(r)
}

func (in *inbound) state() *report {
	r := &report{
		sequence: in.replay.highest,
		base:     in.reportedBase,
		whole:    in.whole,
		loss:     min(int(in.scatter*256), 255),
		windows:  make([]holding, max(in.top-in.whole, 0)),
	}
	for i := range r.windows {
		if slot := in.slot(in.whole + i); slot != nil && *slot != nil {
			r.windows[i] = holding{(*slot).complete(), (*slot).held}
		}
	}
	return r
}

// next returns the window of a stream that its decoder should read, if that has
// arrived. The machine leaves it alone until consume is called.
func (m *machine) next(from int) *window {
	if in := &m.peers[from].in; in.base < in.whole {
		return in.windows[in.base%len(in.windows)]
	}
	return nil
}

// consume frees the window from next, which lets its sender go further.
func (m *machine) consume(now time.Duration, from int) {
	in := &m.peers[from].in
	slot := &in.windows[in.base%len(in.windows)]
	m.pool.put(*slot)
	*slot = nil
	in.base++
	if !in.received() && in.base-in.reportedBase >= max(len(in.windows)/3, 1) {
		in.reportedBase = in.base
		m.report(now, from, 0)
	}
}

// watch queries a sender that has gone quiet.
func (m *machine) watch(now time.Duration, from int) {
	in := &m.peers[from].in
	if in.received() || now-in.quietSince < retry || now < in.queryAt {
		return
	}
	in.queryAt = now + retry
	m.report(now, from, in.query)
	if now-max(in.quietSince, in.echoedAt) > patience {
		m.giveUp(from)
	}
}

func (m *machine) echoed(now time.Duration, from int, e *echo) {
	p := &m.peers[from]
	in := &p.in
	if e.query != in.query {
		return
	}
	in.query++
	in.echoes++
	in.echoedAt = now
	if in.echoes < echoesAtStart || in.replay.highest > 0 && in.echoes < echoesLater {
		return
	}
	var err error = &UnreachableError{
		Group:  m.hello.group,
		Sender: m.users[from], SenderInterface: p.hello.attached,
		Receiver: m.users[m.self], ReceiverInterface: m.hello.attached,
	}
	if m.stats.Forged > 0 {
		err = fmt.Errorf("%w (%d datagrams failed their check: do all peers have the same token?)", err, m.stats.Forged)
	}
	m.fail(err)
}
