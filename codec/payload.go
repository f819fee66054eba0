package codec

import (
	"fmt"
	"io"
	"sync"
)

// A Spill is scratch space, such as a temporary file, for packets that wait for
// the rest of their block. It must be safe for concurrent use.
type Spill interface {
	io.ReaderAt
	io.WriterAt
}

// A payload is the body of a packet that waits. Its bytes are in one of three places,
// and move only down this list:
//
//	borrowed  in the caller's packet, while that call lasts  owned == nil, !spilled
//	owned     in a pooled buffer                             owned != nil
//	spilled   in the spill, at offset                        spilled
//
// Most payloads are used up while they are borrowed, and are never copied. The fields
// are guarded by Decoder.mu.
type payload struct {
	data  []byte  // nil if spilled
	owned *buffer // holds data, unless that is the caller's
	// call is the call that admitted the payload, until its retainPayloads has run.
	call    *decodeCall
	spilled bool
	offset  int64 // in the spill
	size    int
	// refs counts the block or window in which it waits, and each pin.
	refs    int
	charged bool // it counts against the payloadBudget
}

var payloads = sync.Pool{New: func() any { return new(payload) }}

// newPayloadLocked returns a payload with one reference, for the block or window in
// which it is to wait. It takes over owned, which is nil if data is the caller's.
func (c *decodeCall) newPayloadLocked(h header, data []byte, owned *buffer) *payload {
	p := payloads.Get().(*payload)
	*p = payload{data: data, owned: owned, call: c, size: len(data), refs: 1}
	if c.d.concurrent() {
		// Its job will run on another goroutine, so copy it now, while it is in the cache.
		p.copyIn()
		c.d.state.budget.charge(p)
	}
	c.admitted = append(c.admitted, h)
	return p
}

// copyIn copies a borrowed payload into a buffer of its own. It leaves any other as it
// is.
func (p *payload) copyIn() {
	if p.owned == nil && !p.spilled {
		p.owned = newBuffer(p.size)
		copy(p.owned.payload(), p.data)
		p.data = p.owned.payload()
	}
}

// A pin is a reference to a payload, with a copy of the fields that say where its
// bytes are. So its holder can read them without the lock. payloadBudget.release ends
// it.
type pin struct {
	payload *payload
	data    []byte
	spilled bool
	offset  int64
	size    int
}

// pin holds a payload for a job of the given call. Only that call's own packets are
// sure to outlast the job, so one that is borrowed from another call is copied.
func (p *payload) pin(by *decodeCall) pin {
	if p.call != by {
		p.copyIn()
	}
	p.refs++
	return pin{p, p.data, p.spilled, p.offset, p.size}
}

// load returns the payload's bytes, in a buffer from a if it was spilled.
func (p pin) load(spill Spill, a *arena) ([]byte, error) {
	if !p.spilled {
		return p.data, nil
	}
	data := a.get(p.size).payload()
	if n, err := spill.ReadAt(data, p.offset); n < len(data) {
		return nil, fmt.Errorf("codec: reading a spilled packet: %w", err)
	}
	return data, nil
}

// A payloadBudget accounts for the memory of waiting payloads, and hands out slots of
// equal size in the spill, which it uses again once they are free. It does no I/O.
type payloadBudget struct {
	free      int64   // bytes of memory left; negative when over the budget
	slotSize  int64   // the plan's largest payload
	end       int64   // the offset after the last slot so far
	freeSlots []int64 // offsets of unused slots before end
}

// charge counts a payload against the budget, and refund takes that back. Either may
// be called twice.
func (b *payloadBudget) charge(p *payload) {
	if !p.charged {
		p.charged, b.free = true, b.free-footprint(p.size)
	}
}

func (b *payloadBudget) refund(p *payload) {
	if p.charged {
		p.charged, b.free = false, b.free+footprint(p.size)
	}
}

// reserveSlot returns the offset of an unused slot in the spill.
func (b *payloadBudget) reserveSlot() int64 {
	if n := len(b.freeSlots) - 1; n >= 0 {
		offset := b.freeSlots[n]
		b.freeSlots = b.freeSlots[:n]
		return offset
	}
	b.end += b.slotSize
	return b.end - b.slotSize
}

func (b *payloadBudget) freeSlot(offset int64) { b.freeSlots = append(b.freeSlots, offset) }

// release drops one reference to a payload, and frees it with the last.
func (b *payloadBudget) release(p *payload) {
	if p.refs--; p.refs > 0 {
		return
	}
	b.refund(p)
	if p.spilled {
		b.freeSlot(p.offset)
	}
	p.owned.free()
	*p = payload{}
	payloads.Put(p)
}

// footprint returns the memory that a pooled buffer for size bytes takes.
func footprint(size int) int64 { return 1<<sizeClass(size) + 2*margin }

// An eviction is a payload that is being written to the spill.
type eviction struct {
	header
	pin
}

// retainPayloads gives a lasting place to the payloads that the call has admitted and
// that still wait: memory while the budget lasts, and then the spill. Afterwards none
// of them is borrowed.
func (c *decodeCall) retainPayloads() {
	if len(c.admitted) == 0 {
		return
	}
	for _, e := range c.keepInMemory() {
		var errs firstErrors
		_, err := c.d.options.Spill.WriteAt(e.data, e.offset)
		if err != nil {
			errs.add(fmt.Errorf("codec: spilling a packet: %w", err))
		}
		c.endEviction(e, err == nil, errs)
	}
	clear(c.evictions)
}

// keepInMemory copies the admitted payloads that are to stay in memory. It returns the
// others, each pinned and with a slot in the spill.
func (c *decodeCall) keepInMemory() []eviction {
	c.d.mu.Lock()
	defer c.d.mu.Unlock()
	st := &c.d.state
	c.evictions = c.evictions[:0]
	for _, h := range c.admitted {
		p, solving := st.lookUp(h)
		if p == nil || p.call != c {
			continue // used up or discarded meanwhile
		}
		if !solving {
			st.budget.charge(p)
		}
		if solving || c.d.options.Spill == nil || st.budget.free >= 0 {
			p.copyIn()
		} else {
			st.budget.refund(p)
			e := eviction{h, p.pin(c)}
			e.offset = st.budget.reserveSlot()
			c.evictions = append(c.evictions, e)
		}
		p.call = nil
	}
	c.admitted = c.admitted[:0]
	return c.evictions
}

// endEviction records whether a payload was written to the spill, with the error if
// not, and releases the eviction's pin.
func (c *decodeCall) endEviction(e eviction, written bool, errs firstErrors) {
	c.d.mu.Lock()
	defer c.d.mu.Unlock()
	st, p := &c.d.state, e.payload
	defer st.budget.release(p)
	c.group.errs.merge(errs)
	// The lock was free during the write. The payload is idle if it still waits, and
	// only its block or window and this eviction refer to it.
	waiting, solving := st.lookUp(e.header)
	idle := waiting == p && !solving && p.refs == 2
	if idle && written {
		p.owned.free()
		p.data, p.owned, p.spilled, p.offset = nil, nil, true, e.offset
		return
	}
	st.budget.freeSlot(e.offset)
	switch {
	case !idle:
		p.copyIn() // a job may be reading it, so it stays in memory
	case e.parity == 0:
		st.closeBlock(int(st.plan.slot(e.sender, e.number).block))
	default:
		st.closeWindow(window{e.sender, e.number})
	}
}
