// Package session runs a [protocol.Machine] on a transport and a clock, and turns its steps into
// calls that block: gather the members, pass a barrier, transfer packets, call a carrier. It knows
// nothing of inventories and plans; package peer builds on it.
//
// All members must make the same blocking calls in the same order, one at a time. Those calls take
// the context that [Open] returns. It ends when the run fails on any member, so no call outlasts a failure.
//
// One lock guards the machine. Messages, ticks and callers each take it for a moment, and it is never
// held over a call to the transport, the carrier, the logger or the caller's functions.
package session

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"example.com/quasicast/exchange/internal/protocol"
)

// maxTick is the longest interval between ticks of the machine's clock.
const maxTick = 25 * time.Millisecond

// Config describes one attempt of a peer to take part in a run.
type Config struct {
	// Config is the machine's. Open sets its ID and Capabilities.
	protocol.Config
	Token     string
	Transport Transport
	Carrier   Carrier
	// Traffic gets the bytes on the transport.
	Traffic *Traffic
}

// Traffic counts bytes.
type Traffic struct{ Sent, Received atomic.Int64 }

// A Session is one machine at work.
type Session struct {
	cfg      Config
	envelope *protocol.Envelope
	out      *sendQueue
	cancel   context.CancelFunc // ends the context of Open
	stop     []func()           // for Close, in reverse order

	// Gather sets these, and only the goroutine of the blocking calls uses them.
	roster  protocol.Roster
	self    int
	carried bool // the carrier has been called for packets

	mu       sync.Mutex
	changed  sync.Cond
	machine  *protocol.Machine
	cause    error  // of the failure, if it arose on this peer
	fallback string // why the carrier is not used, if so; only the blocking calls write it
	log      deferredLog
	calling  <-chan struct{} // closed when the carrier's latest call has returned; nil before the first
	notes    noteInbox
}

// Open starts to look for the other peers. The context that it returns ends with ctx, with a
// failure of the run, or with [Session.Close].
func Open(ctx context.Context, cfg Config) (*Session, context.Context, error) {
	var random [8 + protocol.NonceSize]byte
	rand.Read(random[:])
	cfg.ID, cfg.Capabilities = address(random[:]), cfg.capabilities()
	s := &Session{cfg: cfg, envelope: protocol.NewEnvelope(cfg.Token, [protocol.NonceSize]byte(random[8:]))}
	s.log.Handler = slog.DiscardHandler
	cfg.Logger = slog.New(&s.log)
	s.machine = protocol.New(cfg.Config)
	s.changed.L = &s.mu
	s.out = &sendQueue{transport: cfg.Transport, envelope: s.envelope, sent: &cfg.Traffic.Sent, wake: make(chan struct{}, 1)}
	ctx, s.cancel = context.WithCancel(ctx)
	stopListening, err := cfg.Transport.Listen(cfg.ID, s.receive)
	if err != nil {
		s.cancel()
		return nil, nil, err
	}
	s.stop = []func(){s.cancel, stopListening, s.out.start(func(err error) { s.Fail(protocol.Left, err) }), s.startClock()}
	return s, ctx, nil
}

// address makes an ID of random bytes. It is never [protocol.All].
func address(random []byte) protocol.ID { return protocol.ID(binary.LittleEndian.Uint64(random) | 1) }

func (c *Config) capabilities() (caps protocol.Capabilities) {
	if c.Carrier.Carry != nil {
		caps |= protocol.HasCarrier
	}
	if c.Carrier.Spread != nil {
		caps |= protocol.HasSpreader
	}
	if c.Transport.SendTo != nil {
		caps |= protocol.HasSelector
	}
	return caps
}

// Wait returns when the machine has stopped, after [Session.Leave] or a failure. ctx is the one that
// was given to [Open], and its end is a failure. No call of the carrier starts afterwards. If there
// has been one, carrierDone is closed when the last has returned; otherwise it is nil.
func (s *Session) Wait(ctx context.Context) (carrierDone <-chan struct{}) {
	stopped := func() bool { return s.machine.Stopped() }
	// After an interruption the peer still tells the others why it leaves, but
	// it does not stay to repeat other news.
	if s.await(ctx, stopped) != nil && s.Fail(protocol.Left, fmt.Errorf("interrupted: %w", ctx.Err())) {
		_ = s.await(context.WithoutCancel(ctx), stopped) // that context never ends
	}
	s.cancel()
	s.do(func() { carrierDone = s.calling })
	return carrierDone
}

// Close sends the last messages, and lets go of the transport.
func (s *Session) Close() {
	for _, stop := range slices.Backward(s.stop) {
		stop()
	}
}

