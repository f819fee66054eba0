package codec

import (
	"context"
	"slices"
)

// A combiner computes payloads from the segments in a store. Encoders use it to
// send, and decoders to rebuild the packets that a repair packet covers.
//
// It works in batches of a few blocks. A batch reads each of its segments once,
// however many rows use it, hashes them together, and multiplies while they are
// still in the cache. The zero value is ready.
type combiner struct {
	hashQueue
	// payloads has a buffer for each slot, or nil if a segment in its row could not be
	// read or verified. faults says which segments those were.
	payloads arena
	faults   []*SegmentError

	// Scratch space for one batch.
	inputs  []transfer  // the distinct segments that it reads
	readers []int       // for each input, how many runs use it
	inputOf map[int]int // a segment's index in inputs
	terms   []int       // for each run in turn, the indexes of its inputs
	cols    []int
	rows    []rowID
	part    submatrix
	in, out [][]byte
}

// A batchLoad measures a batch of blocks while it is put together, for an encoder or
// for a decoder's job.
type batchLoad struct {
	inputs, packets int
	bytes           int64 // of inputs and packets, at most
}

const (
	// A batch is full at cachedBatch bytes, which fit the processor's cache, or at
	// batchPackets packets. To keep a concurrent store busy it may grow to largestBatch
	// bytes.
	cachedBatch  = 512 << 10
	batchPackets = 64
	largestBatch = 4 << 20
	// Vector code hashes hashedTogether buffers in the time of one, so a batch
	// may grow to twice its bytes for a multiple of that.
	hashedTogether = 4
)

func (l *batchLoad) add(inputs, packets int, size int32) {
	l.inputs, l.packets = l.inputs+inputs, l.packets+packets
	l.bytes += int64(readAtOnce(inputs, packets, int(size))+packets) * int64(size)
}

// full reports whether the batch should take no further block.
func (l *batchLoad) full(s *storeIO) bool {
	enough := l.packets >= batchPackets || l.bytes >= cachedBatch && l.packets%hashedTogether == 0 || l.bytes >= 2*cachedBatch
	return l.bytes >= largestBatch || l.inputs >= cap(s.semaphore) && enough
}

// tryAdd adds the slot next to the load of the slots before it, and reports whether it
// did. It refuses if the batch is full, but never within a block.
func (l *batchLoad) tryAdd(s *storeIO, before []packetSlot, next packetSlot) bool {
	if n := len(before); n > 0 && before[n-1].block == next.block {
		l.add(0, 1, next.payload)
	} else if n > 0 && l.full(s) {
		return false
	} else {
		l.add(len(s.plan.blocks[next.block].Segments), 1, next.payload)
	}
	return true
}

// combine fills payloads and faults for some packets of one sender.
func (c *combiner) combine(ctx context.Context, s *storeIO, slots []packetSlot) {
	for len(slots) > 0 {
		if ctx.Err() != nil || len(c.faults) > 0 && s.keepGoing == nil {
			c.payloads = append(c.payloads, make([]*buffer, len(slots))...)
			return
		}
		var load batchLoad
		n := 0
		for n < len(slots) && !s.plan.wide(slots[n].burstRun) && load.tryAdd(s, slots[:n], slots[n]) {
			n++
		}
		if n > 0 {
			c.combineBatch(ctx, s, slots[:n])
		} else {
			n = runLength(slots)
			c.combineWide(ctx, s, slots[:n])
		}
		slots = slots[n:]
	}
}

// wide reports whether a run's block may have too many segments to read at once.
func (p *Plan) wide(r burstRun) bool {
	n := len(p.blocks[r.block].Segments)
	return readAtOnce(n, 0, int(r.payload)) < n
}

// combineWide appends the payloads of some packets of one run in a wide block. The first
// part sets them. There is one, since a run of zeros has empty payloads and is never wide.
func (c *combiner) combineWide(ctx context.Context, s *storeIO, slots []packetSlot) {
	block, start := &s.plan.blocks[slots[0].block], len(c.payloads)
	c.cols = nonZero(c.cols, block.Bursts[slots[0].burst].First)
	c.addPayloads(slots)
	limit := readAtOnce(len(block.Segments), len(slots), int(slots[0].payload))
	bad := s.readParts(ctx, &c.hashQueue, block, c.cols, limit, func(cols []int, in [][]byte, later bool) {
		c.part.reset(block, cols)
		c.part.multiply(c.out, in, c.rows, later)
	})
	clear(c.out)
	c.noteFaults(bad)
	for i := start; len(bad) > 0 && i < len(c.payloads); i++ {
		c.payloads[i].free()
		c.payloads[i] = nil
	}
}

