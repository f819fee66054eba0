//go:build !purego

package gf

import "example.com/quasicast/internal/kernel"

// maps16 has the maps of the plain product.
var maps16 = newConversion(sameBasis, sameBasis).maps

// These routines take one payload, and n is one or more whole groups.

// mulAdd16NEON is mulAdd16Go, given the four maps of each of the coefficient's bytes.
//
//go:noescape
func mulAdd16NEON(low, high *[32]byte, out, in *byte, n int)

//go:noescape
func splitNEON(maps *[32]byte, planes *byte, gap int, payload *byte, n int)

// joinNEON always adds.
//
//go:noescape
func joinNEON(maps *[32]byte, planes *byte, gap int, payload *byte, n int)

// pairs16 is pairs16Go on the path's best routine.
func (b block) pairs16(path kernel.Path, out, in [][]byte, at, n int, add bool) {
	if path == kernel.Scalar {
		b.pairs16Go(out, in, at, n, add)
		return
	}
	maps := maps16()
	for r, sum := range out {
		if sum = sum[at:][:n]; !add {
			clear(sum)
		}
		for i, x := range in {
			if c := b.coeffs[r*b.stride+i]; c != 0 {
				maps.addImages(sum, c, x[at:])
			}
		}
	}
}

// split is splitGo on vectors.
func split(_ kernel.Path, maps *byteMaps, p planes, payloads [][]byte, at, n int) {
	for k, payload := range payloads {
		splitNEON(&maps.nibbles[0], &p.memory[k*p.pitch], p.gap, &payload[at:][:n][0], n)
	}
}

// join is joinGo on vectors.
func join(_ kernel.Path, maps *byteMaps, p planes, payloads [][]byte, at, n int, add bool) {
	for k, payload := range payloads {
		if payload = payload[at:][:n]; !add {
			clear(payload)
		}
		joinNEON(&maps.nibbles[0], &p.memory[k*p.pitch], p.gap, &payload[0], n)
	}
}

// run is runGo on the path's best routine.
func (c *conversion) run(path kernel.Path, coeffs []Element, out, in, _ [][]byte, outAt, inAt, _, n int, add bool) {
	if path == kernel.Scalar {
		c.runGo(coeffs, out, in, outAt, inAt, n, add)
		return
	}
	maps := c.maps()
	for i, coeff := range coeffs {
		to := out[i][outAt:][:n]
		if !add {
			clear(to)
		}
		maps.addImages(to, coeff, in[i][inAt:])
	}
}

// addImages adds to out what a coefficient's maps, of a conversion, make of in.
func (m *byteMaps) addImages(out []byte, c Element, in []byte) {
	mulAdd16NEON(&m.nibbles[4*int(c&0xFF)], &m.nibbles[4*(256+int(c>>8))], &out[0], &in[:len(out)][0], len(out))
}
