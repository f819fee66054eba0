package protocol

import (
	"log/slog"
	"time"
)

// Limits on what peers may say.
const (
	MaxPeers   = 1000
	MaxName    = 255
	MinMessage = 1024 // a transport must carry messages of this size
	maxTerms   = 200
	maxText    = 2000
	maxReason  = 400
)

// The pace of heartbeats follows the timeout, between these bounds.
const (
	beatsPerTimeout = 16
	minBeat         = 10 * time.Millisecond
	maxBeat         = 2 * time.Second
	absentBeats     = 3 // a peer that misses this many may be gone
)

// An ID names one attempt of one peer. It is random, and never [All].
type ID uint64

// All addresses every other peer of the group.
const All ID = 0

// Config describes a peer.
type Config struct {
	ID         ID
	Name       string
	Peers      int    // this one included
	Terms      string // what else all peers must agree on, in words
	Lead       bool   // asks to be the leader
	Carrier    bool   // has a carrier for packets
	MaxMessage int
	Timeout    time.Duration
	Logger     *slog.Logger
}

// A Machine is the state of one peer. It is not safe for concurrent use.
type Machine struct {
	cfg    Config
	now    time.Duration
	outbox []Message

	lobby   lobby
	run     *run    // nil while the peers gather
	failing *ending // nil unless the exchange has failed
	stopped bool
}

// New returns a machine that has begun to look for its peers.
func New(cfg Config) *Machine {
	m := &Machine{cfg: cfg}
	m.lobby.expect = cfg.Peers
	m.Tick(0)
	return m
}

// Outbox returns the messages to send, and forgets them.
func (m *Machine) Outbox() []Message {
	out := m.outbox
	m.outbox = nil
	return out
}

// Stopped reports whether the peer may leave: the exchange has succeeded or
// failed, and the others have been told.
func (m *Machine) Stopped() bool { return m.stopped }

// Tick lets time pass.
func (m *Machine) Tick(elapsed time.Duration) {
	// A long gap means that this peer was held up, which is no fault of the others.
	m.now += min(elapsed, max(m.ownBeat(), time.Second))
	switch {
	case m.stopped:
	case m.failing != nil:
		m.tickFailing()
	case m.run == nil:
		m.tickLobby()
	default:
		m.tickRun()
	}
}

// Receive handles a message from another peer, and keeps its memory.
// If the message is a note for the carrier, Receive returns it.
func (m *Machine) Receive(msg Message) (from int, data []byte, isNote bool) {
	if m.stopped || msg.From == m.cfg.ID || (msg.To != All && msg.To != m.cfg.ID) {
		return 0, nil, false
	}
	if m.run == nil {
		m.receiveInLobby(msg)
		return 0, nil, false
	}
	p := m.run.byID[msg.From]
	if p == nil {
		m.receiveFromOutsider(msg)
		return 0, nil, false
	}
	p.heard = m.now
	if n, ok := msg.body.(note); ok && msg.run == m.run.tag {
		return p.index, n.data, true
	}
	m.receiveFromMember(p, msg)
	return 0, nil, false
}

func (m *Machine) send(to ID, b body) {
	msg := Message{From: m.cfg.ID, To: to, body: b}
	if m.run != nil {
		msg.run = m.run.tag
	}
	m.outbox = append(m.outbox, msg)
}

func (m *Machine) ownBeat() time.Duration {
	return min(max(m.cfg.Timeout/beatsPerTimeout, minBeat), maxBeat).Truncate(time.Millisecond)
}

// beat is the time between heartbeats. In a run it suits the least patient peer.
func (m *Machine) beat() time.Duration {
	if m.run != nil {
		return m.run.Beat
	}
	return m.ownBeat()
}

// retry is how long an answer may take before the question is repeated.
func (m *Machine) retry() time.Duration { return m.beat() / 4 }
