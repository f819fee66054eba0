package codec

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"
)

// ReadPackets adds the packets in some streams, until all of them end. A stream
// is packets written one after another, such as a packet file.
//
// Damaged and foreign bytes are skipped and counted as invalid packets, and
// reading goes on at the next sound packet. A segment that does not match its
// digest is reported at the end, unless later packets made up for it. Streams
// that end too early are no error: check [Decoder.Done].
//
// The streams are read side by side in the order of the plan's blocks, so that
// few packets wait. None of them may depend on another being read to its end.
// They are read about 1 MiB ahead: for packets that trickle in, use [Decoder.Add].
func (d *Decoder) ReadPackets(ctx context.Context, streams ...io.Reader) error {
	r := reading{decoder: d}
	for _, stream := range streams {
		r.scanners = append(r.scanners, newScanner(d, stream))
	}
	group, ctx := errgroup.WithContext(ctx)
	for range d.options.Workers {
		group.Go(func() error { return r.work(ctx) })
	}
	if err := group.Wait(); err != nil || d.Done() {
		return err
	}
	return r.mismatch
}

// A worker takes packets in batches that end with a block if they can, so that
// it finds them in its own cache and seldom waits for another.
const (
	smallBatch = 256 << 10
	largeBatch = 1 << 20
)

// A reading is one call of ReadPackets.
type reading struct {
	decoder *Decoder

	mu       sync.Mutex
	scanners []*scanner
	mismatch error // the first
}

func (r *reading) work(ctx context.Context) error {
	var batch []arrival
	for {
		var failure error
		batch, failure = r.next(batch[:0])
		for _, a := range batch {
			if err := ctx.Err(); err != nil {
				return err
			}
			if err := r.add(a); err != nil {
				return err
			}
		}
		if failure != nil || len(batch) == 0 {
			return cmp.Or(failure, ctx.Err())
		}
	}
}

// next appends a batch of packets, earliest block first. It appends none when
// all streams have ended.
func (r *reading) next(batch []arrival) ([]arrival, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for size := 0; size < largeBatch; {
		var first *scanner
		for _, s := range r.scanners {
			if err := s.fill(); err != nil {
				return batch, fmt.Errorf("codec: reading packets: %w", err)
			}
			if s.next.buffer != nil && (first == nil || s.next.block < first.next.block) {
				first = s
			}
		}
		r.scanners = slices.DeleteFunc(r.scanners, func(s *scanner) bool { return s.next.buffer == nil })
		if first == nil || size >= smallBatch && first.next.block != batch[len(batch)-1].block {
			break
		}
		size += int(footprint(first.next.length))
		batch = append(batch, first.take())
	}
	return batch, nil
}

// add hands a packet to the decoder, once it has passed its checksum.
func (r *reading) add(a arrival) error {
	if !a.verified {
		if fault := a.verify(a.buffer.packet()); fault != nil {
			r.decoder.refuse(fault)
			defer a.buffer.free()
			return r.salvage(a.buffer.packet())
		}
	}
	_, err := r.decoder.accept(a.header, payload{data: a.buffer.payload(), owned: a.buffer})
	if errors.Is(err, ErrMismatch) {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.mismatch = cmp.Or(r.mismatch, err)
		return nil
	}
	return err
}

// salvage adds the packets that lie within a bad one, as they do if it was cut.
func (r *reading) salvage(packet []byte) error {
	s := newScanner(r.decoder, bytes.NewReader(packet[1:]))
	s.skipping = true
	for {
		if err := s.fill(); err != nil || s.next.buffer == nil {
			return err
		}
		if err := r.add(s.take()); err != nil {
			return err
		}
	}
}
