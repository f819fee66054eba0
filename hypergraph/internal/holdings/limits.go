package holdings

import (
	"errors"
	"fmt"
)

// Package hypergraph exports these.
var (
	ErrInvalid = errors.New("invalid placement")
	ErrLimit   = errors.New("limit exceeded")
	ErrColumns = fmt.Errorf("%w: the columns need naming", ErrInvalid)
)

// A kindError wraps one of those errors, and has a message of its own.
type kindError struct {
	kind  error
	cause string
}

func (f *kindError) Error() string { return "hypergraph: " + f.cause }
func (f *kindError) Unwrap() error { return f.kind }

// Invalidf returns an error that wraps ErrInvalid.
func Invalidf(format string, args ...any) error {
	return &kindError{ErrInvalid, fmt.Sprintf(format, args...)}
}

// UnknownColumnsf returns an error that wraps ErrColumns.
func UnknownColumnsf(format string, args ...any) error {
	return &kindError{ErrColumns, fmt.Sprintf(format, args...)}
}

// TooMany returns an error that wraps ErrLimit.
func TooMany(what string, limit int) error {
	return &kindError{ErrLimit, fmt.Sprintf("more than the limit of %d %s", limit, what)}
}

// Limits has the most of each that a placement may have.
type Limits struct{ Users, Segments, Copies int }

// Check tests the counts of a whole placement.
func (l Limits) Check(users, segments, copies int64) error {
	switch {
	case users < 1:
		return Invalidf("a placement needs at least one user")
	case users > int64(l.Users):
		return TooMany("users", l.Users)
	case segments > int64(l.Segments):
		return TooMany("segments", l.Segments)
	case copies > int64(l.Copies):
		return TooMany("copies of segments", l.Copies)
	}
	return nil
}
