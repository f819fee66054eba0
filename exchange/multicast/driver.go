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
	// batchSize is the most datagrams that are written at once: two messages of
	// segmentation offload, which stay in the processor's cache.
	batchSize = 88
	// tickPeriod is how often the machine learns that time has passed.
	tickPeriod = 20 * time.Millisecond
	// maxDecoders is how many streams are delivered at once.
	maxDecoders = 8
)

// A conn moves datagrams. One goroutine may read while another writes.
type conn interface {
	// read waits for datagrams, which are valid until the next call.
	read() ([]arrival, error)
	// write sends the datagrams of these sizes, which follow each other in data.
	// It returns how many the system refused, and why.
	write(data []byte, sizes []int) (refused int, err error)
	// setLoopback says whether other sockets of this host get what is written.
	setLoopback(on bool) error
	// Close ends a read or write in progress.
	Close() error
}

// An arrival is one or more datagrams that the system delivered together.
type arrival struct {
	data []byte    // the datagrams, one after another
	size int       // the size of each; the last may be shorter
	at   time.Time // when they reached the host
}

// A driver runs a machine against a socket, a link and the clock. It has one
// goroutine for each of control, read, write and produce, and several for decode.
// One lock guards the machine. It is never held over a call to the link or the socket.
type driver struct {
	link  exchange.Link
	conn  conn
	start time.Time

	mu       sync.Mutex
	machine  *machine
	writeErr error         // the latest error of a write to the socket
	writeAt  time.Duration // when the writer will wake by itself

	// Each goroutine that waits for the machine has a signal that wakes it.
	writer     signal // a datagram is due before writeAt
	producer   signal // this peer's stream can take a window
	decoders   signal // a window is ready to be decoded
	controller signal // there are notes to send, or the machine has ended
}

// A signal wakes one waiting goroutine. Raising it never blocks.
type signal chan struct{}

func (s signal) raise(condition bool) {
	if condition {
		select {
		case s <- struct{}{}:
		default:
		}
	}
}

func newDriver(m *machine, link exchange.Link, c conn) *driver {
	return &driver{
		link: link, conn: c, start: time.Now(), machine: m,
		writer: make(signal, 1), producer: make(signal, 1), decoders: make(signal, 1), controller: make(signal, 1),
	}
}

// step lets f use the machine, and then wakes whoever has work.
func (d *driver) step(f func(m *machine, now time.Duration)) {
	d.mu.Lock()
	defer d.mu.Unlock()
	m, now := d.machine, time.Since(d.start)
	f(m, now)
	d.controller.raise(m.err != nil || m.done() || len(m.outbox) > 0 || m.blackHole != nil)
	d.writer.raise(m.mustWakeWriter(now, d.writeAt))
	d.producer.raise(m.canPush())
	d.decoders.raise(len(m.receiver.ready) > 0)
}

// await calls get until it returns a window, and waits for the signal between calls.
func (d *driver) await(ctx context.Context, wake signal, get func(m *machine) *window) (w *window, _ error) {
	for ctx.Err() == nil {
		if d.step(func(m *machine, _ time.Duration) { w = get(m) }); w != nil {
			return w, nil
		}
		select {
		case <-wake:
		case <-ctx.Done():
		}
	}
	return nil, ctx.Err()
}

func (d *driver) stats() Stats {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.machine.currentStats()
}

// errDone is how the control goroutine stops the others when the machine has succeeded.
var errDone = errors.New("multicast: done")

// run returns when the machine is done or has failed, and all goroutines have ended.
func (d *driver) run(parent context.Context) error {
	group, ctx := errgroup.WithContext(parent)
	group.Go(func() error {
		<-ctx.Done()
		_ = d.conn.Close() // nothing is left to flush
		return ctx.Err()
	})
	for _, loop := range []func(context.Context) error{d.control, d.read, d.write, d.produce} {
		group.Go(func() error { return loop(ctx) })
	}
	readers := make([]streamReader, len(d.link.Users))
	for range min(len(readers)-1, maxDecoders) {
		group.Go(func() error { return d.decode(ctx, readers) })
	}
	err := group.Wait()
	if d.writeErr != nil {
		d.link.Logger.Warn("the system refused to send multicast datagrams", "interface", d.machine.interfaceName,
			"count", d.machine.stats.SendErrors-d.machine.earlier.SendErrors, "error", d.writeErr)
	}
	// The carrier keeps the driver for its statistics, so the windows are let go here.
	d.mu.Lock()
	d.machine = &machine{stats: d.machine.currentStats()}
	d.mu.Unlock()
	switch {
	case errors.Is(err, errDone):
		return nil
	case parent.Err() != nil:
		return parent.Err()
	}
	return err
}

// control feeds the machine with notes and time, and passes its notes on, until it ends.
func (d *driver) control(ctx context.Context) error {
	ticker := time.NewTicker(tickPeriod)
	defer ticker.Stop()
	d.controller.raise(true)
	for {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-ticker.C:
			d.step((*machine).tick)
		case n, ok := <-d.link.Notes:
			if !ok {
				return errors.New("multicast: the link was closed")
			}
			d.step(func(m *machine, now time.Duration) { m.receiveNote(now, n) })
		case <-d.controller:
			if err := d.flushNotes(); err != nil {
				return err
			}
		}
	}
}

