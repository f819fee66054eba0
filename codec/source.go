package codec

import "example.com/quasicast/internal/reuse"

// A source computes payloads from the segments in a store. Encoders use it to
// send, and decoders to rebuild the packets that a repair packet covers.
type source struct {
	plan  *Plan
	store Store
}

// read returns a segment, in a buffer from a or in the store's own memory.
func (s source) read(a *arena, segment int) ([]byte, error) {
	size := int(s.plan.sizes[segment])
	buf := a.get(size).payload()
	data, err := s.store.Read(segment, buf)
	if len(data) == 0 || size == 0 || &data[0] != &buf[0] {
		a.unget()
	}
	if err == nil && len(data) != size {
		err = ErrMismatch
	}
	if err != nil {
		return nil, &SegmentError{segment, err}
	}
	return data, nil
}

func (s source) verify(segment int, data []byte) error {
	if !s.plan.digests[segment].matches(data) {
		return &SegmentError{segment, ErrMismatch}
	}
	return nil
}

// combine returns the payloads of some packets of one sender, in buffers from a.
func (s source) combine(a *arena, slots []slot) ([]*buffer, error) {
	start := len(*a)
	for len(slots) > 0 {
		n := 1
		for n < len(slots) && slots[n].run == slots[0].run {
			n++
		}
		if err := s.combineRun(a, slots[:n]); err != nil {
			return nil, err
		}
		slots = slots[n:]
	}
	return (*a)[start:], nil
}

// combineRun adds to a the payloads of some packets of one run.
func (s source) combineRun(a *arena, slots []slot) error {
	block := &s.plan.blocks[slots[0].block]
	first := block.Bursts[slots[0].burst].First
	w := newWorkspace()
	defer w.free()
	w.known = nonZero(w.known, first)
	w.payloads = reuse.Zeroed(w.payloads, len(w.known)+len(slots))
	cols, in, out := w.known, w.payloads[:len(w.known)], w.payloads[len(w.known):]
	for i, j := range cols {
		var err error
		if in[i], err = s.read(&w.buffers, block.Segments[j]); err != nil {
			return err
		}
		if err := s.verify(block.Segments[j], in[i]); err != nil {
			return err
		}
	}
	if len(slots) == 1 && slots[0].t == 0 && len(cols) == len(first) {
		// Copies and XORs come by the million, and need no matrix.
		block.Field.Combine(a.get(int(slots[0].payload)).payload(), first, in)
		return nil
	}
	rows := make([]rowID, len(slots))
	for i, slot := range slots {
		rows[i], out[i] = slot.row(), a.get(int(slot.payload)).payload()
	}
	block.matrices(rows, cols)[0].Apply(out, in)
	return nil
}

func payloads(buffers []*buffer) [][]byte {
	out := make([][]byte, len(buffers))
	for i, b := range buffers {
		out[i] = b.payload()
	}
	return out
}
