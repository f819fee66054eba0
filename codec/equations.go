package codec

import (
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
//
// That is the general way. Two kinds of rows have a cheaper one: those of a phase are
// power sums, which gf solves, and polynomial.go folds the known segments of others.
type equations struct {
	rows           []rowID
	unknown, known []int // columns of the block
	wanted         []int // indexes into unknown
	// phase is whether A and B are plain Vandermonde matrices, as in a DBQT phase.
	phase bool
	// If degree is not 0, the known segments are folded into stand-ins at the unknown and
	// the extra columns, which are that many; see polynomial.go.
	degree int
	extra  []int

	// Scratch space.
	coeffs []gf.Element
	part   submatrix
	out    [][]byte
}

// prepare cuts the rows down to as many as there are unknowns, and moves the pins
// of those that stay to the front. It lists the known columns that they use, and chooses
// how to solve them for payloads of this size.
func (e *equations) prepare(block *Block, pins []pin, size int) {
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
	if e.phase, e.degree = e.isPhase(block), 0; !e.phase {
		e.degree = e.foldDegree(block, size)
	}
	e.extra = append(e.extra[:0], e.known[:max(0, e.degree-len(e.rows))]...)
}

// dropDependent keeps the first rows that are independent on the unknown columns, and
// moves their pins to the front. The other pins stay in the list, to be released.
func (e *equations) dropDependent(block *Block, pins []pin) {
	tracker := gf.NewTracker(block.Field, len(e.unknown))
	e.part.reset(block, e.unknown)
	n := 0
	for i := 0; n < len(e.unknown); i++ {
		if tracker.Add(e.part.row(e.rows[i])) {
			e.rows[n], pins[n], pins[i] = e.rows[i], pins[i], pins[n]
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

// solve sets out to the wanted segments. The inputs are the payloads of the rows, of up to
// size bytes, and then the known segments. Scratch payloads come from buffers.
func (e *equations) solve(block *Block, out, in [][]byte, size int, buffers *arena) error {
	defer func() { e.out = emptied(e.out) }()
	switch f, row := block.Field, e.firstRow(block); {
	case row != nil:
		// Single rows come by the million, and need no matrix.
		scale := f.Inv(row[e.unknown[0]])
		e.coeffs = append(e.coeffs[:0], scale)
		for _, j := range e.known {
			e.coeffs = append(e.coeffs, f.Mul(scale, row[j]))
		}
		f.Combine(out[0], e.coeffs, in)
		return nil
	case e.phase:
		return e.solvePowerSums(block, out, in, size, buffers)
	case e.degree > 0:
		return e.solveFolded(block, out, in, size, buffers)
	}
	solver, err := e.solver(block, e.known)
	if err == nil {
		solver.Apply(out, in)
	}
	return err
}

// solvePowerSums finds the payloads at the unknown and the extra columns, from as many power
// sums and then the known segments. It lists them in e.out. The wanted go to out, and the extra
// ones to new buffers of this size.
func (e *equations) solvePowerSums(block *Block, out, in [][]byte, size int, buffers *arena) error {
	e.out = reuse.Zeroed(e.out, len(e.unknown))
	for i, k := range e.wanted {
		e.out[k] = out[i]
	}
	for range e.extra {
		e.out = append(e.out, buffers.get(size).payload())
	}
	e.coeffs = e.coeffs[:0]
	for _, cols := range [...][]int{e.unknown, e.extra, e.known} {
		e.coeffs = appendColumns(e.coeffs, block.Points, cols)
	}
	return gf.SolvePowerSums(block.Field, e.out, in, e.coeffs[:len(e.out)], e.coeffs[len(e.out):])
}

// solver returns the wanted rows of [A⁻¹ | A⁻¹B], where B has the given columns.
func (e *equations) solver(block *Block, known []int) (*gf.Matrix, error) {
	e.part.reset(block, e.unknown)
	inverse, err := e.part.matrix(e.rows).Inverse()
	if err != nil {
		return nil, err
	}
	if n := len(e.unknown); len(e.wanted) < n {
		elements := make([]gf.Element, 0, len(e.wanted)*n)
		for _, i := range e.wanted {
			elements = append(elements, inverse.Row(i)...)
		}
		inverse = gf.NewMatrix(block.Field, len(e.wanted), n, elements)
	}
	e.part.reset(block, known)
	return parity.Solver(block.Field, inverse, e.part.matrix(e.rows)), nil
}

// isPhase reports whether the rows are the first two or more of one burst, and that burst's
// first row is 1 in all the columns in use.
func (e *equations) isPhase(block *Block) bool {
	scaled := func(j int) bool { return block.Bursts[e.rows[0].burst].First[j] != 1 }
	return len(e.rows) > 1 && e.rows[0].t == 0 && consecutive(e.rows) &&
		!slices.ContainsFunc(e.unknown, scaled) && !slices.ContainsFunc(e.known, scaled)
}
