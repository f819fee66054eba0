package multicast

import (
	"fmt"
	"time"

	"example.com/quasicast/exchange/multicast/internal/congestion"
)

// This is the leader's side of the probing phase, which is path MTU discovery as
// in RFC 8899. Interfaces do not know the MTU of the path between them, and
// multicast brings no ICMP error back. So before any stream is cut into symbols,
// the leader tries the datagram size in both directions. It polls each peer with
// a full probe, which is a beacon padded to that size. The peer answers with a
// status that is as large as its own data datagrams will be.
//
// A peer whose answer is overdue also gets small probes, which are not padded. If
// it answers one of those, the full probe before it counts as failed. Silence
// counts for nothing, so neither delay nor an outage makes the datagrams smaller,
// and loss does so only by a rare chance.

const (
	// maxProbeFailures is how many failed probes to one peer rule a size out. At
	// 30% loss, that many come by chance once in 50,000 peers.
	maxProbeFailures = 16
	// maxProbeInterval is the longest pause between probes, beside the time for their answers.
	maxProbeInterval = 50 * time.Millisecond
)

// commonMTUs are tried in turn: those of Ethernet, VXLAN and other tunnels, the
// least of IPv6, and on down to the least of IPv4.
var commonMTUs = []int{1500, 1450, 1400, 1280, 1000, minMTU}

// A sizeSearch is the state of the leader's search for the datagram size.
type sizeSearch struct {
	size        int           // the size that is being tried, and in the end the result
	unconfirmed int           // how many peers have yet to confirm it
	rtt         time.Duration // the shortest round trip of a probe so far
	smallIsNext bool          // the next probe is a small one
	blackHole   blackHole     // why the size was last lowered; zero if it never was
}

// A probeResult is how one peer has answered the probes.
type probeResult struct {
	confirmed bool // datagrams of the size that is being tried pass to and from it
	probes    int  // how many full probes have polled it
	failures  int  // how many small probes it has answered in place of full ones
}

// overdue reports whether the peer should have answered a probe by now.
func (r *probeResult) overdue() bool { return r.probes > 2 }

// A blackHole is a path between two peers that drops large datagrams without notice.
type blackHole struct {
	from, to int // member indexes
	mtu      int // the MTU that was tried next
}

// largestDatagram bounds the size of the data datagrams of a peer with this load,
// if the group's datagram size is size. A very short stream does not fill one.
func largestDatagram(size int, load int64) int {
	const prefixes = 4 * prefixSize
	return int(min(int64(size), 2*load+prefixes+overhead))
}

// nextProbe returns the probe that is due and the size to pad its datagram to,
// and schedules the one after it. A small probe follows a full one at once.
func (m *machine) nextProbe(now time.Duration) (*beacon, int) {
	l, s := m.asLeader, &m.asLeader.search
	frame, small := m.onWire(s.size), s.smallIsNext
	if !small {
		// The answers come all at once, so under a low cap they must be few.
		m.choosePolled(min(1+int(m.congestion.MaxBurst()/frame), maxPolled))
	}
	var overdue []int
	for _, i := range l.polled {
		p := &l.members[i]
		if !small {
			p.probes++
		}
		if p.overdue() && !p.confirmed {
			overdue = append(overdue, i)
		}
	}
	if s.smallIsNext = !small && overdue != nil; !s.smallIsNext {
		// On a slow link, the answers need time to arrive before the next probe.
		answers := m.congestion.SendTime(float64(len(l.polled)) * frame)
		l.beaconAt, l.beaconInterval = now+l.beaconInterval+answers/2, min(2*l.beaconInterval, maxProbeInterval)
	}
	if small {
		return &beacon{polled: overdue}, 0
	}
	return &beacon{probeSize: s.size, polled: l.polled}, s.size
}

// handleProbeAnswer handles a status that reaches the leader while it probes, in a datagram of this size.
func (m *machine) handleProbeAnswer(now, arrived time.Duration, from int, answer *status, size int) {
	l, s := m.asLeader, &m.asLeader.search
	p := &l.members[from]
	switch {
	case p.confirmed:
	case answer.largestProbe >= s.size && size >= largestDatagram(s.size, p.join.load):
		p.confirmed = true
		s.rtt = min(s.rtt, max(congestion.Unwrap(arrived-answer.echo), 0))
		if s.unconfirmed--; s.unconfirmed > 0 {
			m.continuePolling(now)
			return
		}
		if s.blackHole.mtu != 0 {
			m.blackHole = &s.blackHole
		}
		m.startStreaming(now, s.size, s.rtt)
		l.beaconSoon(now)
	case answer.smallProbe:
		l.beaconInterval = minBeaconInterval
		if p.failures++; p.failures < maxProbeFailures {
			return
		}
		s.blackHole = blackHole{from: m.self, to: from}
		if answer.largestProbe >= s.size { // the probes arrive, so it is the answers that do not
			s.blackHole = blackHole{from: from, to: m.self}
		}
		m.trySmallerSize()
	}
}

// trySmallerSize goes on to the next of commonMTUs. Peers that have confirmed a larger size need no new probe.
func (m *machine) trySmallerSize() {
	l, s := m.asLeader, &m.asLeader.search
	for i := range l.members {
		l.members[i].failures = 0
	}
	for _, mtu := range commonMTUs {
		if mtu-m.headers < s.size {
			s.size, s.blackHole.mtu = mtu-m.headers, mtu
			return
		}
	}
	m.fail(fmt.Errorf("multicast: datagrams of %d bytes to %s do not reach peer %q from peer %q, though tiny ones do",
		minMTU, m.join.group, m.users[s.blackHole.to], m.users[s.blackHole.from]))
}
