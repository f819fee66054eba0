package gf

import (
	"fmt"
	"slices"

	"example.com/quasicast/internal/kernel"
)

// A Vandermonde system is solved by Lagrange's interpolation, without
// elimination. Let P(z) be Π(z + x) over the n unknown points x. Then
//
//	L(z) = P(z) / ((z + x)·P'(x))
//
// is 1 at x and 0 at the other unknown points. So its coefficients are the row
// of A⁻¹ for x, and its values at the k known points are the row of A⁻¹B.
//
// Horner's rule gives P'(x), the quotients and the values of P alike. All that
// takes 2n·(n+k) multiplications, where a product A⁻¹·B alone takes n²k.

// SolveVandermonde sets dst to [A⁻¹ | A⁻¹B], row after row, where A and B are
// the Vandermonde matrices of n = len(unknown) rows on the unknown and the known
// points. If y = A·x + B·k, that matrix takes y followed by k to x.
//
// dst has n·(n+len(known)) elements, and overlaps no other argument. The time is
// in proportion to that, and GF(2^8) allocates nothing for up to 256 points. The
// error is [ErrSingular] if an unknown point repeats, and dst then means nothing.
func SolveVandermonde(f Field, dst, unknown, known []Element) error {
	f.check(unknown)
	f.check(known)
	n, k := len(unknown), len(known)
	if !isProduct(len(dst), n, n+k) {
		panic(fmt.Sprintf("gf: %d elements for the solution of %d unknowns and %d knowns", len(dst), n, k))
	}
	if n == 0 {
		return nil
	}
	var small [5 * 256]Element
	free := slices.Grow(small[:0], 4*(n+k)+1)
	take := func(n int) []Element {
		free = free[:len(free)+n]
		return free[len(free)-n:]
	}
	logs, p := f.logs(), f.vanishing(take(n+1), unknown)

	// Only the odd powers of P leave a term in P', so it is a polynomial in x².
	odd, scales := take((n+1)/2), take(n)
	for i := range odd {
		odd[i] = p[2*i+1]
	}
	squares := take(n)
	f.MulEach(squares, unknown, unknown)
	f.evaluate(scales, squares, odd, dst)
	for j, derivative := range scales {
		if derivative == 0 {
			return fmt.Errorf("%w: the point %d repeats", ErrSingular, unknown[j])
		}
		scales[j] = logs.inv(derivative)
	}
	values := take(k)
	f.evaluate(values, known, p[1:], dst)
	for i, z := range known {
		values[i] = logs.mul(values[i], z) ^ p[0]
	}

	f.horner(block{dst, n + k}, unknown, scales, p[1:])
	for j, x := range unknown {
		logs.lagrange(dst[j*(n+k)+n:][:k], x, scales[j], known, values)
	}
	return nil
}

// vanishing sets p, which is zero, to Π(z + root), lowest power first, and returns it.
func (f Field) vanishing(p, roots []Element) []Element {
	p[len(roots)] = 1
	logs, products := f.logs(), products8()
	for i, root := range roots {
		terms := p[len(roots)-1-i:]
		if f == GF16 {
			for t, higher := range terms[1:] {
				terms[t] ^= logs.mul(higher, root)
			}
			continue
		}
		times := &products[byte(root)]
		for t, higher := range terms[1:] {
			terms[t] ^= Element(times[byte(higher)])
		}
	}
	return p
}

// evaluate sets values to those of a polynomial at the points. scratch has
// len(points)·len(polynomial) elements or more.
func (f Field) evaluate(values, points, polynomial, scratch []Element) {
	for j := range values {
		values[j] = 1
	}
	f.horner(block{scratch, len(polynomial)}, points, values, polynomial)
	for j := range values {
		values[j] = scratch[j*len(polynomial)]
	}
}

// lagrange sets row to the values of L at the known points, given those of P
// there, and scale = 1/P'(x).
func (t *logTable) lagrange(row []Element, x, scale Element, known, values []Element) {
	log, exp, period := t.log, t.exp, len(t.log)-1
	logScale := int(log[scale])
	for i, z := range known[:len(row)] {
		switch value := values[i]; {
		case value != 0:
			power := logScale + int(log[value]) - int(log[x^z])
			if power < 0 {
				power += period
			}
			row[i] = exp[power]
		case z == x:
			row[i] = 1
		default:
			row[i] = 0
		}
	}
}

// The assembly for horner takes this many points and terms at a time.
const (
	hornerPoints = 16
	hornerTerms  = 8
)

// horner sets row j of dst to the partial sums of Horner's rule at points[j],
// times scales[j]. Column c has the value of the polynomial without its c lowest terms.
func (f Field) horner(dst block, points, scales, polynomial []Element) {
	left := len(polynomial)
	if f == GF8 && kernel.Current() >= kernel.AVX2GFNI && len(points) >= hornerPoints && left >= hornerTerms {
		left %= hornerTerms
		raceWrite(dst.coeffs[:(len(points)-1)*dst.stride+len(polynomial)])
		hornerAsm(dst.from(0, left), points, scales, polynomial[left:])
	}
	for j := 0; j < len(points) && left > 0; j += hornerGoPoints {
		end := min(j+hornerGoPoints, len(points))
		f.hornerGo(dst.from(j, 0), points[j:end], scales[j:end], polynomial, left)
	}
}
