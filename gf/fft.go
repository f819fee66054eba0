package gf

import (
	"iter"
	"math/bits"
	"slices"
)

// The additive FFT
//
// This is the transform of Lin, Chung and Han. GF(2^16) is written in a Cantor basis, so
// the elements below 2^i are a subspace, and the polynomial sᵢ(z) that vanishes on it has
// the coefficients 0 and 1, the derivative 1, and the value z>>i. Let Xₖ be the product of
// the sᵢ for the bits i of k; it has degree k. A coset is T = 2^m consecutive elements
// that start at a multiple of T. The FFT takes T coefficients of the Xₖ to the
// polynomial's values on a coset, in m layers of T/2 butterflies. Layer i pairs the
// elements z and z + 2^i, with the twiddle factor z>>i, and does
//
//	descending, from layer m-1 to 0:  low += twiddle·high;  high += low
//	ascending, which is the inverse:  high += low;  low += twiddle·high
//
// With low and high exchanged, each is the transpose of the other.
//
// Power sums. Σ p^t·x[p] is the transpose of evaluating the powers at the points p. So a
// transposed FFT of each coset gives its share of the syndromes Σ Xₖ(p)·x[p], for k below
// T. Going from those to the power sums takes only additions; see appendBasisChange. For n
// points and r ≤ T sums, that is n·m/2 multiplications in place of n·r.
//
// Solving. Let Λ vanish on the r unknown points, and let V be a coset that has none of
// them. The inverse of the transposed FFT gives values y on V that have the same
// syndromes as the unknowns x. Applying both to Λ(z)/(z+e), of degree r-1, shows that
//
//	x[e] = Σ y[v]·Λ(v)/(v+e) / Λ'(e) = W(e) / (Λ'(e)·sₘ(v+e)),
//
// where W interpolates y·Λ on V; the last step is Lagrange's formula. This is Forney's
// algorithm. It takes two transforms on V, and one on each coset that has unknowns.
//
// The rows of a transform are strips of payloads in the basis of tower.go. There a factor
// below 256, as most twiddles are, multiplies each byte by itself. A payload of GF(2^8) is
// in that basis already, if its bytes are read as pairs, and its points lie in the
// subfield. So both fields share all the code.
//
// This file lists the steps of a transform, once for each call. fftrun.go runs them on one
// strip after another. The recursion is depth first, so that the low layers work in the
// first-level cache, and it leaves out the parts with no input or no output.

// A term is a payload at a point. Its point and its coefficient are in GF(2^16).
type term struct {
	point, coeff Element
	index        uint16 // of the payload
}

// splitTerms returns those of the sorted terms whose points are below end, and the others.
func splitTerms(terms []term, end int) (below, rest []term) {
	n := 0
	for n < len(terms) && int(terms[n].point) < end {
		n++
	}
	return terms[:n], terms[n:]
}

// A node is a coset of 2^m points, and the first of the rows that stand for them.
type node struct{ base, m, row int }

func (n node) size() int { return 1 << n.m }

// children yields the nodes that the top layers of n leave, each with its share of the
// sorted terms. The sequence can be used once.
func (n node) children(layers int, terms []term) iter.Seq2[node, []term] {
	return func(yield func(node, []term) bool) {
		for k, m := 0, n.m-layers; k < 1<<layers; k++ {
			child := node{n.base + k<<m, m, n.row + k<<m}
			var some []term
			if some, terms = splitTerms(terms, child.base+child.size()); !yield(child, some) {
				return
			}
		}
	}
}

// inSubfield reports whether the twiddles of the node's top layers are all below 256.
func (n node) inSubfield(layers int) bool { return n.base>>(n.m-layers) < 256 }

// cosetOf returns the coset of 2^m points that has the first of the terms, on the given rows.
func cosetOf(terms []term, m, row int) node { return node{int(terms[0].point) >> m << m, m, row} }

// planSums lists the steps that set out[t] to the t-th power sum of the terms, or add it.
func (t *transform) planSums(out [][]byte, terms []term, in [][]byte, add bool) {
	t.fold(terms, in, false)
	t.changeBasis(len(out), true)
	for k, payload := range out {
		t.move(opStore, k, payload, 1, add)
	}
}

