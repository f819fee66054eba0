package multicast

import (
	"slices"
	"time"

	"example.com/quasicast/exchange"
)

// The leader tracks how many epochs each peer has decoded, and announces the
// lowest count, the low watermark, in its beacons. It sends a beacon whenever it
// has news, and then repeats it ever more slowly. A beacon also polls the peers
// that the leader is waiting for, in case their reports were lost.

const (
	// maxPolled is the most peers that one beacon asks to answer. When they have,
	// the next ones are polled at once, so polling goes as fast as the network.
	maxPolled = 16
	// minBeaconInterval is the time between a beacon with news and its first repeat.
	minBeaconInterval = 2 * time.Millisecond
	// closeBeacons is how many beacons say that all peers have everything. Nobody
	// answers them, so there are enough to outlast heavy loss.
	closeBeacons = 12
)

// A leaderState is what only the leader keeps.
type leaderState struct {
	members      []memberProgress // by member index, the leader included
	missingJoins int              // how many peers' join requests have yet to come
	repeatAt     time.Duration    // when unanswered notes are next repeated
	search       sizeSearch

	// atWatermark counts the members that are still at the lowest epoch. At zero,
	// the low watermark rises.
	atWatermark int

	beaconAt       time.Duration // when the next beacon is due
	beaconInterval time.Duration // the time from that beacon to its repeat
	polled         []int         // the members that the latest beacon asked to answer
	closeBeacons   int           // how many beacons have announced allEpochs
}

// A memberProgress is what the leader knows of one peer.
type memberProgress struct {
	join    *joinRequest // nil until it has come
	params  groupParams  // the answer to it
	decoded int          // how many epochs the peer has reported as decoded
	probeResult
}

func newLeaderState(peers int) *leaderState {
	return &leaderState{
		members: make([]memberProgress, peers), missingJoins: peers, atWatermark: peers, repeatAt: retryInterval, beaconAt: never,
	}
}

// beaconSoon makes the next beacon due at the given time at the latest, and its repeats quick again.
func (l *leaderState) beaconSoon(at time.Duration) {
	l.beaconAt, l.beaconInterval = min(l.beaconAt, at), minBeaconInterval
}

// awaits reports whether the leader needs an answer from a peer in order to go on.
func (m *machine) awaits(peer int) bool {
	if !m.streaming() {
		return !m.asLeader.members[peer].confirmed
	}
	return m.asLeader.members[peer].decoded == m.watermark && m.receiver.decoded > m.watermark
}

// choosePolled chooses at most so many of the awaited peers for the next beacon to poll.
func (m *machine) choosePolled(most int) {
	l := m.asLeader
	l.polled = l.polled[:0]
	for i := 0; i < len(l.members) && len(l.polled) < most; i++ {
		if m.awaits(i) {
			l.polled = append(l.polled, i)
		}
	}
}

// continuePolling is called when an awaited peer has answered. If all the polled
// peers now have, it makes the beacon for the next ones due.
func (m *machine) continuePolling(now time.Duration) {
	switch l := m.asLeader; {
	case slices.ContainsFunc(l.polled, m.awaits):
		l.beaconInterval = minBeaconInterval
	case len(l.polled) > 0:
		l.beaconSoon(now)
	}
}

// nextBeacon returns the beacon that is due while streaming or closing, and schedules the one after it.
func (m *machine) nextBeacon(now time.Duration) *beacon {
	l := m.asLeader
	l.polled = l.polled[:0]
	// Peers report an epoch without being asked, so they are polled only when that report is late.
	if now >= m.receiver.decodedAt+m.reportSpread()+m.congestion.ResponseTime() {
		m.choosePolled(maxPolled)
	}
	l.beaconAt, l.beaconInterval = now+l.beaconInterval, min(3*l.beaconInterval, heartbeatInterval)
	if m.watermark == allEpochs {
		l.beaconAt = now + minBeaconInterval/2
		if l.closeBeacons++; l.closeBeacons == closeBeacons {
			l.beaconAt = never
		}
	}
	return &beacon{datagramSize: l.search.size, rtt: l.search.rtt, watermark: m.watermark, polled: l.polled}
}

// readProgress reads from a peer's newest datagram how many epochs it has decoded.
// The datagram has that count modulo 256, which is enough, because no peer can be
// more than maxAhead epochs above the low watermark.
func (m *machine) readProgress(now time.Duration, d *datagram) {
	decoded := m.asLeader.members[d.sender].decoded
	if d.is(flagDone) {
		decoded = allEpochs
	} else if more := int(d.decoded - uint8(decoded)); decoded-m.watermark+more <= m.layout.maxAhead {
		decoded += more
	}
	m.recordProgress(now, d.sender, decoded)
}

// recordProgress records how many epochs a peer has decoded, and raises the low
// watermark if that peer was the last one at it.
func (m *machine) recordProgress(now time.Duration, peer, decoded int) {
	l := m.asLeader
	before := l.members[peer].decoded
	if decoded <= before {
		return
	}
	if l.members[peer].decoded = decoded; before != m.watermark {
		return
	}
	if l.atWatermark--; l.atWatermark > 0 {
		m.continuePolling(now)
		return
	}
	lowest := allEpochs
	for i := range l.members {
		if n := l.members[i].decoded; n < lowest {
			lowest, l.atWatermark = n, 1
		} else if n == lowest {
			l.atWatermark++
		}
	}
	m.raiseWatermark(lowest)
	l.beaconSoon(now)
	if lowest == allEpochs {
		m.sendNote(exchange.Everyone, &closeNote{})
	}
}
