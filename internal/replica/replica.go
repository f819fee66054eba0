// Package replica defines what a run needs of one user's copy of the data: to list it,
// to read and stage pieces, and to commit names. The back ends are package folder, for
// files, and package objects, for an embedder's store. Package coordinator is the caller.
//
// Every round of a run takes a replica through the same steps:
//
//	List → Open → Read and Write → Commit → Recheck
//	 ↑      │                        │         │
//	 └──────┴────────────────────────┴─────────┘  if any user's State is not Complete
//
// A back end keeps these invariants, however it stores its data:
//
//   - Trouble with a name costs only that name. The back end remembers it, and the next
//     List no longer offers what is damaged, or marks the name as one that it has given
//     up. So the next plan avoids the trouble. Errors are for what ends the run.
//   - A plan is not trusted. A copy is replaced or removed only if [manifest.Overwrite]
//     allows it, by this user's own [Config].
//   - A write is conditional. If a name is no longer what List found, it is left alone.
//   - No crash turns a right piece into a wrong one, or loses the last copy of a piece.
//
// The interface deals in segments, which the plan maps to pieces of names. It says nothing of
// where staged pieces wait, or of how much of a name is read at once. A back end may read by
// range, and stage in a working file, in memory or in a stream to its store. It may also write over
// the wrong pieces of the copy itself: Open has the whole plan, so it can tell beforehand which old
// bytes others still need. The tests of package coordinator have a small back end that does so.
package replica

import (
	"context"
	"errors"
	"slices"

	"example.com/quasicast/codec"
	"example.com/quasicast/internal/manifest"
	"example.com/quasicast/store"
)

// A Replica is one user's copy of the data, for the length of one run. Calls do not overlap.
type Replica interface {
	// User returns the name of the replica's user.
	User() string
	// List returns what the replica holds. The first call reads the store, and tells
	// progress how many bytes it has hashed. A later call ends the previous [Update], and
	// goes by what that has written and found.
	List(ctx context.Context, progress func(done, total int64)) (*manifest.Inventory, error)
	// Open prepares for a plan that was made from the last listing. It changes nothing that
	// the user can see. Names that stand in the plan's way are a [*store.ConflictsError], unwrapped.
	Open(ctx context.Context, plan *manifest.Plan) (Update, error)
	// Causes returns the errors behind the problems that the last plan lists for this user
	// at some paths, for callers to match with [errors.Is].
	Causes(paths []string) []error
	// Close releases locks and working files. What was committed stays.
	Close() error
}

// An Update applies one plan to a replica.
type Update interface {
	// Store presents the replica as the plan's segments. Read gathers a segment from the
	// names that have its pieces. Write stages the pieces of a decoded and verified
	// segment, and may commit a name as soon as it is whole. Write fails with a
	// [*FatalError] if the run must end at once.
	codec.Store
	// Spill returns scratch space for the decoder, or nil if the back end has none.
	Spill() codec.Spill
	// Refused reports whether Open has given up names that the plan would write. Another
	// listing then leads to a plan that does not send them.
	Refused() bool
	// Commit follows the last Read and Write, and gets the codec's faults. It makes the names
	// that needed no packet, and returns when all whole names are durable.
	Commit(ctx context.Context, faults []*codec.SegmentError) (State, error)
	// Recheck is called when every user has committed and none is Incomplete. It compares
	// the store with what the run believes, since success is a claim about the end of the run.
	// If waited is false, no user has done any work since this one's Commit.
	Recheck(ctx context.Context, waited bool) (State, error)
}

// A State says how a step has ended. That of several users is the highest of theirs.
type State int

const (
	// Complete means that the replica has all that the plan gives it.
	Complete State = iota
	// Changed means that nothing is left to transfer, but someone else has changed names
	// since they were listed. They are left as they are, and reported.
	Changed
	// Incomplete means that a fault has held something back, which another plan may bring.
	Incomplete
)

// A FatalError is a fault of one name that ends the run, such as a failed write that
// the user has not asked to go past.
type FatalError struct{ Err error }

func (e *FatalError) Error() string { return e.Err.Error() }
func (e *FatalError) Unwrap() error { return e.Err }

// Fatal returns the cause of a fault if that must end the run, and otherwise nil.
func Fatal(fault error) error {
	if e, ok := errors.AsType[*FatalError](fault); ok {
		return e.Err
	}
	return nil
}

// Config has the settings that all back ends share.
type Config struct {
	User string
	// Plan has the options that this user has agreed to. What a plan may do to the replica
	// follows from them, and not from the plan, which may be another peer's work.
	Plan store.PlanOptions
	// Exclude has patterns, in the syntax of .gitignore, for names that take no part.
	Exclude []string
	// Limiter admits every call to the store. It may be nil.
	Limiter  *Limiter
	Warnings *WarningLog
}

// SendsOnly reports whether the user wants nothing.
func (c *Config) SendsOnly() bool { return slices.Contains(c.Plan.SendOnly, c.User) }

// IsSource reports whether the user's content is the right one.
func (c *Config) IsSource() bool { return c.Plan.Source == c.User }

// Follows reports whether the user lets a source or a reference replace its copies.
func (c *Config) Follows() bool {
	return c.Plan.Reference != nil || c.Plan.Source != "" && !c.IsSource()
}
