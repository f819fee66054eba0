package store

import (
	"context"
	"crypto/sha256"
	"errors"
	"hash"
	"io"
	"io/fs"
	"sync"
	"syscall"

	"example.com/quasicast/internal/disk"
	"example.com/quasicast/internal/manifest"
	"example.com/quasicast/internal/parallel"
)

// This file reads files into entries with the hashes of their pieces. The scan, the
// preflight, the build and the final check all use it, so they cut and hash files alike.
// A large file is hashed on several goroutines, and its holes are not read, unless its
// SHA-256 is wanted.

const (
	// readSize is the size of one read: as many pieces as are hashed side by side.
	readSize = 8 * manifest.LargestPiece
	// rangeSize is the part of a large file that one goroutine hashes.
	rangeSize = 64 * readSize
)

var readBuffers = sync.Pool{New: func() any { return new([readSize]byte) }}

var errChanging = errors.New("it changed while it was read")

// A hasher reads files for their hashes.
type hasher struct {
	sha256   bool // also compute the SHA-256 of the whole file
	progress *byteCount
	// skipBadSectors makes an I/O error, as from a bad sector or a file system's
	// checksum, cost only the pieces that have it. They become [manifest.BadPiece].
	skipBadSectors bool
}

// entryOf returns the entry for a name, as far as a stat tells: without hashes or a
// link's target.
func entryOf(name string, info disk.Info) manifest.Entry {
	e := manifest.Entry{Path: name, Kind: manifest.Skipped}
	switch info.Mode.Type() {
	case 0:
		e.Kind, e.Size = manifest.File, info.Size
	case fs.ModeDir:
		e.Kind, e.Sticky = manifest.Folder, info.Mode&fs.ModeSticky != 0
	case fs.ModeSymlink:
		e.Kind = manifest.Link
	default:
		return e
	}
	e.Mode, e.Seconds, e.Nanos, e.Stamp = uint16(info.Mode.Perm()), info.Seconds, info.Nanos, info.Stamp()
	return e
}

// describe returns the complete entry for a name as it is now, and the stat that was
// taken before it was read.
func (h hasher) describe(ctx context.Context, t *tree, name string) (e manifest.Entry, info disk.Info, err error) {
	folder, base := manifest.Split(name)
	err = t.in(folder, func(d *disk.Dir) (err error) {
		if info, err = d.Stat(base); err != nil {
			return err
		}
		switch e = entryOf(name, info); {
		case e.Size > MaxBytes:
			return errTooLarge
		case e.Kind == manifest.Link:
			e.Text, err = d.Readlink(base)
		case e.Kind == manifest.File:
			err = h.hashNamed(ctx, d, &e)
		}
		return err
	})
	return e, info, err
}

var errTooLarge = errors.New("it is above the limit for a file")

// hashNamed fills in the hashes of a file in d. It fails with errChanging if the file
// shows signs of a change. One that escapes notice here is found when its bytes are
// read for a packet or a copy.
func (h hasher) hashNamed(ctx context.Context, d *disk.Dir, e *manifest.Entry) error {
	if e.Size == 0 {
		return h.hash(ctx, nil, e)
	}
	_, base := manifest.Split(e.Path)
	if e.Size < readSize && h.hashSmall(d, base, e) {
		return nil
	}
	file, err := d.Open(base, false)
	if err != nil {
		return err
	}
	defer file.Close()
	if err := h.hash(ctx, file, e); err != nil {
		return err
	}
	after, err := file.Stat()
	if err == nil && (after.Size != e.Size || after.Seconds != e.Seconds || after.Nanos != e.Nanos) {
		return errChanging
	}
	return err
}

// hashSmall is the fast path for small files, whose cost is that of their system calls.
// One read that asks for a byte too many gives the content and confirms the size. If
// anything is unexpected it reports false, and the general path takes over.
func (h hasher) hashSmall(d *disk.Dir, base string, e *manifest.Entry) (done bool) {
	buf := readBuffers.Get().(*[readSize]byte)
	defer readBuffers.Put(buf)
	if n, err := d.Peek(base, buf[:e.Size+1]); err != nil || int64(n) != e.Size {
		return false
	}
	e.Pieces = make([]manifest.Piece, manifest.CountPieces(e.Size))
	manifest.HashPieces(e.Pieces, buf[:e.Size], true)
	if h.sha256 {
		e.SHA256 = new(sha256.Sum256(buf[:e.Size]))
	}
	h.progress.add(e.Size)
	return true
}

