package gf

import (
	"bytes"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// slowPowerSums returns the first n bytes of each of the first rows power sums.
func slowPowerSums(f Field, rows, n int, in [][]byte, points, scales []Element) [][]byte {
	sums, row := make([][]byte, rows), slices.Clone(scales)
	for t := range sums {
		sums[t] = slowCombine(f, n, row, in)
		for j := range row {
			row[j] = slowMul(f, row[j], points[j])
		}
	}
	return sums
}

// someNear returns n distinct points that lie close together: mostly near zero, and in any order.
func (s source) someNear(f Field, n int) []Element {
	width := min(f.Order(), n+s.IntN(2)*s.IntN(2*n+1))
	first := []int{0, min(1, f.Order()-width), s.IntN(f.Order() - width + 1), f.Order() - width}[s.IntN(4)]
	points := make([]Element, n)
	for j, offset := range s.Perm(width)[:n] {
		points[j] = Element(first + offset)
	}
	if s.IntN(2) == 0 {
		slices.Sort(points)
	}
	return points
}

// lengths returns a source of lengths up to size: all the same, or not.
func (s source) lengths(size int) func() int {
	if s.IntN(2) == 0 {
		return always(size)
	}
	return func() int { return []int{0, s.IntN(size + 1), size, size}[s.IntN(4)] }
}

func cloneAll(buffers [][]byte) [][]byte {
	clones := make([][]byte, len(buffers))
	for i, b := range buffers {
		clones[i] = bytes.Clone(b)
	}
	return clones
}

func requireSame(t *testing.T, want, got [][]byte, what string) {
	t.Helper()
	for i := range want {
		if !bytes.Equal(want[i], got[i]) {
			require.Equal(t, want[i], got[i], "%s on %s: output %d of %d", what, Kernel(), i, len(want))
		}
	}
}

// checkFFT holds the FFT to sums of the inputs that were found another way, and requires
// that it solves them for the inputs. The seed chooses all else.
func checkFFT(t *testing.T, f Field, s source, rows, cols, size int, sumsOf func(f Field, rows, n int, in [][]byte, points, scales []Element) [][]byte) {
	t.Helper()
	points, ones := s.someNear(f, cols), slices.Repeat([]Element{1}, cols)
	in, scales, add := s.buffers(cols, s.lengths(size)), s.elements(f, cols), s.IntN(2) == 0
	scales[s.IntN(cols)] = 0
	in[0], scales[0] = s.buffers(1, always(size))[0], 7 // or there might be nothing to transform

	dirty := append(s.buffers(1, always(size)), s.buffers(rows-1, s.lengths(size+70))...)
	want := sumsOf(f, rows, size+70, in, points, scales)
	for r, old := range dirty {
		want[r] = want[r][:len(old)]
		for i := 0; add && i < len(old); i++ {
			want[r][i] ^= old[i]
		}
	}
	var w workspace
	onEachPath(func() {
		out := cloneAll(dirty)
		require.True(t, w.sumsByFFT(f, out, in, points, scales, add, byFFT))
		requireSame(t, want, out, "the sums")
	})

	sums := sumsOf(f, rows, f.Padded(size), in, points, ones)
	want, dirty = make([][]byte, rows), make([][]byte, rows)
	for r := range want {
		if r == 0 || s.IntN(5) > 0 {
			want[r], dirty[r] = in[r], s.buffers(1, always(len(in[r])))[0]
		}
	}
	onEachPath(func() {
		out := cloneAll(dirty)
		require.True(t, w.solveByFFT(f, out, slices.Concat(sums, in[rows:]), points[:rows], points[rows:], byFFT))
		requireSame(t, want, out, "the solution")
	})
}

// denseSums is slowPowerSums by the matrix product, which other tests hold to the reference.
func denseSums(f Field, rows, n int, in [][]byte, points, scales []Element) [][]byte {
	sums := newPayloads(rows, n)
	f.powerSums(sums, in, points, scales, false, byMatrix)
	return sums
}

func TestFFTAgainstTheReference(t *testing.T) {
	inEachField(t, func(t *testing.T, f Field, s source) {
		for rows := 2; rows <= sized(40, 18); rows++ {
			checkFFT(t, f, s, rows, rows+s.IntN(2)*s.IntN(60), 1+s.IntN(300), slowPowerSums)
		}
		checkFFT(t, f, s, 9, 20, 3*mostPitch+100, slowPowerSums)
	})
}

func TestFFTAgainstTheMatrix(t *testing.T) {
	shapes := map[Field][][2]int{
		GF8:  {{127, 254}, {128, 255}, {129, 256}, {256, 256}, {33, 200}},
		GF16: sized([][2]int{{255, 257}, {256, 600}, {510, 1020}, {138, 1251}, {1025, 2100}}, [][2]int{{257, 300}}),
	}
	inEachField(t, func(t *testing.T, f Field, s source) {
		for _, shape := range shapes[f] {
			checkFFT(t, f, s, shape[0], shape[1], 1+s.IntN(sized(600, 64)), denseSums)
		}
	})
}

func FuzzFFT(f *testing.F) {
	f.Add(uint64(1), uint16(30), uint16(40), uint16(200))
	f.Add(uint64(2), uint16(7), uint16(300), uint16(1500))
	f.Fuzz(func(t *testing.T, seed uint64, height, more, size uint16) {
		field := fields[seed%2]
		rows := 2 + int(height)%min(field.Order()-1, 600)
		cols := min(rows+int(more%1500), field.Order())
		checkFFT(t, field, newSource(seed), rows, cols, 1+int(size)%min(5000, 100_000/cols), denseSums)
	})
}

// The exported functions must be right whichever method they choose, also for points that no FFT takes.
func TestPowerSumsWithAnyPoints(t *testing.T) {
	inEachField(t, func(t *testing.T, f Field, s source) {
		const size = 1 << 10
		for _, shape := range [][2]int{{0, 0}, {0, 3}, {1, 1}, {3, 5}, {70, 70}, {64, 130}} {
			rows, cols := shape[0], shape[1]
			for kind, points := range [][]Element{s.someNear(f, cols), s.points(f, cols), s.someNear(f, cols)} {
				if kind == 2 && cols > rows+1 {
					points[cols-1], points[cols-2] = points[rows], points[0] // known points may repeat any other
				}
				in, out := s.buffers(cols, always(size)), s.buffers(rows, always(size))
				sums := slowPowerSums(f, rows, size, in, points, slices.Repeat([]Element{1}, cols))
				PowerSums(f, out, in[:cols/2], points[:cols/2], nil)
				AddPowerSums(f, out, in[cols/2:], points[cols/2:], nil)
				requireSame(t, sums, out, "the sums")
				require.NoError(t, SolvePowerSums(f, out, slices.Concat(sums, in[rows:]), points[:rows], points[rows:]))
				requireSame(t, in[:rows], out, "the solution")
			}
		}
	})
}

// With nil for the sums, the outputs are what the known payloads come to at the unknown points.
func TestSolveWithoutSums(t *testing.T) {
	inEachField(t, func(t *testing.T, f Field, s source) {
		var w workspace // later cases find it dirty
		for _, known := range [][]Element{{1, 2, 3, 16, 40, 41, 200}, {17}, nil} {
			unknown, in := []Element{0, 1, 2, 4, 5, 6, 7, 9, 12}, s.buffers(len(known), always(256))
			out := s.buffers(len(unknown), always(256))
			require.True(t, w.solveByFFT(f, out, append(make([][]byte, len(out)), in...), unknown, known, byFFT))
			ones := slices.Repeat([]Element{1}, len(out))
			requireSame(t, slowPowerSums(f, len(out), 256, in, known, ones[:len(in)]), slowPowerSums(f, len(out), 256, out, unknown, ones), "the sums")
		}
	})
}

func TestSolveRefusesARepeatedPoint(t *testing.T) {
	inEachField(t, func(t *testing.T, f Field, s source) {
		points, out := s.someNear(f, 200), s.buffers(200, always(4096))
		points[150] = points[3]
		before := cloneAll(out)
		assert.ErrorIs(t, SolvePowerSums(f, out, s.buffers(200, always(4096)), points, nil), ErrSingular)
		requireSame(t, before, out, "the outputs")
	})
}

func TestVanishing(t *testing.T) {
	inEachField(t, func(t *testing.T, f Field, s source) {
		for _, shape := range [][2]int{{0, 3}, {3, 0}, {1, 1}, {5, 9}, {200, 100}, {256, 300}} {
			for _, bits := range []int{0, 1, 2, 3, 8, 9, int(f)} {
				points, roots := s.elements(f, shape[0]), s.elements(f, shape[1])
				for _, elements := range [][]Element{points, roots} {
					for i := range elements {
						elements[i] &= 1<<bits - 1
					}
				}
				want := slices.Repeat([]Element{1}, len(points))
				for j, z := range points {
					for _, root := range roots {
						want[j] = slowMul(f, want[j], z^root)
					}
				}
				Vanishing(f, points, points, roots)
				require.Equal(t, want, points, "%v of %d bits", shape, bits)
			}
		}
	})
}

// The choice changes no byte, so only this test would notice if the FFT were never taken.
func TestCostModelOnClearCases(t *testing.T) {
	for _, c := range []struct {
		field                  Field
		rows, cols, size, step int
		fft                    bool
	}{
		{GF16, 510, 1020, 64, 1, true}, {GF16, 75, 735, 8 << 10, 1, true}, {GF8, 127, 254, 1408, 1, true},
		{GF16, 3, 1000, 8 << 10, 1, false}, {GF8, 9, 11, 8 << 10, 1, false}, {GF16, 24, 24, 64, 2000, false},
	} {
		points, out, in := make([]Element, c.cols), newPayloads(c.rows, c.size), newPayloads(c.cols, c.size)
		for j := range points {
			points[j] = Element(1 + j*c.step)
		}
		var w workspace
		assert.Equal(t, c.fft, w.sumsByFFT(c.field, out, in, points, nil, false, byCost), "%+v on %s", c, Kernel())
		assert.Equal(t, c.fft, w.solveByFFT(c.field, out, in, points[:c.rows], points[c.rows:], byCost), "%+v on %s", c, Kernel())
	}
}

// The matrices would be too large here, so some sums are checked by themselves, and then all by the way back.
func TestLargestTransforms(t *testing.T) {
	if testing.Short() {
		t.Skip("takes seconds without vector code")
	}
	s := newSource(1)
	for _, rows := range []int{4000, 8192, 1 << 15} {
		points, in, sums := make([]Element, min(3*rows, 1<<16)), s.buffers(min(3*rows, 1<<16), always(group)), newPayloads(rows, group)
		for j := range points {
			points[j] = Element(j)
		}
		PowerSums(GF16, sums, in, points, nil)
		for _, power := range []int{rows - 1, s.IntN(rows)} {
			row, want := make([]Element, len(points)), make([]byte, group)
			for j, point := range points {
				row[j] = GF16.Pow(point, power)
			}
			GF16.Combine(want, row, in)
			require.Equal(t, want, sums[power], "sum %d of %d", power, rows)
		}
		out := newPayloads(rows, group)
		require.NoError(t, SolvePowerSums(GF16, out, slices.Concat(sums, in[rows:]), points[:rows], points[rows:]))
		requireSame(t, in[:rows], out, "the solution")
	}
}
