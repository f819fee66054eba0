package protocol

import (
	"crypto/sha256"
	"encoding/binary"
	"slices"
	"time"
)

// A Roster is the leader's word on who takes part in a run.
type Roster struct {
	Members    []Member // in the order of their names
	Leader     int      // index in Members
	Beat       time.Duration
	MaxMessage int
}

// A Member is a peer in a roster.
type Member struct {
	ID      ID
	Name    string
	Carrier bool
}

// RunID names the run. No other run has the same, since the members' IDs are random.
func (r Roster) RunID() [16]byte {
	var ids []byte
	for _, p := range r.Members {
		ids = binary.LittleEndian.AppendUint64(ids, uint64(p.ID))
	}
	sum := sha256.Sum256(ids)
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

func (r Roster) index(id ID) int {
	return slices.IndexFunc(r.Members, func(p Member) bool { return p.ID == id })
}

// controlSize bounds the size of the roster and of a status, which are never split.
func (r Roster) controlSize() int {
	roster := 0
	for _, p := range r.Members {
		roster += 11 + len(p.Name)
	}
	return overhead + max(roster, maxReason+len(r.Members)*2*binary.MaxVarintLen64)
}

// All that is on its way to one peer fits in receiveBudget. This is well below
// the backlog at which a NATS server drops a consumer, 64 MiB by default.
const (
	receiveBudget = 16 << 20
	streamBudget  = 4 << 20
	maxChunk      = 256 << 10
	minWindow     = 8
	maxWindow     = 64 // an ack has one bit for each
)

func (r Roster) budget() int { return min(streamBudget, receiveBudget/max(len(r.Members)-1, 1)) }

// ChunkSize is the most bytes of a stream that one message holds.
func (r Roster) ChunkSize() int { return min(maxChunk, r.MaxMessage-overhead, r.budget()/minWindow) }

// window is how many chunks a sender may be ahead of its slowest reader.
func (r Roster) window() int { return min(maxWindow, r.budget()/r.ChunkSize()) }
