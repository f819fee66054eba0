package multicast

import (
	"cmp"
	"math"
	"slices"
	"time"

	"example.com/quasicast/internal/parity"
)

// Repair follows NORM (RFC 5740). A receiver's NACK says only how many more
// symbols a window needs. The sender answers with parity, of which any one symbol
// repairs any one loss at every receiver. NACKs are multicast after a random
// backoff, and a receiver that hears one which asks for enough suppresses its own.
// So the NACKs for a window grow only with the logarithm of the peers.
//
// The loss of a stream's latest datagrams, a tail loss, leaves no gap to see. A
// receiver that suspects one sends a tail probe, which is a NACK for no symbols.
// The sender answers with a status that says how many windows it has sent. So it
// never sends repair for what is merely still on its way.

// A nackState says when this peer sends its next NACK.
type nackState struct {
	at time.Duration // when the next NACK is due, or never

	probeTail bool          // the next NACK is to include tail probes
	probeAt   time.Duration // the earliest time for further tail probes
	// probeInterval is the pause after the latest tail probe. It doubles while the probes bring nothing.
	probeInterval time.Duration

	// lossEventRate is the share of recent datagrams that followed a gap, so a
	// long gap counts once. It estimates the independent loss that repairs will meet too.
	lossEventRate float64
}

// countLossEvent counts a received datagram, and whether any before it were missing.
func (n *nackState) countLossEvent(gap bool) {
	const memory = 256 // about how many datagrams the rate averages over
	n.lossEventRate *= 1 - 1.0/memory
	if gap {
		n.lossEventRate += 1.0 / memory
	}
}

// scheduleNack makes a NACK due after a random backoff, unless one is already scheduled.
func (m *machine) scheduleNack(now time.Duration) {
	if m.nacks.at == never {
		m.nacks.at = now + m.congestion.Backoff()
	}
}

// detectTailLoss schedules tail probes if an awaited window is overdue. That is so
// when the whole group is idle, when the awaited peer has long been silent, or
// when the other streams have moved on to later epochs.
func (m *machine) detectTailLoss(now time.Duration) {
	n, r := &m.nacks, &m.receiver
	if now < n.probeAt {
		return
	}
	responseTime := m.congestion.ResponseTime()
	idle := now-r.symbolAt >= responseTime+m.congestion.SendTime(4*m.onWire(m.layout.datagramSize))
	silent := m.liveness.peer != nobody && now-m.liveness.silentSince >= retryInterval/4
	movedOn := r.newest-decodeAhead >= r.decoded
	if m.awaitedSender() == nobody || !idle && !silent && !movedOn {
		n.probeInterval = 0
		return
	}
	if idle && r.symbolAt > n.probeAt-n.probeInterval {
		n.probeInterval = 0 // a symbol has come since the latest probe, so probing helps
	}
	n.probeInterval = max(min(2*n.probeInterval, heartbeatInterval), 2*responseTime)
	n.probeTail, n.probeAt = true, now+n.probeInterval
	m.scheduleNack(now)
}

// nextNack returns a NACK for the incomplete windows that no peer has asked about
// lately, and schedules the next one. The NACK may be empty.
func (m *machine) nextNack(now time.Duration) *nack {
	n, msg := &m.nacks, &nack{}
	loss := min(n.lossEventRate, 0.75)
	again := never // when the first of the incomplete windows may be asked for again
	add := func(g gap) {
		if len(msg.gaps) < maxGaps {
			msg.gaps = append(msg.gaps, g)
			m.holdOff(now, g)
		}
	}
	for sender := range m.members {
		if sender == m.self {
			continue
		}
		in, heard := &m.members[sender].in, m.members[sender].replay.highest
		for number := in.complete; number < in.sent && in.slot(number) != nil; number++ {
			s := in.slot(number)
			need := float64(in.need(s))
			if need == 0 {
				continue
			}
			// Repairs get lost too, so ask for the expected loss and one standard deviation more.
			want := min(int((need+math.Sqrt(need*loss))/(1-loss)+0.5), parity.Symbols)
			if now >= s.holdoff || want > s.requested {
				add(gap{sender, number, want, heard})
			}
			again = min(again, max(s.holdoff, now))
		}
		if n.probeTail && in.complete == in.sent && m.waitsFor(sender) && now >= in.tailHoldoff {
			add(gap{sender, in.sent, 0, heard})
		}
	}
	// If this NACK is full, tail probes may be left over for the next.
	n.at, n.probeTail = never, n.probeTail && len(msg.gaps) == maxGaps
	if n.probeTail {
		again = now
	}
	if again != never {
		// The wait is bounded, so that new gaps do not wait for the repair of old ones.
		n.at = min(again, now+2*m.congestion.ResponseTime()) + m.congestion.Backoff()
	}
	return msg
}

