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

// maxOpenFolders bounds the folders that a tree keeps open between uses.
const maxOpenFolders = 32

// A tree reaches the folders below a top by their paths. It opens each from its
// parent and never through a link, so it cannot leave the top. Names come mostly
// in order, so a few open folders spare nearly all walking.
type tree struct {
	top *disk.Dir

	mu   sync.Mutex
	open map[string]*openFolder

	// unsealing is held while a read-only folder has a mode that is not its own.
	chmodMu sync.Mutex
}

type openFolder struct {
	*disk.Dir
	users int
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

func (t *tree) acquire(folder string) (*openFolder, error) {
	if d := t.use(folder, nil); d != nil {
		return d, nil
	}
	var opened *disk.Dir
	parent, base := manifest.Split(folder)
	err := t.in(parent, func(d *disk.Dir) (err error) {
		opened, err = d.Dir(base)
		return err
	})
	if err != nil {
		return nil, err
	}
	return t.use(folder, opened), nil
}

// use counts one more user of a folder, if that is open or has just been opened.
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

func above(folder, name string) bool {
	return len(name) > len(folder) && name[len(folder)] == '/' && strings.HasPrefix(name, folder)
}

// closeIdle closes the folders that nobody uses, but for those to spare. t.mu is held.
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

// change calls work to make or remove one name in a folder. If the folder is our
// own and read-only, it is writable for just that call, so that a crash is most
// unlikely to find it so.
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

// openFile opens a file for reading, or for writing too.
func (t *tree) openFile(folder, base string, write bool) (file *disk.File, err error) {
	err = t.in(folder, func(d *disk.Dir) (err error) {
		file, err = d.Open(base, write)
		return err
	})
	return file, err
}

func (t *tree) stat(folder, base string) (info disk.Info, err error) {
	err = t.in(folder, func(d *disk.Dir) (err error) {
		info, err = d.Stat(base)
		return err
	})
	return info, err
}

func (t *tree) list(folder string) (names []string, err error) {
	err = t.in(folder, func(d *disk.Dir) (err error) {
		names, err = d.List()
		return err
	})
	return names, err
}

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
