package codec

import (
	"fmt"
	"slices"

	"example.com/quasicast/gf"
	"example.com/quasicast/internal/parity"
	"example.com/quasicast/internal/reuse"
)

// equations are rows of a block that have full rank on its unknown columns.
//
// With the payloads y, the unknown segments x and the known ones k, they say
// y = A·x + B·k. So x = [A⁻¹ | A⁻¹B]·(y, k), which is one pass over the bytes.
// Only the rows of that matrix for the wanted segments are formed, so an
// unwanted segment costs work on coefficients and none on bytes.
type equations struct {
	rows           []rowID
	unknown, known []int // columns of the block
	wanted         []int // indexes into unknown
	// coeffs is working memory, with an element for each of the block's segments after prepare.
	coeffs []gf.Element
}

// prepare cuts the rows down to as many as there are unknowns, and moves the pins
// of those that stay to the front. It lists the known columns that they use.
func (e *equations) prepare(block *Block, pins []pin) {
	if len(e.rows) > len(e.unknown) {
		e.dropDependent(block, pins)
	}
	e.coeffs = reuse.Zeroed(e.coeffs, len(block.Segments))
	used := e.coeffs
	for i, id := range e.rows {
		if i == 0 || id.burst != e.rows[i-1].burst {
			for j, c := range block.Bursts[id.burst].First {
				used[j] |= c
			}
		}
	}
	for _, j := range e.unknown {
		used[j] = 0
	}
	e.known = nonZero(e.known, used)
}

// dropDependent keeps the first rows that are independent on the unknown columns, and
// moves their pins to the front. The other pins stay in the list, to be released.
func (e *equations) dropDependent(block *Block, pins []pin) {
	tracker := gf.NewTracker(block.Field, len(e.unknown))
	coeffs, part := make([]gf.Element, len(block.Segments)), make([]gf.Element, len(e.unknown))
	last, n := rowID{burst: -1}, 0
	for i := 0; n < len(e.unknown); i++ {
		block.row(coeffs, e.rows[i], last, coeffs)
		if last = e.rows[i]; tracker.Add(gather(part, coeffs, e.unknown)) {
			e.rows[n], pins[n], pins[i] = last, pins[i], pins[n]
			n++
		}
	}
	e.rows = e.rows[:n]
}

// firstRow returns the coefficients if the equations are a burst's first row alone, or nil.
func (e *equations) firstRow(block *Block) []gf.Element {
	if len(e.rows) == 1 && e.rows[0].t == 0 {
		return block.Bursts[e.rows[0].burst].First
	}
	return nil
}

// isXOR reports whether the wanted segment is the one payload, or its XOR with one known segment.
func (e *equations) isXOR(block *Block) bool {
	row := e.firstRow(block)
	return row != nil && row[e.unknown[0]] == 1 && (len(e.known) == 0 || len(e.known) == 1 && row[e.known[0]] == 1)
}

// solve sets out to the wanted segments. The inputs are the payloads of the
// rows, and then the known segments.
func (e *equations) solve(block *Block, out, in [][]byte, scratch *[]gf.Element) error {
	f := block.Field
	if row := e.firstRow(block); row != nil {
		// Single rows come by the million, and need no matrix.
		scale := f.Inv(row[e.unknown[0]])
		e.coeffs = append(e.coeffs[:0], scale)
		for _, j := range e.known {
			e.coeffs = append(e.coeffs, f.Mul(scale, row[j]))
		}
		f.Combine(out[0], e.coeffs, in)
		return nil
	}
	solver, err := e.solver(block, scratch)
	if err != nil {
		return fmt.Errorf("codec: %w", err)
	}
	solver.Apply(out, in)
	return nil
}

// solver returns the wanted rows of [A⁻¹ | A⁻¹B], perhaps in scratch. In a DBQT
// phase A and B are plain Vandermonde matrices, and that takes n² steps in place of n³.
func (e *equations) solver(block *Block, scratch *[]gf.Element) (*gf.Matrix, error) {
	f, n := block.Field, len(e.unknown)
	if e.isPhase(block) {
		width := n + len(e.known)
		*scratch = slices.Grow((*scratch)[:0], n*width)[:n*width]
		unknown, known := gather(e.coeffs, block.Points, e.unknown), gather(e.coeffs[n:], block.Points, e.known)
		if err := gf.SolveVandermonde(f, *scratch, unknown, known); err != nil {
			return nil, err
		}
		rows := *scratch
		for to, from := range e.wanted {
			if to != from {
				copy(rows[to*width:], rows[from*width:][:width])
			}
		}
		return gf.NewMatrix(f, len(e.wanted), width, rows[:len(e.wanted)*width]), nil
	}
	inverse, err := block.matrix(e.rows, e.unknown).Inverse()
	if err != nil {
		return nil, err
	}
	if len(e.wanted) < n {
		*scratch = (*scratch)[:0]
		for _, i := range e.wanted {
			*scratch = append(*scratch, inverse.Row(i)...)
		}
		inverse = gf.NewMatrix(f, len(e.wanted), n, *scratch)
	}
	return parity.Solver(f, inverse, block.matrix(e.rows, e.known)), nil
}

// isPhase reports whether the rows are the first n of one burst, and that burst's
// first row is 1 in all the columns in use. They are then a plain Vandermonde matrix.
func (e *equations) isPhase(block *Block) bool {
	burst, n := e.rows[0].burst, len(e.unknown)
	scaled := func(j int) bool { return block.Bursts[burst].First[j] != 1 }
	return len(block.Points) > 0 && e.rows[n-1] == (rowID{burst, n - 1}) &&
		!slices.ContainsFunc(e.unknown, scaled) && !slices.ContainsFunc(e.known, scaled)
}
