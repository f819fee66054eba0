package multicast

import (
	"container/heap"
	"math"
	"time"
)

// A queue is a link of limited rate that drops what its buffer cannot hold.
type queue struct {
	rate   float64 // 0 for no limit
	buffer int
	free   time.Duration
}

func (q *queue) pass(now time.Duration, size int) (time.Duration, bool) {
	if q.rate == 0 {
		return now, true
	}
	if (q.free-now).Seconds()*q.rate > float64(q.buffer) {
		return 0, false
	}
	q.free = max(q.free, now) + duration(float64(size)/q.rate)
	return q.free, true
}

type event struct {
	at    time.Duration
	order int
	run   func()
}

type agenda []event

func (a agenda) Len() int      { return len(a) }
func (a agenda) Swap(i, j int) { a[i], a[j] = a[j], a[i] }
func (a *agenda) Push(e any)   { *a = append(*a, e.(event)) }
func (a agenda) Less(i, j int) bool {
	return a[i].at < a[j].at || a[i].at == a[j].at && a[i].order < a[j].order
}

func (a *agenda) Pop() any {
	e := (*a)[len(*a)-1]
	*a = (*a)[:len(*a)-1]
	return e
}

func (s *simulation) after(delay time.Duration, run func()) {
	s.events++
	heap.Push(&s.agenda, event{s.now + delay, s.events, run})
}

// A rival is a TCP flow that shares the channel, with its acknowledgments.
type rival struct {
	from, until time.Duration
	// cubic picks CUBIC over Reno. A fixed window, in segments, stands for BBR,
	// which on a local network keeps just a few in flight.
	cubic    bool
	fixed    float64
	switched bool // its acknowledgments have a way of their own

	window, threshold, top float64
	flying                 int
	cutAt                  time.Duration
	delivered              float64 // bytes
}

const segment = 1514

func (s *simulation) runRival(r *rival) {
	if r.window == 0 {
		r.window, r.threshold = max(10, r.fixed), math.Inf(1)
	}
	for ; s.now < r.until && !s.finished() && float64(r.flying+1) <= r.window; r.flying++ {
		sentAt := s.now
		at, ok := s.channel.pass(s.now, segment)
		s.after(max(at, s.channel.free)-s.now, func() {
			if ok {
				r.delivered += segment
			}
			back := max(s.channel.free-s.now, 0)
			if r.switched {
				back = 0
			}
			s.after(back+2*s.latency+s.upTo(200*time.Microsecond), func() {
				r.flying--
				r.acknowledged(s.now, sentAt, ok)
				s.runRival(r)
			})
		})
	}
}

func (r *rival) acknowledged(now, sentAt time.Duration, ok bool) {
	switch {
	case r.fixed > 0 || sentAt < r.cutAt:
	case !ok:
		kept := 0.5
		if r.cubic {
			kept = 0.7
		}
		r.top, r.window, r.cutAt = r.window, max(r.window*kept, 2), now
		r.threshold = r.window
	case r.window < r.threshold:
		r.window++
	case r.cubic:
		t := (now - r.cutAt).Seconds() - math.Cbrt(r.top*0.3/0.4)
		r.window += min(max(0.4*t*t*t+r.top-r.window, 0.53), r.window/2) / r.window
	default:
		r.window += 1 / r.window
	}
}

func duration(seconds float64) time.Duration { return time.Duration(seconds * float64(time.Second)) }
