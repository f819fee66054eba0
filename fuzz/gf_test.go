package fuzz_test

import (
	"bytes"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"

	"example.com/quasicast/gf"
)

var fields = []gf.Field{gf.GF8, gf.GF16}

// FuzzKernels compares Apply and Combine with one multiplication a symbol, on
// dirty and unaligned buffers. QUASICAST_KERNEL chooses the kernels.
func FuzzKernels(f *testing.F) {
	f.Add(uint64(1), uint8(0), uint8(4), uint8(10), uint16(1408), uint8(0), uint8(0))
	f.Add(uint64(2), uint8(1), uint8(13), uint8(17), uint16(1089), uint8(0), uint8(0))
	f.Add(uint64(3), uint8(0), uint8(130), uint8(131), uint16(300), uint8(9), uint8(0))
	f.Add(uint64(4), uint8(1), uint8(5), uint8(3), uint16(40000), uint8(200), uint8(100))
	f.Fuzz(func(t *testing.T, seed uint64, field, rows, cols uint8, size uint16, ragged, sparse uint8) {
		r, f := rand.New(rand.NewPCG(seed, 0)), fields[field%2]
		length := int(size) % (1 + 1<<23/(1+int(rows)*int(cols)))
		buffers := func(count uint8) (all [][]byte) {
			for range count {
				offset, n := r.IntN(64), length
				if r.IntN(256) < int(ragged) {
					n = r.IntN(length + 1)
				}
				b := make([]byte, offset+n)
				_, _ = rand.NewChaCha8([32]byte{byte(r.Uint32()), byte(r.Uint32())}).Read(b) // it never fails
				all = append(all, b[offset:])
			}
			return all
		}
		m, out, in := randomMatrix(r, f, int(rows), int(cols), sparse), buffers(rows), buffers(cols)
		m.Apply(out, in)
		for i, got := range out {
			want := combination(f, len(got), m.Row(i), in)
			require.True(t, bytes.Equal(want, got), "Apply, row %d", i)
			clear(got[:len(got)/2])
			f.Combine(got, m.Row(i), in)
			require.True(t, bytes.Equal(want, got), "Combine, row %d", i)
		}
	})
}

// combination returns the first n bytes of Σ coeffs[i]·in[i].
func combination(f gf.Field, n int, coeffs []gf.Element, in [][]byte) []byte {
	sum := make([]byte, f.Padded(n))
	for i, c := range coeffs {
		padded := make([]byte, len(sum))
		copy(padded, in[i])
		for at, low := range padded {
			if f == gf.GF8 {
				sum[at] ^= byte(f.Mul(c, gf.Element(low)))
			} else if at%64 < 32 {
				product := f.Mul(c, gf.Element(low)|gf.Element(padded[at+32])<<8)
				sum[at] ^= byte(product)
				sum[at+32] ^= byte(product >> 8)
			}
		}
	}
	return sum[:n]
}

// FuzzElimination checks that the tracker and Inverse agree on whether a matrix
// has full rank, and that the inverse is one.
func FuzzElimination(f *testing.F) {
	f.Add(uint64(1), uint8(0), uint8(70), uint8(0))
	f.Add(uint64(2), uint8(1), uint8(33), uint8(230))
	f.Add(uint64(3), uint8(0), uint8(5), uint8(128))
	f.Fuzz(func(t *testing.T, seed uint64, field, size, sparse uint8) {
		f, n := fields[field%2], int(size%140)
		m := randomMatrix(rand.New(rand.NewPCG(seed, 0)), f, n, n, sparse)
		tracker := gf.NewTracker(f, n)
		for i := range n {
			tracker.Add(m.Row(i))
			require.False(t, tracker.Add(m.Row(i/2)), "row %d again", i/2)
		}
		inverse, err := m.Inverse()
		if tracker.Rank() < n {
			require.ErrorIs(t, err, gf.ErrSingular)
			return
		}
		require.NoError(t, err)
		require.Len(t, tracker.Solved(), n)
		for i := range n * n {
			var sum gf.Element
			for k := range n {
				sum ^= f.Mul(m.At(i/n, k), inverse.At(k, i%n))
			}
			if sum > 1 || (sum == 1) != (i/n == i%n) {
				require.Failf(t, "no inverse", "the product has %d in row %d and column %d", sum, i/n, i%n)
			}
		}
	})
}

// randomMatrix leaves each element zero with a chance of sparse in 256.
func randomMatrix(r *rand.Rand, f gf.Field, rows, cols int, sparse uint8) *gf.Matrix {
	elements := make([]gf.Element, rows*cols)
	for i := range elements {
		if r.IntN(256) >= int(sparse) {
			elements[i] = gf.Element(r.IntN(f.Order()))
		}
	}
	return gf.NewMatrix(f, rows, cols, elements)
}
