//go:build !purego

package gf

import (
	"slices"

	"example.com/quasicast/internal/kernel"
)

// With AVX-512, arithmetic is so fast that large tiles wait for memory unless
// their prefetches are spread evenly over it. This file arranges that, and uses
// masks for the ends of payloads.

// blockBytes is how much of each payload goes into a block of four outputs. The
// next four then find the inputs in the first-level cache.
const blockBytes = 2 << 10

// isomorphism maps GF(2^8) to the field with the polynomial 0x11B, and back.
var isomorphism = func() (maps byteMaps) {
	images := embedding(func(a, b Element) (product Element) {
		for ; b != 0; a, b = a<<1^a>>7*0x11B, b>>1 {
			product ^= b & 1 * a
		}
		return product
	})
	maps.add(func(x Element) Element { return images[x] })
	maps.add(func(x Element) Element { return Element(slices.Index(images, x)) })
	return maps
}()

// panels is the working memory of the assembly for a tile; only AVX-512 needs any. A
// panel is a copy of one strip of each input, side by side.
type panels struct {
	panel     [][]byte // a strip of each input, side by side
	ahead     [][]byte // the strips to prefetch
	even, odd [][]byte // its halves
}

// begin notes what to prefetch during an even and an odd strip. Together that
// is two strips of each payload, one payload after another: memory delivers
// those much faster than single strips.
func (p *panels) begin(path kernel.Path, out, in [][]byte) {
	if path != kernel.GFNI {
		return
	}
	if prefetches(out, in) < len(in)+len(out) {
		out = nil
	}
	for _, payloads := range [...][][]byte{in, out} {
		for _, b := range payloads {
			p.ahead = append(p.ahead, b, b[min(strip, len(b)-1):])
		}
	}
	p.even, p.odd = p.ahead[:len(p.ahead)/2], p.ahead[len(p.ahead)/2:]
}

// end drops the references to the payloads.
func (p *panels) end() {
	clear(p.ahead)
	p.ahead = p.ahead[:0]
}

// prefetches returns how many strips multiplyPanel prefetches in one call.
func prefetches(out, in [][]byte) int { return len(out) / 4 * (len(in) / 2) }

// multiply is tile.multiply in GF(2^8) on our assembly.
func (p *panels) multiply(path kernel.Path, b block, out, in [][]byte, add bool) {
	at, size := 0, len(out[0])
	if path == kernel.GFNI && len(out) > 4 && len(in) > streams+1 && !memoryBound(len(out), len(in), size) {
		// Payloads that lie a power of two apart evict each other from the
		// cache. A copy of one strip of each stays there for all the outputs.
		if p.panel == nil {
			p.panel = newPayloads(tileCols, strip)
		}
		p.begin(path, out, in)
		for ahead, later := p.even, p.odd; size-at >= strip; at += strip {
			b.multiplyStrip(out, at, in, p.panel, true, add, ahead, nextPair(at, size))
			ahead, later = later, ahead
		}
		p.end()
	}
	b.multiplyAsm(path, out, in, at, size, add)
}

// multiplyPlane multiplies width bytes of the strips in one of the tower's
// planes. They come from the offset at of the payloads, which have size bytes.
func (p *panels) multiplyPlane(path kernel.Path, b block, out, in [][]byte, width, plane, at, size int) {
	switch {
	case path != kernel.GFNI || width < strip:
		b.multiplyAsm(path, out, in, 0, width, false)
	case plane == 0:
		b.multiplyStrip(out, 0, in, in, false, false, p.even, nextPair(at, size))
	default:
		b.multiplyStrip(out, 0, in, in, false, false, p.odd, nextPair(at, size))
	}
}

// nextPair returns the offset of the two strips to prefetch while working at an offset.
func nextPair(at, size int) int { return max(0, min(at&^(2*strip-1)+2*strip, size-2*strip)) }

