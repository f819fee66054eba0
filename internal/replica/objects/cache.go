package objects

import (
	"container/list"
	"context"
	"sync"
)

// A cache has the objects that are in memory because their pieces lie in
// several segments: those that were read, so that they are read once, and those
// that are being staged.
//
// Both kinds share one budget. Objects that were read are evicted, the least
// recently used first. Staged ones never are: if they fill the budget, a
// further one is refused, and comes in the next round. So the earlier ones are
// finished, and every round gets somewhere.
type cache struct {
	budget int64

	mu      sync.Mutex
	entries map[int]*cacheEntry // by name
	idle    list.List           // of the entries that can be evicted, the oldest first
	used    int64
}

// A cacheEntry belongs to whoever has acquired it, until that releases it.
type cacheEntry struct {
	name int
	data []byte // nil if the object is not in memory
	// missing counts the pieces that data still lacks.
	missing int

	// These are guarded by the cache's lock.
	inUse   chan struct{} // nil if nobody has it; closed when it is released
	place   *list.Element // in idle
	charged int64
}

// entryOverhead is about what an entry takes beside its data.
const entryOverhead = 256

// acquire waits for a name's entry.
func (c *cache) acquire(ctx context.Context, name int) (*cacheEntry, error) {
	for {
		e, wait := c.tryAcquire(name)
		if wait == nil {
			return e, nil
		}
		select {
		case <-wait:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

func (c *cache) tryAcquire(name int) (e *cacheEntry, wait <-chan struct{}) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if e = c.entries[name]; e == nil {
		e = &cacheEntry{name: name}
		c.entries[name] = e
	}
	if e.inUse != nil {
		return nil, e.inUse
	}
	if e.place != nil {
		c.idle.Remove(e.place)
	}
	e.inUse, e.place = make(chan struct{}), nil
	return e, nil
}

func (c *cache) release(e *cacheEntry) {
	c.mu.Lock()
	defer c.mu.Unlock()
	close(e.inUse)
	e.inUse = nil
	switch {
	case e.data == nil:
		c.remove(e)
	case e.missing == 0:
		e.place = c.idle.PushBack(e)
	}
}

// reserve charges an entry with size bytes, in place of what it had, and reports
// whether they fit. If not, the caller may still use them until it releases the entry.
func (c *cache) reserve(e *cacheEntry, size int64) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.used += size + entryOverhead - e.charged
	e.charged = size + entryOverhead
	for c.used > c.budget && c.idle.Len() > 0 {
		c.remove(c.idle.Remove(c.idle.Front()).(*cacheEntry))
	}
	return c.used <= c.budget
}

func (c *cache) remove(e *cacheEntry) {
	c.used -= e.charged
	delete(c.entries, e.name)
}

// clear forgets all objects. No entry may be in use.
func (c *cache) clear() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.entries, c.used = map[int]*cacheEntry{}, 0
	c.idle.Init()
}
