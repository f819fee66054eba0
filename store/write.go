package store

import (
	"errors"
	"fmt"
	"io/fs"

	"example.com/quasicast/internal/manifest"
)

// Write splits a decoded segment into its contents, and puts each into every wanted file
// that needs it. It never touches a file under its real name: all goes into staged files,
// at the pieces' final offsets. The decoder has checked the hashes, so Write does not.
//
// A decoder may read back any segment that it has written, to solve another block. So
// each content that arrives gets a location, if need be in the scratch file.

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

// put writes a content to one of its places, if that still needs it, and starts the build
// if no other piece of the file is awaited. had says that the content had a location
// before this Write, in which case a local piece is left for build to copy. put reports
// whether the name has failed for any cause but a change by someone else.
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

// openStaged opens a name's staged file for writing. Only the first call creates it: if
// the file has vanished since, a new one would lack the pieces written so far. The caller
// holds the name's lock.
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

// createStaged gives a name its staged file: an adopted partial file, or else a new one.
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
	// Only our account can enter the stage, so the file can have its mode at once. If the
	// plan knows no mode, the file gets the one that the umask or the folder's ACL
	// leaves.
	perm := fs.FileMode(e.Mode) | 0o600
	if e.Modeless {
		perm = 0o666
	}
	if x.handle, err = f.tree.create(stage, base, perm); err != nil {
		return err
	}
	x.folder, x.base = stage, base
	// The file gets its full size now. That makes the holes for its pieces of zeros, and
	// lets a later run cut a partial file into the same pieces. Writing a single piece
	// does as much by itself.
	if contents := f.plan.ContentsOf(n); len(contents) > 1 || len(contents) == 1 && contents[0] == manifest.Zeros {
		return x.handle.SetSize(e.Size)
	}
	return nil
}

// discard fails a name, and removes its staged file to free the space. The caller holds
// the name's lock.
func (f *Folder) discard(n int, cause error) {
	f.names[n].fail(cause)
	f.removeStaged(n)
}

// removeStaged retires and removes a name's staged file, if it has one.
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
