package gf

import (
	"fmt"
	"math/bits"
	"slices"
	"sync"

	"example.com/quasicast/internal/kernel"
	"example.com/quasicast/internal/reuse"
)

// PowerSums sets out[t] to Σ scales[j]·points[j]^t·in[j], under the package's rule for
// payloads. That is the product with a [Vandermonde] matrix whose columns are scaled.
// scales may be nil if all are 1. It is safe for concurrent use, and keeps one core busy.
//
// Where it pays, this is an additive FFT, whose work for each input grows only with the
// logarithm of len(out). That takes distinct points and, in GF(2^16), that they lie close
// together, as 1 to n do. Otherwise it makes the whole matrix, of two bytes for each pair of
// an output and an input. The results are the same either way.
func PowerSums(f Field, out, in [][]byte, points, scales []Element) {
	f.powerSums(out, in, points, scales, false, byCost)
}

// AddPowerSums is [PowerSums], but adds the sums to out.
func AddPowerSums(f Field, out, in [][]byte, points, scales []Element) {
	f.powerSums(out, in, points, scales, true, byCost)
}

// SolvePowerSums is the way back from [PowerSums] without scales, and chooses its method
// likewise. in has the first len(unknown) power sums of some payloads, each of its full
// [Field.Padded] length, and then those of the payloads that are at the known points. out
// gets those at the unknown points; pass nil for any that is not wanted.
//
// That is the product with the matrix of [SolveVandermonde]. A known point may be any
// element, also an unknown point or another known one. The error is [ErrSingular] if an
// unknown point repeats, and out is then unchanged.
func SolvePowerSums(f Field, out, in [][]byte, unknown, known []Element) error {
	return f.solvePowerSums(out, in, unknown, known, byCost)
}

// A method says how to multiply. Tests and benchmarks force the choice.
type method int

const (
	byCost method = iota
	byMatrix
	byFFT // where the points allow it
)

// A workspace is the working memory of one call. A call that panics does not give it back,
// since it may still have steps that write to that call's payloads.
type workspace struct {
	transform
	known, unknown []term
	locator        []int64
	elements       []Element
	taken          []uint64 // a bit for each point
	byPoint        []uint16 // the index of its payload
}

var workspaces = sync.Pool{New: func() any { return new(workspace) }}

// matrix returns a matrix with arbitrary elements. Small ones use the workspace's memory.
func (w *workspace) matrix(f Field, rows, cols int) Matrix {
	const kept = 1 << 18
	if rows*cols > kept {
		return *zeroMatrix(f, rows, cols)
	}
	w.elements = slices.Grow(w.elements[:0], rows*cols)
	return Matrix{f, rows, cols, w.elements[:rows*cols]}
}

func (f Field) powerSums(out, in [][]byte, points, scales []Element, add bool, how method) {
	if len(points) != len(in) || scales != nil && len(scales) != len(in) {
		panic(fmt.Sprintf("gf: power sums of %d inputs with %d points and %d scales", len(in), len(points), len(scales)))
	}
	f.check(points)
	f.check(scales)
	w := workspaces.Get().(*workspace)
	if !w.sumsByFFT(f, out, in, points, scales, add, how) {
		m := w.matrix(f, len(out), len(in))
		m.setPowers(points, scales)
		m.multiply(out, in, add)
	}
	workspaces.Put(w)
}

func (f Field) solvePowerSums(out, in [][]byte, unknown, known []Element, how method) (err error) {
	if len(out) != len(unknown) || len(in) != len(unknown)+len(known) {
		panic(fmt.Sprintf("gf: %d outputs and %d inputs for %d unknowns and %d knowns", len(out), len(in), len(unknown), len(known)))
	}
	f.check(unknown)
	f.check(known)
	w := workspaces.Get().(*workspace)
	if !w.solveByFFT(f, out, in, unknown, known, how) {
		m := w.matrix(f, len(out), len(in))
		if err = SolveVandermonde(f, m.elements, unknown, known); err == nil {
			m.multiply(out, in, false)
		}
	}
	workspaces.Put(w)
	return err
}

