package coding

// A burst's first row is the polynomial whose roots are the points outside its
// sender's support, evaluated at all points. Multiplying out takes a product for each
// pair of a root and a point of the support, and GF(2^16) has no vector code for
// those. A wide block with many senders therefore raises the points to their powers
// once, and each sender's row is a combination of those, which the kernels make.

import (
	"slices"

	"example.com/quasicast/codec"
	"example.com/quasicast/dbqt/internal/search"
	"example.com/quasicast/gf"
	"example.com/quasicast/internal/ascending"
)

// callElements is about how many products make a call of MulEach worth its overhead.
const callElements = 64

// setRoots sets the first row of each burst.
func setRoots(b *codec.Block, supports *search.Incidence) {
	n := len(b.Segments)
	roots := make([][]int32, len(b.Bursts))
	degree := 0
	var saved int64 // the products that combining saves
	for i, burst := range b.Bursts {
		roots[i] = ascending.AppendComplement(roots[i], supports.Of(burst.Sender), n)
		degree = max(degree, len(roots[i]))
		saved += int64(len(roots[i])) * int64(n-3*len(roots[i])/2)
	}
	if b.Field == gf.GF16 && saved > 2*int64(degree)*int64(n) {
		powers := powersOf(b.Points, degree)
		for i, burst := range b.Bursts {
			combineRoots(burst.First, b.Points, roots[i], powers)
		}
		return
	}
	for i, burst := range b.Bursts {
		multiplyRoots(b.Field, burst.First, b.Points, roots[i], supports.Of(burst.Sender))
	}
}

// multiplyRoots sets row[s] = Π (points[s] + points[root]) for each s in the support.
func multiplyRoots(f gf.Field, row, points []gf.Element, roots, support []int32) {
	// A short support takes several roots side by side, so that each call has enough to
	// multiply. Their products are folded at the end.
	width, lanes := len(support), 1
	for 2*lanes*width <= callElements && 4*lanes <= len(roots) {
		lanes *= 2
	}
	product, factor := slices.Repeat([]gf.Element{1}, lanes*width), make([]gf.Element, lanes*width)
	for some := range slices.Chunk(roots, lanes) {
		for lane, root := range some {
			for i, s := range support {
				factor[lane*width+i] = points[s] ^ points[root]
			}
		}
		n := len(some) * width
		f.MulEach(product[:n], product[:n], factor[:n])
	}
	for n := lanes / 2 * width; lanes > 1; lanes, n = lanes/2, n/2 {
		f.MulEach(product[:n], product[:n], product[n:2*n])
	}
	for i, s := range support {
		row[s] = product[i]
	}
}

// combineRoots is multiplyRoots for all points in GF(2^16), given their powers.
func combineRoots(row, points []gf.Element, roots []int32, powers [][]byte) {
	polynomial := make([]gf.Element, len(roots)+1) // the lowest power first
	polynomial[0] = 1
	for degree, root := range roots {
		for t := degree + 1; t > 0; t-- {
			polynomial[t] = polynomial[t-1] ^ gf.GF16.Mul(polynomial[t], points[root])
		}
		polynomial[0] = gf.GF16.Mul(polynomial[0], points[root])
	}
	values := make([]byte, len(powers[0]))
	gf.GF16.Combine(values, polynomial, powers[:len(polynomial)])
	for j := range row {
		low, high := symbolBytes(j)
		row[j] = gf.Element(values[low]) | gf.Element(values[high])<<8
	}
}

// powersOf returns a payload of GF(2^16) for each power of the points, from 0 to degree.
func powersOf(points []gf.Element, degree int) [][]byte {
	powers, power := make([][]byte, degree+1), slices.Repeat([]gf.Element{1}, len(points))
	for t := range powers {
		powers[t] = make([]byte, gf.GF16.Padded(2*len(points)))
		for j, x := range power {
			low, high := symbolBytes(j)
			powers[t][low], powers[t][high] = byte(x), byte(x>>8)
		}
		gf.GF16.MulEach(power, power, points)
	}
	return powers
}

// symbolBytes returns where a payload has a symbol: 32 low bytes come before their high ones.
func symbolBytes(symbol int) (low, high int) {
	const group = 32
	low = symbol/group*2*group + symbol%group
	return low, low + group
}