// planSolution lists the steps that solve for the wanted terms. in has the payloads
// of the known terms. free is the coset V, and locator has the
// logarithms of Λ and Λ' from locatorLogs.
func (t *transform) planSolution(out, sums, in [][]byte, wanted, known []term, free node, locator []int64) {
	started := slices.ContainsFunc(sums, func(b []byte) bool { return len(b) > 0 })
	if started {
		// The rows after the sums keep their stale bytes. Any y with the right first
		// syndromes gives the same x.
		for k, payload := range sums {
			t.move(opLoad, k, payload, 1, false)
		}
		t.changeBasis(len(sums), false)
	}
	// The known terms on V need no transform, as they add to y directly.
	before, rest := splitTerms(known, free.base)
	within, after := splitTerms(rest, free.base+free.size())
	if started = t.fold(after, in, t.fold(before, in, started)); !started {
		t.clearRows(0, free.size())
	}
	t.interpolate(free, within, in, locator)

	logs := logs16()
	for i, x := range wanted {
		wanted[i].coeff = logs.inv(logs.mul(logs.exp[locator[x.point]], (x.point^Element(free.base))>>t.m))
	}
	for len(wanted) > 0 {
		coset := cosetOf(wanted, t.m, free.size())
		var some []term
		if some, wanted = splitTerms(wanted, coset.base+coset.size()); len(wanted) == 0 {
			coset.row = 0 // the last coset may overwrite W
		}
		t.evaluate(coset, 0, some, out)
	}
}

// fold puts the syndromes of some terms into the first T rows, or adds them if those rows
// have been started. It reports whether they have been now.
func (t *transform) fold(terms []term, in [][]byte, started bool) bool {
	for ; len(terms) > 0; started = true {
		coset := cosetOf(terms, t.m, 0)
		if started {
			coset.row = coset.size()
		}
		var some []term
		some, terms = splitTerms(terms, coset.base+coset.size())
		t.foldNode(coset, 0, some, in, started)
	}
	return started
}

// foldNode is the transposed FFT of the terms in a node. Its result goes to the rows from
// the row to, or is added to them.
func (t *transform) foldNode(n node, to int, terms []term, in [][]byte, add bool) {
	if len(terms) == 0 {
		t.clearRows(n.row, n.size())
		return
	}
	layers := t.topLayers(n)
	if layers == n.m {
		next := n.row
		for _, x := range terms {
			row := n.row + int(x.point) - n.base
			t.clearRows(next, row-next)
			next = row + 1
		}
		t.clearRows(next, n.row+n.size()-next)
		t.moveTerms(opLoad, n, terms, in, false)
	} else {
		for child, some := range n.children(layers, terms) {
			t.foldNode(child, child.row, some, in, false)
		}
	}
	t.butterflies(n, to, n.row, pass{layers: layers, ascending: true, add: add}, true)
}

// interpolate takes a node of V from syndromes to y, adds its known terms, multiplies by
// Λ, and goes back to coefficients.
func (t *transform) interpolate(n node, known []term, in [][]byte, locator []int64) {
	layers := t.topLayers(n)
	t.butterflies(n, n.row, n.row, pass{layers: layers}, true)
	if layers == n.m {
		t.moveTerms(opLoad, n, known, in, true)
		for k, log := range locator[n.base:][:n.size()] {
			t.scale(n.row+k, logs16().exp[log])
		}
	} else {
		for child, some := range n.children(layers, known) {
			t.interpolate(child, some, in, locator)
		}
	}
	t.butterflies(n, n.row, n.row, pass{layers: layers, ascending: true}, false)
}

// evaluate is the FFT on a node, of the coefficients in the rows from the row from. It
// stores the values at the wanted terms.
func (t *transform) evaluate(n node, from int, wanted []term, out [][]byte) {
	if len(wanted) == 0 {
		return
	}
	layers := t.topLayers(n)
	t.butterflies(n, n.row, from, pass{layers: layers}, false)
	if layers == n.m {
		t.moveTerms(opStore, n, wanted, out, false)
		return
	}
	for child, some := range n.children(layers, wanted) {
		t.evaluate(child, child.row, some, out)
	}
}

func (t *transform) moveTerms(op operation, n node, terms []term, payloads [][]byte, add bool) {
	for _, x := range terms {
		t.move(op, n.row+int(x.point)-n.base, payloads[x.index], x.coeff, add)
	}
}

