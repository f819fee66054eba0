package codec

import (
	"context"
	"slices"

	"example.com/quasicast/internal/parity"
)

// This file is the decoder's side of repair; repair.go is the sender's.
//
// A window's packets and the parity packets over them are the symbols of an MDS code:
// any n of them give all n packets of the window. A repair packet waits until the
// decoder holds that many. A job then recovers the lost packets, which enter their
// blocks as if they had arrived.
//
// Packets that were used up count as held, and are computed again from the store. So
// nothing is kept for a loss that may never come, and a recovery costs up to one
// encoding of the window.

// A waitingRepair is a repair packet that waits for enough others of its window.
type waitingRepair struct {
	symbol int
	*payload
}

// heldSymbols returns the symbols of a window that the decoder has or can compute. It
// also reports whether parity can help: whether each packet of the window, once it has
// come, counts as held from then on. One that depends on an unwanted segment does not,
// since the decoder does not keep it and cannot compute it.
func (st *decoderState) heldSymbols(w window) (set parity.Set, parityHelps bool) {
	parityHelps = true
	last, derivable := burstRun{block: -1}, false
	for i, s := range st.plan.slots(w) {
		if s.burstRun != last {
			last, derivable = s.burstRun, st.derivable(s.burstRun)
			if entry := &st.blocks[s.block]; !derivable && entry.unknown > entry.wanted {
				parityHelps = parityHelps && st.useful(int(s.block)) && !st.touches(last, unwanted)
			}
		}
		if derivable || st.waitingPayload(s) != nil {
			set.Add(i)
		}
	}
	for _, r := range st.repairs[w] {
		set.Add(r.symbol)
	}
	return set, parityHelps
}

// admitRepairLocked lets the payload of a repair packet wait in its window, or drops
// it. Either way it takes over owned, which may be nil.
func (c *decodeCall) admitRepairLocked(h header, data []byte, owned *buffer) Verdict {
	st, w := &c.d.state, window{h.sender, h.number}
	if held, helps := st.heldSymbols(w); !helps || held.Has(h.parity) || held.Len() >= st.plan.windowSize(w) {
		owned.free()
		return Redundant
	}
	st.repairs[w] = append(st.repairs[w], waitingRepair{h.parity, c.newPayloadLocked(h, data, owned)})
	st.queueWindow(&c.group.queue, w)
	return New
}

// closeWindow discards the repair packets that wait in a window.
func (st *decoderState) closeWindow(w window) {
	for _, r := range st.repairs[w] {
		st.budget.release(r.payload)
	}
	delete(st.repairs, w)
}

// queueWindow adds a window to a queue if repair packets wait in it.
func (st *decoderState) queueWindow(queue *readyQueue, w window) {
	if len(st.repairs[w]) > 0 && !slices.Contains(queue.windows, w) {
		queue.windows = append(queue.windows, w)
	}
}

// queueWindowsOf does queueWindow for the windows that have packets of a block.
func (st *decoderState) queueWindowsOf(queue *readyQueue, block int) {
	if len(st.repairs) == 0 {
		return
	}
	for _, burst := range st.plan.blocks[block].Bursts {
		for _, r := range st.plan.runsInBlocks(burst.Sender, block, block+1) {
			first := int(r.first)
			for n := first / parity.Window; n*parity.Window < first+st.plan.count(r); n++ {
				st.queueWindow(queue, window{burst.Sender, n})
			}
		}
	}
}

// A recovery is a job that turns a window's repair packets into its lost packets.
// The job's pins are those of the waiting packets, and then those of the repair packets.
type recovery struct {
	window
	// Each packet of the window waits in its block, is lost, or is derived from the
	// store. waiting and lost are positions in the window.
	waiting, lost []int
	derived       []packetSlot
	symbols       []int     // of the repair packets in use, one for each lost packet
	found         []*buffer // the lost packets' payloads; nil if the job has failed
}

// claimWindowLocked makes a window's recovery the call's job, if the window has enough
// symbols, and reports whether it did. The repair packets then leave the window, so no
// second job recovers from them. If the job fails, they are needed again.
func (c *decodeCall) claimWindowLocked(w window) bool {
	st := &c.d.state
	repairs, n := st.repairs[w], st.plan.windowSize(w)
	if len(repairs) == 0 {
		return false
	}
	held, helps := st.heldSymbols(w)
	if helps && held.Len() < n {
		return false
	}
	defer st.closeWindow(w)
	if !helps || held.Len() == n+len(repairs) {
		return false // a fault has made parity useless, or nothing is lost any more
	}
	j, r := &c.job, &recovery{window: w}
	for i, s := range st.plan.slots(w) {
		if p := st.waitingPayload(s); p != nil {
			r.waiting, j.pins = append(r.waiting, i), append(j.pins, p.pin(c))
		} else if held.Has(i) {
			r.derived = append(r.derived, s)
		} else {
			r.lost = append(r.lost, i)
		}
		j.load.add(1, 1, s.payload)
	}
	for _, repair := range repairs[:len(r.lost)] {
		r.symbols, j.pins = append(r.symbols, repair.symbol), append(j.pins, repair.pin(c))
	}
	j.recovery = r
	return true
}

// recover runs a recovery, without the lock.
func (j *job) recover(ctx context.Context, d *Decoder) {
	r := j.recovery
	loaded := make([][]byte, len(j.pins))
	for i, p := range j.pins {
		var err error
		if loaded[i], err = p.load(d.options.Spill, &j.buffers); err != nil {
			j.errs.add(err)
			return
		}
	}
	p := newEncodeBatch()
	defer p.free()
	p.combine(ctx, d.storeIO, r.derived)
	for _, fault := range p.faults {
		j.noteFault(d, fault)
	}
	if slices.Contains(p.payloads, nil) {
		return
	}
	sources := make([][]byte, d.plan.windowSize(r.window))
	for k, i := range r.waiting {
		sources[i] = loaded[k]
	}
	for k, s := range r.derived {
		sources[s.number()%parity.Window] = p.payloads[k].payload()
	}
	for _, i := range r.lost {
		b := newBuffer(int(d.plan.slot(r.sender, r.number*parity.Window+i).payload))
		sources[i], r.found = b.payload(), append(r.found, b)
	}
	parity.Recover(sources, r.lost, r.symbols, loaded[len(r.waiting):])
}

// commitRecoveryLocked admits the packets that the job has recovered, which take over
// their buffers.
func (c *decodeCall) commitRecoveryLocked() {
	st, r := &c.d.state, c.job.recovery
	for _, fault := range c.job.faults { // there are none unless the decoder keeps going
		st.exclude(fault.Segment)
	}
	for k, b := range r.found {
		c.admitRowLocked(header{sender: r.sender, number: r.number*parity.Window + r.lost[k], length: b.size}, b.payload(), b)
	}
	st.queueWindow(&c.group.queue, r.window) // for repair packets that came meanwhile
}
