package protocol

// This file is the course of a run: a series of steps with a barrier between
// each two. A member enters the barrier with its report (report.go). When the
// leader has all reports, it makes a decision, which begins the next step.
//
// Nothing here is acknowledged. The leader's heartbeat, the announce, has its
// step. A member's heartbeat, the status, has its step and whether it has
// reported. So each heartbeat makes up for any lost message before it. A member
// that sees a new step without its decision asks for that in a status.
//
// Invariant: a member is in the leader's step, or has reported in the one before.
// A message that says otherwise is a violation, and ends the run.

import (
	"cmp"
	"encoding/binary"
	"slices"
	"time"
)

const (
	// lingerHeartbeats is how long the leader stays at the end for a member that it no longer hears.
	lingerHeartbeats = 5
	// maxPiggyback is the most bytes of a decision or a report that every heartbeat repeats.
	maxPiggyback = 32
)

// A runState is what a member knows of its run.
type runState struct {
	Roster
	tag     uint32     // the start of the run's ID, which every message of the run has; never 0
	self    int        // this member's index
	indexes map[ID]int // the member indexes of the others
	// The leader monitors all other members, and they monitor only the leader.
	monitored []*peerState
	byIndex   []*peerState // the same by member index, with nil for the rest

	step      stepState
	early     []earlyChunk
	earlyCost int // what early takes of a window

	began         time.Duration
	nextHeartbeat time.Duration
	warning       string        // this member's own, until it is withdrawn
	nextRelay     time.Duration // when the leader may next pass on a member's warning
	leaving       bool          // Leave was called, at leftAt
	leftAt        time.Duration
}

// A stepState is the state that is dropped when the next step begins.
type stepState struct {
	number   int
	decision []byte // that began the step
	fallback string // why the carrier was given up in this step, if it was

	transfer    *transfer // nil until Open
	transferOut sender
	low, high   int // the transfer's watermarks

	reported  bool
	report    []byte // this member's
	reportOut sender

	// On the leader: how many members have announced a report, and the reports
	// that are not yet whole, in the order of their announcements.
	announced int
	uploads   []*upload
}

// A peerState is what a member knows of another that it monitors.
type peerState struct {
	index     int
	lastHeard time.Duration
	gone      bool    // it has said bye
	warning   string  // the last one that it sent
	position  int     // on the leader: in this step's transfer
	upload    *upload // on the leader: nil until it has announced this step's report

	// restarted is a peer in discovery that has this member's name, and so may be
	// its next attempt. The times are those of its first and its latest hello.
	restarted                     ID
	restartedFirst, restartedLast time.Duration
}

func (r *runState) leads() bool  { return r.self == r.Leader }
func (r *runState) leaderID() ID { return r.Members[r.Leader].ID }

// newsTarget returns whom this member tells what all should know: the leader
// tells all, and any other member tells the leader.
func (r *runState) newsTarget() ID {
	if r.leads() {
		return All
	}
	return r.leaderID()
}

// enter ends discovery and joins a run, if the roster lists this attempt of the
// peer and respects its settings.
func (m *Machine) enter(roster Roster) {
	c, self, n := m.cfg, roster.indexOf(m.cfg.ID), len(roster.Members)
	if self < 0 || n > c.Peers || n < cmp.Or(c.MinPeers, c.Peers) ||
		roster.Members[self] != (Member{c.ID, c.Name, c.Capabilities}) || roster.tightest(c.Limits) != roster.Limits {
		return
	}
	id := roster.RunID()
	r := &runState{
		Roster: roster, tag: binary.LittleEndian.Uint32(id[:]) | 1, self: self,
		indexes: make(map[ID]int, n), byIndex: make([]*peerState, n), began: m.now, nextHeartbeat: m.now + roster.Heartbeat,
	}
	for i, member := range roster.Members {
		if i == self {
			continue
		}
		if r.indexes[member.ID] = i; r.leads() || i == r.Leader {
			r.byIndex[i] = &peerState{index: i, lastHeard: m.now}
			r.monitored = append(r.monitored, r.byIndex[i])
		}
	}
	m.run, m.discovery = r, discovery{}
	if m.failing != nil { // this peer failed during discovery, and now has a leader to tell
		m.failing.next, m.failing.until = m.now, m.now+min(runLinger, c.Timeout)
		m.tickFailing()
	}
}

// Roster returns the run's roster and this peer's member index, once there is a
// run. The methods that concern steps and transfers may be called only then.
func (m *Machine) Roster() (r Roster, self int, ok bool) {
	if m.run == nil {
		return Roster{}, 0, false
	}
	return m.run.Roster, m.run.self, true
}

// Step returns the number of the current step, and the decision that began it.
// Step 0 begins with the roster, and has no decision.
func (m *Machine) Step() (number int, decision []byte) { return m.run.step.number, m.run.step.decision }

// Decide begins the next step on all members. Only the leader calls it, once it has
// the [Machine.Reports]. It keeps decision, which has at most [Roster.MaxPayload] bytes.
func (m *Machine) Decide(decision []byte) {
	if m.failing == nil {
		m.beginStep(decision)
		m.announce(All, true)
	}
}

