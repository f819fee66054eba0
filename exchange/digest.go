package exchange

import (
	"bytes"
	"encoding/binary"
	"slices"

	"example.com/quasicast/internal/manifest"
)

// A Digest is what an exchange needs to know of a segment's bytes, for a
// [DigestStore] to keep. It takes 8 bytes for each 64 KiB and at most 46 more,
// and later versions will understand it. It catches accidents, but not forgery.
type Digest []byte

// digestVersion is the first byte of a digest. The segment's size follows as a
// varint, and then the XXH64 of each piece in 8 bytes, the lowest first.
const digestVersion = 1

// Sum returns the digest of a segment.
func Sum(data []byte) Digest {
	d := digestHeader(int64(len(data)))
	for _, piece := range piecesOf(data) {
		d = binary.LittleEndian.AppendUint64(d, piece.Hash)
	}
	return d
}

func digestHeader(size int64) Digest {
	return binary.AppendUvarint([]byte{digestVersion}, uint64(size))
}

// pieces returns the hashes in d, if it is a digest for that size.
func (d Digest) pieces(size int64) ([]manifest.Piece, bool) {
	hashes, ok := bytes.CutPrefix(d, digestHeader(size))
	if !ok || len(hashes) != 8*manifest.CountPieces(size) {
		return nil, false
	}
	pieces := make([]manifest.Piece, len(hashes)/8)
	for i := range pieces {
		pieces[i].Hash = binary.LittleEndian.Uint64(hashes[8*i:])
	}
	return pieces, true
}

func piecesOf(data []byte) []manifest.Piece {
	pieces := make([]manifest.Piece, manifest.CountPieces(int64(len(data))))
	manifest.HashPieces(pieces, data, false)
	return pieces
}

// isCopyOf reports whether data has the content of an entry.
func isCopyOf(data []byte, e *manifest.Entry) bool {
	return int64(len(data)) == e.Size && slices.EqualFunc(piecesOf(data), e.Pieces, manifest.Piece.Agrees)
}
