// Package coding turns generations, and the phases of the paper's algorithm, into
// blocks: it picks the segments, the senders and the coefficients.
package coding

import (
	"slices"

	"example.com/quasicast/codec"
	"example.com/quasicast/dbqt/internal/random"
	"example.com/quasicast/dbqt/internal/search"
	"example.com/quasicast/gf"
)

// A Schedule collects blocks for the segments of a graph.
type Schedule struct {
	search.Graph
	Blocks []codec.Block
	// FuseUpTo, if not 0, is for receivers who do not want all that they lack, and so do
	// not store the segments that lead from one XOR to the next. It makes each tree of
	// XORs one block, of at most that many segments.
	FuseUpTo int

	solver    *search.Solver
	field     gf.Field // zero for the smallest that serves
	load      search.Load
	taken     []int32 // by edge, how many of its segments are in blocks
	incidence search.Incidence
	random    random.Source
	// draws is how many random codes are tried in one field before that field is given
	// up.
	draws int

	// ones and counting are 1, 1, 1... and 1, 2, 3..., which phases share.
	ones, counting []gf.Element
}

// NewSchedule returns an empty schedule for a solver's graph. sent has each user's
// broadcasts so far.
func NewSchedule(solver *search.Solver, field gf.Field, sent []int) *Schedule {
	return &Schedule{
		Graph: solver.Graph, solver: solver, field: field, draws: draws,
		load: search.Load{Total: slices.Clone(sent), Before: sent}, taken: make([]int32, len(solver.Edges)),
	}
}

// Reserve allocates the list of blocks for some generations. Growing a list of a
// million blocks would take longer than making them.
func (s *Schedule) Reserve(generations []search.Generation) {
	blocks := 0
	for _, g := range generations {
		if blocks++; g.Trees {
			blocks += g.Gain * (len(g.Pool) - 1)
		}
	}
	s.Blocks = slices.Grow(s.Blocks, blocks)
}

// Code adds the blocks for a generation.
func (s *Schedule) Code(g search.Generation) error {
	if g.Trees {
		s.xorTrees(g)
		return nil
	}
	return s.block(g)
}

// take returns the next segment of an edge. They come in ascending order, so a
// plan moves through each edge's segments from first to last.
func (s *Schedule) take(edge int32) int {
	s.taken[edge]++
	return s.Edges[edge].Segments[s.taken[edge]-1]
}

// leastLoaded returns the one of the users with the fewest broadcasts so far.
func (s *Schedule) leastLoaded(users []int) int {
	return slices.MinFunc(users, func(u, v int) int { return s.load.Total[u] - s.load.Total[v] })
}

// fieldFor returns the field for a block of n segments.
func (s *Schedule) fieldFor(n int) gf.Field {
	switch {
	case s.field != 0:
		return s.field
	case n <= search.MaxGF8:
		return gf.GF8
	}
	return gf.GF16
}

func (s *Schedule) add(b codec.Block) {
	s.Blocks = append(s.Blocks, b)
	for _, burst := range b.Bursts {
		s.load.Total[burst.Sender] += burst.Count
	}
}

// phase adds a block in which one sender sends the first rows of the Vandermonde
// matrix on the points 1, 2, 3... It sorts the segments and keeps the slice. A user
// who lacks no more of them than there are rows can solve it. One row is the XOR of
// the segments, or a plain copy.
func (s *Schedule) phase(sender int, segments []int, rows int) {
	n := len(segments)
	for len(s.ones) < n {
		s.ones = append(s.ones, 1)
		s.counting = append(s.counting, gf.Element(len(s.ones)))
	}
	slices.Sort(segments)
	b := codec.Block{
		Field:    s.fieldFor(n),
		Segments: segments,
		Bursts:   []codec.Burst{{Sender: sender, Count: rows, First: s.ones[:n:n]}},
	}
	if rows > 1 {
		b.Points = s.counting[:n:n]
	}
	s.add(b)
}

// Plain adds a copy of each of the graph's segments, in their order, from those of
// their holders who leave the sending most even.
func (s *Schedule) Plain() {
	whole := s.Whole()
	s.Blocks = slices.Grow(s.Blocks, whole.Size())
	for sender, st := range s.solver.Copies(whole, s.load.Total) {
		for range st.Count {
			s.phase(sender, []int{s.take(st.Edge)}, 1)
		}
	}
	slices.SortFunc(s.Blocks, func(a, b codec.Block) int { return a.Segments[0] - b.Segments[0] })
}
