package exchange

import (
	"cmp"
	"context"
	"fmt"
	"sync/atomic"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sync/semaphore"

	"example.com/quasicast/internal/manifest"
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

// storeCalls is the one way to a [Store]'s reads and writes. It holds them to
// the store's concurrency, and starts none once their context has ended.
type storeCalls struct {
	store      Store
	cancelable ContextStore // nil if the store is none
	limit      int
	turns      *semaphore.Weighted // of limit, with one held for each call under way
}

func newStoreCalls(store Store) *storeCalls {
	c := &storeCalls{store: store, limit: DefaultConcurrency}
	if s, ok := store.(ConcurrentStore); ok {
		c.limit = cmp.Or(max(s.Concurrency(), 0), c.limit)
	}
	c.turns = semaphore.NewWeighted(int64(c.limit))
	c.cancelable, _ = store.(ContextStore)
	return c
}

func (c *storeCalls) begin(ctx context.Context) error { return c.turns.Acquire(ctx, 1) }
func (c *storeCalls) end()                            { c.turns.Release(1) }

// withinTurn is for a caller that has begun: it can make calls one by one, and none waits.
func (c *storeCalls) withinTurn() *storeCalls {
	return &storeCalls{store: c.store, cancelable: c.cancelable, limit: 1, turns: semaphore.NewWeighted(1)}
}

// read returns a segment of the size of buf.
func (c *storeCalls) read(ctx context.Context, name string, buf []byte) (data []byte, err error) {
	if err := c.begin(ctx); err != nil {
		return nil, err
	}
	defer c.end()
	buf = buf[:len(buf):len(buf)] // what follows may be another segment's
	if c.cancelable != nil {
		data, err = c.cancelable.ReadContext(ctx, name, buf)
	} else {
		data, err = c.store.Read(name, buf)
	}
	if err == nil && len(data) != len(buf) {
		return nil, &otherContent{fmt.Errorf("it is listed with %d bytes, but has %d", len(buf), len(data)), manifest.KeyOf(data)}
	}
	return data, err
}

func (c *storeCalls) write(ctx context.Context, name string, data []byte) error {
	if err := c.begin(ctx); err != nil {
		return err
	}
	defer c.end()
	data = data[:len(data):len(data)]
	if c.cancelable != nil {
		return c.cancelable.WriteContext(ctx, name, data)
	}
	return c.store.Write(name, data)
}

// each calls task for 0 to n-1, as many at once as the store takes, until ctx
// ends. It returns the first error, after which it starts no further task.
func (c *storeCalls) each(ctx context.Context, n int, task func(i int) error) error {
	if n == 1 {
		return cmp.Or(task(0), ctx.Err())
	}
	var next atomic.Int64
	var workers errgroup.Group
	for range min(n, c.limit) {
		workers.Go(func() error {
			for i := next.Add(1) - 1; i < int64(n) && ctx.Err() == nil; i = next.Add(1) - 1 {
				if err := task(int(i)); err != nil {
					next.Store(int64(n))
					return err
				}
			}
			return nil
		})
	}
	return cmp.Or(workers.Wait(), ctx.Err())
}
