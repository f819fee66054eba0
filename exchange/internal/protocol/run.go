package protocol

import (
	"encoding/binary"
	"fmt"
	"time"
)

// A Stage is how far a peer has come in a run. It never goes back.
type Stage uint8

// The stages, in order.
const (
	Planning Stage = iota
	Ready          // has the plan, and can take packets
	Decoded        // has every segment
	Done           // has made them durable, and has nothing more to send
	complete       // knows that all are done
	gone           // knows that all know
)

// lingerBeats is how long a peer that knows of the success stays for one that it no longer hears.
const lingerBeats = 5

// A Tally counts the packets that a peer has sent.
type Tally struct{ Packets, Bytes int64 }

type run struct {
	Roster
	tag    uint32 // the start of the run's ID, never 0
	self   *peer
	peers  []*peer // by index, self included
	others []*peer
	byID   map[ID]*peer // without self

	out       [streams]outflow
	arrivals  uint64 // chunks received so far
	busy      int    // chunks taken and not yet released
	maxPacket int

	fallback   string // why the carrier was given up
	nextStatus time.Duration
	completeAt time.Duration
}

// A peer is what is known of a member.
type peer struct {
	Member
	index  int
	heard  time.Duration
	stage  Stage
	tally  Tally
	failed bool
	in     [streams]inflow
	seen   [kinds]bool // the kinds of record that it has sent

	// A successor is a peer in the lobby that has this one's name.
	successor             ID
	successorFrom, lastOf time.Duration
}

// enter joins the run, if the roster has this peer in it.
func (m *Machine) enter(roster Roster) {
	self := roster.index(m.cfg.ID)
	if self < 0 || len(roster.Members) != m.cfg.Peers || roster.Members[self] != (Member{m.cfg.ID, m.cfg.Name, m.cfg.Carrier}) ||
		roster.MaxMessage > m.cfg.MaxMessage || roster.MaxMessage < roster.controlSize() {
		return
	}
	id := roster.RunID()
	r := &run{Roster: roster, tag: binary.LittleEndian.Uint32(id[:]) | 1, byID: map[ID]*peer{}, nextStatus: m.now + roster.Beat}
	for i, member := range roster.Members {
		p := &peer{Member: member, index: i, heard: m.now}
		r.peers = append(r.peers, p)
		if i != self {
			r.others, r.byID[p.ID] = append(r.others, p), p
		}
	}
	r.self = r.peers[self]
	r.out[ToAll] = newOutflow(All, r.others)
	if leader := r.peers[r.Leader]; leader != r.self {
		r.out[ToLeader] = newOutflow(leader.ID, []*peer{leader})
	}
	m.run, m.lobby = r, lobby{}
}

// Roster returns the run's roster and this peer's index in it, once there is a run.
// The methods below may be called only then.
func (m *Machine) Roster() (r Roster, self int, ok bool) {
	if m.run == nil {
		return Roster{}, 0, false
	}
	return m.run.Roster, m.run.self.index, true
}

// Open moves this peer to the stage Ready, for packets of up to maxPacket bytes.
// No peer may send packets before all have reached that stage.
func (m *Machine) Open(maxPacket int) {
	m.run.maxPacket = maxPacket
	m.advance(Ready)
}

// Decode moves this peer to the stage Decoded.
func (m *Machine) Decode() { m.advance(Decoded) }

// Finish moves this peer to the stage Done, with the count of all that it sent.
func (m *Machine) Finish(sent Tally) {
	m.run.self.tally = sent
	m.advance(Done)
}

// Stage returns this peer's stage.
func (m *Machine) Stage() Stage { return m.run.self.stage }

// Reached reports whether every peer is known to have reached a stage.
func (m *Machine) Reached(s Stage) bool {
	for _, p := range m.run.peers {
		if p.stage < s {
			return false
		}
	}
	return true
}

// Tallies returns what each member sent. It is final once the run has succeeded.
func (m *Machine) Tallies() []Tally {
	tallies := make([]Tally, len(m.run.peers))
	for i, p := range m.run.peers {
		tallies[i] = p.tally
	}
	return tallies
}

// FallBack gives up the carrier on all peers.
func (m *Machine) FallBack(reason string) {
	if m.run.fallback == "" && m.failing == nil {
		m.run.fallback = clip(fmt.Sprintf("peer %q: %s", m.cfg.Name, reason), maxReason)
		m.announce()
	}
}

// Fallback returns why the carrier was given up, or "" if it was not.
// The text may come from another peer.
func (m *Machine) Fallback() string { return m.run.fallback }

// Excuse counts all peers as heard: the exchange moves on by another way than messages.
func (m *Machine) Excuse() {
	for _, p := range m.run.others {
		p.heard = m.now
	}
}

