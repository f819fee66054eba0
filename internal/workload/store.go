package workload

import (
	"errors"
	"fmt"
	"sync/atomic"

	"example.com/quasicast/codec"
)

// A Store is one user's view of a data set. It reads the segments that the user holds from the
// original, without copying, and keeps decoded ones apart. It is a plain [codec.Store], whose
// memory has all been touched, so that no page fault is measured.
type Store struct {
	data    *Data
	size    int
	held    []bool
	written []atomic.Bool
}

// Store returns a store of segments of one size, which holds none of them.
func (d *Data) Store(segments, size int) *Store {
	return &Store{d, size, make([]bool, segments), make([]atomic.Bool, segments)}
}

// Keep makes the store hold just the given segments.
func (s *Store) Keep(segments []int) {
	clear(s.held)
	clear(s.written)
	for _, segment := range segments {
		s.held[segment] = true
	}
}

func (s *Store) original(segment int) []byte { return s.data.original[segment*s.size:][:s.size] }
func (s *Store) output(segment int) []byte   { return s.data.output[segment*s.size:][:s.size] }

// Has implements [codec.Store].
func (s *Store) Has(segment int) bool { return s.held[segment] || s.written[segment].Load() }

// Read implements [codec.Store].
func (s *Store) Read(segment int, _ []byte) ([]byte, error) {
	switch {
	case s.held[segment]:
		return s.original(segment), nil
	case s.written[segment].Load():
		return s.output(segment), nil
	}
	return nil, errors.New("the user does not hold it")
}

// Write implements [codec.Store]. It copies nothing that was decoded into lent memory.
func (s *Store) Write(segment int, data []byte) error {
	if len(data) != s.size {
		return fmt.Errorf("it has %d bytes, not %d", len(data), s.size)
	}
	if place := s.output(segment); &data[0] != &place[0] {
		copy(place, data)
	}
	s.written[segment].Store(true)
	return nil
}

// Lending returns the same store with a Lend method.
func (s *Store) Lending() codec.LendingStore { return lendingStore{s} }

type lendingStore struct{ *Store }

func (s lendingStore) Lend(segment, _ int) []byte { return s.output(segment) }

// check fails unless each segment that the user lacked has been written, with the original bytes.
func (s *Store) check() error {
	for segment, held := range s.held {
		if !s.Has(segment) {
			return fmt.Errorf("segment %d is missing after the last packet", segment)
		}
		if !held {
			if err := check(s.output(segment), s.original(segment)); err != nil {
				return fmt.Errorf("segment %d: %w", segment, err)
			}
		}
	}
	return nil
}
