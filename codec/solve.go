package codec

import (
	"context"
	"fmt"
	"slices"
)

// A job is a decoder's work on bytes: solving a few blocks, or recovering the lost
// packets of one window. It has three steps:
//
//  1. Under the lock, claimBlockLocked or claimWindowLocked copies into the job all
//     that it needs to know, and pins the payloads that it will read.
//  2. Without the lock, run reads, multiplies, verifies and writes. It records what
//     happened in the job alone.
//  3. Under the lock, decodeCall.commit enters that in the decoder's state.
//
// A job that has been claimed must be run and committed, even if its context has
// ended, or its segments stay claimed for ever. The zero value is empty, and reset
// keeps the memory for the next job.
type job struct {
	blocks   []blockSolve
	recovery *recovery
	load     batchLoad

	// Each block has a span of each of these lists. So the store calls of all the blocks
	// can overlap, and their segments are hashed together.
	pins          []pin
	reads, writes []transfer
	// faults go to the KeepGoing callback, and errs to the caller.
	faults []*SegmentError
	errs   firstErrors

	// Scratch space.
	hashes  hashQueue
	xors    xorList
	buffers arena
	in, out [][]byte
}

// empty reports whether the job has nothing to do.
func (j *job) empty() bool { return len(j.blocks) == 0 && j.recovery == nil }

// A span is a part of one of a job's lists.
type span struct{ from, to int }

// A blockSolve is one block in a job.
type blockSolve struct {
	block int
	equations
	// The reads of a wide block list only those that failed.
	pins, reads, writes span
	size                int // of its longest payload
	// discard is whether the block's packets are to be dropped, and needed again.
	discard bool
}

func (j *job) readsOf(s *blockSolve) []transfer  { return j.reads[s.reads.from:s.reads.to] }
func (j *job) writesOf(s *blockSolve) []transfer { return j.writes[s.writes.from:s.writes.to] }

// claimBlockLocked adds a ready block to the call's job. It marks the block as being
// solved and its wanted segments as claimed, and pins the rows that span it.
func (c *decodeCall) claimBlockLocked(b int) {
	st, j := &c.d.state, &c.job
	block, open := &st.plan.blocks[b], st.blocks[b].open
	j.blocks = slices.Grow(j.blocks, 1)[:len(j.blocks)+1] // reuses the slices of an earlier job's block
	s := &j.blocks[len(j.blocks)-1]
	s.block, s.size, s.discard = b, 0, false
	s.pins.from, s.writes.from = len(j.pins), len(j.writes)
	s.rows, s.unknown, s.wanted = s.rows[:0], s.unknown[:0], s.wanted[:0]
	open.solving = true
	for col, segment := range block.Segments {
		if st.segments[segment] == stored {
			continue
		}
		if st.segments[segment] == absent {
			st.segments[segment] = claimed
			s.wanted = append(s.wanted, len(s.unknown))
			j.writes = append(j.writes, transfer{segment: segment})
		}
		s.unknown = append(s.unknown, col)
	}
	for _, row := range open.rows {
		st.budget.refund(row.payload) // it counts as the job's memory from here on
		// Segments stored since may have left more such rows than unknowns. Of a
		// Vandermonde prefix the first will do; otherwise equations.prepare chooses.
		if row.raised && (open.rank.eliminating || len(s.rows) < len(s.unknown)) {
			s.rows, s.size = append(s.rows, row.id), max(s.size, row.size)
			j.pins = append(j.pins, row.pin(c))
		}
	}
	s.pins.to, s.writes.to = len(j.pins), len(j.writes)
	j.load.add(len(block.Segments), len(s.wanted), int32(s.size))
}

// run does the job. It holds no lock, and uses only those fields of the decoder that
// never change.
func (j *job) run(ctx context.Context, d *Decoder) {
	if j.recovery != nil {
		j.recover(ctx, d)
		return
	}
	// List and read the stored segments that the rows depend on.
	for i := range j.blocks {
		s := &j.blocks[i]
		block := &d.plan.blocks[s.block]
		s.prepare(block, j.pins[s.pins.from:s.pins.to], s.size)
		s.reads.from = len(j.reads)
		for _, col := range s.knownInputs() {
			j.reads = append(j.reads, transfer{segment: block.Segments[col]})
		}
		s.reads.to = len(j.reads)
	}
	d.read(ctx, j.reads)

	// Compute the wanted segments, and compare them with their digests.
	for i := range j.blocks {
		s := &j.blocks[i]
		var computed bool
		if s.wide {
			computed = j.computeWide(ctx, d, s)
		} else {
			computed = j.compute(ctx, d, s, nil)
		}
		if !computed {
			skip(j.writesOf(s))
		}
	}
	j.xors.run(d.plan, j.writes)
	j.hashes.verify(d.plan, j.writes)
	for i := range j.blocks {
		j.diagnose(d, &j.blocks[i])
	}

	// Write those that are right.
	d.write(ctx, j.writes)
	for i := range j.blocks {
		j.noteFaults(d, &j.blocks[i], j.writesOf(&j.blocks[i]))
	}
}

// skip marks transfers as given up through no fault of their own segments.
func skip(list []transfer) {
	for i := range list {
		list[i].fault, list[i].skipped = nil, true
	}
}

func failed(t transfer) bool { return t.fault != nil }

