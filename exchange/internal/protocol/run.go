package protocol

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"slices"
	"time"
)

const (
	// lingerBeats is how long the leader stays at the end for a member that it no longer hears.
	lingerHeartbeats = 5
	// An order or a report of up to this size is repeated in each heartbeat.
	maxPiggyback = 32
)

// A runState is what a member knows of its run.
type runState struct {
	Roster
	tag     uint32 // the start of the run's ID, never 0
	self    int
	indexes map[ID]int // of the others
	// The leader watches all the others, and they watch the leader.
	monitored []*peerState
	byIndex   []*peerState // nil for those not watched

	step  stepState
	early earlyChunks

	began         time.Duration
	nextHeartbeat time.Duration
	warning       string        // this peer's own, while it holds
	nextRelay     time.Duration // of a member's warning, by the leader
	leaving       bool
	leftAt        time.Duration
}

// A stepState is what is forgotten when the next step begins.
type stepState struct {
	number   int
	decision []byte
	report   []byte // this peer's
	reported bool
	served   uint32 // the serial of the leader's last question about the report
	fallback string // why the carrier was given up

	transfer  *transfer
	low, high int // as the leader has announced them

	collection collection // on the leader
}

// A watchedPeer is what is known of a member that this one watches.
type peerState struct {
	index     int
	lastHeard time.Duration
	gone      bool   // has said bye
	warning   string // the last one that it sent
	position  int    // in this step's flow
	upload    *upload

	// A successor is a peer in the lobby that has this one's name.
	restarted                     ID
	restartedFirst, restartedLast time.Duration
}

func (r *runState) leads() bool  { return r.self == r.Leader }
func (r *runState) leaderID() ID { return r.Members[r.Leader].ID }

// enter joins the run, if the roster has this peer in it.
func (m *Machine) enter(roster Roster) {
	c, self, n := m.cfg, roster.indexOf(m.cfg.ID), len(roster.Members)
	if self < 0 || n > c.Peers || n < cmp.Or(c.MinPeers, c.Peers) ||
		roster.Members[self] != (Member{c.ID, c.Name, c.Abilities}) || roster.tightest(c.Limits) != roster.Limits {
		return
	}
	id := roster.RunID()
	r := &runState{
		Roster: roster, tag: binary.LittleEndian.Uint32(id[:]) | 1, self: self,
		indexes: make(map[ID]int, n), byIndex: make([]*peerState, n), began: m.now, nextHeartbeat: m.now + roster.Beat,
	}
	for index, member := range roster.Members {
		if index == self {
			continue
		}
		if r.indexes[member.ID] = index; r.leads() || index == r.Leader {
			r.byIndex[index] = &peerState{index: index, lastHeard: m.now}
			r.monitored = append(r.monitored, r.byIndex[index])
		}
	}
	m.run, m.discovery = r, discovery{}
	if m.failing != nil { // the leader now makes it known
		m.failing.next, m.failing.until = m.now, m.now+min(runLinger, c.Timeout)
		m.tickFailing()
	}
}

// Roster returns the run's roster and this peer's seat, once there is a run.
// The methods that concern steps and flows may be called only then.
func (m *Machine) Roster() (r Roster, self int, ok bool) {
	if m.run == nil {
		return Roster{}, 0, false
	}
	return m.run.Roster, m.run.self, true
}

// Step returns the number of the current step, and the order that began it.
// Step 0 begins with the roster.
func (m *Machine) Step() (number int, decision []byte) { return m.run.step.number, m.run.step.decision }

// Order begins the next step on all peers. Only the leader calls it, once it has
// the [Machine.Reports]. It keeps order, which has at most [Roster.MaxPayload] bytes.
func (m *Machine) Order(decision []byte) {
	if m.failing == nil {
		m.begin(decision)
		m.announce(All, true)
	}
}

func (m *Machine) begin(decision []byte) {
	r := m.run
	r.step = stepState{number: r.step.number + 1, decision: decision}
	for _, p := range r.monitored {
		p.position, p.upload = 0, nil
	}
}

// Leave ends the run well. Every member calls it after the same order. The
// leader stays while anyone may have missed that order.
func (m *Machine) Leave() {
	r := m.run
	if m.failing != nil || m.stopped {
		return
	}
	r.leaving, r.leftAt = true, m.now
	if r.leads() {
		r.nextHeartbeat = min(r.nextHeartbeat, m.now+m.retryInterval())
		m.linger()
		return
	}
	m.send(r.leaderID(), bye{})
	m.send(r.leaderID(), bye{}) // the loss of the only one would cost the leader seconds
	m.stopped = true
}

