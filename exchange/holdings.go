package exchange

import (
	"context"

	"example.com/quasicast/codec"
	"example.com/quasicast/internal/manifest"
)

// holdings are what a peer brings to one run. Calls do not overlap. One that outlasts
// its context is left behind, and then only close follows, once it has returned.
type holdings interface {
	// String says what kind of thing is exchanged.
	String() string
	// list reads the store in the first round, and later goes by what it knows.
	list(ctx context.Context, progress progressFunc) (*manifest.Inventory, error)
	// plan runs on the leader. The inventories have the right modes and times only
	// where the merge takes them. Conflicts go in the document, for open to find.
	plan(ctx context.Context, inventories []*manifest.Inventory) ([]byte, error)
	// open changes nothing that the user sees. A [*conflictError] ends the run on
	// all peers before any has written.
	open(ctx context.Context, plan []byte, progress progressFunc) (*roundJob, error)
	// left returns an error for each conflict and problem of the last plan. New
	// trouble calls for another round, so in the end all peers know of all.
	left() []error
	// describe fills in what the plans say, at any stage.
	describe(r *Result)
	close() error
}

// A progressFunc is told how much of a long task is done. A task that has not
// called it for Config.StoreTimeout is taken to hang.
type progressFunc = func(done, total int64)

// A roundJob is the plan of one round, together with this peer's store for it.
type roundJob struct {
	plan  *codec.Plan
	store codec.Store
	spill codec.Spill // may be nil
	// replan says that the store has given up names already. A new plan, after
	// another listing, need not send them.
	replan bool

	// begin, if not nil, is called once all peers have opened the plan without
	// a conflict. It may make the changes that need no packets.
	begin func(ctx context.Context, progress progressFunc) error
	// fatal, if not nil, is asked about each fault as it happens. An error, in
	// the user's words, ends the exchange at once.
	fatal func(*codec.SegmentError) error
	// finish makes what has arrived durable, and takes note of the faults for
	// the next listing. It reports whether it met faults of its own that call
	// for another round.
	finish func(ctx context.Context, faults []*codec.SegmentError, progress progressFunc) (again bool, err error)
	// confirm is called when all peers have finished without a fault. It looks again at
	// all that the peer holds, and reports whether any of that has changed.
	confirm func(ctx context.Context, progress progressFunc) (changed bool, err error)
}
