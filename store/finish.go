package store

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"slices"

	"example.com/quasicast/internal/disk"
	"example.com/quasicast/internal/manifest"
	"example.com/quasicast/internal/parallel"
)

// A run ends in two calls. Finish does the work that no Write triggers, and decides
// whether the run has succeeded. Close releases everything, whether or not Finish was
// called. When either returns without an error, the files that were committed are on disk
// under their names.

// Finish makes the names that need no segment: folders, links, and files whose
// pieces the folder had all along. It waits until all whole files are on disk
// under their names, and looks again at every name, since the listing may be old.
// If all is right, it makes the removals of [OpenOptions.Mirror]. It may be called
// again, to look once more after a wait.
//
// It returns an [*IncompleteError] if names are missing, joined with the causes of
// the first few, and a [*ChangedError] if some of the user's own files differ.
// Both are [ErrPartial], and [Folder.Problems] then has every cause. If changes are all
// that is wrong, the ChangedError comes by itself: another round would have nothing to do.
// After ctx has ended, only Close is of use.
func (f *Folder) Finish(ctx context.Context) error {
	if err := f.begin(); err != nil {
		return err
	}
	defer f.end()
	finish := f.finishWrites
	if f.sendOnly() {
		finish = f.recheckNames
	}
	if err := finish(ctx); err != nil {
		return err
	}
	var errs []error
	if paths := f.paths(f.changed); paths != nil {
		errs = append(errs, &ChangedError{f.dir, paths})
	}
	if paths := f.paths(f.missing); paths != nil {
		errs = append(errs, &IncompleteError{f.dir, paths})
	}
	if errs = append(errs, f.causes()...); len(errs) == 1 {
		return errs[0]
	}
	return errors.Join(errs...)
}

// finishWrites is the part of Finish for a folder that may be written. It makes the
// folders, builds the names that await no piece, commits what was deferred, checks every
// name again, and makes the removals of a mirror.
func (f *Folder) finishWrites(ctx context.Context) error {
	if err := f.stages.ensureLocked(); err != nil {
		return inFolder(f.dir, err)
	}
	defer context.AfterFunc(ctx, f.cancel)()
	for n := 0; n < len(f.names) && ctx.Err() == nil; n++ {
		x := &f.names[n]
		f.progress.add(0)
		if f.isFolder(n) {
			f.makeFolder(int32(n))
			continue
		}
		x.mu.Lock()
		if x.status == wanted && x.awaited == 0 {
			f.startBuild(n)
		}
		x.mu.Unlock()
	}
	f.drain()
	if err := ctx.Err(); err != nil {
		return err
	}
	if err := f.commitDeferred(ctx); err != nil {
		return inFolder(f.dir, err)
	}
	f.settleHardLinks()
	// All that has arrived is synced and checked before anything is removed. The second
	// flush is for the removals.
	for _, step := range []func(context.Context) error{f.flushFolders, f.recheckNames, f.removeExtras, f.flushFolders} {
		if err := step(ctx); err != nil {
			return cmp.Or(ctx.Err(), inFolder(f.dir, err))
		}
	}
	f.clearPartials(f.paths(func(n int) bool { return f.missing(n) || f.changed(n) }))
	return nil
}

// flushFolders gives the folders that this run has made their final modes and times, and
// syncs all folders. That includes those in which this run has changed nothing, since an
// earlier run may have been killed before it synced them.
func (f *Folder) flushFolders(ctx context.Context) error {
	if f.synced && !f.unsynced.Load() {
		return nil
	}
	// Children go first, as a folder's own mode may shut us out.
	for n, e := range slices.Backward(f.plan.Names) {
		if !f.names[n].made {
			continue
		}
		err := f.tree.in(e.Path, func(d *disk.Dir) error {
			if err := d.SetTime(".", e.Seconds, e.Nanos); err != nil && !disk.Refused(err) {
				return err
			}
			if e.Modeless || e.Mode&0o700 == 0o700 {
				return nil
			}
			return setFolderMode(d, fs.FileMode(e.Mode), e.Sticky)
		})
		if err != nil && !inaccessible(err) {
			f.names[n].fail(unwritable(err))
		}
	}
	if err := f.syncFolders(ctx, f.foldersByVolume()); err != nil {
		return err
	}
	f.synced = true
	f.unsynced.Store(false)
	return nil
}

// inaccessible reports whether an error says that a folder is gone, or that we may not
// enter it. It then cannot be flushed, and that is no failure.
func inaccessible(err error) bool { return vanished(err) || errors.Is(err, fs.ErrPermission) }

// foldersByVolume returns the paths of the folders to sync: the top, the plan's folders
// that are present, and those that a mirror has not removed.
func (f *Folder) foldersByVolume() map[*volume][]string {
	folders := map[*volume][]string{f.volumeOf[-1]: {"."}}
	for n := range f.names {
		x := &f.names[n]
		unremoved := f.isAbsent(n) && x.status != removed && x.stale != nil && x.stale.found.Kind == manifest.Folder
		if unremoved || f.isFolder(n) && x.status == present {
			v := f.volumeOf[int32(n)]
			if v == nil {
				v = f.volumeOf[f.nearestFolder(n)]
			}
			folders[v] = append(folders[v], f.plan.Names[n].Path)
		}
	}
	return folders
}

// syncFolders syncs each folder, or their whole volume where that is quicker.
func (f *Folder) syncFolders(ctx context.Context, folders map[*volume][]string) (err error) {
	for v, paths := range folders {
		if !v.bulk && (!v.Native || len(paths) < bulkCount) {
			err = parallel.For(ctx, len(paths), syncsAtOnce, func(_ context.Context, i int) error {
				f.progress.add(0)
				if err := f.tree.in(paths[i], (*disk.Dir).Sync); !inaccessible(err) {
					return err
				}
				return nil
			})
		} else if err = f.openVolume(v); err == nil {
			err = v.handle.SyncVolume()
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Close keeps the files that are whole, and removes all working files but the
// unfinished ones of [OpenOptions.Resume]. Call [Folder.Finish] first to learn
// whether the folder is complete. Close waits for calls that are under way, and later
// ones fail with [fs.ErrClosed].
func (f *Folder) Close() error {
	if f.options.Resume {
		f.cancel() // do not wait for a long copy, which the next run can resume
	}
	f.calls.Lock()
	defer f.calls.Unlock()
	if f.closed {
		return nil
	}
	f.closed = true
	f.drain()
	f.cancel()
	f.handles.close()
	var err error
	if f.unsynced.Load() {
		err = f.flushFolders(context.Background())
	}
	for n := range f.names {
		if x := &f.names[n]; x.base != "" && f.isStaged(n) && !f.resumable(n) {
			f.removeStaged(n)
		}
	}
	f.spill.remove()
	f.scratch.remove()
	return inFolder(f.dir, errors.Join(err, f.stages.close(), f.backup.close(), f.tree.close()))
}

// isStaged reports whether a name's file is in its stage. The caller holds the name's
// lock, or the background work has drained.
func (f *Folder) isStaged(n int) bool {
	x := &f.names[n]
	return x.stage != nil && x.folder != "" && x.folder == x.stage.path
}

// resumable reports whether Close keeps a name's staged file for a later run. It keeps
// the last copy of a piece in any case. With [OpenOptions.Resume] it keeps the files of
// names that have not failed, and also an adopted file of one that has, since the plan
// counts on its pieces.
func (f *Folder) resumable(n int) bool {
	x := &f.names[n]
	return !x.retired.Load() && (x.lastCopy || f.options.Resume && (x.status != failed || x.adopted != nil))
}
