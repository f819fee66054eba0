// Package endpoint runs one user's encoder and decoder on its store. The commands
// and the network exchange all move packets through it.
//
// A segment that cannot be read, verified or written is a fault. It costs only
// the packets and segments that depend on it: the [User] records it and goes
// on. So methods fail only for a context, a spill, a stream or an emit function.
//
// After the context of [New] ends, no store call starts. If the store is a
// [codec.ConcurrentStore], no method waits for a call that hangs either. Any other
// store is called on the caller's goroutine, which saves a copy of each packet.
package endpoint

import (
	"cmp"
	"context"
	"errors"
	"io"
	"sync/atomic"

	"example.com/quasicast/codec"
)

// Options tune a [User]. The zero value is good.
type Options struct {
	// Spill and Memory are those of [codec.DecoderOptions].
	Spill  codec.Spill
	Memory int64
	// Workers is how many blocks may be solved at once, however large. The default is 2.
	Workers int
	// Progress is called after segments were stored, also between calls of
	// Deliver and from other goroutines. Calls do not overlap.
	Progress func(codec.Progress)
	// OnFault is called once for each segment with a fault, as that happens, and
	// from any goroutine. It must be quick.
	OnFault func(*codec.SegmentError)
}

// A User is one end of an exchange. It is safe for concurrent use.
type User struct {
	ctx     context.Context
	spill   *countedSpill
	encoder *codec.Encoder
	decoder *codec.Decoder

	held           int // wanted segments that the store had at the start
	packets, bytes atomic.Int64
	faults         faultList
	onFault        func(*codec.SegmentError)
}

// New returns the named user of a plan that has digests.
func New(ctx context.Context, plan *codec.Plan, user string, store codec.Store, opts Options) (*User, error) {
	u := &User{ctx: ctx, onFault: opts.OnFault, spill: &countedSpill{Spill: opts.Spill}}
	wrapped := &userStore{Store: store, user: u}
	wrapped.cancelable, _ = store.(codec.ContextStore)
	encoder, err := codec.NewEncoder(plan, user, wrapped)
	if err != nil {
		return nil, err
	}
	u.encoder = encoder.KeepGoing(u.record)
	decoding := codec.DecoderOptions{
		User: user, Memory: opts.Memory, Workers: cmp.Or(opts.Workers, 2), Progress: opts.Progress,
		KeepGoing: u.record, WriteBehind: true,
	}
	if opts.Spill != nil {
		decoding.Spill = u.spill
	}
	if u.decoder, err = codec.NewDecoder(plan, wrapped, decoding); err != nil {
		return nil, err
	}
	u.held = u.decoder.Progress().Segments
	return u, nil
}

// Send emits the user's packets for the blocks from to to-1, in order, and
// leaves out those that a fault keeps it from making. It reads ahead within that range, so
// ask for a long one and hold it up in emit, which must not keep the packet.
func (u *User) Send(ctx context.Context, from, to int, emit func(block int, packet []byte) error) error {
	ctx, release := u.within(ctx)
	defer release()
	err := u.encoder.EncodeBlocks(ctx, from, to, func(block int, packet []byte) error { return u.count(packet, emit(block, packet)) })
	return cmp.Or(u.ctx.Err(), err)
}

// within returns a context that ends with ctx or with the user's.
func (u *User) within(ctx context.Context) (context.Context, func()) {
	if ctx == u.ctx || u.ctx.Err() != nil {
		return u.ctx, func() {}
	}
	ctx, cancel := context.WithCancel(ctx)
	stop := context.AfterFunc(u.ctx, cancel)
	return ctx, func() { stop(); cancel() }
}

// Repair emits what the needs lack of this user's packets, as far as its faults allow.
func (u *User) Repair(ctx context.Context, needs []codec.Need, emit func(packet []byte) error) error {
	ctx, release := u.within(ctx)
	defer release()
	err := u.encoder.Repair(ctx, needs, func(packet []byte) error { return u.count(packet, emit(packet)) })
	return cmp.Or(u.ctx.Err(), err)
}

// record notes a fault, unless it is only the store's refusal after the user's
// context has ended, which the context of a Send learns of a moment later.
func (u *User) record(fault *codec.SegmentError) {
	if err := u.ctx.Err(); err != nil && errors.Is(fault, err) {
		return
	}
	if u.faults.record(fault) && u.onFault != nil {
		u.onFault(fault)
	}
}

// count counts a packet as sent, unless emitting it gave an error.
func (u *User) count(packet []byte, err error) error {
	if err == nil {
		u.packets.Add(1)
		u.bytes.Add(int64(len(packet)))
	}
	return err
}

// Deliver decodes packets, which it does not keep. Bad ones are only counted.
// Larger batches are faster. The segments may be written after it has returned:
// see [Options.Progress] and [User.Flush].
func (u *User) Deliver(packets ...[]byte) error { return u.decoder.AddBatch(u.ctx, packets) }

// ReadPackets decodes streams as [codec.Decoder.ReadPackets] does, and flushes.
func (u *User) ReadPackets(streams ...io.Reader) error {
	return u.decoder.ReadPackets(u.ctx, streams...)
}

// Flush returns when all that the delivered packets give has been written.
func (u *User) Flush() error { return u.decoder.Flush(u.ctx) }

// Need returns what would help the user. Flush first. It does not ask for what
// the user's own faults have put out of reach.
func (u *User) Need() codec.Need { return u.decoder.Need() }

// Done reports whether all that the user wants has been written.
func (u *User) Done() bool { return u.decoder.Done() }

// Progress returns the decoder's state.
func (u *User) Progress() codec.Progress { return u.decoder.Progress() }
