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
	// backlog is more messages than the exchange ever has on their way to one peer.
	backlog   = 32 << 10
	flushTime = 2 * time.Second
)

// A Transport is an [exchange.Transport] on a NATS connection. It is safe for concurrent use.
type Transport struct {
	conn    *nats.Conn
	subject string
	logger  *slog.Logger
	refusal atomic.Pointer[error] // a permission that the server has denied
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

// Listen implements [exchange.Transport].
func (t *Transport) Listen(self exchange.Address, receive func(message []byte)) (stop func(), err error) {
	// One channel for both subjects keeps each sender's messages in order.
	messages, quit := make(chan *nats.Msg, backlog), make(chan struct{})
	var subscriptions []*nats.Subscription
	var wg sync.WaitGroup
	stop = func() {
		for _, s := range subscriptions {
			_ = s.Unsubscribe() // fails only on a closed connection, which has no subscriptions
		}
		close(quit)
		wg.Wait()
		if t.conn.IsConnected() {
			_ = t.conn.FlushTimeout(flushTime) // last messages may be lost like any others
		}
	}
	for _, a := range []exchange.Address{self, exchange.Broadcast} {
		s, err := t.conn.ChanSubscribe(t.subjectOf(a), messages)
		if err != nil {
			stop()
			return nil, fmt.Errorf("natsnet: %w", err)
		}
		subscriptions = append(subscriptions, s)
	}
	wg.Go(func() {
		for {
			select {
			case m := <-messages:
				receive(m.Data)
			case <-quit:
				return
			}
		}
	})
	return stop, nil
}

// Send implements [exchange.Transport].
func (t *Transport) Send(to exchange.Address, message []byte) error {
	if err := t.refusal.Load(); err != nil {
		return fmt.Errorf("natsnet: %w", *err)
	}
	switch err := t.conn.Publish(t.subjectOf(to), message); {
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
