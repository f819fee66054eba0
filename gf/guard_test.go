//go:build unix

package gf

import (
	"os"
	"runtime/debug"
	"slices"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

// guarded is memory between two pages that fault when they are touched.
type guarded []byte

func newGuarded(t testing.TB, size int) guarded {
	page := os.Getpagesize()
	size = roundUp(size, page)
	memory, err := unix.Mmap(-1, 0, size+2*page, unix.PROT_NONE, unix.MAP_ANON|unix.MAP_PRIVATE)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, unix.Munmap(memory)) })
	require.NoError(t, unix.Mprotect(memory[page:page+size], unix.PROT_READ|unix.PROT_WRITE))
	return memory[page : page+size]
}

// against returns n bytes that touch the first or the last guard page.
func (g guarded) against(last bool, n int) []byte {
	if last {
		return g[len(g)-n:]
	}
	return g[:n]
}

func (g guarded) elements(last bool, from []Element) []Element {
	elements := unsafe.Slice((*Element)(unsafe.Pointer(&g.against(last, 2*len(from))[0])), len(from))
	copy(elements, from)
	return elements
}

func TestPayloadsNextToGuardPages(t *testing.T) {
	const most = 40_000
	var pages []guarded
	for range 40 {
		pages = append(pages, newGuarded(t, most))
	}
	sizes := []int{1408, 2047, 4097, 17_000, 32 << 10, most}
	for n := 0; n <= 600; n += sized(1, 29) {
		sizes = append(sizes, n)
	}
	shapes := [][2]int{{1, 1}, {1, 13}, {2, 3}, {3, 12}, {4, 2}, {7, 9}, {8, 12}, {15, 17}}
	inEachField(t, func(t *testing.T, f Field, s source) {
		for i, size := range sizes {
			for k, shape := range shapes {
				if size > 600 && testing.Short() && k != i || size <= 600 && (i+k)%4 != 0 {
					continue
				}
				for _, last := range []bool{false, true} {
					rows, cols := shape[0], shape[1]
					buffers := make([][]byte, rows+cols)
					for b := range buffers {
						buffers[b] = pages[1+b].against(last, size)
					}
					m := NewMatrix(f, rows, cols, pages[0].elements(last, s.elements(f, rows*cols)))
					checkApply(t, s, m, buffers[:rows], s.fill(buffers[rows:]...))
				}
			}
		}
	})
}

func TestFFTNextToGuardPages(t *testing.T) {
	const rows, cols = 11, 20
	var pages []guarded
	for range rows + cols {
		pages = append(pages, newGuarded(t, 3*mostPitch))
	}
	inEachField(t, func(t *testing.T, f Field, s source) {
		for size := 1; size < 3*mostPitch; size += 1 + s.IntN(sized(60, 600)) {
			buffers, points := make([][]byte, rows+cols), s.someNear(f, cols)
			for b, page := range pages {
				buffers[b] = page.against(size%2 == 0, []int{f.Padded(size), size}[min(1, b/rows)])
			}
			sums, in := buffers[:rows], s.fill(buffers[rows:]...)
			want := cloneAll(in)
			onEachPath(func() {
				f.powerSums(sums, in, points, nil, false, byFFT)
				require.NoError(t, f.solvePowerSums(s.fill(in[:rows]...), slices.Concat(sums, in[rows:]), points[:rows], points[rows:], byFFT))
				requireSame(t, want, in, "the solution")
			})
		}
	})
}

// A program that maps files may recover from a fault in a payload.
func TestAFaultLeavesNothingForLaterCalls(t *testing.T) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	s, page := newSource(1), newGuarded(t, 1)
	points, in, first := s.someNear(GF16, 20), s.buffers(20, always(group)), newPayloads(10, group)
	bad := append(slices.Clone(in[1:]), unsafe.Slice((*byte)(unsafe.Add(unsafe.Pointer(&page[0]), -group)), group))
	require.Panics(t, func() { GF16.powerSums(first, bad, points, nil, false, byFFT) })
	require.NotPanics(t, func() { GF16.powerSums(newPayloads(10, group), in, points, nil, false, byFFT) })
}

func TestElementsNextToGuardPages(t *testing.T) {
	first, second, s := newGuarded(t, 1), newGuarded(t, 1), newSource(1)
	for n := 1; n < 100; n++ {
		for _, last := range []bool{false, true} {
			a, b := s.elements(GF8, n), second.elements(last, s.elements(GF8, n))
			product := first.elements(last, a)
			GF8.MulEach(product, product, b)
			for i := range product {
				require.Equal(t, slowMul(GF8, a[i], b[i]), product[i])
			}
		}
	}
}
