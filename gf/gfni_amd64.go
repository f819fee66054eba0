//go:build !purego

package gf

import (
	"math/bits"
	"sync"
)

const (
	// strip is how many bytes of each payload the kernels hold in registers.
	strip = 4 * group
	// callBytes bounds the bytes that one call into assembly multiplies, as the
	// scheduler and the collector cannot interrupt it.
	callBytes = 4 << 20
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
	step := len(out)
	if step > strip {
		step = roundUp(callBytes/len(in)+1, strip)
	}
	for at := 0; at < len(out); at += step {
		piece := out[at:][:min(step, len(out)-at)]
		if f == GF8 {
			multiply1(matrices8, first(coeffs), 0, [][]byte{piece}, 0, in, at, len(piece), add, nil, 0, 0)
		} else {
			gather16(matrices16(), piece, first(coeffs), in, at, add)
		}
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
