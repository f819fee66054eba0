package gf

import "fmt"

// Vandermonde returns the matrix of this many rows whose entry (t, j) is
// points[j]^t. If the points are distinct, any rows of its columns are
// independent.
func Vandermonde(f Field, points []Element, rows int) *Matrix {
	f.check(points)
	if rows < 0 {
		panic(fmt.Sprintf("gf: Vandermonde matrix of %d rows", rows))
	}
	m := zeroMatrix(f, rows, len(points))
	m.setPowers(points, nil)
	return m
}

// setPowers makes entry (t, j) of a matrix that is still being made scales[j]·points[j]^t.
// scales may be nil if all are 1.
func (m *Matrix) setPowers(points, scales []Element) {
	if m.rows == 0 {
		return
	}
	for j := copy(m.Row(0), scales); j < m.cols; j++ {
		m.elements[j] = 1
	}
	for t := 1; t < m.rows; t++ {
		m.field.MulEach(m.Row(t), m.Row(t-1), points)
	}
}

// VandermondeInverse returns the inverse of the square Vandermonde matrix on
// these points, in O(m²) steps. The error is [ErrSingular] if a point repeats.
func VandermondeInverse(f Field, points []Element) (*Matrix, error) {
	m := zeroMatrix(f, len(points), len(points))
	if err := SolveVandermonde(f, m.elements, points, nil); err != nil {
		return nil, err
	}
	return m, nil
}

// Cauchy returns the matrix whose entry (i, j) is 1/(xs[i]+ys[j]). Every square
// part of it is invertible. It is an error if any two of the xs and ys are equal.
func Cauchy(f Field, xs, ys []Element) (*Matrix, error) {
	f.check(xs)
	f.check(ys)
	seen := make([]uint64, f.Order()/64)
	for _, points := range [][]Element{xs, ys} {
		for _, p := range points {
			if seen[p/64]>>(p%64)&1 != 0 {
				return nil, fmt.Errorf("gf: Cauchy matrix with the point %d twice", p)
			}
			seen[p/64] |= 1 << (p % 64)
		}
	}
	logs, m := f.logs(), zeroMatrix(f, len(xs), len(ys))
	for i, x := range xs {
		row := m.Row(i)
		for j, y := range ys {
			row[j] = logs.inv(x ^ y)
		}
	}
	return m, nil
}
