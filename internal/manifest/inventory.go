package manifest

import (
	"errors"
	"fmt"
	"slices"
	"unsafe"

	"example.com/quasicast/hypergraph"
	"example.com/quasicast/internal/wire"
)

// An inventory is all that a user tells the others about its data. docs/inventories.md
// has the stored format, of which every version stays readable.

var inventoryFormat = wire.Format{Name: "inventory", Magic: wire.InventoryMagic, Version: 3, Oldest: 1}

// An Inventory lists what one user holds.
type Inventory struct {
	User string
	// Objects marks a store whose names are any text, and whose objects are read
	// and written whole. Without it, the entries are those of a folder.
	Objects bool
	Entries []Entry
	// Loose are pieces that the user has outside of its entries, each with its key. They
	// are those of partial files, and the last pieces of a file of which the user has a
	// longer, padded copy.
	Loose []Piece
	// Exclude has patterns for names that no user's inventory may bring in.
	Exclude []string
	// Selective says that the user takes only the objects named in Wants, which
	// is sorted.
	Selective bool
	Wants     []string

	// The rest is never stored or sent.

	// Origin is the content of the file that the inventory was parsed from, if known.
	Origin *Entry
	// Causes has the errors behind the entries that have an [Entry.Fault], for errors.Is.
	Causes []error
	// NoStagesOrMounts says that a scan in this process made the inventory, and met no
	// working folder and no second device. Opening the folder can then skip most
	// listings.
	NoStagesOrMounts bool
}

// ParsedFrom reports whether a file has the very bytes that the inventory was parsed
// from. Going by content finds it under any name, and also if it came through a pipe.
// inv may be nil.
func (inv *Inventory) ParsedFrom(file *Entry) bool {
	return inv != nil && inv.Origin != nil && inv.Origin.SameContent(file)
}

// KnownEntry returns the entry for a name if the inventory has its full content. It
// returns nil for a name that is missing, skipped or unreadable. inv may be nil.
func (inv *Inventory) KnownEntry(name string) *Entry {
	if inv == nil {
		return nil
	}
	i, ok := Find(inv.Entries, name)
	if !ok || inv.Entries[i].Kind == Skipped || inv.Entries[i].faulty() {
		return nil
	}
	return &inv.Entries[i]
}

// Size returns the number of files and the sum of their sizes.
func (inv *Inventory) Size() (files int, bytes int64) { return sizeOf(inv.Entries) }

// Check refuses an inventory that is past the limits or out of order. It does not
// look at the pieces, so it can be called before anything is read.
func (inv *Inventory) Check() error {
	if _, err := hypergraph.FromHolders([]string{inv.User}, nil); err != nil {
		return err
	}
	if len(inv.User) > MaxText {
		return fmt.Errorf("the user's name is longer than %d bytes", MaxText)
	}
	if _, err := NewExclusion(inv.Exclude); err != nil {
		return err
	}
	if inv.Selective && !inv.Objects || !inv.Selective && len(inv.Wants) > 0 {
		return errors.New("only a selective store of objects can name what it wants")
	}
	if len(inv.Wants) > MaxObjects {
		return fmt.Errorf("%d names are wanted, above the limit of %d", len(inv.Wants), MaxObjects)
	}
	for i, name := range inv.Wants {
		if name == "" || len(name) > MaxText {
			return fmt.Errorf("the wanted name %.80q is not 1 to %d bytes long", name, MaxText)
		}
		if i > 0 && inv.Wants[i-1] >= name {
			return outOfOrder(name)
		}
	}
	if slices.ContainsFunc(inv.Entries, func(e Entry) bool { return e.Kind == Absent }) {
		return errors.New("only a plan can list a name as absent")
	}
	return checkEntries(inv.Entries, inv.Objects)
}

// wants reports whether the user takes an object of this name.
func (inv *Inventory) wants(name string) bool {
	_, named := slices.BinarySearch(inv.Wants, name)
	return named || !inv.Selective
}

// The flags of a stored inventory.
const (
	objectsFlag = 1 << iota
	selectiveFlag
	keysFlag
)

