package codec

import (
	"errors"
	"fmt"

	"example.com/quasicast/internal/wire"
)

// Causes to test for with [errors.Is].
var (
	// ErrDamaged marks a packet whose length, checksum or header is wrong.
	ErrDamaged = errors.New("damaged")
	// ErrForeign marks an intact packet or need of another plan or format version.
	ErrForeign = errors.New("foreign")
	// ErrMismatch marks a segment whose bytes differ from the plan's digest.
	ErrMismatch = errors.New("bytes do not match the plan's digest")
	// ErrBudget marks a document that would take more memory than its reader allows.
	ErrBudget = wire.ErrBudget
)

var errNoDigests = errors.New("codec: the plan has no digests; call WithDigests first")

// A PacketError says why a packet was refused. The packet changed nothing but
// the count of invalid packets.
type PacketError struct {
	Err    error // ErrDamaged or ErrForeign
	Reason string
}

func (e *PacketError) Error() string { return fmt.Sprintf("codec: %v packet: %s", e.Err, e.Reason) }
func (e *PacketError) Unwrap() error { return e.Err }

// A SegmentError names a segment that could not be read, verified or written.
type SegmentError struct {
	Segment int
	Err     error // ErrMismatch or the store's error
}

func (e *SegmentError) Error() string { return fmt.Sprintf("codec: segment %d: %v", e.Segment, e.Err) }
func (e *SegmentError) Unwrap() error { return e.Err }