// holdOff records that some peer, maybe this one, has sent a NACK for a gap. This
// peer then does not ask for the same until the answer is overdue.
func (m *machine) holdOff(now time.Duration, g gap) {
	p, responseTime := &m.members[g.sender], m.congestion.ResponseTime()
	if g.want == 0 {
		if g.window >= p.in.sent {
			p.in.tailHoldoff = now + max(m.nacks.probeInterval, 2*responseTime)
		}
		return
	}
	s := p.in.slot(g.window)
	if s == nil || now < s.holdoff && g.want <= s.requested {
		return
	}
	repairTime := m.congestion.RepairTime(p.in.quota, float64(g.want)*m.onWire(m.layout.datagramSize))
	// A sender that does not answer is asked ever more slowly.
	silence := (now - p.heardAt) / 2
	s.requested, s.holdoff = g.want, now+responseTime+min(max(repairTime, silence), heartbeatInterval)
}

// handleNack handles another peer's NACK. Gaps in this peer's own stream get an
// answer, and gaps in other streams suppress this peer's NACKs.
func (m *machine) handleNack(now time.Duration, msg *nack) {
	o := &m.out
	for i, g := range msg.gaps {
		switch {
		case g.sender != m.self:
			m.holdOff(now, g)
		case g.window < o.first: // the NACK is old: every peer has that window by now
		case g.window < o.sent:
			// If no repair is to follow, a status tells the receiver whether what it
			// lacks was lost or is still on its way.
			if !o.queueRepairs(g) && len(o.repairs) == 0 && now-m.status.sentAt >= m.congestion.ResponseTime() {
				m.status.require(now, 0)
			}
		case i == 0 && now-m.status.sentAt >= heartbeatInterval:
			// The window has not been sent yet. The receiver monitors only the first
			// sender that it waits for, so only that one must show that it is alive.
			m.status.require(now, 0)
		}
	}
}

// A repair names a symbol that waits to be sent in answer to a NACK.
type repair struct{ window, symbol int }

// queued stands for the sequence number of a repair that has yet to be sent.
const queued = math.MaxUint64

// queueRepairs queues the symbols that a gap asks for, and reports whether there
// were any. Repairs that left after the last datagram which the receiver has heard
// count as on their way, so a repair for one receiver serves the others too.
func (o *outStream) queueRepairs(g gap) bool {
	w := o.windows[g.window-o.first]
	if w.lastSource > g.heard {
		return false // the window's source symbols were still arriving when the NACK was sent
	}
	if w.repairedAs == nil {
		w.repairedAs = new([parity.Symbols]uint64)
	}
	want, candidates := g.want, make([]int, 0, parity.Symbols)
	for i := range parity.Window + w.count {
		// This order puts the parity symbols before the source symbols.
		if symbol := (parity.Window + i) % parity.Symbols; w.repairedAs[symbol] > g.heard {
			want--
		} else {
			candidates = append(candidates, symbol)
		}
	}
	// Parity that was never sent goes first, since it is new to every receiver.
	// After that the symbols take turns, and at least half of them are new to any
	// receiver whose window is still incomplete.
	slices.SortStableFunc(candidates, func(a, b int) int { return cmp.Compare(w.repairedAs[a], w.repairedAs[b]) })
	chosen := candidates[:min(max(want, 0), len(candidates))]
	for _, symbol := range chosen {
		w.repairedAs[symbol] = queued
		o.repairs = append(o.repairs, repair{g.window, symbol})
	}
	return len(chosen) > 0
}
