package gf

import "sync"

// A basisChange is a map of 16-bit symbols that is linear over GF(2). It has the images
// of a symbol's low byte, and of its high byte.
type basisChange [2][256]Element

func newBasisChange(linear func(x Element) Element) *basisChange {
	b := new(basisChange)
	for x := range Element(256) {
		b[0][x], b[1][x] = linear(x), linear(x<<8)
	}
	return b
}

func (b *basisChange) of(x Element) Element { return b[0][x&0xFF] ^ b[1][x>>8] }

// A conversion multiplies symbols by a coefficient of GF(2^16), and may change their
// basis on the way: it takes x to after(c·before(x)). On a vector unit that costs no more
// than the product alone.
type conversion struct {
	before, after *basisChange
	// maps has four maps for each low byte of a coefficient, and then for each high byte:
	// low to low, high to high, low to high and high to low.
	maps func() *byteMaps
}

func newConversion(before, after *basisChange) *conversion {
	return &conversion{before, after, sync.OnceValue(func() *byteMaps {
		maps, logs := new(byteMaps), logs16()
		for half := range 2 {
			for c := range Element(256) {
				for _, shift := range [4]struct{ from, to int }{{0, 0}, {8, 8}, {0, 8}, {8, 0}} {
					maps.add(func(x Element) Element {
						return after.of(logs.mul(c<<(8*half), before.of(x<<shift.from))) >> shift.to
					})
				}
			}
		}
		return maps
	})}
}

var sameBasis = newBasisChange(func(x Element) Element { return x })

// runGo sets n bytes of each out[i], from the offset outAt, to the conversion by coeffs[i]
// of those of in[i] from inAt, or adds that to them. n is one or more whole groups. When
// it adds, an output may be its own input.
func (c *conversion) runGo(coeffs []Element, out, in [][]byte, outAt, inAt, n int, add bool) {
	logs := logs16()
	for i, coeff := range coeffs {
		to, from := out[i][outAt:][:n], in[i][inAt:][:n]
		if !add {
			clear(to)
		}
		// The conversion is linear, so the images of single bits give all others.
		var images basisChange
		for bit := range 16 {
			half, low := &images[bit/8], 1<<(bit%8)
			image := c.after.of(logs.mul(coeff, c.before.of(1<<bit)))
			for x, rest := range half[:low] {
				half[low+x] = rest ^ image
			}
		}
		for ; len(from) > 0; to, from = to[group:], from[group:] {
			dst, src := (*[group]byte)(to), (*[group]byte)(from)
			for k := range halfGroup {
				y := images[0][src[k]] ^ images[1][src[k+halfGroup]]
				dst[k] ^= byte(y)
				dst[k+halfGroup] ^= byte(y >> 8)
			}
		}
	}
}
