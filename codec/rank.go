package codec

import (
	"example.com/quasicast/gf"
	"example.com/quasicast/internal/reuse"
)

// A rowRank follows the rank of some distinct rows of a block. It counts only the
// columns whose segment's state is least or a later one, which for a waiting block are
// the unknown segments.
//
// Gaussian elimination costs the square of the block's size for each row, which is as
// much as decoding a small packet. Most blocks need none. The first k rows of a burst
// with distinct points are a Vandermonde matrix with scaled columns, so their rank is
// k, or the number of columns that they touch if that is less. That covers copies,
// XORs, and phases that arrive in order. Only a row that does not extend such a prefix
// starts the elimination.
type rowRank struct {
	block  *Block
	states []segmentState
	least  segmentState

	// Until elimination starts, the rows are a prefix: the first length rows of a burst,
	// which are not zero in touched of the columns that count.
	burst, length, touched int

	eliminating bool
	// cols are the columns that counted when elimination began. The tracker cannot lose
	// a column, so one whose segment is stored later gets a unit row instead. units
	// counts those, and is subtracted from the tracker's rank.
	cols    []int
	tracker gf.Tracker
	units   int
	last    rowID        // the row that came last
	lastRow []gf.Element // its coefficients
	scratch []gf.Element
}

func (r *rowRank) reset(block *Block, states []segmentState, least segmentState) {
	r.block, r.states, r.least = block, states, least
	r.length, r.touched, r.eliminating = 0, 0, false
}

func (r *rowRank) counts(j int) bool { return r.states[r.block.Segments[j]] >= r.least }

func (r *rowRank) rank() int {
	if r.eliminating {
		return r.tracker.Rank() - r.units
	}
	return min(r.length, r.touched)
}

// add takes a row, and reports whether it raised the rank.
func (r *rowRank) add(id rowID) bool {
	if !r.eliminating {
		if r.extendPrefix(id) {
			return r.length <= r.touched
		}
		r.startEliminating()
	}
	r.block.row(r.lastRow, id, r.last, r.lastRow)
	r.last = id
	return r.tracker.Add(gather(r.scratch, r.lastRow, r.cols))
}

// extendPrefix counts a row if it is the next of the prefix, and reports whether it
// was.
func (r *rowRank) extendPrefix(id rowID) bool {
	switch {
	case r.length == 0 && id.t == 0:
		r.burst = id.burst
		for j, c := range r.block.Bursts[id.burst].First {
			if c != 0 && r.counts(j) {
				r.touched++
			}
		}
	case id != rowID{r.burst, r.length}, r.length == 1 && !distinct(r.block.Field, r.block.Points):
		return false
	}
	r.length++
	return true
}

// startEliminating sets up the tracker, and adds the rows of the prefix to it.
func (r *rowRank) startEliminating() {
	r.cols = r.cols[:0]
	for j := range r.block.Segments {
		if r.counts(j) {
			r.cols = append(r.cols, j)
		}
	}
	r.eliminating, r.units, r.last = true, 0, rowID{burst: -1}
	r.lastRow, r.scratch = reuse.Zeroed(r.lastRow, len(r.block.Segments)), reuse.Zeroed(r.scratch, len(r.cols))
	r.tracker.Reset(r.block.Field, len(r.cols))
	for t := range r.length {
		r.add(rowID{r.burst, t})
	}
}

// drop takes out the column of a segment that counted, and no longer does.
func (r *rowRank) drop(segment int) {
	if !r.eliminating {
		for j, s := range r.block.Segments {
			if s == segment && r.length > 0 && r.block.Bursts[r.burst].First[j] != 0 {
				r.touched--
			}
		}
		return
	}
	for i, j := range r.cols {
		r.scratch[i] = 0
		if r.block.Segments[j] == segment {
			r.scratch[i] = 1
		}
	}
	r.tracker.Add(r.scratch)
	r.units++
}

// distinct reports whether no point occurs twice.
func distinct(f gf.Field, points []gf.Element) bool {
	seen := make([]uint64, 4)
	if f == gf.GF16 {
		seen = make([]uint64, 1<<10)
	}
	for _, p := range points {
		if seen[p/64]>>(p%64)&1 != 0 {
			return false
		}
		seen[p/64] |= 1 << (p % 64)
	}
	return true
}
