package protocol

// The lobby elects a host with a number of messages that grows with the peers,
// not with their square.
//
// A host calls to all at intervals. Any other peer is a guest: it answers the
// best host that it hears, and once that host has addressed it, repeats its
// hello there as a heartbeat. A host that is addressed by a better one becomes
// its guest. A host never greets a worse one as a guest, so of the hosts that
// hear each other only the best can fill a roster.
//
// A peer that hears no host becomes one. If all did so at once, each would call
// to all. So only about eagerHosts of them do, chosen by their random IDs, and
// the rest first listen for a few calls. One that has answered a call waits
// longer still: where answers are slow, more calls would make them slower.

import (
	"fmt"
	"math/bits"
	"strings"
	"time"
)

const (
	eagerCandidates = 8
	// A host's calls start firstPause apart, for a few peers that start together,
	// and slow down to pausePerPeer for each peer that is expected.
	firstInterval   = 25 * time.Millisecond
	intervalPerPeer = 8 * time.Millisecond
)

// The lobby is what a peer knows before it is part of a run.
type discovery struct {
	candidacy  *candidacy      // nil for a guest
	candidate  *candidateState // of a guest; nil if it has none
	electionAt time.Duration
	// deferred says that claimAt was put off for a call. That happens once, since calls can be played back.
	deferred bool

	nextHello       time.Duration // to the host, or as the host to all
	nextLeaderHello time.Duration // hello to the leader of a run that is under way
	expected        int           // the largest number of peers that anyone has asked for
	arrived         int           // the most peers that any host has counted
	arrivals        string        // that host's account of them
	lastArrival     time.Duration // when came last grew
	otherVersion    map[ID]bool   // peers of another version that have answered

	sawRun, sawForged bool
	sawVersion        int // another one than this peer's
}

// A hostSeen is a host that has addressed this peer, and so is alive.
type candidateState struct {
	rank
	lastHeard, heartbeat time.Duration
	acked                bool
}

// A rank orders hosts: those who ask to lead come first, then the lowest ID.
type rank struct {
	lead bool
	id   ID
}

func (a rank) above(b rank) bool { return (a.lead && !b.lead) || (a.lead == b.lead && a.id < b.id) }

func (m *Machine) rank() rank { return rank{m.cfg.Lead, m.cfg.ID} }

func (m *Machine) startDiscovery() {
	m.discovery = discovery{expected: m.cfg.Peers, arrived: 1, otherVersion: map[ID]bool{}}
	if !m.cfg.Lead && m.draw(m.cfg.Peers) >= eagerCandidates {
		m.discovery.electionAt = m.electionTimeout()
	}
}

// lot returns this peer's random number from 0 to n-1.
func (m *Machine) draw(n int) int {
	const golden = 0x9e3779b97f4a7c15 // mixes, so that the lot says nothing of the rank
	draw, _ := bits.Mul64(uint64(m.cfg.ID)*golden, uint64(n))
	return int(draw)
}

// callPause is the most time between a host's calls.
func (m *Machine) helloInterval() time.Duration {
	if m.cfg.Peers <= eagerCandidates {
		return m.heartbeat() // a newcomer does not wait for a call, but makes one
	}
	return min(m.heartbeat(), time.Duration(m.cfg.Peers)*intervalPerPeer)
}

// listening is how long a peer without a host listens before it becomes one.
func (m *Machine) electionTimeout() time.Duration {
	const steps = 1000
	return 2*m.helloInterval() + 2*m.helloInterval()*time.Duration(m.draw(steps))/steps
}

// Present returns how many peers have come, this one included.
func (m *Machine) Present() int {
	if m.run != nil {
		return len(m.run.Members)
	}
	return m.discovery.arrived
}

// Forged notes that a message failed its check, as those under another secret do.
func (m *Machine) Forged() {
	if m.run == nil && !m.discovery.sawForged {
		m.discovery.sawForged = true
		m.cfg.Logger.Warn("ignoring a peer of this group that has a different token")
	}
}