// compute works out a block's wanted segments, or lists them in j.xors, and reports
// whether it did. A decoder that keeps going takes zeros for what it could not read:
// the segments that do not depend on that still come out right, and their digests tell
// which they are. h is for readWide.
func (j *job) compute(ctx context.Context, d *Decoder, s *blockSolve, h *hashQueue) bool {
	if ctx.Err() != nil {
		return false
	}
	defer func() { j.in, j.out = emptied(j.in), emptied(j.out) }()
	for _, p := range j.pins[s.pins.from:][:len(s.rows)] {
		data, err := p.load(d.options.Spill, &j.buffers)
		if err != nil {
			j.errs.add(err)
			s.discard = true
			return false
		}
		j.in = append(j.in, data)
	}
	block, writes := &d.plan.blocks[s.block], j.writesOf(s)
	if s.wide {
		j.readWide(ctx, d, s, h)
	} else {
		for _, t := range j.readsOf(s) {
			j.in = append(j.in, t.data)
		}
	}
	if slices.ContainsFunc(j.readsOf(s), func(t transfer) bool { return t.skipped || failed(t) && d.keepGoing == nil }) {
		return false
	}
	for i := range writes {
		writes[i].data = d.lend(ctx, writes[i].segment)
	}
	size, lent, xor := int(d.plan.sizes[writes[0].segment]), writes[0].data != nil, s.isXOR(block)
	if xor && len(j.in) == 1 && !lent {
		writes[0].data = j.in[0][:size] // the store copies it from the packet
		return true
	}
	for i := range writes {
		t := &writes[i]
		if t.data == nil {
			t.owned = newBuffer(int(d.plan.sizes[t.segment]))
			t.data = t.owned.payload()
		}
		j.out = append(j.out, t.data)
	}
	if xor && len(j.in[len(j.in)-1]) >= size { // a shorter term would need padding
		j.xors.add(d.plan, s.writes.from, &writes[0], j.in)
		return true
	}
	if err := s.solve(block, j.out, j.in, s.size, &j.buffers); err != nil {
		j.errs.add(fmt.Errorf("codec: %w", err))
		s.discard = true
		return false
	}
	return true
}

const wrongPacket = "%w after decoding: a packet was wrong despite its checksum"

// diagnose reports a block's failed reads, and finds the cause if a decoded segment
// differs from its digest: a corrupt stored segment or, failing that, a wrong packet.
// It keeps such a segment from being written and, unless the decoder keeps going, the
// block's others too.
func (j *job) diagnose(d *Decoder, s *blockSolve) {
	reads, writes := j.readsOf(s), j.writesOf(s)
	mismatch := slices.ContainsFunc(writes, failed)
	if mismatch {
		// Stored segments are hashed only now: a right result needs no check of its inputs.
		j.hashes.verify(d.plan, reads)
	}
	badInput := j.noteFaults(d, s, reads)
	for i := 0; mismatch && i < len(writes); i++ {
		t := &writes[i]
		if t.fault != nil && !badInput {
			if d.keepGoing != nil {
				j.faults = append(j.faults, &SegmentError{t.segment, fmt.Errorf(wrongPacket, t.fault)})
			} else if !s.discard {
				j.errs.add(fmt.Errorf(wrongPacket, t.segmentError()))
			}
			s.discard = true
		}
		if t.fault != nil || d.keepGoing == nil {
			skip(writes[i : i+1])
		}
	}
}

// noteFaults records the faults among a block's transfers, and reports whether there
// are any. Unless the decoder keeps going, a fault costs the block its packets.
func (j *job) noteFaults(d *Decoder, s *blockSolve, list []transfer) (found bool) {
	for i := range list {
		if t := &list[i]; t.fault != nil {
			j.noteFault(d, t.segmentError())
			found, s.discard = true, s.discard || d.keepGoing == nil
		}
	}
	return found
}

func (j *job) noteFault(d *Decoder, fault *SegmentError) {
	if d.keepGoing != nil {
		j.faults = append(j.faults, fault)
	} else {
		j.errs.add(fault)
	}
}

// commitBlocksLocked enters what the job has written and what has failed, and queues
// the blocks and windows that this may have made solvable. It reports whether any
// segment was written.
func (c *decodeCall) commitBlocksLocked() (wrote bool) {
	st, j, queue := &c.d.state, &c.job, &c.group.queue
	keepGoing := c.d.keepGoing != nil
	for i := range j.writes {
		switch t := &j.writes[i]; {
		case t.ok():
			st.markStored(t.segment)
			wrote = true
		case t.fault != nil && keepGoing:
			st.exclude(t.segment)
		default:
			st.segments[t.segment] = absent
		}
	}
	for i := range j.reads {
		if t := &j.reads[i]; t.fault != nil && keepGoing {
			st.exclude(t.segment)
		}
	}
	for i := range j.blocks {
		if s := &j.blocks[i]; s.discard {
			st.closeBlock(s.block)
		} else {
			st.recomputeRank(s.block) // closes a block that is solved
		}
	}
	// Look at the blocks of every claimed segment, written or not: a block at full rank
	// may have waited only for the claim to end.
	last := int32(-1)
	for i := range j.writes {
		for _, b := range st.index.of(j.writes[i].segment) {
			if b == last {
				continue
			}
			last = b
			if st.fullRank(int(b)) {
				queue.blocks = append(queue.blocks, b)
			}
			st.queueWindowsOf(queue, int(b))
		}
	}
	return wrote
}

// reset frees the job's buffers and makes it empty. Its pins must have been released.
func (j *job) reset() {
	j.buffers.free()
	j.blocks, j.pins, j.reads, j.writes = j.blocks[:0], emptied(j.pins), freeTransfers(j.reads), freeTransfers(j.writes)
	j.recovery, j.load, j.faults, j.errs = nil, batchLoad{}, nil, firstErrors{}
}
