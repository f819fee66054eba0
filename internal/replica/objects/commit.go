package objects

import (
	"context"
	"slices"

	"example.com/quasicast/codec"
	"example.com/quasicast/internal/manifest"
	"example.com/quasicast/internal/replica"
)

// Commit has nothing to sync, since a store's write is durable when it returns.
func (u *update) Commit(ctx context.Context, faults []*codec.SegmentError) (replica.State, error) {
	u.cache.clear()
	// No packet comes for an empty object, or for one whose stale copy has all its pieces.
	var local []int
	for name := range u.objects {
		if o := &u.objects[name]; o.taken && o.lacked == 0 && !o.dropped.Load() {
			local = append(local, name)
		}
	}
	err := u.each(ctx, len(local), func(i int) error { return u.stage(ctx, run{name: local[i]}, nil) })
	if err == nil {
		err = u.each(ctx, len(faults), func(i int) error { u.trace(ctx, faults[i]); return nil })
	}
	if u.incomplete.Load() || u.hasUnlistedFailures() {
		return replica.Incomplete, err
	}
	return replica.Complete, err
}

// trace looks for the objects behind the fault of a segment, by reading them once more.
func (u *update) trace(ctx context.Context, fault *codec.SegmentError) {
	var names []int
	for _, r := range u.runs(fault.Segment) {
		names = append(names, r.name)
	}
	slices.Sort(names)
	names = slices.Compact(names)
	explained := false
	for _, name := range names {
		explained = u.findFault(ctx, name) || u.objects[name].dropped.Load() || explained
	}
	for i := 0; i < len(names) && !explained; i++ {
		u.blame(names[i], fault.Err)
	}
}

// findFault reads what the store has under a name, if anything, and reports whether that is
// suspect or has failed.
func (u *update) findFault(ctx context.Context, name int) bool {
	if e, ok := u.stored(name); ok && !u.faults.of(e.Path).unusable() {
		if err := u.verify(ctx, "reading", &e, make([]byte, e.Size)); err != nil && ctx.Err() == nil {
			u.markSuspect(name, err)
		}
	}
	return u.faults.of(u.path(name)).unusable()
}

// blame charges a name with a fault that no read of it explains. The first may have been a
// passing one; at the second the name is given up. Nothing shows that its copy is bad, so that is kept.
func (u *update) blame(name int, cause error) {
	if !u.faults.takeRetry(u.path(name)) {
		u.faults.fail(u.path(name), cause)
	}
}

// Recheck lists the store again, and gives up the names that have changed. A listing may lag
// behind the store's writes, so a name that this run has written is given up only if a read agrees.
func (u *update) Recheck(ctx context.Context, _ bool) (replica.State, error) {
	listing, err := u.listWithRetry(ctx)
	if err != nil {
		return 0, err
	}
	doubtful := choose(u.holdings(), func(e *manifest.Entry) bool {
		changed, _ := listing.compare(e)
		if changed && !u.written[e.Path] {
			u.faults.fail(e.Path, manifest.ErrChanged)
		}
		return changed && u.written[e.Path]
	})
	err = u.verifyEach(ctx, "reading", doubtful, nil, func(e *manifest.Entry, fault error) {
		if fault != nil {
			u.faults.fail(e.Path, manifest.ErrChanged)
		}
	})
	if u.hasUnlistedFailures() {
		return replica.Changed, err
	}
	return replica.Complete, err
}
