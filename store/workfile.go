package store

import (
	"fmt"
	"sync"

	"example.com/quasicast/internal/disk"
	"example.com/quasicast/internal/manifest"
)

// A run has two working files besides the staged ones. The spill is where a decoder puts
// packets that do not fit its memory. The scratch file holds decoded pieces that have no
// other location. Both lie in the first stage, and are removed by Close.

// The names of the two files in their stage. A later run has no use for them.
const (
	spillName   = "spill"
	scratchName = "scratch"
)

// A workFile is a file in the first stage. It is made on first use, and then stays open
// until Close.
type workFile struct {
	file
	owner *Folder
}

// open returns the file's handle, and creates the file on the first call.
func (w *workFile) open() (handle *disk.File, err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.handle == nil {
		if w.folder, err = w.owner.stages.all[0].make(); err == nil {
			w.handle, err = w.owner.tree.create(w.folder, w.base, 0o600)
		}
	}
	return w.handle, err
}

// transfer makes one read or write, unless the folder is closed.
func (w *workFile) transfer(call func(*disk.File, []byte, int64) (int, error), data []byte, offset int64) (n int, err error) {
	if err := w.owner.begin(); err != nil {
		return 0, err
	}
	defer w.owner.end()
	handle, err := w.open()
	if err == nil {
		n, err = call(handle, data, offset)
	}
	if err != nil {
		err = inFolder(w.owner.dir, fmt.Errorf("a working file: %w", err))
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
		w.close()
		w.owner.tree.tryRemove(w.folder, w.base)
	}
}

// The scratch file holds decoded pieces that no staged file has taken, as when their own
// name has failed. The decoder may need them to solve other blocks. Each piece has a slot
// of the largest piece's size.
type scratch struct {
	workFile
	number int // for [Folder.file]
	slots  int // how many are in use; guarded by mu
	// inSeveralBlocks says for each segment whether more than one block has it.
	inSeveralBlocks func() []bool
}

func (f *Folder) initWorkFiles() {
	s := &f.scratch
	f.spill.owner, f.spill.base = f, spillName
	s.owner, s.base, s.size, s.name = f, scratchName, MaxBytes, -1
	s.number = f.addOther(&s.file)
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

// writeScratch puts a piece into the scratch file, and locates it there. If writeFailed
// says that the piece's own file could not be written, the disk may be full, so the piece
// is kept only if another block needs it. Errors are ignored: a piece that is not kept
// costs at most those blocks.
func (f *Folder) writeScratch(content int, piece []byte, writeFailed bool) {
	s := &f.scratch
	if writeFailed && !s.inSeveralBlocks()[f.plan.Contents[content].Segment] {
		return
	}
	handle, err := s.open()
	if err != nil {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, err := handle.WriteAt(piece, int64(s.slots)*manifest.LargestPiece); err == nil {
		f.setLocation(content, location{s.number, s.slots})
		s.slots++
	}
}
