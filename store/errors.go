package store

import (
	"fmt"
	"strconv"
	"strings"
)

// A ConflictError reports one name that means two things, such as two contents,
// or a file and a folder.
type ConflictError struct {
	// Path is relative to the folders, with slashes.
	Path string
	// Detail says who has what.
	Detail string
	// Others counts the further names in conflict.
	Others int
}

func (e *ConflictError) Error() string {
	text := fmt.Sprintf("store: conflict at %q: %s", e.Path, e.Detail)
	if e.Others > 0 {
		text += fmt.Sprintf(" (and %d more in conflict)", e.Others)
	}
	return text
}

// A ChangedError names files that are gone, or differ from their inventory.
type ChangedError struct {
	Dir   string
	Paths []string // relative to Dir, with slashes
}

func (e *ChangedError) Error() string {
	return fmt.Sprintf("store: in %q, changed since the inventory: %s", e.Dir, somePaths(e.Paths))
}

// An IncompleteError names the files that a folder still lacks.
type IncompleteError struct {
	Dir   string
	Paths []string // relative to Dir, with slashes
}

func (e *IncompleteError) Error() string {
	return fmt.Sprintf("store: %q still lacks %s", e.Dir, somePaths(e.Paths))
}

func somePaths(paths []string) string {
	const most = 10
	var quoted []string
	for _, p := range paths[:min(len(paths), most)] {
		quoted = append(quoted, strconv.Quote(p))
	}
	text := strings.Join(quoted, ", ")
	if len(paths) > most {
		text += fmt.Sprintf(" and %d more", len(paths)-most)
	}
	return text
}
