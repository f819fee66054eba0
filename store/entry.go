package store

import (
	"errors"
	"fmt"
	"io/fs"
	"math"
	"path"
	"slices"
	"strings"

	"example.com/quasicast/internal/wire"
)

// Limits of an inventory, and of all inventories in a plan together.
const (
	MaxEntries = 1 << 23        // files, folders and skipped names
	MaxBytes   = int64(1) << 41 // bytes in one file, and in all files

	maxPathSize = 4096
)

// workPrefix starts the names of working files, which are never exchanged.
const workPrefix = ".quasicast"

type kind uint8

const (
	kindFile kind = iota
	kindFolder
	kindSkipped
)

func kindOf(info fs.FileInfo) kind {
	switch {
	case info.Mode().IsRegular():
		return kindFile
	case info.IsDir():
		return kindFolder
	}
	return kindSkipped
}

func (k kind) String() string {
	return [...]string{"a file", "a folder", "a link or special file"}[k]
}

// An entry is one name in a folder. Lists of entries are sorted by path, and
// have an entry for each folder on the way to another.
type entry struct {
	path    string // relative, with slashes
	kind    kind
	mode    uint16 // permission bits only
	nanos   int32
	seconds int64 // time of modification, since 1970
	size    int64
	hashes  []uint64 // one for each piece
}

// findEntry returns the index of a path in a list of entries.
func findEntry(entries []entry, name string) (int, bool) {
	return slices.BinarySearchFunc(entries, name, func(e entry, name string) int { return strings.Compare(e.path, name) })
}

// checkEntries refuses a list that is past the limits or out of order, or has a
// path that could lead anywhere but to a place of its own in the folder.
func checkEntries(entries []entry) error {
	if len(entries) > MaxEntries {
		return fmt.Errorf("%d names, above the limit of %d", len(entries), MaxEntries)
	}
	var total int64
	for i, e := range entries {
		if err := checkPath(e); err != nil {
			return fmt.Errorf("path %q %w", e.path, err)
		}
		if i > 0 && entries[i-1].path >= e.path {
			return fmt.Errorf("path %q is repeated or out of order", e.path)
		}
		if dir := path.Dir(e.path); dir != "." {
			if j, ok := findEntry(entries[:i], dir); !ok || entries[j].kind != kindFolder {
				return fmt.Errorf("path %q is not in a listed folder", e.path)
			}
		}
		if e.size < 0 || e.size > MaxBytes-total {
			return fmt.Errorf("with %q, of %d bytes, the files are above the limit of %d bytes", e.path, e.size, MaxBytes)
		}
		total += e.size
	}
	return nil
}

func checkPath(e entry) error {
	if len(e.path) > maxPathSize {
		return fmt.Errorf("is longer than %d bytes", maxPathSize)
	}
	for name := range strings.SplitSeq(e.path, "/") {
		if name == "" || name == "." || name == ".." || strings.ContainsRune(name, 0) {
			return errors.New("is not a plain path inside the folder")
		}
		if e.kind != kindSkipped && strings.HasPrefix(name, workPrefix) {
			return errors.New("is reserved for working files")
		}
	}
	return nil
}

// writeEntries writes all but the hashes. Like fields stand together, which
// compresses better.
func writeEntries(w *wire.Writer, entries []entry) {
	w.Int(len(entries))
	for _, e := range entries {
		w.Text(e.path)
	}
	var last int64
	for _, e := range entries {
		w.Int(int(e.kind))
		w.Int(int(e.mode))
		w.Signed(e.size)
		w.Signed(e.seconds - last)
		last = e.seconds
	}
	for _, e := range entries {
		w.Int(int(e.nanos))
	}
}

// readEntries reads what writeEntries wrote, and checks it.
func readEntries(r *wire.Reader) []entry {
	entries := make([]entry, r.Count("number of names", MaxEntries, 7))
	for i := range entries {
		entries[i].path = r.Text("length of a path", maxPathSize)
	}
	var last int64
	for i := range entries {
		e := &entries[i]
		e.kind = kind(r.Int("kind of a name", int(kindSkipped)))
		e.mode = uint16(r.Int("permission bits", int(fs.ModePerm)))
		e.size = r.Signed()
		last += r.Signed()
		e.seconds = last
		if e.kind != kindFile && e.size != 0 {
			r.Fail(fmt.Errorf("%q is no file but has a size", e.path))
		}
	}
	for i := range entries {
		entries[i].nanos = int32(r.Int("nanoseconds", 1e9-1))
	}
	if r.Err() == nil {
		if err := checkEntries(entries); err != nil {
			r.Fail(err)
		}
	}
	if r.Err() != nil {
		return nil
	}
	return entries
}

// timeIsSettable reports whether the time fits the 64-bit nanoseconds in which
// package os passes it on: the years 1678 to 2262.
func (e *entry) timeIsSettable() bool {
	const limit = math.MaxInt64/int64(1e9) - 1
	return -limit < e.seconds && e.seconds < limit
}