// MarshalBinary returns the inventory in the format that [ParseInventory] reads.
func (inv *Inventory) MarshalBinary() ([]byte, error) {
	var w wire.Writer
	keys := inv.writeHeader(&w)
	writeTexts(&w, inv.Wants)
	writeEntries(&w, inv.Entries)
	for i := range inv.Entries {
		writePieces(&w, inv.Entries[i].Pieces, keys)
	}
	w.Int(len(inv.Loose))
	writePieces(&w, inv.Loose, keys)
	return seal(inventoryFormat, &w, inv.Entries, false)
}

// writeHeader writes the fields that a whole inventory and a delta start with. It
// reports whether the pieces are to be written with their keys.
func (inv *Inventory) writeHeader(w *wire.Writer) (keys bool) {
	keys = len(inv.Loose) > 0 || slices.ContainsFunc(inv.Entries, func(e Entry) bool { return slices.ContainsFunc(e.Pieces, Piece.keyed) })
	w.Text(inv.User)
	w.Int(bit(inv.Objects, objectsFlag) | bit(inv.Selective, selectiveFlag) | bit(keys, keysFlag))
	writeTexts(w, inv.Exclude)
	return keys
}

// parseInventory reads a whole inventory or a delta. Both start with what writeHeader
// wrote and a list of wanted names, or in version 1 with only the user's name. readRest
// reads what follows, and the result is then checked.
func parseInventory(format wire.Format, data []byte, budget int64, readRest func(r *wire.Reader, inv *Inventory, keys bool)) (*Inventory, error) {
	r, err := format.OpenWithin(data, budget)
	if err != nil {
		return nil, err
	}
	inv, flags := &Inventory{User: r.Text("length of the user's name", MaxText)}, 0
	if r.Version() > 1 {
		flags = r.Int("flags", objectsFlag|selectiveFlag|keysFlag)
		inv.Objects, inv.Selective = flags&objectsFlag != 0, flags&selectiveFlag != 0
		inv.Exclude = readTexts(r, "patterns", maxPatterns)
		inv.Wants = readSorted(r, "wanted names", MaxObjects)
	}
	readRest(r, inv, flags&keysFlag != 0)
	if err = r.Finish(); err == nil {
		err = inv.Check()
	}
	if err != nil {
		return nil, fmt.Errorf("invalid inventory: %w", err)
	}
	return inv, nil
}

func writePieces(w *wire.Writer, pieces []Piece, keys bool) {
	for _, piece := range pieces {
		w.Fixed(piece.Hash)
		if keys {
			writeKey(w, piece.Key)
		}
	}
}

// ParseInventory reads an inventory of any version, in at most budget bytes of
// memory if that is not 0. It does not keep data.
func ParseInventory(data []byte, budget int64) (*Inventory, error) {
	return parseInventory(inventoryFormat, data, budget, func(r *wire.Reader, inv *Inventory, keys bool) {
		inv.Entries = readEntries(r, inv.Objects)
		for i := range inv.Entries {
			inv.Entries[i].Pieces = readPieces(r, CountPieces(inv.Entries[i].Size), keys)
		}
		if r.Version() > 1 {
			inv.Loose = readPieces(r, r.Int("number of loose pieces", maxLoose), keys)
		}
	})
}

// maxLoose is the most pieces that files within the limits can have.
const maxLoose = int(MaxBytes/LargestPiece) + 5*MaxEntries

func readPieces(r *wire.Reader, n int, keys bool) []Piece {
	if n == 0 || !r.Charge("pieces", n, int(unsafe.Sizeof(Piece{}))) {
		return nil
	}
	raw := wire.NewReader(r.Raw(n * (8 + bit(keys, 16))))
	if r.Err() != nil {
		return nil
	}
	pieces := make([]Piece, n)
	for i := range pieces {
		pieces[i].Hash = raw.Fixed()
		if keys {
			pieces[i].Key = readKey(raw)
		}
	}
	return pieces
}

// Skipped returns the paths of the entries that take no part in an exchange.
func (inv *Inventory) Skipped() (paths []string) {
	for i := range inv.Entries {
		if e := &inv.Entries[i]; e.Kind == Skipped {
			paths = append(paths, e.Path)
		}
	}
	return paths
}
