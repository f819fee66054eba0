package multicast

import (
	"errors"
	"fmt"
	"time"

	"example.com/quasicast/exchange"
)

const (
	// keepalive is the longest that a peer goes without sending a datagram.
	keepalive = 150 * time.Millisecond
	// retry is how long a note may go unanswered before it is sent again.
	retry = 500 * time.Millisecond
	// linger is how long a peer that is done stays for a silent one, which may
	// have missed its last report.
	linger = 2 * time.Second
	// patience is how long a peer may say nothing at all. The exchange notices
	// a dead peer by itself; this only makes sure that Carry ends.
	patience = 5 * time.Minute
)

// A machine is one peer's side of the protocol. It does no I/O and reads no
// clock: notes, datagrams, windows and the time go in; notes, datagrams and
// windows come out. Times count from its start. It is not safe for concurrent use.
type machine struct {
	terms
	name    uint64 // of the exchange
	peers   []peer // this one included
	greeted int    // peers whose hello is known
	greetAt time.Duration
	layout  *layout // nil until all have said hello
	pool    windowPool
	out     outbound
	relays  []int // senders who are to get a report by multicast
	advisor advisor
	stats   Stats
	err     error
}

// The terms of a machine are fixed when it starts.
type terms struct {
	id      [16]byte
	users   []string
	self    int
	token   string
	hello   hello
	framing int // bytes of Ethernet, IP and UDP around a datagram
	tell    func(to int, note []byte)
}

type peer struct {
	hello    *hello
	seal     *seal
	advice   rateCode
	finished bool     // all have its stream, so it needs no share of the rate
	in       inbound  // its stream, as received here
	progress progress // this peer's stream, as received there
}

func newMachine(t terms) *machine {
	m := &machine{
		terms:   t,
		name:    exchangeName(t.id),
		peers:   make([]peer, len(t.users)),
		greetAt: retry / 4,
		advisor: newAdvisor(),
	}
	m.hello.sealed = t.token != ""
	m.tell(exchange.Everyone, encodeNote(&m.hello))
	m.greet(0, m.self, &m.hello)
	return m
}

func (m *machine) fail(err error) {
	if m.err == nil {
		m.err = err
	}
}

// note handles what another peer told this one.
func (m *machine) note(now time.Duration, from int, data []byte) {
	n, err := parseNote(data)
	if err != nil || from < 0 || from >= len(m.peers) || from == m.self {
		m.stats.BadNotes++
		return
	}
	if h, ok := n.(*hello); ok {
		if h.asks {
			m.tell(from, encodeNote(&m.hello))
		}
		m.greet(now, from, h)
	}
	if m.layout == nil {
		return
	}
	switch n := n.(type) {
	case *report:
		m.reported(now, from, n)
	case *echo:
		m.echoed(now, from, n)
	}
}

func (m *machine) greet(now time.Duration, from int, h *hello) {
	p := &m.peers[from]
	switch {
	case p.hello != nil:
		return
	case h.group != m.hello.group:
		m.fail(fmt.Errorf("multicast: %q uses the group %q, but %q uses %q",
			m.users[from], h.group, m.users[m.self], m.hello.group))
		return
	case h.sealed != m.hello.sealed:
		m.fail(fmt.Errorf("multicast: only one of %q and %q has a token", m.users[from], m.users[m.self]))
		return
	}
	var err error
	if p.seal, err = newSeal(m.token, m.id, from, h.salt); err != nil {
		m.fail(err)
		return
	}
	p.hello = h
	if m.greeted++; m.greeted == len(m.peers) {
		m.start(now)
	}
}

// start begins to probe the group, now that the layout is known.
func (m *machine) start(now time.Duration) {
	hellos := make([]*hello, len(m.peers))
	for i := range m.peers {
		hellos[i] = m.peers[i].hello
	}
	m.layout = newLayout(hellos)
	for i := range m.peers {
		m.peers[i].advice = codeOf(startRate)
		m.peers[i].in = newInbound(now, m.layout.streams[i].span)
	}
	m.out = newOutbound(now, m.layout, len(m.peers))
	m.stats.DatagramSize = m.layout.symbolSize + overhead
	m.shareRate()
}

// sharesHost reports whether another peer listens on this peer's interface.
func (m *machine) sharesHost() bool {
	for i := range m.peers {
		if i != m.self && m.peers[i].hello.host == m.hello.host {
			return true
		}
	}
	return false
}

