package store

import (
	"cmp"
	"errors"
	"slices"
	"sync"
	"sync/atomic"

	"example.com/quasicast/internal/disk"
	"example.com/quasicast/internal/manifest"
)

// A file is a file on disk that pieces are read from or written to.
type file struct {
	// size and name never change. name is the plan's name that suffers if the file
	// goes bad, or -1.
	size int64
	name int
	// prefix says that the file on disk is longer than size.
	prefix bool
	// lost says that the file gives no more pieces.
	retired atomic.Bool

	mu sync.RWMutex
	// folder and base say where the file is now. base is empty while there is none.
	folder, base string
	handle       *disk.File
	// written says that handle is open for writing, and spoilt that closing such a
	// handle has failed, so that writes may be lost.
	written  bool
	closeErr error
	cached   bool // it is among the open files
}

var errRetired = errors.New("the file is no longer in use")

// reading calls read with a file open.
func (f *Folder) reading(x *file, read func(*disk.File) error) error {
	x.mu.RLock()
	if x.handle != nil {
		defer x.mu.RUnlock()
		return read(x.handle)
	}
	x.mu.RUnlock()
	x.mu.Lock()
	defer x.mu.Unlock()
	if x.retired.Load() {
		return errRetired
	}
	if x.handle == nil {
		handle, err := f.tree.openFile(x.folder, x.base, false)
		if err != nil {
			return err
		}
		x.handle = handle
		if info, err := handle.Stat(); err != nil || !info.Mode.IsRegular() || info.Size != x.size && !f.options.Salvage && !x.prefix {
			x.close()
			return cmp.Or(err, errChanged)
		}
	}
	defer f.handles.add(x)
	return read(x.handle)
}

// close closes the file's handle, if it has one. x.mu is held.
func (x *file) close() {
	if x.handle == nil {
		return
	}
	if err := x.handle.Close(); err != nil && x.written {
		x.closeErr = err
	}
	x.handle, x.written = nil, false
}

// retire stops using a file that is about to go or to move. x.mu is held.
func (x *file) retire() {
	x.retired.Store(true)
	x.close()
}

func (x *file) lockAndRetire() {
	x.mu.Lock()
	defer x.mu.Unlock()
	x.retire()
}

// maxOpenFiles bounds the files that a folder keeps open for later pieces.
const maxOpenFiles = 32

// fileCache are the files that have been used last, oldest first.
type fileCache struct {
	mu    sync.Mutex
	files []*file
}

// keep leaves a file open if it has more pieces than one, and closes an older
// one in its stead. x.mu is held.
func (o *fileCache) add(x *file) {
	if manifest.CountPieces(x.size) < 2 {
		x.close()
	}
	if x.handle == nil || x.cached {
		return
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	// Waiting for another file's lock could deadlock, so a busy one stays open.
	for i := 0; i < len(o.files) && len(o.files) >= maxOpenFiles; i++ {
		if old := o.files[i]; old.mu.TryLock() {
			old.close()
			old.cached = false
			old.mu.Unlock()
			o.files = slices.Delete(o.files, i, i+1)
		}
	}
	x.cached, o.files = true, append(o.files, x)
}

// close closes all files. Nothing else may use them meanwhile.
func (o *fileCache) close() {
	for _, x := range o.files {
		x.close()
		x.cached = false
	}
	o.files = nil
}
