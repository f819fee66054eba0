package gf

import (
	"math/rand/v2"
	"sync"
	"testing"

	"example.com/quasicast/internal/kernel"
)

// The reference shares no code or table with the package: it multiplies
// polynomials bit by bit.

var fields = []Field{GF8, GF16}

func polynomialMul(a, b, modulus, order int) int {
	product := 0
	for ; b != 0; b >>= 1 {
		product ^= a * (b & 1)
		if a <<= 1; a >= order {
			a ^= modulus
		}
	}
	return product
}

var cantor = sync.OnceValue(func() *struct{ to, from [1 << 16]uint16 } {
	basis := []uint16{
		0x0001, 0xACCA, 0x3C0E, 0x163E, 0xC582, 0xED2E, 0x914C, 0x4012,
		0x6C98, 0x10D8, 0x6A72, 0xB900, 0xFDB8, 0xFB34, 0xFF38, 0x991E,
	}
	var c struct{ to, from [1 << 16]uint16 }
	for e := range c.to {
		for bit, b := range basis {
			c.to[e] ^= b * uint16(e>>bit&1)
		}
		c.from[c.to[e]] = uint16(e)
	}
	return &c
})

func slowMul(f Field, a, b Element) Element {
	if f == GF8 {
		return Element(polynomialMul(int(a), int(b), 0x11D, 1<<8))
	}
	c := cantor()
	return Element(c.from[polynomialMul(int(c.to[a]), int(c.to[b]), 0x1002D, 1<<16)])
}

// slowCombine returns the first n bytes of Σ coeffs[i]·in[i].
func slowCombine(f Field, n int, coeffs []Element, in [][]byte) []byte {
	sum := make([]byte, n+128)
	for i, c := range coeffs {
		// c·x is linear in x, so the products with single bits give all others.
		var low, high [256]Element
		for bit := range 8 {
			l, h := slowMul(f, c, 1<<bit), Element(0)
			if f == GF16 {
				h = slowMul(f, c, 256<<bit)
			}
			for x := range 1 << bit {
				low[1<<bit|x], high[1<<bit|x] = low[x]^l, high[x]^h
			}
		}
		for at, x := range in[i][:min(len(in[i]), n+64)] {
			switch {
			case f == GF8:
				sum[at] ^= byte(low[x])
			case at%64 < 32:
				sum[at] ^= byte(low[x])
				sum[at+32] ^= byte(low[x] >> 8)
			default:
				sum[at-32] ^= byte(high[x])
				sum[at] ^= byte(high[x] >> 8)
			}
		}
	}
	return sum[:n]
}

func slowMatrixMul(a, b *Matrix) *Matrix {
	elements := make([]Element, a.Rows()*b.Cols())
	for r := range a.Rows() {
		for c := range b.Cols() {
			for k := range a.Cols() {
				elements[r*b.Cols()+c] ^= slowMul(a.Field(), a.At(r, k), b.At(k, c))
			}
		}
	}
	return NewMatrix(a.Field(), a.Rows(), b.Cols(), elements)
}

// slowRank eliminates without division.
func slowRank(f Field, rows [][]Element) int {
	var basis [][]Element
	var pivots []int
	for _, row := range rows {
		row = append([]Element(nil), row...)
		for i, b := range basis {
			x, y := b[pivots[i]], row[pivots[i]]
			for c := range row {
				row[c] = slowMul(f, x, row[c]) ^ slowMul(f, y, b[c])
			}
		}
		for c, e := range row {
			if e != 0 {
				basis, pivots = append(basis, row), append(pivots, c)
				break
			}
		}
	}
	return len(basis)
}

// source makes seeded test data.
type source struct{ *rand.Rand }

func newSource(seed uint64) source { return source{rand.New(rand.NewPCG(seed, 0))} }

func (s source) elements(f Field, n int) []Element {
	elements := make([]Element, n)
	for i := range elements {
		elements[i] = Element(s.IntN(f.Order()))
	}
	return elements
}

func (s source) matrix(f Field, rows, cols int) *Matrix {
	return NewMatrix(f, rows, cols, s.elements(f, rows*cols))
}

func (s source) fill(buffers ...[]byte) [][]byte {
	bytes := rand.NewChaCha8([32]byte{byte(s.Uint32()), byte(s.Uint32()), byte(s.Uint32())})
	for _, b := range buffers {
		_, _ = bytes.Read(b) // it never fails
	}
	return buffers
}

// buffers returns random buffers at random offsets from a cache line.
func (s source) buffers(count int, length func() int) [][]byte {
	buffers := make([][]byte, count)
	for i := range buffers {
		offset := s.IntN(64)
		buffers[i] = make([]byte, offset+length())[offset:]
	}
	return s.fill(buffers...)
}

func always(n int) func() int { return func() int { return n } }

// onEachPath calls check with each kernel path in use.
func onEachPath(check func()) {
	for _, path := range kernel.Paths() {
		func() {
			defer kernel.Use(path)()
			check()
		}()
	}
}

// inEachField runs test for both fields.
func inEachField(t *testing.T, test func(t *testing.T, f Field, s source)) {
	t.Helper()
	for _, f := range fields {
		t.Run(f.String(), func(t *testing.T) { test(t, f, newSource(uint64(f))) })
	}
}

// sized returns full, or short under -short.
func sized[T any](full, short T) T {
	if testing.Short() {
		return short
	}
	return full
}
