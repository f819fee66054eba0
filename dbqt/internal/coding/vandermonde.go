package coding

// This file finds the code for a block with many senders. Give each of n segments its
// own point, and let T be n less the gain. A row is a polynomial of degree below T,
// evaluated at the points. A sender's polynomials have roots at the segments that it
// leaves out; the others are its support. If the T rows are independent, they span the
// Vandermonde matrix of T rows, any T columns of which are independent. So every user
// who lacks T segments or fewer can decode.
//
// A send-only user may hold too little for that: it would need more roots than the
// degree allows. The block then gets random coefficients, and is checked for each
// receiver.
//
// Invariant: no block is added before its rank is checked. A check takes T³ steps.

import (
	"cmp"
	"fmt"
	"slices"

	"example.com/quasicast/codec"
	"example.com/quasicast/dbqt/internal/search"
	"example.com/quasicast/gf"
	"example.com/quasicast/internal/ascending"
	"example.com/quasicast/internal/reuse"
)

const (
	// draws is far more than it takes: most generations have full rank at the first
	// draw.
	draws = 256
	// compactDraws is how often the points are drawn from the shortest range before it
	// is widened.
	compactDraws = 4
	// vectorSteps is how many products in a vector take as long as one step of a
	// tick.Counter.
	vectorSteps = 16
)

// block adds one block for a generation.
func (s *Schedule) block(g search.Generation) error {
	type blockMember struct {
		segment int
		edge    int32
	}
	members := make([]blockMember, 0, g.Pool.Size())
	for _, st := range g.Pool {
		for range st.Count {
			members = append(members, blockMember{s.take(st.Edge), st.Edge})
		}
	}
	slices.SortFunc(members, func(a, b blockMember) int { return cmp.Compare(a.segment, b.segment) })
	segments, singles := make([]int, len(members)), make(search.Pool, len(members))
	for j, m := range members {
		segments[j], singles[j] = m.segment, search.WeightedEdge{Edge: m.edge, Count: 1}
	}
	senders := s.solver.Assign(g, singles, s.load)
	if err := s.solver.Err(); err != nil {
		return err
	}
	rows := len(segments) - g.Gain
	if v := slices.Index(senders.Rows, rows); v >= 0 && senders.Narrow {
		s.phase(v, segments, rows)
		return nil
	}
	b := codec.Block{Field: s.fieldFor(len(segments)), Segments: segments}
	for v, count := range senders.Rows {
		if count > 0 {
			b.Bursts = append(b.Bursts, codec.Burst{Sender: v, Count: count, First: make([]gf.Element, len(segments))})
		}
	}
	if err := s.chooseCode(&b, rows, senders); err != nil {
		return err
	}
	// Bursts of one row need no points, but a decoder's FFT does.
	if len(b.Bursts) == rows && !hasCompactPoints(&b, senders) {
		b.Points = nil
	}
	s.add(b)
	return nil
}

// chooseCode sets the points and coefficients of b such that all receivers decode.
// GF(2^16) always has such points, by the GM-MDS theorem, so it takes over from
// GF(2^8) where the options allow. Nothing promises them among the first few elements,
// so the range of compact points doubles until it is the field, and only draws from
// the whole field count towards giving up.
func (s *Schedule) chooseCode(b *codec.Block, rows int, senders search.Assignment) error {
	for {
		span := b.Field.Order()
		if hasCompactPoints(b, senders) {
			span = len(b.Segments)
		}
		for draw, left := 1, s.draws; left > 0; draw++ {
			s.drawPoints(b, span)
			if span == b.Field.Order() {
				left--
			} else if draw >= min(compactDraws, s.draws) {
				span = min(2*span, b.Field.Order())
			}
			var ok bool
			if senders.Narrow {
				setRoots(b, senders.Support)
				ok = s.independent(b, rows)
			} else {
				s.drawCoefficients(b, senders.Support)
				ok = s.servesAll(b, senders.Support)
			}
			if err := s.solver.Err(); ok || err != nil {
				return err
			}
		}
		if b.Field == gf.GF16 || s.field != 0 {
			return fmt.Errorf("found no code for a block of %d segments in field %d, in %d draws",
				len(b.Segments), uint8(b.Field), s.draws)
		}
		b.Field = gf.GF16
	}
}

