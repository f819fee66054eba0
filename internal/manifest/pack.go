package manifest

import (
	"cmp"
	"math/bits"
	"slices"

	"example.com/quasicast/codec"
	"example.com/quasicast/dbqt"
)

// Packing fills segments with contents. All contents of a segment are from one group, so
// a user holds or wants a segment as a whole. A content is never split.
//
// A packet is as long as the longest segment that is coded into it, so the aim is few
// different sizes, and few partly filled segments. The packer tries several segment
// sizes, and takes the one that it estimates to send the fewest bytes.

const (
	smallestSegment = 256
	largestSegment  = 256 << 10 // in a folder's plan
	// manySegments is the number of segments above which they are made larger rather than
	// more, to keep the plan small.
	manySegments = 1 << 17
	// exactCount is a number of segments that the exact planner is sure to accept.
	exactCount = 4096
)

// A packedSegment is the contents of one segment, before they are renumbered.
type packedSegment struct {
	contents []int32
	group    int32
	size     int32
	// sizeClass is equal for segments whose sizes are close enough to code them together.
	sizeClass int32
}

// A packer has the input of packing. users is the number of users.
type packer struct {
	contents []Content
	groups   []group
	users    int
	options  dbqt.Options
}

// keepsSizesTogether reports whether the planner promises a certain number of broadcasts,
// and so must code segments of all sizes together.
func (k *packer) keepsSizesTogether() bool {
	return k.options.Exact || k.options.Planner == dbqt.Paper
}

// pack cuts the groups into segments, in the order of their first contents.
//
// Large segments are cheap to plan, but each group ends in one that is partly
// filled. So pack tries each power of two as the size, and takes a smaller one
// only if that would clearly put fewer bytes on the channel.
func (k *packer) pack() []packedSegment {
	var total int64
	lists := make([][]int32, len(k.groups))
	for g := range k.groups {
		// Largest first: pieces whose sizes are powers of two then fill segments without
		// gaps, and the files' odd ends come last.
		lists[g] = slices.Clone(k.groups[g].contents)
		slices.SortFunc(lists[g], func(a, b int32) int {
			return int(cmp.Or(k.contents[b].Size/smallPiece-k.contents[a].Size/smallPiece, a-b))
		})
		for _, content := range lists[g] {
			total += int64(k.contents[content].Size)
		}
	}
	size := LargestPiece
	for size < largestSegment && total/int64(size) > manySegments {
		size *= 2
	}
	best := k.packAt(lists, size)
	least := k.cost(best)
	most := max(len(best), manySegments)
	if k.options.Exact {
		most = max(len(best), exactCount)
	}
	// With nothing to code, the largest segments have the fewest headers.
	coded := slices.ContainsFunc(k.groups, func(g group) bool { return len(g.holders) > 1 && g.sent(k.users) })
	for size /= 2; coded && size >= smallestSegment; size /= 2 {
		segments := k.packAt(lists, size)
		margin := least / 50
		if mixedSizes(segments) {
			if k.keepsSizesTogether() {
				break
			}
			margin = least / 20 // coding sizes apart costs a few broadcasts
		}
		if len(segments) > most {
			break
		}
		if cost := k.cost(segments); cost < least-margin {
			best, least = segments, cost
		}
	}
	return inOrder(best)
}

// mixedSizes reports whether segments are of more than one size class.
func mixedSizes(segments []packedSegment) bool {
	return slices.ContainsFunc(segments, func(s packedSegment) bool { return s.sizeClass != segments[0].sizeClass })
}

// inOrder sorts segments by their files. They are then read in sequence, and
// files are completed all through an exchange rather than at its end.
func inOrder(segments []packedSegment) []packedSegment {
	slices.SortFunc(segments, func(a, b packedSegment) int { return int(a.contents[0] - b.contents[0]) })
	return segments
}

// packAt fills segments of up to size bytes. A larger piece is a segment alone.
func (k *packer) packAt(lists [][]int32, size int) []packedSegment {
	var segments []packedSegment
	for g, list := range lists {
		for len(list) > 0 {
			n, filled := 0, 0
			for ; n < len(list); n++ {
				length := int(k.contents[list[n]].Size)
				if n > 0 && filled+length > size {
					break
				}
				filled += length
			}
			segments = append(segments, packedSegment{list[:n:n], int32(g), int32(filled), int32(bits.Len(uint(max(filled, size) - 1)))})
			list = list[n:]
		}
	}
	return segments
}

// cost estimates the bytes of all packets with their headers, plus those that the
// segments add to the plan.
func (k *packer) cost(segments []packedSegment) int64 {
	const overhead, planBytes = codec.PacketOverhead, 8
	type sizeClass struct {
		counts map[int32]int64 // segments by group
		size   int32
	}
	classes := make(map[int32]*sizeClass)
	bytes := int64(planBytes * len(segments))
	for _, s := range segments {
		switch g := &k.groups[s.group]; {
		case !g.sent(k.users):
		case len(g.holders) == 1: // sent plain
			bytes += int64(s.size + overhead)
		default:
			if classes[s.sizeClass] == nil {
				classes[s.sizeClass] = &sizeClass{counts: make(map[int32]int64)}
			}
			t := classes[s.sizeClass]
			t.counts[s.group]++
			t.size = max(t.size, s.size)
		}
	}
	for _, t := range classes {
		spared := make([]int64, k.users) // for each user, how many segments it need not receive
		var count, lacked int64
		for number, n := range t.counts {
			g := &k.groups[number]
			count += n
			lacked += n * int64(k.users-len(g.holders)-len(g.idle))
			for _, users := range [][]int{g.holders, g.idle} {
				for _, user := range users {
					spared[user] += n
				}
			}
		}
		// Take the larger of two lower bounds on the broadcasts. Each user must receive
		// as many as it lacks segments, and one broadcast helps at most all users but its
		// sender.
		others := int64(k.users - 1)
		bytes += max(count-slices.Min(spared), (lacked+others-1)/others) * int64(t.size+overhead)
	}
	return bytes
}
