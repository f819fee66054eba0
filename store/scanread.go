package store

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"syscall"

	"example.com/quasicast/internal/disk"
	"example.com/quasicast/internal/manifest"
	"example.com/quasicast/internal/parallel"
)

// The second pass of a scan hashes each file, piece by piece. It does not judge: a piece
// with wrong bytes just has another hash, and only the plan finds that it differs. A
// piece that the disk cannot read is recorded as [manifest.BadPiece], and the file's
// other pieces stay usable.

// read fills in the hashes of all files, and adds the pieces of partial files to the
// inventory's loose pieces.
func (s *scanner) read(ctx context.Context, list *manifest.Inventory) error {
	h := hasher{sha256: s.SHA256, progress: &byteCount{report: s.Progress}, skipBadSectors: !s.strict}
	_, h.progress.total = list.Size()
	batches := readBatches(list.Entries)
	err := parallel.For(ctx, len(batches), readers(), func(ctx context.Context, i int) error {
		for k := range batches[i] {
			if err := cmp.Or(ctx.Err(), s.readEntry(ctx, h, &batches[i][k])); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	for i := range list.Entries {
		s.readTail(list, &list.Entries[i])
	}
	slices.Sort(s.staged)
	// Partial files are in no total. The last report is repeated while they are read, so
	// that the caller sees that the scan is alive.
	var alive byteCount
	if s.Progress != nil {
		alive.report = func(_, _ int64) { s.Progress(h.progress.total, h.progress.total) }
	}
	unfinished, err := hasher{progress: &alive}.describeStaged(ctx, s.tree, s.staged)
	for _, e := range unfinished {
		for i, piece := range e.Pieces {
			if _, length := manifest.PieceAt(e.Size, i); piece != manifest.ZeroPiece(length) {
				list.Loose = append(list.Loose, piece)
			}
		}
	}
	return err
}

// readTail handles a file that is longer than the reference says, as a padded image is.
// It hashes the end of the part that the reference describes, and adds the pieces that
// are right to the loose pieces.
func (s *scanner) readTail(list *manifest.Inventory, e *manifest.Entry) {
	if s.Reference == nil {
		return
	}
	if right := s.Reference.list().KnownEntry(e.Path); right != nil && right.Kind == manifest.File && e.Size > right.Size {
		pieces, _ := hashTail(s.tree, e.Path, right.Size) // those that could not be read match nothing
		for i, piece := range pieces {
			if piece.Agrees(right.Pieces[len(right.Pieces)-len(pieces)+i]) {
				list.Loose = append(list.Loose, piece)
			}
		}
	}
}

// readBatches cuts a list into runs of neighbours, each for one goroutine to read.
// Goroutines that took turns within a folder would mostly wait for each other in the
// kernel.
func readBatches(entries []manifest.Entry) (batches [][]manifest.Entry) {
	const mostNames, mostBytes = 256, 4 << 20
	start, bytes := 0, int64(0)
	for i := range entries {
		if bytes += entries[i].Size; i+1-start == mostNames || bytes >= mostBytes || i+1 == len(entries) {
			batches, start, bytes = append(batches, entries[start:i+1]), i+1, 0
		}
	}
	return batches
}

// readEntry hashes one file. If the file has changed since it was listed, it gets one
// more try, with a fresh stat.
func (s *scanner) readEntry(ctx context.Context, h hasher, e *manifest.Entry) error {
	if e.Kind != manifest.File {
		return nil
	}
	folder, _ := manifest.Split(e.Path)
	err := s.tree.in(folder, func(d *disk.Dir) error { return h.hashNamed(ctx, d, e) })
	if errors.Is(err, errChanging) {
		var now manifest.Entry
		if now, _, err = (hasher{sha256: s.SHA256, skipBadSectors: h.skipBadSectors}).describe(ctx, s.tree, e.Path); err == nil && now.Kind != manifest.File {
			err = errChanging
		}
		now.Path, now.Modeless = e.Path, e.Modeless
		*e = now
	}
	if err != nil {
		return cmp.Or(ctx.Err(), s.markUnreadable(e, err))
	}
	if _, faulty := e.Fault(); faulty {
		s.noteCause(e.Path, syscall.EIO)
	}
	return nil
}
