package codec

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"example.com/quasicast/internal/parity"
)

// ReadPackets adds the packets in some streams, until all of them end. A stream
// is packets written one after another, such as a packet file.
//
// Damaged and foreign bytes are skipped and counted as invalid packets, and
// reading goes on at the next sound packet. A segment that does not match its
// digest is reported at the end, unless later packets made up for it. Streams
// that end too early are no error: check [Decoder.Done].
//
// The streams are read side by side in the order of the plan's blocks, so that
// few packets wait. None of them may depend on another being read to its end.
func (d *Decoder) ReadPackets(ctx context.Context, streams ...io.Reader) error {
	var m merger
	for _, r := range streams {
		s := &scanner{decoder: d, source: pushback{reader: r}}
		s.in = bufio.NewReader(&s.source)
		m.scanners = append(m.scanners, s)
	}
	var mismatch error
	var once sync.Once
	group, ctx := errgroup.WithContext(ctx)
	for range d.options.Workers {
		group.Go(func() error {
			for ctx.Err() == nil {
				h, b, err := m.next()
				if b == nil {
					return err
				}
				_, err = d.accept(h, payload{data: b.payload(), owned: b})
				if errors.Is(err, ErrMismatch) {
					once.Do(func() { mismatch = err })
				} else if err != nil {
					return err
				}
			}
			return ctx.Err()
		})
	}
	if err := group.Wait(); err != nil || d.Done() {
		return err
	}
	return mismatch
}

// A merger hands out the packets of several streams, earliest block first.
type merger struct {
	mu       sync.Mutex
	scanners []*scanner
}

// next returns a sound packet, or no buffer when all streams have ended.
func (m *merger) next() (header, *buffer, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	var first *scanner
	for _, s := range m.scanners {
		if s.packet == nil {
			if err := s.scan(); err != nil {
				return header{}, nil, fmt.Errorf("codec: reading packets: %w", err)
			}
		}
		if s.packet != nil && (first == nil || s.block < first.block) {
			first = s
		}
	}
	m.scanners = slices.DeleteFunc(m.scanners, func(s *scanner) bool { return s.packet == nil })
	if first == nil {
		return header{}, nil, nil
	}
	b := first.packet
	first.packet = nil
	return first.header, b, nil
}

// A scanner finds the sound packets in a stream.
type scanner struct {
	decoder *Decoder
	source  pushback
	in      *bufio.Reader
	// skipping is true from a fault until the next sound packet, so that what
	// is left of a bad packet is not counted again.
	skipping bool

	header header
	packet *buffer
	block  int32
}

// scan reads the next sound packet. At the end of the stream there is none.
func (s *scanner) scan() error {
	plan := s.decoder.plan
	for {
		head, err := s.in.Peek(headerSize)
		if err != nil && err != io.EOF {
			return err
		}
		if len(head) == 0 {
			return nil
		}
		h, fault := plan.parseHeader(head)
		if fault != nil {
			s.skip(fault)
			continue
		}
		b := newBuffer(h.length)
		n, _ := io.ReadFull(s.in, b.packet()) // a failure stays in s.source for the next Peek
		if fault = h.verify(b.packet()[:n]); fault != nil {
			// If the packet was cut, the next one starts within what was read.
			buffered, _ := s.in.Peek(s.in.Buffered())
			s.source.unread = slices.Concat(b.packet()[1:n], buffered, s.source.unread)
			s.in.Reset(&s.source)
			b.free()
			s.decoder.refuse(fault)
			s.skipping = true
			continue
		}
		number := h.number
		if h.parity != 0 {
			number *= parity.Window
		}
		s.header, s.packet, s.block, s.skipping = h, b, plan.slot(h.sender, number).block, false
		return nil
	}
}

// skip counts a fault in a header, and moves on to where the next could start.
// It never trusts a foreign packet's length, as that packet may be cut too.
func (s *scanner) skip(fault error) {
	if !s.skipping || errors.Is(fault, ErrForeign) {
		s.decoder.refuse(fault)
	}
	s.skipping = true
	buffered, _ := s.in.Peek(s.in.Buffered())
	n := bytes.Index(buffered[1:], []byte(packetMagic)) + 1
	if n == 0 {
		n = max(1, len(buffered)-len(packetMagic)+1)
	}
	_, _ = s.in.Discard(n) // these bytes are buffered
}

// A pushback reads unread, and then its reader up to the first error.
type pushback struct {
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
		n, p.err = p.reader.Read(b)
	}
	return n, p.err
}
