//go:build !purego

package gf

import "example.com/quasicast/internal/kernel"

// This file chooses among the routines of kernels_amd64.s. It calls each by
// name, since the arguments of a function value would escape to the heap.

const (
	// pieceBytes is how much of a payload is read in place before turning to others.
	pieceBytes = 4 << 10
	// callBytes is the most of a payload that one call into assembly takes, as
	// the scheduler and the collector cannot interrupt it.
	callBytes = 64 << 10
	// streams is how many inputs the processor prefetches well when they are read in
	// place, side by side. It does best with fewStreams.
	streams    = 10
	fewStreams = 6

	// These are the limits of the routines named stream and packed.
	streamRowsAVX2   = 6
	streamRowsAVX512 = 10
	streamCols       = 16
	packedCols       = 64
	packedStrip      = 2 * group
)

// maps8 has the product with each element of GF(2^8).
var maps8 = func() (maps byteMaps) {
	for c := range Element(256) {
		maps.add(func(x Element) Element { return logs8.mul(c, x) })
	}
	return maps
}()

func first(elements []Element) *uint16 { return (*uint16)(&elements[0]) }

// multiplyAsm sets the bytes between from and to of the outputs to the block
// times the inputs in GF(2^8), or adds that product to them.
func (b block) multiplyAsm(path kernel.Path, out, in [][]byte, from, to int, add bool) {
	switch {
	case len(out) == 1 && len(in) == 1 && !add && to-from >= group:
		scale(path, out[0][from:to], b.coeffs[0], in[0][from:to])
	case path == kernel.GFNI:
		b.multiplyAVX512(out, in, from, to, add)
	case to-from < group:
		b.multiplyGo(out, in, from, to-from, add)
	case packingPays(len(out), len(in), to-from):
		rest := (to - from) % packedStrip // left to multiplyStreams, which needs at least a group
		if 0 < rest && rest < group {
			rest += packedStrip
		}
		b.multiplyPacked(path, out, in, from, to-rest, add)
		b.multiplyStreams(path, out, in, to-rest, to, add)
	default:
		b.multiplyStreams(path, out, in, from, to, add)
	}
}

// scale sets out to c·in, for at least a group of bytes.
func scale(path kernel.Path, out []byte, c Element, in []byte) {
	if c == 1 {
		copy(out, in)
		return
	}
	for n := 0; len(out) > 0; out, in = out[n:], in[n:] {
		if n = len(out); n >= callBytes+group {
			n = callBytes
		}
		switch path {
		case kernel.GFNI:
			scaleAVX512(&maps8.matrices[c], &out[0], &in[0], n)
		case kernel.AVX2GFNI:
			scaleAVX2GFNI(&maps8.matrices[c], &out[0], &in[0], n)
		default:
			scaleAVX2(&maps8.nibbles[c], &out[0], &in[0], n)
		}
	}
}

// packingPays reports whether there are enough outputs to share a panel. It is
// filled from all the inputs at once, which is slow if they are long and cold.
func packingPays(rows, cols, size int) bool {
	return cols > smallSide && size >= packedStrip && (rows > 16 || rows > streamRowsAVX2 && size <= pieceBytes)
}

// multiplyPacked is multiplyAsm for whole strips of a large block, without AVX-512.
func (b block) multiplyPacked(path kernel.Path, out, in [][]byte, from, to int, add bool) {
	width := evenShare(len(in), packedCols, 1)
	for at := from; at < to; at += pieceBytes {
		for c, n := 0, min(pieceBytes, to-at); c < len(in); c += width {
			coeffs, some := first(b.coeffs[c:]), in[c:min(c+width, len(in))]
			if path == kernel.AVX2GFNI {
				packedAVX2GFNI(&maps8.matrices[0], coeffs, b.stride, out, some, at, n, add || c > 0)
			} else {
				packedAVX2(&maps8.nibbles[0], coeffs, b.stride, out, some, at, n, add || c > 0)
			}
		}
	}
}

// multiplyStreams is multiplyAsm for none or at least a group of bytes. With
// AVX-512 they are a multiple of two groups.
func (b block) multiplyStreams(path kernel.Path, out, in [][]byte, from, to int, add bool) {
	tallest := streamRowsAVX2
	if path == kernel.GFNI {
		tallest = streamRowsAVX512
	}
	if len(out) <= tallest && len(in) <= smallSide && 0 < to-from && to-from <= callBytes {
		b.stream(path, out, in, from, to-from, add) // the general loop would do the same, at a cost that short payloads notice
		return
	}
	piece, width := pieces(len(out), len(in), to-from)
	height := len(out)
	if height > tallest {
		piece, height = pieceBytes, evenShare(height, tallest, 1)
		if len(in) <= 4 { // there is so little arithmetic that the calls' overhead would show
			piece *= 4
		}
	}
	for at, n := from, 0; at < to; at += n {
		if n = to - at; n >= piece+strip {
			n = piece
		}
		for c := 0; c < len(in); c += width {
			for r := 0; r < len(out); r += height {
				b.from(r, c).stream(path, out[r:min(r+height, len(out))], in[c:min(c+width, len(in))], at, n, add || c > 0)
			}
		}
	}
}

