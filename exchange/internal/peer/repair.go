package peer

// After a carrier has failed, the peers make up for it through the transport.
// What each has to send is known only as it is made, and a schedule needs sizes
// beforehand. So the repair packets go in batches: each sender makes one, the
// leader tells all their sizes, and a transfer moves them while the next are made.

import (
	"context"
	"fmt"

	"golang.org/x/sync/errgroup"

	"example.com/quasicast/codec"
	"example.com/quasicast/exchange/internal/protocol"
	"example.com/quasicast/internal/wire"
)

// The batches of all senders come to about allBatches bytes.
const (
	allBatches = 16 << 20
	leastBatch = 256 << 10
)

// Needs are much alike, so they are sent deflated.
var needsFormat = wire.Format{Name: "list of needs", Magic: "QCASTNDS", Version: 1}

func sealNeeds(needs [][]byte) ([]byte, error) {
	var w wire.Writer
	w.Int(len(needs))
	for _, need := range needs {
		w.Bytes(need)
	}
	return needsFormat.Seal(w.Data)
}

func openNeeds(document []byte, peers int) ([]codec.Need, error) {
	r, err := needsFormat.Open(document)
	if err != nil {
		return nil, err
	}
	needs := make([]codec.Need, r.Count("number of needs", peers, 1))
	for i := range needs {
		if err := needs[i].UnmarshalBinary(r.Bytes("need", wire.MaxDocument)); err != nil {
			r.Fail(err)
		}
	}
	return needs, r.Finish()
}

// repair sends what the needs lack of this peer's packets, and decodes the others'.
func (t *transfer) repair(ctx context.Context, document []byte) error {
	needs, err := openNeeds(document, len(t.members))
	if err != nil {
		return fmt.Errorf("the needs of the peers: %w", err)
	}
	quota, batches := max(leastBatch, allBatches/max(t.senders, 1)), make(chan []byte)
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error {
		var batch []byte
		submit := func() error {
			select {
			case batches <- batch:
				batch = nil
				return nil
			case <-ctx.Done():
				return ctx.Err()
			}
		}
		err := t.user.Repair(ctx, needs, func(packet []byte) error {
			if batch = protocol.AppendRecord(batch, packet); len(batch) < quota {
				return nil
			}
			return submit()
		})
		if err == nil && len(batch) > 0 {
			err = submit()
		}
		if err == nil {
			close(batches)
		}
		return err
	})
	group.Go(func() (err error) {
		for more := true; more && err == nil; {
			select {
			case batch := <-batches:
				more, err = t.moveBatches(ctx, batch, int64(quota)+int64(t.plan.MaxPacketSize())+protocol.RecordOverhead)
			case <-ctx.Done():
				return ctx.Err()
			}
		}
		return err
	})
	return group.Wait()
}

// moveBatches sends this peer's batch and decodes the others', which have up to
// limit bytes each. It reports whether any peer had one.
func (t *transfer) moveBatches(ctx context.Context, batch []byte, limit int64) (bool, error) {
	var own wire.Writer
	own.Signed(int64(len(batch)))
	sizes, err := t.session.Barrier(ctx, own.Data, func(reports [][]byte) ([]byte, error) {
		var list, w wire.Writer
		count := 0
		err := t.session.ReadReports(reports, func(member int, report *wire.Reader) {
			if size := report.Signed(); size != 0 {
				count++
				list.Int(member)
				list.Signed(size)
			}
		})
		w.Int(count)
		return append(w.Data, list.Data...), err
	})
	if err != nil {
		return false, err
	}
	var block protocol.Block
	err = t.session.ReadDecision(sizes, func(d *wire.Reader) {
		for range d.Count("number of batches", len(t.members), 2) {
			share := protocol.Share{Sender: d.Int("member", len(t.members)-1), Bytes: d.Signed()}
			if block.Shares = append(block.Shares, share); share.Bytes <= 0 || share.Bytes > limit {
				d.Fail(fmt.Errorf("a batch of %d bytes is out of range", share.Bytes))
			}
		}
	})
	if err != nil || len(block.Shares) == 0 {
		return false, err
	}
	roster, _ := t.session.Roster()
	schedule := protocol.NewSchedule(roster, len(block.Shares), 1, func(int) protocol.Block { return block })
	write := func(_ context.Context, out *protocol.Packer) error { return out.Write(0, batch) }
	return true, t.session.Transfer(ctx, schedule, t.plan.MaxPacketSize(), write, t.user.Deliver)
}
