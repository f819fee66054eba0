package multicast

import (
	"encoding/binary"
	"errors"
	"time"

	"github.com/cespare/xxhash/v2"

	"example.com/quasicast/exchange/multicast/internal/congestion"
	"example.com/quasicast/internal/parity"
)

// A datagram is a header in the clear, a body that is encrypted if there is a
// token, and a trailer that authenticates both. docs/multicast.md lists the fields.
const (
	magic   = 'Q'
	version = 2

	headerSize       = 14
	commonSize       = 5  // the fields that begin every body
	symbolFieldsSize = 11 // the fields that follow those in a data datagram
	trailerSize      = 16 // an AEAD tag; a checksum takes half of it
	overhead         = headerSize + commonSize + symbolFieldsSize + trailerSize

	maxSequence = 1<<48 - 1
	maxWindow   = 1 << 30

	// A timestamp is its sender's clock in 24 bits, so its unit is 16 µs.
	timestampUnit = congestion.TimestampPeriod >> 24
)

const (
	flagControl = 1 << iota // the payload is a control message, not a symbol
	flagLast                // the stream ends with this symbol's window
	flagDone                // the sender has decoded every stream to its end
	flagsKnown  = flagControl | flagLast | flagDone
)

var (
	errForeign = errors.New("multicast: datagram of another exchange")
	errForged  = errors.New("multicast: forged or damaged datagram")
)

// A datagram carries one symbol of its sender's stream, or a control message.
type datagram struct {
	sender    int    // its member index
	sequence  uint64 // counts the sender's datagrams from 1
	flags     byte
	timestamp time.Duration // when it was sent, modulo congestion.TimestampPeriod
	decoded   uint8         // how many epochs the sender has decoded, modulo 256

	// Only a data datagram has these.
	rate   congestion.RateCode // the group's rate when it was sent
	quota  int                 // the sender's bytes in each epoch
	window int                 // the window's number in the sender's stream
	symbol int                 // the symbol's number in the window; from parity.Window on, it is a parity symbol
	count  int                 // how many source symbols the window has

	payload []byte // a control message, or a symbol; a short symbol counts as padded with zeros
}

func (d *datagram) is(flag byte) bool { return d.flags&flag != 0 }

// exchangeTag returns the short form of an identity. Every datagram and note
// carries it, so that exchanges which share a multicast group can be told apart.
func exchangeTag(id [16]byte) uint32 { return uint32(xxhash.Sum64(id[:])) }

// timestampUnits returns a time as a timestamp of 24 bits.
func timestampUnits(t time.Duration) int { return int(t % congestion.TimestampPeriod / timestampUnit) }

func appendUint24(b []byte, v int) []byte { return append(b, byte(v>>16), byte(v>>8), byte(v)) }

func uint24(b []byte) int { return int(b[0])<<16 | int(b[1])<<8 | int(b[2]) }

// encode writes d over b.
func (s *sealer) encode(b []byte, tag uint32, d *datagram) []byte {
	b = append(b[:0], magic, version)
	b = binary.BigEndian.AppendUint32(b, tag)
	b = binary.BigEndian.AppendUint64(b, uint64(d.sender)<<48|d.sequence)
	b = append(b, d.flags)
	b = appendUint24(b, timestampUnits(d.timestamp))
	b = append(b, d.decoded)
	if !d.is(flagControl) {
		b = binary.BigEndian.AppendUint16(b, uint16(d.rate))
		b = appendUint24(b, d.quota)
		b = binary.BigEndian.AppendUint32(b, uint32(d.window))
		b = append(b, byte(d.symbol), byte(d.count))
	}
	return s.seal(append(b, d.payload...))
}

// senderOf returns the member index that a datagram claims to come from, or
// errForeign if it is no datagram of the exchange with this tag.
func senderOf(b []byte, tag uint32) (int, error) {
	if len(b) < headerSize || b[0] != magic || b[1] != version || binary.BigEndian.Uint32(b[2:]) != tag {
		return 0, errForeign
	}
	return int(binary.BigEndian.Uint16(b[6:])), nil
}

// decode checks a datagram that senderOf accepted, and reads it into d. It
// overwrites b, and the payload is a part of b.
func (s *sealer) decode(d *datagram, b []byte) error {
	body, ok := s.open(b)
	if !ok || len(body) < commonSize {
		return errForged
	}
	origin := binary.BigEndian.Uint64(b[6:])
	*d = datagram{
		sender:    int(origin >> 48),
		sequence:  origin & maxSequence,
		flags:     body[0],
		timestamp: time.Duration(uint24(body[1:])) * timestampUnit,
		decoded:   body[4],
		payload:   body[commonSize:],
	}
	switch {
	case d.sequence == 0 || d.flags&^flagsKnown != 0:
		return errForged
	case d.is(flagControl):
		return nil
	case len(d.payload) < symbolFieldsSize:
		return errForged
	}
	fields := d.payload
	window := binary.BigEndian.Uint32(fields[5:])
	d.rate, d.quota = congestion.RateCode(binary.BigEndian.Uint16(fields)), uint24(fields[2:])
	d.window, d.symbol, d.count = int(window), int(fields[9]), int(fields[10])
	d.payload = fields[symbolFieldsSize:]
	if window > maxWindow || d.count == 0 || d.count > parity.Window || d.symbol >= d.count && d.symbol < parity.Window {
		return errForged
	}
	return nil
}
