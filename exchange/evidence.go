package exchange

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"syscall"
	"time"

	"example.com/quasicast/codec"
	"example.com/quasicast/internal/manifest"
)

// A [Store] may be written to during a run, and its reads may fail for no fault of the
// copy. This file tells damage from both, and so gathers the facts for the rule of
// [manifest.Overwrite]. A Store has no conditional write, so a change that comes between
// the last look at a name and its Write is still lost. That look is a read for a name
// that is replaced, and a recent listing for a new one.

// An otherContent says that a read went well, but gave other bytes than were listed.
// That alone may be damage, or someone's new work.
type otherContent struct {
	error
	key manifest.Key // of the bytes
}

func (e *otherContent) Unwrap() error { return e.error }

// differs returns the bytes' key if an error is an [otherContent].
func differs(err error) (key manifest.Key, ok bool) {
	if e, ok := errors.AsType[*otherContent](err); ok {
		return e.key, true
	}
	return key, false
}

// saysDamaged reports whether a read's error is the store's own word that the copy is bad.
func saysDamaged(err error) bool {
	_, other := differs(err)
	return !other && errors.Is(err, codec.ErrMismatch)
}

// sameOutcome reports whether two reads of a copy have ended alike.
func sameOutcome(a, b error) bool {
	keyA, _ := differs(a)
	keyB, _ := differs(b)
	both := func(target error) bool { return errors.Is(a, target) == errors.Is(b, target) }
	return both(nil) && keyA == keyB && saysDamaged(a) == saysDamaged(b) && both(syscall.EIO) && both(fs.ErrNotExist)
}

// inspect reads a copy into buf and compares it with an entry. If that has no pieces
// yet, it gets those that were read.
func (c *storeCalls) inspect(ctx context.Context, e *manifest.Entry, buf []byte) error {
	switch data, err := c.read(ctx, e.Path, buf); {
	case err != nil:
		return err
	case e.Pieces == nil:
		e.Pieces = piecesOf(data)
	case !isCopyOf(data, e):
		return &otherContent{codec.ErrMismatch, manifest.KeyOf(data)}
	}
	return nil
}

// A storeListing is what a store says of its segments at one moment.
type storeListing struct {
	sizes   map[string]int
	digests map[string]Digest
}

func (c *storeCalls) list(ctx context.Context) (l storeListing, err error) {
	if err := ctx.Err(); err != nil {
		return l, err
	}
	if l.sizes, err = c.store.List(ctx); err != nil {
		return l, fmt.Errorf("listing the store: %w", err)
	}
	if s, ok := c.store.(DigestStore); ok && ctx.Err() == nil {
		if l.digests, err = s.Digests(ctx); err != nil {
			return l, fmt.Errorf("asking for the store's digests: %w", err)
		}
	}
	return l, ctx.Err()
}

// listAgain is list with up to five tries in about 20 seconds. Much work would be lost to
// one failure, and a store may limit how often it is listed.
func (c *storeCalls) listAgain(ctx context.Context) (storeListing, error) {
	for pause := time.Second / 4; ; pause *= 4 {
		l, err := c.list(ctx)
		if err == nil || pause > 16*time.Second {
			return l, err
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return l, ctx.Err()
		}
	}
}

// relistFactor is how many times its own duration a listing serves for new names. So
// listing takes a twentieth of the time at most, however large or slow the store.
const relistFactor = 20

// listed notes that a listing which began at some time has been gone through.
func (s *objectStore) listed(began time.Time) {
	s.relistAfter = time.Now().Add(relistFactor * time.Since(began))
}

// stillNew reports whether a recent listing lacks a name that the store has not had. A
// Read cannot tell, as a store need not take one for a name that it has not listed.
func (s *objectStore) stillNew(ctx context.Context, name int) (bool, error) {
	s.relisting <- struct{}{}
	defer func() { <-s.relisting }()
	if began := time.Now(); s.relistErr == nil && began.After(s.relistAfter) {
		if err := s.relist(ctx); ctx.Err() != nil {
			return false, ctx.Err()
		} else if err != nil {
			s.relistErr = writeError{err}
		}
		s.listed(began)
	}
	return s.relistErr == nil && !s.objects[name].appeared, s.relistErr
}

// relist notes the names that have appeared. No other call is under way meanwhile, since a
// store may return the very map that its writes change.
func (s *objectStore) relist(ctx context.Context) error {
	all := int64(s.calls.limit)
	if err := s.calls.turns.Acquire(ctx, all); err != nil {
		return err
	}
	defer s.calls.turns.Release(all)
	listing, err := s.calls.listAgain(ctx)
	for n := 0; n < len(s.objects) && err == nil; n++ {
		if o := &s.objects[n]; o.taken && !o.written.Load() {
			_, o.appeared = listing.sizes[s.plan.Names[n].Path]
		}
	}
	return err
}

// compare reports whether the listing shows that a name is no longer an entry, and
// whether it gives the entry's very digest.
func (l storeListing) compare(e *manifest.Entry) (changed, vouched bool) {
	if size, ok := l.sizes[e.Path]; !ok || int64(size) != e.Size {
		return true, false
	}
	pieces, ok := l.digests[e.Path].pieces(e.Size)
	if !ok || e.Pieces == nil {
		return false, false
	}
	same := e.SameContent(&manifest.Entry{Size: e.Size, Pieces: pieces})
	return !same, same
}

// weigh returns what a listing and a copy's last read say of overwriting it. fault is
// that read's error, or nil.
func (l storeListing) weigh(listed *manifest.Entry, fault error) manifest.Overwrite {
	changed, vouched := l.compare(listed)
	o := manifest.Overwrite{Listed: listed, Changed: changed}
	switch _, other := differs(fault); {
	case fault == nil:
	case other && listed.Pieces == nil: // it never had the size that the store still gives
	case other:
		o.Damaged, o.Changed = vouched, !vouched
	case saysDamaged(fault):
		if o.Damaged = true; listed.Pieces == nil {
			o.Listed = nil // it may have been cut off, so its size tells nothing
		}
	case errors.Is(fault, syscall.EIO), errors.Is(fault, fs.ErrNotExist) && vouched:
		o.Damaged = true
	default:
		o.Unverified = listed.Pieces != nil && !vouched // else the listing confirms all that was known
	}
	return o
}
