package codec

import (
	"slices"

	"example.com/quasicast/gf"
	"example.com/quasicast/internal/reuse"
)

// The planners make each row a polynomial at the block's points. Say that the rows at hand
// have degrees below d. They then see the known segments only through their first d power
// sums, or syndromes, and any d distinct points can carry payloads with those same syndromes.
// So all the known segments are folded into stand-ins at d columns, which an FFT does in far
// fewer steps than a matrix. Those columns are the unknown ones, and as many extra ones as
// make up d.
//
// With the stand-ins r at the unknown columns and k at the extra ones, the equations become
// y = A·(x + r) + B·k. So x = r + [A⁻¹ | A⁻¹B]·(y, k), a matrix of only d columns.
//
// The rows of a DBQT phase are power sums themselves. Their payloads are added to the
// syndromes, which makes y zero. So only the extra columns remain, one for each row that was
// passed over, and the first rows of a phase need no matrix at all.
//
// A plan does not say how its rows came about, so the decoder checks what they are. If they
// are no such polynomials, it takes the general way.

// chooseFolding sets phase, degree and extra, for payloads of this size.
func (e *equations) chooseFolding(block *Block, size int) {
	rows, last := len(e.rows), e.rows[len(e.rows)-1]
	scaled := func(j int) bool { return block.Bursts[last.burst].First[j] != 1 }
	e.phase = rows > 1 && e.rows[0].burst == last.burst && !slices.ContainsFunc(e.unknown, scaled) && !slices.ContainsFunc(e.known, scaled)
	switch {
	case e.phase && last.t+1 == rows:
		e.degree = rows // gf chooses between a matrix and an FFT
	case !e.foldPays(block, rows, size) || !distinct(block.Field, block.Points):
		e.degree = 0
	case e.phase && e.foldPays(block, last.t+1, size):
		e.degree = last.t + 1
	default:
		e.phase, e.degree = false, e.checkedDegree(block, size)
	}
	e.extra = append(e.extra[:0], e.known[:max(0, e.degree-rows)]...)
}

// foldPays reports whether the known segments can be folded for this degree, and that saves
// multiply-adds. It spares the rows all known columns but the extra ones, and in a phase the
// payloads. In return it takes a transform of the known segments, and about four of the
// stand-ins. A transform costs 12 multiply-adds for each input, which is about where gf's cost
// model breaks even. With short payloads, checking the rows would outweigh the saving.
//
// An extra column takes a syndrome and a stand-in. Few are allowed, so that a user who lacks
// little needs little memory, however many rows the block has.
func (e *equations) foldPays(block *Block, degree, size int) bool {
	rows, known := len(e.rows), len(e.known)
	spared := known - (degree - rows)
	if spared < 0 || size < 512 || len(block.Points) == 0 || 2*(degree-rows) > partSlack(size) {
		return false
	}
	if e.phase {
		spared += rows
	}
	if block.Field == gf.GF8 { // its products cost less, and its points are scattered
		return rows*spared >= 24*(known+4*degree)
	}
	return rows*spared >= 12*(known+4*degree) && int(slices.Max(block.Points)) < 4*len(block.Points)
}

// checkedDegree returns d if each burst's first row is Π (point + root) over the points at
// which it is zero, and folding pays. Otherwise it returns 0.
func (e *equations) checkedDegree(block *Block, size int) (degree int) {
	var roots, values []gf.Element
	for i, id := range e.rows {
		if i+1 < len(e.rows) && e.rows[i+1].burst == id.burst {
			continue // a burst's last row has its highest degree
		}
		first := block.Bursts[id.burst].First
		roots = roots[:0]
		for j, c := range first {
			if c == 0 {
				roots = append(roots, block.Points[j])
			}
		}
		if degree = max(degree, len(roots)+id.t+1); !e.foldPays(block, degree, size) {
			return 0
		}
		values = append(values[:0], block.Points...)
		if gf.Vanishing(block.Field, values, values, roots); !slices.Equal(values, first) {
			return 0
		}
	}
	return degree
}

// appendSyndromes appends what the rows' payloads add to each syndrome, or nil.
func (e *equations) appendSyndromes(syndromes, payloads [][]byte) [][]byte {
	first := len(syndromes)
	syndromes = append(syndromes, make([][]byte, e.degree)...)
	for i := 0; e.phase && i < len(e.rows); i++ {
		syndromes[first+e.rows[i].t] = payloads[i]
	}
	return syndromes
}

// solveFolded is solve by way of stand-ins. For a wide block, the syndromes take the place of
// the known segments among the inputs.
func (e *equations) solveFolded(block *Block, out, in [][]byte, size int, buffers *arena) error {
	defer func() { e.in, e.out = emptied(e.in), emptied(e.out) }()
	rows := len(e.rows)
	if !e.wide {
		e.in = e.appendSyndromes(e.in, in)
	}
	e.in, e.out, e.coeffs = append(e.in, in[rows:]...), reuse.Zeroed(e.out, rows), e.coeffs[:0]
	for i, k := range e.wanted {
		e.out[k] = out[i]
	}
	for range e.extra {
		e.out = append(e.out, buffers.get(size).payload())
	}
	for _, cols := range [...][]int{e.unknown, e.extra, e.knownInputs()} {
		e.coeffs = appendColumns(e.coeffs, block.Points, cols)
	}
	err := gf.SolvePowerSums(block.Field, e.out, e.in, e.coeffs[:e.degree], e.coeffs[e.degree:])
	if err != nil || e.phase && len(e.extra) == 0 {
		return err
	}
	solver, err := e.solver(block, e.extra)
	if err != nil {
		return err
	}
	// The stand-ins at the unknown columns are in out, so their places are free for y.
	if clear(e.out[:rows]); !e.phase {
		copy(e.out, in[:rows])
	}
	solver.ApplyAdd(out, e.out)
	return nil
}
