package protocol

// This file is the only place where lost data is detected and sent again. It
// implements a stream: numbered chunks that a receiver gets once each and in
// order, over a transport that loses, repeats and reorders messages. Each step
// has two. One carries the step's transfer (transfer.go), and the other carries
// long reports to the leader (report.go). They differ only in flow control, that
// is, in which chunks a receiver waits for and when a sender may forget one.
//
// Recovery is driven by the receiver, as in NORM:
//
//	receiver                               sender
//	   |        (no chunk for a while)        |
//	   | ---- NACK serial 0, no chunks -----> |  a probe
//	   | <--- flush serial 0, next 9 -------- |  "all mine below 9 have left"
//	   | ---- NACK serial 1, chunks 4, 7 ---> |
//	   | <--- chunk 4, chunk 7 -------------- |
//	   | <--- flush serial 1, next 9 -------- |
//
// A gap in the numbers proves no loss, since the chunks come from many senders,
// and neither does silence, since a sender may wait for its disk. A flush does:
// it travels behind the chunks, so those that it covers and that have not come
// are lost. If the transport lets it overtake one, the cost is a duplicate.
//
// Invariants:
//   - A sender retransmits at most once for each serial. So a NACK may be repeated
//     on a timer at no cost but another flush, however slow the link is.
//   - A receiver starts a new serial only when the last one is settled: its flush
//     has come, or all the chunks that it names.
//   - A receiver buffers only chunks that it waits for, and each only once.
//
// While chunks keep coming, a stream sends no message but the chunks.

import (
	"bytes"
	"iter"
	"slices"
	"time"
)

const (
	// maxNacked is the most chunks that one NACK names.
	maxNacked = 64
	// maxProbed is how many senders a stalled receiver probes at once, after it has seen a loss.
	maxProbed = 16
)

// A streamID names a stream within a run. It is twice the step's number, plus
// one for the stream of reports.
type streamID int

func transferStream(step int) streamID { return streamID(2 * step) }
func reportStream(step int) streamID   { return streamID(2*step + 1) }

// A sender is one member's sending side of a stream. The zero value has sent nothing.
type sender struct {
	retained []chunk        // the chunks that may still be asked for, by ascending number
	next     int            // one more than the highest number that was ever retained
	served   map[int]uint32 // the highest serial that was answered, by the receiver's member index
}

// retain makes a chunk available to NACKs. Numbers must ascend.
func (s *sender) retain(c chunk) { s.retained, s.next = append(s.retained, c), c.number+1 }

// releaseBelow frees the chunks below a number, which all their receivers must have.
func (s *sender) releaseBelow(number int) {
	for len(s.retained) > 0 && s.retained[0].number < number {
		s.retained[0].memory.Release()
		s.retained[0] = chunk{}
		s.retained = s.retained[1:]
	}
}

// answerNack sends the chunks that a member's NACK names, unless its serial has
// been answered before, and then a flush. It returns the bytes in those chunks.
func (m *Machine) answerNack(s *sender, from int, n nack) (sent int64) {
	to := m.run.Members[from].ID
	if n.serial > s.served[from] {
		if s.served == nil {
			s.served = map[int]uint32{}
		}
		s.served[from] = n.serial
		for _, number := range n.numbers {
			i, ok := slices.BinarySearchFunc(s.retained, number, func(c chunk, number int) int { return c.number - number })
			if !ok {
				continue
			}
			data := s.retained[i].data
			if s.retained[i].memory.pooled != nil {
				data = bytes.Clone(data) // the pool may get the buffer back before this message has left
			}
			m.send(to, chunk{stream: n.stream, number: number, data: data})
			sent += int64(len(data))
		}
	}
	m.send(to, flush{n.stream, n.serial, s.next})
	return sent
}

// A receiver is one member's receiving side of a stream.
type receiver struct {
	stream   streamID
	senderOf func(number int) int // returns the member index of a chunk's sender

	pending  []int         // the numbers of the chunks that are yet to be taken, ascending
	buffered map[int]chunk // those of them that have come

	nacks   map[int]nack  // the latest NACK to each sender, by member index
	retryAt time.Duration // when to repeat NACKs, if no chunk comes until then
	backoff time.Duration // the interval that ends at retryAt
	sawLoss bool
}

func newReceiver(stream streamID, senderOf func(number int) int) *receiver {
	return &receiver{stream: stream, senderOf: senderOf, buffered: map[int]chunk{}, nacks: map[int]nack{}}
}

// bufferChunk keeps a chunk for take. It drops a duplicate, and one that is not pending.
func (m *Machine) bufferChunk(in *receiver, c chunk) {
	_, pending := slices.BinarySearch(in.pending, c.number)
	if _, duplicate := in.buffered[c.number]; duplicate || !pending {
		c.memory.Release()
		return
	}
	in.buffered[c.number] = c
	m.resetRetry(in)
}

// take removes and returns the first pending chunk, if it has come.
func (in *receiver) take() (c chunk, ok bool) {
	if len(in.pending) > 0 {
		c, ok = in.buffered[in.pending[0]]
	}
	if ok {
		delete(in.buffered, c.number)
		in.pending = in.pending[1:]
	}
	return c, ok
}

// missing yields the pending numbers below limit whose chunks have not come.
func (in *receiver) missing(limit int) iter.Seq[int] {
	return func(yield func(int) bool) {
		for _, n := range in.pending {
			if _, have := in.buffered[n]; n >= limit || (!have && !yield(n)) {
				return
			}
		}
	}
}

// request starts a new serial with a sender, and sends it a NACK for its missing
// chunks below limit, if there are any. None of them may be on its way.
func (m *Machine) request(in *receiver, from, limit int) {
	n := nack{stream: in.stream, serial: in.nacks[from].serial + 1}
	for number := range in.missing(limit) {
		if in.senderOf(number) != from {
			continue
		}
		if n.numbers = append(n.numbers, number); len(n.numbers) == maxNacked {
			break
		}
	}
	if in.nacks[from] = n; len(n.numbers) > 0 {
		in.sawLoss = true
		m.resetRetry(in)
		m.send(m.run.Members[from].ID, n)
	}
}

// receiveFlush asks for the chunks that a flush shows to be lost. It ignores the
// flush of an earlier serial, since those chunks have been asked for since.
func (m *Machine) receiveFlush(in *receiver, from int, f flush) {
	if n, ok := in.nacks[from]; ok && f.serial == n.serial {
		m.request(in, from, f.next)
	}
}

func (m *Machine) resetRetry(in *receiver) {
	in.backoff = m.retryInterval()
	in.retryAt = m.now + in.backoff
}

// tickReceiver repeats the latest NACK to the senders of missing chunks below
// limit, if no chunk has come for a while. Most often the senders are only slow.
// So it probes just one until it has seen a loss, and probes back off
// exponentially. A NACK that names chunks does not back off.
func (m *Machine) tickReceiver(in *receiver, limit int) {
	if m.now < in.retryAt {
		return
	}
	in.backoff = min(2*in.backoff, m.heartbeat())
	var probed []int
	for number := range in.missing(limit) {
		from := in.senderOf(number)
		if slices.Contains(probed, from) {
			continue
		}
		n := in.nacks[from]
		n.stream = in.stream
		if in.nacks[from] = n; len(n.numbers) > 0 {
			in.backoff = m.retryInterval()
		}
		m.send(m.run.Members[from].ID, n)
		if probed = append(probed, from); !in.sawLoss || len(probed) == maxProbed {
			break
		}
	}
	in.retryAt = m.now + in.backoff
}