// addPayloads appends a buffer for each slot, and lists them in out and rows.
func (c *combiner) addPayloads(slots []packetSlot) {
	c.out, c.rows = c.out[:0], c.rows[:0]
	for _, s := range slots {
		c.out, c.rows = append(c.out, c.payloads.get(int(s.payload)).payload()), append(c.rows, s.row())
	}
}

func (c *combiner) noteFaults(list []transfer) {
	for i := range list {
		if t := &list[i]; t.fault != nil {
			c.faults = append(c.faults, t.segmentError())
		}
	}
}

// combineBatch appends the payloads of some packets whose segments fit in memory
// together.
func (c *combiner) combineBatch(ctx context.Context, s *storeIO, slots []packetSlot) {
	c.listInputs(s.plan, slots)
	s.read(ctx, c.inputs)
	c.verify(s.plan, c.inputs)
	c.noteFaults(c.inputs)
	for terms := c.terms; len(slots) > 0; {
		n, block := runLength(slots), &s.plan.blocks[slots[0].block]
		c.cols = nonZero(c.cols, block.Bursts[slots[0].burst].First)
		c.combineRun(block, slots[:n], terms[:len(c.cols)])
		slots, terms = slots[n:], terms[len(c.cols):]
	}
	c.inputs = freeTransfers(c.inputs)
}

// runLength returns how many of the first slots are of one run.
func runLength(slots []packetSlot) int {
	n := 1
	for n < len(slots) && slots[n].burstRun == slots[0].burstRun {
		n++
	}
	return n
}

// listInputs fills inputs, in the order of their first use, and readers and terms.
func (c *combiner) listInputs(p *Plan, slots []packetSlot) {
	c.readers, c.terms = c.readers[:0], c.terms[:0]
	shared := runLength(slots) < len(slots) // one run has no segment twice
	if clear(c.inputOf); c.inputOf == nil {
		c.inputOf = make(map[int]int)
	}
	for ; len(slots) > 0; slots = slots[runLength(slots):] {
		block := &p.blocks[slots[0].block]
		for j, coeff := range block.Bursts[slots[0].burst].First {
			if coeff == 0 {
				continue
			}
			i, listed := c.inputOf[block.Segments[j]]
			if !listed {
				i = len(c.inputs)
				c.inputs, c.readers = append(c.inputs, transfer{segment: block.Segments[j]}), append(c.readers, 0)
				if shared {
					c.inputOf[block.Segments[j]] = i
				}
			}
			c.readers[i]++
			c.terms = append(c.terms, i)
		}
	}
}

// combineRun appends the payloads of some packets of one run. The terms are
// the inputs for the columns in c.cols.
func (c *combiner) combineRun(block *Block, slots []packetSlot, terms []int) {
	if slices.ContainsFunc(terms, func(i int) bool { return !c.inputs[i].ok() }) {
		c.payloads = append(c.payloads, make([]*buffer, len(slots))...)
		return
	}
	first, size := block.Bursts[slots[0].burst].First, int(slots[0].payload)
	single := len(slots) == 1 && slots[0].t == 0 && len(terms) == len(first)
	if single && len(terms) == 1 && first[0] == 1 && c.readers[terms[0]] == 1 {
		// A plain copy goes out in the buffer that it was read into.
		if t := &c.inputs[terms[0]]; t.owned != nil && t.owned.size == size {
			c.payloads, t.owned = append(c.payloads, t.owned), nil
			return
		}
	}
	c.in = c.in[:0]
	for _, i := range terms {
		c.in = append(c.in, c.inputs[i].data)
	}
	if c.addPayloads(slots); single {
		// Copies and XORs come by the million, and need no matrix.
		block.Field.Combine(c.out[0], first, c.in)
	} else {
		c.part.reset(block, c.cols)
		c.part.multiply(c.out, c.in, c.rows, false)
	}
	clear(c.in)
	clear(c.out)
}
