package objects

// A write must not destroy what someone else has put under the name since it was listed. A [Store]
// has no conditional write, so this file makes one out of a last look and a plain write. The look is
// a read for a name that is replaced, and a recent listing for a new one. A change that comes
// between the two is still lost.

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"example.com/quasicast/internal/replica"
)

// put writes a whole, verified object, unless its name has changed. It fails only for what must
// end the run.
func (u *update) put(ctx context.Context, name int, data []byte) error {
	allowed, err := u.writeIfUnchanged(ctx, name, data)
	if !allowed {
		u.drop(name)
		return cmp.Or(ctx.Err(), err)
	}
	path := u.path(name)
	if err == nil {
		u.objects[name].written.Store(true)
		u.faults.markWritten(path)
		return nil
	}
	switch h := u.faults.of(path); {
	case ctx.Err() != nil:
		return ctx.Err()
	case h.health == suspect:
		err = fmt.Errorf("%w; writing it anew: %w", h.cause, err)
	case !u.cfg.Plan.KeepGoing:
		return &replica.FatalError{Err: fmt.Errorf("segment %q: %w", path, err)}
	}
	u.faults.fail(path, err)
	return nil
}

// writeIfUnchanged takes the last look at a name, and writes it if that allows. If it does not, and
// there is no error, the next round looks into the change.
func (u *update) writeIfUnchanged(ctx context.Context, name int, data []byte) (allowed bool, err error) {
	replaces := u.objects[name].overwrite != nil
	if !replaces {
		if isNew, err := u.stillNew(ctx, name); !isNew {
			return false, err
		}
	}
	// The read and the write share one slot, so that the write does not queue between them.
	call, err := u.limiter.Begin(ctx, "writing")
	if err != nil {
		return false, err
	}
	defer call.End()
	if replaces {
		if !u.mayOverwrite(ctx, name) {
			return false, nil
		}
		call.Progress()
	}
	return true, u.store.Write(ctx, u.path(name), data[:len(data):len(data)])
}

// mayOverwrite reads a copy once more, and asks the rule. The caller has a slot of the limiter.
func (u *update) mayOverwrite(ctx context.Context, name int) bool {
	o := &u.objects[name]
	if o.listed != nil && u.faults.of(o.listed.Path).unusable() {
		return false // it became suspect in this round, and the next weighs the evidence
	}
	listed, before := u.replacedCopy(name)
	data, now := u.readInSlot(ctx, listed.Path, make([]byte, listed.Size))
	if now == nil {
		now = compare(data, new(*listed))
	}
	rule := *o.overwrite
	rule.Changed = !sameOutcome(now, before)
	switch refusal := rule.Check(); {
	case refusal == nil || ctx.Err() != nil:
		return ctx.Err() == nil
	case before == nil:
		u.markSuspect(name, now)
	case !u.faults.takeRetry(listed.Path): // the first time, this read may have failed in passing
		u.refuse(name, refusal, before)
	}
	return false
}

// A newNameWatch repeats the listing while new names are written. A read cannot tell whether a
// name is still free, since a store need not accept one for a name that it has not listed.
type newNameWatch struct {
	// lock guards the other fields, and each object's appeared. It is held over a listing, so it
	// is a channel: tests on a simulated clock cannot wait for a mutex.
	lock    chan struct{}
	expires time.Time // of the last listing
	err     error     // of a listing that has failed for good; it ends the run
}

// listingLifetime is how many times its own duration a listing serves. So listing takes a
// twentieth of the time at most, however large or slow the store.
const listingLifetime = 20

// listed notes that a listing which began at some time has been gone through.
func (w *newNameWatch) listed(began time.Time) {
	w.expires = time.Now().Add(listingLifetime * time.Since(began))
}

// stillNew reports whether a recent listing lacks a name that the store has not had.
func (u *update) stillNew(ctx context.Context, name int) (bool, error) {
	w := &u.watch
	w.lock <- struct{}{}
	defer func() { <-w.lock }()
	if began := time.Now(); w.err == nil && began.After(w.expires) {
		if err := u.findAppeared(ctx); ctx.Err() != nil {
			return false, ctx.Err()
		} else if err != nil {
			w.err = &replica.FatalError{Err: err}
		}
		w.listed(began)
	}
	return w.err == nil && !u.objects[name].appeared, w.err
}

// findAppeared lists the store. No other call is under way meanwhile, since a store may
// return the very map that its writes change.
func (u *update) findAppeared(ctx context.Context) error {
	resume, err := u.limiter.Pause(ctx)
	if err != nil {
		return err
	}
	defer resume()
	listing, err := u.listWithRetry(ctx)
	for name := 0; name < len(u.objects) && err == nil; name++ {
		if o := &u.objects[name]; o.taken && !o.written.Load() {
			_, o.appeared = listing.Sizes[u.path(name)]
		}
	}
	return err
}
