package store

import (
	"context"
	"errors"
	"maps"
	"path"
	"slices"

	"example.com/quasicast/internal/manifest"
	"example.com/quasicast/internal/opaque"
)

// Rescan returns the inventory for another round, in which the others get around
// what went wrong in this one. It has the files that have arrived, and has the
// names that the folder has given up among its own problems. It needs
// [OpenOptions.Inventory], and reads files only if one has been found rotten.
// Call it before any Write, or after Finish.
func (f *Folder) Rescan(ctx context.Context) (*Inventory, error) {
	if f.options.Inventory == nil {
		return nil, errors.New("store: Rescan needs the option Inventory")
	}
	if f.sawCorruption.Swap(false) { // more may be, and each would cost a round
		if err := f.Verify(ctx, func(_, _ int64) { f.progress.add(0) }); err != nil && !errors.Is(err, ErrPartial) {
			return nil, err
		}
	}
	before := f.options.Inventory.list()
	next := &manifest.Inventory{User: before.User, Exclude: before.Exclude}
	// What the folder knows of a name takes the place of what the inventory said. All
	// below a name that is gone, for being barred or removed, goes with it.
	known, gone, causes := make(map[string]bool), make(map[string]bool), make(causeList)
	for n := range f.names {
		x, name := &f.names[n], f.plan.Names[n].Path
		switch cause := f.cause(n); {
		case cause != "":
			if gone[name] = true; errors.As(x.err, new(*fault)) {
				causes.add(name, x.err)
			}
			next.Entries = append(next.Entries, manifest.Entry{Path: name, Kind: manifest.Barred, Text: cause})
		case x.status == present && !f.plan.Holds(f.user, n):
			arrived := f.plan.Entry(n)
			arrived.Stamp = x.stamp
			next.Entries = append(next.Entries, arrived)
		case x.status == removed:
			gone[name] = true
		case x.status == present || x.stale != nil || !f.listed(n) || f.isFolder(n) || f.isAbsent(n):
			continue
		}
		known[name] = true
	}
	for _, e := range before.Entries {
		if !known[e.Path] {
			next.Entries = append(next.Entries, e)
		}
	}
	next.Entries = slices.DeleteFunc(next.Entries, func(e manifest.Entry) bool {
		for folder := path.Dir(e.Path); folder != "." && len(gone) > 0; folder = path.Dir(folder) {
			if gone[folder] {
				return true
			}
		}
		return false
	})
	manifest.Sort(next.Entries)
	next.Loose, next.Causes = f.loosePieces(), slices.AppendSeq(slices.Clone(before.Causes), maps.Values(causes))
	if err := next.Check(); err != nil {
		return nil, inFolder(f.dir, err)
	}
	return opaque.Wrap[Inventory](next), nil
}

// loosePieces returns the pieces of the unfinished files that outlast Close, and of
// the tails of longer copies.
func (f *Folder) loosePieces() (pieces []manifest.Piece) {
	lasting := make(map[*file]bool)
	for _, s := range f.otherStages {
		for _, l := range s.files {
			lasting[&l.file] = true
		}
	}
	for n := range f.names {
		if x := &f.names[n]; x.stale != nil && x.stale.tail != nil && x.status != failed {
			lasting[x.stale.tail] = true
		}
		if x := &f.names[n]; f.isStaged(n) && f.resumable(n) {
			if lasting[&x.file] = true; x.adopted != nil {
				lasting[&x.adopted.file] = true
			}
		}
	}
	for content := 0; content < len(f.locations) && len(lasting) > 0; content++ {
		if h, ok := f.locate(content); ok && lasting[f.file(h.file)] {
			pieces = append(pieces, f.plan.Contents[content].Piece)
		}
	}
	return pieces
}
