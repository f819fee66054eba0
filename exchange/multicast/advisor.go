package multicast

import (
	"math"
	"slices"
	"time"
)

// An advisor finds the rate at which this peer can receive.
//
// Loss alone does not tell congestion from a noisy channel. So when loss rises,
// the advisor runs a trial, at a rate below the one that was getting through.
// What is lost even then, and again in a slower trial, is the floor, which no
// slowing down will cure. Only loss above the floor lowers the rate for longer.
type advisor struct {
	share  float64 // of the group's traffic that is for this peer
	advice float64
	step   float64 // by which the advice grows after a sample with no congestion
	floor  lossRate
	recent [3]float64 // the rates delivered in the latest samples

	sample sample
	heard  time.Duration
	trial  *trial
}

// A trial remembers what led to it.
type trial struct {
	advice    float64 // from before
	delivered float64
	cause     lossRate
	previous  lossRate // in the trial before this one, if any
}

const (
	trialGain  = 0.92
	settleGain = 0.985
	firstStep  = 0.005
	stepGrowth = 1.6
)

// A sample is what a receiver saw of all senders over a short time.
type sample struct {
	start          time.Duration
	received, lost float64 // datagrams
	bytes          float64
	paced          float64 // sum over the received of the rate that they were sent at
}

const (
	// A sample spans this many of the group's datagrams, and this much time.
	sampleSize, sampleTime = 320, 15 * time.Millisecond
	// On a slow channel, fewer will do.
	leastSample, slowSampleTime = 48, 300 * time.Millisecond
	// A pause this long is an outage or an idle group, and no sign of congestion.
	samplePause = 200 * time.Millisecond
)

func (s *sample) size() float64 { return s.received + s.lost }

// A lossRate is a share of lost datagrams, and the number that it rests on.
type lossRate struct{ share, weight float64 }

func (a lossRate) merge(b lossRate) lossRate {
	weight := a.weight + b.weight
	return lossRate{(a.share*a.weight + b.share*b.weight) / weight, min(weight, 16*sampleSize)}
}

// exceeds reports whether a is higher than b by more than chance explains.
func (a lossRate) exceeds(b lossRate) bool {
	p := a.merge(b).share
	return a.share-b.share > max(0.01, 3*math.Sqrt(p*(1-p)*(1/a.weight+1/b.weight)))
}

func newAdvisor() advisor {
	return advisor{advice: startRate, step: 1, floor: lossRate{0, 4 * sampleSize}}
}

// A sighting is a datagram's arrival.
type sighting struct {
	at    time.Duration
	paced float64 // the rate of all traffic for this peer, when it was sent
}

// observe counts a datagram, and those lost since the one before it from the
// same sender. It reports whether the advice changed.
func (a *advisor) observe(this, before sighting, bytes int, lost uint64) bool {
	s, now := &a.sample, this.at
	pause := now - a.heard
	a.heard = now
	// A trial skips what was sent before the rate fell.
	early := func(x sighting) bool { return a.trial != nil && x.paced > a.advice*1.02 }
	if pause > samplePause || early(this) {
		*s = sample{start: now}
		return false
	}
	switch elapsed := now - s.start; {
	case early(before) || now-before.at > retry:
	case before.at < s.start: // only a part of the gap lies in this sample
		s.lost += float64(lost) * elapsed.Seconds() / (now - before.at).Seconds()
	default:
		s.lost += float64(lost)
	}
	s.received++
	s.bytes += float64(bytes)
	s.paced += this.paced
	elapsed := now - s.start
	if s.size() < leastSample || elapsed < sampleTime || s.size() < a.share*sampleSize && elapsed < slowSampleTime {
		return false
	}
	old := a.advice
	a.judge(lossRate{s.lost / s.size(), s.size()}, s.paced/s.received, s.bytes/elapsed.Seconds())
	a.advice = min(max(a.advice, minRate), maxRate)
	*s = sample{start: now}
	return a.advice != old
}

func (a *advisor) judge(loss lossRate, paced, delivered float64) {
	// A burst read from the socket's buffer looks faster than it was sent.
	delivered = min(delivered, paced*(1-a.floor.share))
	copy(a.recent[1:], a.recent[:])
	a.recent[0] = delivered
	switch {
	case a.trial != nil:
		a.judgeTrial(loss, delivered)
	case loss.exceeds(a.floor):
		a.trial = &trial{advice: a.advice, delivered: slices.Max(a.recent[:]), cause: loss}
		a.advice = trialGain * min(a.offered(a.trial.delivered), paced)
	default:
		if a.floor.exceeds(loss) {
			a.floor = loss.merge(lossRate{a.floor.share, loss.weight})
		}
		// Steps grow only once the last one has come through the queues.
		tried := paced*(1+a.step/2) >= a.advice
		// A rate that does not arrive is filling a queue, or is not being used.
		a.advice = max(a.advice, min(paced*(1+a.step), 2*a.offered(delivered)))
		if tried {
			a.step = min(a.step*stepGrowth, 1)
		}
	}
}

// offered returns the rate that it takes to deliver this one.
func (a *advisor) offered(delivered float64) float64 { return delivered / (1 - a.floor.share) }

func (a *advisor) judgeTrial(loss lossRate, delivered float64) {
	t := a.trial
	switch {
	case a.floor.exceeds(loss):
		a.floor = loss
	case !loss.exceeds(a.floor):
		a.floor = a.floor.merge(loss)
		if t.previous.weight > 0 { // the first trial was still too fast
			t.delivered = a.recent[1]
		}
	case t.previous.weight == 0 || t.previous.exceeds(loss):
		t.previous = loss
		a.advice = trialGain * a.offered(delivered)
		return
	default:
		a.floor = t.previous.merge(loss)
	}
	a.trial = nil
	if t.cause.exceeds(a.floor) {
		a.advice, a.step = min(t.advice, settleGain*a.offered(t.delivered)), firstStep
	} else {
		a.advice = t.advice // slowing down did not help
	}
}
