package gf

import (
	"crypto/subtle"

	"example.com/quasicast/internal/kernel"
)

//go:generate go run -C internal/asmgen . -pkg gf -out ../../kernels_amd64.s -stubs ../../kernels_amd64.go

// Kernel names the code that multiplies payloads. From fastest to slowest:
//
//	gfni         this package's AVX-512 and GFNI assembly
//	reedsolomon  the best kernels that reedsolomon has for the processor
//	avx2         reedsolomon with its AVX-512 and GFNI kernels off
//	scalar       plain Go, and the only one under the build tag purego
//
// Setting the environment variable QUASICAST_KERNEL to one of these names
// turns off the ones above it. Any other value is ignored.
func Kernel() string { return kernel.Current().String() }

// fusedSide is the most inputs or outputs in one of reedsolomon's kernels.
const fusedSide = 10

// Everything in this package comes down to three operations, which each path
// provides: gather, spread and tile.multiply. They take whole symbols only.

// gather sets out to Σ coeffs[i]·in[i], or adds that sum to it. No input is
// shorter than out.
func (f Field) gather(out []byte, coeffs []Element, in [][]byte, add bool) {
	touch([][]byte{out}, in, len(out))
	path := kernel.Current()
	if path == kernel.GFNI && len(in) > 0 {
		f.gatherOwn(out, coeffs, in, add)
		return
	}
	if !add {
		clear(out)
	}
	for i, c := range coeffs {
		f.mulAdd(path, out, c, in[i][:len(out)])
	}
}

// spread adds coeffs[i]·in to each out[i]. The input is made of whole groups,
// and no output is shorter.
func (f Field) spread(out [][]byte, coeffs []Element, in []byte) {
	path := kernel.Current()
	if path == kernel.GFNI && len(out) > 0 && len(in) > 0 {
		f.spreadOwn(out, coeffs, in)
		return
	}
	for i, c := range coeffs {
		f.mulAdd(path, out[i][:len(in)], c, in)
	}
}

// multiply sets out to the tile times in, or adds that product to it. All the
// buffers have one length.
func (t *tile) multiply(out, in [][]byte, add bool) {
	touch(out, in, len(out[0]))
	if t.path == kernel.GFNI && (t.field == GF16 || add || !libraryWins(t.rows, t.cols, len(out[0]))) {
		t.own.multiply(t, out, in, add)
		return
	}
	if t.path != kernel.Scalar && t.library.multiply(t, out, in, add) {
		return
	}
	for r := range out {
		t.field.gather(out[r], t.row(r), in, add)
	}
}

// libraryWins reports whether reedsolomon is faster than our assembly at a
// product in GF(2^8). It is where memory is the limit rather than arithmetic:
// its kernels stream up to ten outputs at once, and ours four. Below 32 KiB,
// making an encoder for a new matrix costs more than it gains.
func libraryWins(rows, cols, size int) bool {
	if size >= 512<<10 {
		return min(rows, cols) <= 12
	}
	return size >= 32<<10 && size%group == 0 && rows > 4 && (rows < 8 || max(rows, cols) <= fusedSide)
}

// mulAdd adds c·in to out, which is as long, without our own assembly.
func (f Field) mulAdd(path kernel.Path, out []byte, c Element, in []byte) {
	switch {
	case c == 0:
	case c == 1:
		subtle.XORBytes(out, out, in)
	case path == kernel.Scalar:
		f.mulAddScalar(out, c, in)
	default:
		f.mulAddLibrary(path, out, c, in)
	}
}
