package multicast

import (
	"errors"
	"time"

	"example.com/quasicast/exchange/multicast/internal/congestion"
	"example.com/quasicast/internal/wire"
)

// Notes and datagrams leave the machine here. Notes wait in the outbox. Datagrams
// are never queued: each kind of control message has a time at which it is due,
// and send builds it at the last moment, from the state as it is then.

// minSleep is the shortest time that the writer sleeps between symbols, so that
// paced datagrams leave in batches.
const minSleep = 500 * time.Microsecond

type addressedNote struct {
	to   int // a member index, or exchange.Everyone
	data []byte
}

// sendNote leaves a note in the outbox.
func (m *machine) sendNote(to int, note message) {
	m.outbox = append(m.outbox, addressedNote{to, encodeNote(m.tag, note)})
}

// controlDue returns when the next control datagram is due, if the user's cap allows it.
func (m *machine) controlDue() time.Duration {
	at := min(m.status.at, m.nacks.at, m.congestion.FeedbackAt())
	if m.asLeader != nil {
		at = min(at, m.asLeader.beaconAt)
	}
	return at
}

// due returns the time from which send may have a datagram, unless some input
// changes the machine before then.
func (m *machine) due(now time.Duration) time.Duration {
	if !m.joined() {
		return never
	}
	at := max(m.controlDue(), m.congestion.ControlReadyAt(now))
	if m.hasSymbol() {
		at = min(at, m.congestion.DataReadyAt(now))
	}
	return at
}

// nextWriteAt returns until when a writer that has sent all that was due may
// sleep. Symbols can wait for minSleep. Control cannot, since other peers wait for it.
func (m *machine) nextWriteAt(now time.Duration) time.Duration {
	if m.controlDue() <= now {
		return m.due(now)
	}
	return max(m.due(now), now+minSleep)
}

// mustWakeWriter reports whether a writer that sleeps until the given time must wake now.
func (m *machine) mustWakeWriter(now, sleepsUntil time.Duration) bool {
	due := m.due(now)
	return due < sleepsUntil-minSleep || due < sleepsUntil && m.controlDue() <= now
}

// send writes the next datagram over buf, or returns nil if none is due. Control goes before data.
func (m *machine) send(now time.Duration, buf []byte) []byte {
	if m.sequence == maxSequence {
		m.fail(errors.New("multicast: out of sequence numbers"))
	}
	if !m.joined() || m.sealerOf(m.self) == nil || m.err != nil {
		return nil
	}
	d := datagram{sender: m.self, sequence: m.sequence + 1, timestamp: now, decoded: uint8(m.receiver.decoded)}
	switch {
	case m.controlDue() <= now && m.congestion.ControlReadyAt(now) == now && m.fillControl(now, &d):
	case m.hasSymbol() && m.congestion.DataReadyAt(now) == now:
		m.fillSymbol(&d)
	default:
		return nil
	}
	if m.receiver.decoded == allEpochs {
		d.flags |= flagDone
	}
	if !m.status.required && !m.status.smallProbe {
		m.status.at = never // a status was due only to report progress, and this datagram does that
	}
	buf = m.members[m.self].sealer.encode(buf, m.tag, &d)
	m.sequence++
	m.congestion.Sent(m.onWire(len(buf)), !d.is(flagControl))
	m.stats.DatagramsSent++
	m.stats.BytesSent += int64(len(buf))
	return buf
}

// fillControl makes d the most urgent control message that is due, and reports
// whether there is one. A NACK may have become needless while it waited.
func (m *machine) fillControl(now time.Duration, d *datagram) bool {
	var msg message
	var size int // to which the datagram is padded
	if m.nacks.at <= now {
		if n := m.nextNack(now); len(n.gaps) > 0 {
			msg = n
		}
	}
	switch {
	case msg != nil:
	case m.congestion.FeedbackAt() <= now:
		msg = new(feedback(m.congestion.TakeFeedback(now)))
	case m.status.at <= now:
		msg, size = m.nextStatus(now)
	case m.asLeader == nil || m.asLeader.beaconAt > now:
		return false
	case m.streaming():
		msg = m.nextBeacon(now)
	default:
		msg, size = m.nextProbe(now)
	}
	w := wire.Writer{Data: m.scratch[:0]}
	msg.write(&w)
	padding := size - headerSize - commonSize - len(w.Data) - m.members[m.self].sealer.trailerSize()
	w.Data = append(w.Data, make([]byte, max(padding, 0))...)
	d.flags, d.payload, m.scratch = flagControl, w.Data, w.Data
	return true
}

// A statusState describes the status message that this peer is to send next.
type statusState struct {
	at time.Duration // when it is due, or never
	// required is true if another peer waits for the status itself. Otherwise it
	// is only to report an epoch, which any other datagram does as well.
	required bool
	size     int // to which its datagram is padded

	smallProbe   bool          // a small probe awaits a status of its own
	largestProbe int           // the size of the largest probe that has come
	clockOffset  time.Duration // the latest probe's timestamp less the time of its arrival

	sentAt   time.Duration // when the latest status left
	pingedAt time.Duration // when a ping last made one due
}

// require makes a status due at once, in a datagram of at least this size.
func (s *statusState) require(now time.Duration, size int) {
	s.at, s.required, s.size = now, true, max(s.size, size)
}

// nextStatus returns the status that is due, and the size to pad its datagram to.
func (m *machine) nextStatus(now time.Duration) (*status, int) {
	s := &m.status
	echo := congestion.Unwrap(now+s.clockOffset) + congestion.TimestampPeriod
	msg, size := &status{sent: m.out.sent, largestProbe: s.largestProbe, echo: echo}, s.size
	// If both are due, the answer to a full probe goes before that to a small one.
	if !s.required {
		msg.smallProbe, s.smallProbe = s.smallProbe, false
	}
	s.required, s.size, s.sentAt = false, 0, now
	if !s.smallProbe {
		s.at = never
	}
	return msg, size
}
