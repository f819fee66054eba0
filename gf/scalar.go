package gf

import "sync"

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

// mulAddScalar adds c·in to out in plain Go. c is not zero.
func (f Field) mulAddScalar(out []byte, c Element, in []byte) {
	out = out[:len(in)]
	if f == GF8 {
		times := &products8()[c]
		for i, x := range in {
			out[i] ^= times[x]
		}
		return
	}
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
