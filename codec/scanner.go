package codec

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"io"
	"slices"

	"example.com/quasicast/internal/parity"
)

// A packetScanner finds the packets in a stream that may be damaged. seek moves to the
// next valid header, and take reads that packet. After bad bytes, it looks for the
// packet magic from the next byte on, so no intact packet is lost.
type packetScanner struct {
	decoder *Decoder
	stream  int // its index among those of ReadPackets
	source  pushback
	in      *bufio.Reader
	// memory has the rest of a stream that lies in memory, whose packets are then taken
	// without a copy. At the first damage it becomes nil, and in takes over.
	memory []byte
	// skipping is true from bad bytes until the next valid packet, so that what is left
	// of a bad packet is not counted again.
	skipping bool
	// If atHeader, the stream stands at a valid header. block is that packet's block, or
	// for a repair packet the first block of its window.
	atHeader bool
	header   header
	block    int32
}

func newScanner(ctx context.Context, d *Decoder, r io.Reader) *packetScanner {
	s := &packetScanner{decoder: d, source: pushback{ctx: ctx, reader: r}}
	s.in = bufio.NewReader(&s.source)
	switch r := r.(type) {
	case *bytes.Buffer:
		s.memory = r.Bytes()
	case *bytes.Reader:
		// A copy of the reader hands over its bytes, and leaves r where it is.
		unread := *r
		if _, _ = unread.WriteTo((*sliceCapture)(&s.memory)); len(s.memory) != r.Len() {
			s.memory = nil
		}
	}
	return s
}

// A sliceCapture is a writer that keeps the last slice written to it, without a copy.
type sliceCapture []byte

func (k *sliceCapture) Write(p []byte) (int, error) {
	*k = p
	return len(p), nil
}

// seek moves on to the next valid header, and leaves atHeader false if there is none.
// It does not read the payload: take does that just before it is used, so that it is
// in the cache.
func (s *packetScanner) seek() error {
	if !s.atHeader && len(s.memory) > 0 && s.noteHeader(s.memory) != nil {
		s.memory = nil
	}
	for !s.atHeader {
		head, err := s.in.Peek(headerSize)
		if err != nil && err != io.EOF {
			return err
		}
		if len(head) == 0 {
			return nil
		}
		if fault := s.noteHeader(head); fault != nil {
			s.skip(fault)
		}
	}
	return nil
}

// noteHeader records the header that the stream's next bytes start with, or returns why they
// have no valid one.
func (s *packetScanner) noteHeader(next []byte) error {
	h, err := s.decoder.plan.parseHeader(next)
	if err != nil {
		return err
	}
	number := h.number
	if h.parity != 0 {
		number *= parity.Window
	}
	s.atHeader, s.header, s.block = true, h, s.decoder.plan.slot(h.sender, number).block
	return nil
}

// take reads the packet whose header seek has found. If that proves bad, it counts it
// and returns false. The packet's checksum may still have to be compared.
func (s *packetScanner) take() (incoming, bool) {
	h := s.header
	s.atHeader = false
	if packet := s.takeInPlace(h.length + PacketOverhead); packet != nil {
		return incoming{header: h, packet: packet}, true
	}
	b := newBuffer(h.length)
	n, _ := io.ReadFull(s.in, b.packet()) // a failure stays in s.source for the next Peek
	// If a valid header follows, the checksum does not decide where to read on. It is
	// then left to the workers, who check packets in parallel.
	head, _ := s.in.Peek(headerSize)
	fault := s.noteHeader(head)
	verified := fault != nil
	if verified {
		fault = h.verify(b.packet()[:n])
	}
	if s.skipping = fault != nil; s.skipping {
		// If the packet was cut, the next one starts within what was read.
		buffered, _ := s.in.Peek(s.in.Buffered())
		s.source.unread = slices.Concat(b.packet()[min(1, n):n], buffered, s.source.unread)
		s.in.Reset(&s.source)
		b.free()
		s.decoder.countInvalid(fault)
		return incoming{}, false
	}
	return incoming{header: h, packet: b.packet(), owned: b, verified: verified}, true
}

// takeInPlace returns the next n bytes where they lie in memory, which saves copying
// them. Unless a valid header or the end follows them, it returns nil, and the rest of
// the stream is read through the buffer.
func (s *packetScanner) takeInPlace(n int) []byte {
	rest := s.memory
	if s.memory = nil; n > len(rest) {
		return nil
	}
	if n < len(rest) && s.noteHeader(rest[n:]) != nil {
		return nil
	}
	switch r := s.source.reader.(type) {
	case *bytes.Buffer:
		r.Next(n)
	case *bytes.Reader:
		_, _ = r.Seek(int64(n), io.SeekCurrent) // forwards, which never fails
	}
	s.memory = rest[n:]
	return rest[:n]
}

// skip counts a fault in a header, and moves on to where the next could start.
// It never trusts a foreign packet's length, as that packet may be cut too.
func (s *packetScanner) skip(fault error) {
	if !s.skipping || errors.Is(fault, ErrForeign) {
		s.decoder.countInvalid(fault)
	}
	s.skipping = true
	buffered, _ := s.in.Peek(s.in.Buffered())
	n := bytes.Index(buffered[1:], []byte(packetMagic)) + 1
	if n == 0 {
		n = max(1, len(buffered)-len(packetMagic)+1)
	}
	_, _ = s.in.Discard(n) // these bytes are buffered
}

// A pushback is a reader to which bytes can be given back. It returns unread first,
// and then reads its reader up to the first error or the end of ctx.
type pushback struct {
	ctx    context.Context
	unread []byte
	reader io.Reader
	err    error
}

func (p *pushback) Read(b []byte) (n int, err error) {
	if len(p.unread) > 0 {
		n = copy(b, p.unread)
		p.unread = p.unread[n:]
		return n, nil
	}
	if p.err == nil {
		p.err = p.ctx.Err()
	}
	if p.err == nil {
		n, p.err = p.reader.Read(b)
	}
	return n, p.err
}
