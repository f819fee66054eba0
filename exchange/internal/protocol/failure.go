package protocol

// This file ends an exchange that has failed, so that every peer learns why, and
// does not just time out.
//
// The peer that found the fault repeats an abort message, for a limited time. In a
// run, a member sends it to the leader, who then sends it to all. During discovery
// the peer sends it to all itself, and if several do, the one with the lowest ID
// goes on and the others yield. A peer that accepts an abort answers with a bye,
// and stops. The sender stops when all have answered, or its time is up.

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
	Restart                // a member has left or restarted, and the peers should begin a new run
	causes
)

// endsDiscovery reports whether a failure during discovery ends it for all peers.
// If it does not, the others go on waiting, and the failed peer can be started again.
func (c Cause) endsDiscovery() bool { return c != Timeout && c != Left }

// How long a failed peer stays to tell the others, and how often it tells them.
// During discovery it stays longer, for the peers that have yet to start.
const (
	runLinger       = 2 * time.Second
	discoveryLinger = 5 * time.Second
	abortInterval   = runLinger / 10
)

// A Failure is why an exchange ended. Peer and Text may come from another peer.
type Failure struct {
	Cause Cause
	Peer  string // the name of the peer that found it
	Text  string
}

// A failureState is a failure that this peer is telling the others of.
type failureState struct {
	Failure
	next, until time.Duration // when to repeat the abort, and when to give up
	told        map[ID]int    // during discovery: who said bye, and for how many peers, itself included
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

// record makes f the outcome and returns true, unless there is an outcome already.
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

// accept stops this peer for another's abort. The bye says how many peers this one
// has told of a failure of its own, so that the other need not wait for them.
func (m *Machine) accept(from ID, f Failure) {
	m.record(f)
	var b bye
	if m.failing != nil {
		b.told = m.failing.informed()
	}
	m.send(from, b)
	m.stopped = true
}

// informed returns how many other peers are known to have heard of a failure during discovery.
func (e *failureState) informed() (peers int) {
	for _, n := range e.told {
		peers = min(peers+n, MaxPeers)
	}
	return peers
}

// abort returns the message for this peer's failure, with its text cut to fit.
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

// allTold reports whether no peer is left to tell of the failure.
func (m *Machine) allTold() bool {
	if r := m.run; r != nil {
		return !slices.ContainsFunc(r.monitored, func(p *peerState) bool { return !p.gone && m.now-p.lastHeard <= missedHeartbeats*r.Heartbeat })
	}
	return m.failing.informed()+len(m.discovery.otherVersion) >= m.discovery.expected-1
}

// abortInDiscovery handles an abort that this peer gets before it is in a run.
func (m *Machine) abortInDiscovery(msg Message, a abort) {
	switch d := &m.discovery; {
	case !a.Cause.endsDiscovery():
		if d.candidacy != nil {
			d.candidacy.forget(func(g follower) bool { return g.id == msg.From })
		} else if d.candidate != nil && d.candidate.id == msg.From {
			m.loseCandidate()
		}
	case m.failing != nil && m.cfg.ID < msg.From: // both have failed, and the sender will yield to the lower ID
	case msg.To == All:
		m.send(msg.From, m.hello()) // the abort may be a replay; a live sender answers with one for this ID
	default:
		m.accept(msg.From, a.Failure)
	}
}

// abortInRun handles a member's abort. The leader's is final; the leader passes on any other.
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