// Gather waits for the roster. The other blocking calls, and Roster, may follow it.
func (s *Session) Gather(ctx context.Context) error {
	err := s.await(ctx, func() (ok bool) {
		s.roster, s.self, ok = s.machine.Roster()
		return ok
	})
	if err == nil {
		s.checkCarriers()
	}
	return err
}

// Roster returns the members of the run, and this one's index.
func (s *Session) Roster() (roster protocol.Roster, self int) { return s.roster, s.self }

// Leads reports whether this member is the leader.
func (s *Session) Leads() bool { return s.self == s.roster.Leader }

// Leave ends the run well. All members call it after the same barrier.
func (s *Session) Leave() { s.do(s.machine.Leave) }

// Fail ends the run on all members for a fault of this one, and reports whether that is now its
// outcome. Like Warn and Status, it may be called at any time, from any goroutine.
func (s *Session) Fail(cause protocol.Cause, err error) (first bool) {
	text := strings.TrimPrefix(err.Error(), "exchange: ")
	s.do(func() {
		if s.machine.Failure() == nil {
			s.machine.Fail(cause, text)
			if first = s.machine.Failure() != nil; first {
				s.cause = err
			}
		}
	})
	return first
}

// Warn has all members log a warning, until it is replaced by "".
func (s *Session) Warn(text string) { s.do(func() { s.machine.Warn(text) }) }

// A Status is a session's state at one moment.
type Status struct {
	// Present counts the peers that have come, this one included.
	Present int
	// StoreTimeout is the least among the members, or this peer's own until there is a roster.
	StoreTimeout time.Duration
	// Resent counts the bytes that had to be sent again on the transport.
	Resent int64
	// Fallback says why the carrier was not used or was given up, if so.
	Fallback string
	// Failure is why the run has failed, or nil. Cause is the error behind it, if that arose here.
	Failure *protocol.Failure
	Cause   error
}

// Status returns the session's state.
func (s *Session) Status() Status {
	s.mu.Lock()
	defer s.mu.Unlock()
	status := Status{s.machine.Present(), s.cfg.StoreTimeout, s.machine.Resent(), s.fallback, s.machine.Failure(), s.cause}
	if roster, _, ok := s.machine.Roster(); ok {
		status.StoreTimeout = roster.StoreTimeout
	}
	return status
}

func (s *Session) startClock() (stop func()) {
	last := time.Now()
	return Every(min(maxTick, s.cfg.Timeout/64), func() {
		now := time.Now()
		s.mu.Lock()
		defer s.mu.Unlock()
		_, _, running := s.machine.Roster()
		s.machine.Tick(now.Sub(last))
		last = now
		// In a run, time changes nothing else that anyone waits for.
		if s.flush(); !running || s.machine.Stopped() {
			s.changed.Broadcast()
		}
	})
}

// Every calls f at once and then at each interval, until stop is called.
func Every(interval time.Duration, f func()) (stop func()) {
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

func (s *Session) receive(data []byte) {
	s.cfg.Traffic.Received.Add(int64(len(data)))
	msg, err := s.envelope.Open(data)
	if err != nil && !errors.Is(err, protocol.ErrForged) {
		s.cfg.Logger.Debug("dropped a malformed message", "error", err)
		return
	}
	s.do(func() {
		if err != nil {
			s.machine.Forged()
		} else if note, ok := s.machine.Receive(msg); ok && s.cfg.Carrier.Carry != nil {
			s.notes.add(note)
		}
	})
}

// do runs f under the lock, and wakes those who wait for a change. The machine logs only when it
// gets a message, which it does here.
func (s *Session) do(f func()) {
	s.mu.Lock()
	f()
	s.flush()
	s.changed.Broadcast()
	records := s.log.records
	s.log.records = nil
	s.mu.Unlock()
	writeLog(s.cfg.Logger.Handler(), records)
}

// await runs f under the lock, at once and after each change, until it returns true.
func (s *Session) await(ctx context.Context, f func() bool) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	for waited := false; ctx.Err() == nil; waited = true {
		ok := f()
		s.flush()
		if ok {
			s.changed.Broadcast()
			return nil
		}
		if !waited {
			defer context.AfterFunc(ctx, func() { s.do(func() {}) })()
		}
		s.changed.Wait()
	}
	return ctx.Err()
}

// flush acts on the machine's output. The lock is held.
func (s *Session) flush() {
	s.out.add(s.machine.Outbox())
	if s.machine.Failure() != nil {
		s.cancel()
	}
}
