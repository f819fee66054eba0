package manifest

import (
	"context"
	"math/bits"
)

// Objects are read and written whole, so one that is a segment by itself passes from
// store to codec with no copy. Among many objects, the planner finds some of like size to
// code together. Among few it does not, and it pays to cut them into pieces and pack
// those. A user must then hold each object in memory from its first piece to its last, so
// objects are cut only if there are few.

// MaxSplitBytes returns the limit on the bytes of objects to be sent, up to which a plan may
// cut them into pieces. largest is the size of the largest of them.
func MaxSplitBytes(largest int64) int64 { return max(64<<20, 256*largest) }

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
			// Sizes are in one class if they agree in their magnitude and their highest
			// four bits.
			shift := max(bits.Len32(uint32(size-1))-4, 0)
			segments, list = append(segments, packedSegment{list[:n:n], int32(g), size, int32(shift)<<4 | (size-1)>>shift}), list[n:]
			if k.groups[g].sent(k.users) {
				sent, largest = sent+int64(size), max(largest, int64(size))
			}
		}
	}
	whole, err := k.layOut(ctx, users, inOrder(segments))
	if err != nil || !mixedSizes(segments) || k.keepsSizesTogether() || sent == 0 || sent > MaxSplitBytes(largest) {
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
