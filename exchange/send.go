package exchange

import (
	"context"
	"slices"

	"golang.org/x/sync/errgroup"

	"example.com/quasicast/exchange/internal/protocol"
)

const (
	// readers is how many chunks are decoded at once. Each costs the memory of a block.
	readers = 2
	// deliveryBytes is about the size of a batch for the decoder. That takes in a
	// batch for each call that the store allows at once, before it holds us up.
	deliveryBytes = 64 << 10
)

// send moves the round's packets through the transport, each to the peers that can use it.
func (r *round) send(ctx context.Context) error {
	plan := r.job.plan
	table := protocol.NewSchedule(r.roster, r.senders(), len(plan.Blocks()), func(i int) (b protocol.Block) {
		for _, s := range plan.Shares(i) {
			b.Shares = append(b.Shares, protocol.Share{
				Sender: r.seats[s.Sender], Bytes: s.Bytes + int64(s.Packets)*protocol.RecordOverhead, Records: s.Packets,
			})
		}
		for _, user := range plan.Receivers(i) {
			b.Receivers = append(b.Receivers, r.seats[user])
		}
		return b
	})
	return r.transfer(ctx, table, func(ctx context.Context, out *protocol.Packer) error {
		return r.user.Send(ctx, 0, len(plan.Blocks()), out.Record)
	})
}

// transfer runs a flow of packets. It returns when this peer has written its
// own, and decoded those of the others.
func (r *round) transfer(ctx context.Context, table *protocol.Schedule, write func(context.Context, *protocol.Packer) error) error {
	group, ctx := errgroup.WithContext(ctx)
	out := r.openFlow(ctx, table)
	group.Go(func() error {
		if err := write(ctx, out); err != nil {
			return err
		}
		return out.Close()
	})
	in := &packetReader{peer: r.peer, turn: make(chan struct{}, 1), unpacker: protocol.Unpacker{MaxRecord: r.job.plan.MaxPacketSize()}}
	for range readers {
		group.Go(func() error { return in.read(ctx, r.user.Deliver) })
	}
	return group.Wait()
}

// openFlow gives the step a flow, and returns this peer's packer, which blocks
// while a receiver is behind.
func (p *peer) openFlow(ctx context.Context, table *protocol.Schedule) *protocol.Packer {
	p.do(func() { p.machine.Open(table) })
	return table.Packer(p.self, func(b protocol.Buffer) error {
		return p.await(ctx, func() bool { return p.machine.Push(b) })
	})
}

// nextChunk waits for the flow's next chunk. ok is false after the last.
func (p *peer) nextChunk(ctx context.Context) (chunk protocol.Chunk, ok bool, err error) {
	err = p.await(ctx, func() bool {
		chunk, ok = p.machine.Take()
		return ok || p.machine.Drained()
	})
	return chunk, ok, err
}

// A packetReader lets several goroutines decode the chunks of one flow.
type packetReader struct {
	*peer
	turn     chan struct{} // a lock: chunks are cut in the order in which they are taken
	unpacker protocol.Unpacker
}

func (in *packetReader) read(ctx context.Context, deliver func(packets ...[]byte) error) error {
	var packets [][]byte
	var spare []byte
	for {
		in.turn <- struct{}{}
		chunk, ok, err := in.nextChunk(ctx)
		if ok {
			if packets, err = in.unpacker.Cut(packets[:0], chunk, &spare); err != nil {
				err = in.malformed(chunk.From, err)
			}
		}
		<-in.turn
		if !ok || err != nil {
			return err
		}
		for batch := range slices.Chunk(packets, max(1, len(packets)/(1+len(chunk.Data)/deliveryBytes))) {
			if err := deliver(batch...); err != nil {
				return err
			}
		}
		chunk.Release()
	}
}
