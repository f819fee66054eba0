package exchange

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"example.com/quasicast/exchange/internal/protocol"
)

const (
	maxTick = 25 * time.Millisecond
	// queueLength holds all that a peer can have to send at once, with room to
	// spare. If the transport is stuck for longer than that lasts, messages are lost.
	queueLength = 16 << 10
	noteBacklog = 4 << 10
	// lastWords is how long the transport gets for the final messages.
	lastWords = 2 * time.Second
)

// A meter counts the bytes of messages.
type meter struct{ sent, received atomic.Int64 }

// A session connects one machine to the transport and the clock, and lets
// goroutines wait for its state.
type session struct {
	cfg     Config
	id      protocol.ID
	key     protocol.Key
	traffic *meter
	queue   chan protocol.Message
	notes   chan Note

	mu      sync.Mutex
	changed sync.Cond
	machine *protocol.Machine
	cancel  context.CancelFunc // ends the work
	cause   error              // of the failure, if it arose on this peer
}

func newSession(cfg Config, what string, traffic *meter) *session {
	var random [8]byte
	rand.Read(random[:])
	s := &session{
		cfg: cfg, id: protocol.ID(binary.LittleEndian.Uint64(random[:]) | 1), key: protocol.NewKey(cfg.Token), traffic: traffic,
		queue: make(chan protocol.Message, queueLength),
	}
	if cfg.Carrier != nil {
		s.notes = make(chan Note, noteBacklog)
	}
	s.changed.L = &s.mu
	s.machine = protocol.New(protocol.Config{
		ID: s.id, Name: cfg.Name, Peers: cfg.Peers, Terms: cfg.terms(what), Lead: cfg.Lead, Carrier: cfg.Carrier != nil,
		MaxMessage: min(cfg.Transport.MaxMessage(), protocol.MaxMessage), Timeout: cfg.Timeout, Logger: cfg.Logger,
	})
	return s
}

// run drives the machine until it stops, and work has returned. The machine
// then holds the outcome.
func (s *session) run(ctx context.Context, work func(context.Context)) error {
	workCtx, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	s.cancel = cancel
	stop, err := s.cfg.Transport.Listen(Address(s.id), s.receive)
	if err != nil {
		return fmt.Errorf("exchange: %w", err)
	}
	defer stop()
	defer s.startSending()()

	var wg sync.WaitGroup
	defer wg.Wait()
	defer cancel()
	wg.Go(func() { work(workCtx) })
	defer s.startClock()()
	// After an interruption the peer still tells the others why it leaves, but
	// it does not stay to repeat news of a success.
	return s.await(context.Background(), func() bool {
		if ctx.Err() != nil {
			s.failLocked(fmt.Errorf("interrupted: %w", ctx.Err()))
			return s.machine.Stopped() || s.machine.Failure() == nil
		}
		return s.machine.Stopped()
	})
}

func (s *session) startClock() (stop func()) {
	last := time.Now()
	return every(min(maxTick, s.cfg.Timeout/64), func() {
		now := time.Now()
		s.do(func() { s.machine.Tick(now.Sub(last)) })
		last = now
	})
}

// every calls f at once and then at each interval, until stop is called.
func every(interval time.Duration, f func()) (stop func()) {
	quit := make(chan struct{})
	var wg sync.WaitGroup
	wg.Go(func() {
		ticker := time.NewTicker(interval)
		defer ticker.Stop()
		for {
			f()
			select {
			case <-ticker.C:
			case <-quit:
				return
			}
		}
	})
	return func() { close(quit); wg.Wait() }
}

// startSending feeds the transport from a goroutine of its own, so that a
// transport that blocks holds up neither the timeouts nor an interruption.
func (s *session) startSending() (stop func()) {
	done := make(chan struct{})
	var abandoned atomic.Bool
	go func() {
		defer close(done)
		var buf []byte
		for msg := range s.queue {
			if msg.From == protocol.All || abandoned.Load() {
				return
			}
			buf = s.key.Seal(buf, msg)
			s.traffic.sent.Add(int64(len(buf)))
			if err := s.cfg.Transport.Send(Address(msg.To), buf); err != nil {
				s.fail(err)
			}
		}
	}()
	return func() {
		defer abandoned.Store(true)
		deadline := time.After(lastWords)
		select {
		case s.queue <- protocol.Message{}: // marks the end
			select {
			case <-done:
			case <-deadline:
			}
		case <-deadline:
		}
	}
}

func (s *session) receive(data []byte) {
	s.traffic.received.Add(int64(len(data)))
	msg, err := s.key.Open(data)
	s.do(func() {
		switch {
		case errors.Is(err, protocol.ErrForged):
			s.machine.Forged()
		case err != nil:
			s.cfg.Logger.Debug("dropped a malformed message", "error", err)
		default:
			if from, note, ok := s.machine.Receive(msg); ok {
				select {
				case s.notes <- Note{from, note}:
				default:
				}
			}
		}
	})
}

// do runs f with the machine to itself.
func (s *session) do(f func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f()
	s.flush()
	s.changed.Broadcast()
}

// await runs f, with the machine to itself, after each change until it returns true.
func (s *session) await(ctx context.Context, f func() bool) error {
	defer context.AfterFunc(ctx, func() { s.do(func() {}) })()
	s.mu.Lock()
	defer s.mu.Unlock()
	for ctx.Err() == nil {
		ok := f()
		s.flush()
		if ok {
			s.changed.Broadcast()
			return nil
		}
		s.changed.Wait()
	}
	return ctx.Err()
}

func (s *session) flush() {
	for _, msg := range s.machine.Outbox() {
		select {
		case s.queue <- msg:
		default:
		}
	}
	if s.machine.Failure() != nil {
		s.cancel()
	}
}

// fail ends the exchange on all peers for a fault of this one.
func (s *session) fail(err error) { s.do(func() { s.failLocked(err) }) }

func (s *session) failLocked(err error) {
	if s.machine.Failure() != nil {
		return
	}
	cause := protocol.Failed
	if errors.As(err, new(conflictError)) {
		cause = protocol.Conflict
	}
	s.cause = err
	s.machine.Fail(cause, strings.TrimPrefix(err.Error(), "exchange: "))
}

// outcome returns the failure, if any, and the error on this peer that caused it, if any.
func (s *session) outcome() (*protocol.Failure, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.machine.Failure(), s.cause
}