// Tell sends a note to the carrier of one member, or of all if to is negative.
// It keeps data, and reports whether the note fits in a message.
func (m *Machine) Tell(to int, data []byte) bool {
	if len(data) > m.run.MaxMessage-overhead {
		return false
	}
	if to < 0 {
		m.send(All, note{data})
	} else if to < len(m.run.peers) {
		m.send(m.run.peers[to].ID, note{data})
	}
	return true
}

func (m *Machine) advance(s Stage) {
	if m.failing != nil || s <= m.run.self.stage {
		return
	}
	m.run.self.stage = s
	m.announce()
	m.settle()
}

// settle draws the conclusions from what is known of the others.
func (m *Machine) settle() {
	switch r := m.run; {
	case r.self.stage == Done && m.Reached(Done):
		r.completeAt = m.now
		m.advance(complete)
	case r.self.stage == complete && m.Reached(complete):
		m.advance(gone)
		m.stopped = true
	}
}

func (m *Machine) announce() {
	r := m.run
	s := status{stage: r.self.stage, fallback: r.fallback}
	r.nextStatus = m.now + r.Beat
	if s.stage == Done {
		s.tallies = []Tally{r.self.tally}
	} else if s.stage > Done {
		s.tallies, r.nextStatus = m.Tallies(), m.now+m.retry()
	}
	m.send(All, s)
}

func (m *Machine) tickRun() {
	r := m.run
	if m.now >= r.nextStatus {
		m.announce()
	}
	if r.self.stage == complete {
		m.linger()
		return
	}
	for s := range r.out {
		m.probe(Stream(s))
	}
	var silent []string
	expired := false
	for _, p := range r.others {
		quiet, absent := m.now-p.heard, absentBeats*r.Beat
		if p.successor != 0 && min(quiet, m.now-p.successorFrom) > absent && m.now-p.lastOf <= absentBeats*maxBeat {
			m.Fail(Restart, fmt.Sprintf("peer %q was started anew", p.Name))
			return
		}
		if quiet >= m.cfg.Timeout-absent {
			silent, expired = append(silent, p.Name), expired || quiet >= m.cfg.Timeout
		}
	}
	if expired {
		m.Fail(Timeout, fmt.Sprintf("%d of %d peers went silent for %v: %s", len(silent), len(r.peers), m.cfg.Timeout, list(silent)))
	}
}

// linger stays while any peer may still be waiting to hear of the success.
func (m *Machine) linger() {
	r := m.run
	for _, p := range r.others {
		if p.stage < complete && m.now-max(p.heard, r.completeAt) < lingerBeats*r.Beat && m.now-r.completeAt < m.cfg.Timeout {
			return
		}
	}
	m.stopped = true
}

func (m *Machine) receiveFromOutsider(msg Message) {
	h, ok := msg.body.(hello)
	if !ok || m.failing != nil {
		return
	}
	for _, p := range m.run.others {
		if p.Name == h.name {
			if p.successor != msg.From {
				p.successor, p.successorFrom = msg.From, m.now
			}
			p.lastOf = m.now
		}
	}
}

func (m *Machine) receiveFromMember(p *peer, msg Message) {
	r := m.run
	switch b := msg.body.(type) {
	case hello: // it has missed the roster
		if msg.To == All && (r.self.index == r.Leader || m.failing != nil) {
			m.send(p.ID, r.Roster)
		}
		return
	case abort:
		m.abortInRun(p, msg, b)
		return
	}
	if m.failing != nil {
		return
	}
	if msg.run != r.tag {
		m.Fail(Mismatch, fmt.Sprintf("peer %q has joined another run: the group has more than %d peers", p.Name, len(r.peers)))
		return
	}
	switch b := msg.body.(type) {
	case status:
		m.receiveStatus(p, b)
	case chunk:
		m.receiveChunk(p, b)
	case probe:
		m.receiveProbe(p, b)
	case ack:
		m.receiveAck(p, b)
	}
}

func (m *Machine) receiveStatus(p *peer, s status) {
	r := m.run
	if r.fallback == "" {
		r.fallback = s.fallback
	}
	if s.stage <= p.stage {
		return
	}
	switch {
	case s.stage == Done && len(s.tallies) == 1:
		p.tally = s.tallies[0]
	case s.stage > Done && len(s.tallies) == len(r.peers) && r.self.stage >= Done:
		// What it knows of the others holds here too.
		for _, q := range r.others {
			if q.stage < Done {
				q.tally = s.tallies[q.index]
			}
			q.stage = max(q.stage, s.stage-1)
		}
	case s.stage >= Done:
		m.blame(p, "it claims a success that is not there")
		return
	}
	p.stage = s.stage
	m.settle()
}

func (m *Machine) blame(p *peer, what string) {
	m.Fail(Failed, fmt.Sprintf("peer %q broke the protocol: %s", p.Name, what))
}
