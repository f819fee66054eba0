package protocol

import (
	"fmt"
	"slices"
	"strings"
	"time"
)

// A Cause is the kind of a failure.
type Cause uint8

// The causes.
const (
	Failed    Cause = iota // anything else, such as a store that cannot be listed
	Timeout                // peers did not come, or went silent
	Duplicate              // two peers have one name
	Mismatch               // peers differ in version or settings
	Stuck                  // a call to a store has not returned
	Left                   // a peer was interrupted, or has lost its transport
	Restart                // a member is gone, and the peers should gather again
	causes
)

// spreads reports whether a failure in the lobby concerns the others there.
// If it does not, they go on waiting, and the peer can be started again.
func (c Cause) endsDiscovery() bool { return c != Timeout && c != Left }

// How long a failed peer stays to tell the others. In the lobby it also waits
// for peers that have yet to start.
const (
	runLinger       = 2 * time.Second
	discoveryLinger = 5 * time.Second
	abortInterval   = runLinger / 10
)

// A Failure is why an exchange ended. Peer and Text may come from another peer.
type Failure struct {
	Cause Cause
	Peer  string // who found it
	Text  string
}

// An ending is a failure that is being made known. One peer does that for all:
// in a run the leader, and in the lobby whoever found it, or the lowest ID of
// several. The others answer with a bye, and leave.
type failureState struct {
	Failure
	next, until time.Duration
	told        map[ID]int // in the lobby: who said bye, and for how many peers
}

// Failure returns why the exchange has failed, or nil.
func (m *Machine) Failure() *Failure {
	if m.failing == nil {
		return nil
	}
	return &m.failing.Failure
}

// Fail ends the exchange and tells the other peers. It does nothing if the
// exchange has already failed or ended.
func (m *Machine) Fail(cause Cause, text string) { m.fail(Failure{cause, m.cfg.Name, text}) }

// failViolation fails because a member has sent what the protocol does not allow.
func (m *Machine) failViolation(index int, what string) {
	m.Fail(Failed, fmt.Sprintf("peer %q broke the protocol: %s", m.run.Members[index].Name, what))
}

func (m *Machine) fail(f Failure) {
	if !m.record(f) {
		return
	}
	if m.run != nil {
		m.tickFailing()
		return
	}
	d := &m.discovery
	if d.candidate != nil {
		m.send(d.candidate.id, m.abort())
	}
	if f.Cause.endsDiscovery() {
		m.tickFailing()
		return
	}
	if d.candidacy != nil {
		m.send(All, m.abort())
	}
	m.stopped = true
}

// record makes f the outcome, unless there is one.
func (m *Machine) record(f Failure) bool {
	if m.failing != nil || m.stopped || (m.run != nil && m.run.leaving) {
		return false
	}
	linger := discoveryLinger
	if m.run != nil {
		linger = runLinger
	}
	m.failing = &failureState{Failure: f, until: m.now + min(linger, m.cfg.Timeout), told: map[ID]int{}}
	return true
}

// accept ends this peer's part for a failure that another peer makes known.
func (m *Machine) accept(from ID, f Failure) {
	m.record(f)
	var b bye
	if m.failing != nil {
		b.told = m.failing.informed()
	}
	m.send(from, b)
	m.stopped = true
}

func (e *failureState) informed() (peers int) {
	for _, n := range e.told {
		peers = min(peers+n, MaxPeers)
	}
	return peers
}

func (m *Machine) abort() abort {
	f, room := m.failing.Failure, MinMessage // before the roster, the others' limits are not known
	if m.run != nil {
		room = m.run.MaxMessage
	}
	f.Text = clip(f.Text, min(maxText, room-overhead-len(f.Peer)))
	return abort{f}
}

func (m *Machine) tickFailing() {
	if m.now >= m.failing.next {
		to := All
		if m.run != nil {
			to = m.run.newsTarget()
		}
		m.send(to, m.abort())
		m.failing.next = m.now + min(m.retryInterval(), abortInterval)
	}
	m.stopped = m.now >= m.failing.until || m.allTold()
}

func (m *Machine) allTold() bool {
	if r := m.run; r != nil {
		return !slices.ContainsFunc(r.monitored, func(p *peerState) bool { return !p.gone && m.now-p.lastHeard <= missedHeartbeats*r.Beat })
	}
	return m.failing.informed()+len(m.discovery.otherVersion) >= m.discovery.expected-1
}

func (m *Machine) abortInDiscovery(msg Message, a abort) {
	switch d := &m.discovery; {
	case !a.Cause.endsDiscovery():
		if d.candidacy != nil {
			d.candidacy.forget(func(g follower) bool { return g.id == msg.From })
		} else if d.candidate != nil && d.candidate.id == msg.From {
			m.loseCandidate()
		}
	case m.failing != nil && m.cfg.ID < msg.From: // it will yield to this peer
	case msg.To == All:
		m.send(msg.From, m.hello()) // it may be an old message; a living sender will answer
	default:
		m.accept(msg.From, a.Failure)
	}
}

func (m *Machine) abortInRun(from int, f Failure) {
	if r := m.run; from == r.Leader {
		m.accept(r.leaderID(), f)
	} else if r.leads() {
		m.fail(f)
	}
}

// clip shortens text to at most n bytes, at the edge of a character.
func clip(text string, n int) string {
	if len(text) <= n {
		return text
	}
	return strings.ToValidUTF8(text[:n-3], "") + "..."
}
