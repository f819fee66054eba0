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

// A file is synced before it gets its name, so no crash leaves a name with wrong
// bytes. Syncing small files one by one takes many times as long as writing them.
// So where many come, they wait in a batch, one call syncs their volume, and then
// all get their names.

const (
	// syncsAtOnce is how many files are synced at the same time otherwise. File
	// systems join such syncs into one write of their journal.
	syncsAtOnce = 64
	// bulkCount is the number of names from which a volume is synced whole. That
	// also waits for other programs' writes, so it does not pay for a few.
	bulkCount = 64

	// A batch goes when it has one of these.
	batchFiles = 8192
	batchBytes = 128 << 20
	batchAge   = time.Second
)

// chooseSyncing settles which volumes are synced in bulk.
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

func (f *Folder) openVolume(v *volume) error {
	if v.handle != nil {
		return nil
	}
	return f.tree.in(v.folder, func(d *disk.Dir) (err error) {
		v.handle, err = d.Dir(".")
		return err
	})
}

// A batch is the whole files that wait for their volume's sync. One goroutine at a
// time commits batches, and only while there are any.
type batch struct {
	flush    chan struct{} // tells it to wait no longer
	draining atomic.Bool

	mu      sync.Mutex
	names   []int
	bytes   int64
	running bool
}

func (f *Folder) addToBatch(n int) {
	b := &f.batch
	b.mu.Lock()
	defer b.mu.Unlock()
	b.names, b.bytes = append(b.names, n), b.bytes+f.names[n].size
	if !b.running {
		b.running = true
		f.work.Go(f.commitBatches)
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

// drain waits until all work in the background is done.
func (f *Folder) drain() {
	f.batch.draining.Store(true)
	defer f.batch.draining.Store(false)
	f.batch.flushNow()
	f.work.Wait()
}

func (f *Folder) commitBatches() {
	b := &f.batch
	for more := true; more; {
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
			v := f.names[n].stage.volume
			if !synced[v] && v.syncErr == nil {
				synced[v], v.syncErr = true, v.handle.SyncVolume()
			}
			if x := &f.names[n]; v.syncErr != nil {
				x.mu.Lock()
				f.discard(n, unwritable(v.syncErr))
				x.mu.Unlock()
			} else {
				f.commitOrDefer(n)
			}
		}
		b.mu.Lock()
		more = len(b.names) > 0
		if b.running = more; more && b.draining.Load() {
			b.flushNow()
		}
		b.mu.Unlock()
	}
}

// commitOrDefer commits a name, unless other files may still need pieces of
// the copy that it would replace. Finish commits those.
func (f *Folder) commitOrDefer(n int) {
	if old := f.names[n].stale; old == nil || old.supplies == nil {
		f.commit(n)
	}
}

// commit gives a file that is whole and on disk its name, and then those of its twins.
func (f *Folder) commit(n int) {
	if !f.rename(n) {
		return
	}
	for _, t := range f.names[n].hardLinks {
		f.commitOrDefer(t)
	}
}

// rename gives a file its name, and reports whether it could. If not, the staged file
// stays until Close, since a decoder may read it.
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
	for piece, content := range f.plan.ContentsOf(n) {
		if content < 0 {
			continue
		}
		if h, ok := f.locate(int(content)); !ok || h.file >= len(f.names) {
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
	now, _ := f.tree.stat(folder, base) // a wrong stamp only has the file read once more
	f.setPresent(n, now.Stamp())
	return true
}

// replace puts a staged file in the place of a stale copy, and warns of what that costs.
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

func (f *Folder) move(fromFolder, from, toFolder, to string, replace bool) error {
	return f.tree.in(fromFolder, func(source *disk.Dir) error {
		return f.tree.change(toFolder, func(d *disk.Dir) error { return source.Move(from, d, to, replace) })
	})
}

// acceptFound returns a conflict, unless what has taken a name meanwhile is right.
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

// makeFolder makes a folder if it is missing, and reports whether it is there. Its
// owner can use it until it is settled, whatever its mode is to be.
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
