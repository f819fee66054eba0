package gf

import "example.com/quasicast/internal/kernel"

//go:generate go run -C internal/asmgen . -pkg gf -out ../../kernels_amd64.s -stubs ../../kernels_amd64.go

// Kernel names the code that multiplies payloads. From fastest to slowest:
//
//	gfni         this package's assembly, with AVX-512 and GFNI
//	avx2-gfni    this package's assembly, with AVX2 and GFNI
//	avx2         this package's assembly, with AVX2
//	reedsolomon  the best kernels that reedsolomon has for the processor
//	scalar       plain Go, and the only one under the build tag purego
//
// Setting the environment variable QUASICAST_KERNEL to one of these names
// turns off the ones above it. Any other value is ignored.
func Kernel() string { return kernel.Current().String() }

// How a product is computed
//
// Matrix.Apply (apply.go) cuts a matrix into tiles of at most 128×128. A tile
// (tile.go) turns buffers of any lengths into runs of one length. Everything then
// comes down to the three operations in this file:
//
//	gather         one output from many inputs: a dot product
//	spread         one input added to many outputs: a step of elimination
//	tile.multiply  many outputs from many inputs
//
// Each picks the code for the kernel path in use: this package's assembly
// (asm_amd64.go, avx512_amd64.go), reedsolomon's (reedsolomon.go) or plain Go
// (scalar.go). Large products in GF(2^16) become three in GF(2^8) (tower.go). The
// operations take whole symbols only, and read the path once, so that a test may
// switch it meanwhile.
//
// Large Vandermonde products go by FFT instead (powersums.go, fft.go), which has kernels of
// its own.
//
// Two lengths recur: a group is 64 bytes of a payload, and a strip is what a kernel
// holds in registers at once, up to 256 bytes.

// hasAsm reports whether a path multiplies bytes with this package's assembly.
func hasAsm(path kernel.Path) bool { return path >= kernel.AVX2 }

// A block is a submatrix of coefficients, whose row r starts at coeffs[r*stride]. Its
// shape is that of the outputs and inputs that it is applied to.
type block struct {
	coeffs []Element
	stride int
}

// from returns the block whose corner is at row r and column c.
func (b block) from(r, c int) block { return block{b.coeffs[r*b.stride+c:], b.stride} }

// gather sets out to Σ coeffs[i]·in[i], or adds that sum to it. No input is
// shorter than out.
func (f Field) gather(out []byte, coeffs []Element, in [][]byte, add bool) {
	outs, row := [][]byte{out}, block{coeffs: coeffs}
	raceAccess(outs, in, len(out))
	switch path := kernel.Current(); {
	case len(in) == 0 || len(out) == 0:
		if !add {
			clear(out)
		}
	case f == GF16:
		row.multiplyPairs16(path, outs, in, len(out), add)
	case hasAsm(path):
		row.multiplyAsm(path, outs, in, 0, len(out), add)
	default:
		row.multiplyPairs(GF8, path, outs, in, 0, len(out), add)
	}
}

// spread adds coeffs[i]·in to each out[i]. The input is made of whole groups,
// and no output is shorter.
func (f Field) spread(out [][]byte, coeffs []Element, in []byte) {
	switch path, column := kernel.Current(), (block{coeffs, 1}); {
	case len(out) == 0 || len(in) == 0:
	case hasAsm(path):
		f.spreadAsm(path, out, coeffs, in)
	case f == GF16:
		column.multiplyPairs16(path, out, [][]byte{in}, len(in), true)
	default:
		column.multiplyPairs(GF8, path, out, [][]byte{in}, 0, len(in), true)
	}
}

// multiply sets out to the tile times in, or adds that product to it. All the
// buffers have one length.
func (t *tile) multiply(out, in [][]byte, add bool) {
	size := len(out[0])
	raceAccess(out, in, size)
	switch {
	case t.field == GF16 && towerPays(t.path, t.rows, t.cols):
		t.multiplyTower(out, in, add)
	case t.field == GF16:
		t.multiplyPairs16(t.path, out, in, size, add)
	case hasAsm(t.path):
		t.panels.multiply(t.path, t.block, out, in, add)
	default:
		t.rs[0].multiply(t.path, t.block, out, in, add)
	}
}

// multiplyPairs16 sets size bytes of out to a product in GF(2^16), or adds it to them, on
// any path. It goes in pieces that stay in the cache from one input and output to the next.
func (b block) multiplyPairs16(path kernel.Path, out, in [][]byte, size int, add bool) {
	if path == kernel.GFNI {
		b.gather16Asm(out, in, size, add)
		return
	}
	piece := 4 << 10
	if len(out) <= 4 {
		piece = 64 << 10 // memory is the limit, and delivers long runs faster
	}
	for at := 0; at < size; at += piece {
		b.pairs16(path, out, in, at, min(piece, size-at), add)
	}
}
