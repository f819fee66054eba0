// Package simnet has the parts of a simulated network that the tests of multicast
// and of its rate control share: a clock, links, and competing TCP flows. A
// simulation runs in one goroutine, and is the same on every run with one seed.
package simnet

import (
	"container/heap"
	"math"
	"math/rand/v2"
	"time"
)

// Mbit is a megabit a second, in bytes a second.
const Mbit = 1e6 / 8

// FullFrame is the size of a full Ethernet frame.
const FullFrame = 1514

// Duration converts seconds.
func Duration(seconds float64) time.Duration { return time.Duration(seconds * float64(time.Second)) }

// A Clock runs events in the order of their times, and those of one time in the
// order in which they were scheduled.
type Clock struct {
	Now    time.Duration
	Random *rand.Rand

	events    eventHeap
	scheduled int
}

// After schedules an event.
func (c *Clock) After(delay time.Duration, run func()) {
	c.scheduled++
	heap.Push(&c.events, event{c.Now + delay, c.scheduled, run})
}

// Step advances the clock to the next event, and runs that.
func (c *Clock) Step() {
	e := heap.Pop(&c.events).(event)
	c.Now = e.at
	e.run()
}

// UpTo returns a random duration from 0 to d.
func (c *Clock) UpTo(d time.Duration) time.Duration {
	if d == 0 {
		return 0
	}
	return time.Duration(c.Random.Int64N(int64(d) + 1))
}

type event struct {
	at    time.Duration
	order int
	run   func()
}

type eventHeap []event

func (h eventHeap) Len() int      { return len(h) }
func (h eventHeap) Swap(i, j int) { h[i], h[j] = h[j], h[i] }
func (h *eventHeap) Push(e any)   { *h = append(*h, e.(event)) }
func (h eventHeap) Less(i, j int) bool {
	return h[i].at < h[j].at || h[i].at == h[j].at && h[i].order < h[j].order
}

func (h *eventHeap) Pop() any {
	e := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return e
}

// A Link carries frames at a limited rate, and drops those that its buffer cannot hold.
type Link struct {
	Rate   float64 // in bytes a second; 0 for no limit
	Buffer int     // in bytes

	freeAt time.Duration
}

// Send queues a frame, and returns when it will have passed. It reports false if the frame is dropped.
func (l *Link) Send(now time.Duration, size int) (time.Duration, bool) {
	if l.Rate == 0 {
		return now, true
	}
	if l.Backlog(now).Seconds()*l.Rate > float64(l.Buffer) {
		return 0, false
	}
	l.freeAt = max(l.freeAt, now) + Duration(float64(size)/l.Rate)
	return l.freeAt, true
}

// Backlog returns how long the link needs for the frames that are queued.
func (l *Link) Backlog(now time.Duration) time.Duration { return max(l.freeAt-now, 0) }

// A TCPFlow is a bulk transfer that competes for a link. By default it uses Reno.
type TCPFlow struct {
	// From and Until are when it sends. An Until of 0 means without end.
	From, Until time.Duration
	Cubic       bool
	// FixedWindow, in segments, stands for BBR, which on a local network keeps just a few in flight.
	FixedWindow float64
	// Switched is true if acknowledgments have a way of their own, and do not wait in the link's queue.
	Switched bool
	// Delivered counts the bytes that have passed the link.
	Delivered float64

	window, threshold, maxWindow float64
	inFlight                     int
	cutAt                        time.Duration
}

// Start schedules the flow on a link with this one-way latency. The clock must be at 0.
func (f *TCPFlow) Start(c *Clock, link *Link, latency time.Duration) {
	f.window, f.threshold = max(10, f.FixedWindow), math.Inf(1)
	c.After(f.From, func() { f.fillWindow(c, link, latency) })
}

func (f *TCPFlow) fillWindow(c *Clock, link *Link, latency time.Duration) {
	for ; (f.Until == 0 || c.Now < f.Until) && float64(f.inFlight+1) <= f.window; f.inFlight++ {
		sentAt := c.Now
		_, ok := link.Send(c.Now, FullFrame)
		c.After(link.Backlog(c.Now), func() {
			if ok {
				f.Delivered += FullFrame
			}
			back := link.Backlog(c.Now)
			if f.Switched {
				back = 0
			}
			c.After(back+2*latency+c.UpTo(200*time.Microsecond), func() {
				f.inFlight--
				f.updateWindow(c.Now, sentAt, ok)
				f.fillWindow(c, link, latency)
			})
		})
	}
}

// updateWindow handles the news that a segment was delivered or lost.
func (f *TCPFlow) updateWindow(now, sentAt time.Duration, delivered bool) {
	switch {
	case f.FixedWindow > 0 || sentAt < f.cutAt:
	case !delivered:
		kept := 0.5
		if f.Cubic {
			kept = 0.7
		}
		f.maxWindow, f.window, f.cutAt = f.window, max(f.window*kept, 2), now
		f.threshold = f.window
	case f.window < f.threshold:
		f.window++
	case f.Cubic:
		t := (now - f.cutAt).Seconds() - math.Cbrt(f.maxWindow*0.3/0.4)
		f.window += min(max(0.4*t*t*t+f.maxWindow-f.window, 0.53), f.window/2) / f.window
	default:
		f.window += 1 / f.window
	}
}
