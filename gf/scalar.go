package gf

import (
	"crypto/subtle"
	"sync"

	"example.com/quasicast/internal/kernel"
)

// The routines here are the scalar path. They are also the reference for the assembly:
// each says in plain Go what a routine does, and tests compare the two.

// products8 is the multiplication table of GF(2^8).
var products8 = sync.OnceValue(func() *[256][256]byte {
	var products [256][256]byte
	for a := range products {
		for b := range products[a] {
			products[a][b] = byte(logs8.mul(Element(a), Element(b)))
		}
	}
	return &products
})

// multiplyGo sets n bytes of the outputs, from the offset at, to the block
// times those of the inputs in GF(2^8), or adds that product to them.
func (b block) multiplyGo(out, in [][]byte, at, n int, add bool) {
	b.multiplyPairs(GF8, kernel.Scalar, out, in, at, n, add)
}

// pairs16Go is multiplyGo in GF(2^16), for whole groups.
func (b block) pairs16Go(out, in [][]byte, at, n int, add bool) {
	b.multiplyPairs(GF16, kernel.Scalar, out, in, at, n, add)
}

// multiplyPairs is multiplyGo in either field. It takes one input and one output at a
// time. In GF(2^8), any path but the scalar one runs them on reedsolomon's kernels.
func (b block) multiplyPairs(f Field, path kernel.Path, out, in [][]byte, at, n int, add bool) {
	for r, sum := range out {
		if sum = sum[at:][:n]; !add {
			clear(sum)
		}
		for i, x := range in {
			switch c, x := b.coeffs[r*b.stride+i], x[at:][:n]; {
			case c == 0:
			case c == 1:
				subtle.XORBytes(sum, sum, x)
			case f == GF16:
				mulAdd16Go(sum, c, x)
			default:
				mulAdd8(path, sum, c, x)
			}
		}
	}
}

// mulAdd8 adds c·in to out, without our assembly.
func mulAdd8(path kernel.Path, out []byte, c Element, in []byte) {
	if path == kernel.Scalar {
		mulAdd8Go(out, c, in)
	} else {
		mulAddRS(out, c, in)
	}
}

// mulAdd8Go adds c·in to out.
func mulAdd8Go(out []byte, c Element, in []byte) {
	times := &products8()[c]
	for i, x := range in[:len(out)] {
		out[i] ^= times[x]
	}
}

// mulAdd16Go adds c·in to out. c is not zero.
func mulAdd16Go(out []byte, c Element, in []byte) {
	t := logs16()
	log, times := (*[1 << 16]uint16)(t.log), (*[1 << 16]Element)(t.exp[t.log[c]:])
	for ; len(in) > 0; in, out = in[group:], out[group:] {
		src, dst := (*[group]byte)(in), (*[group]byte)(out)
		for i := range halfGroup {
			if x := Element(src[i]) | Element(src[i+halfGroup])<<8; x != 0 {
				product := times[log[x]]
				dst[i] ^= byte(product)
				dst[i+halfGroup] ^= byte(product >> 8)
			}
		}
	}
}

// splitGo writes n bytes of each payload, from the offset at, as n/2 bytes of
// its strip in each plane: a = maps[0](low) + maps[1](high), b = maps[2](high)
// and a + b. n is one or more whole groups.
func splitGo(maps *byteMaps, p planes, payloads [][]byte, at, n int) {
	m := (*[3][32]byte)(maps.nibbles)
	for k, payload := range payloads {
		for done := 0; done < n; done += group {
			symbols := (*[group]byte)(payload[at+done:])
			as, bs, sums := p.halfGroups(k, done/2)
			for i := range halfGroup {
				low, high := symbols[i], symbols[i+halfGroup]
				a, b := image(&m[0], low)^image(&m[1], high), image(&m[2], high)
				as[i], bs[i], sums[i] = a, b, a^b
			}
		}
	}
}

// joinGo is the way back from splitGo, for planes p, q and r of products. It
// sets, or adds to, the payloads low = maps[0](p) + maps[1](q) + maps[2](p+r)
// and high = maps[3](p+r).
func joinGo(maps *byteMaps, products planes, payloads [][]byte, at, n int, add bool) {
	m := (*[4][32]byte)(maps.nibbles)
	for k, payload := range payloads {
		if !add {
			clear(payload[at:][:n])
		}
		for done := 0; done < n; done += group {
			symbols := (*[group]byte)(payload[at+done:])
			p, q, r := products.halfGroups(k, done/2)
			for i := range halfGroup {
				symbols[i] ^= image(&m[0], p[i]) ^ image(&m[1], q[i]) ^ image(&m[2], p[i]^r[i])
				symbols[i+halfGroup] ^= image(&m[3], p[i]^r[i])
			}
		}
	}
}

// hornerGoPoints is how many points go side by side in hornerGo, as each step
// of one waits for the step before.
const hornerGoPoints = 8

// hornerGo is horner for up to that many points. It sets the first left
// columns, and finds the others set.
func (f Field) hornerGo(dst block, points, scales, polynomial []Element, left int) {
	var lanes [hornerGoPoints]struct{ point, scale, sum Element }
	for j, point := range points {
		lanes[j].point, lanes[j].scale = point, scales[j]
		if left < len(polynomial) {
			lanes[j].sum = dst.coeffs[j*dst.stride+left]
		}
	}
	logs, products, used := *f.logs(), products8(), lanes[:len(points)]
	for c := left - 1; c >= 0; c-- {
		term, at := polynomial[c], c
		if f == GF16 {
			for j := range used {
				l := &used[j]
				l.sum = logs.mul(l.sum, l.point) ^ logs.mul(term, l.scale)
				dst.coeffs[at], at = l.sum, at+dst.stride
			}
			continue
		}
		times := &products[byte(term)]
		for j := range used {
			l := &used[j]
			l.sum = Element(products[byte(l.point)][byte(l.sum)] ^ times[byte(l.scale)])
			dst.coeffs[at], at = l.sum, at+dst.stride
		}
	}
}
