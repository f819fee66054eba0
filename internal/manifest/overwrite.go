package manifest

import (
	"errors"
	"fmt"
)

// This file is the one rule for overwriting. A copy is replaced or removed only if all of
// these hold:
//
//   - It is still what was listed.
//   - The right content is known.
//   - There is consent: the user has named a source or a reference, or the copy is
//     damaged and agrees with the right content as far as it is known.
//   - It is no input of the run.
//   - It is not the last copy of a piece of an unfinished name.
//
// Planning, folders and stores of objects each gather what they know in an [Overwrite],
// and call its Check. Planning asks first, with the inventories. Each user asks again
// before it writes, with its own options and with the copy as it is then.

// An Overwrite is what is known when a copy is to be replaced or removed. The zero
// value is refused.
type Overwrite struct {
	// Right is what is to take the copy's place: an entry of kind [Absent] for a
	// removal, and nil if the right content is not known.
	Right *Entry
	// Named says that Right comes from a source or reference that the user has named.
	Named bool

	// Damaged says that there is evidence against the copy: its store says so, the
	// disk reports damage, or it differs from a digest that its store still gives. A
	// read that fails or is slow is no evidence, nor is a change since the listing.
	Damaged bool
	// Listed is what is known of the content that a damaged copy had. Its Pieces may
	// be nil if only the size is known, and it is nil if nothing is.
	Listed *Entry

	// Changed says that the copy is no longer what was listed, and Unverified that it
	// cannot be read to find out.
	Changed, Unverified bool
	// LastCopyOf is a name that is not yet whole, and has a piece that only this copy has.
	LastCopyOf string
	// Input says that the run itself reads the copy, as it does its reference.
	Input bool
}

// The reasons for which a copy is kept. Each completes a sentence about its name.
var (
	ErrChanged   = errors.New("changed since the inventory")
	ErrNoConsent = errors.New("it is kept, since nothing shows that it is wrong")
	ErrUnknown   = errors.New("it is kept, since its right content is not known")
	ErrInput     = errors.New("it is kept, since it is the reference of this run; exclude it, or keep it outside the folder")
)

// Check returns why the copy must stay, or nil if it may go.
func (o Overwrite) Check() error {
	switch {
	case o.Changed:
		return ErrChanged
	case o.Right == nil:
		return ErrUnknown
	case !o.Named && (!o.Damaged || !consistentWith(o.Listed, o.Right)):
		return ErrNoConsent
	case o.Unverified:
		return errors.New("it is kept, since it may have changed")
	case o.Input:
		return ErrInput
	case o.LastCopyOf != "":
		return fmt.Errorf("it is kept, since it has the last copy of a piece of %.200q", o.LastCopyOf)
	}
	return nil
}

// consistentWith reports whether a damaged copy agrees with a content in all that is
// known of it. If not, it is a damaged copy of something else, and replacing it would
// destroy good bytes that may exist nowhere else.
func consistentWith(damaged, right *Entry) bool {
	if right.Kind != File || damaged == nil {
		return right.Kind == File
	}
	if damaged.Size != right.Size {
		return false
	}
	for i, piece := range damaged.Pieces {
		if piece != BadPiece && !piece.Agrees(right.Pieces[i]) {
			return false
		}
	}
	return true
}
