package gf

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/klauspost/reedsolomon"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/internal/kernel"
)

type benchCase struct {
	field         Field
	in, out, size int
}

func (c benchCase) String() string {
	return fmt.Sprintf("field=%d/shape=%dx%d/size=%d", c.field, c.in, c.out, c.size)
}

func benchCases() []benchCase {
	var cases []benchCase
	add := func(f Field, shapes [][2]int, sizes ...int) {
		for _, shape := range shapes {
			for _, size := range sizes {
				cases = append(cases, benchCase{f, shape[0], shape[1], size})
			}
		}
	}
	add(GF8, [][2]int{{2, 1}, {6, 3}, {10, 4}, {10, 10}, {32, 24}}, 1408, 64<<10)
	add(GF8, [][2]int{{64, 48}, {128, 96}}, 1408, 64<<10, 1<<20)
	add(GF16, [][2]int{{10, 4}}, 64<<10)
	add(GF16, [][2]int{{64, 48}, {128, 96}}, 4<<10, 64<<10)
	return cases
}

// BenchmarkMatrix reports the bytes of all inputs over the time of one
// product. Both sides get the same payloads. Run it with -cpu 1, or reedsolomon
// may use more than one core. QUASICAST_KERNEL holds both to the same instructions.
func BenchmarkMatrix(b *testing.B) {
	for _, c := range benchCases() {
		b.Run(c.String(), c.compare)
	}
}

// BenchmarkPaths is BenchmarkMatrix for one large shape, on each of our paths.
func BenchmarkPaths(b *testing.B) {
	onEachBenchedPath(b, func(b *testing.B) {
		for _, f := range fields {
			c := benchCase{f, 64, 48, 64 << 10}
			b.Run(fmt.Sprintf("field=%d", f), c.compare)
		}
	})
}

func (c benchCase) compare(b *testing.B) {
	s := newSource(1)
	m := s.matrix(c.field, c.out, c.in)
	shards := s.fill(reedsolomon.AllocAligned(c.in+c.out, c.size)...)
	b.Run("impl=quasicast", c.measure(func() { m.Apply(shards[c.in:], shards[:c.in]) }))
	b.Run("impl=reedsolomon", c.measure(fastest(peers(b, m, shards))))
	if work := limitOf(c); work != nil {
		b.Run("impl=limit", c.measure(work))
	}
}

// onEachBenchedPath runs a benchmark on each path of our own, fastest first, or
// else on the one in use.
func onEachBenchedPath(b *testing.B, benchmark func(*testing.B)) {
	for _, path := range slices.Backward(kernel.Paths()) {
		if hasAsm(path) || path == kernel.Current() {
			restore := kernel.Use(path)
			b.Run("path="+path.String(), benchmark)
			restore()
		}
	}
}

// BenchmarkMatrixFromMemory is BenchmarkMatrix with inputs that are in no cache,
// at scattered places, as the segments of a store are.
func BenchmarkMatrixFromMemory(b *testing.B) {
	const size, count = 64 << 10, 6144
	s := newSource(1)
	inputs := s.fill(newPayloads(count, size)...)
	s.Shuffle(count, func(i, j int) { inputs[i], inputs[j] = inputs[j], inputs[i] })
	for _, shape := range [][2]int{{10, 4}, {20, 17}, {128, 12}, {64, 48}} {
		c := benchCase{GF8, shape[0], shape[1], size}
		b.Run(c.String(), func(b *testing.B) {
			m, shards, next := s.matrix(GF8, c.out, c.in), s.fill(newPayloads(c.in+c.out, size)...), 0
			cold := func(work func()) func() {
				return func() {
					next = (next + c.in) % (count - c.in)
					copy(shards[:c.in], inputs[next:])
					work()
				}
			}
			b.Run("impl=quasicast", c.measure(cold(func() { m.Apply(shards[c.in:], shards[:c.in]) })))
			candidates := peers(b, m, shards)
			for i, work := range candidates {
				candidates[i] = cold(work)
			}
			b.Run("impl=reedsolomon", c.measure(fastest(candidates)))
		})
	}
}

func (c benchCase) measure(work func()) func(*testing.B) {
	return func(b *testing.B) {
		b.SetBytes(int64(c.in) * int64(c.size))
		work()
		for b.Loop() {
			work()
		}
	}
}

// fastest returns the candidate with the shortest of several timed trials.
func fastest(candidates []func()) func() {
	best, shortest := candidates[0], time.Hour
	for range 3 {
		for _, work := range candidates {
			start, runs := time.Now(), 0
			for ; time.Since(start) < 3*time.Millisecond; runs++ {
				work()
			}
			if each := time.Since(start) / time.Duration(runs); each < shortest {
				best, shortest = work, each
			}
		}
	}
	return best
}

