package protocol

import (
	"log/slog"
	"time"
)

// Limits on what peers may send.
const (
	MaxPeers     = 1000
	MaxName      = 255  // the bytes in a peer's name
	MinMessage   = 1024 // a transport must carry messages of this size
	MaxParams    = 200  // the bytes in the group parameters
	maxText      = 2000 // the bytes in the text of a failure
	maxShortText = 400  // the bytes in a warning, a list of names, or the reason for a fallback
)

// The interval between heartbeats is a fraction of the timeout, within bounds.
const (
	heartbeatsPerTimeout = 16
	minHeartbeat         = 10 * time.Millisecond
	maxHeartbeat         = 2 * time.Second
	missedHeartbeats     = 3 // a peer that misses this many may be gone
)

// An ID names one attempt of one peer, so a peer that restarts has a new one. It
// is random, and never [All].
type ID uint64

// All addresses every other peer of the group.
const All ID = 0

// Capabilities is a set of the optional features that a peer has.
type Capabilities uint8

// The capabilities.
const (
	HasCarrier  Capabilities = 1 << iota // the peer has a carrier for packets
	HasSpreader                          // its carrier can be called many times, and so can move more than one round's packets
	HasSelector                          // its transport can send to some of the peers

	allCapabilities = HasCarrier | HasSpreader | HasSelector
)

// Config describes a peer.
type Config struct {
	ID           ID
	Name         string
	Peers        int    // how many take part, this one included
	MinPeers     int    // how many suffice at the timeout; 0 for all
	Params       string // the group parameters: what else all peers must agree on, in at most MaxParams bytes
	Lead         bool   // this peer wins the election against any that does not set it
	Capabilities Capabilities
	Limits
	Logger *slog.Logger
}

// A Machine is the state of one peer. It is not safe for concurrent use.
type Machine struct {
	cfg    Config
	now    time.Duration // since New; all points in time in this package count from then
	outbox []Message

	discovery discovery     // in use while run is nil
	run       *runState     // nil until the peer is a member of a run
	failing   *failureState // nil unless the exchange has failed
	stopped   bool
	resent    int64 // see Resent
}

// New returns a machine that has begun to look for its peers.
func New(cfg Config) *Machine {
	if cfg.MinPeers == cfg.Peers {
		cfg.MinPeers = 0
	}
	m := &Machine{cfg: cfg}
	m.startDiscovery()
	m.Tick(0)
	return m
}

// Outbox returns the messages to send, and forgets them. They must leave in this order.
func (m *Machine) Outbox() []Message {
	out := m.outbox
	m.outbox = nil
	return out
}

// Stopped reports whether the peer may leave: the exchange has ended or failed,
// and the others have been told.
func (m *Machine) Stopped() bool { return m.stopped }

// Tick advances the machine's clock, and fires the timers that are due.
func (m *Machine) Tick(elapsed time.Duration) {
	// A long gap means that this process was suspended, which must not count as the others' silence.
	m.now += min(elapsed, max(m.ownHeartbeat(), time.Second))
	switch {
	case m.stopped:
	case m.failing != nil:
		m.tickFailing()
	case m.run == nil:
		m.tickDiscovery()
	default:
		m.tickRun()
	}
}

// Receive handles a message from another peer, and keeps its memory. If the message
// is a carrier's note for no later step than the next, Receive returns it.
func (m *Machine) Receive(msg Message) (n Note, isNote bool) {
	if m.stopped || msg.From == m.cfg.ID || (msg.To != All && msg.To != m.cfg.ID) {
		return Note{}, false
	}
	if m.run == nil {
		m.receiveInDiscovery(msg)
		return Note{}, false
	}
	from, member := m.run.indexes[msg.From]
	if !member || msg.run != m.run.tag {
		m.receiveFromOutside(msg)
		return Note{}, false
	}
	m.markAlive(from)
	if n, ok := msg.body.(Note); ok {
		return Note{from, n.Step, n.Data}, n.Step <= m.run.step.number+1
	}
	m.receiveFromMember(from, msg)
	return Note{}, false
}

func (m *Machine) send(to ID, b body) { m.post(Message{To: to, body: b}) }

// post queues a message, with this peer as its sender.
func (m *Machine) post(msg Message) {
	msg.From = m.cfg.ID
	if m.run != nil {
		msg.run = m.run.tag
	}
	m.outbox = append(m.outbox, msg)
}

// ownHeartbeat returns the interval between heartbeats that suits this peer's timeout.
func (m *Machine) ownHeartbeat() time.Duration {
	return min(max(m.cfg.Timeout/heartbeatsPerTimeout, minHeartbeat), maxHeartbeat).Truncate(time.Millisecond)
}

// heartbeat returns the interval between heartbeats. In a run it suits the shortest timeout of any member.
func (m *Machine) heartbeat() time.Duration {
	if m.run != nil {
		return m.run.Heartbeat
	}
	return m.ownHeartbeat()
}

// retryInterval returns how long a request waits for its answer before it is repeated.
func (m *Machine) retryInterval() time.Duration { return m.heartbeat() / 4 }
