package codec

import (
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
// That is the general way. polynomial.go has a cheaper one for the rows of the planners.
type equations struct {
	rows           []rowID
	unknown, known []int // columns of the block
	wanted         []int // indexes into unknown
	// If degree is not 0, the known segments are folded into stand-ins at the unknown and
	// the extra columns, which are that many. phase is then whether the rows are plain
	// power sums. See polynomial.go.
	degree int
	extra  []int
	phase  bool
	// wide is whether the known segments are read in parts. They are then no inputs of solve,
	// but are in the payloads or the syndromes; see job.readWide.
	wide bool

	// Scratch space.
	coeffs  []gf.Element
	part    submatrix
	in, out [][]byte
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
	e.chooseFolding(block, size)
	e.wide = readAtOnce(len(e.known), len(e.rows), size) < len(e.known)
}

// knownInputs returns the known columns whose segments are inputs of solve.
func (e *equations) knownInputs() []int {
	if e.wide {
		return nil
	}
	return e.known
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
	return row != nil && !e.wide && row[e.unknown[0]] == 1 && (len(e.known) == 0 || len(e.known) == 1 && row[e.known[0]] == 1)
}

// solve sets out to the wanted segments. The inputs are the payloads of the rows, of up to
// size bytes, and then the known segments. Scratch payloads come from buffers.
func (e *equations) solve(block *Block, out, in [][]byte, size int, buffers *arena) error {
	switch f, row := block.Field, e.firstRow(block); {
	case row != nil:
		// Single rows come by the million, and need no matrix.
		scale := f.Inv(row[e.unknown[0]])
		e.coeffs = append(e.coeffs[:0], scale)
		for _, j := range e.knownInputs() {
			e.coeffs = append(e.coeffs, f.Mul(scale, row[j]))
		}
		f.Combine(out[0], e.coeffs, in)
		return nil
	case e.degree > 0:
		return e.solveFolded(block, out, in, size, buffers)
	}
	solver, err := e.solver(block, e.knownInputs())
	if err == nil {
		solver.Apply(out, in)
	}
	return err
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
