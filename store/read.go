package store

import (
	"cmp"
	"errors"
	"fmt"
	"io"

	"example.com/quasicast/internal/disk"
	"example.com/quasicast/internal/manifest"
	"example.com/quasicast/internal/xxh"
)

// Read puts a segment together from the locations of its contents, and checks each
// against its hash in the plan. So a file that was damaged or edited after the scan never
// gets into a packet. Such a file is marked corrupt: its name fails, and the folder stops
// offering its pieces.

// Read implements [codec.Store]. It checks what it reads, and returns a
// [*ChangedError] that names the file if that is not what the plan says.
func (f *Folder) Read(segment int, buf []byte) ([]byte, error) {
	if err := f.begin(); err != nil {
		return nil, err
	}
	defer f.end()
	first, end := f.plan.Segment(segment)
	if err := f.readContents(first, end, buf); err != nil {
		return nil, err
	}
	return buf, nil
}

// readContents fills buf with the contents first to end-1, and checks their hashes. It
// goes on after a failure, so that one pass finds every corrupt file.
func (f *Folder) readContents(first, end int, buf []byte) (failure error) {
	const atOnce = 16 // pieces that are hashed side by side
	var (
		pieces [atOnce][]byte
		sums   [atOnce]uint64
		files  [atOnce]int
	)
	for ; first < end; first += atOnce {
		contents := f.plan.Contents[first:min(end, first+atOnce)]
		for i, content := range contents {
			pieces[i], buf = buf[:content.Size], buf[content.Size:]
			var err error
			if files[i], err = f.readContent(first+i, pieces[i]); err != nil {
				failure, files[i] = err, -1
			}
		}
		xxh.SumEach(sums[:len(contents)], pieces[:len(contents)])
		for i, content := range contents {
			if files[i] >= 0 && sums[i] != content.Hash {
				f.sawCorruption.Store(true)
				f.locations[first+i].Store(0)
				failure = f.markCorrupt(files[i], errChanged)
			}
		}
	}
	return failure
}

// verifyContent reads a content only to check it. If it is wrong, that clears its
// location and marks the file corrupt.
func (f *Folder) verifyContent(content int) {
	buf := readBuffers.Get().(*[readSize]byte)
	defer readBuffers.Put(buf)
	_ = f.readContents(content, content+1, buf[:])
}

// readContent reads a content from its location, without checking it, and returns the
// number of the file that it came from.
func (f *Folder) readContent(content int, buf []byte) (int, error) {
	for {
		loc, ok := f.locate(content)
		if !ok {
			// A commit may have retired the file between the two loads in locate. It sets
			// the new location before that, so a second look finds it.
			if loc, ok = f.locate(content); !ok {
				return 0, f.notHeld(content)
			}
		}
		x := f.file(loc.file)
		offset, _ := manifest.PieceAt(x.size, loc.piece)
		err := f.reading(x, func(from *disk.File) error {
			_, err := from.ReadAt(buf, offset)
			return err
		})
		switch {
		case err == nil:
			return loc.file, nil
		case errors.Is(err, errRetired):
			continue // the content has moved, or is gone
		case errors.Is(err, io.EOF) || vanished(err) || errors.Is(err, errChanged):
			err = errChanged
		default:
			err = unreadable(err)
		}
		f.locations[content].Store(0)
		return 0, f.markCorrupt(loc.file, err)
	}
}

// notHeld returns the error for a content that has no location. It names a file of the
// user's inventory that should have had the content, if there is one.
func (f *Folder) notHeld(content int) error {
	places := f.plan.Places(content)
	for _, place := range places {
		if n := int(place.Name); f.listed(n) {
			f.names[n].mu.RLock()
			defer f.names[n].mu.RUnlock()
			return f.errorFor(n, cmp.Or(f.names[n].err, errChanged))
		}
	}
	return &IncompleteError{f.dir, []string{f.plan.Names[places[0].Name].Path}}
}

// markCorrupt handles a file that did not give the bytes that it should. It retires the
// file, unless that is to be salvaged, and fails its name. It returns the error to
// report.
func (f *Folder) markCorrupt(number int, cause error) error {
	x := f.file(number)
	if !f.salvages(number) {
		x.retired.Store(true)
	}
	if x.name < 0 {
		return inFolder(f.dir, fmt.Errorf("a working file: %w", cause))
	}
	f.fail(x.name, cause)
	return f.errorFor(x.name, cause)
}

// salvages reports whether a file that has changed still gives the pieces that have not.
func (f *Folder) salvages(number int) bool {
	return f.options.Salvage && number < len(f.names) && f.plan.Holds(f.user, number)
}
