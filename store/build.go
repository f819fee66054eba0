package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"example.com/quasicast/internal/disk"
	"example.com/quasicast/internal/manifest"
)

// A build takes a name from building to whole. It starts when the last awaited piece has
// been written, or in Finish for a name that awaits none. It copies the local pieces into
// the staged file, verifies that against the plan, and gives it its mode and time.
//
// No file becomes whole with bytes that were not checked. The decoder checks those that
// come through Write. If any came another way, the whole file is read back and hashed.

// mustCheck reports whether a staged file must be read back: if an earlier run wrote part
// of it, if it must match a SHA-256, or if pieces are copied into it, which the kernel
// does without showing us the bytes.
func (f *Folder) mustCheck(n int) bool {
	x := &f.names[n]
	return x.adopted != nil || f.expectedSHA256(n) != nil || slices.Contains(x.pieces, local)
}

// startBuild begins the build of a name that awaits no piece. Slow work goes to a queue,
// so that the decoder need not wait: copying and hashing to one with few goroutines, and
// syncing alone to one with many. The caller holds the name's lock.
func (f *Folder) startBuild(n int) {
	x := &f.names[n]
	x.status = building
	switch {
	case f.mustCheck(n):
		x.close()
		f.copying.add(n)
	case !x.stage.volume.bulk:
		x.close()
		f.syncing.add(n)
	default:
		// There is nothing to copy, and the batch does the sync. Finishing here, while
		// the file is open, saves opening each of thousands of small files again.
		if f.markWhole(n); x.status == whole {
			f.addToBatch(n)
		}
	}
}

// build runs in the background. It takes a name from building to whole, and then commits
// it or adds it to the batch.
func (f *Folder) build(n int) {
	x := &f.names[n]
	err := f.copyAndVerify(n)
	x.mu.Lock()
	switch {
	case x.status != building: // it has failed meanwhile
	case errors.Is(err, errSourceLost) || errors.Is(err, context.Canceled):
		x.status = wanted
	case err != nil:
		f.discard(n, unwritable(err))
	default:
		f.markWhole(n)
	}
	isWhole := x.status == whole
	x.mu.Unlock()
	f.progress.add(0)
	switch {
	case !isWhole:
	case x.stage.volume.bulk:
		f.addToBatch(n)
	default:
		f.commitOrDefer(n)
	}
}

// markWhole finalizes a staged file, and makes its name whole or else failed. The caller
// holds the name's lock.
func (f *Folder) markWhole(n int) {
	if err := f.finalize(n); err != nil {
		f.discard(n, unwritable(err))
	} else {
		f.names[n].status = whole
	}
}

var (
	errSourceLost  = errors.New("a piece is no longer where it was")
	errBadWrite    = errors.New("the disk gave back other bytes than it was given")
	errWrongSHA256 = errors.New("the bytes that came do not have its SHA-256")
)

// copyAndVerify copies the local pieces into a staged file and hashes all of it, if
// mustCheck says so. It takes the handle away from the name and works without the name's
// lock, so that reads of the file are not held up. That is safe, since nothing else
// writes to a file that is building.
func (f *Folder) copyAndVerify(n int) error {
	x := &f.names[n]
	x.mu.Lock()
	if x.status != building || f.plan.Names[n].Kind != manifest.File || !f.mustCheck(n) {
		x.mu.Unlock()
		return nil
	}
	err := f.openStaged(n)
	to, pieces := x.handle, slices.Clone(x.pieces)
	x.handle, x.written = nil, false
	x.mu.Unlock()
	if to == nil {
		return err
	}
	if err == nil {
		err = f.copyLocal(n, to, pieces)
	}
	found := manifest.Entry{Size: x.size}
	if err == nil {
		err = hasher{sha256: f.expectedSHA256(n) != nil, progress: f.progress}.hash(f.ctx, to, &found)
	}
	if errors.Is(err, errChanging) {
		// The staged file is too short, because a source file was. All pieces count as
		// wrong.
		found.Pieces, err = make([]manifest.Piece, len(pieces)), nil
	}
	if err = cmp.Or(err, to.Close()); err != nil {
		return err
	}
	return f.verifyStaged(n, &found, pieces)
}

// longestCopy bounds the bytes of one copy call, so that a cancelled run ends soon.
const longestCopy = 8 << 20