// hasCompactPoints reports whether the points of b should be a permutation of 0 to n−1.
// An FFT serves the polynomial code in GF(2^16), at a cost that follows the largest
// point.
func hasCompactPoints(b *codec.Block, senders search.Assignment) bool {
	return b.Field == gf.GF16 && senders.Narrow
}

// drawPoints gives the segments distinct random points below span. Zero is a point like
// any other: without it, 255 points would always sum to zero in GF(2^8).
func (s *Schedule) drawPoints(b *codec.Block, span int) {
	b.Points = reuse.Zeroed(b.Points, len(b.Segments))
	used := make([]bool, span)
	for j := range b.Points {
		point := s.random.Below(len(used))
		for used[point] {
			point = (point + 1) % len(used)
		}
		b.Points[j], used[point] = gf.Element(point), true
	}
}

// setRoots sets the first row of each burst: the polynomial whose roots are the points
// outside its sender's support. Decoders recognise the code by these very values.
func setRoots(b *codec.Block, supports *search.Incidence) {
	var outside []int32
	var roots, values []gf.Element
	for _, burst := range b.Bursts {
		support := supports.Of(burst.Sender)
		outside, roots, values = ascending.AppendComplement(outside[:0], support, len(b.Points)), roots[:0], values[:0]
		for _, j := range outside {
			roots = append(roots, b.Points[j])
		}
		for _, j := range support {
			values = append(values, b.Points[j])
		}
		gf.Vanishing(b.Field, values, values, roots)
		for i, j := range support {
			burst.First[j] = values[i]
		}
	}
}

// independent reports whether the rows of b are linearly independent. A polynomial of
// degree below rows is fixed by that many of its values, so it looks at no more
// columns.
func (s *Schedule) independent(b *codec.Block, rows int) bool {
	tracker := gf.NewTracker(b.Field, rows)
	for _, row := range b.Rows() {
		if s.solver.Steps.Add(rows * rows / vectorSteps); s.solver.Err() != nil || !tracker.Add(row[:rows]) {
			return false
		}
	}
	return true
}

// drawCoefficients gives each burst a random first row on its sender's support.
func (s *Schedule) drawCoefficients(b *codec.Block, supports *search.Incidence) {
	for _, burst := range b.Bursts {
		for _, j := range supports.Of(burst.Sender) {
			burst.First[j] = gf.Element(1 + s.random.Below(b.Field.Order()-1))
		}
	}
}

// servesAll reports whether the rows of b have full rank on what each receiver lacks.
func (s *Schedule) servesAll(b *codec.Block, holdings *search.Incidence) bool {
	var rows [][]gf.Element
	for _, row := range b.Rows() {
		rows = append(rows, slices.Clone(row))
	}
	var tracker gf.Tracker
	var lacking []int32
	for v := range s.Users {
		if s.IsSendOnly(v) {
			continue
		}
		lacking = ascending.AppendComplement(lacking[:0], holdings.Of(v), len(b.Segments))
		part := make([]gf.Element, len(lacking))
		tracker.Reset(b.Field, len(lacking))
		for r := 0; r < len(rows) && tracker.Rank() < len(lacking); r++ {
			for i, j := range lacking {
				part[i] = rows[r][j]
			}
			tracker.Add(part)
			s.solver.Steps.Add(len(part) * (1 + tracker.Rank()/vectorSteps))
		}
		if tracker.Rank() < len(lacking) || s.solver.Err() != nil {
			return false
		}
	}
	return true
}
