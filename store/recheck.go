package store

import (
	"context"
	"errors"
	"io/fs"

	"example.com/quasicast/internal/manifest"
)

// A run may wait for hours between its listing and its end, and reads only the files
// that others need. So before it claims that the folder is whole, it looks at every name
// again. That costs one stat for each; only a file that has been touched is read.

// recheckNames gives up the names that are no longer right. The folder's work has drained.
func (f *Folder) recheckNames(ctx context.Context) error {
	f.tree.forget() // an open folder may have been moved away
	const namesPerTask = 256
	return inParallel(ctx, (len(f.names)+namesPerTask-1)/namesPerTask, readers(), func(ctx context.Context, task int) error {
		f.progress.add(0)
		for n := task * namesPerTask; n < min((task+1)*namesPerTask, len(f.names)); n++ {
			f.verifyIfTouched(ctx, n)
		}
		return ctx.Err()
	})
}

// verifyIfTouched reads a present name again if it shows a sign of a change.
func (f *Folder) verifyIfTouched(ctx context.Context, n int) {
	if f.names[n].status == present && !f.untouched(n) {
		f.verifyName(ctx, n, hasher{progress: f.progress})
	}
}

// untouched reports whether a present name shows no sign of a change.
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

// verifyName reads a present name, and gives it up if it is not right.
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
