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

// open opens a path. Opening and reading a pipe can block for good, so these
// happen on a goroutine that ctx can leave behind.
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

// Reading says how to read a placement file.
type Reading struct {
	Options hypergraph.ReadOptions
	Warn    func(hypergraph.Warning)
}

// sizedInput tells hypergraph a file's length, so that one past the limit is refused unread.
type sizedInput struct{ *input }

func (in sizedInput) Len() int { return int(min(max(in.size, 0), hypergraph.MaxFileSize+1)) }

// ReadPlacement reads a placement file.
func (j *Job) ReadPlacement(ctx context.Context, path string, how Reading) (*hypergraph.Placement, error) {
	placement, inventories, err := j.ReadHoldings(ctx, []string{path}, how)
	if inventories != nil {
		return nil, fmt.Errorf("%s is an inventory, where a placement is expected", path)
	}
	return placement, err
}

// ReadHoldings reads either one placement file, or inventories.
func (j *Job) ReadHoldings(ctx context.Context, paths []string, how Reading) (*hypergraph.Placement, []*store.Inventory, error) {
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
			placement, warnings, err := hypergraph.ReadWith(sizedInput{in}, in.name, how.Options)
			for _, w := range warnings {
				how.Warn(w)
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

func (j *Job) readPlan(ctx context.Context, path string) (*store.Plan, error) {
	in, err := j.open(ctx, path)
	if err != nil {
		return nil, err
	}
	defer in.close()
	return parseDocument(in, wire.PlanMagic, store.ParsePlan)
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

// realPath returns the absolute path of something that exists, free of links.
func realPath(path string) (string, error) {
	if _, err := filepath.EvalSymlinks(path); err != nil {
		return "", err
	}
	return disk.Resolve(path), nil
}
