package workload

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"
	"time"

	"example.com/quasicast/codec"
	"example.com/quasicast/hypergraph"
)

// A delivery is how packets reach a decoder, and decoded segments its store.
type delivery int

// The deliveries.
const (
	inBatch       delivery = iota // AddBatch of all packets, into memory that the store lends
	memoryStreams                 // ReadPackets of a *bytes.Reader from each other user, into a plain store
	copiedStreams                 // the same, from readers that must be copied from, as a file must
	lentStreams                   // memoryStreams, into memory that the store lends
)

// An exchange is the work of a plan's users, done one after another. In each round all users
// encode, and then the timed ones decode those very packets. Real users are machines that work at
// the same time, so the rate of the exchange is that of the slowest.
type exchange struct {
	// These may be changed between measurements.
	delivery   delivery
	timed      []int // the users to time; at first all
	decodeOnly bool  // whether to leave encoding off the clock

	placement *hypergraph.Placement
	plan      *codec.Plan
	store     *Store
	streams   [][]byte // by sender
	packets   [][]byte // slices of the streams, in the order of the blocks
}

// newExchange returns the work of a plan without wants, on segments of a size that is a multiple of 64.
func (d *Data) newExchange(placement *hypergraph.Placement, plan *codec.Plan, size int) (*exchange, error) {
	x := &exchange{placement: placement, store: d.Store(plan.NumSegments(), size)}
	digests := make([]codec.Digest, plan.NumSegments())
	for segment := range digests {
		digests[segment] = codec.Sum(x.store.original(segment))
	}
	var err error
	if x.plan, err = plan.WithDigests(digests); err != nil {
		return nil, err
	}
	memory, packetSize := d.packetMemory(len(digests)), size+codec.PacketOverhead
	for user, packets := range plan.Senders() {
		end := packets * packetSize
		x.timed, x.streams, memory = append(x.timed, user), append(x.streams, memory[:end]), memory[end:]
	}
	for block := range plan.Blocks() {
		for _, share := range plan.Shares(block) {
			for i := range share.Packets {
				x.packets = append(x.packets, x.streams[share.Sender][(share.First+i)*packetSize:][:packetSize])
			}
		}
	}
	return x, nil
}

// holdingLeast returns the n timed users who hold least.
func (x *exchange) holdingLeast(n int) []int {
	return slices.SortedStableFunc(slices.Values(x.timed), func(a, b int) int {
		return cmp.Compare(len(x.placement.Holding(a)), len(x.placement.Holding(b)))
	})[:n]
}

// sampleUsers times only those of ten users or more who are likely to be slowest: the three who
// hold least, and the one who sends most.
func (x *exchange) sampleUsers() {
	if sent := x.plan.Senders(); len(sent) >= 10 {
		x.timed = x.holdingLeast(3)
		if busiest := slices.Index(sent, slices.Max(sent)); !slices.Contains(x.timed, busiest) {
			x.timed = append(x.timed, busiest)
		}
	}
}

func (x *exchange) size() int { return x.plan.NumSegments() * x.store.size }

func (x *exchange) round(ctx context.Context) (times []time.Duration, err error) {
	encoding := make([]time.Duration, len(x.streams))
	for user := range encoding {
		if encoding[user], err = x.encode(ctx, user); err != nil {
			return nil, fmt.Errorf("user %q: %w", x.plan.Users()[user], err)
		}
	}
	if x.decodeOnly {
		clear(encoding)
	}
	for _, user := range x.timed {
		decoding, err := x.decode(ctx, user)
		if err != nil {
			return nil, fmt.Errorf("user %q: %w", x.plan.Users()[user], err)
		}
		times = append(times, encoding[user]+decoding)
	}
	return times, nil
}

// encode fills a user's stream. Storing a packet stands for sending it, and is off the clock.
func (x *exchange) encode(ctx context.Context, user int) (time.Duration, error) {
	x.store.Keep(x.placement.Holding(user))
	stream, emitted := x.streams[user], 0
	var sending time.Duration
	start := time.Now()
	encoder, err := codec.NewEncoder(x.plan, x.plan.Users()[user], x.store)
	if err != nil {
		return 0, err
	}
	err = encoder.Encode(ctx, func(packet []byte) error {
		start := time.Now()
		copy(stream[min(emitted, len(stream)):], packet)
		emitted += len(packet)
		sending += time.Since(start)
		return nil
	})
	spent := time.Since(start) - sending
	// Packets of an earlier round must not make up for any.
	if err == nil && emitted != len(stream) {
		err = fmt.Errorf("its packets have %d bytes, where the plan has %d", emitted, len(stream))
	}
	return spent, err
}

// decode completes a user's store, and checks it.
func (x *exchange) decode(ctx context.Context, user int) (time.Duration, error) {
	x.store.Keep(x.placement.Holding(user))
	var store codec.Store = x.store
	if x.delivery == inBatch || x.delivery == lentStreams {
		store = x.store.Lending()
	}
	start := time.Now()
	decoder, err := codec.NewDecoder(x.plan, store, codec.DecoderOptions{})
	if err != nil {
		return 0, err
	}
	if x.delivery == inBatch {
		err = decoder.AddBatch(ctx, x.packets)
	} else {
		err = decoder.ReadPackets(ctx, x.readers(user)...)
	}
	spent := time.Since(start)
	if err != nil {
		return 0, err
	}
	return spent, x.store.check()
}

// readers returns the streams that a user hears.
func (x *exchange) readers(user int) (readers []io.Reader) {
	for sender, stream := range x.streams {
		if sender == user {
			continue
		}
		var r io.Reader = bytes.NewReader(stream)
		if x.delivery == copiedStreams {
			r = struct{ io.Reader }{r}
		}
		readers = append(readers, r)
	}
	return readers
}
