package store

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"runtime"
	"slices"
	"strconv"
	"syscall"
	"time"
)

// commitsAtOnce is how many files are synced at the same time. File systems
// join such syncs into one write of their journal.
const commitsAtOnce = 64

// disk has the calls whose failure could lose data, so that tests can fail them.
type disk struct {
	writeAt func(file *os.File, data []byte, offset int64) error
	sync    func(file *os.File) error
	link    func(root *os.Root, from, to string) error
}

var realDisk = disk{
	writeAt: func(file *os.File, data []byte, offset int64) error {
		_, err := file.WriteAt(data, offset)
		return err
	},
	sync: (*os.File).Sync,
	link: (*os.Root).Link,
}

// fail records the first error after which nothing more is committed.
func (f *Folder) fail(err error) error {
	if err != nil {
		f.mu.Lock()
		defer f.mu.Unlock()
		if f.failure == nil {
			f.failure = err
		}
	}
	return err
}

func (f *Folder) failed() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.failure
}

// startCommit names a whole file in the background, unless its name is taken.
func (f *Folder) startCommit(entry int) {
	if state := f.state(entry); state.present || state.changed {
		return
	}
	f.slots <- struct{}{}
	f.commits.Go(func() {
		defer func() { <-f.slots }()
		if err := f.commit(entry); err != nil {
			_ = f.fail(f.wrap(fmt.Errorf("writing %q: %w", f.plan.entries[entry].path, err)))
		}
	})
}

// commit puts a staged file on disk, and then gives it its name.
func (f *Folder) commit(entry int) error {
	e := &f.plan.entries[entry]
	h, err := f.acquire(entry, true)
	if err != nil {
		return err
	}
	staged := path.Join(f.stage.name, strconv.Itoa(entry))
	if err = f.setAttributes(staged, e); err == nil {
		err = f.disk.sync(h.file)
	}
	if err = errors.Join(err, h.file.Close()); err != nil || f.failed() != nil {
		return err
	}
	f.naming.Lock()
	defer f.naming.Unlock()
	if err := f.prepareParent(e.path); err != nil {
		return err
	}
	if err := f.rename(staged, e); err != nil {
		return err
	}
	f.states[entry].present = true
	return nil
}

// rename gives a staged file its name, unless that exists. A hard link does so
// in one step; file systems that have none get a check and a rename.
func (f *Folder) rename(staged string, e *entry) error {
	if f.disk.link(f.root, staged, e.path) == nil {
		_ = f.root.Remove(staged) // else it goes with the stage
		return nil
	}
	info, err := f.root.Lstat(e.path)
	if err == nil {
		return f.checkFound(context.Background(), e, info)
	}
	if !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return f.root.Rename(staged, e.path)
}

func (f *Folder) setAttributes(name string, e *entry) error {
	if e.timeIsSettable() {
		if err := f.root.Chtimes(name, time.Time{}, time.Unix(e.seconds, int64(e.nanos))); err != nil {
			return err
		}
	}
	return f.chmod(name, e.mode)
}

// chmod passes over file systems that have no permission bits, such as FAT.
func (f *Folder) chmod(name string, mode uint16) error {
	err := f.root.Chmod(name, fs.FileMode(mode))
	if errors.Is(err, errors.ErrUnsupported) || errors.Is(err, syscall.EPERM) {
		return nil
	}
	return err
}

// prepareParent makes the folder that a new name goes into. f.naming is held.
func (f *Folder) prepareParent(name string) error {
	parent, ok := findEntry(f.plan.entries, path.Dir(name))
	if !ok {
		return nil // the top
	}
	f.states[parent].dirty = true
	return f.makeFolder(parent)
}

// makeFolder makes a folder if it is missing. It is writable until Finish.
func (f *Folder) makeFolder(entry int) error {
	e, state := &f.plan.entries[entry], &f.states[entry]
	if state.present {
		return nil
	}
	if err := f.prepareParent(e.path); err != nil {
		return err
	}
	if err := f.root.Mkdir(e.path, fs.FileMode(e.mode|0o700)); err != nil {
		info, statErr := f.root.Lstat(e.path)
		if statErr != nil {
			return err
		}
		err = f.checkFound(context.Background(), e, info)
		state.present = err == nil
		return err
	}
	state.present, state.made, state.dirty = true, true, true
	return f.chmod(e.path, e.mode|0o700)
}

// Finish makes the empty files and folders, and waits until all whole files are
// on disk under their names. It returns an [*IncompleteError] if files are
// missing, and a [*ChangedError] if some of the user's own are known to differ.
func (f *Folder) Finish(ctx context.Context) error {
	if err := f.stage.tidy(); err != nil {
		return f.wrap(err)
	}
	for i, e := range f.plan.entries {
		if e.kind == kindFile && e.size == 0 && ctx.Err() == nil && f.failed() == nil {
			f.startCommit(i)
		}
	}
	f.commits.Wait()
	if err := errors.Join(ctx.Err(), f.failed()); err != nil {
		return err
	}
	for i, e := range f.plan.entries {
		if e.kind == kindFolder {
			if err := f.makeFolder(i); err != nil {
				return f.wrap(err)
			}
		}
	}
	var errs []error
	if paths := f.paths(func(i int) bool { return f.states[i].changed }); paths != nil {
		errs = append(errs, &ChangedError{f.dir, paths})
	}
	missing := f.paths(func(i int) bool { return !f.states[i].present && !f.states[i].changed })
	if missing != nil {
		errs = append(errs, &IncompleteError{f.dir, missing})
	}
	return errors.Join(append(errs, f.wrap(f.settleFolders(ctx, missing == nil)))...)
}

// settleFolders puts new names on disk, and gives the folders that this run
// made their times and, once nothing more is to be written, their own modes.
func (f *Folder) settleFolders(ctx context.Context, complete bool) error {
	dirty := f.paths(func(i int) bool { return f.states[i].dirty })
	if f.stage.name != "" || dirty != nil {
		dirty = append(dirty, ".")
	}
	err := inParallel(ctx, len(dirty), commitsAtOnce, func(_ context.Context, i int) error {
		folder, err := f.root.Open(dirty[i])
		if err != nil {
			return err
		}
		defer folder.Close()
		err = f.disk.sync(folder)
		if runtime.GOOS == "windows" || errors.Is(err, syscall.EINVAL) || errors.Is(err, errors.ErrUnsupported) {
			return nil // folders cannot be synced here
		}
		return err
	})
	for i, e := range slices.Backward(f.plan.entries) {
		if err == nil && complete && f.states[i].made {
			err = f.setAttributes(e.path, &e)
		}
	}
	return err
}

// Close keeps the files that are whole, and removes all working files. Call
// [Folder.Finish] first to learn whether the folder is complete.
func (f *Folder) Close() error {
	f.commits.Wait()
	f.handles.close()
	return f.wrap(errors.Join(f.stage.remove(), f.root.Close()))
}
