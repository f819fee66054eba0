package congestion

import "time"

// The clocks of a sender and a receiver differ by an unknown offset, so only
// changes of the one-way delay can be measured. As in LEDBAT (RFC 6817), the
// lowest recent delay on a path is its base delay, and whatever a datagram takes
// beyond that is its queuing delay.

// TimestampPeriod is when the timestamps of datagrams wrap, about 268 s. It is
// what 24 bits can count in units of 16 µs.
const TimestampPeriod = 16 * time.Microsecond << 24

// Unwrap returns the duration nearest to zero that equals d modulo [TimestampPeriod].
func Unwrap(d time.Duration) time.Duration {
	return (d%TimestampPeriod+TimestampPeriod*3/2)%TimestampPeriod - TimestampPeriod/2
}

// idleGap is a pause between datagrams that means an outage or an idle group.
// That is no sign of congestion, so a sample that contains one is thrown away.
const idleGap = 200 * time.Millisecond

// A receipt records the arrival of one datagram.
type receipt struct {
	at       time.Duration
	sendRate float64 // the group's rate when the datagram was sent
}

// A path is what a receiver knows of the way from one sender.
type path struct {
	latest    receipt       // the sender's latest datagram
	timestamp time.Duration // that datagram's timestamp

	// offset is the first datagram's delay plus the difference of the clocks. All
	// other delays are relative to it. It is valid if known is true.
	offset time.Duration
	known  bool
	// baseDelays holds the lowest delay of the period that began at periodAt, and
	// of the period before. Older ones are forgotten, since clocks drift and routes change.
	baseDelays [2]time.Duration
	periodAt   time.Duration

	sample   int           // the number of the latest delaySample with a datagram of this path
	minQueue time.Duration // the path's lowest queuing delay in that sample
}

// queuingDelay updates the base delay, and returns the time that a datagram has spent in queues.
func (p *path) queuingDelay(arrived, timestamp time.Duration, cubicMode bool) time.Duration {
	if !p.known {
		p.known, p.offset, p.periodAt = true, arrived-timestamp, arrived
	}
	delay := Unwrap(arrived - timestamp - p.offset)
	period := 4 * slowdownPeriod
	if cubicMode {
		period *= 5 // a competing flow seldom lets the queue empty
	}
	if arrived-p.periodAt > period {
		p.baseDelays, p.periodAt = [2]time.Duration{delay, p.baseDelays[0]}, arrived
	}
	p.baseDelays[0] = min(p.baseDelays[0], delay)
	return delay - min(p.baseDelays[0], p.baseDelays[1])
}

// A delaySample adds up the data datagrams of all senders over a short time.
type delaySample struct {
	number          int // counts the samples from 1
	start, end      time.Duration
	datagrams, lost int
	senders         int
	bytes           float64

	// These are sums over the datagrams.
	sendRates float64
	queues    time.Duration
	// These are sums over the senders: of their quotas, and of their lowest
	// queuing delays in seconds, weighted by those quotas.
	quotas, minQueues float64
}

// restart empties the sample, and gives it the next number.
func (s *delaySample) restart(start time.Duration) {
	*s = delaySample{number: s.number + 1, start: start, end: start}
}

// add counts the latest datagram of a path, which had this queuing delay.
func (s *delaySample) add(p *path, a *Arrival, queue time.Duration) {
	// At a low rate, a pause is idle time only if eight datagrams would have fitted into it.
	if s.number == 0 || a.At-s.end > max(idleGap, duration(8*a.Bytes/p.latest.sendRate)) {
		s.restart(a.At)
		return
	}
	quota := float64(a.Quota)
	if p.sample != s.number {
		p.sample, p.minQueue = s.number, queue
		s.senders++
		s.quotas += quota
		s.minQueues += quota * queue.Seconds()
	} else if queue < p.minQueue {
		s.minQueues -= quota * (p.minQueue - queue).Seconds()
		p.minQueue = queue
	}
	s.end, s.datagrams, s.lost = a.At, s.datagrams+1, s.lost+int(min(a.Lost, 1<<16))
	s.bytes, s.sendRates, s.queues = s.bytes+a.Bytes, s.sendRates+p.latest.sendRate, s.queues+queue
}

// A measurement is the summary of a complete delaySample.
type measurement struct {
	at, span     time.Duration // when the sample ended, and how long it took
	lost         bool          // some datagram was lost
	senders      int
	sendRate     float64 // the group's mean rate when the datagrams were sent
	deliveryRate float64 // the rate at which they arrived
	// standingQueue is the mean over the senders of the lowest queuing delay of
	// each, which ignores bursts and jitter. meanQueue is the mean over all datagrams.
	standingQueue, meanQueue time.Duration
}

// collisions returns how many datagrams may wait in a queue just because their
// senders do not take turns.
func (m measurement) collisions() float64 { return float64(m.senders-1) / 2 }

// finish sums up the sample, and begins the next.
func (s *delaySample) finish() measurement {
	span := s.end - s.start
	m := measurement{
		at: s.end, span: span, lost: s.lost > 0, senders: s.senders,
		sendRate: s.sendRates / float64(s.datagrams), deliveryRate: s.bytes / span.Seconds(),
		standingQueue: duration(max(s.minQueues/s.quotas, 0)), meanQueue: s.queues / time.Duration(s.datagrams),
	}
	s.restart(s.end)
	return m
}
