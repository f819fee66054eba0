package codec

import (
	"context"
	"crypto/subtle"
	"slices"
)

// A wide block has far more segments than rows, as when many users each lack little.
// Reading all its segments at once would take memory in proportion to its width. A row
// is a sum, so encoders and decoders read the segments in parts instead, and add each
// part's product to the rows' payloads. Memory is then one part and twice the rows, at
// the cost of one more XOR of the rows for each part.

const (
	// Up to narrowBlock segments are always read at once.
	narrowBlock = 256
	// A part has about partBytes, and at least smallestPart segments, so that
	// adding up the parts costs little beside multiplying them.
	partBytes    = 8 << 20
	smallestPart = 64
)

// readAtOnce returns how many of a block's segments, of up to size bytes, to hold at once.
func readAtOnce(segments, size int) int {
	if segments <= narrowBlock {
		return segments
	}
	return min(segments, max(smallestPart, partBytes/max(size, 1)))
}

// accumulate adds to sums[i] what some columns contribute to rows[i] of a block. In
// these fields, adding is also subtracting. The sums are as long as the rows'
// payloads.
//
// It verifies what it reads, and returns the transfers that failed or were skipped,
// which count as zeros. Unless keepGoing is set, it stops after the first part that
// has one.
func (s *storeIO) accumulate(ctx context.Context, h *hashQueue, block *Block, rows []rowID, cols []int, sums [][]byte) (bad []transfer) {
	var buffers arena
	defer buffers.free()
	size, products := 0, make([][]byte, len(sums))
	for i, sum := range sums {
		size, products[i] = max(size, len(sum)), buffers.get(len(sum)).payload()
	}
	var reads []transfer
	var in [][]byte
	for part := range slices.Chunk(cols, max(1, readAtOnce(len(cols), size))) {
		for _, j := range part {
			reads = append(reads, transfer{segment: block.Segments[j]})
		}
		s.read(ctx, reads)
		h.verify(s.plan, reads)
		in = in[:0]
		for _, t := range reads {
			if !t.ok() {
				t.data, t.owned = nil, nil
				bad = append(bad, t)
			}
			in = append(in, t.data)
		}
		block.matrix(rows, part).Apply(products, in)
		for i, sum := range sums {
			subtle.XORBytes(sum, sum, products[i])
		}
		if reads = freeTransfers(reads); len(bad) > 0 && (s.keepGoing == nil || ctx.Err() != nil) {
			break
		}
	}
	return bad
}
