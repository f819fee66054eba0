package multicast

import (
	"encoding/binary"
	"errors"
	"fmt"
)

// A stream is a sender's packets, one after another. Each has a prefix of four
// bytes, which holds its length plus one. A prefix of zero ends the stream.
const (
	prefixSize = 4
	maxPacket  = 1<<30 + 1<<20 // the largest segment, and room for a header
)

// A streamWriter frames packets, and cuts the stream into windows.
type streamWriter struct {
	window *window // the window that is being filled
	used   int     // how many of its bytes are filled
	// swap passes on a filled window and returns an empty one, or nil after the last.
	swap func(*window) (*window, error)
}

func (s *streamWriter) writePacket(p []byte) error {
	if len(p) > maxPacket {
		return fmt.Errorf("multicast: a packet of %d bytes is above the limit of %d", len(p), maxPacket)
	}
	var prefix [prefixSize]byte
	binary.BigEndian.PutUint32(prefix[:], uint32(len(p)+1))
	if err := s.write(prefix[:]); err != nil {
		return err
	}
	return s.write(p)
}

func (s *streamWriter) write(p []byte) (err error) {
	for len(p) > 0 {
		if s.used == s.window.length {
			if err = s.flush(); err != nil {
				return err
			}
		}
		n := copy(s.window.bytes()[s.used:], p)
		s.used, p = s.used+n, p[n:]
	}
	return nil
}

func (s *streamWriter) flush() (err error) {
	w := s.window
	w.length, w.count = s.used, divideUp(s.used, w.size)
	clear(w.data[w.length : w.count*w.size])
	s.used = 0
	s.window, err = s.swap(w)
	return err
}

// close ends the stream, and passes on its last window.
func (s *streamWriter) close() error {
	if err := s.write(make([]byte, prefixSize)); err != nil {
		return err
	}
	s.window.last = true
	return s.flush()
}

var errStream = errors.New("multicast: malformed stream")

// A streamReader reads packets out of the windows of one stream.
type streamReader struct {
	// partial holds the start of a prefix or packet that goes on in the next window.
	// It grows with the bytes that have come, not with the length that a prefix claims.
	partial  []byte
	inPacket bool // a packet comes next, and not a prefix
	want     int  // the size of that packet
	ended    bool // the prefix that ends the stream has been read
}

// read delivers the packets that end in the next window's data. last says whether
// the stream must end in this window.
func (s *streamReader) read(data []byte, last bool, deliver func(packet []byte) error) error {
	for !s.ended {
		size := prefixSize
		if s.inPacket {
			size = s.want
		}
		n := min(size-len(s.partial), len(data))
		item := data[:n]
		data = data[n:]
		if n < size {
			if s.partial = append(s.partial, item...); len(s.partial) < size {
				break
			}
			item, s.partial = s.partial, s.partial[:0]
		}
		if err := s.take(item, deliver); err != nil {
			return err
		}
	}
	if s.ended != last {
		return errStream
	}
	return nil
}

// take handles a whole prefix or a whole packet.
func (s *streamReader) take(item []byte, deliver func(packet []byte) error) error {
	if s.inPacket = !s.inPacket; !s.inPacket {
		return deliver(item)
	}
	prefix := binary.BigEndian.Uint32(item)
	if prefix > maxPacket+1 {
		return errStream
	}
	s.want, s.ended = int(prefix)-1, prefix == 0
	return nil
}
