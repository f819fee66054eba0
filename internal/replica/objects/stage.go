package objects

import (
	"context"
	"fmt"

	"example.com/quasicast/codec"
	"example.com/quasicast/internal/manifest"
	"example.com/quasicast/internal/replica"
)

func (u *update) Write(segment int, data []byte) error {
	return u.WriteContext(context.Background(), segment, data)
}

// WriteContext fails only for what must end the run. An object that cannot be stored now is dropped.
func (u *update) WriteContext(ctx context.Context, segment int, data []byte) error {
	runs := u.runs(segment)
	err := u.each(ctx, len(runs), func(i int) error {
		switch r, o := runs[i], &u.objects[runs[i].name]; {
		case !o.taken || o.dropped.Load():
			return nil
		case o.direct:
			return u.put(ctx, r.name, data[r.start:r.end])
		default:
			return u.stage(ctx, r, data[r.start:r.end])
		}
	})
	if err == nil {
		u.has[segment].Store(true)
	}
	return err
}

// stage adds a run to its object in the cache. If that makes it whole, it is verified and put.
func (u *update) stage(ctx context.Context, r run, data []byte) error {
	entry, err := u.cache.acquire(ctx, r.name)
	if err != nil {
		return err
	}
	defer u.cache.release(entry)
	o := &u.objects[r.name]
	if o.dropped.Load() || entry.missing == 0 && !u.startStaging(ctx, entry, r.pieces) {
		entry.data, entry.missing = nil, 0
		u.drop(r.name)
		return ctx.Err()
	}
	copy(entry.data[r.offset:], data)
	if entry.missing -= r.pieces; entry.missing > 0 {
		return nil
	}
	whole := entry.data
	entry.data = nil
	switch {
	case isCopyOf(whole, new(u.plan.Entry(r.name))):
		return u.put(ctx, r.name, whole)
	case o.listed == nil:
		return &replica.FatalError{Err: fmt.Errorf("segment %q: once assembled, its %w", u.path(r.name), codec.ErrMismatch)}
	}
	// The codec has checked all that arrived, so the stale copy gave other bytes.
	if !u.findFault(ctx, r.name) {
		u.blame(r.name, codec.ErrMismatch)
	}
	u.drop(r.name)
	return ctx.Err()
}

// startStaging gives an entry the memory for its object, with the good pieces of
// a stale copy, before so many pieces arrive. It reports whether it could.
func (u *update) startStaging(ctx context.Context, entry *cacheEntry, pieces int) bool {
	o, size := &u.objects[entry.name], u.plan.Names[entry.name].Size
	if fits := u.cache.reserve(entry, size); !fits && pieces < int(o.lacked) {
		return false
	}
	stale := entry.data
	if stale == nil && int(o.lacked) < manifest.CountPieces(size) {
		var err error
		if stale, err = u.load(ctx, entry.name, make([]byte, o.listed.Size)); err != nil {
			return false
		}
	}
	entry.data, entry.missing = make([]byte, size), int(o.lacked)
	copy(entry.data, stale)
	return true
}

// drop leaves an object to the next round.
func (u *update) drop(name int) {
	u.objects[name].dropped.Store(true)
	u.incomplete.Store(true)
}
