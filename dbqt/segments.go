package dbqt

import (
	"iter"
	"slices"

	"example.com/quasicast/codec"
)

// runs yields the longest stretches of segments that have the same key.
func runs[K comparable](segments []int, key func(segment int) K) iter.Seq[[]int] {
	return func(yield func([]int) bool) {
		for len(segments) > 0 {
			n, first := 1, key(segments[0])
			for n < len(segments) && key(segments[n]) == first {
				n++
			}
			if !yield(segments[:n:n]) {
				return
			}
			segments = segments[n:]
		}
	}
}

// uncovered returns the segments that are in none of the blocks, in their order.
func uncovered(segments []int, blocks []codec.Block) []int {
	covered := make([]int, 0, len(segments))
	for _, b := range blocks {
		covered = append(covered, b.Segments...)
	}
	slices.Sort(covered)
	return slices.DeleteFunc(slices.Clone(segments), func(s int) bool {
		_, found := slices.BinarySearch(covered, s)
		return found
	})
}

// addSent counts the blocks' broadcasts, by user.
func addSent(sent []int, blocks []codec.Block) {
	for _, b := range blocks {
		for _, burst := range b.Bursts {
			sent[burst.Sender] += burst.Count
		}
	}
}

// broadcasts returns how many it takes to send the segments, with the blocks and
// plain copies of the rest.
func broadcasts(segments []int, blocks []codec.Block) int {
	n := len(uncovered(segments, blocks))
	for _, b := range blocks {
		for _, burst := range b.Bursts {
			n += burst.Count
		}
	}
	return n
}
