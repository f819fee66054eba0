package protocol

import (
	"crypto/sha256"
	"encoding/binary"
	"slices"
	"time"

	"example.com/quasicast/internal/wire"
)

// A Roster lists the members of a run, and the settings that hold in it. The leader
// sends it to end discovery, and it never changes.
type Roster struct {
	Members []Member // in the order of their names
	Leader  int      // an index into Members
	// The interval between heartbeats and the limits are the least of any member.
	Heartbeat time.Duration
	Limits
}

// Limits are the settings in which peers may differ. In a run, the least of each holds.
type Limits struct {
	MaxMessage   int           // the bytes in the transport's largest message
	Timeout      time.Duration // for a silent peer
	StoreTimeout time.Duration // for a call to a store; the machine only passes it on
}

// tightest returns the lesser of each limit.
func (a Limits) tightest(b Limits) Limits {
	return Limits{min(a.MaxMessage, b.MaxMessage), min(a.Timeout, b.Timeout), min(a.StoreTimeout, b.StoreTimeout)}
}

// A Member is a peer in a roster.
type Member struct {
	ID           ID
	Name         string
	Capabilities Capabilities
}

// RunID names the run. No other run has the same, since the members' IDs are random.
func (r Roster) RunID() [16]byte {
	var ids []byte
	for _, p := range r.Members {
		ids = binary.LittleEndian.AppendUint64(ids, uint64(p.ID))
	}
	sum := sha256.Sum256(binary.AppendUvarint(ids, uint64(r.Leader)))
	return [16]byte(sum[:])
}

// Names returns the members' names.
func (r Roster) Names() []string {
	names := make([]string, len(r.Members))
	for i, p := range r.Members {
		names[i] = p.Name
	}
	return names
}

// AllHave reports whether every member has all the given capabilities.
func (r Roster) AllHave(c Capabilities) bool {
	return !slices.ContainsFunc(r.Members, func(p Member) bool { return p.Capabilities&c != c })
}

// MaxPayload is the most bytes of a decision or a chunk.
func (r Roster) MaxPayload() int { return min(maxChunk, r.MaxMessage-overhead) }

// indexOf returns the member index of an ID, or -1.
func (r Roster) indexOf(id ID) int {
	return slices.IndexFunc(r.Members, func(p Member) bool { return p.ID == id })
}

// messageSize bounds the size of the roster's message, which is never split.
func (r Roster) messageSize() int {
	var w wire.Writer
	r.write(&w)
	return overhead + len(w.Data)
}
