package store

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"

	"example.com/quasicast/internal/disk"
	"example.com/quasicast/internal/manifest"
)

// In a mirror, the names that the source or reference lacks are extra, and are removed.
// That is the last step of Finish, and happens only if all else has arrived. Until then
// an extra file can supply pieces, so a file that was only renamed is not sent.

var errNotRemoved = errors.New(manifest.NotRemoved)

// checkRemovals fails the extra names that cannot be removed, or that lie in a folder
// which checkRemovable protects.
func (s *preflight) checkRemovals() {
	protected, writable := map[int32]error{-1: nil}, make(map[int32]error) // results so far, by folder
	var protectedAt func(folder int32) error
	protectedAt = func(folder int32) error {
		err, known := protected[folder]
		if !known {
			if err = protectedAt(s.names[folder].parent); err == nil {
				err = s.checkRemovable(folder)
			}
			protected[folder] = err
		}
		return err
	}
	for n := range s.names {
		x := &s.names[n]
		if x.status != extra {
			continue
		}
		folder := x.parent
		if x.stale.found.Kind == manifest.Folder {
			folder = int32(n)
		}
		if _, known := writable[x.parent]; !known {
			writable[x.parent] = s.writable(x.parent)
		}
		switch err := protectedAt(folder); {
		case protectedAt(x.parent) != nil && s.isAbsent(int(x.parent)):
			x.status = ignored // the failure is reported once, for the folder above
		case err != nil:
			x.fail(err)
		case writable[x.parent] != nil:
			x.fail(&fault{"removed", writable[x.parent]})
		}
	}
}

// checkRemovable returns why nothing in a folder may be removed, or nil. A mount point
// where the source has nothing may be a disk that only this user has mounted. One on the
// same volume as its parent is a bind mount, so its files may have other paths, even in
// the source. A locked folder is another run's.
func (s *preflight) checkRemovable(folder int32) error {
	path := s.pathOf(folder)
	switch mounted, sameVolume := s.mountAt(folder); {
	case mounted && len(s.children[folder]) == 0:
		return fmt.Errorf("it is not removed, since %.200q is a mount point where the source or reference has nothing; exclude that", path)
	case mounted && sameVolume:
		return fmt.Errorf("it is not removed, since %.200q is a mount point that may show another folder's files; exclude that, and mirror it by itself", path)
	}
	lock, err := lockFolder(filepath.Join(s.dir, path), false)
	if err != nil {
		return fmt.Errorf("it is not removed, since another process has locked %.200q; exclude that", path)
	}
	return lock.Close()
}

// mountAt reports whether a folder is a mount point, and whether it is on the same device
// as its parent.
func (s *preflight) mountAt(folder int32) (mounted, sameVolume bool) {
	parent, parentErr := s.tree.stat(s.pathOf(s.names[folder].parent), ".")
	_ = s.tree.in(s.pathOf(folder), func(d *disk.Dir) error { // if it cannot be entered, nothing in it can go
		own, err := d.Stat(".")
		sameVolume = err != nil || parentErr != nil || own.Device == parent.Device
		mounted = d.MountPoint() || !sameVolume
		return nil
	})
	return mounted, sameVolume
}

// removeExtras removes the extra names if no other name is missing or changed, and
// otherwise postpones them.
func (f *Folder) removeExtras(ctx context.Context) error {
	complete := f.paths(func(n int) bool { return !f.isAbsent(n) && (f.missing(n) || f.changed(n)) }) == nil
	tried := false
	for n := range slices.Backward(f.names) { // what is in a folder goes before it
		switch x := &f.names[n]; {
		case ctx.Err() != nil:
			return ctx.Err()
		case x.status != extra:
		case !complete:
			x.postponed = errNotRemoved
		case f.mayOverwriteNow(n):
			f.remove(n)
			tried = true
		}
	}
	if tried {
		return f.recheckNames(ctx) // through a mount, a removed file may also have been a wanted one
	}
	return nil
}

// remove removes one extra name, by way of overwriteStale.
func (f *Folder) remove(n int) {
	f.progress.add(0)
	x := &f.names[n]
	x.mu.Lock()
	defer x.mu.Unlock()
	old := x.stale
	err := f.overwriteStale(n, func() error {
		if old.found.Kind == manifest.Folder {
			f.tree.forget()
		}
		return newFault("removed", f.tree.change(old.folder, func(d *disk.Dir) error { return d.Remove(old.base) }))
	})
	if err == nil {
		x.status = removed
		return
	}
	switch _, statErr := f.tree.stat(old.folder, old.base); {
	case vanished(statErr):
		x.status = removed
	case old.found.Kind == manifest.Folder && errors.Is(err, fs.ErrExist): // which is also "not empty"
		x.status = ignored
		f.warn(n, "it is not removed, since names in it stay")
	default:
		x.fail(err)
	}
}
