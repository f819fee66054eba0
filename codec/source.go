package codec

// A source computes payloads from the segments in a store. Encoders use it to
// send, and decoders to rebuild the packets that a repair packet covers.
type source struct {
	plan  *Plan
	store Store
}

// read returns a segment, in a buffer from a or in the store's own memory.
func (s source) read(a *arena, segment int) ([]byte, error) {
	size := int(s.plan.sizes[segment])
	data, err := s.store.Read(segment, a.get(size).payload())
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
	inputs := make(arena, 0, len(first))
	defer inputs.free()
	in := make([][]byte, len(first))
	cols := make([]int, 0, len(first))
	for j, c := range first {
		if c == 0 {
			continue
		}
		data, err := s.read(&inputs, block.Segments[j])
		if err == nil {
			err = s.verify(block.Segments[j], data)
		}
		if err != nil {
			return err
		}
		in[len(cols)], cols = data, append(cols, j)
	}
	in = in[:len(cols)]
	if len(slots) == 1 && slots[0].t == 0 && len(cols) == len(first) {
		// Copies and XORs come by the million, and need no matrix.
		block.Field.Combine(a.get(int(slots[0].payload)).payload(), first, in)
		return nil
	}
	rows := make([]rowID, len(slots))
	out := make([][]byte, len(slots))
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
