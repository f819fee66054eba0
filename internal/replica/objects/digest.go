package objects

import (
	"bytes"
	"encoding/binary"
	"slices"

	"example.com/quasicast/internal/manifest"
)

// digestVersion is the first byte of a digest. The object's size follows as a
// varint, and then the XXH64 of each piece in 8 bytes, the lowest first.
const digestVersion = 1

// Sum returns the digest of an object. Stores keep digests, so their format must stay readable.
func Sum(data []byte) []byte {
	digest := digestHeader(int64(len(data)))
	for _, piece := range piecesOf(data) {
		digest = binary.LittleEndian.AppendUint64(digest, piece.Hash)
	}
	return digest
}

func digestHeader(size int64) []byte {
	return binary.AppendUvarint([]byte{digestVersion}, uint64(size))
}

// pieces returns the hashes in a name's digest, or nil unless it has one for that size.
func (l Listing) pieces(name string, size int64) []manifest.Piece {
	hashes, ok := bytes.CutPrefix(l.Digest(name), digestHeader(size))
	if !ok || len(hashes) != 8*manifest.CountPieces(size) {
		return nil
	}
	pieces := make([]manifest.Piece, len(hashes)/8)
	for i := range pieces {
		pieces[i].Hash = binary.LittleEndian.Uint64(hashes[8*i:])
	}
	return pieces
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
