package peer

import (
	"cmp"
	"context"
	"slices"
	"sync"

	"example.com/quasicast/codec"
	"example.com/quasicast/exchange/internal/protocol"
	"example.com/quasicast/exchange/internal/session"
	"example.com/quasicast/internal/endpoint"
	"example.com/quasicast/internal/replica"
)

// A transfer moves the packets of one plan between this peer's encoder and decoder and the others.
type transfer struct {
	session *session.Session
	plan    *codec.Plan
	user    *endpoint.User
	members []int         // the member index of each of the plan's users
	planned []packetCount // by member index
	senders int           // how many members have packets in the plan
}

// A packetCount is what a member sends.
type packetCount struct{ packets, bytes int64 }

func (c *packetCount) add(packets, bytes int64) {
	c.packets, c.bytes = c.packets+packets, c.bytes+bytes
}

// Move implements [coordinator.Group].
func (p *peer) Move(ctx context.Context, plan *codec.Plan, updates []replica.Update) ([]endpoint.Stats, error) {
	p.moves++
	p.update(func() { p.decoding = nil })
	p.enter(Transferring)
	decoded := make(chan struct{})
	markDecoded := sync.OnceFunc(func() { close(decoded) })
	user, err := endpoint.New(ctx, plan, p.cfg.Session.Name, updates[0], endpoint.Options{
		Spill: p.cfg.Limiter.TrackSpill(cmp.Or(p.cfg.Spill, updates[0].Spill())),
		Progress: func(now codec.Progress) {
			if now.Segments == now.Total {
				markDecoded()
			}
		},
		OnFault: func(fault *codec.SegmentError) {
			if err := replica.Fatal(fault.Err); err != nil {
				p.abort(ctx, err)
			}
		},
	})
	if err != nil {
		return nil, err
	}
	if _, missing := user.Stored(); missing == 0 {
		markDecoded()
	}
	p.moved = newTransfer(p.session, plan, user)
	p.update(func() { p.decoding = user })
	busy := p.cfg.Limiter.Busy()
	if p.session.CanCarry() {
		err = p.moved.carry(ctx, decoded, func(err error) { p.abort(ctx, err) })
	} else {
		err = p.moved.send(ctx)
	}
	if err == nil {
		err = user.Flush()
	}
	if p.update(func() { p.outcome.StoreTime += p.cfg.Limiter.Busy() - busy }); err == nil {
		p.enter(Finishing)
	}
	return []endpoint.Stats{user.Stats()}, err
}

func newTransfer(s *session.Session, plan *codec.Plan, user *endpoint.User) *transfer {
	roster, _ := s.Roster()
	names := roster.Names()
	t := &transfer{session: s, plan: plan, user: user, members: make([]int, len(names)), planned: make([]packetCount, len(names))}
	for user, name := range plan.Users() {
		t.members[user], _ = slices.BinarySearch(names, name)
	}
	for block := range plan.Blocks() {
		for _, share := range plan.Shares(block) {
			t.planned[t.members[share.Sender]].add(int64(share.Packets), share.Bytes)
		}
	}
	for _, count := range t.planned {
		if count.packets > 0 {
			t.senders++
		}
	}
	return t
}

// send moves the packets through the transport, each to the members that can use it.
func (t *transfer) send(ctx context.Context) error {
	roster, _ := t.session.Roster()
	schedule := protocol.NewSchedule(roster, t.senders, len(t.plan.Blocks()), func(i int) (b protocol.Block) {
		for _, s := range t.plan.Shares(i) {
			b.Shares = append(b.Shares, protocol.Share{
				Sender: t.members[s.Sender], Bytes: s.Bytes + int64(s.Packets)*protocol.RecordOverhead, Records: s.Packets,
			})
		}
		for _, user := range t.plan.Receivers(i) {
			b.Receivers = append(b.Receivers, t.members[user])
		}
		return b
	})
	return t.session.Transfer(ctx, schedule, t.plan.MaxPacketSize(), func(ctx context.Context, out *protocol.Packer) error {
		return t.user.Send(ctx, 0, len(t.plan.Blocks()), out.Record)
	}, t.user.Deliver)
}

// carry lets the carrier move the packets, and makes up for it if it fails. decoded is closed when
// this peer has all that it wants.
func (t *transfer) carry(ctx context.Context, decoded <-chan struct{}, abort func(error)) error {
	delivery := session.Delivery{Arrived: decoded, Lack: t.need, MakeUp: sealNeeds}
	for _, count := range t.planned {
		delivery.Bytes = append(delivery.Bytes, count.bytes)
	}
	delivery.Packets = func(ctx context.Context, emit func([]byte) error) error {
		return t.user.Send(ctx, 0, len(t.plan.Blocks()), func(_ int, packet []byte) error { return emit(packet) })
	}
	delivery.Deliver = func(packet []byte) error {
		err := t.user.Deliver(packet)
		if err != nil {
			abort(err) // a spill that fails is not the carrier's fault
		}
		return err
	}
	needs, failed, err := t.session.Carry(ctx, delivery)
	if err != nil || !failed {
		return err
	}
	return t.repair(ctx, needs)
}

// need returns this peer's [codec.Need], or nothing if it is done, and whether it has had a fault.
func (t *transfer) need() (need []byte, faulty bool, err error) {
	if err = t.user.Flush(); err == nil && !t.user.Done() {
		need, err = t.user.Need().MarshalBinary()
	}
	return need, len(t.user.Stats().Faults) > 0, err
}
