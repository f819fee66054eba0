package store

import (
	"fmt"
	"sync"

	"example.com/quasicast/internal/disk"
	"example.com/quasicast/internal/manifest"
)

// The working files that are of no use to a later run.
const (
	spillName   = "spill"
	scratchName = "scratch"
)

// A workFile is a file in a stage that is made on first use.
type workFile struct {
	folder *Folder
	base   string

	mu     sync.Mutex
	handle *disk.File
}

func (w *workFile) open() (handle *disk.File, err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.handle == nil {
		err = w.folder.stages.all[0].in(func(d *disk.Dir) (err error) {
			w.handle, err = d.Create(w.base, 0o600)
			return err
		})
	}
	return w.handle, err
}

func (w *workFile) transfer(call func(*disk.File, []byte, int64) (int, error), data []byte, offset int64) (n int, err error) {
	if err := w.folder.begin(); err != nil {
		return 0, err
	}
	defer w.folder.end()
	handle, err := w.open()
	if err == nil {
		n, err = call(handle, data, offset)
	}
	if err != nil {
		err = inFolder(w.folder.dir, fmt.Errorf("a working file: %w", err))
	}
	return n, err
}

// ReadAt implements [codec.Spill].
func (w *workFile) ReadAt(buf []byte, offset int64) (int, error) {
	return w.transfer((*disk.File).ReadAt, buf, offset)
}

// WriteAt implements [codec.Spill].
func (w *workFile) WriteAt(data []byte, offset int64) (int, error) {
	return w.transfer((*disk.File).WriteAt, data, offset)
}

// remove closes and removes the file, if it was made.
func (w *workFile) remove() {
	if w.handle != nil {
		w.handle.Close()
		w.handle = nil
		w.folder.tree.tryRemove(w.folder.stages.all[0].path, w.base)
	}
}

// The scratch file is the home of decoded pieces that belong in no file which is
// being written, as when the user's own copy has changed. The decoder may need
// them for other blocks. Each has a slot of the largest piece's size.
type scratch struct {
	workFile
	// asFile is how Read sees it, and number is its number among the files.
	asFile file
	number int
	slots  int // guarded by asFile.mu
	// chained says for each segment whether it is in more blocks than one.
	inSeveralBlocks func() []bool
}

func (f *Folder) initWorkFiles() {
	s := &f.scratch
	f.spill.folder, f.spill.base = f, spillName
	s.folder, s.base = f, scratchName
	s.asFile.size, s.asFile.name = MaxBytes, -1
	s.number = f.addOther(&s.asFile)
	s.inSeveralBlocks = sync.OnceValue(func() []bool {
		seen, inSeveralBlocks := make([]bool, f.plan.Code.NumSegments()), make([]bool, f.plan.Code.NumSegments())
		for _, block := range f.plan.Code.Blocks() {
			for _, segment := range block.Segments {
				inSeveralBlocks[segment], seen[segment] = seen[segment], true
			}
		}
		return inSeveralBlocks
	})
}

// writeScratch puts a piece into the scratch file. If the piece's own file cannot be
// written, perhaps for lack of room, that is done only for the sake of another
// block. A piece that is not kept costs at most those blocks.
func (f *Folder) writeScratch(content int, piece []byte, writeFailed bool) {
	s := &f.scratch
	if writeFailed && !s.inSeveralBlocks()[f.plan.Contents[content].Segment] {
		return
	}
	handle, err := s.open()
	if err != nil {
		return
	}
	s.asFile.mu.Lock()
	defer s.asFile.mu.Unlock()
	// The handle is never among the open files, so it stays until Close.
	s.asFile.handle, s.asFile.cached = handle, true
	if _, err := handle.WriteAt(piece, int64(s.slots)*manifest.LargestPiece); err == nil {
		f.setLocation(content, location{s.number, s.slots})
		s.slots++
	}
}
