package objects

import (
	"context"
	"errors"
	"sync/atomic"

	"example.com/quasicast/internal/manifest"
)

// errNotStored is for reading back the pieces of an object that was dropped.
var errNotStored = errors.New("it was not stored")

// A run is consecutive bytes of one object in a segment.
type run struct {
	name, pieces int
	offset       int64 // in the object
	start, end   int   // in the segment
}

// runs cuts a segment into its objects' bytes.
func (u *update) runs(segment int) (runs []run) {
	first, end := u.plan.Segment(segment)
	position, next := 0, manifest.Place{Name: -1} // next would continue the last run
	for content := first; content < end; content++ {
		place := u.plan.Places(content)[0]
		if place != next {
			runs = append(runs, run{name: int(place.Name), offset: u.plan.Offset(place), start: position})
		}
		position += int(u.plan.Contents[content].Size)
		last := &runs[len(runs)-1]
		last.pieces, last.end, next = last.pieces+1, position, manifest.Place{Name: place.Name, Piece: place.Piece + 1}
	}
	return runs
}

func (u *update) Read(segment int, buf []byte) ([]byte, error) {
	return u.ReadContext(context.Background(), segment, buf)
}

// ReadContext does not check hashes. The codec does, and Commit traces a mismatch to its object.
func (u *update) ReadContext(ctx context.Context, segment int, buf []byte) ([]byte, error) {
	runs := u.runs(segment)
	if len(runs) == 1 && u.objects[runs[0].name].direct {
		return u.load(ctx, runs[0].name, buf)
	}
	// Going on after a bad object finds the segment's other bad ones in the same round.
	var failure atomic.Pointer[error]
	err := u.each(ctx, len(runs), func(i int) error {
		if err := u.readRun(ctx, runs[i], buf[runs[i].start:runs[i].end]); err != nil {
			failure.Store(&err)
		}
		return nil
	})
	if err == nil && failure.Load() != nil {
		err = *failure.Load()
	}
	return buf, err
}

// readRun keeps an object that is not direct in the cache, so that it is read once for all its runs.
func (u *update) readRun(ctx context.Context, r run, to []byte) error {
	if u.objects[r.name].direct {
		data, err := u.load(ctx, r.name, to)
		copy(to, data)
		return err
	}
	entry, err := u.cache.acquire(ctx, r.name)
	if err != nil {
		return err
	}
	defer u.cache.release(entry)
	data := entry.data
	if data == nil {
		size := u.plan.Names[r.name].Size
		if o := &u.objects[r.name]; o.listed != nil && !o.written.Load() {
			size = o.listed.Size
		}
		fits := u.cache.reserve(entry, size)
		if data, err = u.load(ctx, r.name, make([]byte, size)); err != nil {
			return err
		}
		if fits {
			entry.data = data
		}
	}
	if r.offset+int64(len(to)) > int64(len(data)) {
		return errNotStored // only a shorter, stale copy is left
	}
	copy(to, data[r.offset:])
	return nil
}

// load reads an object from the store. A copy that has had a fault is not asked for again.
func (u *update) load(ctx context.Context, name int, buf []byte) ([]byte, error) {
	if h := u.faults.of(u.path(name)); h.unusable() {
		return nil, h.cause
	}
	if o := &u.objects[name]; o.listed == nil && !o.written.Load() {
		return nil, errNotStored
	}
	data, err := u.read(ctx, "reading", u.path(name), buf)
	if err != nil {
		if ctx.Err() == nil {
			u.markSuspect(name, err)
		}
		return nil, err
	}
	return data, nil
}

// stored returns the entry for what the store has under a name, if anything.
func (u *update) stored(name int) (manifest.Entry, bool) {
	switch o := &u.objects[name]; {
	case o.written.Load():
		return u.plan.Entry(name), true
	case o.listed != nil:
		return *o.listed, true
	default:
		return manifest.Entry{}, false
	}
}

// markSuspect notes a fault of what the store has under a name. The next round may heal it.
func (u *update) markSuspect(name int, cause error) {
	e, _ := u.stored(name)
	u.faults.markSuspect(e, cause)
	u.incomplete.Store(true)
}