// waited is the time since the last peer came.
func (m *Machine) waited() time.Duration { return m.now - m.discovery.lastArrival }

func (m *Machine) hello() hello {
	c := m.cfg
	return hello{
		name: c.Name, lead: c.Lead, heartbeat: m.ownHeartbeat(),
		peers: c.Peers, minPeers: c.MinPeers, params: c.Terms, capabilities: c.Abilities, limits: c.Limits,
		wantsArrivals: m.waited() >= c.Timeout/2, overdue: m.waited() >= c.Timeout,
	}
}

func (m *Machine) tickDiscovery() {
	d := &m.discovery
	if d.candidate != nil && m.now-d.candidate.lastHeard > missedHeartbeats*d.candidate.heartbeat {
		m.loseCandidate()
	}
	if d.candidacy == nil && d.candidate == nil && m.now >= d.electionAt {
		d.candidacy, d.nextHello = newCandidacy(), m.now
	}
	limit := m.cfg.Timeout
	if d.candidacy != nil {
		m.tickCandidate()
	} else if d.candidate != nil {
		if m.cfg.MinPeers > 0 && d.arrived >= m.cfg.MinPeers {
			limit += 2 * missedHeartbeats * m.heartbeat() // for the host to hear that this peer is overdue
		}
		if m.now >= d.nextHello {
			m.greetCandidate()
		}
	}
	if m.run == nil && m.waited() >= limit {
		m.Fail(Timeout, m.describeWait())
	}
}

func (m *Machine) loseCandidate() {
	m.discovery.candidate, m.discovery.electionAt, m.discovery.deferred = nil, m.now+m.electionTimeout(), false
}

func (m *Machine) greetCandidate() {
	d, h := &m.discovery, m.hello()
	h.acked = d.candidate.acked
	m.send(d.candidate.id, h)
	if d.nextHello = m.now + m.heartbeat(); !d.candidate.acked || h.overdue {
		d.nextHello = m.now + m.retryInterval()
	}
}

// count takes note of how many peers a host has seen, and of its account of them, if any.
func (m *Machine) noteArrivals(arrived int, arrivals string) {
	d := &m.discovery
	if arrived = min(arrived, m.cfg.Peers); arrived > d.arrived {
		d.arrived, d.lastArrival, d.arrivals = arrived, m.now, ""
	}
	if arrived == d.arrived && arrivals != "" {
		d.arrivals = arrivals
	}
}

func (m *Machine) describeWait() string {
	d, c := &m.discovery, m.cfg
	if d.candidacy != nil {
		m.noteArrivals(len(d.candidacy.arrived)+1, d.candidacy.arrivals(c.Name))
	}
	parts := []string{fmt.Sprintf("%d of %d peers did not come within %v", c.Peers-d.arrived, c.Peers, c.Timeout)}
	if d.arrived == c.Peers {
		parts[0] = fmt.Sprintf("all %d peers came, but did not start within %v", c.Peers, c.Timeout)
	}
	add := func(condition bool, part string) {
		if condition {
			parts = append(parts, part)
		}
	}
	add(d.arrivals != "", d.arrivals)
	add(c.MinPeers > 0, fmt.Sprintf("at least %d are needed", c.MinPeers))
	add(d.sawRun, "other peers of this group had started without this one")
	add(d.sawForged, "a peer with a different token was turned away")
	add(d.sawVersion != 0, fmt.Sprintf("a peer was heard that speaks protocol version %d, not %d", d.sawVersion, Version))
	return strings.Join(parts, "; ")
}

// list quotes the first few names.
func list(names []string) string {
	const most = 20
	var parts []string
	for _, name := range names[:min(len(names), most)] {
		parts = append(parts, fmt.Sprintf("%q", name))
	}
	if len(names) > most {
		parts = append(parts, fmt.Sprintf("and %d more", len(names)-most))
	}
	return strings.Join(parts, ", ")
}

