package store

import (
	"cmp"
	"slices"

	"example.com/quasicast/internal/manifest"
)

// A home is the number of a file and that of a piece in it.
type location struct{ file, piece int }

func (f *Folder) setLocation(content int, h location) {
	f.locations[content].Store(uint64(h.file+1)<<32 | uint64(h.piece))
}

// home returns where a content can be read, unless that file has gone bad.
func (f *Folder) locate(content int) (h location, ok bool) {
	packed := f.locations[content].Load()
	h = location{int(packed>>32) - 1, int(uint32(packed))}
	return h, packed != 0 && !f.file(h.file).retired.Load()
}

// offerLocation gives a content a home if it has none.
func (f *Folder) offerLocation(content int, h location) {
	if _, ok := f.locate(content); !ok {
		f.setLocation(content, h)
	}
}

// findLocations gives each content a home: in a whole file if one has it, since those
// stay, and else in a stale copy.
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
	// Copies that stay go first, so that as few as possible must wait to be replaced.
	for _, staying := range []bool{true, false} {
		for n := range f.names {
			x := &f.names[n]
			if goes := x.status == wanted || x.status == extra; x.stale != nil && x.stale.found.Pieces != nil && goes != staying {
				f.locateInStale(n)
			}
		}
	}
}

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

// locateInTail gives the last pieces of a name a home in its longer copy, if they are right there.
func (f *Folder) locateInTail(n int) {
	old, contents := f.names[n].stale, f.plan.ContentsOf(n)
	number, first := f.addOther(old.tail), len(contents)-len(old.tailPieces)
	for i, content := range contents[first:] {
		if content >= 0 && old.tailPieces[i].Agrees(f.plan.Contents[content].Piece) {
			f.offerLocation(int(content), location{number, first + i})
		}
	}
}

func (f *Folder) locateInFile(n int) {
	for piece, content := range f.plan.ContentsOf(n) {
		if content >= 0 {
			f.offerLocation(int(content), location{n, piece})
		}
	}
}

// countAwaited works out which pieces of the wanted files must come through Write.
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

// addOther numbers a file that is no name's own.
func (f *Folder) addOther(x *file) int {
	f.others = append(f.others, x)
	return len(f.names) + len(f.others) - 1
}

func (f *Folder) file(number int) *file {
	if number < len(f.names) {
		return &f.names[number].file
	}
	return f.others[number-len(f.names)]
}
