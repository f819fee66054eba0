package gf

import (
	"errors"
	"fmt"
)

// ErrSingular means that a matrix has no inverse. Test for it with [errors.Is].
var ErrSingular = errors.New("gf: singular matrix")

// panelCols is how many columns Inverse eliminates before it touches the others.
const panelCols = 64

// Inverse returns the inverse of m, in O(n³) steps on the vector kernels. The
// error is [ErrSingular] if there is none, as when m is not square.
func (m *Matrix) Inverse() (*Matrix, error) {
	f, n := m.field, m.rows
	if m.cols != n {
		return nil, fmt.Errorf("%w: %d×%d is not square", ErrSingular, n, m.cols)
	}
	// This is Gauss-Jordan elimination in place, a panel of columns at a time.
	// An eliminated panel holds the row operations that it took, so that one
	// matrix product repeats them on all other columns.
	width := min(n, panelCols)
	e := elimination{
		field:   f,
		rows:    m.payloads(),
		panel:   newPayloads(n+1, f.rowBytes(width)),
		factors: make([]Element, n),
		swaps:   make([]int, n),
	}
	e.panel, e.scaled = e.panel[:n], e.panel[n]
	result := zeroMatrix(f, n, n)
	var pivots [][]byte
	if n > width {
		pivots = newPayloads(width, f.rowBytes(n))
	}
	for left := 0; left < n; left += width {
		cols, offset := min(width, n-left), f.rowBytes(left)
		for r, row := range e.rows {
			copy(e.panel[r], row[offset:])
		}
		for c := range cols {
			if !e.eliminate(left+c, c) {
				return nil, ErrSingular
			}
		}
		if n > width {
			for i, row := range e.rows[left : left+cols] {
				copy(pivots[i], row)
				clear(row)
			}
			operations := Matrix{f, n, cols, result.elements[:n*cols]}
			operations.setRows(e.panel)
			operations.apply(e.rows, pivots[:cols], true)
		}
		for r, row := range e.rows {
			copy(row[offset:], e.panel[r])
		}
	}
	result.setRows(e.rows)
	result.undoSwaps(e.swaps)
	return result, nil
}

// elimination is the state of one Inverse.
type elimination struct {
	field   Field
	rows    [][]byte
	panel   [][]byte // the current columns of each row
	scaled  []byte   // the pivot's panel row, divided by the pivot
	factors []Element
	swaps   []int // step i swapped the rows i and swaps[i]
}

// eliminate takes this step's pivot from column c of the panel, and replaces
// that column with the inverse's. It reports whether there was a pivot.
func (e *elimination) eliminate(step, c int) bool {
	f := e.field
	f.column(e.factors, e.panel, c)
	r := step
	for e.factors[r] == 0 {
		if r++; r == len(e.rows) {
			return false
		}
	}
	inverse := f.Inv(e.factors[r])
	e.swaps[step] = r
	e.rows[step], e.rows[r] = e.rows[r], e.rows[step]
	e.panel[step], e.panel[r] = e.panel[r], e.panel[step]
	e.factors[r], e.factors[step] = e.factors[step], 0

	f.gather(e.scaled, []Element{inverse}, e.panel[step:step+1], false)
	copy(e.panel[step], e.scaled)
	f.setSymbol(e.panel[step], c, inverse)
	// In column c, each other row has x and gets x + x·(1+inverse) = x·inverse.
	f.setSymbol(e.scaled, c, 1^inverse)
	f.spread(e.panel, e.factors, e.scaled)
	return true
}

// undoSwaps turns the inverse of a matrix with swapped rows into that of the
// original, by swapping its columns in the opposite order.
func (m *Matrix) undoSwaps(swaps []int) {
	var steps []int
	for i := len(swaps) - 1; i >= 0; i-- {
		if swaps[i] != i {
			steps = append(steps, i)
		}
	}
	for r := range m.rows {
		row := m.Row(r)
		for _, i := range steps {
			row[i], row[swaps[i]] = row[swaps[i]], row[i]
		}
	}
}
