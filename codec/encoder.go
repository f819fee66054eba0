package codec

import (
	"context"
	"fmt"
	"slices"
)

// rowsAtOnce returns the most packets of this size that an encoder makes together. It reads
// a block's segments again for the next, and an FFT saves most on many rows.
func rowsAtOnce(size int32) int { return max(512, 32<<20>>sizeClass(int(size))) }

// An Encoder makes the packets that one user sends. It keeps no state between
// calls and is safe for concurrent use.
//
// Its methods pass each packet to emit, which must not keep it, and stop at
// emit's first error. They call emit on the caller's goroutine. Every segment is
// checked against its digest before it is coded; one that fails gives a
// [*SegmentError]. A [ConcurrentStore] is read up to 24 MiB, or one block, ahead.
type Encoder struct {
	*storeIO
	user int
}

// NewEncoder returns the encoder of the named user. Its store needs only the
// segments that this user held when the plan was made.
func NewEncoder(p *Plan, user string, s Store) (*Encoder, error) {
	if p.sizes == nil {
		return nil, errNoDigests
	}
	index := slices.Index(p.users, user)
	if index < 0 {
		return nil, fmt.Errorf("codec: the plan has no user %q", user)
	}
	return &Encoder{newStoreIO(p, s), index}, nil
}

// KeepGoing returns an encoder that does not stop at a segment that it cannot
// read or verify. It calls fault, on the goroutine that calls emit and perhaps
// several times for one segment, and leaves out the packets that depend on it.
func (e *Encoder) KeepGoing(fault func(*SegmentError)) *Encoder {
	s := *e.storeIO
	s.keepGoing = fault
	return &Encoder{&s, e.user}
}

// Encode emits all of the user's packets, block by block. It is [Encoder.EncodeBlocks]
// over the whole plan.
func (e *Encoder) Encode(ctx context.Context, emit func(packet []byte) error) error {
	return e.EncodeBlocks(ctx, 0, len(e.plan.blocks), withoutBlock(emit))
}

// EncodeBlock emits the user's packets for one of the plan's blocks, if it has any.
// Prefer [Encoder.EncodeBlocks], which can be cancelled and reads ahead.
func (e *Encoder) EncodeBlock(block int, emit func(packet []byte) error) error {
	if block < 0 || block >= len(e.plan.blocks) {
		return fmt.Errorf("codec: block %d is not among the plan's %d", block, len(e.plan.blocks))
	}
	return e.EncodeBlocks(context.Background(), block, block+1, withoutBlock(emit))
}

// EncodeBlocks emits the user's packets for the blocks from to to-1, each with its
// block. Senders that go through the blocks in step keep decoders' memory small. To
// keep in step and still read ahead, ask for a long range and wait in emit.
func (e *Encoder) EncodeBlocks(ctx context.Context, from, to int, emit func(block int, packet []byte) error) error {
	if from < 0 || from > to || to > len(e.plan.blocks) {
		return fmt.Errorf("codec: the blocks from %d up to %d are not among the plan's %d", from, to, len(e.plan.blocks))
	}
	runs := e.plan.runsInBlocks(e.user, from, to)
	if len(runs) == 0 {
		return nil
	}
	return e.send(ctx, func(yield func(*encodeBatch) bool) {
		p := newEncodeBatch()
		for _, r := range runs {
			for t := range e.plan.count(r) {
				for len(p.slots) >= rowsAtOnce(r.payload) || !p.load.tryAdd(e.storeIO, p.slots, packetSlot{r, t}) {
					if !yield(p) {
						return
					}
					p = newEncodeBatch()
				}
				p.slots = append(p.slots, packetSlot{r, t})
			}
		}
		yield(p)
	}, emit)
}

func withoutBlock(emit func([]byte) error) func(int, []byte) error {
	return func(_ int, packet []byte) error { return emit(packet) }
}
