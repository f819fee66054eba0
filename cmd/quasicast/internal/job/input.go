package job

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"example.com/quasicast/hypergraph"
	"example.com/quasicast/internal/disk"
	"example.com/quasicast/internal/wire"
	"example.com/quasicast/store"
)

// Pipe is the path that means standard input or output.
const Pipe = "-"

// An input is a file or a pipe that is being read.
type input struct {
	*bufio.Reader
	name  string
	size  int64 // -1 for a pipe
	close func()
}

// open opens a path. Opening and reading a pipe can block for ever, so another
// goroutine does both, and reads from the input fail as soon as ctx ends.
func (j *Job) open(ctx context.Context, path string) (*input, error) {
	name := "standard input"
	if path != Pipe {
		name = path
		info, err := os.Stat(path)
		if err != nil {
			return nil, err
		}
		if info.IsDir() {
			return nil, fmt.Errorf("%s is a folder, where a file is expected", path)
		}
		if info.Mode().IsRegular() {
			file, err := os.Open(path)
			if err != nil {
				return nil, err
			}
			return &input{bufio.NewReader(file), name, info.Size(), func() { file.Close() }}, nil
		}
	}
	r, w := io.Pipe()
	stop := context.AfterFunc(ctx, func() { w.CloseWithError(ctx.Err()) })
	go func() { w.CloseWithError(j.copyPipe(w, path)) }()
	return &input{bufio.NewReader(r), name, -1, func() { stop(); r.Close() }}, nil
}

func (j *Job) copyPipe(w io.Writer, path string) error {
	r := j.Stdin
	if path != Pipe {
		file, err := os.Open(path)
		if err != nil {
			return err
		}
		defer file.Close()
		r = file
	}
	_, err := io.Copy(w, r)
	return err
}

func (in *input) startsWith(magic string) bool {
	head, _ := in.Peek(len(magic)) // a failure shows when the input is read
	return string(head) == magic
}

// parseDocument reads an inventory or a plan. Other files are refused by their
// first bytes, and huge ones by their size.
func parseDocument[T *store.Inventory | *store.Plan](in *input, magic string, parse func([]byte) (T, error)) (T, error) {
	limit := int64(wire.MaxDocument + 1)
	if !in.startsWith(magic) {
		limit = int64(len(magic))
	} else if in.size > wire.MaxDocument {
		return nil, fmt.Errorf("%s: %d bytes, above the limit of %d", in.name, in.size, wire.MaxDocument)
	}
	data, err := io.ReadAll(io.LimitReader(in, limit))
	var document T
	if err == nil {
		document, err = parse(data)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", in.name, err)
	}
	return document, nil
}

// sizedInput tells package hypergraph a file's length, so that it can refuse a file that is
// too large without reading it.
type sizedInput struct{ *input }

func (in sizedInput) Len() int { return int(min(max(in.size, 0), hypergraph.MaxFileSize+1)) }

// ReadHoldings reads either one placement file, or inventories. opts and warn are for a placement.
func (j *Job) ReadHoldings(ctx context.Context, paths []string, opts hypergraph.ReadOptions, warn func(hypergraph.Warning)) (*hypergraph.Placement, []*store.Inventory, error) {
	var inventories []*store.Inventory
	for _, path := range paths {
		in, err := j.open(ctx, path)
		if err != nil {
			return nil, nil, err
		}
		if len(paths) == 1 && !in.startsWith(wire.InventoryMagic) {
			defer in.close()
			if in.startsWith(wire.PlanMagic) {
				return nil, nil, fmt.Errorf("%s is a plan, where a placement or an inventory is expected", in.name)
			}
			placement, warnings, err := hypergraph.ReadWith(sizedInput{in}, in.name, opts)
			for _, w := range warnings {
				warn(w)
			}
			return placement, nil, err
		}
		inv, err := parseDocument(in, wire.InventoryMagic, store.ParseInventory)
		in.close()
		if err != nil {
			return nil, nil, err
		}
		inventories = append(inventories, inv)
	}
	return nil, inventories, nil
}

// readDocument opens a path and calls parseDocument.
func readDocument[T *store.Inventory | *store.Plan](ctx context.Context, j *Job, path, magic string, parse func([]byte) (T, error)) (T, error) {
	in, err := j.open(ctx, path)
	if err != nil {
		return nil, err
	}
	defer in.close()
	return parseDocument(in, magic, parse)
}

// ReadReference reads the inventory that says which content is right.
func (j *Job) ReadReference(ctx context.Context, path string) (*store.Inventory, error) {
	return readDocument(ctx, j, path, wire.InventoryMagic, store.ParseInventory)
}

// userName returns name, or else the base name of dir.
func userName(name, dir string) (string, error) {
	if name != "" {
		return name, nil
	}
	if dir == "" {
		return "", errors.New("a folder's path is empty")
	}
	abs, err := filepath.Abs(dir)
	return filepath.Base(abs), err
}

// realPath returns the absolute path of something that exists, with symbolic links resolved.
func realPath(path string) (string, error) {
	if _, err := filepath.EvalSymlinks(path); err != nil {
		return "", err
	}
	return disk.Resolve(path), nil
}
