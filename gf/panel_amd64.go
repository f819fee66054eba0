//go:build !purego

package gf

const (
	// A plane has a strip for each input and output of a tile, and one more so
	// that planes start in different sets of the cache.
	planeStrips = tileCols + tileRows + 1
	planeGap    = planeStrips * strip

	// streams is how many inputs the processor prefetches well when the kernels
	// read them in place.
	streams = 10
)

// ownTile is what our assembly needs to multiply by a tile.
type ownTile struct {
	// panels has a strip of each input, then of each output, side by side, in
	// each of three planes. GF(2^8) uses only the inputs of the first.
	panels [][]byte
	planes [3][]Element // in GF(2^16), the coefficients of each plane; empty until needed
	ahead  [][]byte     // the strips to prefetch
}

func (o *ownTile) forget() { o.planes[0] = o.planes[0][:0] }

// begin prepares for work on panels, and returns what to prefetch during an even
// and an odd strip. Together that is two strips of each payload, one payload
// after another: memory delivers those much faster than single strips.
func (o *ownTile) begin(out, in [][]byte) (even, odd [][]byte) {
	if o.panels == nil {
		o.panels = newPayloads(len(o.planes)*planeStrips, strip)
	}
	if prefetches(out, in) < len(in)+len(out) {
		out = nil
	}
	o.ahead = o.ahead[:0]
	for _, payloads := range [...][][]byte{in, out} {
		for _, b := range payloads {
			o.ahead = append(o.ahead, b, b[min(strip, len(b)-1):])
		}
	}
	return o.ahead[:len(o.ahead)/2], o.ahead[len(o.ahead)/2:]
}

// prefetches returns how many strips multiplyPanel prefetches in one call.
func prefetches(out, in [][]byte) int { return len(out) / 4 * (len(in) / 2) }

// multiply is tile.multiply on our assembly.
func (o *ownTile) multiply(t *tile, out, in [][]byte, add bool) {
	if t.field == GF16 {
		o.multiply16(t, out, in, add)
		return
	}
	p := bytePlane{table: matrices8, coeffs: t.coeffs, stride: t.stride, add: add}
	at, size := 0, len(out[0])
	if len(out) > 4 && len(in) > streams+1 {
		// Payloads that lie a power of two apart evict each other from the
		// cache. A copy of one strip of each stays there for all the outputs.
		ahead, later := o.begin(out, in)
		for ; size-at >= strip; at += strip {
			p.multiplyStrip(out, at, in, o.panels, true, ahead, nextPair(at, size))
			ahead, later = later, ahead
		}
		clear(o.ahead)
	}
	p.stream(out, in, at, size)
}

// bytePlane is a matrix over a field of 256 elements.
type bytePlane struct {
	table  *[256]uint64 // the field: a bit matrix for each coefficient
	coeffs []Element    // row r starts at r*stride
	stride int
	add    bool // whether products are added to the outputs
}

// nextPair returns the offset of the two strips to prefetch while working at an offset.
func nextPair(at, size int) int { return max(0, min(at&^(2*strip-1)+2*strip, size-2*strip)) }

// multiplyStrip multiplies one strip of inputs that are in panel, or with pack
// are first copied there. Evenly over that time, it prefetches a strip of each
// of ahead, from the offset aheadAt.
func (p *bytePlane) multiplyStrip(out [][]byte, at int, in, panel [][]byte, pack bool, ahead [][]byte, aheadAt int) {
	fours, step := len(out)&^3, uint64(len(ahead))<<32/uint64(max(prefetches(out, in), 1))
	multiplyPanel(p.table, first(p.coeffs), p.stride, out[:fours], at, in, p.add, &panel[0][0], pack, &ahead[0], aheadAt, step)
	if fours < len(out) {
		p.multiplyBlock(fours*p.stride, out[fours:], at, panel[:len(in)], 0, strip, p.add)
	}
}

// stream multiplies the bytes between from and to of payloads in place. It
// takes pieces of a few of them at a time, so that the processor prefetches them.
func (p *bytePlane) stream(out, in [][]byte, from, to int) {
	piece, width := pieceBytes, len(in)
	switch {
	case len(in) > streams+1 && to-from >= pieceBytes/2:
		width = streams
	case len(out) <= 4:
		piece = callBytes
	default:
		piece /= 2 // the next outputs then find the inputs in the first-level cache
	}
	for at := from; at < to; at += piece {
		for c := 0; c < len(in); c += width {
			some := in[c:min(c+width, len(in))]
			for r := 0; r < len(out); r += 4 {
				p.multiplyBlock(r*p.stride+c, out[r:], at, some, at, min(piece, to-at), p.add || c > 0)
			}
		}
	}
}

// multiplyBlock sets n bytes of up to four outputs, from the offset outAt, to
// a product with n bytes of the inputs, from inAt, or adds it to them. The
// coefficients start at the index corner.
func (p *bytePlane) multiplyBlock(corner int, out [][]byte, outAt int, in [][]byte, inAt, n int, add bool) {
	switch coeffs := first(p.coeffs[corner:]); len(out) {
	case 1:
		multiply1(p.table, coeffs, p.stride, out, outAt, in, inAt, n, add)
	case 2:
		multiply2(p.table, coeffs, p.stride, out, outAt, in, inAt, n, add)
	case 3:
		multiply3(p.table, coeffs, p.stride, out, outAt, in, inAt, n, add)
	default:
		multiply4(p.table, coeffs, p.stride, out, outAt, in, inAt, n, add)
	}
}

// applySmall is Apply for a GF(2^8) matrix that needs no panel, and payloads
// of one length. It spares short payloads the cost of the general case.
func (m *Matrix) applySmall(out, in [][]byte) {
	p := bytePlane{table: matrices8, coeffs: m.elements, stride: m.cols}
	p.stream(out, in, 0, len(out[0]))
}
