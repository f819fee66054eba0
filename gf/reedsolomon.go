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
	// fusedSide is the most inputs or outputs in one of reedsolomon's kernels.
	fusedSide = 10
	// fusedBytes is the shortest payload that pays for making an encoder.
	fusedBytes = 256
	// rsChunk is how much of each payload goes into one call when that call needs
	// scratch payloads, or when reedsolomon would not cut it up for the cache by itself.
	rsChunk = 64 << 10
)

// mulAddRS adds c·in to out in GF(2^8), on reedsolomon's kernels.
func mulAddRS(out []byte, c Element, in []byte) {
	reedsolomon.LowLevel{}.GalMulSliceXor(byte(c), in, out)
}

// An encoderKey is all that a reedsolomon encoder depends on, but for the
// coefficients.
type encoderKey struct {
	rows, cols int
	split      int // the payload length that it is tuned for, or 0 for any
}

// rsTile is what reedsolomon needs to multiply by a tile in GF(2^8).
type rsTile struct {
	encoder reedsolomon.Encoder // the last one made, or nil
	made    encoderKey
	coeffs  []Element // those of encoder
	shards  [][]byte
	sums    [][]byte // receive a product that is to be added, as Encode only overwrites
}

// multiply is tile.multiply in GF(2^8) without our own assembly: on
// reedsolomon's fused kernels, where they pay.
func (l *rsTile) multiply(path kernel.Path, b block, out, in [][]byte, add bool) {
	size := len(out[0])
	if path == kernel.Scalar || size < fusedBytes {
		b.multiplyPairs(GF8, path, out, in, 0, size, add)
		return
	}
	chunk := size
	if add || max(len(out), len(in)) > fusedSide && !splits(len(out), len(in)) {
		chunk = rsChunk
	}
	for at := 0; at < size; at += chunk {
		l.encode(b, out, in, at, min(chunk, size-at), add)
	}
}

// encode multiplies n bytes of each payload, from the offset at.
func (l *rsTile) encode(b block, out, in [][]byte, at, n int, add bool) {
	l.tune(b, len(out), len(in), n)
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
func splits(rows, cols int) bool { return max(rows, cols) > fusedSide && cpuid.CPU.Has(cpuid.GFNI) }

// tune sets l.encoder to one that multiplies by the block, and is fastest on payloads
// of n bytes. It keeps the last one if that will do.
func (l *rsTile) tune(b block, rows, cols, n int) {
	key := encoderKey{rows: rows, cols: cols}
	if splits(rows, cols) {
		key.split = n
	}
	if key == l.made && l.holds(b) {
		return
	}
	l.coeffs = l.coeffs[:0]
	matrix := newPayloads(rows, cols)
	for r, row := range matrix {
		coeffs := b.from(r, 0).coeffs[:cols]
		GF8.toPayload(row, coeffs)
		l.coeffs = append(l.coeffs, coeffs...)
	}
	options := []reedsolomon.Option{
		reedsolomon.WithCustomMatrix(matrix), reedsolomon.WithInversionCache(false), reedsolomon.WithMaxGoroutines(1),
	}
	if key.split > 0 {
		options = append(options, reedsolomon.WithMaxGoroutines(2), reedsolomon.WithMinSplitSize(key.split-1))
	}
	encoder, err := reedsolomon.New(cols, rows, options...)
	must(err)
	l.encoder, l.made = encoder, key
}

// holds reports whether the encoder, which has the block's shape, has its coefficients.
func (l *rsTile) holds(b block) bool {
	cols := l.made.cols
	for r := range l.made.rows {
		if !bytes.Equal(bytesOf(b.from(r, 0).coeffs[:cols]), bytesOf(l.coeffs[r*cols:][:cols])) {
			return false
		}
	}
	return true
}

// must stops on an error from reedsolomon, which refuses only shapes and
// lengths that a tile never has.
func must(err error) {
	if err != nil {
		panic("gf: reedsolomon refused a tile: " + err.Error())
	}
}
