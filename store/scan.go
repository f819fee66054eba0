package store

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"

	"golang.org/x/sync/errgroup"
)

// Scan reads every file under dir and returns the inventory of the named user.
// If progress is not nil, it gets the bytes read so far; calls do not overlap.
func Scan(ctx context.Context, dir, user string, progress func(done, total int64)) (*Inventory, error) {
	if err := checkUser(user); err != nil {
		return nil, fmt.Errorf("store: %w", err)
	}
	root, err := os.OpenRoot(dir)
	if err != nil {
		return nil, fmt.Errorf("store: %w", err)
	}
	defer root.Close()
	inv := &Inventory{user: user}
	if err = inv.list(ctx, root, "."); err == nil {
		slices.SortFunc(inv.entries, func(a, b entry) int { return strings.Compare(a.path, b.path) })
		err = checkEntries(inv.entries)
	}
	if err == nil {
		m := &meter{report: progress}
		_, m.total = inv.Size()
		err = inParallel(ctx, len(inv.entries), readers(), func(ctx context.Context, i int) (err error) {
			if e := &inv.entries[i]; e.size > 0 {
				e.hashes, err = hashFile(ctx, root, e, m)
			}
			return err
		})
	}
	if err != nil {
		return nil, fmt.Errorf("store: in %q: %w", dir, err)
	}
	return inv, nil
}

// list adds the entries under one folder, without their hashes.
func (inv *Inventory) list(ctx context.Context, root *os.Root, dir string) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	children, err := readFolder(root, dir)
	if err != nil {
		return err
	}
	for _, info := range children {
		e := entry{path: path.Join(dir, info.Name()), kind: kindOf(info)}
		switch {
		case isStage(info):
			continue
		case len(inv.entries) == MaxEntries:
			return fmt.Errorf("more than the limit of %d names", MaxEntries)
		case strings.HasPrefix(info.Name(), workPrefix):
			e.kind = kindSkipped
		case e.kind == kindFile:
			e.size = info.Size()
		}
		if e.kind != kindSkipped {
			e.mode = uint16(info.Mode().Perm())
			e.seconds, e.nanos = info.ModTime().Unix(), int32(info.ModTime().Nanosecond())
		}
		inv.entries = append(inv.entries, e)
		if e.kind == kindFolder {
			if err := inv.list(ctx, root, e.path); err != nil {
				return err
			}
		}
	}
	return nil
}

func readFolder(root *os.Root, dir string) ([]fs.FileInfo, error) {
	folder, err := root.Open(dir)
	if err != nil {
		return nil, err
	}
	defer folder.Close()
	return folder.Readdir(-1)
}

var errChanging = errors.New("it changed while it was read")

// hashFile returns the hashes of a file that should have the entry's size.
func hashFile(ctx context.Context, root *os.Root, e *entry, m *meter) ([]uint64, error) {
	file, err := root.Open(e.path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	before, err := file.Stat()
	if err != nil {
		return nil, err
	}
	hashes, err := hashPieces(ctx, file, e.size, m)
	if err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) {
		return nil, err
	}
	after, err := file.Stat()
	if err != nil {
		return nil, err
	}
	if hashes == nil || after.Size() != e.size || !after.ModTime().Equal(before.ModTime()) {
		return nil, fmt.Errorf("%q: %w", e.path, errChanging)
	}
	return hashes, nil
}

// readers is how many files are hashed at once.
func readers() int { return min(runtime.GOMAXPROCS(0), 8) }

// inParallel calls work for 0 to n-1, on some goroutines, up to the first error.
func inParallel(ctx context.Context, n, workers int, work func(ctx context.Context, i int) error) error {
	group, ctx := errgroup.WithContext(ctx)
	var next atomic.Int64
	for range min(workers, n) {
		group.Go(func() error {
			for i := next.Add(1) - 1; i < int64(n); i = next.Add(1) - 1 {
				if err := ctx.Err(); err != nil {
					return err
				}
				if err := work(ctx, int(i)); err != nil {
					return err
				}
			}
			return nil
		})
	}
	return group.Wait()
}
