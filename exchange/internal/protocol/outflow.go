package protocol

import (
	"math"
	"time"
)

// A Stream is one of a peer's two sequences of chunks. Each reader gets every
// chunk once and in order.
type Stream uint8

// The streams.
const (
	ToLeader Stream = iota
	ToAll
	streams
)

// A sender widens its window while chunks are taken within targetDelay, and
// narrows it when they are not, so that a slow link never has a long queue
// before it, where heartbeats would be stuck.
const targetDelay = time.Second

// An outflow is the sending end of a stream.
type outflow struct {
	to      ID
	readers []reader
	base    uint64      // the number of held[0]
	held    []sentChunk // what some reader has yet to take
	limit   int         // on len(held)
}

type sentChunk struct {
	data []byte
	at   time.Duration
}

type reader struct {
	*peer
	taken  uint64
	since  time.Duration // of the last progress or probe
	probed bool
}

func newOutflow(to ID, peers []*peer) outflow {
	o := outflow{to: to, limit: 2}
	for _, p := range peers {
		o.readers = append(o.readers, reader{peer: p})
	}
	return o
}

func (o *outflow) next() uint64 { return o.base + uint64(len(o.held)) }

// Push sends a chunk that a [Packer] made, and keeps it. It returns false and
// does nothing while the slowest reader is too far behind.
func (m *Machine) Push(s Stream, data []byte) bool {
	o := &m.run.out[s]
	if len(o.readers) == 0 {
		return true
	}
	if len(o.held) >= o.limit || m.failing != nil {
		return false
	}
	for i := range o.readers {
		if r := &o.readers[i]; r.taken == o.next() {
			r.since = m.now
		}
	}
	m.send(o.to, chunk{s, o.next(), data})
	o.held = append(o.held, sentChunk{data, m.now})
	return true
}

// probe asks the readers that have stalled what they lack. The question travels
// behind the chunks, so a reader that is merely slow gets nothing twice.
func (m *Machine) probe(s Stream) {
	o := &m.run.out[s]
	for i := range o.readers {
		if r := &o.readers[i]; r.taken < o.next() && m.now-r.since >= m.retry() {
			r.since, r.probed = m.now, true
			m.send(r.ID, probe{s, o.next()})
		}
	}
}

func (m *Machine) receiveAck(p *peer, a ack) {
	o := &m.run.out[a.stream]
	slowest := uint64(math.MaxUint64)
	for i := range o.readers {
		r := &o.readers[i]
		if r.peer == p && r.taken <= a.taken && a.taken <= o.next() {
			if a.taken > r.taken {
				r.taken, r.since = a.taken, m.now
			}
			if r.probed && a.missing != 0 {
				r.probed = false // one resend for each probe, however many answers come
				m.resend(p, a)
			}
		}
		slowest = min(slowest, r.taken)
	}
	for len(o.held) > 0 && o.base < slowest {
		if m.now-o.held[0].at < targetDelay {
			o.limit = min(o.limit+1, m.run.window())
		} else {
			o.limit = max(o.limit-1, 1)
		}
		o.held[0] = sentChunk{}
		o.held, o.base = o.held[1:], o.base+1
	}
}

func (m *Machine) resend(p *peer, a ack) {
	o := &m.run.out[a.stream]
	for n := a.taken; n < o.next(); n++ {
		if a.missing>>(n-a.taken)&1 != 0 {
			m.send(p.ID, chunk{a.stream, n, o.held[n-o.base].data})
		}
	}
}
