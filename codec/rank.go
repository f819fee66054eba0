package codec

import (
	"slices"
	"sync"

	"example.com/quasicast/gf"
	"example.com/quasicast/internal/parity"
	"example.com/quasicast/internal/reuse"
)

// A blockState has the packets that wait in a block, and their rank.
type blockState struct {
	// cols are the places in the block of the segments that were missing when
	// its first packet came. Those stored since are unit rows in the tracker.
	cols    []int
	tracker gf.Tracker
	units   int
	// rows are in the block's order. Dependent rows wait too, since a repair
	// packet may cover them.
	rows    []waitingRow
	solving bool

	last    rowID        // the row that came last
	lastRow []gf.Element // its coefficients
	scratch []gf.Element
}

type waitingRow struct {
	id rowID
	payload
}

// gain is what the waiting rows add to the decoder's rank.
func (s *blockState) gain() int { return s.tracker.Rank() - s.units }

// find returns the place of a row among the waiting ones.
func (s *blockState) find(id rowID) (int, bool) {
	return slices.BinarySearchFunc(s.rows, id, func(r waitingRow, id rowID) int {
		if r.id.burst != id.burst {
			return r.id.burst - id.burst
		}
		return r.id.t - id.t
	})
}

// missingColumns returns the places in a block of the segments not in the
// store, in the memory of cols.
func (d *Decoder) missingColumns(cols []int, block int) []int {
	cols = slices.Grow(cols[:0], int(d.missing[block]))
	for j, segment := range d.plan.blocks[block].Segments {
		if d.segments[segment] != stored {
			cols = append(cols, j)
		}
	}
	return cols
}

// derivable reports whether the store has all that a run's packets are made of.
func (d *Decoder) derivable(r run) bool {
	if d.missing[r.block] == 0 {
		return true
	}
	block := &d.plan.blocks[r.block]
	for j, c := range block.Bursts[r.burst].First {
		if c != 0 && d.segments[block.Segments[j]] != stored {
			return false
		}
	}
	return true
}

// waitingPayload returns a packet's payload if it waits in its block.
func (d *Decoder) waitingPayload(s slot) (payload, bool) {
	if state := d.open[s.block]; state != nil {
		if i, ok := state.find(s.row()); ok {
			return state.rows[i].payload, true
		}
	}
	return payload{}, false
}

// available reports whether the decoder has a packet's payload or can compute it.
func (d *Decoder) available(s slot) bool {
	_, ok := d.waitingPayload(s)
	return ok || d.derivable(s.run)
}

// addRow takes over the payload of one of the plan's packets.
func (d *Decoder) addRow(todo *agenda, sender, number int, p payload) (Verdict, error) {
	s := d.plan.slot(sender, number)
	b, block := int(s.block), &d.plan.blocks[s.block]
	state := d.open[b]
	if d.available(s) || (state != nil && state.solving) {
		p.owned.free()
		return Redundant, nil
	}
	if state == nil {
		state = d.openBlock(b)
	}
	block.row(state.lastRow, s.row(), state.last, state.lastRow)
	state.last = s.row()
	verdict := Redundant
	if state.tracker.Add(gather(state.scratch, state.lastRow, state.cols)) {
		verdict = New
		d.progress.Rank++
	}
	ready := d.ready(b)
	// The packet that completes a block is used where it lies.
	if !ready || p.owned != nil {
		var err error
		if p, err = d.waiting.keep(p); err != nil {
			d.closeBlock(b)
			return verdict, err
		}
	}
	i, _ := state.find(s.row())
	state.rows = slices.Insert(state.rows, i, waitingRow{s.row(), p})
	if ready {
		todo.blocks = append(todo.blocks, s.block)
	}
	d.noteWindow(todo, window{sender, number / parity.Window})
	return verdict, nil
}

// ready reports whether a block has full rank, and nobody works on its segments.
func (d *Decoder) ready(block int) bool {
	state := d.open[block]
	if state == nil || state.solving || state.tracker.Rank() < len(state.cols) {
		return false
	}
	segments := d.plan.blocks[block].Segments
	return !slices.ContainsFunc(state.cols, func(j int) bool { return d.segments[segments[j]] == claimed })
}

// learn tells the blocks of a segment that it is in the store now.
func (d *Decoder) learn(segment int) {
	d.segments[segment] = stored
	d.progress.Segments++
	d.progress.Rank++
	for _, b := range d.blocksOf[d.starts[segment]:d.starts[segment+1]] {
		d.missing[b]--
		state := d.open[b]
		switch {
		case state == nil || state.solving:
		case d.missing[b] == 0:
			d.closeBlock(int(b))
		default:
			segments := d.plan.blocks[b].Segments
			clear(state.scratch)
			state.scratch[slices.IndexFunc(state.cols, func(j int) bool { return segments[j] == segment })] = 1
			state.units++
			if !state.tracker.Add(state.scratch) {
				d.progress.Rank--
			}
		}
	}
}

// Blocks of up to smallBlock segments come in great numbers, so their states are pooled.
const smallBlock = 256

var blockStates = sync.Pool{New: func() any { return new(blockState) }}

// openBlock returns the state of a block in which no packet waits yet.
func (d *Decoder) openBlock(b int) *blockState {
	block, s := &d.plan.blocks[b], blockStates.Get().(*blockState)
	s.cols, s.units, s.solving, s.last = d.missingColumns(s.cols, b), 0, false, rowID{burst: -1}
	s.lastRow, s.scratch = reuse.Zeroed(s.lastRow, len(block.Segments)), reuse.Zeroed(s.scratch, len(s.cols))
	s.tracker.Reset(block.Field, len(s.cols))
	d.open[b] = s
	return s
}

// closeBlock forgets the packets that wait in a block.
func (d *Decoder) closeBlock(block int) {
	state := d.open[block]
	d.open[block] = nil
	d.progress.Rank -= state.gain()
	for _, row := range state.rows {
		d.waiting.release(row.payload)
	}
	if len(state.lastRow) <= smallBlock {
		clear(state.rows)
		state.rows = state.rows[:0]
		blockStates.Put(state)
	}
}
