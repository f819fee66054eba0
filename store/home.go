package store

import (
	"cmp"
	"slices"

	"example.com/quasicast/internal/manifest"
)

// A home is the number of a file and that of a piece in it.
type home struct{ file, piece int }

func (f *Folder) setHome(content int, h home) {
	f.homes[content].Store(uint64(h.file+1)<<32 | uint64(h.piece))
}

// home returns where a content can be read, unless that file has gone bad.
func (f *Folder) home(content int) (h home, ok bool) {
	packed := f.homes[content].Load()
	h = home{int(packed>>32) - 1, int(uint32(packed))}
	return h, packed != 0 && !f.file(h.file).lost.Load()
}

// offerHome gives a content a home if it has none.
func (f *Folder) offerHome(content int, h home) {
	if _, ok := f.home(content); !ok {
		f.setHome(content, h)
	}
}

// findHomes gives each content a home: in a whole file if one has it, since those
// stay, and else in a stale copy.
func (f *Folder) findHomes() {
	for n := range f.names {
		if f.names[n].status == present {
			f.offerHomes(n)
		}
	}
	for n := range f.names {
		if x := &f.names[n]; x.status == failed && x.base != "" && f.salvages(n) {
			f.offerHomes(n)
			for _, content := range f.plan.ContentsOf(n) {
				if content >= 0 {
					f.recheck(int(content))
				}
			}
		}
	}
	// Copies that stay go first, so that as few as possible must wait to be replaced.
	for _, staying := range []bool{true, false} {
		for n := range f.names {
			x := &f.names[n]
			if goes := x.status == wanted || x.status == extra; x.stale != nil && x.stale.found.Pieces != nil && goes != staying {
				f.offerStale(n)
			}
		}
	}
}

func (f *Folder) offerStale(n int) {
	old := f.names[n].stale
	number := f.addOther(&old.file)
	f.plan.Match(n, &old.found, func(piece, content int) {
		if _, ok := f.home(content); ok {
			return
		}
		f.setHome(content, home{number, piece})
		_, own := slices.BinarySearchFunc(f.plan.Places(content), n, func(p manifest.Place, n int) int { return cmp.Compare(int(p.Name), n) })
		if !own {
			old.lent = append(old.lent, int32(content))
		}
	})
	old.found.Pieces = nil
	if old.tail != nil {
		f.offerTail(n)
	}
}

// offerTail gives the last pieces of a name a home in its longer copy, if they are right there.
func (f *Folder) offerTail(n int) {
	old, contents := f.names[n].stale, f.plan.ContentsOf(n)
	number, first := f.addOther(old.tail), len(contents)-len(old.tailPieces)
	for i, content := range contents[first:] {
		if content >= 0 && old.tailPieces[i].Agrees(f.plan.Contents[content].Piece) {
			f.offerHome(int(content), home{number, first + i})
		}
	}
}

func (f *Folder) offerHomes(n int) {
	for piece, content := range f.plan.ContentsOf(n) {
		if content >= 0 {
			f.offerHome(int(content), home{n, piece})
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
			} else if _, ok := f.home(int(content)); ok {
				x.pieces[i] = local
			} else {
				x.pieces[i] = awaited
				x.awaited++
			}
		}
	}
}
