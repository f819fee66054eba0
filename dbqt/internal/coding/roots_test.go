package coding

import (
	"testing"

	"github.com/stretchr/testify/require"

	"example.com/quasicast/dbqt/internal/random"
	"example.com/quasicast/gf"
	"example.com/quasicast/internal/ascending"
)

func TestCombiningRootsEqualsMultiplyingThem(t *testing.T) {
	var r random.Source
	for _, n := range []int{1, 2, 31, 32, 33, 300} {
		points := make([]gf.Element, n) // the first is zero
		var roots []int32
		for j := range points {
			if points[j] = gf.Element(j * 211); r.Below(3) == 0 || n == 33 && j > 2 {
				roots = append(roots, int32(j))
			}
		}
		want, got := make([]gf.Element, n), make([]gf.Element, n)
		multiplyRoots(gf.GF16, want, points, roots, ascending.AppendComplement[int32](nil, roots, n))
		combineRoots(got, points, roots, powersOf(points, n))
		require.Equal(t, want, got, "%d points", n)
	}
}
