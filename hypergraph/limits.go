package hypergraph

import (
	"errors"
	"fmt"
)

// The limits of a placement. Input past one is refused with [ErrLimit].
const (
	MaxUsers    = 1<<16 - 1
	MaxSegments = 1 << 24
	MaxCopies   = 1 << 27 // pairs of a user and a segment that it holds
)

// The further limits of a placement file, in bytes.
const (
	MaxFileSize   = 1 << 30
	MaxNameLength = 4096
)

var (
	// ErrInvalid is wrapped by errors about input that describes no placement.
	ErrInvalid = errors.New("invalid placement")
	// ErrLimit is wrapped by errors about input past one of the package's limits.
	ErrLimit = errors.New("limit exceeded")
)

// fault is an error of the kind ErrInvalid or ErrLimit, with a message of its own.
type fault struct {
	kind  error
	cause string
}

func (f *fault) Error() string { return "hypergraph: " + f.cause }
func (f *fault) Unwrap() error { return f.kind }

func invalidf(format string, args ...any) error {
	return &fault{ErrInvalid, fmt.Sprintf(format, args...)}
}

func tooMany(what string, limit int) error {
	return &fault{ErrLimit, fmt.Sprintf("more than the limit of %d %s", limit, what)}
}

// checkSize tests the counts of a whole placement against the limits.
func checkSize(users, segments, copies int64) error {
	switch {
	case users < 1:
		return invalidf("a placement needs at least one user")
	case users > MaxUsers:
		return tooMany("users", MaxUsers)
	case segments > MaxSegments:
		return tooMany("segments", MaxSegments)
	case copies > MaxCopies:
		return tooMany("copies of segments", MaxCopies)
	}
	return nil
}
