package codec

import (
	"cmp"
	"slices"

	"example.com/quasicast/internal/parity"
)

// A repair is a repair packet that waits for enough others of its window.
type repair struct {
	symbol int
	payload
}

// Need returns what the decoder lacks now. Packets that are still on their way
// count as lacking, so ask when the senders have finished.
func (d *Decoder) Need() Need {
	d.mu.Lock()
	defer d.mu.Unlock()
	need := Need{plan: d.plan.ID()}
	for sender := range d.plan.users {
		for number := range d.plan.windows(sender) {
			w := window{sender, number}
			held := d.held(w)
			if short := d.plan.windowSize(w) - held.Len(); short > 0 {
				need.gaps = append(need.gaps, gap{w, short, held})
			}
		}
	}
	return need
}

// held returns the symbols of a window that the decoder has or can compute.
func (d *Decoder) held(w window) parity.Set {
	var set parity.Set
	for i, s := range d.plan.slots(w) {
		if d.available(s) {
			set.Add(i)
		}
	}
	for _, r := range d.repairs[w] {
		set.Add(r.symbol)
	}
	return set
}

// addRepair takes over the payload of a repair packet.
func (d *Decoder) addRepair(todo *agenda, w window, symbol int, p payload) (Verdict, error) {
	if held := d.held(w); held.Has(symbol) || held.Len() >= d.plan.windowSize(w) {
		p.owned.free()
		return Redundant, nil
	}
	p, err := d.waiting.keep(p)
	if err == nil {
		d.repairs[w] = append(d.repairs[w], repair{symbol, p})
		d.noteWindow(todo, w)
	}
	return New, err
}

// noteWindow puts a window on the agenda if repair packets wait in it.
func (d *Decoder) noteWindow(todo *agenda, w window) {
	if len(d.repairs[w]) > 0 && !slices.Contains(todo.windows, w) {
		todo.windows = append(todo.windows, w)
	}
}

// noteWindowsOf notes the windows that have packets of a block.
func (d *Decoder) noteWindowsOf(todo *agenda, block int) {
	if len(d.repairs) == 0 {
		return
	}
	for _, burst := range d.plan.blocks[block].Bursts {
		for _, r := range d.plan.runsInBlock(burst.Sender, block) {
			first := int(r.first)
			for n := first / parity.Window; n*parity.Window < first+d.plan.count(r); n++ {
				d.noteWindow(todo, window{burst.Sender, n})
			}
		}
	}
}

// recoverIfReady turns a window's repair packets into its lost packets, if
// there are enough. Packets that were used up are computed again from the
// store, so nothing is kept for a loss that may never come.
func (d *Decoder) recoverIfReady(todo *agenda, w window) error {
	repairs, held, n := d.repairs[w], d.held(w), d.plan.windowSize(w)
	if len(repairs) == 0 || held.Len() < n {
		return nil
	}
	delete(d.repairs, w)
	var buffers arena
	defer func() {
		buffers.free()
		for _, r := range repairs {
			d.waiting.release(r.payload)
		}
	}()
	if held.Len() == n+len(repairs) {
		return nil // nothing is lost any more
	}

	sources := make([][]byte, n)
	var lost, symbols []int
	var found []*buffer
	var derived []slot
	var parities [][]byte
	for i, s := range d.plan.slots(w) {
		var err error
		if p, ok := d.waitingPayload(s); ok {
			sources[i], err = d.waiting.load(&buffers, p)
		} else if held.Has(i) {
			derived = append(derived, s)
		} else {
			b := newBuffer(int(s.payload))
			sources[i], lost, found = b.payload(), append(lost, i), append(found, b)
		}
		if err != nil {
			return err
		}
	}
	computed, err := d.combine(&buffers, derived)
	if err != nil {
		return err
	}
	for i, s := range derived {
		sources[s.number()%parity.Window] = computed[i].payload()
	}
	for _, r := range repairs[:len(lost)] {
		data, err := d.waiting.load(&buffers, r.payload)
		if err != nil {
			return err
		}
		symbols, parities = append(symbols, r.symbol), append(parities, data)
	}
	parity.Recover(sources, lost, symbols, parities)
	for k, i := range lost {
		_, failure := d.addRow(todo, w.sender, w.number*parity.Window+i, payload{data: sources[i], owned: found[k]})
		err = cmp.Or(err, failure)
	}
	return err
}
