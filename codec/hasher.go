package codec

import (
	"slices"

	"example.com/quasicast/internal/xxh"
)

// A hashQueue gathers buffers and hashes them together, which vector code does
// several times faster than one after another. The zero value is ready.
type hashQueue struct {
	buffers [][]byte
	sums    []uint64
}

func (h *hashQueue) add(buffer []byte) { h.buffers = append(h.buffers, buffer) }

// finish returns the hashes of the buffers added since the last call. They are
// valid until the next.
func (h *hashQueue) finish() []uint64 {
	h.sums = slices.Grow(h.sums[:0], len(h.buffers))[:len(h.buffers)]
	xxh.SumEach(h.sums, h.buffers)
	h.buffers = emptied(h.buffers)
	return h.sums
}

// verify compares the transfers that are still ok with their digests, and gives the
// fault ErrMismatch to those that differ. Their lengths must be right.
func (h *hashQueue) verify(p *Plan, list []transfer) {
	for i := range list {
		if t := &list[i]; t.ok() && !t.hashed {
			h.buffers = appendPieces(h.buffers, p.digests[t.segment], t.data)
		}
	}
	sums := h.finish()
	for i := range list {
		if t := &list[i]; t.ok() && !t.hashed {
			sums = t.compare(p, sums)
		}
	}
}

// appendPieces cuts data into the pieces of a digest, and appends them. If data is
// nil, so are the pieces.
func appendPieces(pieces [][]byte, digest Digest, data []byte) [][]byte {
	for _, piece := range digest {
		size := min(piece.Size, len(data))
		pieces, data = append(pieces, data[:size]), data[size:]
	}
	return pieces
}

// compare checks the first sums against the transfer's digest, and returns the rest.
func (t *transfer) compare(p *Plan, sums []uint64) []uint64 {
	digest := p.digests[t.segment]
	for i, piece := range digest {
		if sums[i] != piece.Hash {
			t.fault = ErrMismatch
		}
	}
	t.hashed = true
	return sums[len(digest):]
}

// An xorList has segments that are a payload, or the XOR of a payload and a known
// segment, as nearly all are on a quasi-tree. They have so little arithmetic that
// they are best computed in the loop that hashes them. The zero value is empty.
type xorList struct {
	indexes   []int // of the segments, in the list of transfers
	dst, a, b [][]byte
	sums      []uint64
	pooled    bool // some dst is a pooled buffer, which the store copies next, so it should stay in the cache
}

// add notes that a transfer's data is to be the XOR of one or two terms, which are no shorter.
func (x *xorList) add(p *Plan, index int, t *transfer, terms [][]byte) {
	var second []byte
	if len(terms) > 1 {
		second = terms[1]
	}
	digest := p.digests[t.segment]
	x.dst, x.a, x.b = appendPieces(x.dst, digest, t.data), appendPieces(x.a, digest, terms[0]), appendPieces(x.b, digest, second)
	x.indexes, x.pooled = append(x.indexes, index), x.pooled || t.owned != nil
}

// run computes and verifies the segments, and leaves the list empty.
func (x *xorList) run(p *Plan, list []transfer) {
	if len(x.indexes) == 0 {
		return
	}
	x.sums = slices.Grow(x.sums[:0], len(x.dst))[:len(x.dst)]
	xxh.SumXORs(x.sums, x.dst, x.a, x.b, !x.pooled)
	sums := x.sums
	for _, index := range x.indexes {
		sums = list[index].compare(p, sums)
	}
	x.indexes, x.dst, x.a, x.b, x.pooled = x.indexes[:0], emptied(x.dst), emptied(x.a), emptied(x.b), false
}
