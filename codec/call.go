package codec

import (
	"cmp"
	"context"
	"errors"
	"sync"

	"example.com/quasicast/internal/parity"
)

// This file takes packets into a decoder, and runs the jobs that follow from
// them. decoder.go has the overview.

// An incoming is a packet on its way into a decoder.
type incoming struct {
	header
	packet   []byte
	owned    *buffer // holds packet, unless that is the caller's memory
	verified bool    // the checksum has been compared, or need not be
	err      error   // why the packet is bad, or nil
}

// parse reads a packet's header, and checks all but its checksum.
func (d *Decoder) parse(packet []byte) incoming {
	h, err := d.plan.parseHeader(packet)
	if err == nil {
		err = h.checkLength(packet)
	}
	return incoming{header: h, packet: packet, verified: err != nil, err: err}
}

// enoughToHash reports whether so many packets, of size bytes in all, are enough
// to hash together.
func enoughToHash(packets, size int) bool {
	return packets >= batchPackets || size >= cachedBatch && packets >= hashedTogether || size >= largestBatch
}

// A readyQueue lists the blocks and windows that may have become solvable. An entry is
// only a hint: it may be stale or repeated, and is checked when it is taken. The
// newest is taken first, as its packets are likeliest to be in the cache.
type readyQueue struct {
	blocks  []int32
	windows []window
}

func (q *readyQueue) empty() bool { return len(q.blocks) == 0 && len(q.windows) == 0 }

// moveTo appends all entries to another queue. It does nothing if that is q itself.
func (q *readyQueue) moveTo(other *readyQueue) {
	if q != other && !q.empty() {
		other.blocks, other.windows = append(other.blocks, q.blocks...), append(other.windows, q.windows...)
		q.blocks, q.windows = q.blocks[:0], q.windows[:0]
	}
}

// A workGroup is the work that follows from some packets, and its errors. A call that
// waits for its work has a group of its own, so it waits for no one else's and gets
// only its own errors. Calls that write behind use backgroundJobs.shared.
type workGroup struct {
	queue readyQueue
	jobs  int // how many of its jobs are running on goroutines of their own
	errs  firstErrors
}

// firstErrors keeps the first error of each of two kinds. Later packets may make up
// for a mismatch with a digest, so any other failure is reported before it.
type firstErrors struct{ failure, mismatch error }

// add records an error, which may be nil. It calls the error's methods, so no lock may
// be held.
func (e *firstErrors) add(err error) {
	if errors.Is(err, ErrMismatch) {
		e.mismatch = cmp.Or(e.mismatch, err)
	} else {
		e.failure = cmp.Or(e.failure, err)
	}
}

// merge records errors that came later. It is safe under a lock.
func (e *firstErrors) merge(later firstErrors) {
	e.failure, e.mismatch = cmp.Or(e.failure, later.failure), cmp.Or(e.mismatch, later.mismatch)
}

// A decodeCall holds one goroutine's scratch state while it works on a decoder: for
// one call of Add, AddBatch or Flush, one batch of ReadPackets, or one background job.
// Only that goroutine uses it. Calls are pooled, so that adding a packet allocates
// nothing.
type decodeCall struct {
	d     *Decoder
	ctx   context.Context
	group *workGroup
	// awaitDuplicates makes a packet that comes again while its block is being solved
	// wait for the outcome, since the first copy may prove wrong.
	awaitDuplicates bool
	// job has the blocks that this call has claimed and not yet solved.
	job job
	// admitted names the packets that this call has left waiting, for retainPayloads.
	admitted []header

	own       workGroup // the group, if the store is a plain one
	hashes    hashQueue
	packets   []incoming
	evictions []eviction
}

var decodeCalls = sync.Pool{New: func() any { return new(decodeCall) }}

// newCall starts a call. writeBehind matters only for a concurrent store.
func (d *Decoder) newCall(ctx context.Context, writeBehind bool) *decodeCall {
	c := decodeCalls.Get().(*decodeCall)
	c.d, c.ctx, c.awaitDuplicates = d, ctx, false
	switch {
	case !d.concurrent():
		c.group = &c.own
	case writeBehind:
		c.group = &d.background.shared
	default:
		c.group = new(workGroup) // if ctx ends, its jobs outlive the call
	}
	return c
}

// free gives the call back to the pool. Its job must be empty.
func (c *decodeCall) free() {
	c.d, c.ctx, c.group, c.packets = nil, nil, nil, emptied(c.packets)
	decodeCalls.Put(c)
}

// verifyChecksums hashes the packets that are not yet verified, all at once, and
// sets err in those that fail.
func (c *decodeCall) verifyChecksums(packets []incoming) {
	for i := range packets {
		if p := &packets[i]; !p.verified {
			c.hashes.add(checksummed(p.packet))
		}
	}
	sums := c.hashes.finish()
	for i := range packets {
		if p := &packets[i]; !p.verified {
			if sums[0] != checksum(p.packet) {
				p.err = errWrongPayload
			}
			p.verified, sums = true, sums[1:]
		}
	}
}

// undecided is admit's verdict on a duplicate that has to wait for a job's outcome.
const undecided Verdict = -1

// add hands a verified packet to the decoder, and runs the call's job if that is due.
// It takes over the packet's buffer, unless the packet is bad.
func (c *decodeCall) add(p *incoming) Verdict {
	if p.err != nil {
		c.d.countInvalid(p.err)
		return Invalid
	}
	// If this call has put off a job, a duplicate waits for it. The verdict is then the
	// same as if each packet had been added by a call of its own.
	verdict, due := c.admit(p, c.awaitDuplicates || !c.job.empty())
	if verdict == undecided {
		c.drain()
		verdict, due = c.admit(p, false)
	}
	if due {
		c.runJobs()
	}
	return verdict
}

