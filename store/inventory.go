package store

import (
	"encoding/binary"
	"fmt"

	"example.com/quasicast/hypergraph"
	"example.com/quasicast/internal/wire"
)

var inventoryFormat = wire.Format{Name: "inventory", Magic: wire.InventoryMagic, Version: 1}

// An Inventory lists what one user's folder holds: names, sizes, permission
// bits, times and hashes. It is immutable and safe for concurrent use.
type Inventory struct {
	user    string
	entries []entry
}

// User returns the name of the folder's user.
func (inv *Inventory) User() string { return inv.user }

// Size returns the number of files and the sum of their sizes.
func (inv *Inventory) Size() (files int, bytes int64) { return sizeOf(inv.entries) }

func sizeOf(entries []entry) (files int, bytes int64) {
	for _, e := range entries {
		if e.kind == kindFile {
			files++
			bytes += e.size
		}
	}
	return files, bytes
}

// Skipped returns the paths that take no part in an exchange: symbolic links,
// special files and reserved names.
func (inv *Inventory) Skipped() []string {
	var paths []string
	for _, e := range inv.entries {
		if e.kind == kindSkipped {
			paths = append(paths, e.path)
		}
	}
	return paths
}

// MarshalBinary returns the inventory in the format that [ParseInventory] reads.
func (inv *Inventory) MarshalBinary() ([]byte, error) {
	var w wire.Writer
	w.Text(inv.user)
	writeEntries(&w, inv.entries)
	for _, e := range inv.entries {
		for _, hash := range e.hashes {
			w.Fixed(hash)
		}
	}
	data, err := inventoryFormat.Seal(w.Data)
	if err != nil {
		return nil, fmt.Errorf("store: %w", err)
	}
	return data, nil
}

// ParseInventory reads what [Inventory.MarshalBinary] wrote. It does not keep data.
func ParseInventory(data []byte) (*Inventory, error) {
	r, err := inventoryFormat.Open(data)
	if err != nil {
		return nil, fmt.Errorf("store: %w", err)
	}
	inv := &Inventory{user: r.Text("length of the user's name", maxPathSize)}
	inv.entries = readEntries(r)
	for i := range inv.entries {
		e := &inv.entries[i]
		raw := r.Raw(8 * countPieces(e.size))
		e.hashes = make([]uint64, len(raw)/8)
		for k := range e.hashes {
			e.hashes[k] = binary.LittleEndian.Uint64(raw[8*k:])
		}
	}
	if err = r.Finish(); err == nil {
		err = checkUser(inv.user)
	}
	if err != nil {
		return nil, fmt.Errorf("store: invalid inventory: %w", err)
	}
	return inv, nil
}

// checkUser refuses a name that no placement would take.
func checkUser(user string) error {
	_, err := hypergraph.FromHolders([]string{user}, nil)
	return err
}
