package dbqt

import (
	"cmp"
	"fmt"
	"slices"

	"example.com/quasicast/codec"
	"example.com/quasicast/gf"
	"example.com/quasicast/internal/reuse"
)

// A coder turns generations into Vandermonde blocks with many senders.
//
// Give each of n segments its own point, and let T be n less the gain. A row is
// a polynomial of degree below T, evaluated at the points. A sender's
// polynomials have roots at the segments that it leaves out. If the T rows are
// independent, they span the Vandermonde matrix of T rows, any T columns of
// which are independent, so all decode who lack T segments or fewer.
type coder struct {
	*solver
	schedule *schedule
	random   random
	// draws is how often points are drawn in one field before it is given up.
	draws int
}

// draws is far more than it takes: most generations have full rank at the first.
const draws = 256

// code adds the block for a generation.
func (c *coder) code(g generation) error {
	type member struct {
		segment int
		edge    int32
	}
	members := make([]member, 0, g.pool.size())
	for _, st := range g.pool {
		for range st.count {
			members = append(members, member{c.schedule.take(st.edge), st.edge})
		}
	}
	slices.SortFunc(members, func(a, b member) int { return cmp.Compare(a.segment, b.segment) })
	segments, singles := make([]int, len(members)), make(pool, len(members))
	for j, m := range members {
		segments[j], singles[j] = m.segment, stock{m.edge, 1}
	}
	c.spread(singles, g.gain, c.schedule.sent)
	c.narrow(g.gain)
	if err := stopped(c.ctx); err != nil {
		return err
	}
	rows := len(segments) - g.gain
	if v := slices.Index(c.rows, rows); v >= 0 {
		c.schedule.phase(v, segments, rows)
		return nil
	}
	b := codec.Block{Field: c.schedule.fieldFor(len(segments)), Segments: segments}
	for v, count := range c.rows {
		if count > 0 {
			b.Bursts = append(b.Bursts, codec.Burst{Sender: v, Count: count, First: make([]gf.Element, len(segments))})
		}
	}
	if err := c.choosePoints(&b, rows); err != nil {
		return err
	}
	if len(b.Bursts) == rows {
		b.Points = nil
	}
	c.schedule.add(b)
	return nil
}

// choosePoints sets the points and coefficients of b such that its rows are
// independent. GF(2^16) always has such points, by the GM-MDS theorem, so it takes
// over from GF(2^8) where the options allow.
func (c *coder) choosePoints(b *codec.Block, rows int) error {
	for {
		for range c.draws {
			c.draw(b)
			ok := c.independent(b, rows)
			if err := stopped(c.ctx); ok || err != nil {
				return err
			}
		}
		if b.Field == gf.GF16 || c.schedule.field != 0 {
			return fmt.Errorf("dbqt: found no code for a block of %d segments in field %d, in %d draws",
				len(b.Segments), uint8(b.Field), c.draws)
		}
		b.Field = gf.GF16
	}
}

// draw gives the segments distinct random points, and each burst the polynomial
// whose roots are the points outside its sender's segments. Zero is a point like
// any other: without it, 255 points would always sum to zero in GF(2^8).
func (c *coder) draw(b *codec.Block) {
	n := len(b.Segments)
	b.Points = reuse.Zeroed(b.Points, n)
	used := make([]bool, b.Field.Order())
	for j := range b.Points {
		point := c.random.below(len(used))
		for used[point] {
			point = (point + 1) % len(used)
		}
		b.Points[j], used[point] = gf.Element(point), true
	}
	product, factor := make([]gf.Element, n), make([]gf.Element, n)
	for _, burst := range b.Bursts {
		support := c.flow.holding[burst.Sender]
		product, factor := product[:len(support)], factor[:len(support)]
		for i := range product {
			product[i] = 1
		}
		ahead := support
		for j, root := range b.Points {
			if len(ahead) > 0 && int(ahead[0]) == j {
				ahead = ahead[1:]
				continue
			}
			for i, s := range support {
				factor[i] = b.Points[s] ^ root
			}
			b.Field.MulEach(product, product, factor)
		}
		for i, s := range support {
			burst.First[s] = product[i]
		}
	}
}

// independent reports whether the rows of b are. Polynomials of degree below
// rows are known by that many of their values, so it looks at no more.
func (c *coder) independent(b *codec.Block, rows int) bool {
	tracker := gf.NewTracker(b.Field, rows)
	for _, row := range b.Rows() {
		if c.ctx.Err() != nil || !tracker.Add(row[:rows]) {
			return false
		}
	}
	return true
}
