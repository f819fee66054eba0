// Package congestion is the rate control of a multicast group in which every
// peer may both send and receive. It decides when a peer may send. It knows
// nothing of what is sent, or of how loss is repaired.
//
// Each peer has one [Controller], which does no I/O and reads no clock. The
// caller reports the datagrams that it sends and receives, asks when the next
// one may leave, and multicasts a [Feedback] whenever one is due. Rates are in
// bytes a second, sizes are those of whole Ethernet frames, and times count
// from any origin that the caller likes. The peers' clocks need not agree.
//
// # One rate for the group
//
// The group has a single rate, and each sender paces itself at a share of it
// that is proportional to the sender's quota (pacer.go). Every receiver works
// out the rate that it could take. As in TFMCC (RFC 4654), only the receiver
// that is worst off keeps announcing its result, and all senders adopt what it
// announces. That receiver is the limiter; TFMCC calls it the current limiting
// receiver. Another receiver takes over when it is worse off, or when the
// limiter falls silent, and each takeover begins a new term (feedback.go).
//
// # Signals
//
//   - Queuing delay is a datagram's one-way delay less the lowest recent delay
//     from the same sender, as in LEDBAT (RFC 6817). See queuing.go.
//   - Loss is a gap in a sender's sequence numbers. See loss.go.
//   - The delivery rate is the bytes that arrive in a sample, over its duration.
//   - The capacity of the bottleneck link comes from the spacing of datagrams
//     that were sent back to back. See packetpair.go.
//
// A receiver gathers the signals of all senders into samples, which last some
// milliseconds on a fast link. Two controllers turn each sample into a rate,
// one by delay and one by loss, and the receiver asks for the lower of the two.
//
// # States of the delay controller
//
// The state is chosen anew after each sample (delay.go).
//
//	state       entered when                         the rate
//	startup     the controller starts                triples with each sample (ramp.go)
//	ramp        the queue is under half its target   grows by ever larger steps (ramp.go)
//	gradual     the queue is longer than that        moves the queue to its target, by NADA (RFC 8698)
//	slowdown    the limiter is in the gradual state, is halved for one sample, so that the
//	            at most every two seconds            delay of an empty queue is seen again
//	CUBIC mode  there is a queue, yet the group      follows the window of CUBIC (RFC 9438),
//	            gets under 70% of the link           up to half of the link (cubic.go)
//
// Startup ends for good with the first sample that shows a queue. CUBIC mode
// exists because a flow that fills the queue, as TCP does, would starve one that
// yields to delay. It ends when the queue has stayed short for a while.
//
// # States of the loss controller
//
// The loss controller matters where a buffer overflows before its queue is long
// enough to measure. In its normal state it raises its limit after each sample.
// When loss rises above the background loss, it starts a trial at a lower rate.
// If the trial cures the loss, that was congestion, and the limit stays just
// below the rate that got through. If not, the loss becomes the new background
// loss, and the old limit returns.
//
// # Invariants
//
//   - The rate changes only through a Feedback, so peers that have heard the
//     same latest Feedback use the same rate.
//   - The rate is never above the user's cap. It is never below minRate, unless
//     the cap is.
//   - Once all peers know which streams have ended, the shares of the others add
//     up to one. A stream that has ended keeps a share for repair on top of that.
//   - A peer's term only grows, and a peer that takes over as the limiter does
//     not raise the rate in doing so.
//   - The cap covers all traffic of the group, control included. The rate covers
//     data datagrams alone, so that feedback never waits behind data.
//
// A datagram costs constant time and no allocation. Memory is constant for each
// peer of the group.
package congestion
