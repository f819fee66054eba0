package disk

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
)

// MakePath makes a folder and those above it, as far as they are missing, and
// puts their names on disk. undo removes those of them that are still empty.
func MakePath(dir string) (undo func(), err error) {
	var made []string // the deepest first
	for path := filepath.Clean(dir); path != filepath.Dir(path); path = filepath.Dir(path) {
		if _, err := os.Lstat(path); !errors.Is(err, fs.ErrNotExist) {
			break
		}
		made = append(made, path)
	}
	undo = func() {
		for _, path := range made {
			_ = os.Remove(path) // it stays if anything has arrived
		}
	}
	err = os.MkdirAll(dir, 0o777)
	for _, path := range slices.Backward(made) {
		var parent *Dir
		if err == nil {
			parent, err = Open(filepath.Dir(path))
		}
		if err == nil {
			err = errors.Join(parent.Sync(), parent.Close())
		}
	}
	if err != nil {
		undo()
		return nil, fmt.Errorf("cannot make the folder %s: %w", dir, Cause(err))
	}
	return undo, nil
}
