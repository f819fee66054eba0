package exchange

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"example.com/quasicast/exchange/internal/protocol"
)

const (
	maxTick = 25 * time.Millisecond
	// noteBacklog holds a few notes from each peer.
	noteBacklog = 4 * MaxPeers
)

// A machineDriver connects one machine to the transport and the clock, and lets
// goroutines wait for its state. Its lock is never held over a call to the
// transport, the carrier or the store.
type machineDriver struct {
	cfg      Config
	id       protocol.ID
	envelope *protocol.Envelope
	out      *outlet
	traffic  *byteCounts

	mu        sync.Mutex
	changed   sync.Cond
	machine   *protocol.Machine
	cancel    context.CancelFunc // ends the work
	cause     error              // of the failure, if it arose on this peer
	notes     map[int]chan Note  // by step
	notesFrom int                // the first step in which a carrier may still want notes
}

func newMachineDriver(cfg Config, what string, traffic *byteCounts) *machineDriver {
	var random [8 + protocol.NonceSize]byte
	rand.Read(random[:])
	d := &machineDriver{
		cfg: cfg, id: protocol.ID(binary.LittleEndian.Uint64(random[:]) | 1), traffic: traffic, notes: map[int]chan Note{},
		envelope: protocol.NewEnvelope(cfg.Token, [protocol.NonceSize]byte(random[8:])),
	}
	d.changed.L = &d.mu
	d.out = newOutlet(cfg.Transport, d.envelope, traffic)
	d.machine = protocol.New(protocol.Config{
		ID: d.id, Name: cfg.Name, Peers: cfg.Peers, MinPeers: cfg.MinPeers, Params: shorten(cfg.terms(what)), Lead: cfg.Lead,
		Capabilities: abilitiesOf(cfg), Logger: cfg.Logger,
		Limits: protocol.Limits{MaxMessage: min(cfg.Transport.MaxMessage(), protocol.MaxMessage), Timeout: cfg.Timeout, StoreTimeout: cfg.StoreTimeout},
	})
	return d
}

// shorten fits terms into a hello. What does not fit still counts, by its hash.
func shorten(terms string) string {
	if len(terms) <= protocol.MaxParams {
		return terms
	}
	sum := sha256.Sum256([]byte(terms))
	end := fmt.Sprintf("... (%x)", sum[:12])
	return strings.ToValidUTF8(terms[:protocol.MaxParams-len(end)], "") + end
}

func abilitiesOf(cfg Config) (a protocol.Capabilities) {
	if cfg.Carrier != nil {
		a |= protocol.HasCarrier
	}
	if _, ok := cfg.Carrier.(Spreader); ok {
		a |= protocol.HasSpreader
	}
	if _, ok := cfg.Transport.(Selector); ok {
		a |= protocol.HasSelector
	}
	return a
}

// run drives the machine until it stops, and work has returned. The machine
// then holds the outcome. The context of work ends with ctx, or with a failure.
func (d *machineDriver) run(ctx context.Context, work func(context.Context)) error {
	workCtx, cancel := context.WithCancel(ctx)
	defer cancel()
	d.cancel = cancel
	stop, err := d.cfg.Transport.Listen(Address(d.id), d.receive)
	if err != nil {
		return fmt.Errorf("exchange: %w", err)
	}
	defer stop()
	defer d.out.start(func(err error) { d.fail(protocol.Left, err) })()

	var wg sync.WaitGroup
	defer wg.Wait()
	defer d.startClock()()
	wg.Go(func() { work(workCtx) })
	stopped := func() bool { return d.machine.Stopped() }
	if d.await(ctx, stopped) == nil {
		return nil
	}
	// After an interruption the peer still tells the others why it leaves, but
	// it does not stay to repeat other news.
	if !d.fail(protocol.Left, fmt.Errorf("interrupted: %w", ctx.Err())) {
		return nil
	}
	return d.await(context.WithoutCancel(ctx), stopped)
}

func (d *machineDriver) startClock() (stop func()) {
	last := time.Now()
	return every(min(maxTick, d.cfg.Timeout/64), func() {
		now := time.Now()
		d.mu.Lock()
		defer d.mu.Unlock()
		_, _, running := d.machine.Roster()
		d.machine.Tick(now.Sub(last))
		last = now
		// In a run, time changes nothing else that anyone waits for.
		if d.flush(); !running || d.machine.Stopped() {
			d.changed.Broadcast()
		}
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

func (d *machineDriver) receive(data []byte) {
	d.traffic.received.Add(int64(len(data)))
	msg, err := d.envelope.Open(data)
	if err != nil && !errors.Is(err, protocol.ErrForged) {
		d.cfg.Logger.Debug("dropped a malformed message", "error", err)
		return
	}
	d.do(func() {
		if err != nil {
			d.machine.Forged()
		} else if note, ok := d.machine.Receive(msg); ok && d.cfg.Carrier != nil && note.Step >= d.notesFrom {
			select {
			case d.notesOf(note.Step) <- Note{note.From, note.Data}:
			default:
			}
		}
	})
}

// notesOf returns the notes of a step, which may come before it has begun here. It needs the lock.
func (d *machineDriver) notesOf(step int) chan Note {
	if d.notes[step] == nil {
		d.notes[step] = make(chan Note, noteBacklog)
	}
	return d.notes[step]
}

// do runs f with the machine to itself.
func (d *machineDriver) do(f func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	f()
	d.flush()
	d.changed.Broadcast()
}

// await runs f, with the machine to itself, after each change until it returns true.
func (d *machineDriver) await(ctx context.Context, f func() bool) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	for waited := false; ctx.Err() == nil; waited = true {
		ok := f()
		d.flush()
		if ok {
			d.changed.Broadcast()
			return nil
		}
		if !waited {
			defer context.AfterFunc(ctx, func() { d.do(func() {}) })()
		}
		d.changed.Wait()
	}
	return ctx.Err()
}

func (d *machineDriver) flush() {
	d.out.add(d.machine.Outbox())
	if d.machine.Failure() != nil {
		d.cancel()
	}
}

// fail ends the exchange on all peers for a fault of this one, and reports
// whether that is now its outcome.
func (d *machineDriver) fail(cause protocol.Cause, err error) (first bool) {
	d.do(func() {
		if d.machine.Failure() == nil {
			d.machine.Fail(cause, strings.TrimPrefix(err.Error(), "exchange: "))
			if first = d.machine.Failure() != nil; first {
				d.cause = err
			}
		}
	})
	return first
}

// failure returns the machine's, if any, and the error on this peer that caused it, if any.
func (d *machineDriver) failure() (*protocol.Failure, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.machine.Failure(), d.cause
}
