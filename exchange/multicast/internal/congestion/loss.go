package congestion

import (
	"math"
	"slices"
	"time"
)

// The loss controller limits the rate where a buffer overflows before its queue
// is long enough to measure, as those of switches and small sockets do.
//
// Loss alone does not tell congestion from a noisy channel. So when loss rises,
// the controller runs a trial: one sample at a rate below the one that was getting
// through. If the loss is still there, a slower trial follows. Loss that stays the
// same in two trials is background loss, which no slowing down will cure. Only
// loss above the background loss lowers the rate for longer than the trials.

const (
	// A trial runs at trialGain times the rate that was getting through. If it
	// shows congestion, the limit then settles at settleGain times that rate.
	trialGain, settleGain = 0.92, 0.985

	// A sample spans at least sampleSize of the group's datagrams, and sampleTime.
	sampleSize, sampleTime = 320, 15 * time.Millisecond
	// On a slow link, minSampleSize datagrams are enough once slowSampleTime has passed.
	minSampleSize, slowSampleTime = 48, 300 * time.Millisecond
	// The datagrams that a sender's silence of more than staleGap hides are not counted as lost.
	staleGap = 500 * time.Millisecond
)

// A lossController finds the highest rate at which loss is no more than the background loss.
type lossController struct {
	limit float64 // the highest rate that this receiver could take
	step  float64 // the fraction by which the limit grows after a sample with no congestion

	latest           float64  // the share of datagrams that was lost in the latest sample
	background       lossRate // what this receiver loses at any rate
	othersBackground float64  // the background loss that another peer announced last

	// deviations is by how many standard deviations two loss rates must differ to
	// count as different. It grows with the group, so that a false alarm from any
	// of the peers stays unlikely.
	deviations    float64
	deliveryRates [3]float64 // of the latest samples, the newest first

	sample  lossSample
	heardAt time.Duration // when the latest datagram came
	trial   *trial        // nil unless a trial is running
}

// A trial holds the state from before the rate was lowered to see whether loss falls.
type trial struct {
	limit        float64  // the limit to restore if slowing down does not help
	deliveryRate float64  // the rate that was getting through
	cause        lossRate // the loss that started the trial
	previous     lossRate // the loss in the trial before this one; zero in the first
}

// A lossSample adds up the datagrams of all senders over a short time.
type lossSample struct {
	start          time.Duration
	received, lost float64 // numbers of datagrams
	bytes          float64
	sendRates      float64 // the sum over the received datagrams of the group's rate when each was sent
}

// A lossRate is a share of lost datagrams, and the number of datagrams that it was measured on.
type lossRate struct{ share, weight float64 }

// merge returns the weighted mean. The weight is bounded, so that old samples fade.
func (a lossRate) merge(b lossRate) lossRate {
	weight := a.weight + b.weight
	return lossRate{(a.share*a.weight + b.share*b.weight) / weight, min(weight, 16*sampleSize)}
}

func newLossController(peers int) lossController {
	return lossController{
		limit: maxRate, step: 1, background: lossRate{0, 4 * sampleSize},
		deviations: math.Sqrt(7 + 2*math.Log(float64(peers))),
	}
}

// exceeds reports whether a is higher than b by more than chance explains, and by more than 1%.
func (c *lossController) exceeds(a, b lossRate) bool {
	p := a.merge(b).share
	return a.share-b.share > max(0.01, c.deviations*math.Sqrt(p*(1-p)*(1/a.weight+1/b.weight)))
}

// predatesTrial reports whether a datagram was sent before the running trial's rate took effect.
func (c *lossController) predatesTrial(r receipt) bool {
	return c.trial != nil && r.sendRate > c.limit*1.02
}