// shareRate sets the group's rate to the most that every peer can receive, and
// paces this peer at its share. Shares follow the loads, so senders move in step.
func (m *machine) shareRate() {
	weight := func(i int) float64 {
		if m.peers[i].finished {
			return 0
		}
		return m.layout.streams[i].weight
	}
	var total float64
	for i := range m.peers {
		total += weight(i)
	}
	if total == 0 {
		return
	}
	rate := m.layout.limit
	for i := range m.peers {
		// No peer receives what it sends itself.
		if others := 1 - weight(i)/total; others > 0 {
			rate = min(rate, max(m.peers[i].advice.rate(), minRate)/others)
		}
	}
	m.advisor.share = 1 - weight(m.self)/total
	m.out.pace = codeOf(rate)
	m.out.pacer.rate = rate * m.layout.streams[m.self].weight / max(total, m.layout.streams[m.self].weight)
	m.stats.Rate = int64(rate * 8)
}

// receive handles a datagram from the socket, and overwrites it.
func (m *machine) receive(now time.Duration, b []byte) {
	from, err := senderOf(b, m.name)
	var d datagram
	switch {
	case err != nil:
	case from >= len(m.peers):
		err = errForged
	case from == m.self || m.layout == nil:
		return // looped back, or a probe that will be repeated
	default:
		d, err = m.peers[from].seal.decode(b)
	}
	switch {
	case errors.Is(err, errForeign):
		m.stats.Foreign++
	case err != nil || !m.fits(&d):
		m.stats.Forged++
	default:
		m.accept(now, &d, len(b))
	}
}

// fits reports whether a datagram keeps to the layout.
func (m *machine) fits(d *datagram) bool {
	l := m.layout
	if !d.isSymbol() {
		return d.is(flagReport) || len(d.payload) >= pollSize(len(m.peers))
	}
	return len(d.payload) == l.symbolSize && (d.count == l.symbols || d.count < l.symbols && d.is(flagLast))
}

func (m *machine) accept(now time.Duration, d *datagram, size int) {
	in := &m.peers[d.sender].in
	previous := in.replay.highest
	if !in.replay.accept(d.sequence) {
		m.stats.Replayed++
		return
	}
	m.stats.DatagramsReceived++
	m.stats.BytesReceived += int64(size)
	switch {
	case previous == 0: // earlier probes came before this peer was ready
		m.follow(now, d, size, 0)
	case d.sequence > previous:
		m.follow(now, d, size, d.sequence-previous-1)
	}
	switch {
	case d.isSymbol():
		m.receiveSymbol(now, d)
	case !d.is(flagReport):
		m.receiveBeacon(now, d)
	case d.window == m.self:
		m.relayed(now, d)
	}
}

// follow takes what a sender's newest datagram says of loss and of the rate.
func (m *machine) follow(now time.Duration, d *datagram, size int, lost uint64) {
	p := &m.peers[d.sender]
	m.stats.Lost += int64(lost)
	p.in.countGap(lost > 0)
	changed := d.advice != p.advice || d.is(flagFinished) != p.finished
	p.advice, p.finished = d.advice, d.is(flagFinished)
	this, before := sighting{now, d.pace.rate() * m.advisor.share}, p.in.heard
	p.in.heard = this
	// The beacons of an idle group are no sample, but one can show a gap.
	if (lost > 0 || d.isSymbol()) && this.paced > 0 && m.advisor.observe(this, before, size+m.framing, lost) {
		m.peers[m.self].advice, changed = codeOf(m.advisor.advice), true
		m.out.announce(now)
	}
	if changed {
		m.shareRate()
	}
}

// tick repeats what went unanswered, and gives up on what cannot be had.
// It should be called every tenth of a second or more often.
func (m *machine) tick(now time.Duration) {
	if m.layout == nil {
		m.askHellos(now)
		return
	}
	for i := range m.peers {
		if i == m.self {
			continue
		}
		m.watch(now, i)
		if p := &m.peers[i].progress; p.polled && now-p.polledAt > patience {
			m.giveUp(i)
		}
	}
}

func (m *machine) askHellos(now time.Duration) {
	if now < m.greetAt {
		return
	}
	m.greetAt = now + min(now, 2*retry)
	h := m.hello
	h.asks = true
	for i := range m.peers {
		if m.peers[i].hello != nil {
			continue
		}
		m.tell(i, encodeNote(&h))
		if now > patience {
			m.giveUp(i)
		}
	}
}

func (m *machine) giveUp(peer int) {
	m.fail(fmt.Errorf("multicast: %q on interface %q has had no answer from %q for %v",
		m.users[m.self], m.hello.attached, m.users[peer], patience))
}

// done reports whether all streams have arrived, and no peer needs this one.
func (m *machine) done(now time.Duration) bool {
	if m.layout == nil || m.out.farewells < farewells {
		return false
	}
	for i := range m.peers {
		p := &m.peers[i]
		if i != m.self && (!p.in.consumed() || !p.finished && now-p.in.heard.at < linger) {
			return false
		}
	}
	return true
}
