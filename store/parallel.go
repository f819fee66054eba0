package store

import (
	"runtime"
	"sync"
)

// This file has the package's ways to run work on several goroutines and to count its
// progress. None of them knows about files.

// readers is how many files are read at once.
func readers() int { return min(runtime.GOMAXPROCS(0), 8) }

// A workQueue calls work for each item that is added, on at most limit goroutines, which
// done counts. Adding never blocks, and an idle queue has no goroutine.
type workQueue struct {
	work  func(int)
	limit int
	done  *sync.WaitGroup

	mu      sync.Mutex
	items   []int
	running int
}

func (q *workQueue) add(item int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.items = append(q.items, item); q.running < q.limit {
		q.running++
		q.done.Go(func() {
			for item, ok := q.next(); ok; item, ok = q.next() {
				q.work(item)
			}
		})
	}
}

// next takes an item. If there is none, the calling goroutine must end.
func (q *workQueue) next() (item int, ok bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.items) == 0 {
		q.running--
		return 0, false
	}
	item, q.items = q.items[0], q.items[1:]
	return item, true
}

// A byteCount adds up work from several goroutines for a progress callback.
type byteCount struct {
	mu          sync.Mutex
	done, total int64
	report      func(done, total int64)
}

// add counts n more bytes and reports the sum. add(0) only shows that the work is alive.
// The lock is held over the callback, since its calls must not overlap. c may be nil.
func (c *byteCount) add(n int64) {
	if c == nil || c.report == nil {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.done += n
	c.report(c.done, c.total)
}
