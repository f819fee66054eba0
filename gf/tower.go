package gf

import (
	"slices"
	"sync"

	"example.com/quasicast/internal/kernel"
)

// tower describes GF(2^16) as pairs over its subfield, the elements below 256.
// With β = 256, each element is a + bβ for a and b in the subfield, and
// β² = β + γ for a γ in it. Karatsuba's method then needs three products in the
// subfield where a 2×2 block of byte maps needs four:
//
//	(a + bβ)(c + dβ) = p + γq + (p+r)β, with p = ac, q = bd and r = (a+b)(c+d).
//
// The subfield is GF(2^8) in another basis. In the basis of GF(2^8), the sums
// of p, q and r are three ordinary matrix products, one in each plane, and run
// on any path's byte kernel. Changing the basis costs a few byte maps for each
// input and output, against one and a half for each coefficient.
type tower struct {
	// pairs takes an element to a + 256·b, with a and b in GF(2^8), and symbols takes that back.
	pairs, symbols *basisChange
	split, join    byteMaps // for splitGo and joinGo
	// These multiply symbols on their way into pairs, among pairs, and out of them.
	into, within, outOf *conversion
}

var tower16 = sync.OnceValue(func() *tower {
	const beta = 256
	t, mul := new(tower), logs16().mul
	inSubfield := embedding(mul)
	t.symbols = newBasisChange(func(pair Element) Element { return inSubfield[pair&0xFF] ^ mul(inSubfield[pair>>8], beta) })
	t.pairs = new(basisChange)
	for a, e := range t.symbols[0] {
		t.pairs[0][e] = Element(a)
	}
	for b, e := range t.symbols[1] {
		t.pairs[1][e>>8] = t.pairs[0][e&0xFF] | Element(b)<<8
	}
	t.into, t.within, t.outOf = newConversion(sameBasis, t.pairs), newConversion(t.symbols, t.pairs), newConversion(t.symbols, sameBasis)
	gamma := mul(beta, beta) ^ beta
	t.split.add(func(low Element) Element { return t.pairs[0][low] })
	t.split.add(func(high Element) Element { return t.pairs[1][high] })
	t.split.add(func(high Element) Element { return t.pairs[1][high] >> 8 })
	t.join.add(func(p Element) Element { return inSubfield[p] })
	t.join.add(func(q Element) Element { return mul(inSubfield[q], gamma) })
	t.join.add(func(x Element) Element { return mul(inSubfield[x], beta) })
	t.join.add(func(x Element) Element { return mul(inSubfield[x], beta) >> 8 })
	return t
})

// towerPays reports whether the products that the tower saves outweigh its changes of basis.
func towerPays(path kernel.Path, rows, cols int) bool {
	switch path {
	case kernel.Scalar:
		return false
	case kernel.GFNI:
		return rows*cols > 3*(rows+cols)
	}
	return rows*cols >= 5*(rows+cols)
}

// towerPitch returns how many bytes of each payload a plane holds.
func towerPitch(path kernel.Path) int {
	switch {
	case path == kernel.GFNI:
		return strip
	case hasAsm(path):
		return 2 * strip
	}
	return 8 * strip // reedsolomon prepares its tables anew in each call
}

// planes is memory for strips of payloads, side by side in each of three planes.
type planes struct {
	memory []byte
	gap    int // from one plane to the next
	pitch  int // from one payload's strip to the next one's
}

// after returns the planes without their first n strips.
func (p planes) after(n int) planes { return planes{p.memory[n*p.pitch:], p.gap, p.pitch} }

// halfGroups returns half a group of payload k in each plane, from the offset at.
func (p planes) halfGroups(k, at int) (_, _, _ *[halfGroup]byte) {
	m := p.memory[k*p.pitch+at:]
	return (*[halfGroup]byte)(m), (*[halfGroup]byte)(m[p.gap:]), (*[halfGroup]byte)(m[2*p.gap:])
}

// towerTile is the working memory for a tile in GF(2^16).
type towerTile struct {
	planes              // a strip of each input, then of each output
	strips [3][][]byte  // the same, by plane
	coeffs [3][]Element // by plane; empty until needed
}

// forget drops the split coefficients. It is called when the tile's change.
func (w *towerTile) forget() { w.coeffs[0] = w.coeffs[0][:0] }

// multiplyTower is tile.multiply in GF(2^16), by way of the tower.
func (t *tile) multiplyTower(out, in [][]byte, add bool) {
	tower, w, size := tower16(), &t.tower, len(out[0])
	if len(w.coeffs[0]) == 0 {
		t.splitCoeffs(tower)
	}
	pitch := towerPitch(t.path)
	w.layOut(len(in)+len(out), pitch)
	t.panels.begin(t.path, out, in)
	for at := 0; at < size; at += 2 * pitch {
		n := min(2*pitch, size-at)
		split(t.path, &tower.split, w.planes, in, at, n)
		for i, strips := range w.strips {
			// If n/2 is no whole group, the rest of the last has stale bytes. They are
			// multiplied too, but join never reads their products.
			b, width := block{w.coeffs[i], t.cols}, roundUp(n/2, group)
			if hasAsm(t.path) {
				t.panels.multiplyPlane(t.path, b, strips[len(in):], strips[:len(in)], width, i, at, size)
				continue
			}
			if width < pitch {
				strips = appendRanges(strips[:0], strips, 0, width)
			}
			t.rs[i].multiply(t.path, b, strips[len(in):], strips[:len(in)], false)
		}
		join(t.path, &tower.join, w.after(len(in)), out, at, n, add)
	}
	t.panels.end()
}

// layOut allocates count strips of pitch bytes in each plane, unless they are there
// already.
func (w *towerTile) layOut(count, pitch int) {
	if len(w.strips[0]) == count && len(w.strips[0][0]) == pitch && w.pitch == pitch {
		return
	}
	// An odd number of strips starts the planes in different sets of the cache.
	w.gap, w.pitch = (count|1)*pitch, pitch
	if len(w.memory) < len(w.strips)*w.gap {
		w.memory = newPayloads(1, len(w.strips)*w.gap)[0]
	}
	for i := range w.strips {
		w.strips[i] = w.strips[i][:0]
		for k := range count {
			w.strips[i] = append(w.strips[i], w.memory[i*w.gap+k*pitch:][:pitch])
		}
	}
}

// splitCoeffs does for the tile's coefficients what split does for payloads.
func (t *tile) splitCoeffs(tower *tower) {
	coeffs := &t.tower.coeffs
	for i := range coeffs {
		coeffs[i] = slices.Grow(coeffs[i][:0], t.rows*t.cols)[:t.rows*t.cols]
	}
	for r := range t.rows {
		row, at := t.row(r), r*t.cols
		as, bs, sums := coeffs[0][at:][:len(row)], coeffs[1][at:][:len(row)], coeffs[2][at:][:len(row)]
		for c, e := range row {
			pair := tower.pairs.of(e)
			a, b := pair&0xFF, pair>>8
			as[c], bs[c], sums[c] = a, b, a^b
		}
	}
}
