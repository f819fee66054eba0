//go:build !purego

package gf

import (
	"math/bits"
	"slices"
	"sync"
)

const (
	// strip is how many bytes of each payload the kernels hold in registers.
	strip = 4 * group
	// pieceBytes is how much of a payload is read in place before turning to others.
	pieceBytes = 4 << 10
	// callBytes is the most of a payload that one call into assembly takes, as
	// the scheduler and the collector cannot interrupt it.
	callBytes = 64 << 10
)

// bitMatrix returns a map of bytes that is linear over GF(2) as an operand of
// VGF2P8AFFINEQB: byte 7-i selects the input bits that sum to output bit i.
func bitMatrix(linear func(x Element) Element) uint64 {
	var matrix uint64
	for in := range 8 {
		for image := uint8(linear(1 << in)); image != 0; image &= image - 1 {
			matrix |= 1 << (8*(7-bits.TrailingZeros8(image)) + in)
		}
	}
	return matrix
}

// productMatrices returns the bit matrix of the product with each element
// below 256. Those elements are closed under multiplication in both fields.
func productMatrices(t *logTable) *[256]uint64 {
	var matrices [256]uint64
	for c := 1; c < len(matrices); c++ {
		if rest := c & (c - 1); rest != 0 {
			matrices[c] = matrices[rest] ^ matrices[c^rest]
		} else {
			matrices[c] = bitMatrix(func(x Element) Element { return t.mul(Element(c), x) })
		}
	}
	return &matrices
}

var matrices8 = productMatrices(logs8)

// isomorphism maps GF(2^8) to the field with the polynomial 0x11B, where x+1 is
// a root of 0x11D, and back.
var isomorphism = func() [2]uint64 {
	powers := []Element{1}
	for i := range 7 {
		powers = append(powers, powers[i]<<1^powers[i]^powers[i]>>7*0x11B)
	}
	images := span(powers)
	return [2]uint64{
		bitMatrix(func(x Element) Element { return images[x] }),
		bitMatrix(func(x Element) Element { return Element(slices.Index(images, x)) }),
	}
}()

// matrices16 has four bit matrices for each low and each high byte of a
// coefficient: low to low, high to high, low to high and high to low.
var matrices16 = sync.OnceValue(func() *[2][256][4]uint64 {
	var matrices [2][256][4]uint64
	for half := range matrices {
		for c := range matrices[half] {
			for i, shift := range [4]struct{ from, to int }{{0, 0}, {8, 8}, {0, 8}, {8, 0}} {
				matrices[half][c][i] = bitMatrix(func(x Element) Element {
					return GF16.Mul(Element(c<<(8*half)), x<<shift.from) >> shift.to
				})
			}
		}
	}
	return &matrices
})

func first(elements []Element) *uint16 { return (*uint16)(&elements[0]) }

// gatherOwn is gather on our assembly, for one input or more.
func (f Field) gatherOwn(out []byte, coeffs []Element, in [][]byte, add bool) {
	// Long payloads go in pieces of a few inputs at a time, as in bytePlane.stream.
	piece, width := callBytes, len(in)
	if len(in) > streams+1 && len(out) > 4*pieceBytes {
		piece, width = pieceBytes, streams
	}
	for at := 0; at < len(out); at += piece {
		sum := out[at:][:min(piece, len(out)-at)]
		for c := 0; c < len(in); c += width {
			some := in[c:min(c+width, len(in))]
			if f == GF8 {
				multiply1(matrices8, first(coeffs[c:]), 0, [][]byte{sum}, 0, some, at, len(sum), add || c > 0)
			} else {
				gather16(matrices16(), sum, first(coeffs[c:]), some, at, add || c > 0)
			}
		}
	}
}

// mulEachOwn is MulEach in GF(2^8) on our assembly, for one element or more.
func mulEachOwn(dst, a, b []Element) {
	for at := 0; at < len(dst); at += callBytes {
		mulEach8(&isomorphism, first(dst[at:]), first(a[at:]), first(b[at:]), min(callBytes, len(dst)-at))
	}
}

// spreadOwn is spread on our assembly, for one output and one group or more.
func (f Field) spreadOwn(out [][]byte, coeffs []Element, in []byte) {
	if f == GF8 {
		spread8(matrices8, out, first(coeffs), in)
	} else {
		spread16(matrices16(), out, first(coeffs), in)
	}
}
