package store

import (
	"errors"
	"fmt"
	"io/fs"

	"example.com/quasicast/internal/disk"
	"example.com/quasicast/internal/manifest"
)

// Write implements [codec.Store]. Files that the segment completes get their
// names in the background. A file that cannot be written is no error here, so that
// the others arrive: [Folder.Finish] reports it.
func (f *Folder) Write(segment int, data []byte) error {
	if want := f.plan.Code.Digest(segment).Size(); len(data) != want {
		return fmt.Errorf("store: %d bytes for segment %d, which has %d", len(data), segment, want)
	}
	if f.sendOnly() {
		return inFolder(f.dir, errors.New("the user only sends"))
	}
	if err := f.begin(); err != nil {
		return err
	}
	defer f.end()
	if err := f.stages.ensureLocked(); err != nil {
		return inFolder(f.dir, err)
	}
	first, end := f.plan.Segment(segment)
	for content := first; content < end; content++ {
		piece := data[:f.plan.Contents[content].Size]
		data = data[len(piece):]
		_, had := f.locate(content)
		writeFailed := false
		for _, place := range f.plan.Places(content) {
			writeFailed = f.put(place, content, piece, had) || writeFailed
		}
		if _, ok := f.locate(content); !ok {
			f.writeScratch(content, piece, writeFailed)
		}
	}
	return nil
}

// put writes a piece to one of its places, if that needs it, and completes the
// file if it was the last. It reports whether the file cannot be written.
func (f *Folder) put(place manifest.Place, content int, piece []byte, had bool) (writeFailed bool) {
	n := int(place.Name)
	x := &f.names[n]
	x.mu.Lock()
	defer x.mu.Unlock()
	if x.status != wanted {
		return x.status == failed && !errors.Is(x.err, errChanged)
	}
	state := &x.pieces[place.Piece]
	if *state == placed || *state == local && had {
		return false
	}
	err := f.openStaged(n)
	if err == nil {
		_, err = x.handle.WriteAt(piece, f.plan.Offset(place))
	}
	if err != nil {
		f.discard(n, unwritable(err))
		return true
	}
	f.offerLocation(content, location{n, int(place.Piece)})
	if *state == awaited {
		x.awaited--
	}
	if *state = placed; x.awaited == 0 {
		f.startBuild(n)
	} else {
		f.handles.add(&x.file)
	}
	return false
}

// openStaged opens a name's staged file for writing. Only the first call creates
// it: if it vanished since, a new one would have holes. The name's lock is held.
func (f *Folder) openStaged(n int) (err error) {
	x := &f.names[n]
	if !x.written {
		x.close()
	}
	switch {
	case x.closeErr != nil || x.handle != nil:
		return x.closeErr
	case x.base != "":
		x.handle, err = f.tree.openFile(x.folder, x.base, true)
	default:
		err = f.createStaged(n)
	}
	x.written = err == nil
	return err
}

func (f *Folder) createStaged(n int) error {
	x, e := &f.names[n], &f.plan.Names[n]
	stage, err := x.stage.make()
	if err != nil {
		return err
	}
	base := stagedName(e.Path)
	if f.adopt(n, stage, base); x.adopted != nil {
		x.folder, x.base = stage, base
		return nil
	}
	// The stage keeps the file private. Without a mode of its own, it gets the one
	// that the umask or the folder's ACL leaves.
	perm := fs.FileMode(e.Mode) | 0o600
	if e.Modeless {
		perm = 0o666
	}
	err = f.tree.in(stage, func(d *disk.Dir) (err error) {
		x.handle, err = d.Create(base, perm)
		return err
	})
	if err != nil {
		return err
	}
	x.folder, x.base = stage, base
	// It has its full size at once, for its holes and for a run that resumes it.
	if contents := f.plan.ContentsOf(n); len(contents) > 1 || len(contents) == 1 && contents[0] == manifest.Zeros {
		return x.handle.SetSize(e.Size)
	}
	return nil
}

// discard gives up a name, and frees the room of its staged file. Its lock is held.
func (f *Folder) discard(n int, cause error) {
	f.names[n].fail(cause)
	f.removeStaged(n)
}

func (f *Folder) removeStaged(n int) {
	x := &f.names[n]
	x.retire()
	if x.adopted != nil {
		x.adopted.lockAndRetire()
	}
	if x.base != "" {
		f.tree.tryRemove(x.folder, x.base)
		x.base = ""
	}
}
