//go:build !purego

package gf

import (
	"slices"
	"sync"
)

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
	p := bytePlane{table: tower.subfield, stride: t.cols}
	even, odd := o.begin(out, in)
	ahead := [...][][]byte{even, odd, odd} // by plane
	for at := 0; at < size; at += 2 * strip {
		n := min(2*strip, size-at)
		split(&tower.split, &o.panels[0][0], planeGap, in, at, n)
		for i, coeffs := range o.planes {
			panel := o.panels[i*planeStrips:]
			p.coeffs = coeffs
			if products := panel[len(in):][:len(out)]; n == 2*strip {
				p.multiplyStrip(products, 0, in, panel, false, ahead[i], nextPair(at, size))
			} else {
				p.stream(products, panel[:len(in)], 0, roundUp(n/2, group))
			}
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
