package codec

import (
	"slices"

	"example.com/quasicast/gf"
)

// In a block with several senders, the planners make each row a polynomial at the block's
// points. Say that the rows at hand have degrees below d. They then see the known segments
// only through their first d power sums, or syndromes, and any d distinct points can carry
// payloads with those same syndromes. So all the known segments are folded into stand-ins at d
// columns, which an FFT does in far fewer steps than a matrix. Those columns are the unknown
// ones, and as many extra ones as make up d.
//
// With the stand-ins r at the unknown columns and k at the extra ones, the equations become
// y = A·(x + r) + B·k. So x = r + [A⁻¹ | A⁻¹B]·(y, k), a matrix of only d columns.
//
// A plan does not say how its rows came about, so the decoder checks that they are such
// polynomials. If not, it takes the general way.

// foldDegree returns d if the known segments can be folded and that pays, and otherwise 0.
// size is that of the payloads.
func (e *equations) foldDegree(block *Block, size int) int {
	rows := len(e.rows)
	if len(block.Points) == 0 || !foldPays(block, rows, rows, len(e.known), size) {
		return 0
	}
	degree := 0
	var roots, values []gf.Element
	for i, id := range e.rows {
		if i+1 < rows && e.rows[i+1].burst == id.burst {
			continue // a burst's last row has its highest degree
		}
		// A first row must be the least polynomial that is zero where the row is.
		first := block.Bursts[id.burst].First
		roots = roots[:0]
		for j, c := range first {
			if c == 0 {
				roots = append(roots, block.Points[j])
			}
		}
		if degree = max(degree, len(roots)+id.t+1); !foldPays(block, rows, degree, len(e.known), size) {
			return 0
		}
		values = append(values[:0], block.Points...)
		if gf.Vanishing(block.Field, values, values, roots); !slices.Equal(values, first) {
			return 0
		}
	}
	if !distinct(block.Field, block.Points) {
		return 0
	}
	return degree
}

// foldPays compares multiply-adds for each symbol. Folding spares the rows all known columns
// but the extra ones. In return it takes a transform of the known segments, and about four
// of the stand-ins; and checking the rows takes as long as a short payload.
func foldPays(block *Block, rows, degree, known, size int) bool {
	transform := 12 // for each input; this takes points that lie close together
	if block.Field == gf.GF8 {
		transform = 24 // its products cost less, and its points are scattered
	}
	return size >= 512 && known >= degree && rows*(known-degree+rows) >= transform*(known+4*degree) &&
		(block.Field == gf.GF8 || int(slices.Max(block.Points)) < 4*len(block.Points))
}

// solveFolded is solve by way of stand-ins. After the rows' payloads, in has the known
// segments or, if they were read in parts, their syndromes.
func (e *equations) solveFolded(block *Block, out, in [][]byte, size int, buffers *arena) error {
	rows := len(e.rows)
	payloads, rest := in[:rows:rows], in[rows:]
	if len(e.known) > 0 {
		rest = append(make([][]byte, e.degree, e.degree+len(rest)), rest...)
	}
	if err := e.solvePowerSums(block, out, rest, size, buffers); err != nil {
		return err
	}
	solver, err := e.solver(block, e.extra)
	if err == nil {
		solver.ApplyAdd(out, append(payloads, e.out[rows:]...))
	}
	return err
}
