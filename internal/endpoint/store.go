package endpoint

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	"example.com/quasicast/codec"
)

// plainConcurrency is for a store that states none. Every codec.Store is safe
// for concurrent use, and a local disk gains little from more.
const plainConcurrency = 4

// A watchedStore stands between the codec and the user's store. It holds the
// encoder and the decoder together to the store's concurrency, refuses calls
// once the user's context has ended, and times the others.
type watchedStore struct {
	codec.Store
	ctx        context.Context
	written    func(segment int)
	cancelable codec.ContextStore // nil if the store is none
	lender     codec.LendingStore // likewise
	turns      chan struct{}      // a token for each call under way; nil for calls made inline
	epoch      time.Time          // times count from here, which spares reading the wall clock

	mu            sync.Mutex
	underWay      []timedCall // oldest first
	started       int64
	reads, writes int64
	busySince     time.Duration // when underWay was last empty
	busy          time.Duration // before busySince
}

type timedCall struct {
	number  int64
	segment int
	write   bool
	began   time.Duration
}

func watch(ctx context.Context, store codec.Store, inline bool, written func(segment int)) *watchedStore {
	w := &watchedStore{Store: store, ctx: ctx, written: written, epoch: time.Now()}
	w.cancelable, _ = store.(codec.ContextStore)
	w.lender, _ = store.(codec.LendingStore)
	if s, ok := store.(codec.ConcurrentStore); ok && s.Concurrency() > 0 {
		w.turns = make(chan struct{}, s.Concurrency())
	} else if !inline {
		w.turns = make(chan struct{}, plainConcurrency)
	}
	return w
}

func (w *watchedStore) Concurrency() int { return cap(w.turns) }

func (w *watchedStore) Lend(segment, size int) []byte {
	if w.lender == nil || w.ctx.Err() != nil {
		return nil
	}
	return w.lender.Lend(segment, size)
}

func (w *watchedStore) Read(segment int, buf []byte) ([]byte, error) {
	return w.ReadContext(w.ctx, segment, buf)
}

func (w *watchedStore) Write(segment int, data []byte) error {
	return w.WriteContext(w.ctx, segment, data)
}

func (w *watchedStore) ReadContext(ctx context.Context, segment int, buf []byte) ([]byte, error) {
	number, err := w.begin(ctx, segment, false)
	if err != nil {
		return nil, err
	}
	defer w.end(number)
	if w.cancelable != nil {
		return w.cancelable.ReadContext(ctx, segment, buf)
	}
	return w.Store.Read(segment, buf)
}

func (w *watchedStore) WriteContext(ctx context.Context, segment int, data []byte) error {
	number, err := w.begin(ctx, segment, true)
	if err != nil {
		return err
	}
	defer w.end(number)
	if w.cancelable != nil {
		err = w.cancelable.WriteContext(ctx, segment, data)
	} else {
		err = w.Store.Write(segment, data)
	}
	if err == nil {
		w.written(segment)
	}
	return err
}

// begin waits for a call's turn, and returns its number for end.
func (w *watchedStore) begin(ctx context.Context, segment int, write bool) (int64, error) {
	if w.turns != nil {
		select {
		case w.turns <- struct{}{}:
		case <-ctx.Done():
			return 0, ctx.Err()
		}
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	// Checked under the lock, so that Settle sees every call that gets past here.
	if err := cmp.Or(w.ctx.Err(), ctx.Err()); err != nil {
		w.yield()
		return 0, err
	}
	now := time.Since(w.epoch)
	if len(w.underWay) == 0 {
		w.busySince = now
	}
	w.started++
	w.underWay = append(w.underWay, timedCall{w.started, segment, write, now})
	return w.started, nil
}

func (w *watchedStore) end(number int64) {
	w.mu.Lock()
	defer w.mu.Unlock()
	i := slices.IndexFunc(w.underWay, func(c timedCall) bool { return c.number == number })
	if w.underWay[i].write {
		w.writes++
	} else {
		w.reads++
	}
	if w.underWay = slices.Delete(w.underWay, i, i+1); len(w.underWay) == 0 {
		w.busy += time.Since(w.epoch) - w.busySince
	}
	w.yield()
}

// yield gives the caller's turn to the next call.
func (w *watchedStore) yield() {
	if w.turns != nil {
		<-w.turns
	}
}

// stats fills the fields that are about the store.
func (w *watchedStore) stats() Stats {
	w.mu.Lock()
	defer w.mu.Unlock()
	s := Stats{Reads: w.reads, Writes: w.writes, StoreTime: w.busy}
	if len(w.underWay) > 0 {
		now, oldest := time.Since(w.epoch), w.underWay[0]
		s.StoreTime += now - w.busySince
		s.Oldest = Call{oldest.segment, oldest.write, max(1, now-oldest.began)}
	}
	return s
}
