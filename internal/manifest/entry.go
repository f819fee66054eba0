package manifest

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"strings"

	"example.com/quasicast/codec"
	"example.com/quasicast/hypergraph"
	"example.com/quasicast/internal/wire"
)

// Inventories and plans both list names as entries. checkEntries guards every list that
// is parsed or planned: no path in it can lead out of the folder, through a link, or into
// a working file.

// Limits of an inventory, and of all inventories in a plan together.
const (
	MaxEntries = 1 << 23                // names in a folder
	MaxObjects = hypergraph.MaxSegments // names in a store of objects
	MaxBytes   = int64(1) << 41         // bytes in one file, and in all files
	MaxText    = 4096                   // bytes in a name, a link, a pattern or a cause
)

// WorkPrefix starts the names of working files, which are never exchanged.
const WorkPrefix = ".quasicast"

// A Kind says what stands behind a name. The values are stored.
type Kind uint8

// The kinds. Version 1 has the first three, and version 2 the first five.
const (
	File Kind = iota // or an object
	Folder
	// Skipped is a special file, a reserved name, or a link that is not carried.
	Skipped
	Link
	// Inaccessible is a name that its user cannot read or write. That user is excluded from it
	// and from all below it: it neither gives nor takes them.
	Inaccessible
	// Absent is, in a mirror's plan, a name that some users have and none should.
	Absent
)

func (k Kind) String() string {
	return [...]string{"a file", "a folder", "a link or special file", "a link", "no access", "nothing"}[k]
}

// An Entry is one name that a user has. Lists of entries are sorted by path. The list for
// a folder also has every folder above an entry, unless the entry is [Inaccessible].
type Entry struct {
	Path string // relative, with slashes; for an object, any text
	Kind Kind
	// Modeless says that the file system made Mode up, as FAT does.
	Modeless bool
	Mode     uint16 // permission bits only
	Sticky   bool   // of a folder
	Nanos    int32
	Seconds  int64 // time of modification, since 1970
	Size     int64
	Pieces   []Piece
	// Text is where a link points, or why a name is [Inaccessible].
	Text   string
	SHA256 *[sha256.Size]byte // of a file, or nil
	// Stamp is a hash of the name's stat when it was read. Its own user compares that
	// later, to tell whether the name has been touched. It is never stored or sent, and
	// is 0 if unknown.
	Stamp uint64
}

// Find returns the index of a path in a list of entries.
func Find(entries []Entry, name string) (int, bool) {
	return slices.BinarySearchFunc(entries, name, func(e Entry, name string) int { return strings.Compare(e.Path, name) })
}

// Sort puts entries in the order that a list of them must have.
func Sort(entries []Entry) {
	slices.SortFunc(entries, func(a, b Entry) int { return strings.Compare(a.Path, b.Path) })
}

// SameContent reports whether two entries differ at most in path, mode and time.
func (e *Entry) SameContent(o *Entry) bool {
	return e.Kind == o.Kind && e.Size == o.Size && e.Text == o.Text &&
		(e.SHA256 == nil || o.SHA256 == nil || *e.SHA256 == *o.SHA256) &&
		slices.EqualFunc(e.Pieces, o.Pieces, Piece.Agrees)
}

// Fault returns why an entry's user cannot give all of it, and reports whether that is
// so: if the entry is [Inaccessible] or has a [BadPiece].
func (e *Entry) Fault() (cause string, faulty bool) {
	if slices.Contains(e.Pieces, BadPiece) {
		return "cannot be read in full: input/output error", true
	}
	return e.Text, e.Kind == Inaccessible
}

func (e *Entry) faulty() bool {
	_, faulty := e.Fault()
	return faulty
}

// Fingerprint returns a hash of an entry's content. It leaves out the keys and the
// SHA-256, which not every inventory has.
func (e *Entry) Fingerprint() Key {
	var w wire.Writer
	w.Int(int(e.Kind))
	w.Signed(e.Size)
	w.Text(e.Text)
	for _, piece := range e.Pieces {
		w.Fixed(piece.Hash)
	}
	return KeyOf(w.Data)
}

// sizeOf returns the number of files and the sum of their sizes.
func sizeOf(entries []Entry) (files int, bytes int64) {
	for i := range entries {
		if e := &entries[i]; e.Kind == File {
			files++
			bytes += e.Size
		}
	}
	return files, bytes
}

func entryLimit(objects bool) int {
	if objects {
		return MaxObjects
	}
	return MaxEntries
}

// checkEntries refuses a list that is past the limits or out of order, or has a
// path that could lead anywhere but to a place of its own in the folder.
func checkEntries(entries []Entry, objects bool) error {
	if limit := entryLimit(objects); len(entries) > limit {
		return fmt.Errorf("%d names, above the limit of %d", len(entries), limit)
	}
	var total int64
	checked := "." // the last folder that was found listed
	for i := range entries {
		e := &entries[i]
		if err := e.check(objects); err != nil {
			return fmt.Errorf("path %q %w", e.Path, err)
		}
		if i > 0 && entries[i-1].Path >= e.Path {
			return outOfOrder(e.Path)
		}
		if dir, _ := Split(e.Path); !objects && e.Kind != Inaccessible && dir != "." && dir != checked {
			if j, ok := Find(entries[:i], dir); !ok || entries[j].Kind != Folder && (entries[j].Kind != Absent || e.Kind != Absent) {
				return fmt.Errorf("path %q is not in a listed folder", e.Path)
			}
			if e.Kind != Absent {
				checked = dir
			}
		}
		if e.Size < 0 || e.Size > MaxBytes-total {
			return fmt.Errorf("with %q, of %d bytes, the files are above the limit of %d bytes", e.Path, e.Size, MaxBytes)
		}
		total += e.Size
	}
	return nil
}

// check checks one entry. Its errors complete a sentence that starts with the path.
func (e *Entry) check(objects bool) error {
	switch {
	case len(e.Path) > MaxText || len(e.Text) > MaxText:
		return fmt.Errorf("is longer than %d bytes", MaxText)
	case e.Kind != File && (e.Size != 0 || e.SHA256 != nil):
		return errors.New("is no file but has a size")
	case e.Sticky && e.Kind != Folder:
		return errors.New("is no folder but is sticky")
	case e.Kind == Link && (e.Text == "" || strings.ContainsRune(e.Text, 0)):
		return errors.New("is a link to no valid path")
	case objects && (e.Path == "" || e.Kind != File && e.Kind != Inaccessible):
		return errors.New("is no name of an object")
	case objects && e.Size > codec.MaxSegmentSize:
		return fmt.Errorf("has %d bytes, above the limit of %d", e.Size, codec.MaxSegmentSize)
	case objects:
		return nil
	}
	for name := range strings.SplitSeq(e.Path, "/") {
		if name == "" || name == "." || name == ".." || strings.ContainsRune(name, 0) {
			return errors.New("is not a plain path inside the folder")
		}
		if e.Kind != Skipped && strings.HasPrefix(name, WorkPrefix) {
			return errors.New("is reserved for working files")
		}
	}
	return nil
}

// Split returns the folder that a path is in, "." for the top, and its name there. It
// relies on the path being clean, and so is cheaper than path.Dir.
func Split(name string) (folder, base string) {
	if i := strings.LastIndexByte(name, '/'); i >= 0 {
		return name[:i], name[i+1:]
	}
	return ".", name
}

func outOfOrder(name string) error { return fmt.Errorf("path %q is repeated or out of order", name) }
