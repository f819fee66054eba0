package codec

import (
	"context"
	"iter"
	"slices"
	"sync"

	"example.com/quasicast/internal/parity"
)

// An encodeBatch is some packets of one sender that are computed together: the planned
// packets of a few blocks, or the repair of one window. It owns their buffers until
// free.
type encodeBatch struct {
	combiner
	slots []packetSlot
	load  batchLoad
	// repair is nil for planned packets.
	repair *windowRepair

	packets []encodedPacket
	done    chan struct{} // closed when a batch that is encoded in the background is ready
}

type encodedPacket struct {
	block int
	data  []byte
}

var encodeBatches = sync.Pool{New: func() any { return new(encodeBatch) }}

func newEncodeBatch() *encodeBatch { return encodeBatches.Get().(*encodeBatch) }

func (p *encodeBatch) free() {
	p.payloads.free()
	p.slots, p.packets, p.faults = p.slots[:0], emptied(p.packets), nil
	p.load, p.repair, p.done = batchLoad{}, nil, nil
	encodeBatches.Put(p)
}

// encode computes a batch's packets. Unless the encoder keeps going, these are only
// those before the first fault.
func (e *Encoder) encode(ctx context.Context, p *encodeBatch) {
	p.combine(ctx, e.storeIO, p.slots)
	if p.repair != nil && slices.Contains(p.payloads, nil) {
		p.repair.sources, p.repair.parities = p.repair.requested, nil // parity needs every payload
	}
	for i, s := range p.slots {
		if p.payloads[i] == nil && e.keepGoing == nil {
			break
		}
		if p.payloads[i] != nil && (p.repair == nil || p.repair.sources.Has(s.number()%parity.Window)) {
			p.packets = append(p.packets, encodedPacket{int(s.block), e.plan.writeHeader(p.payloads[i], e.user, 0, s.number())})
		}
	}
	if p.repair != nil && len(p.repair.parities) > 0 {
		e.addParities(p)
	}
	for _, packet := range p.packets {
		p.add(checksummed(packet.data))
	}
	for i, sum := range p.finish() {
		setChecksum(p.packets[i].data, sum)
	}
}

// emitBatch emits a batch's packets, reports its faults, and frees it.
func (e *Encoder) emitBatch(ctx context.Context, p *encodeBatch, emit func(block int, packet []byte) error) error {
	defer p.free()
	if e.keepGoing != nil {
		for _, fault := range p.faults {
			e.keepGoing(fault)
		}
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	for _, packet := range p.packets {
		if err := emit(packet.block, packet.data); err != nil {
			return err
		}
	}
	if e.keepGoing == nil && len(p.faults) > 0 {
		return p.faults[0]
	}
	return nil
}

// send encodes batches and emits their packets, in order.
func (e *Encoder) send(ctx context.Context, list iter.Seq[*encodeBatch], emit func(block int, packet []byte) error) error {
	if e.concurrent() {
		return e.sendAhead(ctx, list, emit)
	}
	for p := range list {
		e.encode(ctx, p)
		if err := e.emitBatch(ctx, p, emit); err != nil {
			return err
		}
	}
	return nil
}

// readAhead bounds the bytes of the batches that are being encoded or wait to be
// emitted. A single batch may be larger.
const readAhead = 24 << 20

// sendAhead is send for a [ConcurrentStore]. Batches are encoded on goroutines of
// their own while earlier ones are emitted, so the caller's goroutine is never in the
// store, and can return when ctx ends. It then leaves unfinished batches to the
// garbage collector, since a call of the store may yet fill their buffers.
func (e *Encoder) sendAhead(ctx context.Context, list iter.Seq[*encodeBatch], emit func(block int, packet []byte) error) error {
	encoding, stop := context.WithCancel(ctx)
	var queue []*encodeBatch
	var ahead batchLoad
	ready := func(p *encodeBatch) bool {
		select {
		case <-p.done:
			return true
		case <-ctx.Done():
			return false
		}
	}
	defer func() {
		stop()
		for _, p := range queue {
			if ready(p) {
				p.free()
			}
		}
	}()
	emitFirst := func() error {
		p := queue[0]
		if !ready(p) {
			return ctx.Err()
		}
		queue, ahead.inputs, ahead.bytes = queue[1:], ahead.inputs-p.load.inputs, ahead.bytes-p.load.bytes
		return e.emitBatch(ctx, p, emit)
	}
	for p := range list {
		// Emit before reading further if memory is short, or if enough is under way: two
		// batches let reading overlap emitting, and twice as many reads as the store takes
		// at once keep it busy.
		for len(queue) > 0 && ahead.bytes+p.load.bytes > readAhead || len(queue) >= 2 && ahead.inputs/2 >= cap(e.semaphore) {
			if err := emitFirst(); err != nil {
				return err
			}
		}
		p.done = make(chan struct{})
		queue, ahead.inputs, ahead.bytes = append(queue, p), ahead.inputs+p.load.inputs, ahead.bytes+p.load.bytes
		go func() {
			e.encode(encoding, p)
			close(p.done)
		}()
	}
	for len(queue) > 0 {
		if err := emitFirst(); err != nil {
			return err
		}
	}
	return nil
}
