package store

import (
	"cmp"
	"errors"
	"io/fs"
	"strings"
	"sync"
	"syscall"

	"example.com/quasicast/internal/disk"
	"example.com/quasicast/internal/manifest"
)

// All access below the user's folder goes through a tree. It opens each folder from its
// parent, and never through a symbolic link, so no path can lead out of the top. Names
// come mostly in order, so a small cache of open folders saves nearly all of that
// walking.

// maxOpenFolders is the number of open folders from which a tree closes idle ones.
const maxOpenFolders = 32

// A tree reaches the folders below a top folder by their paths. The top's path is ".". It
// is safe for concurrent use.
type tree struct {
	top *disk.Dir

	mu   sync.Mutex
	open map[string]*openFolder

	// chmodMu is held while change has made a read-only folder writable.
	chmodMu sync.Mutex
}

type openFolder struct {
	*disk.Dir
	users int // calls that use it now; it can be closed only at 0
}

func openTree(dir string) (*tree, error) {
	top, err := disk.Open(dir)
	if err != nil {
		return nil, withPrefix(&fs.PathError{Op: "open", Path: dir, Err: err})
	}
	return &tree{top: top, open: make(map[string]*openFolder)}, nil
}

func join(folder, base string) string {
	if folder == "." {
		return base
	}
	return folder + "/" + base
}

// in calls work with an open folder.
func (t *tree) in(folder string, work func(*disk.Dir) error) error {
	if folder == "." {
		return work(t.top)
	}
	d, err := t.acquire(folder)
	if err != nil {
		return err
	}
	defer func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		d.users--
	}()
	return work(d.Dir)
}

// withDir is [tree.in] for work that has a result.
func withDir[T any](t *tree, folder string, work func(*disk.Dir) (T, error)) (result T, err error) {
	err = t.in(folder, func(d *disk.Dir) (err error) {
		result, err = work(d)
		return err
	})
	return result, err
}

// acquire returns a folder from the cache, or opens it, and counts one more user.
func (t *tree) acquire(folder string) (*openFolder, error) {
	if d := t.use(folder, nil); d != nil {
		return d, nil
	}
	opened, err := t.openDir(manifest.Split(folder))
	if err != nil {
		return nil, err
	}
	return t.use(folder, opened), nil
}

// use counts one more user of a cached folder. If the folder is not cached, it adds
// opened to the cache, or returns nil if that is nil. If another goroutine has added the
// folder meanwhile, it closes opened.
func (t *tree) use(folder string, opened *disk.Dir) *openFolder {
	t.mu.Lock()
	defer t.mu.Unlock()
	d := t.open[folder]
	switch {
	case d == nil && opened == nil:
		return nil
	case d == nil:
		if len(t.open) >= maxOpenFolders {
			t.closeIdle(func(other string) bool { return len(t.open) <= maxOpenFolders && above(other, folder) })
		}
		d = &openFolder{Dir: opened}
		t.open[folder] = d
	case opened != nil:
		opened.Close()
	}
	d.users++
	return d
}

// above reports whether a path lies below a folder.
func above(folder, name string) bool {
	return len(name) > len(folder) && name[len(folder)] == '/' && strings.HasPrefix(name, folder)
}

// closeIdle closes the folders that nobody uses, except those for which spare is true.
// The caller holds t.mu.
func (t *tree) closeIdle(spare func(folder string) bool) {
	for folder, d := range t.open {
		if d.users == 0 && !spare(folder) {
			d.Close()
			delete(t.open, folder)
		}
	}
}

// forget closes the idle folders, so that one of them can be moved or removed.
func (t *tree) forget() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.closeIdle(func(string) bool { return false })
}

func (t *tree) close() error {
	t.forget()
	return t.top.Close()
}

// change calls work to make or remove one name in a folder. If the folder is our own and
// read-only, it is made writable for just that call, so that a crash is most unlikely to
// leave it with the wrong mode.
func (t *tree) change(folder string, work func(*disk.Dir) error) error {
	return t.in(folder, func(d *disk.Dir) error {
		err := work(d)
		if !errors.Is(err, fs.ErrPermission) {
			return err
		}
		t.chmodMu.Lock()
		defer t.chmodMu.Unlock()
		info, statErr := d.Stat(".")
		if statErr != nil || info.Mode&0o300 == 0o300 || d.SetMode(info.Mode|0o300) != nil {
			return err
		}
		return cmp.Or(work(d), d.SetMode(info.Mode))
	})
}

// openDir opens a folder anew, for the caller to close.
func (t *tree) openDir(folder, base string) (*disk.Dir, error) {
	return withDir(t, folder, func(d *disk.Dir) (*disk.Dir, error) { return d.Dir(base) })
}

// openFile opens a file for reading, or for writing too.
func (t *tree) openFile(folder, base string, write bool) (*disk.File, error) {
	return withDir(t, folder, func(d *disk.Dir) (*disk.File, error) { return d.Open(base, write) })
}

// create makes a file that did not exist.
func (t *tree) create(folder, base string, perm fs.FileMode) (*disk.File, error) {
	return withDir(t, folder, func(d *disk.Dir) (*disk.File, error) { return d.Create(base, perm) })
}

func (t *tree) stat(folder, base string) (disk.Info, error) {
	return withDir(t, folder, func(d *disk.Dir) (disk.Info, error) { return d.Stat(base) })
}

func (t *tree) list(folder string) ([]string, error) { return withDir(t, folder, (*disk.Dir).List) }

// vanished reports whether an error says that a name is gone, or that it or a
// folder on the way to it has become another kind of thing.
func vanished(err error) bool {
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) || errors.Is(err, syscall.ELOOP)
}

// tryRemove removes a file that does no harm if it stays: a working file, which a later
// run clears, or a backup that has turned out not to be needed.
func (t *tree) tryRemove(folder, base string) {
	_ = t.in(folder, func(d *disk.Dir) error { return d.Remove(base) })
}
