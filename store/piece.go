package store

import (
	"context"
	"io"
	"math/bits"
	"sync"

	"github.com/cespare/xxhash/v2"
)

// A file is hashed in pieces, so that a plan can pack pieces into segments and
// know their digests without the bytes. The pieces are 64 KiB each; then 32,
// 16, 8 and 4 KiB, as far as they fit; then the rest. Powers of two fill a
// segment exactly, and a file's tail costs at most five hashes.
const (
	largestPiece = 64 << 10
	smallPiece   = 4 << 10
)

// countPieces returns the number of pieces in a file of the given size.
func countPieces(size int64) int {
	n := int(size/largestPiece) + bits.OnesCount(uint(size%largestPiece/smallPiece))
	if size%smallPiece != 0 {
		n++
	}
	return n
}

// pieceAt returns the place of piece i in a file of the given size.
func pieceAt(size int64, i int) (offset int64, length int) {
	whole := min(int64(i), size/largestPiece)
	offset = whole * largestPiece
	for skip := int64(i) - whole; ; skip-- {
		length = int(min(size-offset, largestPiece))
		if length > smallPiece {
			length = 1 << (bits.Len(uint(length)) - 1)
		}
		if skip == 0 {
			return offset, length
		}
		offset += int64(length)
	}
}

var pieceBuffers = sync.Pool{New: func() any { return new([largestPiece]byte) }}

// hashPieces returns the hashes of the pieces in the first size bytes of r.
func hashPieces(ctx context.Context, r io.Reader, size int64, m *meter) ([]uint64, error) {
	buf := pieceBuffers.Get().(*[largestPiece]byte)
	defer pieceBuffers.Put(buf)
	hashes := make([]uint64, countPieces(size))
	var rest []byte
	for i := range hashes {
		offset, length := pieceAt(size, i)
		if len(rest) == 0 {
			if err := ctx.Err(); err != nil {
				return nil, err
			}
			rest = buf[:min(size-offset, largestPiece)]
			if _, err := io.ReadFull(r, rest); err != nil {
				return nil, err
			}
			m.add(int64(len(rest)))
		}
		hashes[i], rest = xxhash.Sum64(rest[:length]), rest[length:]
	}
	return hashes, nil
}

// A meter adds up work from several goroutines for a progress callback.
type meter struct {
	mu          sync.Mutex
	done, total int64
	report      func(done, total int64)
}

func (m *meter) add(n int64) {
	if m == nil || m.report == nil {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.done += n
	m.report(m.done, m.total)
}
