package endpoint

import (
	"sync/atomic"
	"time"

	"example.com/quasicast/codec"
)

// Stats count what a user has done so far.
type Stats struct {
	// Packets and Bytes count what it sent, and Repairs the part of Packets that Repair sent.
	Packets, Bytes, Repairs int64
	// Repeats counts the packets that it heard and that told it nothing new.
	Repeats int64
	// Spilled counts the bytes written to the spill.
	Spilled int64
	// Reads and Writes count the store's calls that have returned. StoreTime is
	// how long at least one call was under way.
	Reads, Writes int64
	StoreTime     time.Duration
	// Oldest is the store call that has been under way longest. Its Age is 0 if there is none.
	Oldest Call
}

// A Call is a read or a write that has not returned.
type Call struct {
	Segment int
	Write   bool
	Age     time.Duration
}

// Stats returns the counts so far. It never waits for the store.
func (u *User) Stats() Stats {
	s := u.store.stats()
	s.Packets, s.Bytes, s.Repairs = u.packets.Load(), u.bytes.Load(), u.repairs.Load()
	s.Repeats, s.Spilled = int64(u.decoder.Progress().Redundant), u.spill.written.Load()
	return s
}

// Settle waits up to limit for the store calls under way, and reports whether
// all have returned. Call it once the context has ended, before closing the store.
func (u *User) Settle(limit time.Duration) bool {
	for deadline := time.Now().Add(limit); u.store.stats().Oldest.Age > 0; time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			return false
		}
	}
	return true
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
