package manifest

import (
	"crypto/sha256"
	"io/fs"
	"slices"
	"unsafe"

	"example.com/quasicast/internal/wire"
)

// This file encodes a list of entries, which inventories, deltas and plans share, and has
// the helpers for lists. docs/inventories.md has the format. The input is not trusted:
// readers charge what they allocate to the reader's budget, and leave any error in the
// reader.

// Bits that are stored above an entry's permission bits.
const (
	modelessBit = 1 << 9
	sha256Bit   = 1 << 10
	stickyBit   = 1 << 11 // since version 3
)

// seal puts a document into its envelope. It writes version 2 unless the document needs
// version 3, so that the release before can read as much as possible.
func seal(format wire.Format, w *wire.Writer, entries []Entry, needs3 bool) ([]byte, error) {
	if !needs3 && !slices.ContainsFunc(entries, func(e Entry) bool { return e.Sticky || e.Kind == Absent }) {
		format.Version = 2
	}
	return format.Seal(w.Data)
}

// writeEntries writes all of the entries but their pieces. It writes column by column,
// which compresses better.
func writeEntries(w *wire.Writer, entries []Entry) {
	w.Int(len(entries))
	for i := range entries {
		w.Text(entries[i].Path)
	}
	var last int64
	for i := range entries {
		e := &entries[i]
		w.Int(int(e.Kind))
		w.Int(int(e.Mode) | bit(e.Modeless, modelessBit) | bit(e.SHA256 != nil, sha256Bit) | bit(e.Sticky, stickyBit))
		w.Signed(e.Size)
		w.Signed(e.Seconds - last)
		last = e.Seconds
	}
	for i := range entries {
		w.Int(int(entries[i].Nanos))
	}
	for i := range entries {
		if e := &entries[i]; e.SHA256 != nil {
			w.Data = append(w.Data, e.SHA256[:]...)
		} else if e.Kind == Link || e.Kind == Inaccessible {
			w.Text(e.Text)
		}
	}
}

// bit returns value if set is true, and otherwise 0.
func bit(set bool, value int) int {
	if set {
		return value
	}
	return 0
}

// readEntries reads what writeEntries wrote, or an earlier version of it, and checks it.
func readEntries(r *wire.Reader, objects bool) []Entry {
	lastKind, modeBits := Absent, int(fs.ModePerm)|modelessBit|sha256Bit|stickyBit
	switch r.Version() {
	case 1:
		lastKind, modeBits = Skipped, int(fs.ModePerm)
	case 2:
		lastKind, modeBits = Inaccessible, modeBits&^stickyBit
	}
	paths := readSorted(r, "names", entryLimit(objects))
	if !r.Charge("names", len(paths), int(unsafe.Sizeof(Entry{}))) {
		return nil
	}
	entries := make([]Entry, len(paths))
	var last int64
	for i := range entries {
		e := &entries[i]
		e.Path, e.Kind = paths[i], Kind(r.Int("kind of a name", int(lastKind)))
		mode := r.Int("permission bits", modeBits)
		e.Mode, e.Modeless, e.Sticky = uint16(mode)&uint16(fs.ModePerm), mode&modelessBit != 0, mode&stickyBit != 0
		if mode&sha256Bit != 0 {
			e.SHA256 = new([sha256.Size]byte)
		}
		e.Size = r.Signed()
		last += r.Signed()
		e.Seconds = last
	}
	for i := range entries {
		entries[i].Nanos = int32(r.Int("nanoseconds", 1e9-1))
	}
	for i := range entries {
		if e := &entries[i]; e.SHA256 != nil {
			copy(e.SHA256[:], r.Raw(sha256.Size))
		} else if e.Kind == Link || e.Kind == Inaccessible {
			e.Text = r.Text("length of a link or a cause", MaxText)
		}
	}
	if r.Err() == nil {
		if err := checkEntries(entries, objects); err != nil {
			r.Fail(err)
		}
	}
	if r.Err() != nil {
		return nil
	}
	return entries
}

func writeTexts(w *wire.Writer, texts []string) {
	w.Int(len(texts))
	for _, text := range texts {
		w.Text(text)
	}
}

func readTexts(r *wire.Reader, what string, limit int) []string {
	return readList(r, what, limit, func() string { return r.Text("length of one of the "+what, MaxText) })
}

// readSorted reads distinct texts in ascending order. So a huge list of equal texts,
// which would compress to almost nothing, fails at its second.
func readSorted(r *wire.Reader, what string, limit int) []string {
	var last *string
	return readList(r, what, limit, func() string {
		name := r.Text("length of a path", MaxText)
		if last != nil && *last >= name {
			r.Fail(outOfOrder(name))
		}
		last = &name
		return name
	})
}

// readList reads a count and that many items. Its memory grows with the items
// that are really there, whatever the count says.
func readList[T any](r *wire.Reader, what string, limit int, read func() T) []T {
	var list []T
	for n := r.Count("number of "+what, limit, 1); n > 0; n-- {
		item := read()
		if !r.Charge(what, 1, int(unsafe.Sizeof(item))) {
			return nil
		}
		list = append(list, item)
	}
	return list
}

func writeKey(w *wire.Writer, key Key) {
	w.Fixed(key.Hi)
	w.Fixed(key.Lo)
}

func readKey(r *wire.Reader) Key { return Key{r.Fixed(), r.Fixed()} }
