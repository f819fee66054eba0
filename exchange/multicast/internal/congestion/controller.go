package congestion

import (
	"math"
	"math/rand/v2"
	"time"
)

// Never is the time of an event that is not scheduled.
const Never time.Duration = math.MaxInt64

// Config describes a group, and one peer's place in it.
type Config struct {
	// Peers is the size of the group, 2 at least. Self is this peer's member index.
	Peers, Self int
	// Limiter is the member index of the first limiter, and Rate is the first
	// rate. Both must be the same on all peers.
	Limiter int
	Rate    RateCode
	// Cap is the most that all peers may send together, in bits a second. It is 0 for no cap.
	Cap int64
	// Quota is this peer's weight as a sender, and TotalQuota is the sum of the
	// weights of all peers. Both are positive.
	Quota, TotalQuota int
	// Random is the source of all random delays.
	Random *rand.Rand
}

// A Controller is one peer's part in the rate control of a group. It is not safe
// for concurrent use, and must not be copied once it is in use.
type Controller struct {
	config Config
	rate   float64  // the group's current rate
	code   RateCode // the encoding of rate
	pacer
	election

	// frame is the size of a full datagram. It is 0 until Start is called.
	frame float64
	// rtt is the round-trip time when the queues are empty.
	rtt time.Duration
	// readDelay is how long datagrams wait on this host before they are read, on average.
	readDelay time.Duration

	paths []path // by the sender's member index
	delay delayController
	loss  lossController
}

// New returns a controller that paces control datagrams and measures the paths
// from other peers. Data may be sent only after [Controller.Start].
func New(now time.Duration, config Config) Controller {
	c := Controller{
		config: config, pacer: newPacer(now, config), election: election{limiter: config.Limiter, feedbackAt: Never},
		paths: make([]path, config.Peers), delay: newDelayController(), loss: newLossController(config.Peers),
	}
	c.setRate(config.Rate)
	return c
}

// Start begins the sending of data. It takes the round-trip time of the idle
// network, the size of a full datagram, and the size of this peer's first one.
func (c *Controller) Start(now, rtt time.Duration, frame, first float64) {
	c.rtt, c.frame, c.latestAt = rtt, frame, now
	// Each sender begins with a random debt, so that they do not all send at once.
	share := float64(c.config.Quota) / float64(c.config.TotalQuota)
	c.data = tokenBucket{filledAt: now, tokens: -c.config.Random.Float64() * first * min(share*float64(c.config.Peers), 1)}
	c.updateShare()
}

func (c *Controller) started() bool { return c.frame > 0 }

func (c *Controller) setRate(code RateCode) {
	c.rate = min(max(code.rate(), minRate), c.total.rate)
	c.code = EncodeRate(c.rate)
}

// Rate returns the group's current rate.
func (c *Controller) Rate() float64 { return c.rate }

// RateCode returns the group's current rate, which every data datagram must carry.
func (c *Controller) RateCode() RateCode { return c.code }

// ResponseTime estimates how long it takes until a datagram is answered, with
// the queues as they are now.
func (c *Controller) ResponseTime() time.Duration {
	return c.idleResponseTime() + 2*max(c.delay.queue, c.latest.Queue)
}

// idleResponseTime is the response time when the queues are empty.
func (c *Controller) idleResponseTime() time.Duration {
	return 2*time.Millisecond + c.rtt + 2*c.readDelay
}

// An Arrival describes a datagram that came from another peer.
type Arrival struct {
	// Sender is the sender's member index.
	Sender int
	// At is when the datagram reached this host. Timestamp is when it left, by
	// the sender's clock and modulo [TimestampPeriod].
	At, Timestamp time.Duration
	// Bytes is its size on the wire.
	Bytes float64
	// Lost is how many sequence numbers were skipped since the sender's previous datagram.
	Lost uint64
	// IsData is false for a control datagram. Only a data datagram has the group's
	// Rate at the time that it was sent, and its sender's Quota.
	IsData bool
	Rate   RateCode
	Quota  int
}

// Received takes the signals from a datagram that has the highest sequence
// number from its sender so far. It may make a [Feedback] due.
func (c *Controller) Received(now time.Duration, a *Arrival) {
	p := &c.paths[a.Sender]
	previous := p.latest
	c.chargeReceived(now, a, a.At-previous.at)
	queue := p.queuingDelay(a.At, a.Timestamp, c.latest.CubicMode)
	if a.Timestamp == p.timestamp && a.Lost == 0 {
		c.delay.capacity.addPair(a.Bytes, queue, a.At-previous.at)
	}
	p.latest, p.timestamp = receipt{a.At, c.rate}, a.Timestamp
	if !c.started() {
		return
	}
	if a.IsData && a.Rate != c.code {
		p.latest.sendRate = a.Rate.rate()
	}
	// A peer that sends nearly all of the data sees too little to judge the group's rate.
	const minReceivedShare = 0.02
	if c.receivedShare < minReceivedShare {
		return
	}
	// Control datagrams also flow in an idle group, so they count only if they reveal a loss.
	updated := (a.IsData || a.Lost > 0) && c.loss.observe(a, p.latest, previous, c.receivedShare, c.limiterLoss())
	if a.IsData {
		c.delay.sample.add(p, a, queue)
	}
	if c.delay.sampleComplete() {
		c.readDelay += (now - a.At - c.readDelay) / 4
		c.samplesSince++
		c.delay.update(conditions{
			rate: c.rate, frame: c.frame, receivedShare: c.receivedShare * (1 - c.loss.background.share),
			responseTime: c.idleResponseTime(), isLimiter: c.isLimiter(), cubicMode: c.latest.CubicMode,
		})
		updated = true
	}
	if updated {
		c.scheduleFeedback(now)
	}
}

// Reordered reports that a datagram which [Arrival.Lost] had counted has come after all.
func (c *Controller) Reordered() {
	c.delay.sample.lost = max(c.delay.sample.lost-1, 0)
	c.loss.sample.lost--
}
