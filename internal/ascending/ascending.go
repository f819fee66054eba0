// Package ascending has the operations on sets that are kept as ascending lists, as the
// holders of a segment are.
package ascending

import "slices"

// Contains reports whether v is in the set.
func Contains(set []int, v int) bool {
	_, found := slices.BinarySearch(set, v)
	return found
}

// ContainsAll reports whether all the values, which may come in any order, are in the set.
func ContainsAll(set, values []int) bool {
	return !slices.ContainsFunc(values, func(v int) bool { return !Contains(set, v) })
}

// Intersection returns the numbers that are in both sets.
func Intersection(a, b []int) []int {
	var both []int
	for len(a) > 0 && len(b) > 0 {
		switch {
		case a[0] < b[0]:
			a = a[1:]
		case a[0] > b[0]:
			b = b[1:]
		default:
			both, a, b = append(both, a[0]), a[1:], b[1:]
		}
	}
	return both
}

// AppendUnion appends the numbers of two disjoint sets, in ascending order.
func AppendUnion(dst, a, b []int) []int {
	for _, v := range b {
		n, _ := slices.BinarySearch(a, v)
		dst, a = append(append(dst, a[:n]...), v), a[n:]
	}
	return append(dst, a...)
}

// AppendComplement appends the numbers from 0 to n-1 that are not in the set.
func AppendComplement[To int | int32 | uint16, From int | int32](dst []To, set []From, n int) []To {
	dst = slices.Grow(dst, n-len(set))
	next := 0
	for _, v := range set {
		for ; next < int(v); next++ {
			dst = append(dst, To(next))
		}
		next++
	}
	for ; next < n; next++ {
		dst = append(dst, To(next))
	}
	return dst
}

// UpTo returns the numbers from 0 to n-1.
func UpTo(n int) []int {
	numbers := make([]int, n)
	for i := range numbers {
		numbers[i] = i
	}
	return numbers
}
