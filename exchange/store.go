package exchange

import (
	"cmp"
	"context"
	"fmt"

	"example.com/quasicast/internal/replica/objects"
)

// MaxSegmentName is the most bytes in the name of a segment.
const MaxSegmentName = 4096

// A Store holds one peer's segments by name. It must be safe for concurrent use.
// It may also be a [ContextStore], a [ConcurrentStore], a [DigestStore] or a
// [SelectiveStore].
//
// Segments may differ in size. They are always read and written whole, so memory
// use is a few hundred times the size of the largest: cut large objects into
// segments of 1 MiB or less.
type Store interface {
	// List returns the size of each segment, by name. The exchange then reads
	// them all once, to hash them. It lists again before it writes, now and then
	// between writes, and at its end, each time with up to five tries. A segment that it
	// finds changed is left as it is, and reported as a problem. An edit that keeps the
	// size is found only in a [DigestStore], or if the segment is read again.
	List(ctx context.Context) (map[string]int, error)
	// Read returns a segment that was listed or written. It may fill and return
	// buf, which has the segment's size, or return memory of its own, which the
	// exchange does not change.
	//
	// An error costs only this copy. A store that finds a copy damaged, as by a
	// checksum of its own, should return an error that wraps
	// [example.com/quasicast/codec.ErrMismatch]: the copy is then written anew if
	// another peer holds the segment. After any other error it is read once more. If
	// that fails too, it is kept and reported, unless the error is [syscall.EIO], or it is
	// [io/fs.ErrNotExist] while the store still gives a digest. [Config.Source] overrules
	// that if a new listing confirms all that was known of the copy.
	Read(name string, buf []byte) ([]byte, error)
	// Write stores a segment that has been verified. It is one that was not
	// listed, or it replaces a copy that is damaged or differs from that of
	// [Config.Source], and that has just been read again. Write returns when the
	// segment is durable, and must not keep data. The name comes from another peer:
	// check it before using it as a path or a key.
	//
	// An error ends the exchange, unless [Config.KeepGoing] is set or the store
	// declines to replace a bad copy. Then it costs only this name.
	Write(name string, data []byte) error
}

// A ContextStore is a [Store] whose calls can be cancelled. The exchange calls
// these methods in place of Read and Write, and cancels ctx when it ends.
type ContextStore interface {
	Store
	ReadContext(ctx context.Context, name string, buf []byte) ([]byte, error)
	WriteContext(ctx context.Context, name string, data []byte) error
}

// A ConcurrentStore is a [Store] that says how many calls it can take at once.
type ConcurrentStore interface {
	Store
	// Concurrency returns how many reads and writes together may be under way.
	// Below 1, and for any other store, that is [DefaultConcurrency].
	Concurrency() int
}

// DefaultConcurrency hides the latency of a store on a network.
const DefaultConcurrency = 16

// A DigestStore is a [Store] that keeps the digests of its segments, so that
// they need not be read to be listed.
type DigestStore interface {
	Store
	// Digests returns what [Sum] gave for segments, by name. It is called after
	// each List. A segment is read after all if it has no digest here, or one that is
	// not for its listed size. A copy that differs from its digest counts as damaged.
	Digests(ctx context.Context) (map[string]Digest, error)
}

// A SelectiveStore is a [Store] that does not want every segment. It still
// offers all that it holds.
type SelectiveStore interface {
	Store
	// Wants returns the names that the store must hold afterwards, in any order.
	// Nothing else is written to it. A name that no peer holds makes the exchange
	// end with an error, once all else has arrived.
	Wants(ctx context.Context) ([]string, error)
}

// A Digest is what an exchange needs to know of a segment's bytes, for a
// [DigestStore] to keep. It takes 8 bytes for each 64 KiB and at most 46 more,
// and later versions will understand it. It catches accidents, but not forgery.
type Digest []byte

// Sum returns the digest of a segment.
func Sum(data []byte) Digest { return objects.Sum(data) }

func concurrencyOf(s Store) int {
	if c, ok := s.(ConcurrentStore); ok {
		return cmp.Or(max(c.Concurrency(), 0), DefaultConcurrency)
	}
	return DefaultConcurrency
}

// A storeAdapter makes one [objects.Store] of a Store and its optional interfaces.
type storeAdapter struct {
	store Store
	// unusable, if not nil, fails the listing, so that all peers hear of it.
	unusable error
}

func (a storeAdapter) List(ctx context.Context) (objects.Listing, error) {
	if a.unusable != nil {
		return objects.Listing{}, a.unusable
	}
	sizes, err := a.store.List(ctx)
	if err != nil {
		return objects.Listing{}, fmt.Errorf("listing the store: %w", err)
	}
	var digests map[string]Digest
	if s, ok := a.store.(DigestStore); ok && ctx.Err() == nil {
		if digests, err = s.Digests(ctx); err != nil {
			return objects.Listing{}, fmt.Errorf("asking for the store's digests: %w", err)
		}
	}
	return objects.Listing{Sizes: sizes, Digest: func(name string) []byte { return digests[name] }}, nil
}

func (a storeAdapter) Wants(ctx context.Context) (names []string, selective bool, err error) {
	if s, ok := a.store.(SelectiveStore); ok {
		if names, err = s.Wants(ctx); err != nil {
			return nil, false, fmt.Errorf("asking what the store wants: %w", err)
		}
		return names, true, nil
	}
	return nil, false, nil
}

func (a storeAdapter) Read(ctx context.Context, name string, buf []byte) ([]byte, error) {
	if s, ok := a.store.(ContextStore); ok {
		return s.ReadContext(ctx, name, buf)
	}
	return a.store.Read(name, buf)
}

func (a storeAdapter) Write(ctx context.Context, name string, data []byte) error {
	if s, ok := a.store.(ContextStore); ok {
		return s.WriteContext(ctx, name, data)
	}
	return a.store.Write(name, data)
}
