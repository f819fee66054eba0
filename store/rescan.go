package store

import (
	"context"
	"errors"
	"maps"
	"path"
	"slices"
	"strings"

	"example.com/quasicast/internal/manifest"
	"example.com/quasicast/internal/opaque"
)

// Verify reads all files of the user's inventory, and returns a [*ChangedError]
// for those that are gone or differ. The folder then no longer has their
// segments, so a decoder made afterwards does without them. If progress is not
// nil, it gets the bytes read so far; calls do not overlap.
func (f *Folder) Verify(ctx context.Context, progress func(done, total int64)) error {
	if err := f.begin(); err != nil {
		return err
	}
	defer f.end()
	f.drain()
	own := func(n int) bool { return f.plan.Names[n].Kind == manifest.File && f.plan.Holds(f.user, n) }
	h := hasher{progress: &byteCount{report: progress}}
	for n := range f.names {
		if own(n) && f.names[n].status == present {
			h.progress.total += f.names[n].size
		}
	}
	err := inParallel(ctx, len(f.names), readers(), func(ctx context.Context, n int) error {
		if own(n) && f.names[n].status == present {
			f.verifyName(ctx, n, h)
		}
		return ctx.Err()
	})
	if err != nil {
		return err
	}
	f.findLocations()
	f.countAwaited()
	var changed []string
	var errs []error
	for n := range f.names {
		switch x := &f.names[n]; {
		case f.changed(n), own(n) && x.status == wanted:
			changed = append(changed, f.plan.Names[n].Path)
		case f.plan.Holds(f.user, n) && x.err != nil && len(errs) < maxCauses:
			errs = append(errs, f.errorFor(n, x.err))
		}
	}
	if changed == nil {
		return errors.Join(errs...)
	}
	if errs == nil {
		return &ChangedError{f.dir, changed}
	}
	return errors.Join(append(errs, &ChangedError{f.dir, changed})...)
}

// Problems returns the names that the folder has had to give up so far, with their
// causes, and the copies that Finish could not yet replace or remove. The names below
// such a folder are not listed, nor are those that only lack packets.
func (f *Folder) Problems() []Problem {
	var problems []Problem
	for n := range f.names {
		cause := f.cause(n)
		if postponed := f.names[n].postponed; cause == "" && postponed != nil {
			cause = manifest.Clip(postponed.Error())
		}
		if cause != "" {
			problems = append(problems, Problem{User: f.plan.Users[f.user], Path: f.plan.Names[n].Path, Cause: cause})
		}
	}
	return problems
}

// cause says why a name is left out, if it is.
func (f *Folder) cause(n int) string {
	x := &f.names[n]
	x.mu.RLock()
	defer x.mu.RUnlock()
	if conflict, ok := errors.AsType[*ConflictError](x.err); ok {
		return manifest.Clip("conflict: " + conflict.Detail)
	}
	switch {
	case x.err != nil:
		return manifest.Clip(x.err.Error())
	case x.status == wanted && !f.isFolder(n) && f.plan.Holds(f.user, n):
		return "gone since the inventory"
	}
	return ""
}

// Warnings returns what the folder has done so far that its user should know, in the
// order of the paths: the attributes that a healed file has lost, and why; hard links
// that keep the old bytes; and names that a mirror has not removed.
func (f *Folder) Warnings() []Warning {
	f.warningsMu.Lock()
	defer f.warningsMu.Unlock()
	return slices.SortedStableFunc(slices.Values(f.warnings), func(a, b Warning) int { return strings.Compare(a.Path, b.Path) })
}

func (f *Folder) warn(n int, text string) {
	f.warningsMu.Lock()
	defer f.warningsMu.Unlock()
	f.warnings = append(f.warnings, Warning{User: f.plan.Users[f.user], Path: f.plan.Names[n].Path, Text: text})
}

// Skipped returns the paths of the links that the folder leaves out for lack of
// [OpenOptions.Links].
func (f *Folder) Skipped() []string {
	return f.paths(func(n int) bool {
		return f.plan.Takes(f.user, n) && !f.sendOnly() && !f.takes(n) && f.names[n].status != present
	})
}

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
