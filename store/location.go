package store

import (
	"cmp"
	"slices"

	"example.com/quasicast/internal/manifest"
)

// Each content has at most one location: a piece of some file from which Read takes it,
// and from which build copies it. The file may be a good file of the user's, a staged
// file, a stale copy, another run's partial file or the scratch file. This one table is
// what lets healing, resuming and reuse share all other code.
//
// A location is only a hint. Whatever is read from it is checked against the plan's hash,
// and a location that fails is cleared. All locations in a file lapse at once when the
// file is retired. Locations are atomic values, so they need no lock.

// A location is a piece of a file. file is a number for [Folder.file].
type location struct{ file, piece int }

// setLocation packs a location into one word, so that 0 is left to mean none.
func (f *Folder) setLocation(content int, loc location) {
	f.locations[content].Store(uint64(loc.file+1)<<32 | uint64(loc.piece))
}

// locate returns where a content can be read. It reports false if the content has no
// location, or one in a file that is retired.
func (f *Folder) locate(content int) (loc location, ok bool) {
	packed := f.locations[content].Load()
	loc = location{int(packed>>32) - 1, int(uint32(packed))}
	return loc, packed != 0 && !f.file(loc.file).retired.Load()
}

// offerLocation sets a content's location, unless it has a usable one.
func (f *Folder) offerLocation(content int, loc location) {
	if _, ok := f.locate(content); !ok {
		f.setLocation(content, loc)
	}
}

// findLocations locates the contents that the user's listed files have. It prefers
// present files, since those stay where they are. Next come the changed files that
// [OpenOptions.Salvage] lets it use, whose pieces it reads to see which are still good.
// Stale copies come last.
func (f *Folder) findLocations() {
	for n := range f.names {
		if f.names[n].status == present {
			f.locateInFile(n)
		}
	}
	for n := range f.names {
		if x := &f.names[n]; x.status == failed && x.base != "" && f.salvages(n) {
			f.locateInFile(n)
			for _, content := range f.plan.ContentsOf(n) {
				if content >= 0 {
					f.verifyContent(int(content))
				}
			}
		}
	}
	// A copy that supplies another name cannot be replaced before Finish. So the copies
	// that stay anyway are used first.
	for _, staying := range []bool{true, false} {
		for n := range f.names {
			x := &f.names[n]
			if goes := x.status == wanted || x.status == extra; x.stale != nil && x.stale.found.Pieces != nil && goes != staying {
				f.locateInStale(n)
			}
		}
	}
}

// locateInStale locates contents in the stale copy of a name, and notes those that only
// other names need. It drops the copy's hashes, so it runs once for each copy.
func (f *Folder) locateInStale(n int) {
	old := f.names[n].stale
	number := f.addOther(&old.file)
	f.plan.Match(n, &old.found, func(piece, content int) {
		if _, ok := f.locate(content); ok {
			return
		}
		f.setLocation(content, location{number, piece})
		_, own := slices.BinarySearchFunc(f.plan.Places(content), n, func(p manifest.Place, n int) int { return cmp.Compare(int(p.Name), n) })
		if !own {
			old.supplies = append(old.supplies, int32(content))
		}
	})
	old.found.Pieces = nil
	if old.tail != nil {
		f.locateInTail(n)
	}
}

// locateInTail locates the last pieces of a name in a stale copy that is longer than the
// right content, if they are right there.
func (f *Folder) locateInTail(n int) {
	old, contents := f.names[n].stale, f.plan.ContentsOf(n)
	number, first := f.addOther(old.tail), len(contents)-len(old.tailPieces)
	for i, content := range contents[first:] {
		if content >= 0 && old.tailPieces[i].Agrees(f.plan.Contents[content].Piece) {
			f.offerLocation(int(content), location{number, first + i})
		}
	}
}

// locateInFile locates a name's contents in the name's own file.
func (f *Folder) locateInFile(n int) {
	for piece, content := range f.plan.ContentsOf(n) {
		if content >= 0 {
			f.offerLocation(int(content), location{n, piece})
		}
	}
}

// countAwaited sets the state of each piece of the wanted files. A piece is local if its
// content has a location, and otherwise awaited. Zeros need no writing.
func (f *Folder) countAwaited() {
	for n := range f.names {
		x, contents := &f.names[n], f.plan.ContentsOf(n)
		if x.status != wanted {
			continue
		}
		if x.awaited = 0; x.pieces == nil {
			x.pieces = make([]pieceState, len(contents))
		}
		for i, content := range contents {
			if content == manifest.Zeros || x.pieces[i] == placed {
				x.pieces[i] = placed
			} else if _, ok := f.locate(int(content)); ok {
				x.pieces[i] = local
			} else {
				x.pieces[i] = awaited
				x.awaited++
			}
		}
	}
}

// addOther registers a file that is not one of the names, and returns its number.
func (f *Folder) addOther(x *file) int {
	f.others = append(f.others, x)
	return len(f.names) + len(f.others) - 1
}

// file returns a file by its number: first come the names, and then the others.
func (f *Folder) file(number int) *file {
	if number < len(f.names) {
		return &f.names[number].file
	}
	return f.others[number-len(f.names)]
}
