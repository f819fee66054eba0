package manifest

// A delta is an inventory as its difference from a base, for users whose inventories are
// nearly alike. It marks the base's entries that the user has too, and lists the user's
// other entries. Their pieces are given as runs of the base's pieces, wherever the base
// has them, and as hashes only where it has not. So a copy of a large file with a few bad
// pieces, or a part of one, costs a few runs.
//
// Times differ from host to host, so hardly any entry would equal the base's. But the
// merge takes a name's mode and time from its first holder, in the order of [Precedence].
// A user who comes after the base's user and has the same content is never that holder,
// so the base's entry can stand for its own. Warnings then go by the base's time, which
// tells that content's age as well.

import (
	"errors"
	"path"
	"slices"
	"unsafe"

	"example.com/quasicast/internal/wire"
)

// Deltas are only sent, never stored. The version is that of the entries in them.
var deltaFormat = wire.Format{Name: "inventory", Magic: "QCASTDIF", Version: 3}

// A Base is an inventory against which others are encoded as deltas. It is safe for
// concurrent use.
type Base struct {
	inventory *Inventory
	pieces    []Piece // of all entries in order, and then the loose ones
}

// NewBase keeps inv, which may be empty.
func NewBase(inv *Inventory) *Base {
	b := &Base{inventory: inv}
	for i := range inv.Entries {
		b.pieces = append(b.pieces, inv.Entries[i].Pieces...)
	}
	b.pieces = append(b.pieces, inv.Loose...)
	return b
}

// Delta returns inv in the form that [Base.Apply] reads. baseGoesFirst says that the
// base's user comes before inv's by [Precedence]. inv's modes and times are then left out
// where no plan can depend on them.
func (b *Base) Delta(inv *Inventory, baseGoesFirst bool) ([]byte, error) {
	kept, listed := b.compare(inv, baseGoesFirst)
	var w wire.Writer
	keys := inv.writeHeader(&w)

	wanted := make([]bool, len(b.inventory.Wants))
	writeTexts(&w, slices.DeleteFunc(slices.Clone(inv.Wants), func(name string) bool {
		i, found := slices.BinarySearch(b.inventory.Wants, name)
		if found {
			wanted[i] = true
		}
		return found
	}))
	writeMarks(&w, wanted)

	writeEntries(&w, listed)
	writeMarks(&w, kept)
	runs := runCoder{base: b.pieces, keys: keys}
	for i := range listed {
		runs.write(&w, listed[i].Pieces)
	}
	w.Int(len(inv.Loose))
	runs.write(&w, inv.Loose)
	return deltaFormat.Seal(w.Data)
}

// compare returns which entries of the base can stand for inv's, and the entries of inv
// that must be listed. These include the folders above them, so that they are a valid
// list by themselves.
func (b *Base) compare(inv *Inventory, baseGoesFirst bool) (kept []bool, listed []Entry) {
	base := b.inventory.Entries
	kept = make([]bool, len(base))
	onTheWay := map[string]bool{}
	// Backwards, a folder comes after all that is in it.
	j := len(base) - 1
	for _, e := range slices.Backward(inv.Entries) {
		for j >= 0 && base[j].Path > e.Path {
			j--
		}
		if j >= 0 && !onTheWay[e.Path] && base[j].equivalent(&e, baseGoesFirst) {
			kept[j] = true
			continue
		}
		if listed = append(listed, e); !inv.Objects {
			onTheWay[path.Dir(e.Path)] = true
		}
	}
	slices.Reverse(listed)
	return kept, listed
}

// equivalent reports whether a plan comes out the same with the base's entry e in the
// place of o.
func (e *Entry) equivalent(o *Entry, goesFirst bool) bool {
	if e.Path != o.Path || !e.SameContent(o) || (e.SHA256 == nil) != (o.SHA256 == nil) || !slices.Equal(e.Pieces, o.Pieces) {
		return false
	}
	if goesFirst && (o.Modeless || !e.Modeless) {
		return true
	}
	return e.Mode == o.Mode && e.Sticky == o.Sticky && e.Modeless == o.Modeless && e.Seconds == o.Seconds && e.Nanos == o.Nanos
}

