package congestion

import "time"

const (
	// burstTime is how much unused time a sender may make up for in one burst.
	burstTime = 4 * time.Millisecond
	// controlCredit is the debt, in bytes, up to which control datagrams may still
	// leave. It lets them go before data when the group is at its cap.
	controlCredit = 2000
)

// A pacer holds the token buckets that decide when this peer may send.
type pacer struct {
	// data fills at this peer's share of the group's rate, and pays for its data datagrams.
	data tokenBucket
	// total fills at the user's cap. It pays for every datagram that this peer
	// sends or receives, so the cap holds for the group without any coordination.
	total tokenBucket
	pairs pairSchedule

	// activeQuota is the sum of the quotas of the streams that still have new data to send.
	activeQuota int
	// ended is true once this peer has sent all its data, and only has repairs to send.
	ended bool
	// receivedShare is the part of the group's rate that comes from other peers.
	receivedShare float64
}

func newPacer(now time.Duration, config Config) pacer {
	p := pacer{total: tokenBucket{rate: maxRate, filledAt: now}, activeQuota: config.TotalQuota}
	if config.Cap > 0 {
		p.total.rate = min(float64(max(config.Cap, MinCap))/8, maxRate)
	}
	return p
}

// ControlReadyAt returns when the next control datagram may leave, which is now or later.
func (c *Controller) ControlReadyAt(now time.Duration) time.Duration {
	return c.total.readyAt(now, controlCredit)
}

// DataReadyAt returns when the next data datagram may leave, which is now or later.
func (c *Controller) DataReadyAt(now time.Duration) time.Duration {
	if c.pairs.secondIsNext() {
		return c.total.readyAt(now, 0)
	}
	return max(c.data.readyAt(now, 0), c.total.readyAt(now, 0))
}

// Sent pays for a datagram that this peer has sent.
func (c *Controller) Sent(bytes float64, isData bool) {
	c.total.tokens -= bytes
	if isData {
		c.data.tokens -= bytes
		c.pairs.advance()
	}
}

// chargeReceived counts another peer's datagram towards the cap. The gap is the
// time since the previous datagram from the same sender.
func (p *pacer) chargeReceived(now time.Duration, a *Arrival, gap time.Duration) {
	p.total.fill(now)
	p.total.tokens -= a.Bytes
	// Lost datagrams used the network too, and were probably of the same size.
	// Those of an outage are left out, since their debt would stall this peer.
	const outage, maxCharged = 150 * time.Millisecond, 64
	if gap < outage {
		p.total.tokens -= a.Bytes * float64(min(a.Lost, maxCharged))
	}
}

// StreamEnded reports that a peer, which may be this one, has sent all its data
// once. Its share of the rate goes to the other senders. Call it once for each peer.
func (c *Controller) StreamEnded(sender, quota int) {
	c.activeQuota -= quota
	c.ended = c.ended || sender == c.config.Self
	c.updateShare()
}

// updateShare sets this peer's own rate, after a change of the group's rate or of the active senders.
func (c *Controller) updateShare() {
	share := c.repairShare(c.config.Quota)
	c.receivedShare = 1
	if !c.ended {
		share = float64(c.config.Quota) / float64(c.activeQuota)
		c.receivedShare = 1 - share
	}
	c.data.rate = c.rate * share
}

// repairShare returns the share of the rate for a stream that has ended. It has
// a minimum, because a very small quota would make repair slow.
func (c *Controller) repairShare(quota int) float64 {
	return max(float64(quota)/float64(c.config.TotalQuota), 0.25/float64(c.config.Peers))
}

// SendTime returns how long the whole group takes to send so many bytes.
func (c *Controller) SendTime(bytes float64) time.Duration { return duration(bytes / c.rate) }

// RepairTime estimates how long one sender with this quota takes to send so many bytes of repair.
func (c *Controller) RepairTime(quota int, bytes float64) time.Duration {
	return duration(bytes / (c.rate * c.repairShare(quota)))
}

// MaxBurst returns how many bytes the group may send at once without breaking its cap.
func (c *Controller) MaxBurst() float64 { return c.total.rate * burstTime.Seconds() }

// A tokenBucket counts bytes. A datagram may leave whenever the bucket is not in
// debt, and is paid for afterwards, so its size need not be known beforehand.
type tokenBucket struct {
	rate     float64
	tokens   float64
	filledAt time.Duration
}

func (b *tokenBucket) fill(now time.Duration) {
	if now > b.filledAt {
		b.tokens = min(b.tokens+b.rate*(now-b.filledAt).Seconds(), b.rate*burstTime.Seconds())
		b.filledAt = now
	}
}

// readyAt returns when the debt will be at most credit, which is now or later.
func (b *tokenBucket) readyAt(now time.Duration, credit float64) time.Duration {
	if b.fill(now); b.tokens >= -credit {
		return now
	}
	return now + 1 + duration((-credit-b.tokens)/b.rate)
}
