package cover

import (
	"cmp"
	"iter"
	"slices"
)

// indexedHolders is the most holders under which a segment is listed. One with more
// holders combines with so many others that it is found under some of them.
const indexedHolders = 32

// An index lists for each user the segments that it holds, sorted by their first
// wanters.
type index [][]indexEntry

type indexEntry struct {
	wanter, segment int32
	// skip is how many entries from this one on are known to be covered.
	skip int32
}

func newIndex(users int, segments []Segment) index {
	lists := make(index, users)
	for i, o := range segments {
		n := len(o.Holders)
		for j := range min(n, indexedHolders) {
			v := o.Holders[(i+j*max(1, n/indexedHolders))%n]
			lists[v] = append(lists[v], indexEntry{wanter: int32(o.Wanters[0]), segment: int32(i)})
		}
	}
	for _, list := range lists {
		slices.SortFunc(list, func(a, b indexEntry) int { return int(cmp.Or(a.wanter-b.wanter, a.segment-b.segment)) })
	}
	return lists
}

// candidates yields the segments that are not covered, that the holder has, and whose
// first wanter is from first to last. It stops when the seed's steps run out.
func (f *finder) candidates(holder, first, last int) iter.Seq[int] {
	return func(yield func(int) bool) {
		f.steps--
		list := f.index[holder]
		i, _ := slices.BinarySearchFunc(list, first, func(l indexEntry, wanter int) int { return int(l.wanter) - wanter })
		for ; i < len(list); i++ {
			from := i
			for i < len(list) && f.covered[list[i].segment] {
				i += max(1, int(list[i].skip))
			}
			list[from].skip = int32(i - from)
			if i == len(list) || int(list[i].wanter) > last {
				return
			}
			if f.steps--; f.steps < 0 || !yield(int(list[i].segment)) {
				return
			}
		}
	}
}
