package protocol

import (
	"errors"
	"fmt"
	"slices"
)

// An inflow is the receiving end of a stream.
type inflow struct {
	taken, acked uint64
	held         map[uint64]arrival // at most a window of chunks, by number
	open         Record             // begun in an earlier chunk
}

type arrival struct {
	data  []byte
	order uint64
}

// reads reports whether this peer is a reader of the stream.
func (r *run) reads(s Stream) bool { return s == ToAll || r.self.index == r.Leader }

func (m *Machine) receiveChunk(p *peer, c chunk) {
	r, in := m.run, &p.in[c.stream]
	if _, have := in.held[c.number]; have || c.number < in.taken {
		return
	}
	if !r.reads(c.stream) || c.number-in.taken >= uint64(r.window()) || len(c.data) > r.ChunkSize() {
		m.blame(p, "it sent more than it may")
		return
	}
	if in.held == nil {
		in.held = map[uint64]arrival{}
	}
	r.arrivals++
	in.held[c.number] = arrival{c.data, r.arrivals}
}

func (m *Machine) receiveProbe(p *peer, q probe) {
	in := &p.in[q.stream]
	var missing uint64
	for i := range uint64(maxWindow) {
		if _, have := in.held[in.taken+i]; !have && in.taken+i < q.sent {
			missing |= 1 << i
		}
	}
	in.acked = in.taken
	m.send(p.ID, ack{q.stream, in.taken, missing})
}

// Take returns the records that end in the chunk that has waited longest, and
// lets its sender send another. The caller calls Release when it has dealt with
// them. If no chunk is due, ok is false.
func (m *Machine) Take() (records []Record, ok bool) {
	if m.run == nil || m.failing != nil {
		return nil, false
	}
	p, s, oldest := m.run.oldest()
	if p == nil {
		return nil, false
	}
	in := &p.in[s]
	delete(in.held, in.taken)
	in.taken++
	if _, more := in.held[in.taken]; !more || in.taken-in.acked >= uint64(m.run.window()/4) {
		in.acked = in.taken
		m.send(p.ID, ack{stream: s, taken: in.taken})
	}
	records, err := m.run.unpack(p, s, oldest)
	if err != nil {
		m.blame(p, err.Error())
		return nil, false
	}
	m.run.busy++
	return records, true
}

// Release ends what a Take began.
func (m *Machine) Release() { m.run.busy-- }

// Drained reports whether every other peer has ended its stream to all, and all
// records have been dealt with.
func (m *Machine) Drained() bool {
	return m.run.busy == 0 && !slices.ContainsFunc(m.run.others, func(p *peer) bool { return !p.seen[End] })
}

func (r *run) oldest() (from *peer, stream Stream, data []byte) {
	var best arrival
	for _, p := range r.others {
		for s := range p.in {
			if a, ok := p.in[s].held[p.in[s].taken]; ok && (from == nil || a.order < best.order) {
				from, stream, best = p, Stream(s), a
			}
		}
	}
	return from, stream, best.data
}

func (r *run) unpack(p *peer, s Stream, data []byte) (records []Record, err error) {
	full, open := len(data) == r.ChunkSize(), &p.in[s].open
	for len(data) > 0 {
		var pc piece
		if pc, data, err = cutPiece(data); err != nil {
			return nil, err
		}
		if open.parts == nil {
			*open = Record{From: p.index, Kind: pc.kind}
		}
		// A record is cut only at the end of a full chunk, so it pins no more memory than its size.
		if pc.kind != open.Kind || (pc.more && (!full || len(data) > 0 || len(pc.data) == 0)) {
			return nil, errors.New("it cut a record in the wrong place")
		}
		limit, allowed := r.limit(p, s, pc.kind)
		if !allowed {
			return nil, fmt.Errorf("it sent an unexpected %v", pc.kind)
		}
		if len(pc.data) > limit-open.size {
			return nil, fmt.Errorf("its %v is longer than %d bytes", pc.kind, limit)
		}
		open.parts, open.size = append(open.parts, pc.data), open.size+len(pc.data)
		if !pc.more {
			records, p.seen[pc.kind] = append(records, *open), true
			*open = Record{}
		}
	}
	return records, nil
}

// limit says whether a peer may send a kind of record now, and of what size.
func (r *run) limit(p *peer, s Stream, k Kind) (size int, allowed bool) {
	if s != k.Stream() || p.seen[End] || (p.seen[k] && k != Packet) {
		return 0, false
	}
	switch k {
	case Inventory:
		return MaxDocument, true
	case Plan:
		return MaxDocument, p.index == r.Leader
	case Need:
		return maxNeed, r.self.stage >= Ready
	case Packet:
		return r.maxPacket, r.self.stage >= Ready
	default:
		return 0, r.self.stage >= Ready
	}
}
