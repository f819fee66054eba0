package gf

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/klauspost/reedsolomon"
	"github.com/stretchr/testify/require"
)

// BenchmarkTransform encodes some inputs into fewer or as many outputs, and decodes after
// as many inputs are lost: at random places, which is the most work. It counts the bytes of
// the inputs. The peer is reedsolomon's Leopard code, which has the same FFT. Run it with -cpu 1.
func BenchmarkTransform(b *testing.B) {
	onEachBenchedPath(b, func(b *testing.B) {
		for _, shape := range [][2]int{{510, 510}, {4000, 2000}} {
			for _, size := range []int{4 << 10, 64 << 10} {
				c := benchCase{GF16, shape[0], shape[1], size}
				b.Run(fmt.Sprintf("shape=%dx%d/size=%d", c.in, c.out, size), c.transform)
			}
		}
	})
}

func (c benchCase) transform(b *testing.B) {
	s := newSource(1)
	shards := s.fill(reedsolomon.AllocAligned(c.in+c.out, c.size)...)
	data, sums, order := shards[:c.in], shards[c.in:], s.Perm(c.in)
	points, shuffled, permuted := make([]Element, c.in), make([][]byte, c.in), make([]Element, c.in)
	for j, from := range order {
		points[j], permuted[j], shuffled[j] = Element(1+j), Element(1+from), data[from]
	}
	peer, err := reedsolomon.New(c.in, c.out, append(sameInstructions(), reedsolomon.WithLeopardGF16(true))...)
	require.NoError(b, err)
	in := slices.Concat(sums, shuffled[c.out:])

	// The peer gets the shards whole or in pieces that fit a cache, whichever is faster.
	inPieces := func(work func(pieces [][]byte) error) func(*testing.B) {
		return func(b *testing.B) {
			var candidates []func()
			for piece, pieces := c.size, shards[:0:0]; piece >= 1<<10; piece /= 4 {
				candidates = append(candidates, func() {
					for at := 0; at < c.size; at += piece {
						pieces = appendRanges(pieces[:0], shards, at, piece)
						require.NoError(b, work(pieces))
					}
				})
			}
			c.measure(fastest(candidates))(b)
		}
	}
	b.Run("work=encode/impl=quasicast", c.measure(func() { PowerSums(c.field, sums, data, points, nil) }))
	b.Run("work=encode/impl=reedsolomon", inPieces(peer.Encode))
	b.Run("work=decode/impl=quasicast", c.measure(func() {
		require.NoError(b, SolvePowerSums(c.field, shuffled[:c.out], in, permuted[:c.out], permuted[c.out:]))
	}))
	b.Run("work=decode/impl=reedsolomon", inPieces(func(pieces [][]byte) error {
		for _, lost := range order[:c.out] {
			pieces[lost] = pieces[lost][:0] // it fills the same memory
		}
		return peer.ReconstructData(pieces)
	}))
}

// BenchmarkChoice checks the cost model. For shapes around the break-even point, it times the
// matrix product and the FFT in turns, and reports the time of the method that is chosen over
// that of the better one: the mean, and the worst. -v lists every shape.
func BenchmarkChoice(b *testing.B) {
	onEachBenchedPath(b, func(b *testing.B) {
		for _, f := range fields {
			b.Run(fmt.Sprintf("field=%d", f), func(b *testing.B) {
				var ratios []float64
				for b.Loop() {
					ratios = choices(b, f)
				}
				var mean float64
				for _, ratio := range ratios {
					mean += ratio / float64(len(ratios))
				}
				b.ReportMetric(mean, "mean")
				b.ReportMetric(slices.Max(ratios), "worst")
			})
		}
	})
}

func choices(b *testing.B, f Field) (ratios []float64) {
	s := newSource(1)
	for _, shape := range [][2]int{{6, 12}, {10, 200}, {20, 40}, {25, 240}, {40, 80}, {50, 150}, {80, 160}, {127, 254}} {
		for _, size := range []int{256, 1408, 8 << 10, 64 << 10} {
			rows, cols := shape[0], shape[1]
			out, in, points := newPayloads(rows, size), s.fill(newPayloads(cols, size)...), make([]Element, cols)
			for j, point := range s.Perm(cols) {
				points[j] = Element(1 + point)
			}
			for name, work := range map[string]func(method){
				"encode": func(how method) { f.powerSums(out, in, points, nil, false, how) },
				"decode": func(how method) { _ = f.solvePowerSums(out, in, points[:rows], points[rows:], how) },
			} {
				shortest := [...]time.Duration{byCost: time.Hour, byMatrix: time.Hour, byFFT: time.Hour}
				for turn := range 12 * len(shortest) {
					how, start := method(turn/2%len(shortest)), time.Now()
					work(how)
					shortest[how] = min(shortest[how], time.Since(start))
				}
				ratios = append(ratios, float64(shortest[byCost])/float64(min(shortest[byMatrix], shortest[byFFT])))
				if testing.Verbose() {
					b.Logf("%s %d×%d of %d bytes: by cost, matrix and FFT %v", name, cols, rows, size, shortest)
				}
			}
		}
	}
	return ratios
}
