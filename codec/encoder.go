package codec

import (
	"context"
	"fmt"
	"slices"

	"example.com/quasicast/internal/parity"
)

// rowsAtOnce bounds the packets that an encoder holds. It is large enough that
// reading the inputs again for the next rows costs little.
const rowsAtOnce = 256

// An Encoder makes the packets that one user sends. It keeps no state between
// calls and is safe for concurrent use.
//
// Its methods pass each packet to emit, which must not keep it, and stop at
// emit's first error. Every segment is checked against its digest before it is
// coded; one that fails gives a [*SegmentError].
type Encoder struct {
	source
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
	return &Encoder{source{p, s}, index}, nil
}

// Encode emits all of the user's packets, block by block.
func (e *Encoder) Encode(ctx context.Context, emit func(packet []byte) error) error {
	return e.encodeRuns(ctx, e.plan.runs[e.user], emit)
}

// EncodeBlock emits the user's packets for one of the plan's blocks, if it has
// any. Senders that go through the blocks in step keep decoders' memory small.
func (e *Encoder) EncodeBlock(block int, emit func(packet []byte) error) error {
	if block < 0 || block >= len(e.plan.blocks) {
		return fmt.Errorf("codec: block %d is not among the plan's %d", block, len(e.plan.blocks))
	}
	return e.encodeRuns(context.Background(), e.plan.runsInBlock(e.user, block), emit)
}

func (e *Encoder) encodeRuns(ctx context.Context, runs []run, emit func([]byte) error) error {
	var out arena
	defer out.free()
	var slots []slot
	for _, r := range runs {
		for t, count := 0, e.plan.count(r); t < count; {
			if err := ctx.Err(); err != nil {
				return err
			}
			for slots = slots[:0]; t < count && len(slots) < rowsAtOnce; t++ {
				slots = append(slots, slot{r, t})
			}
			packets, err := e.combine(&out, slots)
			if err != nil {
				return err
			}
			for i, b := range packets {
				if err := emit(e.plan.seal(b, e.user, 0, slots[i].number())); err != nil {
					return err
				}
			}
			out.free()
		}
	}
	return nil
}

// Repair emits packets that make good what several receivers lack from this
// user. For each window of 128 packets that takes as many as the worst
// receiver lacks, whichever ones each of them lost. If repair packets are lost
// in turn, ask the receivers again.
func (e *Encoder) Repair(ctx context.Context, needs []Need, emit func(packet []byte) error) error {
	held := make([][]parity.Set, e.plan.windows(e.user))
	for _, need := range needs {
		for _, gap := range need.gaps {
			if need.plan != e.plan.ID() || (gap.sender == e.user && gap.number >= len(held)) {
				return fmt.Errorf("codec: %w need: it does not fit plan %016x", ErrForeign, e.plan.ID())
			}
			if gap.sender == e.user {
				held[gap.number] = append(held[gap.number], gap.held)
			}
		}
	}
	for number, sets := range held {
		if err := ctx.Err(); err != nil {
			return err
		}
		w := window{e.user, number}
		if err := e.repairWindow(w, parity.Choose(e.plan.windowSize(w), sets), emit); err != nil {
			return err
		}
	}
	return nil
}

// repairWindow emits the given symbols of a window, which are in ascending order.
func (e *Encoder) repairWindow(w window, symbols []int, emit func([]byte) error) error {
	if len(symbols) == 0 {
		return nil
	}
	split, _ := slices.BinarySearch(symbols, parity.Window)
	resend, parities := symbols[:split], symbols[split:]
	var slots []slot
	for i, s := range e.plan.slots(w) {
		if len(parities) > 0 || slices.Contains(resend, i) {
			slots = append(slots, s)
		}
	}
	var out arena
	defer out.free()
	sources, err := e.combine(&out, slots)
	if err != nil {
		return err
	}
	size := 0
	for i, s := range slots {
		size = max(size, int(s.payload))
		if slices.Contains(resend, s.number()%parity.Window) {
			if err := emit(e.plan.seal(sources[i], e.user, 0, s.number())); err != nil {
				return err
			}
		}
	}
	coded := make([]*buffer, len(parities))
	for i := range coded {
		coded[i] = out.get(size)
	}
	parity.Encode(payloads(coded), parities, payloads(sources))
	for i, b := range coded {
		if err := emit(e.plan.seal(b, e.user, parities[i], w.number)); err != nil {
			return err
		}
	}
	return nil
}
