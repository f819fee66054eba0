package exchange

import (
	"maps"
	"time"

	"example.com/quasicast/codec"
	"example.com/quasicast/exchange/internal/peer"
	"example.com/quasicast/hypergraph"
	"example.com/quasicast/store"
)

// A Result describes an exchange. For one that has failed, the [*Error] has a
// Result with what was done: there Placement and Plan may be nil.
type Result struct {
	// Placement and Plan are those of the first round that was run, and the same on all peers.
	Placement *hypergraph.Placement
	Plan      *codec.Plan
	// Objects counts the named segments or the files of all peers together, and Bytes is their size.
	Objects int
	Bytes   int64
	// Senders counts the packets that each user really sent, by name, and
	// PacketBytes is the size of them all. Both include packets that made up
	// for a carrier that failed, but not what was repeated below that level.
	Senders     map[string]int
	PacketBytes int64
	// UncodedBytes is the size of all that some user lacked, counted once.
	UncodedBytes int64
	// Transport is what this peer sent and received there, control messages and
	// repeats included, and Carrier what its carrier moved.
	Transport, Carrier Traffic
	// Fallback says why this peer's carrier was not used or was given up, if so.
	Fallback string
	// Skipped lists the symlinks and special files that [JoinFolder] left out.
	Skipped []string
	// AllSkipped counts such names on all peers, but for those that some peer excludes.
	AllSkipped int
	// Replacements lists, by peer, the copies that the plan replaces for
	// [Config.Source] or [Config.Reference]. One that has a problem was not replaced.
	Replacements map[string][]string
	// Removals lists, by peer, the names that the plan removes for [Config.Mirror], as
	// [store.Plan.Removals] does. One that has a problem was not removed, nor was a
	// folder in which a name stays.
	Removals map[string][]string
	// Warnings has those of the plan, which are the same on all peers, and then this
	// peer's own, such as an attribute that a healed file has lost. They are logged too.
	Warnings []store.Warning
	// Restored lists the bad copies in this peer's [Store] that were written anew.
	Restored []string
	// LookAlikes has the sets of paths that some file systems would take for one.
	LookAlikes [][]string
	// Conflicts has the names in conflict, and Problems the others that are left
	// out. If there are any, the exchange ends with [ErrConflict] or [ErrIncomplete],
	// and all peers then have the same lists.
	Conflicts []store.Conflict
	Problems  []store.Problem
	// Gathering is the time taken to list what this peer holds and to meet the
	// others, Planning the time until all had the plan, and Transfer the rest.
	Gathering, Planning, Transfer time.Duration

	// Rounds counts the plans that were run. After a round in which a copy turned
	// out bad or could not be written, the peers plan again for the rest.
	Rounds int
	// Absent counts the peers that did not come, as [Config.MinPeers] allows.
	Absent int
	// Written counts the plan's segments that this peer decoded and stored.
	Written int
	// Repeats counts the packets that told this peer nothing new, and Resent the
	// bytes that it had to send again on the transport.
	Repeats, Resent int64
	// Spilled counts the bytes that this peer wrote to its spill.
	Spilled int64
	// StoreTime is how long at least one call to this peer's store was under way
	// during the transfer.
	StoreTime time.Duration
}

// A Phase is a step of an exchange.
type Phase int

// The phases, in order. If a peer is started anew, the others go back to the first.
const (
	Listing      Phase = iota // hashing what this peer holds
	Gathering                 // waiting for the others
	Planning                  // until all have the plan
	Transferring              // until this peer has everything
	Finishing                 // until all have made everything durable
)

func (p Phase) String() string { return peer.Phase(p).String() }

// Progress is the state of one peer.
type Progress struct {
	Phase Phase
	// Peers counts those that have come, this one included.
	Peers int
	// Done and Total count the bytes hashed in the phase Listing, and from
	// Transferring on the decoded segments of those that this peer lacked.
	Done, Total int64
}

// newResult fills in all but the traffic, the warnings and the restored copies.
func newResult(self string, o *peer.Outcome, folders bool) *Result {
	r := &Result{
		Senders: o.OtherSenders, PacketBytes: o.Bytes + o.OtherBytes, Fallback: o.Fallback,
		Skipped: o.Skipped[self], AllSkipped: o.AllSkipped, Conflicts: o.Conflicts, Problems: o.Problems,
		Gathering: o.Time[Listing] + o.Time[Gathering], Planning: o.Time[Planning], Transfer: o.Time[Transferring] + o.Time[Finishing],
		Rounds: o.Rounds, Absent: o.Absent, Written: o.Written, Repeats: o.Repeats, Resent: o.Resent, Spilled: o.Spilled, StoreTime: o.StoreTime,
	}
	maps.Copy(r.Senders, o.Senders)
	if p := o.Plan; p != nil {
		r.Placement, r.Plan, r.UncodedBytes, r.Replacements = p.Placement(), p.Code(), p.UncodedBytes(), p.Replacements()
		r.Objects, r.Bytes = p.Size()
		if folders {
			r.Removals, r.LookAlikes = p.Removals(), p.LookAlikes()
		}
	}
	return r
}
