package store

import (
	"context"
	"errors"
	"io/fs"

	"example.com/quasicast/internal/manifest"
	"example.com/quasicast/internal/parallel"
)

// A run may take hours from its scan to its end, and reads only the files that others
// need. So before Finish reports success, it checks every present name again. That costs
// one stat for each. Only a file whose stamp has changed is read. Verify is the thorough
// form, which reads them all.

// recheckNames fails the present names that are no longer right. The background work has
// drained.
func (f *Folder) recheckNames(ctx context.Context) error {
	f.tree.forget() // an open folder may have been moved away
	const namesPerTask = 256
	return parallel.For(ctx, (len(f.names)+namesPerTask-1)/namesPerTask, readers(), func(ctx context.Context, task int) error {
		f.progress.add(0)
		for n := task * namesPerTask; n < min((task+1)*namesPerTask, len(f.names)); n++ {
			f.verifyIfTouched(ctx, n)
		}
		return ctx.Err()
	})
}

// verifyIfTouched verifies a present name if its stat shows a change.
func (f *Folder) verifyIfTouched(ctx context.Context, n int) {
	if f.names[n].status == present && !f.untouched(n) {
		f.verifyName(ctx, n, hasher{progress: f.progress})
	}
}

// untouched reports whether the stat of a present name shows no change.
func (f *Folder) untouched(n int) bool {
	info, err := f.tree.stat(manifest.Split(f.plan.Names[n].Path))
	switch {
	case err != nil:
		return errors.Is(err, fs.ErrPermission) // a folder's own mode may shut us out
	case f.isFolder(n):
		return info.Mode.IsDir()
	}
	return info.Stamp() == f.names[n].stamp
}

// verifyName hashes a present name, and marks it corrupt if it differs from the plan.
func (f *Folder) verifyName(ctx context.Context, n int, h hasher) {
	switch found, _, err := h.describe(ctx, f.tree, f.plan.Names[n].Path); {
	case ctx.Err() != nil:
	case err != nil && !vanished(err) && !errors.Is(err, errChanging):
		_ = f.markCorrupt(n, unreadable(err))
	case err != nil || !f.isRight(n, &found):
		_ = f.markCorrupt(n, errChanged)
	default:
		f.names[n].stamp = found.Stamp
	}
}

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
	err := parallel.For(ctx, len(f.names), readers(), func(ctx context.Context, n int) error {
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
