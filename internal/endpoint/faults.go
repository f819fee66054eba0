package endpoint

import (
	"maps"
	"slices"
	"sync"

	"example.com/quasicast/codec"
)

// A faultList has the first fault of each segment. It is safe for concurrent
// use, and its zero value is empty.
type faultList struct {
	mu     sync.Mutex
	faults map[int]*codec.SegmentError
}

// record reports whether the fault is its segment's first.
func (l *faultList) record(fault *codec.SegmentError) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.faults == nil {
		l.faults = make(map[int]*codec.SegmentError)
	}
	if l.faults[fault.Segment] != nil {
		return false
	}
	l.faults[fault.Segment] = fault
	return true
}

// clear drops the fault of a segment that was written after all, as when a wrong
// packet was followed by a right one.
func (l *faultList) clear(segment int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.faults, segment)
}

func (l *faultList) sorted() []*codec.SegmentError {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.SortedFunc(maps.Values(l.faults), func(a, b *codec.SegmentError) int { return a.Segment - b.Segment })
}
