package multicast

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/sha256"
	"encoding/binary"
	"fmt"

	"github.com/cespare/xxhash/v2"
)

// A sealer protects the datagrams of one sender in one call of Carry: with
// AES-256-GCM if the group has a token, and with a checksum if not.
type sealer struct {
	aead cipher.AEAD // nil without a token
	mask uint64      // derived from the salt, so that the checksums of an earlier call do not pass
	// These are arguments of aead's methods. As local variables they would escape
	// to the heap, at the cost of an allocation for each datagram.
	nonce  [12]byte
	header [headerSize]byte
}

// newSealer derives a sender's key from the group's, which is nil without a token.
// The salt changes whenever any peer calls Carry anew, so no sequence number is
// used twice as a nonce under one key, even if an identity comes twice.
func newSealer(groupKey []byte, id [16]byte, sender int, salt [16]byte) (*sealer, error) {
	if groupKey == nil {
		return &sealer{mask: xxhash.Sum64(salt[:])}, nil
	}
	info := fmt.Sprintf("quasicast multicast %d %x %d", version, id, sender)
	// These fail only for sizes of keys other than the constant one here.
	key, _ := hkdf.Key(sha256.New, groupKey, salt[:], info, 32)
	block, _ := aes.NewCipher(key)
	aead, err := cipher.NewGCM(block)
	if err != nil {
		return nil, fmt.Errorf("multicast: %w", err)
	}
	return &sealer{aead: aead}, nil
}

// load copies a datagram's header, and makes the nonce from it: the sender and
// the sequence number, padded with zeros.
func (s *sealer) load(b []byte) {
	s.header = [headerSize]byte(b)
	copy(s.nonce[:], s.header[headerSize-8:])
}

func (s *sealer) trailerSize() int {
	if s.aead == nil {
		return trailerSize / 2
	}
	return trailerSize
}

// seal encrypts the body in place, if there is a token, and appends the trailer.
func (s *sealer) seal(b []byte) []byte {
	if s.aead == nil {
		return binary.BigEndian.AppendUint64(b, xxhash.Sum64(b)^s.mask)
	}
	s.load(b)
	return s.aead.Seal(b[:headerSize], s.nonce[:], b[headerSize:], s.header[:])
}

// open undoes seal, in place, and reports whether the trailer was right.
func (s *sealer) open(b []byte) (body []byte, ok bool) {
	if s.aead != nil {
		s.load(b)
		body, err := s.aead.Open(b[headerSize:headerSize], s.nonce[:], b[headerSize:], s.header[:])
		return body, err == nil
	}
	end := len(b) - 8
	if end < headerSize || xxhash.Sum64(b[:end])^s.mask != binary.BigEndian.Uint64(b[end:]) {
		return nil, false
	}
	return b[headerSize:end], true
}

// replayDepth is how far a datagram may fall behind and still be accepted.
const replayDepth = 1024

// A replayFilter accepts each of a sender's sequence numbers at most once.
type replayFilter struct {
	highest uint64
	seen    [replayDepth / 64]uint64 // a ring with one bit for each of the latest numbers up to highest
}

func (f *replayFilter) accept(sequence uint64) bool {
	if sequence+replayDepth <= f.highest {
		return false
	}
	for s := sequence; s > f.highest && sequence-s < replayDepth; s-- {
		f.seen[s%replayDepth/64] &^= 1 << (s % 64)
	}
	f.highest = max(f.highest, sequence)
	word, bit := &f.seen[sequence%replayDepth/64], uint64(1)<<(sequence%64)
	fresh := *word&bit == 0
	*word |= bit
	return fresh
}
