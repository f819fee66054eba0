package store

import (
	"os"
	"strconv"
	"sync"
)

// idleHandles bounds the open files that a folder keeps for later pieces.
const idleHandles = 16

type handle struct {
	entry    int
	writable bool
	file     *os.File
}

// handles keeps the files that were used last open.
type handles struct {
	mu   sync.Mutex
	idle []handle // oldest first
}

// take removes an idle handle for an entry, if there is one.
func (h *handles) take(entry int, write bool) (handle, bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for i := len(h.idle) - 1; i >= 0; i-- {
		if found := h.idle[i]; found.entry == entry && (found.writable || !write) {
			h.idle = append(h.idle[:i], h.idle[i+1:]...)
			return found, true
		}
	}
	return handle{}, false
}

// put keeps a handle, and closes the oldest if there are too many.
func (h *handles) put(kept handle) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.idle = append(h.idle, kept); len(h.idle) <= idleHandles {
		return nil
	}
	oldest := h.idle[0]
	h.idle = append(h.idle[:0], h.idle[1:]...)
	return oldest.file.Close()
}

func (h *handles) close() {
	for _, idle := range h.idle {
		idle.file.Close() // whole files were synced, and the others are dropped
	}
	h.idle = nil
}

// use calls work with an entry's file: its staged copy until it is committed.
func (f *Folder) use(entry int, write bool, work func(*os.File) error) error {
	h, err := f.acquire(entry, write)
	if err != nil {
		return err
	}
	if err := work(h.file); err != nil {
		h.file.Close()
		return err
	}
	// Network file systems report failed writes on closing. Since the handle
	// that is closed belongs to another file, no file may be committed after that.
	return f.fail(f.handles.put(h))
}

func (f *Folder) acquire(entry int, write bool) (h handle, err error) {
	if h, ok := f.handles.take(entry, write); ok {
		return h, nil
	}
	h = handle{entry: entry, writable: write}
	if write {
		h.file, err = f.openStaged(entry)
		return h, err
	}
	f.naming.RLock()
	defer f.naming.RUnlock()
	switch state := f.states[entry]; {
	case state.present:
		h.file, err = f.root.Open(f.plan.entries[entry].path)
	case state.staged:
		h.file, err = f.stage.open(strconv.Itoa(entry), os.O_RDONLY)
	default:
		err = os.ErrNotExist
	}
	return h, err
}

// openStaged opens an entry's staged copy for writing. Only the first call
// creates it: if it vanished since, a new one would have holes.
func (f *Folder) openStaged(entry int) (*os.File, error) {
	f.naming.Lock()
	defer f.naming.Unlock()
	flag := os.O_RDWR
	if !f.states[entry].staged {
		flag |= os.O_CREATE | os.O_EXCL
	}
	file, err := f.stage.open(strconv.Itoa(entry), flag)
	if err == nil {
		f.states[entry].staged = true
	}
	return file, err
}
