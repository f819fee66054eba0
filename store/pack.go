package store

import (
	"cmp"
	"math/bits"
	"slices"

	"example.com/quasicast/codec"
	"example.com/quasicast/dbqt"
)

const (
	smallestSegment = 256
	largestSegment  = 256 << 10
	// roomyCount is the number of segments above which they are made larger
	// rather than more, to keep the plan small.
	roomyCount = 1 << 17
	// exactCount is a number of segments that an exact plan surely takes.
	exactCount = 4096
)

// A part is one piece of a file, as a part of a segment.
type part struct{ file, piece int32 }

// A packed segment is made of pieces whose files have the same holders.
type packed struct {
	parts []part
	size  int
	// tier numbers the sizes of segment that are planned apart. A packet is as
	// long as its longest segment, so short and long ones code badly together.
	tier int
}

// pack cuts the files into segments, ordered by tier and then by file.
//
// Large segments are cheap to plan, but each set of holders ends in one that is
// partly filled. So pack tries each power of two as the size, and takes a
// smaller one only if that would clearly put fewer bytes on the channel.
func (c *catalog) pack(users int, opts dbqt.Options) []packed {
	pieces := c.piecesByGroup()
	_, total := sizeOf(c.entries)
	size := largestPiece
	for size < largestSegment && total/int64(size) > roomyCount {
		size *= 2
	}
	best := c.packAt(pieces, size)
	least := c.estimate(best, users)
	most := max(len(best), roomyCount)
	if opts.Exact {
		most = max(len(best), exactCount)
	}
	for size /= 2; size >= smallestSegment; size /= 2 {
		segments := c.packAt(pieces, size)
		margin := least / 50
		if slices.ContainsFunc(segments, func(s packed) bool { return s.tier != segments[0].tier }) {
			// Tiers cost a few broadcasts, which these planners promise to spare.
			if opts.Exact || opts.Planner == dbqt.Paper {
				break
			}
			margin = least / 20
		}
		if len(segments) > most {
			break
		}
		if cost := c.estimate(segments, users); cost < least-margin {
			best, least = segments, cost
		}
	}
	// In the order of their files, segments are read in sequence, and files are
	// completed all through an exchange rather than at its end.
	slices.SortFunc(best, func(a, b packed) int {
		return cmp.Or(b.tier-a.tier, int(a.parts[0].file-b.parts[0].file), int(a.parts[0].piece-b.parts[0].piece))
	})
	return best
}

func (c *catalog) place(p part) (offset int64, length int) {
	return pieceAt(c.entries[p.file].size, int(p.piece))
}

// piecesByGroup returns the pieces of each group of holders: the powers of two,
// largest first, and then the odd ends. In that order they leave no gaps.
func (c *catalog) piecesByGroup() [][]part {
	pieces := make([][]part, len(c.groups))
	for file, e := range c.entries {
		group := c.groupOf[file]
		for piece := range e.hashes {
			pieces[group] = append(pieces[group], part{int32(file), int32(piece)})
		}
	}
	for _, list := range pieces {
		slices.SortFunc(list, func(a, b part) int {
			_, m := c.place(a)
			_, n := c.place(b)
			return cmp.Or(n/smallPiece-m/smallPiece, int(a.file-b.file), int(a.piece-b.piece))
		})
	}
	return pieces
}

// packAt fills segments of up to size bytes. A larger piece is a segment alone.
func (c *catalog) packAt(pieces [][]part, size int) []packed {
	var segments []packed
	for _, list := range pieces {
		for len(list) > 0 {
			n, filled := 0, 0
			for ; n < len(list); n++ {
				_, length := c.place(list[n])
				if n > 0 && filled+length > size {
					break
				}
				filled += length
			}
			segments = append(segments, packed{list[:n:n], filled, bits.Len(uint(max(filled, size) - 1))})
			list = list[n:]
		}
	}
	return segments
}

// estimate returns about how many bytes the segments would take to exchange.
func (c *catalog) estimate(segments []packed, users int) int64 {
	const planBytes = 8 // what a segment adds to the plan
	type tier struct {
		counts []int64 // segments by group
		size   int
	}
	tiers := make(map[int]*tier)
	bytes := int64(planBytes * len(segments))
	for _, s := range segments {
		group := c.groupOf[s.parts[0].file]
		switch len(c.groups[group]) {
		case users: // never sent
		case 1: // sent plain
			bytes += int64(s.size + codec.PacketOverhead)
		default:
			if tiers[s.tier] == nil {
				tiers[s.tier] = &tier{counts: make([]int64, len(c.groups))}
			}
			t := tiers[s.tier]
			t.counts[group]++
			t.size = max(t.size, s.size)
		}
	}
	for _, t := range tiers {
		held := make([]int64, users)
		var count, copies int64
		for group, n := range t.counts {
			count += n
			copies += n * int64(len(c.groups[group]))
			for _, user := range c.groups[group] {
				held[user] += n
			}
		}
		// Each user must hear what it lacks, and a broadcast serves all but one.
		others := int64(users - 1)
		broadcasts := max(count-slices.Min(held), (count*int64(users)-copies+others-1)/others)
		bytes += broadcasts * int64(t.size+codec.PacketOverhead)
	}
	return bytes
}
