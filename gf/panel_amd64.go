//go:build !purego

package gf

import (
	"slices"
	"sync"
)

var tune = struct{ Rows, Cols, Pre, Direct, Rows16 int }{9, 13, 1, 0, 3}

// ownTile is what our assembly needs to multiply by a tile.
type ownTile struct {
	// panels has a strip of each input, then of each output, side by side, in
	// each of three planes. GF(2^8) uses only the inputs of the first.
	panels [][]byte
	planes [3][]Element // the coefficients of each plane; empty until they are needed
	ahead  [][]byte     // the payloads whose next strip is fetched during the arithmetic
}

const (
	planeStrips = tileCols + tileRows + 1
	planeGap    = planeStrips * strip
)

func (o *ownTile) forget() { o.planes[0] = o.planes[0][:0] }

// multiply is tile.multiply on our assembly.
func (o *ownTile) multiply(t *tile, out, in [][]byte, add bool) {
	if o.panels == nil {
		o.panels = newPayloads(len(o.planes)*planeStrips, strip)
	}
	if t.field == GF16 {
		o.multiply16(t, out, in, add)
		return
	}
	p := bytePlane{table: matrices8, coeffs: t.coeffs, stride: t.stride, add: add}
	at, size := 0, len(out[0])
	if len(out) >= tune.Rows && len(in) >= tune.Cols {
		// Payloads that lie a power of two apart evict each other from the
		// cache. A copy of one strip of each stays there for all the outputs.
		o.ahead = append(append(o.ahead[:0], out...), in...)
		for ; size-at >= strip; at += strip {
			pack(&o.panels[0][0], in, at)
			p.fetch(o.ahead, at+strip, size)
			p.multiply(out, at, o.panels[:len(in)], 0, strip)
		}
		clear(o.ahead)
		p.ahead = nil
	}
	for step := 4096; at < size; at += step {
		p.multiply(out, at, in, at, min(step, size-at))
	}
}

// bytePlane is a matrix over a field of 256 elements.
type bytePlane struct {
	table   *[256]uint64 // the field: a bit matrix for each coefficient
	coeffs  []Element
	stride  int
	add     bool
	ahead   [][]byte
	aheadAt int
}

// fetch makes the next multiply prefetch a strip at the offset at of each
// payload, unless that is past their size.
func (p *bytePlane) fetch(payloads [][]byte, at, size int) {
	p.ahead, p.aheadAt = payloads, at
	if at >= size || tune.Pre == 0 {
		p.ahead = nil
	}
}

// multiply sets n bytes of each output, from the offset outAt, to the matrix
// times n bytes of the inputs, from inAt, or adds that product to them.
func (p *bytePlane) multiply(out [][]byte, outAt int, in [][]byte, inAt, n int) {
	fours := len(out) &^ 3
	if fours > 0 {
		share := int(uint32(4*len(p.ahead)+fours-1) / uint32(fours))
		multiply4(p.table, first(p.coeffs), p.stride, out[:fours], outAt, in, inAt, n, p.add, p.ahead, p.aheadAt, share)
	}
	if fours == len(out) {
		return
	}
	coeffs, out := first(p.coeffs[fours*p.stride:]), out[fours:]
	switch len(out) {
	case 1:
		multiply1(p.table, coeffs, p.stride, out, outAt, in, inAt, n, p.add, nil, 0, 0)
	case 2:
		multiply2(p.table, coeffs, p.stride, out, outAt, in, inAt, n, p.add, nil, 0, 0)
	case 3:
		multiply3(p.table, coeffs, p.stride, out, outAt, in, inAt, n, p.add, nil, 0, 0)
	}
}

// tower describes GF(2^16) as pairs over its subfield, the elements below 256.
// With β = 256, each element is a + bβ for a and b in the subfield, and
// β² = β + γ for a γ in it. Karatsuba's method then needs three products in the
// subfield where a 2×2 block of bit matrices needs four:
//
//	(a + bβ)(c + dβ) = p + γq + (p+r)β, with p = ac, q = bd and r = (a+b)(c+d).
//
// Sums of p, q and r are three matrix products on bytes, one in each plane.
type tower struct {
	subfield *[256]uint64
	pairs    [256]Element // a + 256·b for each element whose low byte is 0, by its high byte
	split    [2]uint64
	join     [3]uint64
}

var tower16 = sync.OnceValue(func() *tower {
	const beta = 256
	logs := logs16()
	t := &tower{subfield: productMatrices(logs)}
	for b := range Element(256) {
		e := logs.mul(b, beta)
		t.pairs[e>>8] = e&0xFF | b<<8
	}
	gamma := logs.mul(beta, beta) ^ beta
	t.split[0] = bitMatrix(func(high Element) Element { return t.pairs[high] })
	t.split[1] = bitMatrix(func(high Element) Element { return t.pairs[high] >> 8 })
	t.join[0] = t.subfield[gamma]
	t.join[1] = bitMatrix(func(x Element) Element { return logs.mul(x, beta) })
	t.join[2] = bitMatrix(func(x Element) Element { return logs.mul(x, beta) >> 8 })
	return t
})

// multiply16 takes two strips of each payload at a time, which make one strip
// in each plane.
func (o *ownTile) multiply16(t *tile, out, in [][]byte, add bool) {
	tower, size := tower16(), len(out[0])
	if len(o.planes[0]) == 0 {
		o.splitCoeffs(t, tower)
	}
	o.ahead = append(append(o.ahead[:0], out...), in...)
	p := bytePlane{table: tower.subfield, stride: t.cols}
	for at := 0; at < size; at += 2 * strip {
		n := min(2*strip, size-at)
		split(&tower.split, &o.panels[0][0], planeGap, in, at, n)
		for i, coeffs := range o.planes {
			panel := o.panels[i*planeStrips:]
			p.coeffs = coeffs
			p.fetch(o.ahead, at+(2+i)*strip, min(size, at+4*strip))
			p.multiply(panel[len(in):][:len(out)], 0, panel[:len(in)], 0, roundUp(n/2, group))
		}
		join(&tower.join, &o.panels[len(in)][0], planeGap, out, at, n, add)
	}
	clear(o.ahead)
}

// splitCoeffs does for the tile's coefficients what split does for payloads.
func (o *ownTile) splitCoeffs(t *tile, tower *tower) {
	for i := range o.planes {
		o.planes[i] = slices.Grow(o.planes[i][:0], t.rows*t.cols)[:t.rows*t.cols]
	}
	for r := range t.rows {
		row, at := t.row(r), r*t.cols
		as, bs, sums := o.planes[0][at:][:len(row)], o.planes[1][at:][:len(row)], o.planes[2][at:][:len(row)]
		for c, e := range row {
			pair := tower.pairs[e>>8] ^ e&0xFF
			as[c], bs[c], sums[c] = pair, pair>>8, pair^pair>>8 // the kernels read only the low byte
		}
	}
}
