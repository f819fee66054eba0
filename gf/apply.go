package gf

import (
	"fmt"
	"math"
	"slices"
	"sync"

	"example.com/quasicast/internal/kernel"
)

// Apply sets out[r] to Σ m[r][c]·in[c] for each row r, under the package's
// rule for payloads. Columns of zeros cost next to nothing. Its
// working memory is pooled, and bounded whatever the size of the matrix and of
// the payloads. It keeps one core busy.
func (m *Matrix) Apply(out, in [][]byte) { m.multiply(out, in, false) }

// ApplyAdd is [Matrix.Apply], but adds the product to out.
func (m *Matrix) ApplyAdd(out, in [][]byte) { m.multiply(out, in, true) }

func (m *Matrix) multiply(out, in [][]byte, add bool) {
	if len(out) != m.rows || len(in) != m.cols {
		panic(fmt.Sprintf("gf: Apply of a %d×%d matrix to %d outputs and %d inputs", m.rows, m.cols, len(out), len(in)))
	}
	if !m.applySmall(out, in, add) {
		m.apply(out, in, add)
	}
}

// applySmall is a short cut of Apply for a small matrix and payloads of one length,
// and reports whether it applied. With short payloads, setting up the general case
// would take much of the time.
func (m *Matrix) applySmall(out, in [][]byte, add bool) bool {
	if len(m.elements) == 0 || max(m.rows, m.cols) > smallSide {
		return false
	}
	path, size, b := kernel.Current(), len(out[0]), block{m.elements, m.cols}
	if !hasAsm(path) || size < group || !allOfLength(out, size) || !allOfLength(in, size) {
		return false
	}
	raceAccess(out, in, size)
	switch {
	case m.field == GF8:
		b.multiplyAsm(path, out, in, 0, size, add)
	case size%group == 0 && !towerPays(path, m.rows, m.cols):
		b.multiplyPairs16(path, out, in, size, add)
	default:
		return false
	}
	return true
}

// smallSide is the most inputs or outputs of a small matrix.
const smallSide = 12

// sparseRatio is how much faster a tile multiplies than single rows do. A matrix with
// a smaller share of elements set goes row by row.
const sparseRatio = 16

// apply sets out to m times in, or adds that product to it.
func (m *Matrix) apply(out, in [][]byte, add bool) {
	if m.rows <= 1 || m.sparse() {
		for r := range out {
			m.field.combine(out[r], m.Row(r), in, add)
		}
		return
	}
	p := products.Get().(*product)
	p.field, p.path = m.field, kernel.Current()
	for r, height := 0, evenShare(m.rows, tileRows, 4); r < m.rows; r += height {
		band := out[r:min(r+height, m.rows)]
		for from := 0; from >= 0; {
			from = p.applyBand(m, r, band, in, from, add)
		}
	}
	products.Put(p)
}

// sparse reports whether so few elements are set that it is best to go row by row.
func (m *Matrix) sparse() bool {
	allowed := len(m.elements) / sparseRatio
	for _, e := range m.elements {
		if e != 0 {
			if allowed--; allowed < 0 {
				return false
			}
		}
	}
	return true
}

// evenShare returns the size of the parts when n is cut into the fewest equal
// parts of at most limit, a multiple of unit.
func evenShare(n, limit, unit int) int {
	if n <= limit {
		return n
	}
	parts := (n + limit - 1) / limit
	return roundUp((n+parts-1)/parts, unit)
}

// product is the working memory of one Apply. It cuts the matrix into bands of
// rows, and the columns that matter to a band into tiles.
type product struct {
	tile
	rowsUsed, colsUsed []int
	lengths            []int
	picked             []Element // a tile's coefficients, when they are not side by side in the matrix
}

var products = sync.Pool{New: func() any { return new(product) }}

// applyBand computes the outputs of the rows that start at top, from the byte offset
// from. If the buffers differ much in length, it stops where a quarter of them have
// ended, and returns that offset, so that the next call can leave those out. It
// returns -1 when the band is complete.
func (p *product) applyBand(m *Matrix, top int, out, in [][]byte, from int, add bool) int {
	p.rowsUsed, p.colsUsed = p.rowsUsed[:0], p.colsUsed[:0]
	end, shortest := 0, math.MaxInt
	for r, b := range out {
		if len(b) > from {
			p.rowsUsed = append(p.rowsUsed, top+r)
			end, shortest = max(end, len(b)), min(shortest, len(b))
		}
	}
	for c, b := range in {
		if len(b) > from && m.anySet(p.rowsUsed, c) {
			p.colsUsed = append(p.colsUsed, c)
			shortest = min(shortest, len(b))
		}
	}
	if len(p.colsUsed) == 0 {
		for _, r := range p.rowsUsed {
			if !add {
				clear(out[r-top][from:])
			}
		}
		return -1
	}
	to := end
	if end-shortest > tailBytes {
		thin := min(p.quartile(out, p.rowsUsed, top), p.quartile(in, p.colsUsed, 0))
		if end-thin > tailBytes {
			to = roundUp(thin, tailBytes)
		}
	}
	p.out = pick(p.out[:0], out, p.rowsUsed, top)
	for c, width := 0, evenShare(len(p.colsUsed), tileCols, 4); c < len(p.colsUsed); c += width {
		cols := p.colsUsed[c:min(c+width, len(p.colsUsed))]
		p.in = pick(p.in[:0], in, cols, 0)
		p.load(m, cols)
		p.run(from, to, add || c > 0)
		clear(p.in)
	}
	clear(p.out)
	p.coeffs = nil
	if to == end {
		return -1
	}
	return to
}

// anySet reports whether column c has an element other than zero in these rows.
func (m *Matrix) anySet(rows []int, c int) bool {
	for _, r := range rows {
		if m.elements[r*m.cols+c] != 0 {
			return true
		}
	}
	return false
}

// quartile returns the length by which a quarter of the used buffers have ended.
func (p *product) quartile(buffers [][]byte, used []int, first int) int {
	p.lengths = p.lengths[:0]
	for _, i := range used {
		p.lengths = append(p.lengths, len(buffers[i-first]))
	}
	slices.Sort(p.lengths)
	return p.lengths[len(used)/4]
}

// pick appends the used buffers to dst, where buffers[0] has the number first.
func pick(dst, buffers [][]byte, used []int, first int) [][]byte {
	if len(used) == len(buffers) {
		return append(dst, buffers...)
	}
	for _, i := range used {
		dst = append(dst, buffers[i-first])
	}
	return dst
}

// load makes the tile the used rows of these columns.
func (p *product) load(m *Matrix, cols []int) {
	rows := p.rowsUsed
	p.rows, p.cols = len(rows), len(cols)
	p.tower.forget()
	if consecutive(rows) && consecutive(cols) {
		p.coeffs, p.stride = m.elements[rows[0]*m.cols+cols[0]:], m.cols
		return
	}
	p.picked = slices.Grow(p.picked[:0], p.rows*p.cols)
	p.coeffs, p.stride = p.picked[:p.rows*p.cols], p.cols
	for i, r := range rows {
		dst, src := p.row(i), m.Row(r)
		for j, c := range cols {
			dst[j] = src[c]
		}
	}
}

func consecutive(ascending []int) bool {
	return ascending[len(ascending)-1]-ascending[0] == len(ascending)-1
}
