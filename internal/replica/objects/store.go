package objects

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"example.com/quasicast/codec"
	"example.com/quasicast/internal/manifest"
	"example.com/quasicast/internal/parallel"
	"example.com/quasicast/internal/replica"
)

// A Store is all that this package needs of a store. Package exchange adapts its own Store and
// that one's optional interfaces to it, and documents the contract of each call.
type Store interface {
	List(ctx context.Context) (Listing, error)
	// Wants returns the names that the store takes, if it is selective.
	Wants(ctx context.Context) (names []string, selective bool, err error)
	// Read may fill and return buf, which has the object's size, or return memory of its own.
	Read(ctx context.Context, name string, buf []byte) ([]byte, error)
	Write(ctx context.Context, name string, data []byte) error
}

// A Listing is what a store says of its objects at one moment. It may share memory with the
// store, and so is valid only until the next write.
type Listing struct {
	Sizes map[string]int
	// Digest returns what [Sum] gave for an object, or nil if the store does not know.
	Digest func(name string) []byte
}

// A client makes the calls to a store, each through the limiter.
type client struct {
	store   Store
	limiter *replica.Limiter
}

func (c client) list(ctx context.Context) (Listing, error) {
	call, err := c.limiter.Track(ctx, "listing")
	if err != nil {
		return Listing{}, err
	}
	defer call.End()
	listing, err := c.store.List(ctx)
	return listing, cmp.Or(err, ctx.Err())
}

// listWithRetry is list with up to five tries in about 20 seconds. Much work would be lost to
// one failure, and a store may limit how often it is listed.
func (c client) listWithRetry(ctx context.Context) (Listing, error) {
	for pause := time.Second / 4; ; pause *= 4 {
		listing, err := c.list(ctx)
		if err == nil || pause > 16*time.Second {
			return listing, err
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return listing, ctx.Err()
		}
	}
}

func (c client) wants(ctx context.Context) (names []string, selective bool, err error) {
	call, err := c.limiter.Track(ctx, "listing")
	if err != nil {
		return nil, false, err
	}
	defer call.End()
	return c.store.Wants(ctx)
}

// read returns an object that has the size of buf. what names the call, should it hang.
func (c client) read(ctx context.Context, what, name string, buf []byte) ([]byte, error) {
	call, err := c.limiter.Begin(ctx, what)
	if err != nil {
		return nil, err
	}
	defer call.End()
	return c.readInSlot(ctx, name, buf)
}

// readInSlot is read for a caller that has a slot of the limiter.
func (c client) readInSlot(ctx context.Context, name string, buf []byte) ([]byte, error) {
	data, err := c.store.Read(ctx, name, buf[:len(buf):len(buf)]) // what follows buf may be another object's
	if err == nil && len(data) != len(buf) {
		return nil, &otherContent{fmt.Errorf("it is listed with %d bytes, but has %d", len(buf), len(data)), manifest.KeyOf(data)}
	}
	return data, err
}

// verify reads a copy into buf and compares it with an entry. An entry that has no pieces yet
// gets those that were read.
func (c client) verify(ctx context.Context, what string, e *manifest.Entry, buf []byte) error {
	data, err := c.read(ctx, what, e.Path, buf)
	if err != nil {
		return err
	}
	return compare(data, e)
}

func compare(data []byte, e *manifest.Entry) error {
	if e.Pieces == nil {
		e.Pieces = piecesOf(data)
	} else if !isCopyOf(data, e) {
		return &otherContent{codec.ErrMismatch, manifest.KeyOf(data)}
	}
	return nil
}

// each calls task for 0 to n-1, on enough goroutines to fill the limiter, until ctx ends.
// It returns the first error, after which it starts no further task.
func (c client) each(ctx context.Context, n int, task func(i int) error) error {
	return cmp.Or(parallel.For(ctx, n, c.limiter.Limit(), func(_ context.Context, i int) error { return task(i) }), ctx.Err())
}
