package store

import (
	"errors"

	"example.com/quasicast/internal/manifest"
	"example.com/quasicast/internal/opaque"
)

// This file is the public front of package manifest's inventory. scan.go makes one.

// Limits of an inventory, and of all inventories in a plan together.
const (
	MaxEntries = manifest.MaxEntries // files, folders and skipped names
	MaxBytes   = manifest.MaxBytes   // bytes in one file, and in all files
)

// An Inventory lists what one user's folder holds: names, sizes, permission
// bits, times and hashes. It is immutable and safe for concurrent use.
type Inventory opaque.Handle[manifest.Inventory]

// list returns the inventory behind the handle, or nil for a nil handle.
func (inv *Inventory) list() *manifest.Inventory { return opaque.Unwrap(inv) }

// User returns the name of the folder's user.
func (inv *Inventory) User() string { return inv.list().User }

// Size returns the number of files and the sum of their sizes.
func (inv *Inventory) Size() (files int, bytes int64) { return inv.list().Size() }

// Skipped returns the paths that take no part in an exchange: special files,
// reserved names, and symbolic links unless they are carried.
func (inv *Inventory) Skipped() []string { return inv.list().Skipped() }

// Problems returns the names that the user cannot read or write. It neither gives
// nor takes them, except that a file with unreadable pieces can be healed.
func (inv *Inventory) Problems() []Problem {
	var problems []Problem
	for i := range inv.list().Entries {
		if cause, faulty := inv.list().Entries[i].Fault(); faulty {
			problems = append(problems, Problem{User: inv.list().User, Path: inv.list().Entries[i].Path, Cause: cause})
		}
	}
	return problems
}

// MarshalBinary returns the inventory in the format that [ParseInventory] reads.
func (inv *Inventory) MarshalBinary() ([]byte, error) {
	data, err := inv.list().MarshalBinary()
	return data, withPrefix(err)
}

// ParseInventory is [ParseInventoryWithin] with no budget.
func ParseInventory(data []byte) (*Inventory, error) { return ParseInventoryWithin(data, 0) }

// ParseInventoryWithin reads what [Inventory.MarshalBinary] wrote, in this or an earlier
// release. It does not keep data. It fails with [codec.ErrBudget] before it takes more
// than about budget bytes of memory, so give a budget for data that is not trusted. 0
// means no limit.
//
// If the result serves as a reference, no file that has exactly the bytes of data is
// replaced or removed.
func ParseInventoryWithin(data []byte, budget int64) (*Inventory, error) {
	list, err := manifest.ParseInventory(data, budget)
	if err == nil && list.Objects {
		err = errObjects
	}
	if err != nil {
		return nil, withPrefix(err)
	}
	list.Origin = &manifest.Entry{Size: int64(len(data)), Pieces: make([]manifest.Piece, manifest.CountPieces(int64(len(data))))}
	manifest.HashPieces(list.Origin.Pieces, data, true)
	return opaque.Wrap[Inventory](list), nil
}

var errObjects = errors.New("this describes named objects, not folders")
