package codec

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"
	"sync"
)

// ReadPackets adds the packets in some streams, until all of them end. A stream
// is packets written one after another, such as a packet file.
//
// Damaged and foreign bytes are skipped and counted as invalid packets, and reading
// goes on at the next valid packet. A segment that does not match its digest is
// reported at the end, unless later packets made up for it. Streams that end too early
// are no error: check [Decoder.Done].
//
// The streams are read side by side in the order of the plan's blocks, so that few
// packets wait. None of them may depend on another being read to its end. They are
// read about 1 MiB ahead: for packets that trickle in, use [Decoder.Add]. A
// [*bytes.Reader] or [*bytes.Buffer] is decoded where it lies, without a copy.
//
// When ctx ends, or the store fails, it returns though a stream blocks. That one Read
// stays under way until the stream is closed, and its bytes are dropped.
func (d *Decoder) ReadPackets(ctx context.Context, streams ...io.Reader) error {
	r := &streamReader{decoder: d, ctx: ctx, readToken: make(chan struct{}, 1)}
	r.active, r.stop = context.WithCancel(ctx)
	defer r.stop()
	for i, stream := range streams {
		r.moved = append(r.moved, newScanner(r.active, d, stream))
		r.moved[i].stream = i
	}
	var workers sync.WaitGroup
	for range d.options.Workers {
		workers.Go(r.work)
	}
	go func() {
		workers.Wait()
		r.stop()
	}()
	<-r.active.Done()
	r.awaitDecoding()
	r.note(d.Flush(ctx))
	// No worker decodes any more, and only those that do record errors.
	if r.errs.failure != nil || d.Done() {
		return r.errs.failure
	}
	return r.errs.mismatch
}

// A worker takes packets in batches that end with a block if they can, so that it
// finds them in its own cache and seldom waits for another worker. A batch ends at the
// first block boundary after smallBatch bytes, or at largeBatch bytes if they had to
// be copied.
const (
	smallBatch = 512 << 10
	largeBatch = 1 << 20
)

// A streamReader is one call of ReadPackets. Each of its workers in turn reads a batch
// of packets from the streams, and then decodes it while the next worker reads. The
// call waits for the workers that decode, since they use the store. It never waits for
// the one that reads, since a Read cannot be interrupted.
type streamReader struct {
	decoder *Decoder
	ctx     context.Context // the caller's
	// active ends with ctx, at a failure, or when the workers have finished.
	active context.Context
	stop   context.CancelFunc

	// The worker that has put a token in readToken may use the scanners. It is a
	// channel, not a mutex, so that the others stop waiting for it when active ends.
	readToken chan struct{}
	// waiting has the scanners that stand at a header, the earliest last. moved has those
	// that must seek first.
	waiting, moved []*packetScanner

	mu       sync.Mutex
	decoding sync.WaitGroup // the workers that decode; grows only under mu, while active lasts
	errs     firstErrors    // guarded by mu
}

// work is a worker's loop. It ends with the streams, or with active.
func (r *streamReader) work() {
	var batch []incoming
	for {
		var err error
		batch, err = r.next(batch[:0])
		if !r.startDecoding() {
			return
		}
		r.note(r.decode(batch))
		r.note(err)
		r.decoding.Done()
		if len(batch) == 0 {
			return
		}
	}
}

// startDecoding counts the worker in decoding, unless active has ended, and reports
// whether it did.
func (r *streamReader) startDecoding() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.active.Err() != nil {
		return false
	}
	r.decoding.Add(1)
	return true
}

// awaitDecoding returns when no worker decodes any more. active must have ended.
func (r *streamReader) awaitDecoding() {
	r.startDecoding() // fails, but its lock orders the Wait after every Add
	r.decoding.Wait()
}

// note records an error, and stops the reading unless it is a mismatch.
func (r *streamReader) note(err error) {
	var errs firstErrors
	errs.add(err)
	r.mu.Lock()
	defer r.mu.Unlock()
	if errs.failure != nil {
		errs.failure = cmp.Or(r.ctx.Err(), err)
		r.stop()
	}
	r.errs.merge(errs)
}

// next appends a batch of packets, earliest block first. It appends none when
// all streams have ended.
func (r *streamReader) next(batch []incoming) ([]incoming, error) {
	select {
	case r.readToken <- struct{}{}:
		defer func() { <-r.readToken }()
	case <-r.active.Done():
		return batch, nil
	}
	last := int32(-1)
	for size, copied := 0, 0; copied < largeBatch && r.active.Err() == nil; {
		first, err := r.earliest()
		if err != nil {
			return batch, fmt.Errorf("codec: reading packets: %w", err)
		}
		if first == nil || size >= smallBatch && first.block != last || len(batch) == MaxBlockSegments {
			break
		}
		last = first.block
		if a, ok := first.take(); ok {
			batch, size = append(batch, a), min(size, largeBatch)+int(footprint(a.length))
			if a.owned != nil {
				copied = size
			}
		}
	}
	return batch, nil
}

// earliest returns the scanner whose next packet has the first block, or nil if all have
// ended. The caller may move that one on, and no other.
func (r *streamReader) earliest() (*packetScanner, error) {
	for ; len(r.moved) > 0; r.moved = r.moved[1:] {
		s := r.moved[0]
		if err := s.seek(); err != nil {
			return nil, err
		}
		if s.atHeader {
			i, _ := slices.BinarySearchFunc(r.waiting, s, func(a, b *packetScanner) int {
				return cmp.Or(cmp.Compare(b.block, a.block), cmp.Compare(b.stream, a.stream))
			})
			r.waiting = slices.Insert(r.waiting, i, s)
		}
	}
	last := len(r.waiting) - 1
	if last < 0 {
		return nil, nil
	}
	// The two lists share that place, which is safe since the loop reads it before it inserts.
	r.waiting, r.moved = r.waiting[:last], r.waiting[last:]
	return r.moved[0], nil
}

// decode hands a batch to the decoder.
func (r *streamReader) decode(batch []incoming) error {
	c := r.decoder.newCall(r.ctx, true)
	defer c.free()
	c.awaitDuplicates = true
	c.verifyChecksums(batch)
	// Stop at a failure of a job that this call has run. No other goroutine uses c.own,
	// so it can be read without the lock.
	for i := 0; i < len(batch) && r.active.Err() == nil && c.own.errs.failure == nil; i++ {
		r.add(c, &batch[i])
	}
	clear(batch)
	return c.finish()
}

// add hands over a packet whose checksum has been compared. A bad one may have been
// cut short, so that other packets lie within the bytes that were taken for it. add
// looks for those, and adds them.
func (r *streamReader) add(c *decodeCall, p *incoming) {
	if c.add(p) != Invalid {
		return
	}
	defer p.owned.free()
	s := newScanner(r.active, r.decoder, bytes.NewReader(p.packet[1:]))
	s.skipping, s.memory = true, nil // copy what is found, as it must outlast the bad packet
	for s.seek() == nil && s.atHeader {
		if found, ok := s.take(); ok {
			within := []incoming{found}
			c.verifyChecksums(within)
			r.add(c, &within[0])
		}
	}
}