// copyLocal copies the local pieces from their locations into a staged file. Pieces that
// follow each other in their source file too are copied in one call. A piece whose source
// is gone is skipped, and verifyStaged then finds it wrong.
func (f *Folder) copyLocal(n int, to *disk.File, pieces []pieceState) error {
	x, contents := &f.names[n], f.plan.ContentsOf(n)
	for i := 0; i < len(pieces); {
		if err := f.ctx.Err(); err != nil {
			return err
		}
		var first location
		ok := pieces[i] == local
		if ok {
			first, ok = f.locate(int(contents[i]))
		}
		if !ok || x.adopted != nil && (x.adopted.whole || f.file(first.file) == &x.adopted.file && first.piece == i) {
			i++ // it is not local, has no source, or is in the adopted file already
			continue
		}
		start, _ := manifest.PieceAt(x.size, i)
		var length int64
		for next := first; ok && next.file == first.file && length < longestCopy; {
			length += int64(f.plan.Contents[contents[i]].Size)
			i++
			following := location{next.file, next.piece + 1}
			if ok = i < len(pieces) && pieces[i] == local; ok {
				next, ok = f.locate(int(contents[i]))
			}
			ok = ok && next == following && first.file != f.scratch.number
		}
		from := f.file(first.file)
		offset, _ := manifest.PieceAt(from.size, first.piece)
		var failure error
		_ = f.reading(from, func(from *disk.File) error { // a source that cannot be opened counts as gone
			failure = to.CopyFrom(start, from, offset, length)
			return nil
		})
		if failure != nil {
			return failure
		}
		to.StartSync(start, length)
		f.progress.add(length)
	}
	return nil
}

// verifyStaged compares the hashes of a staged file with the plan. If a local piece is
// wrong, its source file is checked, the piece becomes awaited, and the result is
// errSourceLost. Any other wrong piece was right when it was written, so the disk is at
// fault.
func (f *Folder) verifyStaged(n int, found *manifest.Entry, pieces []pieceState) error {
	right := f.plan.Entry(n)
	var lost []int
	for i, piece := range found.Pieces {
		if piece.Agrees(right.Pieces[i]) {
			continue
		}
		if pieces[i] != local {
			return errBadWrite
		}
		lost = append(lost, i)
	}
	for _, i := range lost {
		f.verifyContent(int(f.plan.ContentsOf(n)[i]))
	}
	x := &f.names[n]
	x.mu.Lock()
	defer x.mu.Unlock()
	for _, i := range lost {
		x.pieces[i] = awaited
		x.awaited++
	}
	switch sum := f.expectedSHA256(n); {
	case lost != nil:
		return errSourceLost
	case sum != nil && *sum != *found.SHA256:
		return errWrongSHA256
	}
	return nil
}

// finalize gives a staged file its attributes and time, and closes it. A symbolic link is
// made in the stage only now. Unless a batch will sync the volume, finalize also syncs
// the file. The caller holds the name's lock.
func (f *Folder) finalize(n int) error {
	x, e := &f.names[n], &f.plan.Names[n]
	isLink := e.Kind == manifest.Link
	if isLink {
		base := stagedName(e.Path)
		if err := x.stage.in(func(d *disk.Dir) error { return d.Symlink(base, e.Text) }); err != nil {
			return err
		}
		x.folder, x.base = x.stage.path, base
		if now, err := f.tree.stat(x.folder, base); err == nil && x.stale != nil && (now.Owner != x.stale.info.Owner || now.Group != x.stale.info.Group) {
			x.lostAttributes = []string{fmt.Sprintf("its owner and group %d:%d (a link is made anew)", x.stale.info.Owner, x.stale.info.Group)}
		}
	} else if err := f.openStaged(n); err != nil {
		return err
	} else if err := f.setMode(n); err != nil && !disk.Refused(err) {
		return err
	}
	err := f.tree.in(x.folder, func(d *disk.Dir) error {
		if err := d.SetTime(x.base, e.Seconds, e.Nanos); err != nil && !disk.Refused(err) {
			return err
		}
		switch {
		case x.stage.volume.bulk:
			return nil
		case isLink:
			return d.Sync()
		}
		return x.handle.Sync()
	})
	x.close()
	return cmp.Or(err, x.closeErr)
}

// setMode gives a new file the plan's mode. A file that replaces another gets that one's
// mode, owner and attributes instead.
func (f *Folder) setMode(n int) error {
	x, e := &f.names[n], &f.plan.Names[n]
	switch {
	case x.stale != nil && x.stale.found.Kind == manifest.File:
		var failure error
		err := f.reading(&x.stale.file, func(old *disk.File) error {
			x.lostAttributes, failure = x.handle.Inherit(old, x.stale.info)
			return nil
		})
		if err != nil { // the copy has most likely changed, which stops the commit
			x.lostAttributes = []string{fmt.Sprintf("its owner and attributes (%v)", err)}
			return x.handle.SetMode(x.stale.info.Mode.Perm())
		}
		return failure
	case e.Modeless:
		return nil
	}
	return x.handle.SetMode(fs.FileMode(e.Mode))
}
