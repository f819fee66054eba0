package replica

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"example.com/quasicast/codec"
)

// A Limiter is the one gate for calls to a user's store. It bounds how many run at once, starts
// none after its context has ended, and knows how long each has gone without a sign of life.
// A call cannot be interrupted from outside, so the timeout is applied by whoever polls
// [Limiter.Stalled]. Time spent waiting for a slot does not count towards it.
//
// A Limiter is safe for concurrent use. A nil one admits every call and records nothing.
type Limiter struct {
	limit int
	slots *semaphore.Weighted
	epoch time.Time // times count from here, which spares reading the wall clock

	mu      sync.Mutex
	drained sync.Cond // signalled when running becomes empty
	running []runningCall
	lastID  int64
	closed  bool
	// inSlots counts the running calls that hold a slot. It has been above zero since
	// busySince, and before that for a total of busy.
	inSlots         int
	busySince, busy time.Duration
}

type runningCall struct {
	id    int64
	what  string
	alive time.Duration // its start, or its last sign of progress
}

// A Call is under way until its End.
type Call struct {
	limiter *Limiter
	id      int64
	hasSlot bool
}

var errClosed = errors.New("the run has ended")

// NewLimiter returns a limiter with so many slots.
func NewLimiter(limit int) *Limiter {
	l := &Limiter{limit: limit, slots: semaphore.NewWeighted(int64(limit)), epoch: time.Now()}
	l.drained.L = &l.mu
	return l
}

// Limit returns the number of slots, which is 0 for a nil limiter.
func (l *Limiter) Limit() int {
	if l == nil {
		return 0
	}
	return l.limit
}

// Begin waits for a slot, and starts a read or a write in it. what names the call in
// messages, as in "reading".
func (l *Limiter) Begin(ctx context.Context, what string) (Call, error) {
	if l == nil {
		return Call{}, ctx.Err()
	}
	if err := l.slots.Acquire(ctx, 1); err != nil {
		return Call{}, err
	}
	call, err := l.start(ctx, what, true)
	if err != nil {
		l.slots.Release(1)
	}
	return call, err
}

// Track starts a call that needs no slot, such as a listing.
func (l *Limiter) Track(ctx context.Context, what string) (Call, error) {
	if l == nil {
		return Call{}, ctx.Err()
	}
	return l.start(ctx, what, false)
}

// Pause waits until no slot is in use, and hands out none until resume is called.
// The limiter must not be nil.
func (l *Limiter) Pause(ctx context.Context) (resume func(), err error) {
	if err := l.slots.Acquire(ctx, int64(l.limit)); err != nil {
		return nil, err
	}
	return func() { l.slots.Release(int64(l.limit)) }, nil
}

func (l *Limiter) start(ctx context.Context, what string, hasSlot bool) (Call, error) {
	if err := ctx.Err(); err != nil {
		return Call{}, err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed {
		return Call{}, errClosed
	}
	now := time.Since(l.epoch)
	if hasSlot {
		if l.inSlots++; l.inSlots == 1 {
			l.busySince = now
		}
	}
	l.lastID++
	l.running = append(l.running, runningCall{l.lastID, what, now})
	return Call{l, l.lastID, hasSlot}, nil
}

// index returns the call's place in running. The limiter's lock is held.
func (c Call) index() int {
	return slices.IndexFunc(c.limiter.running, func(r runningCall) bool { return r.id == c.id })
}

// Progress notes a sign of life, from which the call's timeout starts anew. It does
// nothing after End.
func (c Call) Progress() {
	if l := c.limiter; l != nil {
		l.mu.Lock()
		defer l.mu.Unlock()
		if i := c.index(); i >= 0 {
			l.running[i].alive = time.Since(l.epoch)
		}
	}
}

// End gives the call's slot to the next.
func (c Call) End() {
	l := c.limiter
	if l == nil {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	i := c.index()
	if l.running = slices.Delete(l.running, i, i+1); len(l.running) == 0 {
		l.drained.Broadcast()
	}
	if c.hasSlot {
		if l.inSlots--; l.inSlots == 0 {
			l.busy += time.Since(l.epoch) - l.busySince
		}
		l.slots.Release(1)
	}
}

// Stalled returns the call that has been silent longest, and for how long. That is 0 if
// no call is under way.
func (l *Limiter) Stalled() (what string, silent time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	now := time.Since(l.epoch)
	for _, r := range l.running {
		if now-r.alive > silent {
			what, silent = r.what, now-r.alive
		}
	}
	return what, silent
}

// Busy returns how long at least one slot has been in use.
func (l *Limiter) Busy() time.Duration {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.inSlots > 0 {
		return l.busy + time.Since(l.epoch) - l.busySince
	}
	return l.busy
}

// Close refuses all further calls, and returns when those under way have ended.
func (l *Limiter) Close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for l.closed = true; len(l.running) > 0; {
		l.drained.Wait()
	}
}

// TrackSpill returns a spill whose calls are tracked, or nil for nil. A spill is likely to lie
// on the store's disk, and to hang with it.
func (l *Limiter) TrackSpill(spill codec.Spill) codec.Spill {
	if spill == nil {
		return nil
	}
	return trackedSpill{spill, l}
}

type trackedSpill struct {
	spill   codec.Spill
	limiter *Limiter
}

func (s trackedSpill) ReadAt(p []byte, offset int64) (int, error) {
	return s.track("reading spilled packets", s.spill.ReadAt, p, offset)
}

func (s trackedSpill) WriteAt(p []byte, offset int64) (int, error) {
	return s.track("spilling packets", s.spill.WriteAt, p, offset)
}

func (s trackedSpill) track(what string, method func([]byte, int64) (int, error), p []byte, offset int64) (int, error) {
	call, err := s.limiter.Track(context.Background(), what)
	if err != nil {
		return 0, err
	}
	defer call.End()
	return method(p, offset)
}
