package codec

import (
	"errors"
	"fmt"
	"iter"
	"slices"

	"example.com/quasicast/gf"
	"example.com/quasicast/internal/ascending"
)

// A Block is a list of segments and some coefficient rows over them. Each row
// is one broadcast. A plain copy is a block of one segment, and an XOR is a
// block of two.
type Block struct {
	Field gf.Field
	// Segments are distinct segment numbers.
	Segments []int
	// Points has an element for each segment. It may be nil if every burst has
	// one row.
	Points []gf.Element
	// Bursts hold the rows, which number at most len(Segments) in all.
	Bursts []Burst
}

// A Burst is Count rows from one sender. Row t has the coefficient
// First[j]·Points[j]^t for the block's segment j. So a DBQT phase is one burst
// whose first row is all ones, and any explicit row is a burst of one.
type Burst struct {
	// Sender is an index into the plan's users. It must hold each segment whose
	// coefficient in First is not zero.
	Sender int
	Count  int
	First  []gf.Element
}

// Rows yields the sender and the coefficients of each row. The slice is valid
// until the next row.
func (b *Block) Rows() iter.Seq2[int, []gf.Element] {
	return func(yield func(int, []gf.Element) bool) {
		var whole submatrix
		whole.reset(b, ascending.UpTo(len(b.Segments)))
		for i, burst := range b.Bursts {
			for t := range burst.Count {
				if !yield(burst.Sender, whole.row(rowID{i, t})) {
					return
				}
			}
		}
	}
}

func (b *Block) numRows() int {
	rows := 0
	for _, burst := range b.Bursts {
		rows += burst.Count
	}
	return rows
}

func (b *Block) validate(users, segments int) error {
	m := len(b.Segments)
	if !b.Field.Valid() {
		return fmt.Errorf("field %d is neither 8 nor 16", b.Field)
	}
	if m == 0 || m > MaxBlockSegments {
		return fmt.Errorf("%d segments, where 1 to %d are allowed", m, MaxBlockSegments)
	}
	sorted := b.Segments
	if !slices.IsSorted(sorted) {
		sorted = slices.Sorted(slices.Values(sorted))
	}
	for i, s := range sorted {
		if s < 0 || s >= segments {
			return fmt.Errorf("segment %d is not among the plan's %d", s, segments)
		}
		if i > 0 && s == sorted[i-1] {
			return fmt.Errorf("segment %d is listed twice", s)
		}
	}
	if len(b.Points) > 0 {
		if err := b.validateRow(b.Points); err != nil {
			return fmt.Errorf("points: %w", err)
		}
	}
	rows := 0
	for _, burst := range b.Bursts {
		switch {
		case burst.Sender < 0 || burst.Sender >= users:
			return fmt.Errorf("sender %d is not among the plan's %d users", burst.Sender, users)
		case burst.Count < 1:
			return errors.New("a burst has no rows")
		case burst.Count > m-rows:
			return errors.New("more rows than segments")
		case burst.Count > 1 && len(b.Points) == 0:
			return errors.New("a burst of several rows needs points")
		}
		if err := b.validateRow(burst.First); err != nil {
			return fmt.Errorf("coefficients: %w", err)
		}
		rows += burst.Count
	}
	return nil
}

func (b *Block) validateRow(row []gf.Element) error {
	if len(row) != len(b.Segments) {
		return fmt.Errorf("%d for %d segments", len(row), len(b.Segments))
	}
	if e := slices.Max(row); int(e) >= b.Field.Order() {
		return fmt.Errorf("%d is not in GF(2^%d)", e, b.Field)
	}
	return nil
}
