package exchange

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"example.com/quasicast/codec"
	"example.com/quasicast/exchange/internal/protocol"
)

const (
	watchPeriod = 100 * time.Millisecond
	// warnAfter is the part of the store's timeout after which a call gets a warning.
	warnAfter = 20
	// grace is how long calls to the store get to return, once the exchange has ended.
	grace = 2 * time.Second
)

// A watcher is what can be seen of a peer's work from outside. The heartbeats
// of a peer go on while its store hangs, so only that peer can tell.
type watcher struct {
	hashed, toHash atomic.Int64
	round          atomic.Pointer[round] // the latest

	// abandoned is closed when a call of the holdings returns that was left behind. It
	// is nil if there is none.
	abandoned <-chan struct{}

	mu    sync.Mutex
	tasks []*storeTask
}

// A storeTask is a call of the holdings or the spill that is under way.
type storeTask struct {
	what  string
	began time.Time
	alive atomic.Int64 // the time from began to its last sign of progress
}

// track watches a task until end is called.
func (w *watcher) track(what string) (task *storeTask, end func()) {
	task = &storeTask{what: what, began: time.Now()}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.tasks = append(w.tasks, task)
	return task, func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.tasks = slices.DeleteFunc(w.tasks, func(t *storeTask) bool { return t == task })
	}
}

// A watchedSpill is likely to lie on the store's disk, and to hang with it.
type watchedSpill struct {
	spill   codec.Spill
	watcher *watcher
}

func (s watchedSpill) ReadAt(p []byte, offset int64) (int, error) {
	_, end := s.watcher.track("reading spilled packets")
	defer end()
	return s.spill.ReadAt(p, offset)
}

func (s watchedSpill) WriteAt(p []byte, offset int64) (int, error) {
	_, end := s.watcher.track("spilling packets")
	defer end()
	return s.spill.WriteAt(p, offset)
}

// call runs a method of the holdings, and leaves it behind if it outlasts ctx
// by the grace. Unless what is empty, it names the work, which is watched.
func call[T any](ctx context.Context, p *peer, what string, f func(progressFunc) (T, error)) (value T, err error) {
	if err := ctx.Err(); err != nil {
		return value, err
	}
	progress := func(_, _ int64) {}
	if what != "" {
		task, end := p.watcher.track(what)
		defer end()
		progress = func(_, _ int64) { task.alive.Store(int64(time.Since(task.began))) }
	}
	var result T
	var failure error
	done := make(chan struct{})
	go func() {
		defer close(done)
		result, failure = f(progress)
	}()
	select {
	case <-done:
		return result, failure
	case <-ctx.Done():
	}
	select {
	case <-done:
	case <-time.After(grace):
		p.watcher.abandoned = done
	}
	return value, ctx.Err()
}

// release closes the holdings. If a call of theirs hangs, that happens in the background
// once it returns, so a folder's lock and descriptors last no longer than the call.
func (p *peer) release() {
	hanging, closed := p.watcher.abandoned, make(chan struct{})
	r := p.watcher.round.Load()
	settled := hanging == nil && (r == nil || r.user.Settle(grace))
	go func() {
		defer close(closed)
		if hanging != nil {
			<-hanging
		}
		if err := p.holdings.close(); err != nil {
			p.cfg.Logger.Warn("could not clean up", "error", err)
		}
	}()
	if !settled {
		return
	}
	// Removing large working files may take a while, so this gets more than the grace.
	select {
	case <-closed:
	case <-time.After(p.cfg.StoreTimeout/warnAfter + grace):
		p.cfg.Logger.Warn("cleaning up takes long, and goes on in the background")
	}
}

// startWatching looks after the store, and calls the user's progress function
// after changes, and once more at the end.
func (p *peer) startWatching(ctx context.Context) (stop func()) {
	var warned string
	stopStore := every(min(watchPeriod, p.cfg.StoreTimeout/warnAfter), func() { warned = p.watchStore(ctx, warned) })
	if p.cfg.Progress == nil {
		return stopStore
	}
	var last Progress
	report := func() {
		if now := p.progress(); now != last {
			last = now
			p.cfg.Progress(now)
		}
	}
	stopReports := every(watchPeriod, report)
	return func() { stopStore(); stopReports(); report() }
}

func (p *peer) progress() Progress {
	p.mu.Lock()
	now := Progress{Phase: p.phase, Peers: p.machine.Present()}
	p.mu.Unlock()
	switch r := p.watcher.round.Load(); {
	case now.Phase == Listing:
		now.Done, now.Total = p.watcher.hashed.Load(), p.watcher.toHash.Load()
	case now.Phase >= Transferring && r != nil:
		d := r.user.Progress()
		now.Done, now.Total = int64(d.Segments-r.held), int64(d.Total-r.held)
	}
	return now
}

// oldestCall returns what the store is longest at, and since when.
func (w *watcher) oldestCall() (what string, age time.Duration) {
	if r := w.round.Load(); r != nil {
		oldest := r.user.Stats().Oldest
		if what, age = "reading", oldest.Age; oldest.Write {
			what = "writing"
		}
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, task := range w.tasks {
		if quiet := time.Since(task.began) - time.Duration(task.alive.Load()); quiet > age {
			what, age = task.what, quiet
		}
	}
	return what, age
}

// watchStore ends the exchange for a call that hangs, and warns of one that may.
// It takes and returns the warning that holds.
func (p *peer) watchStore(ctx context.Context, warned string) (warning string) {
	what, age := p.watcher.oldestCall()
	limit := p.cfg.StoreTimeout
	p.mu.Lock()
	if roster, _, ok := p.machine.Roster(); ok {
		limit = roster.StoreTimeout
	}
	p.mu.Unlock()
	switch {
	case ctx.Err() != nil:
	case age >= limit:
		p.fail(protocol.Stuck, fmt.Errorf("the store of peer %q has been %s for %v without an answer", p.cfg.Name, what, limit))
	case age >= limit/warnAfter:
		warning = fmt.Sprintf("the store of peer %q has been %s for %v without an answer; the exchange ends after %v",
			p.cfg.Name, what, limit/warnAfter, limit)
		if warning != warned {
			p.cfg.Logger.Warn("waiting for a store", "reason", warning)
		}
	}
	if warning != "" || warned != "" {
		p.do(func() { p.machine.Warn(warning) })
	}
	return warning
}
