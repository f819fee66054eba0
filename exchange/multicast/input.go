package multicast

import (
	"errors"
	"time"

	"example.com/quasicast/exchange"
	"example.com/quasicast/exchange/multicast/internal/congestion"
	"example.com/quasicast/internal/wire"
)

// Notes and datagrams enter the machine here. They are checked, and passed to the
// part of the protocol that they concern. Bad input is counted and dropped.

// receiveNote handles a note from another peer.
func (m *machine) receiveNote(now time.Duration, n exchange.Note) {
	parsed, err := parseNote(n.Data, m.tag, len(m.users))
	if errors.Is(err, errForeign) {
		return
	}
	if err != nil || n.From < 0 || n.From >= len(m.users) || n.From == m.self || !m.handleNote(now, n.From, parsed) {
		m.stats.BadNotes++
	}
}

// handleNote acts on a note, and reports whether its sender had the right to send it.
func (m *machine) handleNote(now time.Duration, from int, note message) bool {
	switch note := note.(type) {
	case *ping:
		m.handlePing(now, from, note)
		return true
	case *pong:
		m.handlePong(now, from, note)
		return true
	case *joinRequest:
		if m.asLeader != nil {
			m.handleJoin(now, from, note)
		}
		return m.asLeader != nil
	}
	if from != m.leader {
		return false
	}
	switch note := note.(type) {
	case *retryRequest:
		m.liveness.aliveAt = now
		// A retry request that comes this early was sent before this peer started,
		// and has crossed the join request on its way.
		if now >= retryInterval/2 {
			m.sendNote(from, &m.join)
		}
	case *groupParams:
		// Parameters that answer another join request would make this peer use an old key again.
		if !m.joined() && note.joinSalt == m.join.salt {
			m.startProbing(now, note)
		}
	case *closeNote:
		return m.raiseWatermark(allEpochs)
	}
	return true
}

// receive handles a datagram that reached the host at the time arrived, which is
// now at the latest. It overwrites b.
func (m *machine) receive(now, arrived time.Duration, b []byte) {
	from, err := senderOf(b, m.tag)
	var d datagram
	switch {
	case err != nil:
		m.stats.Foreign++
	case from == m.self || !m.joined():
		// It is this peer's own and was looped back, or it is a probe that will be repeated.
	case from >= len(m.users) || m.sealerOf(from) == nil || m.members[from].sealer.decode(&d, b) != nil:
		m.stats.Forged++
	default:
		m.handleDatagram(now, arrived, &d, len(b))
	}
}

// handleDatagram handles a datagram whose tag or checksum is right.
func (m *machine) handleDatagram(now, arrived time.Duration, d *datagram, size int) {
	p := &m.members[d.sender]
	previous := p.replay.highest
	if !p.replay.accept(d.sequence) {
		m.stats.Replayed++
		return
	}
	m.stats.DatagramsReceived++
	m.stats.BytesReceived += int64(size)
	p.heardAt = now
	var ok bool
	if d.is(flagControl) {
		ok = m.handleControl(now, arrived, d, size, d.sequence > previous)
	} else {
		ok = !m.streaming() || m.handleSymbol(now, d)
	}
	if !ok {
		m.stats.Forged++
		return
	}
	if d.sequence < previous {
		// A later datagram has already told of the sender's progress and of the path.
		m.congestion.Reordered()
		return
	}
	var lost uint64
	if previous > 0 { // what came before the first datagram were probes for which this peer had no key yet
		lost = d.sequence - previous - 1
	}
	m.stats.Lost += int64(lost)
	m.congestion.Received(now, &congestion.Arrival{
		Sender: d.sender, At: arrived, Timestamp: d.timestamp, Bytes: m.onWire(size), Lost: lost,
		IsData: !d.is(flagControl), Rate: d.rate, Quota: d.quota,
	})
	if m.streaming() {
		m.nacks.countLossEvent(lost > 0)
		if m.asLeader != nil {
			m.readProgress(now, d)
		}
	}
}

// handleControl acts on a control datagram, and reports whether it keeps to the
// protocol. newest is false if a later datagram of its sender has already come.
func (m *machine) handleControl(now, arrived time.Duration, d *datagram, size int, newest bool) bool {
	r := wire.NewReader(d.payload)
	parsed := readMessage(r, controlKinds, len(m.users))
	if r.Err() != nil { // bytes that are left over are padding, and no error
		return false
	}
	switch msg := parsed.(type) {
	case *beacon:
		return d.sender == m.leader && m.handleBeacon(now, msg, d.timestamp-arrived)
	case *status:
		if m.streaming() {
			m.handleStatus(now, d.sender, msg, size)
		} else if m.asLeader != nil {
			m.handleProbeAnswer(now, arrived, d.sender, msg, size)
		}
	case *nack:
		if m.streaming() {
			m.handleNack(now, msg)
		}
	case *feedback:
		if newest {
			m.congestion.ApplyFeedback(now, d.sender, congestion.Feedback(*msg))
		}
	}
	return true
}

// handleBeacon acts on the leader's beacon, and reports whether it can be true.
// clockOffset is the beacon's timestamp less the time of its arrival.
func (m *machine) handleBeacon(now time.Duration, b *beacon, clockOffset time.Duration) bool {
	if max(b.datagramSize, b.probeSize) > m.join.maxSize || !m.raiseWatermark(b.watermark) {
		return false
	}
	if !m.streaming() && b.datagramSize != 0 {
		m.startStreaming(now, b.datagramSize, b.rtt)
	}
	if b.probeSize > 0 {
		m.status.largestProbe, m.status.clockOffset = max(m.status.largestProbe, b.probeSize), clockOffset
	}
	for _, peer := range b.polled {
		switch {
		case peer != m.self:
		case b.datagramSize == 0 && b.probeSize == 0:
			m.status.smallProbe, m.status.at = true, now
		default:
			m.status.require(now, largestDatagram(b.probeSize, m.join.load))
		}
	}
	return true
}