// pieces returns how many bytes of how many inputs to read in place at a time.
// Between calls, that much of the outputs stays in the cache.
func pieces(rows, cols, size int) (piece, width int) {
	switch {
	case waitsForMemory(rows, cols, size):
		return 8 * pieceBytes, evenShare(cols, fewStreams, 1)
	case cols > smallSide && size > pieceBytes:
		return pieceBytes, evenShare(cols, streams, 1)
	case cols > streamCols:
		return pieceBytes, evenShare(cols, streamCols, 1)
	}
	return callBytes, cols
}

// waitsForMemory reports whether a product has so little arithmetic for each input
// that memory is the limit. It then pays to read few inputs at a time, though the
// outputs must be read and written again for each set.
func waitsForMemory(rows, cols, size int) bool {
	return rows <= 4 && cols > smallSide && size >= 4*pieceBytes
}

// stream is multiplyGo within the limits of the routines of that name.
func (b block) stream(path kernel.Path, out, in [][]byte, at, n int, add bool) {
	switch coeffs := first(b.coeffs); {
	case path == kernel.GFNI:
		streamAVX512(&maps8.matrices[0], coeffs, b.stride, out, in, at, n, add)
	case len(out) == 1 && allOnes(b.coeffs[:len(in)]):
		xorAVX2(nil, coeffs, b.stride, out, in, at, n, add)
	case path == kernel.AVX2GFNI:
		streamAVX2GFNI(&maps8.matrices[0], coeffs, b.stride, out, in, at, n, add)
	default:
		streamAVX2(&maps8.nibbles[0], coeffs, b.stride, out, in, at, n, add)
	}
}

func allOnes(coeffs []Element) bool {
	for _, c := range coeffs {
		if c != 1 {
			return false
		}
	}
	return true
}

// spreadAsm is spread on our assembly, for one output and one group or more.
func (f Field) spreadAsm(path kernel.Path, out [][]byte, coeffs []Element, in []byte) {
	switch {
	case f == GF16 && path == kernel.GFNI:
		spread16(&maps16().matrices[0], out, first(coeffs), in)
	case f == GF16:
		block{coeffs, 1}.pairs16(path, out, [][]byte{in}, 0, len(in), true)
	case path == kernel.GFNI:
		spread8(&maps8.matrices[0], out, first(coeffs), in)
	case path == kernel.AVX2GFNI:
		spread8AVX2GFNI(&maps8.matrices[0], out, first(coeffs), in)
	default:
		spread8AVX2(&maps8.nibbles[0], out, first(coeffs), in)
	}
}

// mulEachAsm is MulEach in GF(2^8) on our assembly, for one element or more.
func mulEachAsm(path kernel.Path, dst, a, b []Element) {
	for at := 0; at < len(dst); at += callBytes {
		if n := min(callBytes, len(dst)-at); path == kernel.GFNI {
			mulEach8(&isomorphism.matrices[0], first(dst[at:]), first(a[at:]), first(b[at:]), n)
		} else {
			mulEach8AVX2(first(dst[at:]), first(a[at:]), first(b[at:]), n)
		}
	}
	if path == kernel.GFNI {
		return
	}
	done := len(dst) &^ (halfGroup - 1)
	if dst, a, b = dst[done:], a[done:], b[done:]; len(dst) < halfGroup/2 {
		GF8.mulEachGo(dst, a, b)
		return
	}
	var x, y [halfGroup]Element
	copy(x[:], a)
	copy(y[:], b)
	mulEach8AVX2(first(x[:]), first(x[:]), first(y[:]), halfGroup)
	copy(dst, x[:])
}

// hornerAsm is horner in GF(2^8) with GFNI, for hornerPoints or more, and a
// multiple of hornerTerms.
func hornerAsm(dst block, points, scales, polynomial []Element) {
	for j := 0; j < len(points); j += hornerPoints {
		j := min(j, len(points)-hornerPoints) // the last rows overlap those before
		hornerAVX2GFNI(&isomorphism.matrices[0], first(dst.from(j, 0).coeffs), dst.stride,
			first(points[j:]), first(scales[j:]), first(polynomial), len(polynomial))
	}
}

// narrowAsm is toPayload in GF(2^8), for 32 elements or more.
func narrowAsm(payload []byte, elements []Element) {
	narrowAVX2(&payload[0], first(elements), len(elements))
	if last := len(elements) - halfGroup; last%halfGroup != 0 {
		narrowAVX2(&payload[last], first(elements[last:]), halfGroup)
	}
}

// widenAsm is toElements in GF(2^8), for 32 elements or more.
func widenAsm(elements []Element, payload []byte) {
	widenAVX2(first(elements), &payload[0], len(elements))
	if last := len(elements) - halfGroup; last%halfGroup != 0 {
		widenAVX2(first(elements[last:]), &payload[last], halfGroup)
	}
}
