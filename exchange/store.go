package exchange

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"

	"example.com/quasicast/codec"
	"example.com/quasicast/hypergraph"
)

// MaxSegmentName is the most bytes in the name of a segment.
const MaxSegmentName = 4096

// A Store holds one peer's segments by name. It must be safe for concurrent use.
//
// Segments may differ in size, but a coded packet is as long as the longest
// segment in it, so equal sizes save the most. Memory use is a few hundred times
// the size of a segment: cut large objects into segments of 1 MiB or less.
type Store interface {
	// List returns the size of each segment, by name. The exchange then reads
	// them all once, to hash them. They must not change until it ends.
	List(ctx context.Context) (map[string]int, error)
	// Read returns a segment that was listed or written. It may fill and return
	// buf, which has the segment's size, or return memory of its own, which the
	// exchange does not change.
	Read(name string, buf []byte) ([]byte, error)
	// Write stores a segment that was not listed, and has been verified. It
	// returns when the segment is durable, and must not keep data. The name comes
	// from another peer: check it before using it as a path or a key.
	Write(name string, data []byte) error
}

// named is the holdings of [Join].
type named struct {
	store Store
	own   []entry // in the order of their names
}

// An entry is a segment in an inventory.
type entry struct {
	name string
	codec.Piece
}

func (*named) String() string { return "named segments" }

func (n *named) inventory(ctx context.Context, _ string, progress func(done, total int64)) ([]byte, error) {
	sizes, err := n.store.List(ctx)
	if err != nil {
		return nil, fmt.Errorf("listing the store: %w", err)
	}
	if len(sizes) > hypergraph.MaxSegments {
		return nil, fmt.Errorf("the store has %d segments, above the limit of %d", len(sizes), hypergraph.MaxSegments)
	}
	n.own = make([]entry, 0, len(sizes))
	var done, total int64
	for _, size := range sizes {
		total += int64(size)
	}
	var buf []byte
	for _, name := range slices.Sorted(maps.Keys(sizes)) {
		size := sizes[name]
		switch {
		case ctx.Err() != nil:
			return nil, ctx.Err()
		case name == "" || len(name) > MaxSegmentName:
			return nil, fmt.Errorf("segment %.80q: a name takes 1 to %d bytes", name, MaxSegmentName)
		case size < 0 || size > codec.MaxSegmentSize:
			return nil, fmt.Errorf("segment %q: its size is %d, and the limit is %d", name, size, codec.MaxSegmentSize)
		}
		buf = slices.Grow(buf[:0], size)[:size]
		data, err := n.store.Read(name, buf)
		if err != nil {
			return nil, fmt.Errorf("segment %q: %w", name, err)
		}
		if len(data) != size {
			return nil, fmt.Errorf("segment %q: it is listed with %d bytes, but has %d", name, size, len(data))
		}
		n.own = append(n.own, entry{name, codec.Sum(data)[0]})
		done += int64(size)
		progress(done, total)
	}
	return writeInventory(n.own)
}

func (n *named) open(_ context.Context, user string, document []byte) (*job, error) {
	c, err := readCatalog(document)
	if err != nil {
		return nil, err
	}
	self := slices.Index(c.placement.Users(), user)
	if self < 0 || !slices.Equal(c.holding(self), n.own) {
		return nil, fmt.Errorf("the plan does not match the inventory of peer %q", user)
	}
	s := &numbered{store: n.store, names: c.names, has: make([]atomic.Bool, len(c.names))}
	for _, segment := range c.placement.Holding(self) {
		s.has[segment].Store(true)
	}
	j := &job{plan: c.plan, placement: c.placement, objects: len(c.names), names: c.names, store: s}
	for segment := range c.names {
		size := int64(c.plan.Digest(segment).Size())
		if j.bytes += size; len(c.placement.Holders(segment)) < len(c.placement.Users()) {
			j.uncodedBytes += size
		}
	}
	return j, nil
}

// numbered presents a [Store] by the plan's segment numbers.
type numbered struct {
	store Store
	names []string
	has   []atomic.Bool
}

func (s *numbered) Has(segment int) bool { return s.has[segment].Load() }

func (s *numbered) Read(segment int, buf []byte) ([]byte, error) {
	return s.store.Read(s.names[segment], buf)
}

func (s *numbered) Write(segment int, data []byte) error {
	if err := s.store.Write(s.names[segment], data); err != nil {
		return err
	}
	s.has[segment].Store(true)
	return nil
}
