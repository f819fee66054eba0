package session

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

// Subscribe lets later transfers send each chunk only to the members that need it, if all
// transports can do that. A barrier must follow, so that all have subscribed before any sends.
func (s *Session) Subscribe() {
	if s.roster.AllHave(protocol.HasSelector) {
		id := s.roster.RunID()
		s.out.subscribe(subscription{address(id[:]), s.self})
	}
}

// Transfer moves packets of up to maxPacket bytes through the transport, by a schedule that all
// members share. It returns when write has written this member's, and deliver has had those of the
// others. Calls of deliver overlap, and must not keep the packets. A barrier must follow.
func (s *Session) Transfer(ctx context.Context, schedule *protocol.Schedule, maxPacket int,
	write func(context.Context, *protocol.Packer) error, deliver func(packets ...[]byte) error,
) error {
	group, ctx := errgroup.WithContext(ctx)
	out := s.openTransfer(ctx, schedule)
	group.Go(func() error {
		if err := write(ctx, out); err != nil {
			return err
		}
		return out.Close()
	})
	in := &packetReader{session: s, lock: make(chan struct{}, 1), unpacker: protocol.Unpacker{MaxRecord: maxPacket}}
	for range readers {
		group.Go(func() error { return in.read(ctx, deliver) })
	}
	return group.Wait()
}

// openTransfer gives the step a transfer, and returns this member's packer, which blocks
// while a receiver is behind.
func (s *Session) openTransfer(ctx context.Context, schedule *protocol.Schedule) *protocol.Packer {
	s.do(func() { s.machine.Open(schedule) })
	return schedule.Packer(s.self, func(b protocol.Buffer) error {
		return s.await(ctx, func() bool { return s.machine.Push(b) })
	})
}

// nextChunk waits for the transfer's next chunk. ok is false after the last.
func (s *Session) nextChunk(ctx context.Context) (chunk protocol.Chunk, ok bool, err error) {
	err = s.await(ctx, func() bool {
		chunk, ok = s.machine.Take()
		return ok || s.machine.Drained()
	})
	return chunk, ok, err
}

// A packetReader lets several goroutines decode the chunks of one transfer.
type packetReader struct {
	session *Session
	// lock has chunks cut into packets in the order in which they are taken. It is held while
	// waiting, so it is a channel: tests on a simulated clock cannot wait for a mutex.
	lock     chan struct{}
	unpacker protocol.Unpacker
}

func (in *packetReader) read(ctx context.Context, deliver func(packets ...[]byte) error) error {
	var packets [][]byte
	var spare []byte
	for {
		in.lock <- struct{}{}
		chunk, ok, err := in.session.nextChunk(ctx)
		if ok {
			if packets, err = in.unpacker.Cut(packets[:0], chunk, &spare); err != nil {
				err = in.session.Malformed(chunk.From, err)
			}
		}
		<-in.lock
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
