package congestion

import (
	"cmp"
	"math"
	"time"
)

// CUBIC mode sets the rate beside a competing flow that keeps the link busy. A
// queue serves each flow in proportion to the bytes that the flow has in it. So
// the group's bytes in the queue follow the congestion window of CUBIC (RFC 9438):
// a slow start, a cut after a loss, and then growth along a cubic curve, or by one
// datagram in each round trip if that is faster. The queuing delay stands in for
// the round trip, and the rate is the window divided by that delay.
//
// Some flows, such as BBR, would give way to such a window without end. So the
// group also takes no more than half of the link. If the competing flow has
// ended, that empties the queue, which in turn ends CUBIC mode.

const (
	// These are β and C of RFC 9438.
	cubicBeta, cubicC = 0.7, 0.4
	// maxLinkShare is the most of the link that the group takes in CUBIC mode.
	maxLinkShare = 0.5
	// minCubicQueue replaces shorter queuing delays, which vary too much to divide
	// by. Loss at such a short queue is left to the loss controller.
	minCubicQueue = 5 * time.Millisecond
)

// A cubic is the state of CUBIC mode.
type cubic struct {
	window    float64 // the group's bytes in the queue; 0 until the first sample
	slowStart bool
	cutAt     time.Duration // when the window was last cut
	maxWindow float64       // the window before that cut; W_max of the RFC
}

// next returns the rate after a sample, given the mean queuing delay and the link's capacity.
func (c *cubic) next(m measurement, group conditions, queue time.Duration, capacity float64) float64 {
	queue = max(queue, minCubicQueue)
	// Other limits may hold the rate down, and the window must not run far ahead of them.
	used := group.rate * queue.Seconds()
	c.window = min(cmp.Or(c.window, used), 1.25*used)
	rounds := m.span.Seconds() / queue.Seconds()
	switch {
	case m.lost && m.meanQueue > minCubicQueue && m.at-c.cutAt > 4*queue:
		c.maxWindow = min(c.window, used)
		c.window, c.cutAt, c.slowStart = c.maxWindow*cubicBeta, m.at, false
	case c.slowStart:
		// The window doubles every two rounds, which is how long feedback takes to show.
		c.window *= math.Exp2(min(rounds/2, 1))
	default:
		c.window += group.frame * max(rounds, c.slope(m.at, group.frame)*m.span.Seconds())
	}
	c.window = max(c.window, targetBytes)
	// The second bound keeps a rate from growing while it is not being used.
	return min(c.window/queue.Seconds(), max(group.rate, 2*m.deliveryRate), maxLinkShare*capacity)
}

// slope returns how fast the cubic curve grows at this time, in datagrams a second.
func (c *cubic) slope(now time.Duration, frame float64) float64 {
	if c.maxWindow == 0 {
		return 0
	}
	t := (now - c.cutAt).Seconds() - math.Cbrt(c.maxWindow/frame*(1-cubicBeta)/cubicC)
	return 3 * cubicC * t * t
}