// observe counts a datagram, and those that were lost since the previous one from
// its sender. It reports whether that completed a sample which changed the limit.
func (c *lossController) observe(a *Arrival, this, previous receipt, receivedShare, limiterLoss float64) bool {
	s, now := &c.sample, a.At
	pause := now - c.heardAt
	c.heardAt = now
	// A sample must be of roughly one rate: within a third of its mean.
	rateChanged := s.received > 0 && math.Abs(this.sendRate*s.received-s.sendRates) > s.sendRates/3
	if pause > idleGap || c.predatesTrial(this) || rateChanged {
		*s = lossSample{start: now}
		return false
	}
	elapsed := now - s.start
	switch {
	case c.predatesTrial(previous) || now-previous.at > staleGap:
	case previous.at < s.start: // only a part of the gap lies in this sample
		s.lost += float64(a.Lost) * elapsed.Seconds() / (now - previous.at).Seconds()
	default:
		s.lost += float64(a.Lost)
	}
	s.received++
	s.bytes += a.Bytes
	s.sendRates += this.sendRate
	size := s.received + s.lost
	if size < minSampleSize || elapsed < sampleTime || size < receivedShare*sampleSize && elapsed < slowSampleTime {
		return false
	}
	old := c.limit
	c.update(lossRate{max(s.lost, 0) / size, size}, s.sendRates/s.received, s.bytes/elapsed.Seconds()/receivedShare, limiterLoss)
	c.limit = min(max(c.limit, minRate), maxRate)
	*s = lossSample{start: now}
	return c.limit != old
}

// update sets the limit from a complete sample.
func (c *lossController) update(loss lossRate, sendRate, deliveryRate, limiterLoss float64) {
	c.latest = loss.share
	// A burst that is read from the socket's buffer looks faster than it was sent.
	deliveryRate = min(deliveryRate, sendRate*(1-c.background.share))
	c.deliveryRates = [3]float64{deliveryRate, c.deliveryRates[0], c.deliveryRates[1]}
	others := lossRate{max(limiterLoss, c.othersBackground), sampleSize}
	switch {
	case c.trial != nil && limiterLoss > 0 && !c.exceeds(loss, others):
		// The limiter loses as much, so this trial is dropped. If several peers ran
		// trials at once, each would slow down from the rate that another had lowered.
		c.limit, c.trial = c.trial.limit, nil
	case c.trial != nil:
		c.updateTrial(loss, deliveryRate)
	case !c.exceeds(loss, c.background):
		if c.exceeds(c.background, loss) {
			c.background = loss.merge(lossRate{c.background.share, loss.weight})
		}
		// The delivery rate bounds the rise, because a rate that does not arrive is
		// filling a queue or is not being used.
		raised := min(sendRate*(1+c.step), 2*c.sendRateFor(deliveryRate))
		c.limit, c.step = max(c.limit, raised), nextStep(c.step, sendRate, c.limit)
	case others.share > 0 && !c.exceeds(loss, others):
		// Another peer loses as much, and its trials will serve for both.
		c.background.share = max(c.background.share, min(loss.share, c.othersBackground))
	default:
		c.trial = &trial{limit: c.limit, deliveryRate: slices.Max(c.deliveryRates[:]), cause: loss}
		c.limit = trialGain * min(c.sendRateFor(c.trial.deliveryRate), sendRate)
	}
}

// sendRateFor returns the rate at which the group must send for this one to arrive, given the background loss.
func (c *lossController) sendRateFor(deliveryRate float64) float64 {
	return deliveryRate / (1 - c.background.share)
}

// updateTrial takes the sample of a trial. It either starts a slower trial, or
// settles the background loss and the limit.
func (c *lossController) updateTrial(loss lossRate, deliveryRate float64) {
	t := c.trial
	switch {
	case c.exceeds(c.background, loss): // the background loss is lower than was thought
		c.background = loss
	case !c.exceeds(loss, c.background): // the loss is back at the background loss
		c.background = c.background.merge(loss)
		if t.previous.weight > 0 { // the trial before was still too fast, so it measured the link
			t.deliveryRate = c.deliveryRates[1]
		}
	case t.previous.weight == 0 || c.exceeds(t.previous, loss): // the loss may fall further
		t.previous = loss
		c.limit = trialGain * c.sendRateFor(deliveryRate)
		return
	default: // two trials have lost the same
		c.background = t.previous.merge(loss)
	}
	c.trial, c.limit = nil, t.limit
	if c.exceeds(t.cause, c.background) { // slowing down helped, so the loss was congestion
		c.limit, c.step = min(t.limit, settleGain*c.sendRateFor(t.deliveryRate)), firstStep
	}
}
