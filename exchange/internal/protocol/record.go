package protocol

import (
	"encoding/binary"
	"errors"
	"slices"

	"example.com/quasicast/internal/wire"
)

// Limits on records. The plan limits packets.
const (
	MaxDocument = wire.MaxDocument // an inventory or a plan
	maxNeed     = 64 << 20
)

// A Kind says what a record holds.
type Kind uint8

// The kinds of record. A peer sends each at most once, except for packets.
const (
	Inventory Kind = iota // what a peer holds
	Plan                  // from the leader
	Need                  // what a peer lacks after the carrier has failed
	Packet
	End // nothing follows
	kinds
)

func (k Kind) String() string {
	return [...]string{"inventory", "plan", "need", "packet", "end"}[k]
}

// Stream returns the stream that carries the kind.
func (k Kind) Stream() Stream {
	if k == Inventory {
		return ToLeader
	}
	return ToAll
}

// A Record is a unit of a stream, of any size.
type Record struct {
	From  int // index in the roster
	Kind  Kind
	parts [][]byte
	size  int
}

// Bytes returns the record's content. If it came in several chunks, it is put
// together in *scratch, which grows as needed.
func (r Record) Bytes(scratch *[]byte) []byte {
	if len(r.parts) == 1 {
		return r.parts[0]
	}
	*scratch = slices.Grow((*scratch)[:0], r.size)
	for _, part := range r.parts {
		*scratch = append(*scratch, part...)
	}
	return *scratch
}

// A chunk is a series of pieces: a byte for the kind, four for the length, and that many bytes.
const (
	pieceHeader = 5
	continued   = 0x80 // in the kind: the record goes on in the next chunk
)

type piece struct {
	kind Kind
	more bool
	data []byte
}

func cutPiece(chunk []byte) (p piece, rest []byte, err error) {
	if len(chunk) >= pieceHeader {
		p.kind, p.more = Kind(chunk[0]&^continued), chunk[0]&continued != 0
		n, rest := binary.LittleEndian.Uint32(chunk[1:]), chunk[pieceHeader:]
		if p.kind < kinds && uint64(n) <= uint64(len(rest)) {
			p.data = rest[:n:n]
			return p, rest[n:], nil
		}
	}
	return p, nil, errors.New("it sent a malformed chunk")
}

// A Packer turns the records of one stream into chunks.
type Packer struct {
	Size int                      // of a full chunk
	Emit func(chunk []byte) error // may keep the chunk
	open []byte
}

// Add appends a record, and emits the chunks that fill up. It does not keep data.
func (p *Packer) Add(k Kind, data []byte) error {
	// A record that starts its own chunk is cut the fewest times.
	if len(p.open)+pieceHeader+len(data) > p.Size {
		if err := p.Flush(); err != nil {
			return err
		}
	}
	for {
		if p.open == nil {
			p.open = make([]byte, 0, p.Size)
		}
		n, head := min(len(data), p.Size-len(p.open)-pieceHeader), byte(k)
		if n < len(data) {
			head |= continued
		}
		p.open = append(binary.LittleEndian.AppendUint32(append(p.open, head), uint32(n)), data[:n]...)
		if data = data[n:]; len(data) == 0 {
			return nil
		}
		if err := p.Flush(); err != nil {
			return err
		}
	}
}

// Flush emits the chunk that has been begun, if any.
func (p *Packer) Flush() error {
	if p.open == nil {
		return nil
	}
	chunk := p.open
	p.open = nil
	return p.Emit(chunk)
}