// flushNotes empties the machine's outbox. It returns the machine's error, or errDone, once the machine has ended.
func (d *driver) flushNotes() (err error) {
	var notes []addressedNote
	var hole *blackHole
	d.step(func(m *machine, _ time.Duration) {
		notes, hole, m.outbox, m.blackHole = m.outbox, m.blackHole, nil, nil
		if err = m.err; err == nil && m.done() {
			err = errDone
		}
	})
	for _, n := range notes {
		d.link.Tell(n.to, n.data)
	}
	if hole != nil {
		d.link.Logger.Warn("large multicast datagrams do not get through, so smaller ones are used; "+
			"check the MTU of switches and tunnels, or set this one to skip the search",
			"from", d.link.Users[hole.from], "to", d.link.Users[hole.to], "mtu", hole.mtu)
	}
	return err
}

// read feeds the machine with datagrams, until the connection is closed.
func (d *driver) read(context.Context) error {
	for {
		arrivals, err := d.conn.read()
		if err != nil {
			return fmt.Errorf("multicast: receiving: %w", err)
		}
		// The lock is released after about one batch, so that the writer gets its turn.
		for len(arrivals) > 0 {
			d.step(func(m *machine, now time.Duration) {
				for n := 0; n < batchSize && len(arrivals) > 0; arrivals = arrivals[1:] {
					a := arrivals[0]
					at := min(a.at.Sub(d.start), now)
					for ; len(a.data) > a.size; n++ {
						m.receive(now, at, a.data[:a.size])
						a.data = a.data[a.size:]
					}
					m.receive(now, at, a.data)
					n++
				}
			})
		}
	}
}

// write sends what is due. A datagram that the system refuses is lost like any
// other: the interface may be back soon, and if not, the receivers will say so.
func (d *driver) write(ctx context.Context) error {
	data := make([]byte, 0, batchSize*d.machine.join.maxSize) // the configuration never changes, so it needs no lock
	var sizes []int
	timer := time.NewTimer(0)
	defer timer.Stop()
	for first := true; ctx.Err() == nil; {
		var sleep time.Duration
		var shared bool
		d.step(func(m *machine, now time.Duration) {
			data, sizes = data[:0], sizes[:0]
			for len(sizes) < batchSize {
				b := m.send(now, data[len(data):])
				if b == nil {
					break
				}
				data, sizes = data[:len(data)+len(b)], append(sizes, len(b))
			}
			d.writeAt = min(m.nextWriteAt(now), now+silenceTimeout)
			sleep, shared = d.writeAt-now, m.joined() && m.params.sharesHost
		})
		if first && len(sizes) > 0 {
			first = false
			if err := d.conn.setLoopback(shared); err != nil {
				return fmt.Errorf("multicast: setting loopback: %w", err)
			}
		}
		full := len(sizes) == batchSize
		if !full {
			timer.Reset(sleep)
		}
		if refused, err := d.conn.write(data, sizes); err != nil && ctx.Err() == nil {
			d.step(func(m *machine, _ time.Duration) {
				m.stats.SendErrors += int64(refused)
				d.writeErr = err
			})
		}
		if !full {
			select {
			case <-timer.C:
			case <-d.writer:
			case <-ctx.Done():
			}
		}
	}
	return ctx.Err()
}

// produce cuts this user's packets into windows.
func (d *driver) produce(ctx context.Context) (err error) {
	c := streamWriter{swap: func(full *window) (*window, error) {
		if full != nil {
			last := full.last
			d.step(func(m *machine, _ time.Duration) { m.push(full) })
			if last {
				return nil, nil
			}
		}
		return d.await(ctx, d.producer, func(m *machine) *window {
			if !m.canPush() {
				return nil
			}
			return m.emptyWindow()
		})
	}}
	if c.window, err = c.swap(nil); err != nil {
		return err
	}
	// The link may emit packets from several goroutines, and may go on after an error.
	var mu sync.Mutex
	var failed error
	err = d.link.Packets(ctx, func(packet []byte) error {
		mu.Lock()
		defer mu.Unlock()
		if failed == nil {
			failed = c.writePacket(packet)
		}
		return failed
	})
	if err = cmp.Or(err, failed); err != nil {
		return err
	}
	return c.close()
}

// decode delivers the packets of the windows that are ready. The machine gives
// out one window of a stream at a time, so that stream's reader needs no lock.
func (d *driver) decode(ctx context.Context, readers []streamReader) error {
	var scratch []byte
	for {
		var from int
		w, err := d.await(ctx, d.decoders, func(m *machine) (w *window) {
			from, w = m.nextWindow()
			return w
		})
		if err != nil {
			return err
		}
		scratch = w.solve(scratch)
		if err := readers[from].read(w.bytes(), w.last, d.link.Deliver); errors.Is(err, errStream) {
			return fmt.Errorf("%w from %q", err, d.link.Users[from])
		} else if err != nil {
			return err
		}
		d.step(func(m *machine, now time.Duration) { m.consume(now, from) })
	}
}
