// Package tick calls back now and then during long work that has no count to report,
// so that the caller sees that it goes on. Planning reads no clock, so the ticks come
// after so many steps of work.
package tick

// period is the steps between two ticks. A step is a look at one copy of a segment, or
// about as much work, so a period is well under a second.
const period = 1 << 24

// A Counter counts steps on one goroutine.
type Counter struct {
	tick  func()
	steps int
}

// New returns a counter that calls tick once in each period.
func New(tick func()) *Counter { return &Counter{tick: tick} }

// Add counts steps.
func (c *Counter) Add(steps int) {
	if c.steps += min(steps, period); c.steps >= period {
		c.steps = 0
		c.tick()
	}
}
