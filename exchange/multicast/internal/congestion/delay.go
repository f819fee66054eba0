package congestion

import (
	"math"
	"time"
)

// The delay controller follows NADA (RFC 8698). While the queue is empty it ramps
// up fast. Otherwise it updates the rate gradually, towards a target delay that
// falls as the rate rises, so that flows which share a queue get similar rates.
// NADA's constants suit video calls across the Internet. Here its time constant
// is a multiple of the measured response time, and its target is a few datagrams.
//
// A flow that fills the queue would starve one that yields to delay. But a link
// is fully used while anything waits for it. So if the group's datagrams wait,
// and yet arrive well below the link's capacity, a competing flow has the rest.
// The controller then stays in CUBIC mode (cubic.go) until the queue is short again.

const (
	// The target delay is baseTarget plus the time that targetBytes take at the group's rate.
	baseTarget  = 200 * time.Microsecond
	targetBytes = 4500

	// These are κ and η of NADA's gradual update, and its τ in response times.
	nadaKappa, nadaEta, nadaTau = 0.5, 2, 2.5

	// A queue of more than longQueue times the target is drained by sending at
	// drainShare of the delivery rate.
	longQueue, drainShare = 8, 0.75

	// A link counts as busy if busyFrames datagrams wait for it. Fewer can meet by chance.
	busyFrames = 8
	// CUBIC mode begins when the group gets less than competitionShare of a busy
	// link in competitionSamples samples in a row.
	competitionShare, competitionSamples = 0.7, 2
	// CUBIC mode ends when the link has not been busy for competitionPause and two response times.
	competitionPause = 100 * time.Millisecond

	// If the queue never emptied, its delay would in time be taken for the base
	// delay of the path. So the limiter halves the rate for one sample in each slowdownPeriod.
	slowdownPeriod = 2 * time.Second
)

// A delayController finds the rate at which queues stay short.
type delayController struct {
	sample   delaySample
	capacity pairEstimator
	ramp     ramp

	// These are the results of the latest sample: the rate that this receiver
	// could take, its standing queuing delay, and the target for that delay.
	rate          float64
	queue, target time.Duration

	// overshot is true from the end of a steep ramp until the queue stops growing.
	overshot bool

	slowdownAt time.Duration // when the latest slowdown began
	resumeRate float64       // the rate to return to after a slowdown; 0 outside one

	meanQueue       time.Duration // the queuing delay, smoothed over a response time
	busyAt          time.Duration // when the link was last seen to be busy
	competedSamples int           // how many samples in a row have shown a competing flow
	cubicMode       bool
	cubic           cubic
}

// conditions are what a delayController must know of the group, beside its own sample.
type conditions struct {
	rate          float64       // the group's current rate
	frame         float64       // the size of a full datagram
	receivedShare float64       // the part of the rate that arrives here when there is no congestion
	responseTime  time.Duration // how long feedback takes to have an effect when the queues are empty
	isLimiter     bool          // this peer is the limiter
	cubicMode     bool          // the limiter has announced CUBIC mode
}

func newDelayController() delayController { return delayController{rate: maxRate, ramp: newRamp()} }

// sampleComplete reports whether the sample is large enough for an update.
func (c *delayController) sampleComplete() bool {
	datagrams, span := c.ramp.minSample()
	return c.sample.datagrams >= datagrams && c.sample.end-c.sample.start >= span
}

// update ends the complete sample, chooses the state, and sets c.rate.
func (c *delayController) update(group conditions) {
	m, previousQueue := c.sample.finish(), c.queue
	m.deliveryRate /= group.receivedShare
	c.queue, c.target = m.standingQueue, baseTarget+duration((targetBytes+m.collisions()*group.frame)/group.rate)
	responseTime := group.responseTime + m.span + previousQueue + c.queue
	c.meanQueue += duration((m.meanQueue - c.meanQueue).Seconds() * m.span.Seconds() / max(responseTime, 2*c.meanQueue).Seconds())
	c.detectCompetition(m, group, responseTime)
	switch {
	case c.resumeRate > 0:
		c.rate, c.resumeRate = c.resumeRate, 0
	case c.cubicMode:
		c.rate, c.overshot = c.cubic.next(m, group, c.meanQueue, c.capacity.rate()), false
		c.ramp.reset()
	case c.queue < c.target/2:
		c.rate = c.ramp.next(m, group.rate)
	default:
		c.updateGradually(m, group.rate, previousQueue, responseTime)
		c.ramp.reset()
		if group.isLimiter && m.at-c.slowdownAt > slowdownPeriod {
			c.slowdownAt, c.resumeRate, c.rate = m.at, c.rate, c.rate/2
		}
	}
}

// detectCompetition enters and leaves CUBIC mode. Any receiver may enter it, but
// one stays in it without fresh evidence only while the limiter announces it.
func (c *delayController) detectCompetition(m measurement, group conditions, responseTime time.Duration) {
	capacity := c.capacity.rate()
	busyQueue := baseTarget + duration((busyFrames+m.collisions())*group.frame/capacity)
	c.competedSamples++
	if c.queue < busyQueue || m.deliveryRate > competitionShare*capacity || !c.capacity.known() {
		c.competedSamples = 0
	}
	if max(c.meanQueue, c.queue) > busyQueue {
		c.busyAt = m.at
	}
	// Only the limiter keeps a window from sample to sample. Any other peer starts
	// from the group's rate, and skips slow start if the group is past that.
	if !c.cubicMode || !group.isLimiter {
		c.cubic = cubic{slowStart: !group.cubicMode}
	}
	c.cubicMode = c.competedSamples >= competitionSamples || group.cubicMode && m.at-c.busyAt < competitionPause+2*responseTime
}

// updateGradually is NADA's gradual update. It moves the rate against the queue's
// distance from the target, and against the queue's change since the previous sample.
func (c *delayController) updateGradually(m measurement, rate float64, previousQueue, responseTime time.Duration) {
	span, offset, change := m.span.Seconds(), (c.queue - c.target).Seconds(), (c.queue - previousQueue).Seconds()
	tau := nadaTau * responseTime.Seconds()
	c.rate = rate * math.Exp(-nadaKappa/tau*(offset*span/tau+nadaEta*change))
	// After a steep ramp the link is full, so the delivery rate is what it can take.
	if c.overshot = (c.overshot || c.ramp.steep()) && change > 0; c.overshot {
		c.rate = min(rate, max(m.deliveryRate, m.sendRate/4))
	}
	// A long queue makes the response time long, so the gradual update would take
	// minutes to drain it. If the queue is the group's own, it is drained directly.
	if c.queue > longQueue*c.target && m.deliveryRate > competitionShare*c.capacity.rate() {
		c.rate = min(c.rate, drainShare*m.deliveryRate)
	}
}