// Apply returns the inventory that a delta describes, in at most budget bytes of
// memory if that is not 0. It shares pieces with the base, and does not keep delta.
func (b *Base) Apply(delta []byte, budget int64) (*Inventory, error) {
	return parseInventory(deltaFormat, delta, budget, func(r *wire.Reader, inv *Inventory, keys bool) {
		inv.Wants = appendMarked(r, inv.Wants, b.inventory.Wants)
		slices.Sort(inv.Wants)

		listed := readEntries(r, inv.Objects)
		inv.Entries = appendMarked(r, listed, b.inventory.Entries)
		runs := runCoder{base: b.pieces, keys: keys}
		for i := range listed {
			inv.Entries[i].Pieces = runs.read(r, CountPieces(inv.Entries[i].Size))
		}
		inv.Loose = runs.read(r, r.Int("number of loose pieces", maxLoose))
		Sort(inv.Entries)
	})
}

// writeMarks writes the lengths of the runs of true and of false, in turn.
func writeMarks(w *wire.Writer, marks []bool) {
	for value := true; len(marks) > 0; value = !value {
		n := slices.Index(marks, !value)
		if n < 0 {
			n = len(marks)
		}
		w.Int(n)
		marks = marks[n:]
	}
}

// appendMarked reads what writeMarks wrote for the items of base, and appends those that
// are marked true to list.
func appendMarked[T any](r *wire.Reader, list, base []T) []T {
	for run := 0; len(base) > 0 && r.Err() == nil; run++ {
		n := r.Int("run of the base's names", len(base))
		if n == 0 && run > 0 {
			r.Fail(errEmptyRun)
		}
		if run%2 == 0 && r.Charge("names", n, int(unsafe.Sizeof(base[0]))) {
			list = append(list, base[:n]...)
		}
		base = base[n:]
	}
	return list
}

var errEmptyRun = errors.New("a run is empty")

// A runCoder writes or reads lists of pieces as pairs: some pieces in full, and then a
// run of the base's. A run's start counts from where the last one ended.
type runCoder struct {
	base  []Piece
	keys  bool
	next  int
	index map[uint64]int32 // of the base's first piece with a hash; made when find needs it
}

// find returns a place where the base has a piece, or -1. It tries guess first.
func (c *runCoder) find(piece Piece, guess int) int {
	if guess < len(c.base) && c.base[guess] == piece {
		return guess
	}
	if c.index == nil {
		c.index = make(map[uint64]int32, len(c.base))
		for i, p := range slices.Backward(c.base) {
			c.index[p.Hash] = int32(i)
		}
	}
	if i, ok := c.index[piece.Hash]; ok && c.base[i] == piece {
		return int(i)
	}
	return -1
}

func (c *runCoder) write(w *wire.Writer, pieces []Piece) {
	for len(pieces) > 0 {
		full, start := 0, -1
		for ; full < len(pieces); full++ {
			if start = c.find(pieces[full], c.next+full); start >= 0 {
				break
			}
		}
		w.Int(full)
		writePieces(w, pieces[:full], c.keys)
		if pieces = pieces[full:]; start < 0 {
			return
		}
		n := 1
		for n < len(pieces) && start+n < len(c.base) && pieces[n] == c.base[start+n] {
			n++
		}
		w.Signed(int64(start - c.next))
		w.Int(n)
		pieces, c.next = pieces[n:], start+n
	}
}

// read returns n pieces. Its memory grows with the runs that are really there.
func (c *runCoder) read(r *wire.Reader, n int) (pieces []Piece) {
	for len(pieces) < n && r.Err() == nil {
		pieces = append(pieces, readPieces(r, r.Int("number of pieces", n-len(pieces)), c.keys)...)
		if len(pieces) == n {
			break
		}
		start, length := int64(c.next)+r.Signed(), r.Int("run of pieces", n-len(pieces))
		switch {
		case length == 0:
			r.Fail(errEmptyRun)
		case start < 0 || start > int64(len(c.base)-length):
			r.Fail(errors.New("a run of pieces lies outside the base"))
		case r.Charge("pieces", length, int(unsafe.Sizeof(Piece{}))):
			c.next = int(start) + length
			if run := c.base[start:c.next:c.next]; length == n {
				pieces = run
			} else {
				pieces = append(pieces, run...)
			}
		}
	}
	return pieces
}