func (m *Machine) linger() {
	r := m.run
	m.stopped = m.now-r.leftAt >= m.cfg.Timeout || !slices.ContainsFunc(r.monitored, func(p *peerState) bool {
		return !p.gone && m.now-max(p.lastHeard, r.leftAt) < lingerHeartbeats*r.Beat
	})
}

// announce is the leader's heartbeat.
func (m *Machine) announce(to ID, withDecision bool) {
	r, s := m.run, &m.run.step
	a := announce{step: s.number, low: s.low, high: s.high}
	if withDecision || len(s.decision) <= maxPiggyback {
		a.hasDecision, a.decision = true, s.decision
	}
	if to == All {
		r.nextHeartbeat = m.now + r.Beat
	}
	if len(r.monitored) > 0 {
		m.send(to, a)
	}
}

func (m *Machine) receiveAnnounce(a announce) {
	r, s := m.run, &m.run.step
	switch {
	case a.step < s.number:
		return
	case a.step == s.number:
	case a.step > s.number+1 || !s.reported:
		m.failViolation(r.Leader, "it began a step before the last was over")
		return
	case !a.hasDecision:
		st := m.status()
		st.behind = true
		m.send(r.leaderID(), st)
		return
	default:
		m.begin(a.decision)
	}
	m.raiseWatermarks(a.low, a.high)
}

// status is a member's heartbeat.
func (m *Machine) status() status {
	r, s := m.run, &m.run.step
	st := status{step: s.number, reported: s.reported, size: len(s.report)}
	if len(s.report) <= maxPiggyback {
		st.report = s.report
	}
	if s.transfer != nil {
		st.position = s.transfer.position()
		s.transfer.told = st.position
	}
	r.nextHeartbeat = m.now + r.Beat
	return st
}

func (m *Machine) receiveStatus(p *peerState, st status) {
	switch s := &m.run.step; {
	case st.step > s.number:
		m.failViolation(p.index, "it is in a step that has not begun")
	case st.step < s.number && st.behind:
		m.announce(m.run.Members[p.index].ID, true)
	case st.step == s.number:
		if st.position > p.position {
			p.position = st.position
			m.advanceWindow()
		}
		if st.reported {
			m.expectReport(p, st)
		}
	}
}

func (m *Machine) tickRun() {
	r := m.run
	if m.now >= r.nextHeartbeat {
		if r.leads() {
			m.announce(All, false)
		} else {
			m.send(r.leaderID(), m.status())
		}
		m.alert(r.warning)
	}
	if r.leaving {
		r.nextHeartbeat = min(r.nextHeartbeat, m.now+m.retryInterval())
		m.linger()
		return
	}
	m.tickTransfer()
	m.tickUploads()
	m.checkLiveness()
}

func (m *Machine) receiveFromMember(from int, msg Message) {
	r, p := m.run, m.run.byIndex[from]
	switch b := msg.body.(type) {
	case abort:
		m.abortInRun(from, b.Failure)
	case bye:
		if p != nil && r.leads() {
			if p.gone = true; r.leaving {
				m.linger()
			}
		}
	}
	if m.failing != nil || m.stopped {
		return
	}
	switch b := msg.body.(type) {
	case announce:
		if from == r.Leader {
			m.receiveAnnounce(b)
		}
	case status:
		if r.leads() {
			m.receiveStatus(p, b)
		}
	case alert:
		if p != nil {
			m.receiveAlert(p, b)
		}
	case chunk:
		m.markAlive(r.Leader) // its heartbeats may be queued behind chunks, which it alone lets go
		if !b.ofReport {
			m.receiveChunk(from, b)
		} else if r.leads() {
			m.receivePart(p, b)
		}
	case nack:
		m.answer(from, b)
	case flush:
		if !b.ofReport {
			m.receiveMark(from, b)
		} else if r.leads() {
			m.receiveReportMark(p, b)
		}
	}
}

func (m *Machine) failViolation(index int, what string) {
	m.Fail(Failed, fmt.Sprintf("peer %q broke the protocol: %s", m.run.Members[index].Name, what))
}
