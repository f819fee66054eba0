package natsnet

import (
	"cmp"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"log/slog"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"

	"example.com/quasicast/exchange"
)

const (
	// backlog is the capacity of an inbox. An exchange never has that many messages on their way to one peer.
	backlog = 32 << 10
	// flushTime is how long stopping waits for the server to take the last messages.
	flushTime = 2 * time.Second
)

// A Transport is an [exchange.Transport] on a NATS connection. It is safe for concurrent use.
type Transport struct {
	conn    *nats.Conn
	subject string
	logger  *slog.Logger
	refusal atomic.Pointer[error] // a permission that the server has denied

	mu    sync.Mutex
	inbox *inbox // that of the latest call of Listen, or nil once that is stopped
}

// groupSubject hashes the name, so that no name is a wildcard or a part of another.
func groupSubject(group string) string {
	sum := sha256.Sum256([]byte(group))
	return "qc." + base64.RawURLEncoding.EncodeToString(sum[:9])
}

func (t *Transport) subjectOf(a exchange.Address) string {
	if a == exchange.Broadcast {
		return t.subject
	}
	return t.subject + "." + strconv.FormatUint(uint64(a), 36)
}

// An inbox is the subscriptions of one call of Listen. One channel for them all
// keeps each sender's messages in order.
type inbox struct {
	messages      chan *nats.Msg
	subscriptions map[string]*nats.Subscription // by subject
}

// Listen implements [exchange.Transport].
func (t *Transport) Listen(self exchange.Address, receive func(message []byte)) (stop func(), err error) {
	in := &inbox{messages: make(chan *nats.Msg, backlog), subscriptions: map[string]*nats.Subscription{}}
	quit := make(chan struct{})
	var wg sync.WaitGroup
	stop = func() {
		t.unsubscribe(in)
		close(quit)
		wg.Wait()
		if t.conn.IsConnected() {
			_ = t.conn.FlushTimeout(flushTime) // last messages may be lost like any others
		}
	}
	t.mu.Lock()
	t.inbox = in
	err = cmp.Or(t.subscribe(t.subjectOf(self)), t.subscribe(t.subjectOf(exchange.Broadcast)))
	t.mu.Unlock()
	if err != nil {
		stop()
		return nil, err
	}
	wg.Go(func() {
		for {
			select {
			case m := <-in.messages:
				receive(m.Data)
			case <-quit:
				return
			}
		}
	})
	return stop, nil
}

// subscribe adds a subject to the current inbox, if there is one. The caller holds t.mu.
func (t *Transport) subscribe(subject string) error {
	if t.inbox == nil || t.inbox.subscriptions[subject] != nil {
		return nil
	}
	s, err := t.conn.ChanSubscribe(subject, t.inbox.messages)
	if err != nil {
		return fmt.Errorf("natsnet: %w", err)
	}
	t.inbox.subscriptions[subject] = s
	return nil
}

func (t *Transport) unsubscribe(in *inbox) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, s := range in.subscriptions {
		_ = s.Unsubscribe() // fails only on a closed connection, which has no subscriptions
	}
	if t.inbox == in {
		t.inbox = nil
	}
}

// Send implements [exchange.Transport].
func (t *Transport) Send(to exchange.Address, message []byte) error {
	return t.publish(t.subjectOf(to), message)
}

func (t *Transport) publish(subject string, message []byte) error {
	if err := t.refusal.Load(); err != nil {
		return fmt.Errorf("natsnet: %w", *err)
	}
	switch err := t.conn.Publish(subject, message); {
	case errors.Is(err, nats.ErrConnectionClosed):
		return fmt.Errorf("natsnet: the connection is closed for good: %w", cmp.Or(t.conn.LastError(), err))
	case errors.Is(err, nats.ErrMaxPayload):
		return fmt.Errorf("natsnet: the server has a lower payload limit than it had at the start: %w", err)
	default:
		return nil // sent, or lost with the connection, which is being restored
	}
}

// MaxMessage implements [exchange.Transport]. It is the server's payload limit.
func (t *Transport) MaxMessage() int { return int(min(t.conn.MaxPayload(), 1<<30)) }

// Close closes the connection.
func (t *Transport) Close() { t.conn.Close() }
