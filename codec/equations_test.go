package codec

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"

	"example.com/quasicast/gf"
	"example.com/quasicast/internal/ascending"
)

// Folding changes no byte, so only this test would notice if it were never done.
func TestWhichRowsAreFolded(t *testing.T) {
	const segments, rows = 700, 70
	degree := func(size int, change func(*Block, *equations)) int {
		b := Block{Field: gf.GF16, Segments: ascending.UpTo(segments)}
		for j := range segments {
			b.Points = append(b.Points, gf.Element(j))
		}
		e := equations{unknown: ascending.UpTo(rows - 5)}
		for i := range 2 {
			first := slices.Clone(b.Points)
			gf.Vanishing(b.Field, first, first, b.Points[100*(i+1):][:rows/2])
			b.Bursts = append(b.Bursts, Burst{Count: rows / 2, First: first})
		}
		for i := range e.unknown {
			e.rows = append(e.rows, rowID{i / (rows / 2), i % (rows / 2)})
		}
		change(&b, &e)
		e.prepare(&b, nil, size)
		return e.degree
	}
	assert.Equal(t, rows, degree(8<<10, func(*Block, *equations) {}))
	assert.Zero(t, degree(1<<20, func(_ *Block, e *equations) { e.rows, e.unknown = e.rows[:rows/2], e.unknown[:rows/2] }), "too much memory")
	assert.Zero(t, degree(64, func(*Block, *equations) {}), "short payloads")
	assert.Zero(t, degree(8<<10, func(b *Block, _ *equations) { b.Bursts[1].First[segments-1]++ }), "no polynomial")
	assert.Equal(t, 2*(rows-5), degree(8<<10, func(b *Block, e *equations) {
		b.Bursts = []Burst{{Count: 2 * rows, First: slices.Repeat([]gf.Element{1}, segments)}}
		for i := range e.rows {
			e.rows[i] = rowID{0, 2*i + 1}
		}
	}), "every other row of a phase")
}

func TestPartsEndAtRoundPoints(t *testing.T) {
	b := Block{Points: make([]gf.Element, 700)}
	for j := range b.Points {
		b.Points[j] = gf.Element(699 - j)
	}
	all := ascending.UpTo(700)
	assert.Equal(t, [][]int{all[444:], all[188:444], all[:188]}, cutIntoParts(&b, slices.Clone(all), 300))
}
