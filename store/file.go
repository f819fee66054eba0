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

// An exchange may have millions of files, so a file is opened only when one of its pieces
// is read or written. A small cache keeps the latest ones open, since their next pieces
// usually follow soon.

// A file is a file on disk that pieces are read from or written to.
type file struct {
	// size and name never change. name is the index of the name that fails if this file
	// turns out corrupt, or -1 for a working file.
	size int64
	name int
	// prefix says that this stands for the first size bytes of a longer file.
	prefix bool
	// retired says that the file must no longer be read: it is corrupt, or has been
	// replaced, moved or removed.
	retired atomic.Bool

	mu sync.RWMutex
	// folder and base say where the file is now. base is empty while there is none.
	folder, base string
	handle       *disk.File
	// written says that handle is open for writing. closeErr is the error from closing
	// such a handle, which means that writes may have been lost.
	written  bool
	closeErr error
	cached   bool // it is in the fileCache
}

var errRetired = errors.New("the file is no longer in use")

// reading calls read with a file's handle, and holds the file's lock meanwhile. It opens
// the file if need be. It fails with errRetired if a retired file would have to be
// opened, and with errChanged if what it opens is no regular file of the expected size.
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

// close closes the file's handle, if it has one. The caller holds x.mu.
func (x *file) close() {
	if x.handle == nil {
		return
	}
	if err := x.handle.Close(); err != nil && x.written {
		x.closeErr = err
	}
	x.handle, x.written = nil, false
}

// retire closes a file that is about to be moved or removed, and ends all locations in
// it. The caller holds x.mu.
func (x *file) retire() {
	x.retired.Store(true)
	x.close()
}

func (x *file) lockAndRetire() {
	x.mu.Lock()
	defer x.mu.Unlock()
	x.retire()
}

// maxOpenFiles is the size of a fileCache. It is passed only while old files are busy.
const maxOpenFiles = 32

// A fileCache has the files that are kept open between uses, in the order in which they
// were added.
type fileCache struct {
	mu    sync.Mutex
	files []*file
}

// add is called after a file has been used. It closes a file that has only one piece. Any
// other stays open, and an old one is closed if the cache is full. The caller holds x.mu.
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

// close closes all files. Nothing may use them from then on.
func (o *fileCache) close() {
	for _, x := range o.files {
		x.close()
	}
}
