package codec

import (
	"fmt"
	"io"
)

// A Spill is scratch space, such as a temporary file, for packets that wait for
// the rest of their block. It must be safe for concurrent use.
type Spill interface {
	io.ReaderAt
	io.WriterAt
}

// A payload is the body of a packet in one of three places.
type payload struct {
	// data is the body while it is in memory.
	data []byte
	// owned holds data, unless data is lent by the caller of Add.
	owned *buffer
	// spilled says that size bytes are at offset in the spill.
	spilled bool
	offset  int64
	size    int
}

// A waitingRoom keeps payloads in memory up to a budget, and the rest in a
// spill, in places of equal size that it uses again.
type waitingRoom struct {
	spill  Spill
	room   int64 // bytes of memory left
	place  int64
	end    int64
	vacant []int64
}

// keep takes over a payload that is in memory, also when it fails.
func (w *waitingRoom) keep(p payload) (payload, error) {
	size := len(p.data)
	if w.spill == nil || w.room >= footprint(size) {
		if p.owned == nil {
			p.owned = newBuffer(size)
			copy(p.owned.payload(), p.data)
		}
		w.room -= footprint(size)
		return payload{data: p.owned.payload(), owned: p.owned, size: size}, nil
	}
	defer p.owned.free()
	if len(w.vacant) == 0 {
		w.vacant = append(w.vacant, w.end)
		w.end += w.place
	}
	offset := w.vacant[len(w.vacant)-1]
	if _, err := w.spill.WriteAt(p.data, offset); err != nil {
		return payload{}, fmt.Errorf("codec: spilling a packet: %w", err)
	}
	w.vacant = w.vacant[:len(w.vacant)-1]
	return payload{spilled: true, offset: offset, size: size}, nil
}

// load returns a payload's bytes. It needs no lock.
func (w *waitingRoom) load(a *arena, p payload) ([]byte, error) {
	if !p.spilled {
		return p.data, nil
	}
	data := a.get(p.size).payload()
	if n, err := w.spill.ReadAt(data, p.offset); n < len(data) {
		return nil, fmt.Errorf("codec: reading a spilled packet: %w", err)
	}
	return data, nil
}

// release lets go of a payload. It does nothing for a lent one.
func (w *waitingRoom) release(p payload) {
	switch {
	case p.spilled:
		w.vacant = append(w.vacant, p.offset)
	case p.owned != nil:
		w.room += footprint(p.size)
		p.owned.free()
	}
}

func footprint(size int) int64 { return 1<<sizeClass(size) + 2*margin }
