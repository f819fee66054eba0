package dbqt

import (
	"slices"

	"example.com/quasicast/codec"
	"example.com/quasicast/gf"
)

// A schedule collects the blocks of a plan.
type schedule struct {
	graph
	field  gf.Field // zero for the smallest that serves
	blocks []codec.Block
	sent   []int   // by user, the broadcasts so far
	taken  []int32 // by edge, how many of its segments are in blocks

	// ones and counting are 1, 1, 1... and 1, 2, 3..., which phases share.
	ones, counting []gf.Element
}

func newSchedule(g graph, field gf.Field) *schedule {
	return &schedule{graph: g, field: field, sent: make([]int, g.users), taken: make([]int32, len(g.edges))}
}

// take returns the next segment of an edge. They come in ascending order, so a
// plan moves through each edge's segments from first to last.
func (s *schedule) take(edge int32) int {
	s.taken[edge]++
	return s.edges[edge].Segments[s.taken[edge]-1]
}

// idlest returns the one of the users with the fewest broadcasts.
func (s *schedule) idlest(users []int) int {
	return slices.MinFunc(users, func(u, v int) int { return s.sent[u] - s.sent[v] })
}

// fieldFor returns the field for a block of n segments.
func (s *schedule) fieldFor(n int) gf.Field {
	switch {
	case s.field != 0:
		return s.field
	case n <= maxGF8:
		return gf.GF8
	}
	return gf.GF16
}

func (s *schedule) add(b codec.Block) {
	s.blocks = append(s.blocks, b)
	for _, burst := range b.Bursts {
		s.sent[burst.Sender] += burst.Count
	}
}

// phase adds the first rows of the Vandermonde matrix on the points 1, 2, 3...,
// from one sender. It sorts the segments and keeps them. Whoever knows all but
// rows of them can solve it. One row is the XOR of the segments, or a plain copy.
func (s *schedule) phase(sender int, segments []int, rows int) {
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

// plain adds a copy of a segment.
func (s *schedule) plain(sender, segment int) { s.phase(sender, []int{segment}, 1) }

// finish adds plain copies of the edges' segments that no block has taken, from
// those of their holders who leave the sending most even.
func (s *schedule) finish(solver *solver) {
	var left pool
	for e, edge := range s.edges {
		if n := int32(edge.Weight()) - s.taken[e]; n > 0 {
			left = append(left, stock{int32(e), n})
		}
	}
	solver.spread(left, 0, s.sent)
	start := len(s.blocks)
	for v, holding := range solver.flow.holding {
		for _, i := range holding {
			if c := solver.flow.claimOf(i, v); c != nil {
				for range c.count {
					s.plain(v, s.take(left[i].edge))
				}
			}
		}
	}
	sortPlain(s.blocks[start:])
}

// sortPlain puts plain copies in the order of their segments.
func sortPlain(blocks []codec.Block) {
	slices.SortFunc(blocks, func(a, b codec.Block) int { return a.Segments[0] - b.Segments[0] })
}
