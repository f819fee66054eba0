package gf

import "fmt"

// Matrix is a matrix over one field. It is immutable, and safe for concurrent
// use. Make one with [NewMatrix], [Vandermonde] or [Cauchy].
type Matrix struct {
	field      Field
	rows, cols int
	elements   []Element
}

// NewMatrix returns the matrix with these elements, row after row. It takes
// ownership of elements: the caller must not change them while the matrix is
// in use. Either rows or cols may be 0.
func NewMatrix(f Field, rows, cols int, elements []Element) *Matrix {
	if rows < 0 || cols < 0 || !isProduct(len(elements), rows, cols) {
		panic(fmt.Sprintf("gf: %d elements for a %d×%d matrix", len(elements), rows, cols))
	}
	f.check(elements)
	return &Matrix{f, rows, cols, elements}
}

// isProduct reports whether n is a·b, which might overflow.
func isProduct(n, a, b int) bool {
	if a == 0 {
		return n == 0
	}
	return n%a == 0 && n/a == b
}

func zeroMatrix(f Field, rows, cols int) *Matrix {
	return &Matrix{f, rows, cols, make([]Element, rows*cols)}
}

// Field returns the field that the elements belong to.
func (m *Matrix) Field() Field { return m.field }

// Rows returns the number of rows.
func (m *Matrix) Rows() int { return m.rows }

// Cols returns the number of columns.
func (m *Matrix) Cols() int { return m.cols }

// At returns the element in row r and column c.
func (m *Matrix) At(r, c int) Element { return m.Row(r)[c] }

// Row returns row r. The slice is the matrix's own, and must not be changed.
func (m *Matrix) Row(r int) []Element {
	return m.elements[r*m.cols : (r+1)*m.cols : len(m.elements)][:m.cols:m.cols]
}

// Mul returns the product m·b. The two share a field, and b has a row for each
// column of m.
func (m *Matrix) Mul(b *Matrix) *Matrix {
	if m.field != b.field || m.cols != b.rows {
		panic(fmt.Sprintf("gf: Mul of a %d×%d matrix in %v by a %d×%d matrix in %v",
			m.rows, m.cols, m.field, b.rows, b.cols, b.field))
	}
	rows := newPayloads(m.rows, m.field.rowBytes(b.cols))
	m.apply(rows, b.payloads(), false)
	result := zeroMatrix(m.field, m.rows, b.cols)
	result.setRows(rows)
	return result
}

// payloads returns a copy of each row as a payload of whole groups.
func (m *Matrix) payloads() [][]byte {
	rows := newPayloads(m.rows, m.field.rowBytes(m.cols))
	for r, row := range rows {
		m.field.toPayload(row, m.Row(r))
	}
	return rows
}

// setRows fills a matrix that is still being made from a payload for each row.
func (m *Matrix) setRows(rows [][]byte) {
	for r, row := range rows {
		m.field.toElements(m.Row(r), row)
	}
}
