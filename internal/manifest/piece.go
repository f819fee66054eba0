package manifest

import (
	"math"
	"math/bits"
	"sync/atomic"

	"github.com/zeebo/xxh3"

	"example.com/quasicast/internal/xxh"
)

// A file is hashed in pieces, so that a plan can pack pieces into segments and
// know their digests without the bytes. The pieces are 64 KiB each; then 32,
// 16, 8 and 4 KiB, as far as they fit; then the rest. Powers of two fill a
// segment exactly, and a file's tail costs at most five hashes.
const (
	LargestPiece = 64 << 10
	smallPiece   = 4 << 10
)

// A Key is the XXH3-128 of some bytes, which is long enough to find them among
// all the pieces of an exchange. The zero Key is unknown.
type Key struct{ Hi, Lo uint64 }

// KeyOf returns the key of data.
func KeyOf(data []byte) Key { return Key(xxh3.Hash128(data)) }

// A Piece is the two hashes of a run of a file's bytes.
type Piece struct {
	// Hash is the XXH64 that the codec checks. It is enough to compare two pieces
	// at one place of one name.
	Hash uint64
	// Key is the longer hash that lets the piece stand in for an equal one at any other
	// place. Objects have none, nor do the files of a version 1 inventory.
	Key Key
}

// BadPiece stands for a piece that the disk could not read.
var BadPiece = Piece{Key: Key{math.MaxUint64, math.MaxUint64}}

func (p Piece) keyed() bool { return p.Key != Key{} }

// Agrees reports whether two pieces have the same Hash, and the same Key if both have
// one.
func (p Piece) Agrees(q Piece) bool {
	return p.Hash == q.Hash && (p.Key == q.Key || !p.keyed() || !q.keyed())
}

// CountPieces returns the number of pieces in a file of the given size.
func CountPieces(size int64) int {
	n := int(size/LargestPiece) + bits.OnesCount(uint(size%LargestPiece/smallPiece))
	if size%smallPiece != 0 {
		n++
	}
	return n
}

// PieceAt returns the offset and length of piece i in a file of the given size.
func PieceAt(size int64, i int) (offset int64, length int) {
	whole := min(int64(i), size/LargestPiece)
	offset = whole * LargestPiece
	for skip := int64(i) - whole; ; skip-- {
		length = int(min(size-offset, LargestPiece))
		if length > smallPiece {
			length = 1 << (bits.Len(uint(length)) - 1)
		}
		if skip == 0 {
			return offset, length
		}
		offset += int64(length)
	}
}

// HashPieces sets the first CountPieces(len(data)) pieces to the hashes of data,
// with keys if keyed. data is a whole file, or a run of one that starts at a
// multiple of [LargestPiece] and ends at another or with the file.
func HashPieces(pieces []Piece, data []byte, keyed bool) {
	const atOnce = 8 // fills the vector lanes, and stays in the cache for the keys
	var buffers [atOnce][]byte
	var sums [atOnce]uint64
	size := int64(len(data))
	for first, count := 0, CountPieces(size); first < count; first += atOnce {
		n := min(atOnce, count-first)
		for i := range n {
			offset, length := PieceAt(size, first+i)
			buffers[i] = data[offset:][:length]
		}
		xxh.SumEach(sums[:n], buffers[:n])
		for i := range n {
			pieces[first+i] = Piece{Hash: sums[i]}
			if keyed {
				pieces[first+i].Key = KeyOf(buffers[i])
			}
		}
	}
}

var (
	zeros [LargestPiece]byte
	// zeroPieces caches the results of ZeroPiece, with a slot for each length that a
	// piece can have.
	zeroPieces [smallPiece + 5]atomic.Pointer[Piece]
)

// ZeroPiece returns the hashes of length zeros. length must be one that a piece can have.
func ZeroPiece(length int) Piece {
	slot := &zeroPieces[min(length, smallPiece)+bits.Len(uint(length/(2*smallPiece)))]
	if known := slot.Load(); known != nil {
		return *known
	}
	piece := make([]Piece, 1)
	HashPieces(piece, zeros[:length], true)
	slot.Store(&piece[0])
	return piece[0]
}
