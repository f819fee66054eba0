package codec

import (
	"errors"
	"sync"
)

// A Store holds one user's segments, by their numbers in the plan. It must be
// safe for concurrent use.
type Store interface {
	// Has reports whether the store holds a segment.
	Has(segment int) bool
	// Read returns a segment that the store held from the start or was given by
	// Write. It may fill and return buf, which has the segment's length, or
	// return memory of its own, which the codec does not change.
	Read(segment int, buf []byte) ([]byte, error)
	// Write stores a decoded segment, which matches its digest. It must not
	// keep data.
	Write(segment int, data []byte) error
}

// A MemoryStore is a [Store] in memory. The zero value is an empty store.
type MemoryStore struct {
	mu       sync.RWMutex
	segments map[int][]byte
}

// Segment returns the store's own copy of a segment, or nil if it has none.
func (m *MemoryStore) Segment(segment int) []byte {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return m.segments[segment]
}

// Has implements [Store].
func (m *MemoryStore) Has(segment int) bool { return m.Segment(segment) != nil }

// Read implements [Store], without copying.
func (m *MemoryStore) Read(segment int, _ []byte) ([]byte, error) {
	if data := m.Segment(segment); data != nil {
		return data, nil
	}
	return nil, errors.New("not in the store")
}

// Write implements [Store]. It stores a copy of data and never fails.
func (m *MemoryStore) Write(segment int, data []byte) error {
	data = append([]byte{}, data...)
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.segments == nil {
		m.segments = make(map[int][]byte)
	}
	m.segments[segment] = data
	return nil
}
