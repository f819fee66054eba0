package codec

import (
	"slices"

	"example.com/quasicast/gf"
	"example.com/quasicast/internal/reuse"
)

// A rowRank follows the rank of some distinct rows of a block. It counts only the
// columns whose segment's state is least or a later one, which for a waiting block are
// the unknown segments.
//
// Gaussian elimination costs the square of the block's size for each row, which is more
// than decoding its packet by FFT. Most blocks need none. If a burst has distinct points, its
// first k rows are a Vandermonde matrix with scaled columns. Their rank is k, or the number
// of columns that they touch if that is less. So if a burst touches k columns, any of its first k
// rows are independent. Rows of one burst are simply counted if they are among those, or are a prefix of it.
// That covers copies, XORs, phases that arrive in order, and in any order those that have no
// row to spare. Only other rows start the elimination.
type rowRank struct {
	block  *Block
	states []segmentState
	least  segmentState

	// Until elimination starts, all rows are of one burst, and counted has their numbers, which
	// are below end. touched is the number of columns that count and in which the burst is not zero.
	burst, end, touched int
	counted             []int

	eliminating bool
	// cols are the columns that counted when elimination began. The tracker cannot lose
	// a column, so one whose segment is stored later gets a unit row instead. units
	// counts those, and is subtracted from the tracker's rank.
	cols    []int
	part    submatrix
	tracker gf.Tracker
	units   int
	unit    []gf.Element
}

func (r *rowRank) reset(block *Block, states []segmentState, least segmentState) {
	r.block, r.states, r.least, r.part.block = block, states, least, nil
	r.counted, r.end, r.touched, r.eliminating = r.counted[:0], 0, 0, false
}

func (r *rowRank) counts(j int) bool { return r.states[r.block.Segments[j]] >= r.least }

func (r *rowRank) rank() int {
	if r.eliminating {
		return r.tracker.Rank() - r.units
	}
	return min(len(r.counted), r.touched)
}

// add takes a row, and reports whether it raised the rank.
func (r *rowRank) add(id rowID) bool {
	if !r.eliminating {
		if r.count(id) {
			return len(r.counted) <= r.touched
		}
		r.startEliminating()
	}
	return r.tracker.Add(r.part.row(id))
}

// countable reports whether the rank of so many of the burst's rows before end needs no elimination.
func (r *rowRank) countable(rows, end int) bool { return rows == end || end <= r.touched }

// count counts a row if that gives the rank, and reports whether it did.
func (r *rowRank) count(id rowID) bool {
	if len(r.counted) == 0 {
		r.burst = id.burst
		for j, c := range r.block.Bursts[id.burst].First {
			if c != 0 && r.counts(j) {
				r.touched++
			}
		}
	}
	end := max(r.end, id.t+1)
	if id.burst != r.burst || !r.countable(len(r.counted)+1, end) || r.end <= 1 && end > 1 && !distinct(r.block.Field, r.block.Points) {
		return false
	}
	r.counted, r.end = append(r.counted, id.t), end
	return true
}

// startEliminating sets up the tracker, and adds the counted rows to it.
func (r *rowRank) startEliminating() {
	r.cols = r.cols[:0]
	for j := range r.block.Segments {
		if r.counts(j) {
			r.cols = append(r.cols, j)
		}
	}
	r.eliminating, r.units = true, 0
	r.part.reset(r.block, r.cols)
	r.tracker.Reset(r.block.Field, len(r.cols))
	slices.Sort(r.counted)
	for _, t := range r.counted {
		r.add(rowID{r.burst, t})
	}
}

// drop takes out the column of a segment that counted, and no longer does.
func (r *rowRank) drop(segment int) {
	j := slices.Index(r.block.Segments, segment)
	if r.eliminating {
		r.unit = reuse.Zeroed(r.unit, len(r.cols))
		r.unit[slices.Index(r.cols, j)] = 1
		r.tracker.Add(r.unit)
		r.units++
	} else if len(r.counted) > 0 && r.block.Bursts[r.burst].First[j] != 0 {
		if r.touched--; !r.countable(len(r.counted), r.end) {
			r.startEliminating()
		}
	}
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
