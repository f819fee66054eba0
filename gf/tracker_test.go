package gf

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

// An unknown is solved exactly when its unit row adds no rank.
func TestTrackerAgainstSlowRank(t *testing.T) {
	inEachField(t, func(t *testing.T, f Field, s source) {
		tracker := NewTracker(GF16, 40)
		for range sized(100, 15) {
			cols := s.IntN(9)
			var rows [][]Element
			var ranks []int
			var solved [][]int
			for range cols + 3 {
				row := s.elements(f, cols)
				for c := range row {
					row[c] *= Element(s.IntN(3) / 2)
				}
				rows = append(rows, row)
				rank := slowRank(f, rows)
				var known []int
				for c := range cols {
					if slowRank(f, append(slices.Clone(rows), identity(f, cols).Row(c))) == rank {
						known = append(known, c)
					}
				}
				ranks, solved = append(ranks, rank), append(solved, known)
			}
			onEachPath(func() {
				tracker.Reset(f, cols)
				for i, row := range rows {
					before, given := tracker.Rank(), slices.Clone(row)
					require.Equal(t, ranks[i] > before, tracker.Add(given))
					require.Equal(t, row, given)
					clear(given)
					require.Equal(t, ranks[i], tracker.Rank())
					require.Equal(t, solved[i], tracker.Solved())
				}
			})
		}
	})
}

// Rows are drawn from a space that grows by one known dimension at a time.
func TestTrackerOnWideRows(t *testing.T) {
	inEachField(t, func(t *testing.T, f Field, s source) {
		for _, n := range sized([]int{33, 65, 254, 255, 256, 257}, []int{33, 130}) {
			basis := s.invertible(f, n)
			mix := s.matrix(f, 2*n, n)
			for i := range n {
				clear(mix.Row(2 * i)[i:])
				mix.Row(2 * i)[i] = 1
				clear(mix.Row(2*i + 1)[i+1:])
			}
			rows := mix.Mul(basis)
			onEachPath(func() {
				tracker := NewTracker(f, n)
				for r := range rows.Rows() {
					require.Equal(t, r%2 == 0, tracker.Add(rows.Row(r)), "row %d of %d columns on %s", r, n, Kernel())
				}
				require.Len(t, tracker.Solved(), n)
			})
		}
	})
}

func TestTrackerSolvesAPartOfManyUnknowns(t *testing.T) {
	inEachField(t, func(t *testing.T, f Field, s source) {
		const cols, part = 200, 70
		columns := s.Perm(cols)
		small, wide := s.invertible(f, part), Vandermonde(f, s.points(f, cols), 40)
		onEachPath(func() {
			tracker := NewTracker(f, cols)
			for r := range part {
				if r < wide.Rows() {
					require.True(t, tracker.Add(wide.Row(r)))
				}
				row := make([]Element, cols)
				for c, e := range small.Row(r) {
					row[columns[c]] = e
				}
				require.True(t, tracker.Add(row))
			}
			require.Equal(t, slices.Sorted(slices.Values(columns[:part])), tracker.Solved())
		})
	})
}
