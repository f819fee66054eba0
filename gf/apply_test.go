package gf

import (
	"bytes"
	"testing"

	"github.com/stretchr/testify/require"
)

// checkApply compares Apply, adding Apply and Combine on each path with the
// reference. Outputs start dirty.
func checkApply(t *testing.T, s source, m *Matrix, out, in [][]byte) {
	t.Helper()
	want := make([][]byte, len(out))
	for r := range out {
		want[r] = slowCombine(m.Field(), len(out[r]), m.Row(r), in)
	}
	compare := func(what string, r int, want []byte) {
		t.Helper()
		if !bytes.Equal(want, out[r]) {
			require.Equal(t, want, out[r], "%s on %s, row %d of %d×%d", what, Kernel(), r, m.Rows(), m.Cols())
		}
	}
	onEachPath(func() {
		m.Apply(s.fill(out...), in)
		for r := range out {
			compare("Apply", r, want[r])
		}
		m.ApplyAdd(out, in)
		for r := range out {
			compare("ApplyAdd", r, make([]byte, len(out[r])))
		}
		for r := range s.fill(out[:min(len(out), 3)]...) {
			m.Field().Combine(out[r], m.Row(r), in)
			compare("Combine", r, want[r])
		}
	})
}

func checkShape(t *testing.T, s source, m *Matrix, length func() int) {
	t.Helper()
	checkApply(t, s, m, s.buffers(m.Rows(), length), s.buffers(m.Cols(), length))
}

func TestApplyEveryTail(t *testing.T) {
	inEachField(t, func(t *testing.T, f Field, s source) {
		for n := 0; n <= 1100; n += sized(1, 13) {
			checkShape(t, s, s.matrix(f, 1+s.IntN(7), 1+s.IntN(5)), always(n))
			if n%5 == 0 {
				checkShape(t, s, s.matrix(f, 13+s.IntN(4), 17+s.IntN(2)), always(n))
			}
		}
	})
}

func TestApplyEverySmallShape(t *testing.T) {
	inEachField(t, func(t *testing.T, f Field, s source) {
		for rows := range sized(14, 7) {
			for cols := range sized(20, 5) {
				checkShape(t, s, s.matrix(f, rows, cols), always(832))
			}
		}
	})
}

func TestApplyAround256(t *testing.T) {
	inEachField(t, func(t *testing.T, f Field, s source) {
		for n := sized(254, 257); n <= 257; n++ {
			for _, shape := range [][2]int{{n, 2}, {2, n}, {n - 128, 128}, {n, n}}[:sized(4, 3)] {
				checkShape(t, s, s.matrix(f, shape[0], shape[1]), always(320))
			}
		}
	})
}

func TestApplyLongPayloads(t *testing.T) {
	inEachField(t, func(t *testing.T, f Field, s source) {
		checkShape(t, s, s.matrix(f, 1, 1), always(128<<10+s.IntN(group)))
		checkShape(t, s, s.matrix(f, 3, 2), always(200_001))
		checkShape(t, s, s.matrix(f, 11, 13), always(sized(140_032, 9_024)))
		checkShape(t, s, s.matrix(f, 5, 6), func() int { return []int{7, 70_000, 150_000, 150_000}[s.IntN(4)] })
	})
}

func TestApplyRagged(t *testing.T) {
	inEachField(t, func(t *testing.T, f Field, s source) {
		for range sized(60, 8) {
			size := 1 + s.IntN(5000)
			for _, length := range []func() int{
				func() int { return s.IntN(size) },
				func() int { return size >> s.IntN(14) },
				func() int { return size - s.IntN(size+1)*(s.IntN(8)/7) },
				func() int { return size * min(s.IntN(4), 1) },
			} {
				checkShape(t, s, s.matrix(f, 1+s.IntN(20), 1+s.IntN(36)), length)
			}
		}
		checkShape(t, s, s.matrix(f, sized(270, 9), 270), func() int { return s.IntN(1500) })
	})
}

func TestApplySparse(t *testing.T) {
	inEachField(t, func(t *testing.T, f Field, s source) {
		for name, keep := range map[string]func(r, c int, e Element) Element{
			"zero":         func(int, int, Element) Element { return 0 },
			"bits":         func(_, _ int, e Element) Element { return e & 1 },
			"scattered":    func(_, _ int, e Element) Element { return e * Element(s.IntN(30)/29) },
			"zero columns": func(_, c int, e Element) Element { return e * Element(c%3%2) },
			"zero rows":    func(r, _ int, e Element) Element { return e * Element(r%2) },
			"corner":       func(r, c int, e Element) Element { return e * Element(r/140*(c/20)) },
		} {
			t.Run(name, func(t *testing.T) {
				const rows, cols = 270, 40
				elements := s.elements(f, rows*cols)
				for i, e := range elements {
					elements[i] = keep(i/cols, i%cols, e)
				}
				checkShape(t, s, NewMatrix(f, rows, cols, elements), func() int { return 300 - s.IntN(10)/9*77 })
			})
		}
	})
}
