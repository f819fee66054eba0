package store

import (
	"context"
	"errors"
	"io/fs"
	"sync"
	"sync/atomic"
	"time"

	"example.com/quasicast/internal/disk"
	"example.com/quasicast/internal/manifest"
)

// A commit takes a name from whole to present, by renaming its staged file. A file is
// synced before it gets its name, so no crash leaves a name with wrong bytes. The rename
// overwrites nothing but a stale copy, and that only through overwriteStale.
//
// Syncing small files one by one takes many times as long as writing them. So where many
// come, they wait in a batch, one call syncs their volume, and then all get their names.
// The folders that hold the new names are synced later, by Finish or Close.

const (
	// syncsAtOnce is how many files or folders are synced at the same time, where they
	// are synced one by one. File systems join such syncs into one write of their
	// journal.
	syncsAtOnce = 64
	// bulkCount is the number of names from which a volume is synced as a whole. Such a
	// sync also waits for other programs' writes, so it does not pay for a few names.
	bulkCount = 64

	// A batch is committed when it reaches any of these limits.
	batchFiles = 8192
	batchBytes = 128 << 20
	batchAge   = time.Second
)

// chooseSyncing decides which volumes are synced in bulk.
func (s *preflight) chooseSyncing() error {
	counts := make(map[*volume]int)
	for n := range s.names {
		if x := &s.names[n]; x.status == wanted {
			counts[x.stage.volume]++
		}
	}
	for v, count := range counts {
		if v.bulk = v.Native && count >= bulkCount; v.bulk {
			if err := s.openVolume(v); err != nil {
				return err
			}
		}
	}
	return nil
}

// openVolume opens the handle through which a volume is synced, unless it is open.
func (f *Folder) openVolume(v *volume) (err error) {
	if v.handle == nil {
		v.handle, err = f.tree.openDir(v.folder, ".")
	}
	return err
}

// A batch is the whole files that wait for the sync of their volume. Its first file
// starts the goroutine that will commit it.
type batch struct {
	flush    chan struct{} // tells that goroutine not to wait for batchAge
	draining atomic.Bool   // drain is waiting, so no file is to be held back
	// committing is held by the goroutine whose turn it is, so that one batch is
	// committed at a time, and the next grows meanwhile.
	committing sync.Mutex

	mu    sync.Mutex
	names []int
	bytes int64
}

func (f *Folder) addToBatch(n int) {
	b := &f.batch
	b.mu.Lock()
	defer b.mu.Unlock()
	b.names, b.bytes = append(b.names, n), b.bytes+f.names[n].size
	if len(b.names) == 1 {
		f.work.Go(f.commitBatch)
	}
	if b.draining.Load() || len(b.names) >= batchFiles || b.bytes >= batchBytes {
		b.flushNow()
	}
}

func (b *batch) flushNow() {
	select {
	case b.flush <- struct{}{}:
	default:
	}
}

// drain waits until all builds and commits in the background have ended.
func (f *Folder) drain() {
	f.batch.draining.Store(true)
	defer f.batch.draining.Store(false)
	f.batch.flushNow()
	f.work.Wait()
}

// commitBatch waits until the batch is due, and then syncs and commits it. Once a
// volume's sync has failed, it discards every file there: the system may have dropped the
// unwritten pages, so a later sync that succeeds would prove nothing.
func (f *Folder) commitBatch() {
	b := &f.batch
	b.committing.Lock()
	defer b.committing.Unlock()
	select {
	case <-b.flush:
	case <-time.After(batchAge):
	}
	b.mu.Lock()
	names := b.names
	b.names, b.bytes = nil, 0
	b.mu.Unlock()
	synced := make(map[*volume]bool)
	for _, n := range names {
		x, v := &f.names[n], f.names[n].stage.volume
		if !synced[v] && v.syncErr == nil {
			synced[v], v.syncErr = true, v.handle.SyncVolume()
		}
		if v.syncErr != nil {
			x.mu.Lock()
			f.discard(n, unwritable(v.syncErr))
			x.mu.Unlock()
		} else {
			f.commitOrDefer(n)
		}
	}
}

// commitOrDefer commits a name, unless its stale copy supplies pieces to other files.
// Such a name stays whole until Finish calls commitDeferred.
func (f *Folder) commitOrDefer(n int) {
	if old := f.names[n].stale; old == nil || old.supplies == nil {
		f.commit(n)
	}
}

// commit gives a file that is whole and on disk its name, and then commits the names that
// are to be hard links of it.
func (f *Folder) commit(n int) {
	if !f.rename(n) {
		return
	}
	for _, t := range f.names[n].hardLinks {
		f.commitOrDefer(t)
	}
}