// topLayers returns how many of a node's layers its first pass takes. The lowest pass
// takes as many as it can, so that its calls are few.
func (t *transform) topLayers(n node) int {
	anyTwiddles := generalLayers(t.path)
	if n.base+n.size() <= 256 {
		anyTwiddles = mostLayers // all are in the subfield
	}
	if n.m <= anyTwiddles {
		return n.m
	}
	layers := min(mostLayers, n.m-anyTwiddles)
	if layers > anyTwiddles && !n.inSubfield(layers) {
		return anyTwiddles
	}
	return layers
}

// butterflies lists a pass over a node's top layers, from some rows to the same or others.
// It completes p.
func (t *transform) butterflies(n node, to, from int, p pass, transposed bool) {
	p.n = t.pitch << (n.m - p.layers)
	p.to, p.from, p.stride = to*t.pitch, from*t.pitch, p.n
	if n.inSubfield(p.layers) {
		p.kind = subfield
	}
	for depth := range p.layers {
		twiddles := p.twiddles[1<<depth-1:][:1<<depth]
		for k := range twiddles {
			twiddles[k] = Element(n.base>>(n.m-1-depth) + 2*k)
		}
		if transposed {
			slices.Reverse(twiddles)
		}
	}
	if transposed { // taking the legs from the last to the first exchanges low and high
		last := p.n<<p.layers - p.n
		p.to, p.from, p.stride = p.to+last, p.from+last, -p.n
	}
	t.steps = append(t.steps, step{op: opPass, pass: p})
}

// changeBasis lists the additions that take the first rows from power sums to syndromes,
// or back.
func (t *transform) changeBasis(rows int, back bool) {
	first := len(t.steps)
	t.appendBasisChange(0, t.m, t.pitch, rows*t.pitch)
	if steps := t.steps[first:]; back {
		slices.Reverse(steps)
		for i := range steps {
			steps[i].ascending = steps[i].kind >= basis
		}
	}
}

// appendBasisChange lists the passes that take 2^m power sums to syndromes. The sums have
// unit bytes each, and start at the offset at. Nothing from the offset end on matters,
// since each addition goes to a later sum. No addition overlaps its source, so the same ones
// in the opposite order undo the change.
//
// If k is a power of two, sₖ is just y = z^B + z with B = 2^k, and X[i+B·q](z) is
// Xᵢ(z)·X_q(y). So first the sums for z^(i+B·q) become those for z^i·y^q, by halving, with
// y^h = z^(B·h) + z^h for h a power of two. Then the same problem remains in z and in y.
// This is the Taylor expansion of Gao and Mateer, and takes O(m·log m) additions a sum.
func (t *transform) appendBasisChange(at, m, unit, end int) {
	if m < 2 || at+2*unit >= end {
		return
	}
	inRegisters := func(kind passKind) {
		t.steps = append(t.steps, step{op: opPass, pass: pass{kind: kind, to: at, from: at, stride: unit, n: unit, layers: m}})
	}
	k := 1 << (bits.Len(uint(m-1)) - 1)
	switch {
	case hasAsm(t.path) && (m == 3 || m == 4):
		inRegisters(basis)
		return
	case hasAsm(t.path) && m == 8:
		inRegisters(expansion)
		for i := range 1 << (m - k) {
			t.appendBasisChange(at+i*unit<<k, k, unit, end)
		}
	default:
		t.appendExpansion(at, unit<<m, k, unit, end)
	}
	t.appendBasisChange(at, m-k, unit<<k, end)
}

// appendExpansion lists the halvings of size bytes of sums, down to those for one power of y,
// and then the change of basis in z.
func (t *transform) appendExpansion(at, size, k, unit, end int) {
	if size == unit<<k {
		t.appendBasisChange(at, k, unit, end)
		return
	}
	add := func(to, from, n int) {
		if to < end {
			t.steps = append(t.steps, step{op: opPass, pass: pass{kind: addition, to: from, from: from, stride: to - from, n: min(n, end-to), layers: 1}})
		}
	}
	half, h := size/2, size/2>>k
	add(at+size-h, at+half, h) // this reads what the next one changes
	add(at+half, at+h, half-h)
	t.appendExpansion(at, half, k, unit, end)
	t.appendExpansion(at+half, half, k, unit, end)
}