// peers returns ways to multiply with bare reedsolomon, one for each setting
// that can be its best. shards has the inputs, then the outputs.
func peers(tb testing.TB, m *Matrix, shards [][]byte) []func() {
	size := len(shards[0])
	if m.Field() == GF16 {
		return []func(){peer16(m, shards, size), peer16(m, shards, 2<<10), peer16(m, shards, 16<<10)}
	}
	var candidates []func()
	for _, options := range [][]reedsolomon.Option{
		{reedsolomon.WithMaxGoroutines(1)},
		{reedsolomon.WithMaxGoroutines(4)},
		{reedsolomon.WithMaxGoroutines(2), reedsolomon.WithMinSplitSize(size - 1)},
	} {
		rows := m.payloads()
		encoder, err := reedsolomon.New(m.Cols(), m.Rows(), append(slices.Concat(options, sameInstructions()), reedsolomon.WithCustomMatrix(rows))...)
		require.NoError(tb, err)
		candidates = append(candidates, func() {
			if err := encoder.Encode(shards); err != nil {
				tb.Fatal(err)
			}
		})
	}
	return candidates
}

// sameInstructions holds reedsolomon to those of the path in use.
func sameInstructions() []reedsolomon.Option {
	switch kernel.Current() {
	case kernel.AVX2:
		return []reedsolomon.Option{reedsolomon.WithAVX512(false), reedsolomon.WithGFNI(false), reedsolomon.WithAVXGFNI(false)}
	case kernel.AVX2GFNI:
		return []reedsolomon.Option{reedsolomon.WithAVX512(false), reedsolomon.WithGFNI(false)}
	}
	return nil
}

// peer16 multiplies with GF16MulSliceXor8, piece bytes of each payload at a time.
func peer16(m *Matrix, shards [][]byte, piece int) func() {
	var (
		library reedsolomon.LowLevel
		coeffs  [8]uint16
		eight   [8][]byte
	)
	library.WithOptions(sameInstructions()...)
	in, out, size := shards[:m.Cols()], shards[m.Cols():], len(shards[0])
	return func() {
		for at := 0; at < size; at += piece {
			end := min(at+piece, size)
			for top := 0; top < len(out); top += 8 {
				rows := min(8, len(out)-top)
				for i := range rows {
					eight[i] = out[top+i][at:end]
					clear(eight[i])
				}
				for c := range in {
					for i := range rows {
						coeffs[i] = uint16(m.elements[(top+i)*m.cols+c])
						if rows < 8 {
							library.GF16MulSliceXor(coeffs[i], in[c][at:end], eight[i])
						}
					}
					if rows == 8 {
						library.GF16MulSliceXor8(&coeffs, in[c][at:end], &eight)
					}
				}
			}
		}
	}
}

// BenchmarkCombine reports the rate at which an XOR of two payloads is written.
func BenchmarkCombine(b *testing.B) {
	for _, size := range []int{1 << 10, 64 << 10, 64 << 20} {
		b.Run(fmt.Sprintf("size=%d", size), func(b *testing.B) {
			payloads := newSource(1).fill(newPayloads(3, size)...)
			b.SetBytes(int64(size))
			for b.Loop() {
				GF8.Combine(payloads[0], []Element{1, 1}, payloads[1:])
			}
		})
	}
}

// BenchmarkElimination times the work on the coefficients of one block.
func BenchmarkElimination(b *testing.B) {
	for _, c := range []struct {
		field Field
		n     int
	}{{GF8, 2}, {GF8, 8}, {GF8, 96}, {GF8, 128}, {GF8, 255}, {GF16, 255}, {GF16, 4096}} {
		b.Run(fmt.Sprintf("field=%d/n=%d", c.field, c.n), func(b *testing.B) {
			points := newSource(1).points(c.field, c.n)
			m := Vandermonde(c.field, points, c.n)
			run := func(name string, work func()) {
				b.Run("op="+name, func(b *testing.B) {
					for b.Loop() {
						work()
					}
				})
			}
			run("Tracker", func() {
				tracker := NewTracker(c.field, c.n)
				for r := range c.n {
					tracker.Add(m.Row(r))
				}
			})
			run("Inverse", func() { _, _ = m.Inverse() })
			run("Mul", func() { m.Mul(m) })
			run("Vandermonde", func() { Vandermonde(c.field, points, c.n) })
			run("VandermondeInverse", func() { _, _ = VandermondeInverse(c.field, points) })
			solver, unknown := make([]Element, (c.n-c.n/4)*c.n), c.n-c.n/4
			run("SolveVandermonde", func() { _ = SolveVandermonde(c.field, solver, points[:unknown], points[unknown:]) })
		})
	}
}
