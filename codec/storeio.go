package codec

import (
	"context"
	"sync"
	"sync/atomic"
)

// A storeIO is a store as encoders and decoders use it. Every read and write goes
// through it, in lists, so that the calls of a [ConcurrentStore] overlap and none
// starts once its context has ended. Its fields never change once it is in use.
type storeIO struct {
	plan       *Plan
	store      Store
	cancelable ContextStore // the store, if it is one; otherwise nil
	lender     LendingStore // likewise
	// semaphore has a token for each call under way. It is nil for a plain store, which
	// is called on the goroutine that needs it.
	semaphore chan struct{}
	// keepGoing is told of faults. If it is nil, the first fault ends the work.
	keepGoing func(*SegmentError)
}

func newStoreIO(p *Plan, store Store) *storeIO {
	s := &storeIO{plan: p, store: store}
	s.cancelable, _ = store.(ContextStore)
	s.lender, _ = store.(LendingStore)
	if c, ok := store.(ConcurrentStore); ok {
		if n := c.Concurrency(); n > 0 {
			s.semaphore = make(chan struct{}, n)
		}
	}
	return s
}

func (s *storeIO) concurrent() bool { return s.semaphore != nil }

// A transfer is a segment on its way from or to the store. It is ok until either fault
// or skipped is set, and later steps then pass over it.
type transfer struct {
	segment int
	data    []byte
	owned   *buffer // holds data, if that is neither the store's nor a packet's memory
	fault   error   // ErrMismatch or the store's error
	skipped bool    // given up for a cause that is not this segment
	hashed  bool    // data has been compared with its digest
}

func (t *transfer) ok() bool { return t.fault == nil && !t.skipped }

func (t *transfer) segmentError() *SegmentError { return &SegmentError{t.segment, t.fault} }

// freeTransfers gives back the buffers of a list, and returns it empty.
func freeTransfers(list []transfer) []transfer {
	for i := range list {
		list[i].owned.free()
	}
	return emptied(list)
}

// read fetches segments, and checks their lengths but not their hashes.
func (s *storeIO) read(ctx context.Context, list []transfer) {
	s.each(ctx, list, (*storeIO).readOne)
	for i := range list {
		t := &list[i]
		if t.ok() && len(t.data) != int(s.plan.sizes[t.segment]) {
			t.fault = ErrMismatch
		}
		if !t.ok() {
			t.data = nil
		}
	}
}

// write stores the segments whose transfers are ok.
func (s *storeIO) write(ctx context.Context, list []transfer) { s.each(ctx, list, (*storeIO).writeOne) }

func (s *storeIO) readOne(ctx context.Context, t *transfer) (err error) {
	b := newBuffer(int(s.plan.sizes[t.segment]))
	buf := b.payload()
	if s.cancelable != nil {
		t.data, err = s.cancelable.ReadContext(ctx, t.segment, buf)
	} else {
		t.data, err = s.store.Read(t.segment, buf)
	}
	if len(t.data) > 0 && len(buf) > 0 && &t.data[0] == &buf[0] {
		t.owned = b
	} else {
		b.free()
	}
	return err
}

func (s *storeIO) writeOne(ctx context.Context, t *transfer) error {
	if s.cancelable != nil {
		return s.cancelable.WriteContext(ctx, t.segment, t.data)
	}
	return s.store.Write(t.segment, t.data)
}

// lend returns the store's own memory for a segment, or nil.
func (s *storeIO) lend(ctx context.Context, segment int) []byte {
	if s.lender == nil || ctx.Err() != nil {
		return nil
	}
	size := int(s.plan.sizes[segment])
	if lent := s.lender.Lend(segment, size); len(lent) == size {
		return lent
	}
	return nil
}

type storeCall func(*storeIO, context.Context, *transfer) error

// each makes a call for every transfer that is ok, and returns when all calls have.
// Unless keepGoing is set, the first failure makes it skip those that have not
// started.
func (s *storeIO) each(ctx context.Context, list []transfer, call storeCall) {
	if s.concurrent() {
		s.eachConcurrently(ctx, list, call)
		return
	}
	stopped := false
	for i := range list {
		stopped = s.attempt(ctx, &list[i], call, stopped)
	}
}

// eachConcurrently is each for a [ConcurrentStore]. The caller's goroutine is one of
// the workers.
func (s *storeIO) eachConcurrently(ctx context.Context, list []transfer, call storeCall) {
	var next atomic.Int64
	var stopped atomic.Bool
	work := func() {
		for i := next.Add(1) - 1; i < int64(len(list)); i = next.Add(1) - 1 {
			select {
			case s.semaphore <- struct{}{}:
				if s.attempt(ctx, &list[i], call, stopped.Load()) {
					stopped.Store(true)
				}
				<-s.semaphore
			case <-ctx.Done():
				s.attempt(ctx, &list[i], call, true)
			}
		}
	}
	var workers sync.WaitGroup
	for range min(len(list), cap(s.semaphore)) - 1 {
		workers.Go(work)
	}
	work()
	workers.Wait()
}

// attempt makes one call, unless the list's work has stopped. It reports
// whether that work is stopped now.
func (s *storeIO) attempt(ctx context.Context, t *transfer, call storeCall, stopped bool) bool {
	if !t.ok() {
		return stopped
	}
	if !stopped && ctx.Err() == nil {
		err := call(s, ctx, t)
		if err == nil {
			return false
		}
		// A call that fails once it was cancelled says nothing about its segment.
		if ctx.Err() == nil {
			t.fault = err
			return s.keepGoing == nil
		}
	}
	t.skipped = true
	return true
}