// sumsByFFT does powerSums by FFT if the points allow that and the method chooses it, and
// reports whether it did.
func (w *workspace) sumsByFFT(f Field, out, in [][]byte, points, scales []Element, add bool, how method) bool {
	s, ok := newShape(f, out, in, how)
	if !ok {
		return false
	}
	w.known, ok = w.sortedTerms(w.known, f, points, scales, in)
	if !ok || len(w.known) == 0 || how == byCost && !s.sumsPay(len(out), w.known) {
		return false
	}
	raceAccessAll(out, in)
	w.start(f, s.path, s.m, s.size)
	w.planSums(out, w.known, in, add)
	w.run(s.size)
	return true
}

// solveByFFT is the same for solvePowerSums.
func (w *workspace) solveByFFT(f Field, out, in [][]byte, unknown, known []Element, how method) bool {
	s, ok := newShape(f, out, in, how)
	if !ok {
		return false
	}
	if w.known, ok = w.sortedTerms(w.known, f, known, nil, in[len(unknown):]); !ok {
		return false
	}
	if w.unknown, ok = w.sortedTerms(w.unknown, f, unknown, nil, nil); !ok {
		return false
	}
	// The lowest coset without unknowns has the smallest twiddles.
	free := node{m: s.m}
	w.elements = w.elements[:0]
	for _, x := range w.unknown {
		if w.elements = append(w.elements, x.point); int(x.point)>>s.m == free.base>>s.m {
			free.base += free.size()
		}
	}
	span := max(bitsOf(w.elements), bits.Len(uint(free.base+free.size()-1)))
	wanted := slices.DeleteFunc(w.unknown, func(x term) bool { return len(out[x.index]) == 0 })
	sums := 0
	for _, b := range in[:len(unknown)] {
		sums += min(1, len(b))
	}
	if span > 16 || how == byCost && !s.solutionPays(len(unknown), sums, span, wanted, w.known) {
		return false
	}
	raceAccessAll(out, in)
	w.locator = GF16.locatorLogs(w.locator, span, w.elements)
	w.start(f, s.path, s.m, s.size)
	w.planSolution(out, in[:len(unknown)], in[len(unknown):], wanted, w.known, free, w.locator)
	w.run(s.size)
	return true
}

// newShape returns the shape of a product with these buffers, and whether an FFT is to be considered.
func newShape(f Field, out, in [][]byte, how method) (shape, bool) {
	if how == byMatrix || len(out) < 2 || len(out) > f.Order() || how == byCost && f.tooSmall(len(out), len(in)) {
		return shape{}, false
	}
	s := shape{field: f, path: kernel.Current(), m: bits.Len(uint(len(out) - 1))}
	for _, b := range out {
		s.size = max(s.size, len(b))
	}
	return s, s.size > 0
}

// sortedTerms returns a term for each point, in the memory of terms, and whether the points
// are distinct. It leaves out those whose payload is empty or whose scale is 0. scales may be nil.
func (w *workspace) sortedTerms(terms []term, f Field, points, scales []Element, payloads [][]byte) ([]term, bool) {
	lift := sameBasis // GF(2^8) is a subfield of GF(2^16)
	if f == GF8 {
		lift = tower16().symbols
	}
	// The points lie close together if an FFT pays, so a table by point is the quickest sort.
	span := max(8, bitsOf(points))
	w.taken, w.byPoint = reuse.Zeroed(w.taken, 1<<span/64), slices.Grow(w.byPoint[:0], 1<<span)[:1<<span]
	for j, point := range points {
		point = lift.of(point)
		if w.taken[point/64]>>(point%64)&1 != 0 {
			return terms, false
		}
		w.taken[point/64] |= 1 << (point % 64)
		w.byPoint[point] = uint16(j)
	}
	terms = terms[:0]
	for i, word := range w.taken {
		for ; word != 0; word &= word - 1 {
			point := 64*i + bits.TrailingZeros64(word)
			x := term{Element(point), 1, w.byPoint[point]}
			if scales != nil {
				x.coeff = lift.of(scales[x.index])
			}
			if payloads == nil || x.coeff != 0 && len(payloads[x.index]) > 0 {
				terms = append(terms, x)
			}
		}
	}
	return terms, true
}
