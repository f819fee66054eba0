package objects

// This file gathers the facts for the rule of [manifest.Overwrite]. A read that fails, or gives
// other bytes than were listed, has three possible causes: damage, a busy store, and someone's
// new work. Only the first is a reason to overwrite, so a fault counts as damage only if the store
// itself says so, or if the copy differs from a digest that the store still gives.

import (
	"errors"
	"io/fs"
	"syscall"

	"example.com/quasicast/codec"
	"example.com/quasicast/internal/manifest"
)

// An otherContent error says that a read went well, but gave other bytes than were listed.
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

// compare reports whether the listing shows that a name is no longer what an entry says, and
// whether it confirms the entry with the very same digest.
func (l Listing) compare(e *manifest.Entry) (changed, confirmed bool) {
	if size, ok := l.Sizes[e.Path]; !ok || int64(size) != e.Size {
		return true, false
	}
	pieces := l.pieces(e.Path, e.Size)
	if pieces == nil || e.Pieces == nil {
		return false, false
	}
	same := e.SameContent(&manifest.Entry{Size: e.Size, Pieces: pieces})
	return !same, same
}

// evidence returns what a new listing and the last read of a copy say about overwriting it.
// listed is the copy in the first listing, and fault is that read's error, or nil.
func (l Listing) evidence(listed *manifest.Entry, fault error) manifest.Overwrite {
	changed, confirmed := l.compare(listed)
	o := manifest.Overwrite{Listed: listed, Changed: changed}
	switch _, other := differs(fault); {
	case fault == nil:
	case other && listed.Pieces == nil: // it never had the size that the store still gives
	case other:
		o.Damaged, o.Changed = confirmed, !confirmed
	case saysDamaged(fault):
		if o.Damaged = true; listed.Pieces == nil {
			o.Listed = nil // it may have been cut off, so its size tells nothing
		}
	case errors.Is(fault, syscall.EIO), errors.Is(fault, fs.ErrNotExist) && confirmed:
		o.Damaged = true
	default:
		o.Unverified = listed.Pieces != nil && !confirmed // else the listing confirms all that was known
	}
	return o
}
