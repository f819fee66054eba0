package store

import (
	"context"
	"errors"
	"io/fs"
	"path/filepath"
	"slices"

	"example.com/quasicast/internal/disk"
	"example.com/quasicast/internal/engine/catalog"
)

// This file removes the names that a mirror lacks.

var (
	errNotRemoved = errors.New(catalog.NotRemoved)
	errMounted    = errors.New("it is not removed, since it is a mount point; exclude it")
	errInUse      = errors.New("it is not removed, since another quasicast process has it as its folder; exclude it")
)

// checkRemovals gives up the extra names that cannot be removed, and the extra folders
// whose files may be another user's: by a bind mount, even the source's own.
func (s *survey) checkRemovals() {
	writable := make(map[int32]error) // by folder
	spared := make(map[int32]bool)
	for n := range s.names {
		x := &s.names[n]
		if x.status != extra {
			continue
		}
		if spared[x.parent] {
			x.status, spared[int32(n)] = ignored, true
			continue
		}
		if x.stale.found.Kind == catalog.Folder {
			if err := s.checkOurs(n); err != nil {
				x.fail(err)
				spared[int32(n)] = true
				continue
			}
		}
		err, known := writable[x.parent]
		if !known {
			err = s.writable(x.parent)
			writable[x.parent] = err
		}
		if err != nil {
			x.fail(&trouble{"removed", err})
		}
	}
}

// checkOurs returns why an extra folder may not be this user's alone, or nil.
func (s *survey) checkOurs(n int) error {
	old := s.names[n].stale
	if parent, err := s.tree.stat(old.folder, "."); err == nil && parent.Device != old.info.Device {
		return errMounted
	}
	err := s.tree.in(old.found.Path, func(d *disk.Dir) error {
		if d.MountPoint() {
			return errMounted
		}
		return nil
	})
	if errors.Is(err, errMounted) {
		return err
	}
	lock, err := lockFolder(filepath.Join(s.dir, old.found.Path), false)
	if err != nil {
		return errInUse
	}
	return lock.Close()
}

// removeExtras removes the names that a mirror lacks, if the folder has all else.
func (f *Folder) removeExtras(ctx context.Context) error {
	complete := f.paths(func(n int) bool { return !f.isAbsent(n) && (f.missing(n) || f.changed(n)) }) == nil
	for n := range slices.Backward(f.names) { // what is in a folder goes before it
		switch x := &f.names[n]; {
		case ctx.Err() != nil:
			return ctx.Err()
		case x.status != extra:
		case !complete:
			x.postponed = errNotRemoved
		case f.mayGoNow(n):
			f.remove(n)
		}
	}
	return nil
}

func (f *Folder) remove(n int) {
	f.progress.add(0)
	x := &f.names[n]
	x.mu.Lock()
	defer x.mu.Unlock()
	old := x.stale
	err := f.displace(n, func() error {
		if old.found.Kind == catalog.Folder {
			f.tree.forget()
		}
		if err := f.tree.change(old.folder, func(d *disk.Dir) error { return d.Remove(old.base) }); err != nil {
			return &trouble{"removed", err}
		}
		return nil
	})
	_, statErr := f.tree.stat(old.folder, old.base)
	switch {
	case err == nil || vanished(statErr):
		x.status = removed
	case old.found.Kind == catalog.Folder && errors.Is(err, fs.ErrExist): // which is also "not empty"
		x.status = ignored
		f.warn(n, "it is not removed, since names in it stay")
	default:
		x.fail(err)
	}
}

func (f *Folder) isAbsent(n int) bool { return f.plan.Names[n].Kind == catalog.Absent }
