package codec

import (
	"context"
	"fmt"
	"slices"

	"example.com/quasicast/internal/parity"
)

// Repair emits packets that make good what several receivers lack from this
// user. For each window of 128 packets that takes as many as the worst
// receiver lacks, whichever ones each of them lost. A receiver that has no use
// for some of a window's packets cannot take part in that: the ones that it asks
// for are sent again. If repair packets are lost in turn, ask the receivers again.
func (e *Encoder) Repair(ctx context.Context, needs []Need, emit func(packet []byte) error) error {
	gaps := make([][]gap, e.plan.windows(e.user))
	for _, need := range needs {
		for _, g := range need.gaps {
			if need.plan != e.plan.ID() || (g.sender == e.user && g.number >= len(gaps)) {
				return fmt.Errorf("codec: %w need: it does not fit plan %016x", ErrForeign, e.plan.ID())
			}
			if g.sender == e.user {
				gaps[g.number] = append(gaps[g.number], g)
			}
		}
	}
	if len(gaps) > 0 && ctx.Err() != nil {
		return ctx.Err()
	}
	return e.send(ctx, func(yield func(*encodeBatch) bool) {
		for number, list := range gaps {
			if len(list) > 0 && !yield(e.repairBatch(window{e.user, number}, list)) {
				return
			}
		}
	}, withoutBlock(emit))
}

// A windowRepair says which symbols of a window to send.
type windowRepair struct {
	number   int        // of the window
	sources  parity.Set // the window's own packets to send again
	parities []int      // the parity symbols to send
	// requested has the packets that some receiver asks for. They are sent instead if a
	// faulty segment leaves one of the window's packets, and so all parity, impossible
	// to compute.
	requested parity.Set
}

// chooseRepair returns symbols of a window of n packets that close all gaps.
func chooseRepair(n int, gaps []gap) *windowRepair {
	r := &windowRepair{number: gaps[0].number}
	for _, g := range gaps {
		for i := range n {
			if g.requested.Has(i) {
				r.requested.Add(i)
				if g.noParity {
					r.sources.Add(i)
				}
			}
		}
	}
	var held []parity.Set
	for _, g := range gaps {
		if !g.requested.Within(r.sources) && !g.noParity {
			held = append(held, g.held.Union(r.sources))
		}
	}
	symbols := parity.Choose(n, held)
	// Parity makes up for all that a receiver lacks of the window, but it may want less.
	// Then sending just what was requested can be cheaper.
	if r.requested.Len() < r.sources.Len()+len(symbols) {
		r.sources = r.requested
		return r
	}
	split, _ := slices.BinarySearch(symbols, parity.Window)
	for _, i := range symbols[:split] {
		r.sources.Add(i)
	}
	r.parities = symbols[split:]
	return r
}

// repairBatch returns the batch, not yet encoded, that closes the gaps in a window.
func (e *Encoder) repairBatch(w window, gaps []gap) *encodeBatch {
	p := newEncodeBatch()
	p.repair = chooseRepair(e.plan.windowSize(w), gaps)
	for i, s := range e.plan.slots(w) {
		if len(p.repair.parities) > 0 || p.repair.sources.Has(i) {
			p.slots = append(p.slots, s)
			p.load.add(1, 1, s.payload)
		}
	}
	return p
}

// addParities appends the parity packets to a batch that has its window's payloads.
func (e *Encoder) addParities(p *encodeBatch) {
	size := 0
	sources, out := make([][]byte, len(p.payloads)), make([][]byte, len(p.repair.parities))
	for i, b := range p.payloads {
		sources[i], size = b.payload(), max(size, b.size)
	}
	for i, symbol := range p.repair.parities {
		b := p.payloads.get(size)
		out[i] = b.payload()
		p.packets = append(p.packets, encodedPacket{data: e.plan.writeHeader(b, e.user, symbol, p.repair.number)})
	}
	parity.Encode(out, p.repair.parities, sources)
}
