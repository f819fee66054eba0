package manifest

import (
	"context"
	"math/bits"
)

// Objects are read and written whole, so one that is a segment by itself passes
// from store to codec with no copy. Among many objects, the planner finds some of
// like size to code together. Among few it does not, and cutting them up pays. A
// user then holds each in memory from its first piece to its last, which few allow.

// CutBytes returns the most bytes of objects that a plan sends if it cuts them up,
// and the largest has that size.
func CutBytes(largest int64) int64 { return max(64<<20, 256*largest) }

// layOutObjects keeps the objects whole, unless cutting them is allowed and sends
// clearly less. nameOf has the object of each content.
func (k *packer) layOutObjects(ctx context.Context, users []string, nameOf []int32) (*layout, error) {
	var segments []packedSegment
	var sent, largest int64
	for g := range k.groups {
		for list := k.groups[g].contents; len(list) > 0; {
			n, size := 0, int32(0)
			for ; n < len(list) && nameOf[list[n]] == nameOf[list[0]]; n++ {
				size += k.contents[list[n]].Size
			}
			// A tier is an eighth of an octave: the highest four bits of the size.
			shift := max(bits.Len32(uint32(size-1))-4, 0)
			segments, list = append(segments, packedSegment{list[:n:n], int32(g), size, int32(shift)<<4 | (size-1)>>shift}), list[n:]
			if k.groups[g].sent(k.users) {
				sent, largest = sent+int64(size), max(largest, int64(size))
			}
		}
	}
	whole, err := k.layOut(ctx, users, inOrder(segments))
	if err != nil || !mixedSizes(segments) || k.keepsSizesTogether() || sent == 0 || sent > CutBytes(largest) {
		return whole, err
	}
	cut, err := k.layOut(ctx, users, k.pack())
	if err != nil {
		return nil, err
	}
	if bytes := whole.code.Bytes(); cut.code.Bytes() < bytes-bytes/50 {
		return cut, nil
	}
	return whole, nil
}
