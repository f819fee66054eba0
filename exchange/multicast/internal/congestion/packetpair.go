package congestion

import "time"

// The packet-pair estimator finds the capacity of the bottleneck link. Senders
// send some of their datagrams in pairs, back to back. If both datagrams of a
// pair wait for a link, they leave it as far apart as the link takes to carry
// the second. A receiver knows a pair by its equal timestamps.
//
// A network card that delivers both at once makes the link look faster than it
// is. Every queue then seems to be a competing flow's, and the group behaves as
// one CUBIC flow does.

const (
	// pairPeriod is the number of data datagrams from one pair to the next. With
	// many senders, more frequent pairs would build a queue of their own.
	pairPeriod = 8
	// pairMemory is about how many pairs the estimate averages over.
	pairMemory = 128
)

// A pairSchedule is the sender's side of the estimator. It counts data datagrams, modulo pairPeriod.
type pairSchedule int

// secondIsNext reports whether the next data datagram is to follow the previous one without a pause.
func (s *pairSchedule) secondIsNext() bool { return *s == pairPeriod-1 }

func (s *pairSchedule) advance() { *s = (*s + 1) % pairPeriod }

// A pairEstimator is the receiver's side. Its fields are sums over the pairs,
// in which older pairs weigh exponentially less.
type pairEstimator struct{ bytes, seconds, pairs float64 }

// addPair takes the size and the queuing delay of the second datagram of a pair,
// and the time since the first arrived. It ignores a pair that met no queue.
func (e *pairEstimator) addPair(bytes float64, queue, gap time.Duration) {
	const kept = 1 - 1.0/pairMemory
	if queue-gap > baseTarget {
		e.bytes, e.seconds, e.pairs = e.bytes*kept+bytes, e.seconds*kept+max(gap, 0).Seconds(), e.pairs*kept+1
	}
}

// known reports whether there have been enough pairs for an estimate.
func (e *pairEstimator) known() bool { return e.pairs > 4 }

// rate returns the capacity of the link, or maxRate while that is not known.
func (e *pairEstimator) rate() float64 {
	if !e.known() {
		return maxRate
	}
	return min(e.bytes/e.seconds, maxRate)
}
