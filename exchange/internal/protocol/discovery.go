package protocol

// Discovery finds the peers and elects a leader, with a number of messages that
// grows with the peers, not with their square. The only message is the hello.
//
// A peer is a candidate, a follower of one candidate, or undecided:
//
//   - A candidate sends its hello to all at intervals (candidate.go).
//   - A peer that hears a candidate of a better rank than any it knows answers it.
//     A hello to all may be a replay, so the peer becomes a follower only when that
//     candidate has answered in turn, to the peer's own ID. That is also how a
//     candidate steps down.
//   - A follower repeats its hello to its candidate as a heartbeat. If the candidate
//     misses a few heartbeats, the follower is undecided again.
//   - An undecided peer becomes a candidate at its election timeout.
//
// No candidate follows one of a worse rank. So of the candidates that hear each
// other, only the best can collect all peers, and it becomes the leader. Unlike in
// Raft there are no terms, and a majority is not enough: the peers elect a leader
// once, and if the leader is lost, the run fails.
//
// If all peers became candidates at once, each would send to all. So only about
// eagerCandidates of them do, chosen by their random IDs, and the others get a
// random election timeout of a few hello intervals. A peer that has answered a
// candidate waits longer still: where answers are slow, more candidates would only
// make them slower.

import (
	"fmt"
	"math/bits"
	"strings"
	"time"
)

const (
	// eagerCandidates is how many peers, on average, are candidates from the start.
	eagerCandidates = 8
	// A candidate's hellos start firstInterval apart, so that a few peers that start together
	// find each other quickly. They slow down to intervalPerPeer for each expected peer.
	firstInterval   = 25 * time.Millisecond
	intervalPerPeer = 8 * time.Millisecond
)

// A discovery is what a peer knows before it is a member of a run. At most one of
// candidacy and candidate is set. With neither, the peer is undecided.
type discovery struct {
	candidacy  *candidacy      // set while this peer is a candidate
	candidate  *candidateState // the one that this peer follows
	electionAt time.Duration   // when an undecided peer becomes a candidate
	// deferred says that electionAt was put off because a candidate was heard. That
	// happens only once, or replayed hellos could put it off for ever.
	deferred bool

	nextHello       time.Duration // to the candidate, or as a candidate to all
	nextLeaderHello time.Duration // to the leader of a run that is under way
	expected        int           // the largest Config.Peers that was heard of: so many must learn of a failure
	arrived         int           // the most peers that any candidate has counted
	arrivals        string        // their names in words, from that candidate
	lastArrival     time.Duration // when arrived last grew; the timeout counts from then
	otherVersion    map[ID]bool   // the peers of another protocol version that have answered

	// What else was heard, to explain a timeout: a run without this peer, a message
	// under another token, and a protocol version other than this peer's.
	sawRun, sawForged bool
	sawVersion        int
}

// A candidateState is what a follower knows of its candidate.
type candidateState struct {
	rank
	lastHeard time.Duration
	heartbeat time.Duration // the candidate's interval
	acked     bool          // it has counted this peer as a follower
}

// A rank orders candidates: those with Config.Lead come first, and then the lowest ID.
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

// draw returns a number from 0 to n-1 that is as random as this peer's ID, and the same at each call.
func (m *Machine) draw(n int) int {
	const golden = 0x9e3779b97f4a7c15 // mixes the bits, so that the number is independent of the rank
	draw, _ := bits.Mul64(uint64(m.cfg.ID)*golden, uint64(n))
	return int(draw)
}

// helloInterval returns the longest interval between a candidate's hellos to all.
func (m *Machine) helloInterval() time.Duration {
	if m.cfg.Peers <= eagerCandidates {
		return m.heartbeat() // in so small a group, every newcomer is a candidate and speaks first
	}
	return min(m.heartbeat(), time.Duration(m.cfg.Peers)*intervalPerPeer)
}

// electionTimeout returns how long an undecided peer listens before it becomes a candidate.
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

