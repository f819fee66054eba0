package congestion

import "time"

const (
	// startupGain multiplies the rate after each sample, until the first queue is seen.
	startupGain = 3
	// Later, the rate grows by a fraction of itself, the step. After congestion
	// the step is firstStep, and it grows by the factor stepGrowth, up to 1.
	firstStep, stepGrowth = 0.005, 1.6
)

// A ramp raises the rate while the queue is empty.
type ramp struct {
	startup bool // no queue has been seen yet
	step    float64
}

func newRamp() ramp { return ramp{startup: true, step: 1} }

// minSample returns how many datagrams and how much time a delay sample must
// span. Samples are shorter during startup, so that the rate rises sooner.
func (r *ramp) minSample() (datagrams int, span time.Duration) {
	if r.startup {
		return 8, 3 * time.Millisecond
	}
	return 12, 10 * time.Millisecond
}

// next returns the rate that follows the current one, after a sample with no queue.
func (r *ramp) next(m measurement, rate float64) float64 {
	gain := 1 + r.step
	if r.startup {
		gain = startupGain
	}
	r.step = nextStep(r.step, m.sendRate, rate)
	// The delivery rate bounds the result, because a rate that does not arrive is
	// being lost or is not being used.
	return max(rate, min(m.sendRate*gain, max(gain, 2)*m.deliveryRate))
}

// steep reports whether the rate is rising so fast that it will overshoot the link.
func (r *ramp) steep() bool { return r.step > 0.1 }

// reset is called when a sample shows a queue. It ends startup, and makes the next rise a gentle one.
func (r *ramp) reset() { *r = ramp{step: firstStep} }

// nextStep returns the step for the next sample. The step grows only if the
// previous one has taken effect, which is when the sample's datagrams were sent
// at about the rate that had been asked for.
func nextStep(step, sendRate, askedFor float64) float64 {
	if sendRate*(1+step/2) >= askedFor {
		return min(step*stepGrowth, 1)
	}
	return step
}
