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

// If a round leaves something undone, the users plan again. Rescan makes the inventory
// for that from the old inventory and the state of the names, so the folder need not be
// scanned a second time.

// Rescan returns the inventory for another round, in which other users can make up for
// what went wrong in this one. It lists the files that have arrived, and has the names
// that have failed among its [Inventory.Problems]. It needs [OpenOptions.Inventory], and
// reads files only if a read has found a corrupt one. Call it before any Write, or after
// Finish.
func (f *Folder) Rescan(ctx context.Context) (*Inventory, error) {
	if f.options.Inventory == nil {
		return nil, errors.New("store: Rescan needs the option Inventory")
	}
	if f.sawCorruption.Swap(false) { // find all other corrupt files now, or each would cost a round
		if err := f.Verify(ctx, func(_, _ int64) { f.progress.add(0) }); err != nil && !errors.Is(err, ErrPartial) {
			return nil, err
		}
	}
	before := f.options.Inventory.list()
	next := &manifest.Inventory{User: before.User, Exclude: before.Exclude}
	// known has the paths whose old entries are superseded. gone has those that have
	// failed or were removed, and all entries below them are dropped.
	known, gone, causes := make(map[string]bool), make(map[string]bool), make(causeList)
	for n := range f.names {
		x, name := &f.names[n], f.plan.Names[n].Path
		switch cause := f.cause(n); {
		case cause != "":
			if gone[name] = true; errors.As(x.err, new(*fault)) {
				causes.add(name, x.err)
			}
			next.Entries = append(next.Entries, manifest.Entry{Path: name, Kind: manifest.Inaccessible, Text: cause})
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

// loosePieces returns the pieces for [manifest.Inventory.Loose]: those located in partial
// and staged files that outlast Close, and in the tails of stale copies.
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
		if loc, ok := f.locate(content); ok && lasting[f.file(loc.file)] {
			pieces = append(pieces, f.plan.Contents[content].Piece)
		}
	}
	return pieces
}
