//go:build !purego

package gf

import (
	"bytes"
	"crypto/subtle"

	"github.com/klauspost/cpuid/v2"
	"github.com/klauspost/reedsolomon"

	"example.com/quasicast/internal/kernel"
)

const (
	// fusedBytes is the shortest payload that pays for making an encoder.
	fusedBytes = 256
	// libraryChunk is how much of each payload goes into one call when that call
	// needs scratch payloads, or does not block for the cache by itself.
	libraryChunk = 64 << 10
)

var (
	avx2Options = []reedsolomon.Option{
		reedsolomon.WithAVX512(false), reedsolomon.WithGFNI(false), reedsolomon.WithAVXGFNI(false),
	}
	lowLevel = func() (byPath [kernel.GFNI + 1]reedsolomon.LowLevel) {
		byPath[kernel.AVX2].WithOptions(avx2Options...)
		return byPath
	}()
)

// mulAddLibrary adds c·in to out on reedsolomon's kernels.
func (f Field) mulAddLibrary(path kernel.Path, out []byte, c Element, in []byte) {
	if f == GF8 {
		lowLevel[path].GalMulSliceXor(byte(c), in, out)
	} else {
		lowLevel[path].GF16MulSliceXor(uint16(c), in, out)
	}
}

// encoderKey is all that an encoder is made from, but the coefficients.
type encoderKey struct {
	path       kernel.Path
	rows, cols int
	split      int // the payload length that it is tuned for, or 0 for any
}

// libraryTile is what reedsolomon needs to multiply by a tile.
type libraryTile struct {
	encoder reedsolomon.Encoder // the last one made, or nil
	made    encoderKey
	coeffs  []Element // those of encoder
	shards  [][]byte
	sums    [][]byte // receive a product that is to be added, as Encode only overwrites
	eight   [8][]byte
}

// multiply is tile.multiply on reedsolomon's fused kernels. It reports false,
// having done nothing, if they would not pay.
func (l *libraryTile) multiply(t *tile, out, in [][]byte, add bool) bool {
	size := len(out[0])
	if t.field == GF16 {
		l.multiply16(t, out, in, add)
		return true
	}
	if size < fusedBytes {
		return false
	}
	chunk := size
	if add || max(t.rows, t.cols) > fusedSide && !t.splits() {
		chunk = libraryChunk
	}
	for at := 0; at < size; at += chunk {
		l.encode(t, out, in, at, min(chunk, size-at), add)
	}
	return true
}

// encode multiplies n bytes of each payload, from the offset at.
func (l *libraryTile) encode(t *tile, out, in [][]byte, at, n int, add bool) {
	l.tune(t, n)
	l.shards = appendRanges(l.shards[:0], in, at, n)
	if add {
		if len(l.sums) < len(out) || len(l.sums[0]) < n {
			l.sums = newPayloads(len(out), n)
		}
		l.shards = appendRanges(l.shards, l.sums[:len(out)], 0, n)
	} else {
		l.shards = appendRanges(l.shards, out, at, n)
	}
	must(l.encoder.Encode(l.shards))
	if add {
		for r, sum := range l.shards[len(in):] {
			subtle.XORBytes(out[r][at:], out[r][at:], sum)
		}
	}
	clear(l.shards)
}

// splits reports whether reedsolomon must be told to split the work. Above
// 10×10 it uses GFNI only then. A split size just under the payloads' length
// makes that one goroutine, which the caller waits for.
func (t *tile) splits() bool {
	return t.path != kernel.AVX2 && max(t.rows, t.cols) > fusedSide && cpuid.CPU.Has(cpuid.GFNI)
}

// tune makes sure of an encoder for the tile that is at its best on n bytes.
func (l *libraryTile) tune(t *tile, n int) {
	split := 0
	if t.splits() {
		split = n
	}
	key := encoderKey{t.path, t.rows, t.cols, split}
	if key == l.made && l.holds(t) {
		return
	}
	l.coeffs = l.coeffs[:0]
	matrix := newPayloads(t.rows, t.cols)
	for r, row := range matrix {
		GF8.toPayload(row, t.row(r))
		l.coeffs = append(l.coeffs, t.row(r)...)
	}
	options := []reedsolomon.Option{
		reedsolomon.WithCustomMatrix(matrix), reedsolomon.WithInversionCache(false), reedsolomon.WithMaxGoroutines(1),
	}
	if split > 0 {
		options = append(options, reedsolomon.WithMaxGoroutines(2), reedsolomon.WithMinSplitSize(split-1))
	}
	if t.path == kernel.AVX2 {
		options = append(options, avx2Options...)
	}
	encoder, err := reedsolomon.New(t.cols, t.rows, options...)
	must(err)
	l.encoder, l.made = encoder, key
}

// holds reports whether the encoder, which has the tile's shape, has its coefficients.
func (l *libraryTile) holds(t *tile) bool {
	if t.stride == t.cols {
		return bytes.Equal(bytesOf(t.coeffs[:len(l.coeffs)]), bytesOf(l.coeffs))
	}
	for r := range t.rows {
		if !bytes.Equal(bytesOf(t.row(r)), bytesOf(l.coeffs[r*t.cols:][:t.cols])) {
			return false
		}
	}
	return true
}

// multiply16 adds each input to eight outputs at a time, in pieces that keep
// those outputs in the cache.
func (l *libraryTile) multiply16(t *tile, out, in [][]byte, add bool) {
	const piece = 4 << 10
	for at, size := 0, len(out[0]); at < size; at += piece {
		n := min(piece, size-at)
		for r := 0; r < len(out); r += len(l.eight) {
			sums := appendRanges(l.eight[:0], out[r:min(r+len(l.eight), len(out))], at, n)
			if !add {
				for _, sum := range sums {
					clear(sum)
				}
			}
			for c := range in {
				var coeffs [8]uint16
				for i := range sums {
					coeffs[i] = uint16(t.row(r + i)[c])
				}
				if len(sums) == len(coeffs) {
					lowLevel[t.path].GF16MulSliceXor8(&coeffs, in[c][at:at+n], &l.eight)
					continue
				}
				for i, sum := range sums {
					GF16.mulAdd(t.path, sum, Element(coeffs[i]), in[c][at:at+n])
				}
			}
		}
	}
	clear(l.eight[:])
}

// appendRanges appends bytes at to at+n of each buffer to views.
func appendRanges(views, buffers [][]byte, at, n int) [][]byte {
	for _, b := range buffers {
		views = append(views, b[at:at+n])
	}
	return views
}

// must stops on an error from reedsolomon, which refuses only shapes and
// lengths that a tile never has.
func must(err error) {
	if err != nil {
		panic("gf: reedsolomon refused a tile: " + err.Error())
	}
}
