package store

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"example.com/quasicast/internal/manifest"
	"example.com/quasicast/internal/prose"
)

// An error concerns either the whole call or only some names. Those of the second kind
// match ErrPartial, so that a caller can tell that all else was done.

// ErrPartial marks an error that concerns only some names: all else was done.
// [*ChangedError] and [*IncompleteError] are such errors.
var ErrPartial = errors.New("store: some names are missing or changed")

// A Conflict is one name that means two things, such as two contents, or a file
// and a folder. It may also be a name that a user's file system cannot hold.
//
//	Path    string     // relative to the folders, with slashes
//	Detail  string     // says who has what
//	Holders [][]string // groups the users who have the name by its content; nil for
//	                   // a conflict between a plan and one folder
type Conflict manifest.Conflict

// A ConflictsError lists all conflicts, in the order of their paths. Nothing has
// been written.
type ConflictsError struct{ Conflicts []Conflict }

// Error has a line for each conflict.
func (e *ConflictsError) Error() string {
	lines := make([]string, len(e.Conflicts))
	for i, c := range e.Conflicts {
		lines[i] = (&ConflictError{Path: c.Path, Detail: c.Detail}).Error()
	}
	return strings.Join(lines, "\n")
}

// Unwrap returns the first conflict as a [*ConflictError].
func (e *ConflictsError) Unwrap() error {
	if len(e.Conflicts) == 0 {
		return nil
	}
	return &ConflictError{e.Conflicts[0].Path, e.Conflicts[0].Detail, len(e.Conflicts) - 1}
}

// firstConflict reduces a [*ConflictsError] to its first conflict, as [Open] and
// [NewPlan] report it.
func firstConflict(err error) error {
	if all, ok := errors.AsType[*ConflictsError](err); ok {
		return all.Unwrap()
	}
	return err
}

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

// A Problem is a name that an exchange leaves out, with all below it: one that a
// user cannot read or write, or a file of which no user has some piece.
//
//	User  string     // empty for a file with lost pieces
//	Path  string     // relative to the folders, with slashes
//	Cause string
//	Lost  [][2]int64 // each run of bytes that no user holds, as its first offset and
//	                 // the offset after its last
type Problem manifest.Problem

// A Warning is something that a run does as it was told, but that its user may not
// have meant, or should know. It is no failure.
//
//	User string // empty if it is no one user's
//	Path string // relative to the folders, with slashes
//	Text string // says what happens to the name; it is for people, and its words may change
type Warning manifest.Warning

// A ChangedError names files that are gone, or differ from their inventory.
type ChangedError struct {
	Dir   string
	Paths []string // relative to Dir, with slashes
}

func (e *ChangedError) Error() string {
	return fmt.Sprintf("store: in %q, changed since the inventory: %s", e.Dir, prose.Names(e.Paths))
}

// Is reports that the error is [ErrPartial].
func (*ChangedError) Is(target error) bool { return target == ErrPartial }

// An IncompleteError names the files that a folder still lacks.
type IncompleteError struct {
	Dir   string
	Paths []string // relative to Dir, with slashes
}

func (e *IncompleteError) Error() string {
	return fmt.Sprintf("store: %q still lacks %s", e.Dir, prose.Names(e.Paths))
}

// Is reports that the error is [ErrPartial].
func (*IncompleteError) Is(target error) bool { return target == ErrPartial }

// A fault says that an operation on one name has failed, as in "cannot be read:
// permission denied". Its text has no path: atPath adds that.
type fault struct {
	verb  string // "read", "written", "removed" or "backed up"
	cause error
}

func (f *fault) Error() string      { return fmt.Sprintf("cannot be %s: %v", f.verb, f.cause) }
func (f *fault) Unwrap() error      { return f.cause }
func (*fault) Is(target error) bool { return target == ErrPartial }

// newFault returns nil for a nil cause.
func newFault(verb string, cause error) error {
	if cause == nil {
		return nil
	}
	return &fault{verb, cause}
}

func unreadable(cause error) error { return newFault("read", cause) }
func unwritable(cause error) error { return newFault("written", cause) }

// A nameError is the reason why one name is left out, with its path in the message.
type nameError struct {
	text  string
	cause error
}

func (e *nameError) Error() string      { return e.text }
func (e *nameError) Unwrap() error      { return e.cause }
func (*nameError) Is(target error) bool { return target == ErrPartial }

// atPath adds a path to the reason why that name is left out. If the reason is a
// fault, the result also matches [*fs.PathError].
func atPath(path string, cause error) error {
	f, ok := errors.AsType[*fault](cause)
	if !ok {
		return &nameError{fmt.Sprintf("%q: %v", path, cause), cause}
	}
	op := "write"
	if f.verb == "read" {
		op = "read"
	}
	return &nameError{fmt.Sprintf("%q %v", path, f), &fs.PathError{Op: op, Path: path, Err: f.cause}}
}

// A causeList keeps one error for each distinct cause, by its text. That is enough for
// [errors.Is], however many names have failed.
type causeList map[string]error

func (c causeList) add(path string, cause error) {
	if c[cause.Error()] == nil {
		c[cause.Error()] = atPath(path, cause)
	}
}

var errChanged = manifest.ErrChanged

// maxCauses is how many names' causes are joined to an error.
const maxCauses = 10

// inFolder adds the package's name and the folder to an error. It returns nil for nil.
func inFolder(dir string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("store: in %q: %w", dir, err)
}

// withPrefix adds the package's name to an internal package's error. It returns nil for
// nil.
func withPrefix(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("store: %w", err)
}