// Forged records that a message has failed authentication, as those under another
// token do. The error at a timeout then mentions it.
func (m *Machine) Forged() {
	if m.run == nil && !m.discovery.sawForged {
		m.discovery.sawForged = true
		m.cfg.Logger.Warn("ignoring a peer of this group that has a different token")
	}
}

// waited returns the time since the last peer came.
func (m *Machine) waited() time.Duration { return m.now - m.discovery.lastArrival }

// hello returns this peer's hello as a follower.
func (m *Machine) hello() hello {
	c := m.cfg
	return hello{
		name: c.Name, lead: c.Lead, heartbeat: m.ownHeartbeat(),
		peers: c.Peers, minPeers: c.MinPeers, params: c.Params, capabilities: c.Capabilities, limits: c.Limits,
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
			limit += 2 * missedHeartbeats * m.heartbeat() // time for the candidate to hear that this peer is overdue, and to start
		}
		if m.now >= d.nextHello {
			m.greetCandidate()
		}
	}
	if m.run == nil && m.waited() >= limit {
		m.Fail(Timeout, m.describeWait())
	}
}

// loseCandidate makes a follower undecided again.
func (m *Machine) loseCandidate() {
	m.discovery.candidate, m.discovery.electionAt, m.discovery.deferred = nil, m.now+m.electionTimeout(), false
}

// greetCandidate sends a follower's heartbeat. The next comes sooner while it needs an answer.
func (m *Machine) greetCandidate() {
	d, h := &m.discovery, m.hello()
	h.acked = d.candidate.acked
	m.send(d.candidate.id, h)
	if d.nextHello = m.now + m.heartbeat(); !d.candidate.acked || h.overdue {
		d.nextHello = m.now + m.retryInterval()
	}
}

// noteArrivals records how many peers a candidate has counted, and their names if it gave any.
func (m *Machine) noteArrivals(arrived int, arrivals string) {
	d := &m.discovery
	if arrived = min(arrived, m.cfg.Peers); arrived > d.arrived {
		d.arrived, d.lastArrival, d.arrivals = arrived, m.now, ""
	}
	if arrived == d.arrived && arrivals != "" {
		d.arrivals = arrivals
	}
}

// describeWait returns the text of the failure for a timeout during discovery.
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

func (m *Machine) receiveInDiscovery(msg Message) {
	d := &m.discovery
	switch b := msg.body.(type) {
	case hello:
		m.receiveHello(msg, b)
	case versionHello:
		m.receiveVersionHello(msg, b)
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

// greetLeader tells the leader of a run that is under way about this peer, which may
// have missed the roster, or may be a member that has restarted.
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
		// The sender knows this attempt's ID, so it is alive, and no earlier attempt of this peer.
		m.Fail(Duplicate, fmt.Sprintf("two peers have the name %q; give each a name of its own", h.name))
		m.send(msg.From, m.abort())
	case h.candidate:
		m.hearCandidate(msg, h)
	case d.candidacy != nil && msg.To != All:
		m.receiveFollower(msg.From, h)
	}
}

// receiveVersionHello answers a hello of another protocol version. Hellos are all that
// two versions share. Each side fails once it has one that is addressed to it, and so is no replay.
func (m *Machine) receiveVersionHello(msg Message, h versionHello) {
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

// hearCandidate handles a candidate's hello. This peer follows the sender if that is
// the best candidate it knows, and the hello is addressed to it.
func (m *Machine) hearCandidate(msg Message, h hello) {
	d, theirs := &m.discovery, rank{h.lead, msg.From}
	if d.candidate == nil || d.candidate.id != msg.From {
		better := (d.candidate == nil && (d.candidacy == nil || theirs.above(m.rank()))) || (d.candidate != nil && theirs.above(d.candidate.rank))
		switch {
		case !better || (m.cfg.Lead && !h.lead):
			if d.candidacy != nil && msg.To == All {
				m.send(msg.From, m.candidateHello()) // so that the worse candidate steps down
			}
			return
		case msg.To == All:
			m.send(msg.From, m.hello()) // the hello may be a replay; a live candidate answers to this ID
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
