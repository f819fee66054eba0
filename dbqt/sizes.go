package dbqt

// This file plans for segments of unlike sizes. A packet is as long as the longest
// segment in it, so coding a short segment with a long one sends padding. The segments
// are therefore sorted by size and cut into bands, and each band is planned as if its
// sizes were equal. Narrow bands waste little padding, and wide ones find more gain;
// bands.go strikes the balance from estimates.
//
// Invariant: the payloads add up to no more than plain copies would. That does not
// rest on the estimates. Blocks that share segments form a cluster, which decodes by
// itself, and a cluster that would send more bytes than its segments have is replaced
// by plain copies.

import (
	"cmp"
	"math/bits"
	"slices"

	"example.com/quasicast/codec"
	"example.com/quasicast/dbqt/internal/disjoint"
	"example.com/quasicast/gf"
)

// sizePasses bounds how often the segments that no band has coded are banded anew.
const sizePasses = 4

// codeBySize returns blocks for the segments that gain by coding. If sizes are
// known, they send no more bytes than those segments have.
func (p *planning) codeBySize(segments, sent []int) ([]codec.Block, error) {
	if p.Sizes == nil {
		return p.code(segments, sent, p.opts)
	}
	if p.opts.Exact || p.opts.Planner == Paper {
		if blocks, ok, err := p.codeAtFullCount(segments, sent); ok || err != nil {
			return blocks, err
		}
	}
	var blocks []codec.Block
	sent = slices.Clone(sent)
	for range sizePasses {
		before := len(blocks)
		bands := p.bands(segments)
		for _, band := range bands {
			coded, err := p.code(p.sorted(band, sizeClass), sent, p.opts)
			if err != nil {
				return nil, err
			}
			coded = p.worthwhile(coded)
			blocks = append(blocks, coded...)
			addSent(sent, coded)
		}
		if len(bands) == 1 || len(blocks) == before {
			break
		}
		segments = uncovered(segments, blocks[before:])
	}
	return blocks, nil
}

// codeAtFullCount codes all sizes together, for the options that promise a count
// of broadcasts. It reports false if that would send more than plain copies.
func (p *planning) codeAtFullCount(segments, sent []int) ([]codec.Block, bool, error) {
	blocks, err := p.code(p.sorted(segments, sizeClass), sent, p.opts)
	if err != nil || p.saving(blocks) >= 0 {
		return blocks, true, err
	}
	// Sort by exact size, so that each row has segments as alike as can be. The paper's
	// phases become XORs of two, with the same number of broadcasts.
	opts := p.opts
	if opts.Planner == Paper {
		opts.Generation = 2
	}
	blocks, err = p.code(p.sorted(segments, exactSize), sent, opts)
	return blocks, p.saving(blocks) >= 0, err
}

// sizeClass rounds a size up to one of eight steps between two powers of two.
// Within a class segments keep their order, which is often that of their files.
func sizeClass(size int) int {
	step := 1 << max(0, bits.Len(uint(max(size, 1)-1))-4)
	return (size + step - 1) / step * step
}

// exactSize is the finest class of sizes.
func exactSize(size int) int { return size }

// sorted returns the segments by falling class of size, and then by number.
func (p *planning) sorted(segments []int, class func(size int) int) []int {
	segments = slices.Clone(segments)
	slices.SortFunc(segments, func(s, t int) int { return cmp.Or(class(p.size(t))-class(p.size(s)), s-t) })
	return segments
}

// size returns the bytes in a segment. If the job has no sizes all are alike, and it
// returns one that neither field pads.
func (p *planning) size(segment int) int {
	if p.Sizes == nil {
		return gf.GF16.Padded(1)
	}
	return p.Sizes[segment]
}

// payload returns the bytes that a block's packets carry.
func (p *planning) payload(b *codec.Block) int64 {
	var bytes int64
	for _, burst := range b.Bursts {
		longest := 0
		for j, c := range burst.First {
			if c != 0 {
				longest = max(longest, p.size(b.Segments[j]))
			}
		}
		bytes += int64(burst.Count) * int64(b.Field.Padded(longest))
	}
	return bytes
}

// savings returns for each block how many bytes its whole cluster saves on plain
// copies, and the sum over the clusters.
func (p *planning) savings(blocks []codec.Block) (byBlock []int64, total int64) {
	var clusters disjoint.Sets
	clusters.Reset(len(blocks))
	firstIn := make(map[int]int) // by segment, the first block that has it
	own := make([]int64, len(blocks))
	for i := range blocks {
		own[i] = -p.payload(&blocks[i])
		for _, s := range blocks[i].Segments {
			if first, seen := firstIn[s]; seen {
				clusters.Join(first, i)
			} else {
				firstIn[s] = i
				own[i] += int64(p.size(s))
			}
		}
	}
	byRoot := make([]int64, len(blocks))
	for i, bytes := range own {
		byRoot[clusters.Find(i)] += bytes
		total += bytes
	}
	for i := range own {
		own[i] = byRoot[clusters.Find(i)]
	}
	return own, total
}

// saving returns how many bytes the blocks save on plain copies of their segments.
func (p *planning) saving(blocks []codec.Block) int64 {
	_, total := p.savings(blocks)
	return total
}

// worthwhile drops the clusters that send more than plain copies, in place.
func (p *planning) worthwhile(blocks []codec.Block) []codec.Block {
	savings, _ := p.savings(blocks)
	kept := blocks[:0]
	for i, b := range blocks {
		if savings[i] >= 0 {
			kept = append(kept, b)
		}
	}
	return kept
}

// unpad moves to GF(2^8) the plain copies that GF(2^16) would pad. A copy is the
// same in both fields.
func (p *planning) unpad(blocks []codec.Block) {
	if p.Sizes == nil {
		return
	}
	for i := range blocks {
		if b := &blocks[i]; len(b.Segments) == 1 && p.payload(b) > int64(p.Sizes[b.Segments[0]]) {
			b.Field = gf.GF8
		}
	}
}
