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
	degree := func(size int, change func(*Block)) int {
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
		change(&b)
		e.prepare(&b, nil, size)
		return e.degree
	}
	assert.Equal(t, rows, degree(8<<10, func(*Block) {}))
	assert.Zero(t, degree(64, func(*Block) {}), "short payloads")
	assert.Zero(t, degree(8<<10, func(b *Block) { b.Bursts[1].First[segments-1]++ }), "no polynomial")
}

func TestPartsEndAtRoundPoints(t *testing.T) {
	b := Block{Points: make([]gf.Element, 700)}
	for j := range b.Points {
		b.Points[j] = gf.Element(699 - j)
	}
	all := ascending.UpTo(700)
	assert.Equal(t, [][]int{all[444:], all[188:444], all[:188]}, cutIntoParts(&b, slices.Clone(all), 300))
}
