package session

import (
	"sync"
	"sync/atomic"
	"time"

	"example.com/quasicast/exchange/internal/protocol"
)

// A Transport has the methods of the public exchange.Transport, which documents them. Subscribe
// and SendTo are those of exchange.Selector, and nil if the transport is none.
type Transport struct {
	Listen    func(self protocol.ID, receive func(message []byte)) (stop func(), err error)
	Send      func(to protocol.ID, message []byte) error
	Subscribe func(run protocol.ID, member int) error
	SendTo    func(run protocol.ID, members []bool, message []byte) error
}

const (
	// queueLength holds all that a peer can have to send at once, with room to
	// spare. If the transport is stuck for longer than that lasts, messages are lost.
	queueLength = 16 << 10
	// drainTimeout is how long the transport gets for the final messages.
	drainTimeout = 2 * time.Second
)

// A sendQueue seals messages and feeds them to the transport from a goroutine of
// its own, so that a transport that blocks holds up neither the timeouts nor an
// interruption.
type sendQueue struct {
	transport Transport
	envelope  *protocol.Envelope
	sent      *atomic.Int64
	wake      chan struct{}
	abandoned atomic.Bool // the transport is no longer ours to call

	mu           sync.Mutex
	queue        []protocol.Message
	subscription *subscription // nil until the peer asks for one
	closed       bool
}

// A subscription is where messages for some members of a run reach this one.
type subscription struct {
	run    protocol.ID
	member int
}

func (q *sendQueue) change(f func()) {
	q.mu.Lock()
	f()
	q.mu.Unlock()
	select {
	case q.wake <- struct{}{}:
	default:
	}
}

func (q *sendQueue) add(messages []protocol.Message) {
	if len(messages) > 0 {
		q.change(func() { q.queue = append(q.queue, messages[:min(len(messages), queueLength-len(q.queue))]...) })
	}
}

// subscribe takes effect before any later message leaves.
func (q *sendQueue) subscribe(s subscription) { q.change(func() { q.subscription = &s }) }

// start begins to send. stop gets out what is left, if the transport takes it soon.
func (q *sendQueue) start(fail func(error)) (stop func()) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		q.run(fail)
	}()
	return func() {
		defer q.abandoned.Store(true)
		q.change(func() { q.closed = true })
		select {
		case <-done:
		case <-time.After(drainTimeout):
		}
	}
}

func (q *sendQueue) run(fail func(error)) {
	var buf []byte
	for subscribed, closed := false, false; !closed; {
		<-q.wake
		q.mu.Lock()
		messages, s := q.queue, q.subscription
		q.queue, closed = nil, q.closed
		q.mu.Unlock()
		if s != nil && !subscribed && !q.abandoned.Load() {
			subscribed = true
			if err := q.transport.Subscribe(s.run, s.member); err != nil {
				fail(err)
			}
		}
		for _, msg := range messages {
			if q.abandoned.Load() {
				return
			}
			buf = q.envelope.Seal(buf, msg)
			q.sent.Add(int64(len(buf)))
			var err error
			if msg.Receivers != nil && subscribed {
				err = q.transport.SendTo(s.run, msg.Receivers, buf)
			} else {
				err = q.transport.Send(msg.To, buf)
			}
			if err != nil {
				fail(err)
			}
		}
	}
}
