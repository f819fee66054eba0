package endpoint

import (
	"sync/atomic"

	"example.com/quasicast/codec"
)

// Counts add up what users have done.
type Counts struct {
	// Packets and Bytes count what was sent, repairs included.
	Packets, Bytes int64
	// Repeats counts the packets that were heard and told nothing new.
	Repeats int64
	// Spilled counts the bytes written to the spill.
	Spilled int64
	// Written counts the segments that were decoded and stored.
	Written int
}

// Add adds other counts to c.
func (c *Counts) Add(o Counts) {
	*c = Counts{c.Packets + o.Packets, c.Bytes + o.Bytes, c.Repeats + o.Repeats, c.Spilled + o.Spilled, c.Written + o.Written}
}

// Stats say how a user has fared so far.
type Stats struct {
	Counts
	// Missing counts the segments that the user wants and still lacks.
	Missing int
	// Faults has one fault for each segment that has one, in their order. For a segment that
	// the user held, its copy is bad; any other could not be decoded or stored.
	Faults []*codec.SegmentError
}

// Stats never waits for the store.
func (u *User) Stats() Stats {
	written, missing := u.Stored()
	return Stats{
		Counts:  Counts{u.packets.Load(), u.bytes.Load(), int64(u.Progress().Redundant), u.spill.written.Load(), written},
		Missing: missing, Faults: u.faults.sorted(),
	}
}

// Stored counts the wanted segments that the user has stored, and those that it still lacks.
func (u *User) Stored() (written, missing int) {
	p := u.Progress()
	return p.Segments - u.held, p.Total - p.Segments
}

type countedSpill struct {
	codec.Spill
	written atomic.Int64
}

func (s *countedSpill) WriteAt(p []byte, offset int64) (int, error) {
	n, err := s.Spill.WriteAt(p, offset)
	s.written.Add(int64(n))
	return n, err
}
