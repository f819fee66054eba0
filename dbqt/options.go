package dbqt

import (
	"errors"
	"fmt"

	"example.com/quasicast/codec"
	"example.com/quasicast/dbqt/internal/search"
	"example.com/quasicast/gf"
)

const (
	// DefaultGeneration is the most segments that the optimal planner puts in a
	// block, unless it is told otherwise or the block has few rows. It is also the
	// most that fit GF(2^8).
	DefaultGeneration = 255
	// MaxExact is the most segments that Options.Exact plans, not counting those
	// that one user or all users hold. Quasi-trees have no limit.
	MaxExact = codec.MaxBlockSegments

	maxGF8   = search.MaxGF8
	maxPhase = 4096 // segments in a whole phase of the paper's planner

	// Solving a wide block takes three times its rows in memory, and any other twice
	// its segments. So safeWideRows take no more than a full block of the default
	// size. More, up to maxWideRows, are allowed while they fit wideBytes.
	safeWideRows = 2 * DefaultGeneration / 3
	maxWideRows  = 512
	wideBytes    = 32 << 20

	// The thousandths of its fewest broadcasts that a batch may add by default: for XOR
	// trees in place of costly blocks, or so that senders can take turns.
	treeSlack, turnSlack = 1, 5
)

var (
	// ErrOptions is wrapped by errors about options that no placement could satisfy.
	ErrOptions = errors.New("invalid options")
	// ErrJob is wrapped by errors about a job whose parts do not fit together.
	ErrJob = errors.New("invalid job")
	// ErrExact is wrapped by errors about a placement too large for Options.Exact.
	ErrExact = errors.New("no exact plan")
	// ErrCertificate is wrapped by errors about a certificate that is no
	// partition of the placement's users.
	ErrCertificate = errors.New("invalid certificate")
)

// A Planner is a method of planning. Its text form is "optimal" or "dbqt".
type Planner int

const (
	// Optimal sends the fewest broadcasts on every quasi-tree, and on every
	// placement that fits one generation. It cuts larger ones into balanced
	// generations, which may cost a few more. From 1,000 broadcasts on it may also add
	// 0.1% for much less arithmetic, or 0.5% so that senders read much less, unless
	// Options.Exact or Options.Generation is set. That choice rests on an estimate, and
	// does not always pay. It never sends more than Paper.
	Optimal Planner = iota
	// Paper is the paper's DBQT with its literal Vandermonde rows.
	Paper
)

// String returns the planner's text form.
func (p Planner) String() string {
	switch p {
	case Optimal:
		return "optimal"
	case Paper:
		return "dbqt"
	}
	return fmt.Sprintf("Planner(%d)", int(p))
}

// MarshalText implements [encoding.TextMarshaler].
func (p Planner) MarshalText() ([]byte, error) {
	if err := (Options{Planner: p}).Validate(); err != nil {
		return nil, err
	}
	return []byte(p.String()), nil
}

// UnmarshalText implements [encoding.TextUnmarshaler].
func (p *Planner) UnmarshalText(text []byte) error {
	for _, known := range []Planner{Optimal, Paper} {
		if string(text) == known.String() {
			*p = known
			return nil
		}
	}
	return badOptions("planner %q is neither optimal nor dbqt", text)
}

// Options adjust [Plan] and [PlanJob]. The zero value is the default.
type Options struct {
	Planner Planner
	// Field is the field of every block. With zero, each block takes the
	// smallest that serves.
	Field gf.Field
	// Exact makes the optimal planner reach the optimum, with blocks as large as
	// that takes, or fail with [ErrExact]. Where not everyone wants everything,
	// that holds for each set of users who hold or want the same segments.
	Exact bool
	// Generation is the most segments in a block, from 2 to
	// codec.MaxBlockSegments. Smaller blocks take less arithmetic, and under the
	// optimal planner may take more broadcasts. With zero, the paper's planner
	// takes 4,096 or what fits the field. The optimal planner takes
	// [DefaultGeneration], and more for a block that could not be halved without
	// loss, if it has at most 512 rows; down to 170 where [Job.Sizes] are above 64 KiB.
	// Only with zero does it trade broadcasts for speed; see [Optimal].
	Generation int
	// Workers is the most goroutines that plan at once. With 0 or 1 there is only
	// the caller's. The plan is the same however many there are.
	Workers int
	// Progress, if set, is called now and then on the caller's goroutine. The
	// total is fixed, and done rises to it. A long step repeats the last count.
	Progress func(done, total int)
}

// Validate reports whether the options make sense. Its errors wrap [ErrOptions].
func (o Options) Validate() error {
	switch {
	case o.Planner != Optimal && o.Planner != Paper:
		return badOptions("planner %d is unknown", int(o.Planner))
	case o.Field != 0 && !o.Field.Valid():
		return badOptions("field %d is neither 8 nor 16", uint8(o.Field))
	case o.Generation < 0 || o.Generation == 1 || o.Generation > codec.MaxBlockSegments:
		return badOptions("generation %d is not between 2 and %d", o.Generation, codec.MaxBlockSegments)
	case o.Field == gf.GF8 && o.Generation > maxGF8:
		return badOptions("generation %d does not fit field 8, which takes up to %d segments", o.Generation, maxGF8)
	case o.Workers < 0:
		return badOptions("workers %d is negative", o.Workers)
	case o.Exact && o.Planner == Paper:
		return badOptions("exact needs the optimal planner")
	case o.Exact && o.Generation != 0:
		return badOptions("exact chooses its own block sizes, so it takes no generation")
	}
	return nil
}

func badOptions(format string, args ...any) error {
	return fmt.Errorf("dbqt: %w: %s", ErrOptions, fmt.Sprintf(format, args...))
}

// limit returns the most segments in a block.
func (o Options) limit() int {
	switch {
	case o.Generation != 0:
		return o.Generation
	case o.Field == gf.GF8:
		return maxGF8
	case o.Exact:
		return MaxExact
	case o.Planner == Paper:
		return maxPhase
	}
	return DefaultGeneration
}
