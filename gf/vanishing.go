package gf

import (
	"fmt"
	"math/bits"
	"slices"
	"sync"

	"example.com/quasicast/internal/reuse"
)

// The logarithm of Π (z + root) is Σ log(z + root), and + is XOR. So for all z below a
// power of two at once, it is an XOR convolution of the roots with the logarithms, which
// the Walsh-Hadamard transform does in N·log N additions.

// Vanishing sets dst[j] to Π (points[j] + root) over the roots. dst is as long as points,
// and may be the same slice, but does not overlap roots. It is safe for concurrent use.
// With N the largest of the points and roots, the time is in
// proportion to N·log N, or to len(points)·len(roots) if that is less.
func Vanishing(f Field, dst, points, roots []Element) {
	if len(dst) != len(points) {
		panic(fmt.Sprintf("gf: Vanishing at %d points into %d elements", len(points), len(dst)))
	}
	f.check(points)
	f.check(roots)
	logs, m := f.logs(), max(bitsOf(points), bitsOf(roots))
	if int64(len(points))*int64(len(roots)) <= int64(m+2)<<m {
		for j, z := range points {
			dst[j] = logs.product(z, roots)
		}
		return
	}
	w := workspaces.Get().(*workspace)
	defer workspaces.Put(w)
	w.locator = f.locatorLogs(w.locator, m, roots)
	for _, root := range roots {
		w.locator[root] = -1
	}
	for j, z := range points {
		if dst[j] = 0; w.locator[z] >= 0 {
			dst[j] = logs.exp[w.locator[z]]
		}
	}
}

// bitsOf returns how many bits the largest of some elements has.
func bitsOf(elements []Element) int {
	var all Element
	for _, e := range elements {
		all |= e
	}
	return bits.Len16(uint16(all))
}

// product returns Π (z + root).
func (t *logTable) product(z Element, roots []Element) Element {
	var sum uint64
	for _, root := range roots {
		if root == z {
			return 0
		}
		sum += uint64(t.log[z^root])
	}
	return t.exp[sum%uint64(len(t.log)-1)]
}

// locatorLogs returns the logarithm of Π (z + root), over the roots other than z, for each z
// below 2^m. At a simple root that is the logarithm of the derivative. All roots are below
// 2^m. The result is in the memory of dst.
func (f Field) locatorLogs(dst []int64, m int, roots []Element) []int64 {
	dst = reuse.Zeroed(dst, 1<<m)
	for _, root := range roots {
		dst[root]++
	}
	// The sums on the way may overflow, but the results fit, and so are exact.
	walshHadamard(dst)
	for i, x := range transformedLogs[f/16][m]() {
		dst[i] *= x
	}
	walshHadamard(dst)
	for i, sum := range dst {
		if f == GF8 {
			dst[i] = int64(uint64(sum) >> m % 255)
		} else {
			dst[i] = int64(uint64(sum) >> m % 65535)
		}
	}
	return dst
}

// transformedLogs has, for each field and m, the transform of the logarithms of the
// elements below 2^m, with 0 for zero.
var transformedLogs = func() (all [2][17]func() []int64) {
	for _, f := range []Field{GF8, GF16} {
		for m := range f + 1 {
			all[f/16][m] = sync.OnceValue(func() []int64 {
				logs := make([]int64, 1<<m)
				for z := 1; z < len(logs); z++ {
					logs[z] = int64(f.logs().log[z])
				}
				walshHadamard(logs)
				return logs
			})
		}
	}
	return all
}()

// walshHadamard transforms x, whose length is a power of two. Doing that twice multiplies
// x by its length.
func walshHadamard(x []int64) {
	half := 1
	if len(x) >= 4 {
		for four := range slices.Chunk(x, 4) {
			a, b, c, d := four[0]+four[1], four[0]-four[1], four[2]+four[3], four[2]-four[3]
			four[0], four[1], four[2], four[3] = a+c, b+d, a-c, b-d
		}
		half = 4
	}
	for ; 4*half <= len(x); half *= 4 { // two layers at a time
		for at := 0; at < len(x); at += 4 * half {
			x0, x1, x2, x3 := x[at:][:half], x[at+half:][:half], x[at+2*half:][:half], x[at+3*half:][:half]
			for i := range x0 {
				a, b, c, d := x0[i]+x1[i], x0[i]-x1[i], x2[i]+x3[i], x2[i]-x3[i]
				x0[i], x1[i], x2[i], x3[i] = a+c, b+d, a-c, b-d
			}
		}
	}
	for i, y := range x[half:] {
		x[i], x[half+i] = x[i]+y, x[i]-y
	}
}
