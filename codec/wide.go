package codec

import (
	"cmp"
	"context"
	"math/bits"
	"slices"
)

// A wide block has far more segments than rows, as when many users each lack little.
// Reading all its segments at once would take memory in proportion to its width. A row
// is a sum, so encoders and decoders read the segments in parts instead, and add each
// part's product to the sums so far. Memory is then those sums and one part. With its
// packets, a decoder holds at most three payloads for each row of the block, and
// partSlack more.

const (
	// Up to narrowBlock segments are always read at once.
	narrowBlock = 256
	// Each part goes over all the sums. So that this costs little beside the part itself, it
	// has a segment for each sum, and further ones of about partBytes, or smallestPart if
	// those are more.
	partBytes    = 8 << 20
	smallestPart = 64
)

// readAtOnce returns how many of a block's segments, of up to size bytes, to hold at once
// while making so many rows of them.
func readAtOnce(segments, rows, size int) int {
	if segments <= narrowBlock {
		return segments
	}
	return min(segments, rows+partSlack(size))
}

// partSlack returns how many segments of this size a part has beyond one for each sum.
func partSlack(size int) int { return max(smallestPart, partBytes/max(size, 1)) }

// cutIntoParts reorders some columns of a block, and returns them in parts of at most limit.
//
// An FFT works on runs of points that start at a multiple of a power of two, and a run that
// is in two parts is worked on twice. So parts go by points, and end at round ones. Each has
// its columns in ascending order, in which a disk delivers them best.
func cutIntoParts(block *Block, cols []int, limit int) (parts [][]int) {
	if len(block.Points) == 0 {
		return slices.Collect(slices.Chunk(cols, limit))
	}
	slices.SortFunc(cols, func(i, j int) int { return cmp.Compare(block.Points[i], block.Points[j]) })
	roundness := func(n int) int { return bits.Len16(uint16(block.Points[cols[n-1]] ^ block.Points[cols[n]])) }
	for len(cols) > 0 {
		end := min(limit, len(cols))
		for n := end - 1; len(cols) > limit && n > limit/2; n-- {
			if roundness(n) > roundness(end) {
				end = n
			}
		}
		slices.Sort(cols[:end])
		parts, cols = append(parts, cols[:end]), cols[end:]
	}
	return parts
}

// readParts reads some columns of a block, at most limit at a time, and calls use with each
// part's columns and segments, and with whether an earlier part has gone before. It reorders
// cols. Unless h is nil, it verifies what it reads.
//
// It returns the transfers that failed or were skipped, which count as zeros. Unless
// keepGoing is set, it stops after the first part that has one.
func (s *storeIO) readParts(ctx context.Context, h *hashQueue, block *Block, cols []int, limit int, use func(cols []int, in [][]byte, later bool)) (bad []transfer) {
	var reads []transfer
	var in [][]byte
	for i, part := range cutIntoParts(block, cols, limit) {
		for _, j := range part {
			reads = append(reads, transfer{segment: block.Segments[j]})
		}
		if s.read(ctx, reads); h != nil {
			h.verify(s.plan, reads)
		}
		for _, t := range reads {
			if !t.ok() {
				t.data, t.owned = nil, nil
				bad = append(bad, t)
			}
			in = append(in, t.data)
		}
		use(part, in, i > 0)
		if in, reads = emptied(in), freeTransfers(reads); len(bad) > 0 && (s.keepGoing == nil || ctx.Err() != nil) {
			break
		}
	}
	return bad
}

// computeWide is compute for a wide block. A right result needs no check of its inputs, but
// after a wrong one they are gone. So it then starts again, and verifies what it reads. It
// does not ask again for a segment that could not be read, since a failing disk may take long.
func (j *job) computeWide(ctx context.Context, d *Decoder, s *blockSolve) bool {
	buffers, writes := len(j.buffers), j.writesOf(s)
	s.reads = span{len(j.reads), len(j.reads)} // both attempts add to it
	if !j.compute(ctx, d, s, nil) {
		return false
	}
	if j.hashes.verify(d.plan, writes); !slices.ContainsFunc(writes, failed) || len(j.readsOf(s)) == len(s.known) {
		return true // right, or with no input left to check
	}
	scratch := j.buffers[buffers:]
	scratch.free()
	j.buffers = j.buffers[:buffers]
	for i, t := range writes {
		t.owned.free()
		writes[i] = transfer{segment: t.segment}
	}
	s.known = slices.DeleteFunc(s.known, func(col int) bool {
		return slices.ContainsFunc(j.readsOf(s), func(t transfer) bool { return t.segment == d.plan.blocks[s.block].Segments[col] })
	})
	return j.compute(ctx, d, s, &j.hashes)
}

// readWide reads the known segments of a wide block, and leaves in j.in what the
// equations need of them. If they are to be folded, the syndromes follow the payloads.
// Otherwise it replaces the payloads by copies from which they have been subtracted, which
// in these fields is also adding. h is as for readParts.
func (j *job) readWide(ctx context.Context, d *Decoder, s *blockSolve, h *hashQueue) {
	block, rows, sums := &d.plan.blocks[s.block], len(s.rows), j.in
	if s.degree > 0 {
		j.in = s.appendSyndromes(j.in, j.in)
		sums = j.in[rows:]
	}
	started := s.degree == 0 || s.phase // otherwise the first part sets the sums
	for i, payload := range sums {
		if sums[i] = j.buffers.get(s.size).payload(); started {
			clear(sums[i][copy(sums[i], payload):])
		}
	}
	bad := d.readParts(ctx, h, block, s.known, rows+partSlack(s.size), func(cols []int, in [][]byte, later bool) {
		if s.part.reset(block, cols); s.degree > 0 {
			powerSums(block.Field, sums, in, s.part.points, nil, started || later)
		} else {
			s.part.multiply(sums, in, s.rows, true)
		}
	})
	j.reads = append(j.reads, bad...)
	s.reads.to = len(j.reads)
}