// hash fills in the hashes of the first e.Size bytes of a file.
func (h hasher) hash(ctx context.Context, file *disk.File, e *manifest.Entry) error {
	e.Pieces = make([]manifest.Piece, manifest.CountPieces(e.Size))
	sparse := false
	if e.Size > readSize {
		info, err := file.Stat()
		if err != nil {
			return err
		}
		if sparse = info.Sparse; info.Size < e.Size {
			return errChanging // what is past the end would pass for a hole
		}
	}
	if h.sha256 {
		sum := sha256.New()
		err := h.hashRange(ctx, file, sparse, e, 0, e.Size, sum)
		if _, faulty := e.Fault(); !faulty {
			e.SHA256 = (*[sha256.Size]byte)(sum.Sum(nil))
		}
		return err
	}
	return parallel.For(ctx, int((e.Size+rangeSize-1)/rangeSize), readers(), func(ctx context.Context, i int) error {
		start := int64(i) * rangeSize
		return h.hashRange(ctx, file, sparse, e, start, min(start+rangeSize, e.Size), nil)
	})
}

// hashRange hashes the pieces from start to end, and adds them to sum if there is one.
func (h hasher) hashRange(ctx context.Context, file *disk.File, sparse bool, e *manifest.Entry, start, end int64, sum hash.Hash) error {
	buf := readBuffers.Get().(*[readSize]byte)
	defer readBuffers.Put(buf)
	for ; start < end; start += readSize {
		if err := ctx.Err(); err != nil {
			return err
		}
		data, pieces := buf[:min(end-start, readSize)], e.Pieces[start/manifest.LargestPiece:]
		if sparse && sum == nil && len(data) == readSize && file.HoleEnd(start) >= start+readSize {
			for i := range readSize / manifest.LargestPiece {
				pieces[i] = manifest.ZeroPiece(manifest.LargestPiece)
			}
		} else if err := h.hashRun(file, start, data, pieces); errors.Is(err, io.EOF) {
			return errChanging
		} else if err != nil {
			return err
		}
		if sum != nil {
			sum.Write(data)
		}
		h.progress.add(int64(len(data)))
	}
	return nil
}

// hashRun reads consecutive pieces into data, and hashes them. After an I/O error that is
// to be skipped, it reads them again one by one, to find which are bad.
func (h hasher) hashRun(file *disk.File, start int64, data []byte, pieces []manifest.Piece) error {
	_, err := file.ReadAt(data, start)
	if err == nil {
		manifest.HashPieces(pieces, data, true)
	}
	if !h.skipBadSectors || !errors.Is(err, syscall.EIO) {
		return err
	}
	for i := range manifest.CountPieces(int64(len(data))) {
		offset, length := manifest.PieceAt(int64(len(data)), i)
		switch _, err := file.ReadAt(data[offset:][:length], start+offset); {
		case errors.Is(err, syscall.EIO):
			pieces[i] = manifest.BadPiece
		case err != nil:
			return err
		default:
			manifest.HashPieces(pieces[i:], data[offset:][:length], true)
		}
	}
	return nil
}

// hashTail returns the last pieces that a file would have if it were cut to a smaller
// size: those after the last multiple of 64 KiB. The end of a file is cut into smaller
// pieces than its middle, so a padded copy has these bytes, but its own list of pieces
// does not show them.
func hashTail(t *tree, name string, size int64) ([]manifest.Piece, error) {
	folder, base := manifest.Split(name)
	file, err := t.openFile(folder, base, false)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	buf := readBuffers.Get().(*[readSize]byte)
	defer readBuffers.Put(buf)
	length := size % manifest.LargestPiece
	pieces := make([]manifest.Piece, manifest.CountPieces(length))
	return pieces, hasher{skipBadSectors: true}.hashRun(file, size-length, buf[:length], pieces)
}
