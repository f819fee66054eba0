package multicast

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"example.com/quasicast/exchange"
)

const (
	// batchSize is the most datagrams in one system call.
	batchSize = 64
	// nap is the least that the writer sleeps, so that paced datagrams leave in batches.
	nap = time.Millisecond
	// tickPeriod is how often the machine learns that time has passed.
	tickPeriod = 20 * time.Millisecond
)

// A conn moves datagrams. One goroutine may read while another writes.
type conn interface {
	// read waits for datagrams, which are valid until the next call.
	read() ([][]byte, error)
	// write returns how many datagrams the system refused, and why.
	write(batch [][]byte) (refused int, err error)
	// setLoopback says whether other sockets of this host get what is written.
	setLoopback(on bool) error
	// Close ends a read or write in progress.
	Close() error
}

// A session runs a machine against a socket, a link and the clock.
type session struct {
	link  exchange.Link
	conn  conn
	start time.Time

	mu       sync.Mutex
	machine  *machine
	writeErr error // the latest
	// Each goroutine that waits for the machine has a signal of its own.
	writeAt  time.Duration // when the writer wakes by itself
	writer   signal
	producer signal
	decoders []signal
	ended    signal
}

type signal chan struct{}

func (s signal) raise(condition bool) {
	if condition {
		select {
		case s <- struct{}{}:
		default:
		}
	}
}

func newSession(m *machine, link exchange.Link, c conn) *session {
	s := &session{
		link: link, conn: c, start: time.Now(), machine: m,
		writer: make(signal, 1), producer: make(signal, 1), ended: make(signal, 1),
	}
	for range link.Users {
		s.decoders = append(s.decoders, make(signal, 1))
	}
	return s
}

// step lets f use the machine, and then wakes whoever has work.
func (s *session) step(f func(m *machine, now time.Duration)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	m, now := s.machine, time.Since(s.start)
	f(m, now)
	s.ended.raise(m.err != nil || m.done(now))
	if m.layout == nil {
		return
	}
	s.writer.raise(m.due(now)+nap < s.writeAt)
	s.producer.raise(m.hasRoom())
	for i, decoder := range s.decoders {
		decoder.raise(m.next(i) != nil)
	}
}

// await calls get until it returns a window, and waits for the signal between calls.
func (s *session) await(ctx context.Context, wake signal, get func(m *machine) *window) (*window, error) {
	for ctx.Err() == nil {
		s.mu.Lock()
		w := get(s.machine)
		s.mu.Unlock()
		if w != nil {
			return w, nil
		}
		select {
		case <-wake:
		case <-ctx.Done():
		}
	}
	return nil, ctx.Err()
}

func (s *session) stats() Stats {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.machine.stats
}

var errDone = errors.New("multicast: done")

func (s *session) run(parent context.Context) error {
	group, ctx := errgroup.WithContext(parent)
	group.Go(func() error {
		<-ctx.Done()
		_ = s.conn.Close() // nothing is left to flush
		return ctx.Err()
	})
	for _, loop := range []func(context.Context) error{s.control, s.read, s.write, s.produce} {
		group.Go(func() error { return loop(ctx) })
	}
	for from := range s.link.Users {
		if from != s.link.Self {
			group.Go(func() error { return s.decode(ctx, from) })
		}
	}
	err := group.Wait()
	if s.writeErr != nil {
		s.link.Logger.Warn("the system refused to send multicast datagrams", "interface", s.machine.hello.attached,
			"count", s.machine.stats.SendErrors, "error", s.writeErr)
	}
	// Only the counts outlive the call.
	s.mu.Lock()
	s.machine = &machine{stats: s.machine.stats}
	s.mu.Unlock()
	switch {
	case errors.Is(err, errDone):
		return nil
	case parent.Err() != nil:
		return parent.Err()
	}
	return err
}

// control feeds the machine with notes and time, until it ends.
func (s *session) control(ctx context.Context) error {
	ticker := time.NewTicker(tickPeriod)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-ticker.C:
			s.step((*machine).tick)
		case n, ok := <-s.link.Notes:
			if !ok {
				return errors.New("multicast: the link was closed")
			}
			s.step(func(m *machine, now time.Duration) { m.note(now, n.From, n.Data) })
		case <-s.ended:
			s.mu.Lock()
			err := s.machine.err
			s.mu.Unlock()
			if err == nil {
				return errDone
			}
			return err
		}
	}
}

func (s *session) read(context.Context) error {
	for {
		batch, err := s.conn.read()
		if err != nil {
			return fmt.Errorf("multicast: receiving: %w", err)
		}
		s.step(func(m *machine, now time.Duration) {
			for _, b := range batch {
				m.receive(now, b)
			}
		})
	}
}

// write sends what is due. A datagram that the system refuses is lost like any
// other: the interface may be back soon, and if not, the receivers will say so.
func (s *session) write(ctx context.Context) error {
	var batch [batchSize][]byte
	timer := time.NewTimer(0)
	defer timer.Stop()
	for first := true; ctx.Err() == nil; {
		var n int
		var sleep time.Duration
		var shared bool
		s.step(func(m *machine, now time.Duration) {
			for ; n < batchSize; n++ {
				b := m.send(now, batch[n])
				if b == nil {
					break
				}
				batch[n] = b
			}
			s.writeAt = max(m.due(now), now+nap)
			sleep, shared = s.writeAt-now, first && n > 0 && m.sharesHost()
		})
		if first && n > 0 {
			first = false
			if err := s.conn.setLoopback(shared); err != nil {
				return fmt.Errorf("multicast: setting loopback: %w", err)
			}
		}
		timer.Reset(sleep)
		if refused, err := s.conn.write(batch[:n]); err != nil && ctx.Err() == nil {
			s.step(func(m *machine, _ time.Duration) {
				m.stats.SendErrors += int64(refused)
				s.writeErr = err
			})
		}
		if n < batchSize {
			select {
			case <-timer.C:
			case <-s.writer:
			case <-ctx.Done():
			}
		}
	}
	return ctx.Err()
}

// produce cuts this user's packets into windows.
func (s *session) produce(ctx context.Context) (err error) {
	c := cutter{swap: func(full *window) (*window, error) {
		if full != nil {
			last := full.last
			s.step(func(m *machine, _ time.Duration) { m.push(full) })
			if last {
				return nil, nil
			}
		}
		return s.await(ctx, s.producer, func(m *machine) *window {
			if !m.hasRoom() {
				return nil
			}
			return m.pool.get(m.layout)
		})
	}}
	if c.window, err = c.swap(nil); err != nil {
		return err
	}
	// Packets may emit from several goroutines, and may go on after an error.
	var mu sync.Mutex
	var failed error
	err = s.link.Packets(ctx, func(packet []byte) error {
		mu.Lock()
		defer mu.Unlock()
		if failed == nil {
			failed = c.packet(packet)
		}
		return failed
	})
	if err = cmp.Or(err, failed); err != nil {
		return err
	}
	return c.close()
}

// decode delivers the packets of one sender.
func (s *session) decode(ctx context.Context, from int) error {
	j := joiner{deliver: s.link.Deliver}
	var scratch []byte
	for !j.ended {
		w, err := s.await(ctx, s.decoders[from], func(m *machine) *window { return m.next(from) })
		if err != nil {
			return err
		}
		scratch = w.solve(scratch)
		if err := j.read(w.bytes(), w.last); errors.Is(err, errStream) {
			return fmt.Errorf("%w from %q", err, s.link.Users[from])
		} else if err != nil {
			return err
		}
		s.step(func(m *machine, now time.Duration) { m.consume(now, from) })
	}
	return nil
}