func (m *Machine) receiveInDiscovery(msg Message) {
	d := &m.discovery
	switch b := msg.body.(type) {
	case hello:
		m.receiveHello(msg, b)
	case versionHello:
		m.meetOtherVersion(msg, b)
	case Roster:
		m.enter(b)
	case bye:
		if m.failing != nil && msg.run == 0 {
			m.failing.told[msg.From] = 1 + b.told
		}
	case abort:
		if msg.run == 0 {
			m.abortInDiscovery(msg, b)
			return
		}
		m.greetLeader(msg.From)
	case announce:
		d.sawRun = true
		m.greetLeader(msg.From)
	}
}

// greetLeader lets the leader of a run know of this peer, which may have missed
// the roster, or have come in the place of a member that died.
func (m *Machine) greetLeader(leader ID) {
	if d := &m.discovery; m.now >= d.nextLeaderHello {
		d.nextLeaderHello = m.now + m.retryInterval()
		m.send(leader, m.hello())
	}
}

func (m *Machine) receiveHello(msg Message, h hello) {
	d := &m.discovery
	if msg.To != All {
		d.expected = max(d.expected, h.peers)
	}
	switch {
	case m.failing != nil:
		m.send(msg.From, m.abort())
	case msg.To != All && h.name == m.cfg.Name:
		// It knows this attempt's ID, so it is no earlier attempt of this peer.
		m.Fail(Duplicate, fmt.Sprintf("two peers have the name %q; give each a name of its own", h.name))
		m.send(msg.From, m.abort())
	case h.candidate:
		m.hearCandidate(msg, h)
	case d.candidacy != nil && msg.To != All:
		m.receiveFollower(msg.From, h)
	}
}

// meetOtherVersion trades hellos, which is all that two versions share, so that
// each side sees the difference in a message that is addressed to it.
func (m *Machine) meetOtherVersion(msg Message, h versionHello) {
	d := &m.discovery
	d.sawVersion = h.version
	if !d.otherVersion[msg.From] {
		m.post(Message{To: msg.From, body: m.hello(), v1Envelope: msg.v1Envelope})
	}
	if msg.To != All && len(d.otherVersion) < MaxPeers {
		d.otherVersion[msg.From] = true
		m.Fail(Mismatch, fmt.Sprintf("peer %q speaks protocol version %d and peer %q version %d; run the same release on all peers",
			h.name, h.version, m.cfg.Name, Version))
	}
}

func (m *Machine) hearCandidate(msg Message, h hello) {
	d, theirs := &m.discovery, rank{h.lead, msg.From}
	if d.candidate == nil || d.candidate.id != msg.From {
		better := (d.candidate == nil && (d.candidacy == nil || theirs.above(m.rank()))) || (d.candidate != nil && theirs.above(d.candidate.rank))
		switch {
		case !better || (m.cfg.Lead && !h.lead):
			if d.candidacy != nil && msg.To == All {
				m.send(msg.From, m.candidateHello())
			}
			return
		case msg.To == All:
			m.send(msg.From, m.hello()) // the call may be an old one; a living host will answer
			if !d.deferred {
				d.electionAt, d.deferred = d.electionAt+missedHeartbeats*m.heartbeat(), true
			}
			return
		}
		d.candidacy, d.candidate, d.nextHello = nil, &candidateState{rank: theirs}, m.now+m.heartbeat()
	}
	d.candidate.lastHeard, d.candidate.heartbeat, d.candidate.acked = m.now, h.heartbeat, d.candidate.acked || h.acked
	m.noteArrivals(h.arrived, h.arrivals)
	if msg.To == All {
		return
	}
	if !d.candidate.acked {
		m.greetCandidate()
	}
	if h.duplicate != All {
		m.send(h.duplicate, m.hello())
	}
}
