package codec

import (
	"encoding/binary"
	"fmt"

	"github.com/cespare/xxhash/v2"

	"example.com/quasicast/internal/parity"
	"example.com/quasicast/internal/wire"
)

// PacketOverhead is the number of bytes that a packet has beside its payload.
const PacketOverhead = headerSize + checksumSize

const (
	packetMagic   = wire.PacketMagic
	packetVersion = 1

	// Offsets in the header.
	atVersion = 3
	atPlan    = 4
	atSender  = 12
	atParity  = 14
	atNumber  = 16
	atLength  = 20
	atCheck   = 24

	headerSize   = 28
	checksumSize = 8
)

var le = binary.LittleEndian

// A header says which payload a packet carries.
type header struct {
	sender int
	// parity is 0 in a packet of the plan, whose number counts its sender's
	// packets. In a repair packet it is the symbol, and number is the window.
	parity int
	number int
	length int
}

// writeHeader makes a packet of the payload in b, all but its checksum, and returns
// it.
func (p *Plan) writeHeader(b *buffer, sender, symbol, number int) []byte {
	packet := b.packet()
	copy(packet, packetMagic)
	packet[atVersion] = packetVersion
	le.PutUint64(packet[atPlan:], p.ID())
	le.PutUint16(packet[atSender:], uint16(sender))
	le.PutUint16(packet[atParity:], uint16(symbol))
	le.PutUint32(packet[atNumber:], uint32(number))
	le.PutUint32(packet[atLength:], uint32(b.size))
	le.PutUint32(packet[atCheck:], uint32(xxhash.Sum64(packet[:atCheck])))
	return packet
}

// checksummed returns the part of a packet that its checksum is the hash of.
func checksummed(packet []byte) []byte { return packet[:len(packet)-checksumSize] }

func checksum(packet []byte) uint64 { return le.Uint64(packet[len(packet)-checksumSize:]) }

func setChecksum(packet []byte, sum uint64) { le.PutUint64(packet[len(packet)-checksumSize:], sum) }

var (
	errNoHeader     = &PacketError{ErrDamaged, "no valid header"}
	errNotInPlan    = &PacketError{ErrDamaged, "its sender, number or length is not in the plan"}
	errWrongPayload = &PacketError{ErrDamaged, "its checksum does not match"}
)

// parseHeader reads the start of a packet. The header has a check of its own,
// so that a reader of a stream can trust the length before it has the rest.
func (p *Plan) parseHeader(packet []byte) (header, error) {
	if len(packet) < headerSize || string(packet[:atVersion]) != packetMagic ||
		le.Uint32(packet[atCheck:]) != uint32(xxhash.Sum64(packet[:atCheck])) {
		return header{}, errNoHeader
	}
	if v := packet[atVersion]; v != packetVersion {
		return header{}, &PacketError{ErrForeign, fmt.Sprintf("format version %d, and this release reads version %d", v, packetVersion)}
	}
	if id := le.Uint64(packet[atPlan:]); id != p.ID() {
		return header{}, &PacketError{ErrForeign, fmt.Sprintf("it belongs to plan %016x, not %016x", id, p.ID())}
	}
	h := header{
		sender: int(le.Uint16(packet[atSender:])),
		parity: int(le.Uint16(packet[atParity:])),
		number: int(min(le.Uint32(packet[atNumber:]), maxRows)),
	}
	switch {
	case h.sender >= len(p.users):
		return header{}, errNotInPlan
	case h.parity == 0 && h.number < p.sends(h.sender):
		h.length = int(p.runsFromPacket(h.sender, h.number)[0].payload)
	case h.parity >= parity.Window && h.parity < parity.Symbols && h.number < p.windows(h.sender):
		for _, s := range p.slots(window{h.sender, h.number}) {
			h.length = max(h.length, int(s.payload))
		}
	default:
		return header{}, errNotInPlan
	}
	if le.Uint32(packet[atLength:]) != uint32(h.length) {
		return header{}, errNotInPlan
	}
	return h, nil
}

func (h header) checkLength(packet []byte) error {
	if want := h.length + PacketOverhead; len(packet) != want {
		return &PacketError{ErrDamaged, fmt.Sprintf("%d bytes where %d are due", len(packet), want)}
	}
	return nil
}

// verify checks a whole packet that has this header.
func (h header) verify(packet []byte) error {
	err := h.checkLength(packet)
	if err == nil && xxhash.Sum64(checksummed(packet)) != checksum(packet) {
		return errWrongPayload
	}
	return err
}