// rename moves a staged file to its name, and reports whether the name is now present. If
// not, the staged file stays until Close, since a decoder may still read its pieces.
func (f *Folder) rename(n int) bool {
	x, e := &f.names[n], &f.plan.Names[n]
	f.progress.add(0)
	if !f.makeFolder(x.parent) {
		f.fail(n, nil)
		return false
	}
	x.mu.Lock()
	defer x.mu.Unlock()
	if x.status != whole {
		return false
	}
	if err := f.stageHardLinks(n); err != nil {
		x.fail(unwritable(err))
		return false
	}
	// The stale copy and the partial file are about to be retired. Move the locations to
	// this file first, so that a concurrent Read always finds one.
	for piece, content := range f.plan.ContentsOf(n) {
		if content < 0 {
			continue
		}
		if loc, ok := f.locate(int(content)); !ok || loc.file >= len(f.names) {
			f.setLocation(int(content), location{n, piece})
		}
	}
	if x.adopted != nil {
		x.adopted.lockAndRetire()
	}
	x.close()
	f.unsynced.Store(true)
	folder, base := manifest.Split(e.Path)
	var err error
	if x.stale != nil {
		err = f.replace(n, folder, base)
	} else if err = f.move(x.folder, x.base, folder, base, false); errors.Is(err, fs.ErrExist) {
		if err = f.acceptFound(n); err == nil {
			f.tree.tryRemove(x.folder, x.base)
		}
	} else {
		err = unwritable(err)
	}
	if err != nil {
		x.fail(err)
		return false
	}
	now, _ := f.tree.stat(folder, base) // if this fails, Finish only reads the file again
	f.setPresent(n, now.Stamp())
	return true
}

// replace renames a staged file over a stale copy, and warns of any attributes and hard
// links that are lost with the copy.
func (f *Folder) replace(n int, folder, base string) error {
	x := &f.names[n]
	err := f.overwriteStale(n, func() error { return unwritable(f.move(x.folder, x.base, folder, base, true)) })
	if err != nil {
		return err
	}
	for _, loss := range x.lostAttributes {
		f.warn(n, "it is healed, but has lost "+loss)
	}
	if x.stale.info.Links > max(x.stale.healedLinks, 1) {
		f.warn(n, "it is healed, but is no longer one file with its hard links that are not listed with this content")
	}
	return nil
}

// move renames a file. Unless replace is set, it fails with [fs.ErrExist] if the new name
// is taken.
func (f *Folder) move(fromFolder, from, toFolder, to string, replace bool) error {
	return f.tree.in(fromFolder, func(source *disk.Dir) error {
		return f.tree.change(toFolder, func(d *disk.Dir) error { return source.Move(from, d, to, replace) })
	})
}

// acceptFound is for a name that someone else has created since OpenWith. It returns nil
// if that has the right content, and otherwise a [*ConflictError].
func (f *Folder) acceptFound(n int) error {
	found, _, err := f.describe(context.Background(), n, false)
	switch {
	case err != nil:
		return unwritable(err)
	case !f.isRight(n, &found):
		return &ConflictError{Path: found.Path, Detail: f.difference(n, &found)}
	}
	return nil
}

// makeFolder makes a wanted folder and those above it, and reports whether the folder is
// present. Its owner may write to it at first, whatever the plan says. flushFolders sets
// the final mode.
func (f *Folder) makeFolder(folder int32) bool {
	if folder < 0 {
		return true
	}
	x, e := &f.names[folder], &f.plan.Names[folder]
	x.mu.RLock()
	status := x.status
	x.mu.RUnlock()
	if status != wanted {
		return status == present
	}
	possible := f.makeFolder(x.parent)
	x.mu.Lock()
	defer x.mu.Unlock()
	if x.status != wanted {
		return x.status == present
	}
	if !possible {
		x.fail(nil)
		return false
	}
	f.unsynced.Store(true)
	perm := fs.FileMode(e.Mode) | 0o700
	if e.Modeless {
		perm = 0o777
	}
	parent, base := manifest.Split(e.Path)
	err := f.tree.change(parent, func(d *disk.Dir) error { return d.Mkdir(base, perm) })
	if errors.Is(err, fs.ErrExist) {
		err = f.acceptFound(int(folder))
	} else if x.made = err == nil; x.made && !e.Modeless {
		err = f.tree.in(e.Path, func(d *disk.Dir) error { return setFolderMode(d, perm, e.Sticky) })
	}
	if _, conflict := errors.AsType[*ConflictError](err); conflict || errors.Is(err, ErrPartial) {
		x.fail(err)
	} else if err != nil {
		x.fail(unwritable(err))
	} else {
		x.status = present
	}
	return x.status == present
}

// setFolderMode sets the permission bits and the sticky bit, and keeps a setgid bit
// that the parent has handed down.
func setFolderMode(d *disk.Dir, mode fs.FileMode, sticky bool) error {
	if sticky {
		mode |= fs.ModeSticky
	}
	info, err := d.Stat(".")
	if err == nil && info.Mode&(fs.ModePerm|fs.ModeSticky) != mode {
		err = d.SetMode(mode | info.Mode&fs.ModeSetgid)
	}
	if disk.Refused(err) {
		return nil
	}
	return err
}
