package congestion

import (
	"math"
	"time"
)

// Only the limiter sends feedback regularly: after each of its samples. Another
// receiver that is worse off waits a random time, in which it may hear that a
// third has taken over, and then sends feedback with the next term. The highest
// term wins, and within a term the lowest member index. So all peers come to
// agree on the limiter, whichever messages they have missed.

// A Feedback is the limiter's announcement of the group's rate.
type Feedback struct {
	// Term grows by one with each new limiter.
	Term int
	// Rate is what the group is to send at from now on.
	Rate RateCode
	// Queue is the queuing delay that the limiter sees.
	Queue time.Duration
	// CubicMode is true while a competing flow keeps the limiter's queue long.
	CubicMode bool
	// Loss is the share of datagrams that the limiter lost in its latest sample.
	// BackgroundLoss is the share that it would lose at any rate.
	Loss, BackgroundLoss float64
}

// An election is what a peer knows of the limiter.
type election struct {
	limiter      int           // the limiter's member index
	latest       Feedback      // the limiter's latest feedback
	latestAt     time.Duration // when that came
	samplesSince int           // how many delay samples this peer has completed since then
	feedbackAt   time.Duration // when this peer is to send feedback, or Never
}

func (c *Controller) isLimiter() bool { return c.limiter == c.config.Self }

// limiterLoss returns the share of datagrams that the limiter loses, or 0 if this peer is the limiter.
func (c *Controller) limiterLoss() float64 {
	if c.isLimiter() {
		return 0
	}
	return c.latest.Loss
}

// shouldTakeOver reports whether this peer's loss calls for a lower rate, its
// queue is clearly longer than the limiter's, or the limiter has fallen silent.
func (c *Controller) shouldTakeOver(now time.Duration) bool {
	const silence = 8 // in samples, and in response times
	return c.loss.limit < 0.98*c.rate && c.rate > minRate ||
		c.delay.queue > c.delay.target+c.latest.Queue*3/2 ||
		c.samplesSince > silence && now-c.latestAt > silence*c.ResponseTime()
}

// scheduleFeedback decides, after a sample, whether and when this peer announces its result.
func (c *Controller) scheduleFeedback(now time.Duration) {
	switch {
	case c.isLimiter():
		c.feedbackAt = now
	case !c.shouldTakeOver(now):
		c.feedbackAt = Never
	case c.feedbackAt == Never:
		c.feedbackAt = now + c.Backoff()
	}
}

// Backoff returns a random time to wait before sending a message that many peers
// may want to send. Its density grows exponentially (RFC 5401), so that a few
// peers send early, and the others hear them in time to suppress their own.
func (c *Controller) Backoff() time.Duration {
	logPeers := math.Log(float64(c.config.Peers - 1))
	share := math.Log1p(c.config.Random.Float64()*math.Expm1(logPeers+1)) / (logPeers + 1)
	return duration(share * min(logPeers, 4) * c.ResponseTime().Seconds())
}

// FeedbackAt returns when [Controller.TakeFeedback] is to be called, or [Never].
func (c *Controller) FeedbackAt() time.Duration { return c.feedbackAt }

// TakeFeedback returns the feedback that is due, for the caller to multicast.
// This peer applies it at once, and so becomes or stays the limiter.
func (c *Controller) TakeFeedback(now time.Duration) Feedback {
	f := Feedback{
		Term: c.latest.Term, Queue: c.delay.queue, CubicMode: c.delay.cubicMode,
		Loss: c.loss.latest, BackgroundLoss: c.loss.background.share,
	}
	rate := min(c.delay.rate, c.loss.limit)
	if !c.isLimiter() {
		f.Term++
		rate = min(rate, c.rate)
	}
	f.Rate, c.feedbackAt = EncodeRate(max(rate, minRate)), Never
	c.ApplyFeedback(now, c.config.Self, f)
	return f
}

// ApplyFeedback adopts the rate that a peer has announced, unless that peer has
// been replaced as the limiter. The caller must drop feedback that arrives after
// a later datagram from the same peer.
func (c *Controller) ApplyFeedback(now time.Duration, from int, f Feedback) {
	if !c.started() || f.Term < c.latest.Term || f.Term == c.latest.Term && from > c.limiter {
		return
	}
	wasLimiter := c.isLimiter()
	c.limiter, c.latest, c.latestAt, c.samplesSince = from, f, now, 0
	c.data.fill(now) // the time up to now is credited at the old rate
	c.setRate(f.Rate)
	c.updateShare()
	if c.isLimiter() {
		return
	}
	if f.BackgroundLoss > 0 {
		c.loss.othersBackground = f.BackgroundLoss
	}
	if wasLimiter || !c.shouldTakeOver(now) {
		c.feedbackAt = Never
	}
}
