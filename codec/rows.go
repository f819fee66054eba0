package codec

import (
	"slices"

	"example.com/quasicast/gf"
)

// A rowID names row t of a burst within its block.
type rowID struct{ burst, t int }

// consecutive reports whether some rows, in the block's order, are an unbroken run of one burst.
func consecutive(rows []rowID) bool {
	return rows[len(rows)-1] == rowID{rows[0].burst, rows[0].t + len(rows) - 1}
}

// A submatrix is a block's rows, cut down to some columns. It computes them as they are
// needed. reset makes it ready, and keeps its memory for the next block.
type submatrix struct {
	block  *Block
	cols   []int
	points []gf.Element // of cols; empty if the block has none
	last   rowID
	coeffs []gf.Element // of the row last
}

// reset keeps cols, which must not change while m is in use.
func (m *submatrix) reset(block *Block, cols []int) {
	m.block, m.cols, m.points, m.last = block, cols, m.points[:0], rowID{burst: -1}
	if len(block.Points) > 0 {
		m.points = appendColumns(m.points, block.Points, cols)
	}
}

// row returns a row's coefficients, which are valid until the next call. If it follows the
// row before, one multiplication by the points takes the place of computing powers.
func (m *submatrix) row(id rowID) []gf.Element {
	f := m.block.Field
	if m.last == (rowID{id.burst, id.t - 1}) {
		f.MulEach(m.coeffs, m.coeffs, m.points)
	} else {
		m.coeffs = appendColumns(m.coeffs[:0], m.block.Bursts[id.burst].First, m.cols)
		for j := 0; id.t > 0 && j < len(m.coeffs); j++ {
			m.coeffs[j] = f.Mul(m.coeffs[j], f.Pow(m.points[j], id.t))
		}
	}
	m.last = id
	return m.coeffs
}

// matrix returns some of the rows, in memory of its own.
func (m *submatrix) matrix(rows []rowID) *gf.Matrix {
	elements := make([]gf.Element, 0, len(rows)*len(m.cols))
	for _, id := range rows {
		elements = append(elements, m.row(id)...)
	}
	return gf.NewMatrix(m.block.Field, len(rows), len(m.cols), elements)
}

// multiply sets out to some rows, in the block's order, times a payload for each column,
// or adds that product to it. A run of one burst is power sums, which gf may find by FFT.
func (m *submatrix) multiply(out, in [][]byte, rows []rowID, add bool) {
	switch run := len(rows) > 1 && consecutive(rows); {
	case run:
		powerSums(m.block.Field, out, in, m.points, m.row(rows[0]), add)
	case add:
		m.matrix(rows).ApplyAdd(out, in)
	default:
		m.matrix(rows).Apply(out, in)
	}
}

func powerSums(f gf.Field, out, in [][]byte, points, scales []gf.Element, add bool) {
	if add {
		gf.AddPowerSums(f, out, in, points, scales)
	} else {
		gf.PowerSums(f, out, in, points, scales)
	}
}

// appendColumns appends the given columns of row to dst.
func appendColumns(dst, row []gf.Element, cols []int) []gf.Element {
	dst = slices.Grow(dst, len(cols))
	for _, j := range cols {
		dst = append(dst, row[j])
	}
	return dst
}

// nonZero returns the columns of a row that are not zero, in the memory of cols.
func nonZero(cols []int, row []gf.Element) []int {
	cols = cols[:0]
	for j, c := range row {
		if c != 0 {
			cols = append(cols, j)
		}
	}
	return cols
}