func (m *Machine) beginStep(decision []byte) {
	r := m.run
	r.step = stepState{number: r.step.number + 1, decision: decision}
	for _, p := range r.monitored {
		p.position, p.upload = 0, nil
	}
}

// Leave ends the run without a failure. Every member calls it after the same
// decision. The leader stays while any member may have missed that decision.
func (m *Machine) Leave() {
	r := m.run
	if m.failing != nil || m.stopped {
		return
	}
	r.leaving, r.leftAt = true, m.now
	if r.leads() {
		m.linger()
		return
	}
	m.send(r.leaderID(), bye{})
	m.send(r.leaderID(), bye{}) // twice, since a lost bye keeps the leader waiting for seconds
	m.stopped = true
}

// linger stops a leader that is leaving, once every member has said bye or gone
// silent. Until then it hastens the heartbeats, which tell of the last decision.
func (m *Machine) linger() {
	r := m.run
	r.nextHeartbeat = min(r.nextHeartbeat, m.now+m.retryInterval())
	m.stopped = m.now-r.leftAt >= m.cfg.Timeout || !slices.ContainsFunc(r.monitored, func(p *peerState) bool {
		return !p.gone && m.now-max(p.lastHeard, r.leftAt) < lingerHeartbeats*r.Heartbeat
	})
}

// announce sends the leader's heartbeat. A short decision is always part of it.
func (m *Machine) announce(to ID, withDecision bool) {
	r, s := m.run, &m.run.step
	a := announce{step: s.number, low: s.low, high: s.high}
	if withDecision || len(s.decision) <= maxPiggyback {
		a.hasDecision, a.decision = true, s.decision
	}
	if to == All {
		r.nextHeartbeat = m.now + r.Heartbeat
	}
	if len(r.monitored) > 0 {
		m.send(to, a)
	}
}

func (m *Machine) receiveAnnounce(a announce) {
	r, s := m.run, &m.run.step
	switch {
	case a.step < s.number:
	case a.step == s.number:
		m.raiseWatermarks(a.low, a.high)
	case a.step > s.number+1 || !s.reported:
		m.failViolation(r.Leader, "it began a step before the last was over")
	case !a.hasDecision:
		m.sendStatus(maxPiggyback, true)
	default:
		m.beginStep(a.decision)
		m.raiseWatermarks(a.low, a.high)
	}
}

// sendStatus sends a member's heartbeat. The report is part of it if it has at
// most room bytes. With behind, it asks for the decision that begins the next step.
func (m *Machine) sendStatus(room int, behind bool) {
	r, s := m.run, &m.run.step
	st := status{step: s.number, behind: behind, reported: s.reported, size: len(s.report)}
	if len(s.report) <= room {
		st.report = s.report
	}
	if s.transfer != nil {
		st.position = s.transfer.position()
		s.transfer.acked = st.position
	}
	r.nextHeartbeat = m.now + r.Heartbeat
	m.send(r.leaderID(), st)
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
	r, s := m.run, &m.run.step
	if m.now >= r.nextHeartbeat {
		if r.leads() {
			m.announce(All, false)
		} else {
			m.sendStatus(maxPiggyback, false)
		}
		m.alert(r.warning)
	}
	if r.leaving {
		m.linger()
		return
	}
	if s.transfer != nil {
		m.tickReceiver(s.transfer.in, s.high)
	}
	for _, u := range s.activeUploads() {
		m.tickReceiver(u.in, u.end)
	}
	m.checkLiveness()
}

// receiveFromMember handles a message of this run. It ignores one that the
// sender's role does not allow.
func (m *Machine) receiveFromMember(from int, msg Message) {
	r, s, p := m.run, &m.run.step, m.run.byIndex[from]
	switch b := msg.body.(type) {
	case abort:
		m.abortInRun(from, b.Failure)
	case bye:
		if r.leads() {
			if p.gone = true; r.leaving {
				m.linger()
			}
		}
	}
	if m.failing != nil || m.stopped {
		return
	}
	transfer, reports := transferStream(s.number), reportStream(s.number)
	pulling := r.leads() && p.upload != nil && p.upload.in != nil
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
		// Chunks flow only while the leader moves the window, and its heartbeats may be queued behind them.
		m.markAlive(r.Leader)
		if b.stream == reports && pulling {
			m.receiveReportChunk(p.upload, b)
		} else {
			m.receiveChunk(from, b)
		}
	case nack:
		if b.stream == transfer {
			m.resent += m.answerNack(&s.transferOut, from, b)
		} else if b.stream == reports && from == r.Leader {
			m.answerNack(&s.reportOut, from, b)
		}
	case flush:
		if b.stream == transfer && s.transfer != nil {
			m.receiveFlush(s.transfer.in, from, b)
		} else if b.stream == reports && pulling {
			m.receiveFlush(p.upload.in, from, b)
		}
	}
}