// admit enters a valid packet in the decoder's state, and reports whether the call's
// job is due. With awaitDuplicate, a packet that already waits in a block that is
// being solved is left undecided, and nothing changes.
func (c *decodeCall) admit(p *incoming, awaitDuplicate bool) (verdict Verdict, due bool) {
	c.d.mu.Lock()
	defer c.d.mu.Unlock()
	st := &c.d.state
	if awaitDuplicate {
		if _, solving := st.lookUp(p.header); solving {
			return undecided, false
		}
	}
	data := p.packet[headerSize : headerSize+p.length]
	if p.parity == 0 {
		verdict = c.admitRowLocked(p.header, data, p.owned)
	} else {
		verdict = c.admitRepairLocked(p.header, data, p.owned)
	}
	if verdict == New {
		st.progress.New++
	} else {
		st.progress.Redundant++
	}
	// Claim in the same hold of the lock. Otherwise another goroutine could take the
	// block, and would have to copy this caller's packets.
	return verdict, !c.d.concurrent() && c.claimLocked()
}

// admitRowLocked lets the payload of a planned packet wait in its block, or drops it.
// Either way it takes over owned, which may be nil.
func (c *decodeCall) admitRowLocked(h header, data []byte, owned *buffer) Verdict {
	st, queue := &c.d.state, &c.group.queue
	s := st.plan.slot(h.sender, h.number)
	if !st.acceptsRow(s) {
		owned.free()
		return Redundant
	}
	raised := st.addRow(s, c.newPayloadLocked(h, data, owned))
	st.queueWindow(queue, window{h.sender, h.number / parity.Window})
	if !raised {
		return Redundant
	}
	if c.d.concurrent() || !c.job.empty() {
		st.blocks[s.block].open.early++
	}
	if st.fullRank(int(s.block)) {
		queue.blocks = append(queue.blocks, s.block)
	}
	return New
}

// claimLocked moves what is ready from the group's queue to the call's job, and
// reports whether that job is due to run. If it is not, the queue is empty or the
// context has ended, and the job may still have blocks: drain runs those.
//
// Small blocks are put off like this until a few can be hashed together. Those that
// they bring to full rank then make up the next job, so chains of XORs advance side by
// side.
func (c *decodeCall) claimLocked() (due bool) {
	queue := &c.group.queue
	if queue.empty() || c.ctx.Err() != nil {
		return false
	}
	for n := len(queue.blocks) - 1; n >= 0; n-- {
		b := int(queue.blocks[n])
		queue.blocks = queue.blocks[:n]
		if c.d.state.ready(b) {
			c.claimBlockLocked(b)
			if c.job.load.full(c.d.storeIO) {
				return true
			}
		}
	}
	for n := len(queue.windows) - 1; n >= 0; n-- {
		if !c.job.empty() {
			return true // solve the blocks first: they may leave nothing to recover
		}
		w := queue.windows[n]
		queue.windows = queue.windows[:n]
		if c.claimWindowLocked(w) {
			return true
		}
	}
	return false
}

// runJobs runs the call's job, and those that follow from it while they are due.
func (c *decodeCall) runJobs() {
	for due := true; due; {
		c.job.run(c.ctx, c.d)
		due = c.commit()
		c.d.runCallbacks()
	}
}

// commit enters the outcome of the job that has run in the decoder's state, and
// empties the job. For a plain store it claims the next, and reports whether that is
// due.
func (c *decodeCall) commit() (due bool) {
	d, j := c.d, &c.job
	d.mu.Lock()
	defer d.mu.Unlock()
	if j.recovery != nil {
		c.commitRecoveryLocked()
	} else if c.commitBlocksLocked() && d.options.Progress != nil {
		d.callbacks.progress = true
	}
	d.callbacks.faults = append(d.callbacks.faults, j.faults...)
	c.group.errs.merge(j.errs)
	for _, p := range j.pins {
		d.state.budget.release(p.payload)
	}
	j.reset()
	return !d.concurrent() && c.claimLocked()
}

// drain returns when the call's group has nothing left to do, or the context has ended.
func (c *decodeCall) drain() {
	if c.d.concurrent() {
		c.await(func() bool { return c.group.jobs == 0 && c.group.queue.empty() })
		return
	}
	for c.claimRest() {
		c.runJobs()
	}
}

// claimRest reports whether there is a job to run, due or not. It also takes up the
// work that earlier calls left when their contexts ended.
func (c *decodeCall) claimRest() bool {
	c.d.mu.Lock()
	defer c.d.mu.Unlock()
	c.d.background.shared.queue.moveTo(&c.group.queue)
	c.claimLocked()
	return !c.job.empty()
}

// finish ends the call's work, and returns its error. It waits for that work unless
// the call writes behind. Afterwards the decoder has no hold on the caller's packets,
// and work that the context cut short is queued for a later call.
func (c *decodeCall) finish() error {
	shared := &c.d.background.shared
	if c.group == shared {
		c.throttle()
	} else {
		c.drain()
		c.retainPayloads()
	}
	c.d.mu.Lock()
	defer c.d.mu.Unlock()
	c.group.queue.moveTo(&shared.queue)
	errs := c.group.errs
	c.group.errs = firstErrors{}
	return cmp.Or(errs.failure, errs.mismatch, c.ctx.Err())
}
