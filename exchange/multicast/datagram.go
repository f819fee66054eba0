package multicast

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/cespare/xxhash/v2"

	"example.com/quasicast/internal/parity"
)

// A datagram is a header in the clear, a body and a trailer. The layout is in
// docs/multicast.md.
const (
	magic   = 'Q'
	version = 1

	headerSize  = 18
	fieldsSize  = 11 // the body before its payload
	trailerSize = 16 // an AEAD tag; a checksum takes half of it
	overhead    = headerSize + fieldsSize + trailerSize

	maxSequence = 1<<48 - 1
	maxWindow   = 1 << 30
)

const (
	flagBeacon   = 1 << iota // the payload is a set of peers who should report, not a symbol
	flagLast                 // the stream ends with this window (in a beacon: before it)
	flagFinished             // every peer has the sender's whole stream
	flagReport               // the payload is a report that the transport is slow to deliver
	flagsKnown   = flagBeacon | flagLast | flagFinished | flagReport
)

var (
	errForeign = errors.New("multicast: datagram of another exchange")
	errForged  = errors.New("multicast: forged or damaged datagram")
)

// A datagram carries one symbol of its sender's stream, a beacon or a report.
type datagram struct {
	sender   int
	sequence uint64 // counts the sender's datagrams from 1
	flags    byte
	advice   rateCode // the rate at which the sender can receive
	pace     rateCode // the group's rate when this was sent
	window   int      // in a beacon: how many windows have been sent; in a report: whom it is for
	symbol   int      // in a beacon: the round of polling
	count    int      // source symbols in the window
	payload  []byte
}

func (d *datagram) is(flag byte) bool { return d.flags&flag != 0 }

func (d *datagram) isSymbol() bool { return !d.is(flagBeacon | flagReport) }

// exchangeName is what datagrams call the exchange with this identity.
func exchangeName(id [16]byte) uint64 { return xxhash.Sum64(id[:]) }

// A seal protects the datagrams of one sender in one call of Carry.
type seal struct {
	aead  cipher.AEAD // nil without a token
	mask  uint64      // binds checksums to the salt
	nonce [12]byte
}

// newSeal derives a sender's key. The salt is drawn anew for each call of
// Carry, so sequence numbers are unique nonces even if an identity comes twice.
func newSeal(token string, id [16]byte, sender int, salt [16]byte) (*seal, error) {
	if token == "" {
		return &seal{mask: xxhash.Sum64(salt[:])}, nil
	}
	info := fmt.Sprintf("quasicast multicast %d %x %d", version, id, sender)
	key, err := hkdf.Key(sha256.New, []byte(token), salt[:], info, 32)
	if err != nil {
		return nil, fmt.Errorf("multicast: deriving a key: %w", err)
	}
	block, err := aes.NewCipher(key)
	if err != nil {
		return nil, fmt.Errorf("multicast: %w", err)
	}
	aead, err := cipher.NewGCM(block)
	if err != nil {
		return nil, fmt.Errorf("multicast: %w", err)
	}
	return &seal{aead: aead}, nil
}

// nonceOf returns the sender and the sequence number, padded with zeros.
func (s *seal) nonceOf(header []byte) []byte {
	copy(s.nonce[:], header[10:headerSize])
	return s.nonce[:]
}

// encode writes d over b.
func (s *seal) encode(b []byte, exchange uint64, d *datagram) []byte {
	b = append(b[:0], magic, version)
	b = binary.BigEndian.AppendUint64(b, exchange)
	b = binary.BigEndian.AppendUint64(b, uint64(d.sender)<<48|d.sequence)
	b = append(b, d.flags)
	b = binary.BigEndian.AppendUint16(b, uint16(d.advice))
	b = binary.BigEndian.AppendUint16(b, uint16(d.pace))
	b = binary.BigEndian.AppendUint32(b, uint32(d.window))
	b = append(b, byte(d.symbol), byte(d.count))
	b = append(b, d.payload...)
	if s.aead == nil {
		return binary.BigEndian.AppendUint64(b, xxhash.Sum64(b)^s.mask)
	}
	header := [headerSize]byte(b) // Seal's output must not overlap its additional data
	return s.aead.Seal(b[:headerSize], s.nonceOf(b), b[headerSize:], header[:])
}

// senderOf returns who claims to have sent a datagram of this exchange.
func senderOf(b []byte, exchange uint64) (int, error) {
	if len(b) < headerSize || b[0] != magic || b[1] != version || binary.BigEndian.Uint64(b[2:]) != exchange {
		return 0, errForeign
	}
	return int(binary.BigEndian.Uint16(b[10:])), nil
}

// decode checks and reads a datagram that senderOf accepted. It overwrites b,
// and the payload is a part of b.
func (s *seal) decode(b []byte) (datagram, error) {
	body, ok := s.open(b)
	if !ok || len(body) < fieldsSize {
		return datagram{}, errForged
	}
	origin, window := binary.BigEndian.Uint64(b[10:]), binary.BigEndian.Uint32(body[5:])
	d := datagram{
		sender:   int(origin >> 48),
		sequence: origin & maxSequence,
		flags:    body[0],
		advice:   rateCode(binary.BigEndian.Uint16(body[1:])),
		pace:     rateCode(binary.BigEndian.Uint16(body[3:])),
		window:   int(window),
		symbol:   int(body[9]),
		count:    int(body[10]),
		payload:  body[fieldsSize:],
	}
	if d.sequence == 0 || d.flags&^flagsKnown != 0 || window > maxWindow || d.count > parity.Window {
		return datagram{}, errForged
	}
	if d.isSymbol() && (d.count == 0 || d.symbol >= d.count && d.symbol < parity.Window) {
		return datagram{}, errForged
	}
	return d, nil
}

func (s *seal) open(b []byte) (body []byte, ok bool) {
	if s.aead != nil {
		body, err := s.aead.Open(b[headerSize:headerSize], s.nonceOf(b), b[headerSize:], b[:headerSize])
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

// A replayFilter accepts each sequence number at most once.
type replayFilter struct {
	highest uint64
	seen    [replayDepth / 64]uint64 // a ring of the numbers up to highest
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