// multiplyStrip multiplies one strip of inputs that are in panel, or with pack
// are first copied there. Evenly over that time, it prefetches a strip of each
// of ahead, from the offset aheadAt.
func (b block) multiplyStrip(out [][]byte, at int, in, panel [][]byte, pack, add bool, ahead [][]byte, aheadAt int) {
	fours, step := len(out)&^3, uint64(len(ahead))<<32/uint64(max(prefetches(out, in), 1))
	multiplyPanel(&maps8.matrices[0], first(b.coeffs), b.stride, out[:fours], at, in, add, &panel[0][0], pack, &ahead[0], aheadAt, step)
	if fours < len(out) {
		b.from(fours, 0).multiplyBlock(out[fours:], at, panel[:len(in)], 0, strip, add)
	}
}

// memoryBound reports whether a product with more than four outputs is limited
// by memory rather than by arithmetic, so that it is best to stream all its
// outputs at once.
func memoryBound(rows, cols, size int) bool {
	if size >= 512<<10 {
		return min(rows, cols) <= smallSide
	}
	return size >= 16<<10 && (rows < 8 || max(rows, cols) <= smallSide)
}

// streamsPay reports whether to stream a product rather than take it in blocks.
// Blocks start sooner and are faster in the first-level cache, but they are
// slow to fetch many inputs from memory.
func streamsPay(rows, cols, size int) bool {
	if rows > smallSide {
		return memoryBound(rows, cols, size)
	}
	return size > blockBytes || size >= blockBytes/2 && min(rows, cols) >= 4
}

// multiplyAVX512 is multiplyAsm with AVX-512.
func (b block) multiplyAVX512(out, in [][]byte, from, to int, add bool) {
	if streamsPay(len(out), len(in), to-from) {
		// Blocks take the last strip, where a stream would prefetch past the end.
		end := to - strip - (to-from)%(2*group)
		b.multiplyStreams(kernel.GFNI, out, in, from, end, add)
		from = end
	}
	if len(out) <= 4 && to-from < blockBytes {
		b.multiplyBlock(out, from, in, from, to-from, add) // the general loop would do the same, at a cost that short payloads notice
		return
	}
	width := len(in)
	if width > smallSide && len(out) > 1 && to-from >= blockBytes {
		width = evenShare(width, streams, 2)
	}
	for at := from; at < to; at += blockBytes {
		for c := 0; c < len(in); c += width {
			some := in[c:min(c+width, len(in))]
			for r := 0; r < len(out); r += 4 {
				b.from(r, c).multiplyBlock(out[r:], at, some, at, min(blockBytes, to-at), add || c > 0)
			}
		}
	}
}

// multiplyBlock sets n bytes of up to four outputs, from the offset outAt, to
// a product with n bytes of the inputs, from inAt, or adds it to them.
func (b block) multiplyBlock(out [][]byte, outAt int, in [][]byte, inAt, n int, add bool) {
	switch table, coeffs := &maps8.matrices[0], first(b.coeffs); len(out) {
	case 1:
		multiply1(table, coeffs, b.stride, out, outAt, in, inAt, n, add)
	case 2:
		multiply2(table, coeffs, b.stride, out, outAt, in, inAt, n, add)
	case 3:
		multiply3(table, coeffs, b.stride, out, outAt, in, inAt, n, add)
	default:
		multiply4(table, coeffs, b.stride, out, outAt, in, inAt, n, add)
	}
}

// gather16Asm is multiplyPairs16 with AVX-512, which takes one output at a time.
func (b block) gather16Asm(out, in [][]byte, size int, add bool) {
	piece, width := callBytes, len(in)
	if len(out) > 1 && len(in) > 1 {
		piece = pieceBytes // the next outputs then find the inputs in the cache
	}
	if len(in) > streams+1 && size > 4*pieceBytes {
		piece, width = pieceBytes, streams
	}
	for at, table := 0, &maps16().matrices[0]; at < size; at += piece {
		for c := 0; c < len(in); c += width {
			for r, sum := range out {
				gather16(table, sum[at:min(at+piece, size)], first(b.from(r, c).coeffs), in[c:min(c+width, len(in))], at, add || c > 0)
			}
		}
	}
}
