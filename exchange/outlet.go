package exchange

import (
	"sync"
	"sync/atomic"
	"time"

	"example.com/quasicast/exchange/internal/protocol"
)

const (
	// queueLength holds all that a peer can have to send at once, with room to
	// spare. If the transport is stuck for longer than that lasts, messages are lost.
	queueLength = 16 << 10
	// lastWords is how long the transport gets for the final messages.
	lastWords = 2 * time.Second
)

// byteCounts count the bytes of messages.
type byteCounts struct{ sent, received atomic.Int64 }

// An outlet seals messages and feeds them to the transport from a goroutine of
// its own, so that a transport that blocks holds up neither the timeouts nor an
// interruption.
type outlet struct {
	transport Transport
	envelope  *protocol.Envelope
	traffic   *byteCounts
	wake      chan struct{}
	abandoned atomic.Bool

	mu     sync.Mutex
	queue  []protocol.Message
	seat   *runSeat // nil until the peer has one
	closed bool
}

// A runSeat is where a [Selector] finds a peer.
type runSeat struct {
	run    Address
	number int
}

func newOutlet(t Transport, e *protocol.Envelope, traffic *byteCounts) *outlet {
	return &outlet{transport: t, envelope: e, traffic: traffic, wake: make(chan struct{}, 1)}
}

func (o *outlet) change(f func()) {
	o.mu.Lock()
	f()
	o.mu.Unlock()
	select {
	case o.wake <- struct{}{}:
	default:
	}
}

func (o *outlet) add(messages []protocol.Message) {
	if len(messages) > 0 {
		o.change(func() { o.queue = append(o.queue, messages[:min(len(messages), queueLength-len(o.queue))]...) })
	}
}

// sit subscribes to a seat before any later message leaves. The transport must be a [Selector].
func (o *outlet) sit(seat runSeat) { o.change(func() { o.seat = &seat }) }

// start begins to send. stop gets out what is left, if the transport takes it soon.
func (o *outlet) start(fail func(error)) (stop func()) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		o.pump(fail)
	}()
	return func() {
		defer o.abandoned.Store(true)
		o.change(func() { o.closed = true })
		select {
		case <-done:
		case <-time.After(lastWords):
		}
	}
}

func (o *outlet) pump(fail func(error)) {
	selector, _ := o.transport.(Selector)
	var buf []byte
	for subscribed, closed := false, false; !closed; {
		<-o.wake
		o.mu.Lock()
		messages, seat := o.queue, o.seat
		o.queue, closed = nil, o.closed
		o.mu.Unlock()
		if seat != nil && !subscribed && !o.abandoned.Load() {
			subscribed = true
			if err := selector.Subscribe(seat.run, seat.number); err != nil {
				fail(err)
			}
		}
		for _, msg := range messages {
			if o.abandoned.Load() {
				return
			}
			buf = o.envelope.Seal(buf, msg)
			o.traffic.sent.Add(int64(len(buf)))
			var err error
			if msg.Receivers != nil && seat != nil {
				err = selector.SendTo(seat.run, msg.Receivers, buf)
			} else {
				err = o.transport.Send(Address(msg.To), buf)
			}
			if err != nil {
				fail(err)
			}
		}
	}
}
