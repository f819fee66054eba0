package exchange

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"example.com/quasicast/exchange/internal/protocol"
	"example.com/quasicast/internal/escape"
	"example.com/quasicast/internal/wire"
)

// maxReason is the most bytes of a reason that go to other peers.
const maxReason = 16 << 10

// canSpread reports whether the carrier may be given a document.
func (p *peer) canSpread() bool {
	return len(p.roster.Members) > 1 && p.roster.AllHave(protocol.HasSpreader) && p.counts.Fallback == ""
}

// canCarry reports whether the carrier may be given the packets of a round.
func (p *peer) canCarry() bool {
	return p.canSpread() || (len(p.roster.Members) > 1 && p.roster.AllHave(protocol.HasCarrier) && p.counts.Fallback == "" && !p.carried)
}

func (p *peer) warnOfUnlikeCarriers() {
	members := p.roster.Members
	with := slices.IndexFunc(members, func(m protocol.Member) bool { return m.Capabilities&protocol.HasCarrier != 0 })
	without := slices.IndexFunc(members, func(m protocol.Member) bool { return m.Capabilities&protocol.HasCarrier == 0 })
	if with >= 0 && without >= 0 {
		p.giveUpCarrier(fmt.Sprintf("peer %q is set up for it, but peer %q is not", members[with].Name, members[without].Name))
	}
}

// giveUpCarrier is called on all peers at the same meeting, so they agree on what the carrier gets.
func (p *peer) giveUpCarrier(reason string) {
	p.counts.Fallback = escape.Text(reason)
	p.cfg.Logger.Warn("cannot broadcast directly; the packets go the way of the control messages", "reason", p.counts.Fallback)
}

// A carrierCall is one call of Carry or Spread, in one step.
//
// A peer reports when it has sent its own load and has the others', or when the
// call has returned. The call goes on meanwhile, since others may need repairs
// of it, until the leader's next order says that all are through. A call that
// fails on one peer is cancelled on all, so that they report what they have.
type carrierCall struct {
	*peer
	step   int
	cancel context.CancelFunc
	ended  sync.WaitGroup

	// These are guarded by the driver's lock.
	sent, returned bool
	traffic        Traffic
}

// callCarrier starts a call. The link has its Loads, Packets and Deliver set.
func (p *peer) callCarrier(ctx context.Context, method func(context.Context, Link) (Traffic, error), link Link) *carrierCall {
	c := &carrierCall{peer: p, sent: link.Loads[p.self] == 0}
	ctx, c.cancel = context.WithCancel(ctx)
	p.do(func() {
		c.step, _ = p.machine.Step()
		link.Notes = p.notesOf(c.step)
	})
	// While the carrier moves packets, it may crowd out the heartbeats.
	var moved atomic.Bool
	c.complete(&link, &moved)
	c.ended.Go(func() {
		defer every(100*time.Millisecond, func() {
			if moved.Swap(false) {
				p.do(p.machine.MarkAllAlive)
			}
		})()
		traffic, err := method(ctx, link)
		p.do(func() {
			if c.traffic, c.returned = traffic, true; err != nil && ctx.Err() == nil {
				c.fallBack(err.Error())
			}
		})
	})
	c.ended.Go(func() {
		defer c.cancel()
		_ = p.await(ctx, func() bool { // its only error is that of ctx
			step, _ := p.machine.Step()
			return step > c.step || p.machine.FallbackReason() != ""
		})
	})
	return c
}

func (c *carrierCall) complete(link *Link, moved *atomic.Bool) {
	link.Run = c.roster.RunID()
	id := sha256.Sum256(binary.AppendUvarint(link.Run[:], uint64(c.step)))
	link.ID, link.Token, link.Logger = [16]byte(id[:]), c.cfg.Token, c.cfg.Logger
	link.Users, link.Self, link.Leader, link.Bytes = c.roster.Names(), c.self, c.roster.Leader, link.Loads[c.self]
	packets, deliver := link.Packets, link.Deliver
	link.Packets = func(ctx context.Context, emit func([]byte) error) error {
		err := packets(ctx, func(packet []byte) error {
			moved.Store(true)
			return emit(packet)
		})
		if err == nil {
			c.do(func() { c.sent = true })
		}
		return err
	}
	link.Deliver = func(packet []byte) error {
		moved.Store(true)
		return deliver(packet)
	}
	link.Tell = func(to int, note []byte) {
		c.do(func() {
			if !c.machine.SendNote(c.step, to, bytes.Clone(note)) {
				c.fallBack(fmt.Sprintf("a note of %d bytes is too large for the transport", len(note)))
			}
		})
	}
}

// fallBack gives the call up on all peers, unless they are through. It needs the lock.
func (c *carrierCall) fallBack(reason string) {
	if step, _ := c.machine.Step(); step == c.step {
		c.machine.FallBack(reason)
	}
}

// wait returns when this peer can report. hasAll is called with the lock.
func (c *carrierCall) wait(ctx context.Context, hasAll func() bool) error {
	return c.await(ctx, func() bool { return c.returned || (c.sent && hasAll()) })
}

// stop ends the call, if it goes on, and counts its traffic. It may be called again.
func (c *carrierCall) stop() {
	c.cancel()
	c.ended.Wait()
	c.counts.Carrier.BytesSent += c.traffic.BytesSent
	c.counts.Carrier.BytesReceived += c.traffic.BytesReceived
	c.do(func() {
		c.traffic, c.notesFrom = Traffic{}, max(c.notesFrom, c.step+1)
		maps.DeleteFunc(c.notes, func(step int, _ chan Note) bool { return step <= c.step })
	})
}

// conclude meets with what this peer lacks, which is empty if nothing, and
// whether it had a fault. If the carrier has failed, the leader passes the
// distinct lacks to makeUp, and all get what that returns.
//
// Segments that are missing after a fault are no failure of the carrier: their
// packets were never made, and the next round brings them.
func (c *carrierCall) conclude(ctx context.Context, lack []byte, faulty bool, makeUp func(lacks [][]byte) ([]byte, error)) (_ []byte, failed bool, err error) {
	const lossy = "the carrier has finished, but segments are missing"
	var w wire.Writer
	writeBool(&w, faulty)
	c.do(func() { w.Text(c.machine.FallbackReason()) })
	w.Bytes(lack)
	if len(lack) > 0 && !faulty {
		// If the call has returned too soon, the others may be waiting for it in theirs.
		defer time.AfterFunc(c.cfg.Timeout, func() { c.do(func() { c.fallBack(lossy) }) }).Stop()
	}
	decision, err := c.meet(ctx, w.Data, func(reports [][]byte) ([]byte, error) {
		var reason, loss string
		var lacks [][]byte
		c.do(func() { reason = c.machine.FallbackReason() })
		err := c.readReports(reports, func(seat int, r *wire.Reader) {
			faulty = readBool(r) || faulty
			reason = cmp.Or(reason, r.Text("reason", maxReason))
			if lack := r.Bytes("need", wire.MaxDocument); len(lack) > 0 {
				lacks, loss = append(lacks, lack), cmp.Or(loss, fmt.Sprintf("peer %q: %s", c.roster.Members[seat].Name, lossy))
			}
		})
		if !faulty {
			reason = cmp.Or(reason, loss)
		}
		if err != nil || reason == "" {
			return nil, err
		}
		slices.SortFunc(lacks, bytes.Compare)
		rest, err := makeUp(slices.CompactFunc(lacks, bytes.Equal))
		var w wire.Writer
		w.Text(reason)
		w.Bytes(rest)
		return w.Data, err
	})
	if c.stop(); err != nil || len(decision) == 0 {
		return nil, false, err
	}
	var reason string
	err = c.readFrom(c.roster.Leader, decision, func(r *wire.Reader) {
		reason, decision = r.Text("reason", maxReason), r.Bytes("document", wire.MaxDocument)
	})
	if err == nil {
		c.giveUpCarrier(cmp.Or(reason, lossy))
	}
	return decision, true, err
}

// carry lets the carrier move the round's packets, and makes up for it if it fails.
func (r *round) carry(ctx context.Context) error {
	r.carried = true
	link := Link{
		Packets: func(ctx context.Context, emit func([]byte) error) error {
			return r.user.Send(ctx, 0, len(r.job.plan.Blocks()), func(_ int, packet []byte) error { return emit(packet) })
		},
		Deliver: func(packet []byte) error {
			err := r.user.Deliver(packet)
			if err != nil {
				r.abort(ctx, err) // a spill that fails is not the carrier's fault
			}
			return err
		},
	}
	for _, t := range r.planned {
		link.Loads = append(link.Loads, t.bytes)
	}
	c := r.callCarrier(ctx, r.cfg.Carrier.Carry, link)
	defer c.stop()
	if err := c.wait(ctx, func() bool { return r.decoded }); err != nil {
		return err
	}
	if err := r.user.Flush(); err != nil {
		return err
	}
	var need []byte
	if !r.user.Done() {
		var err error
		if need, err = r.user.Need().MarshalBinary(); err != nil {
			return err
		}
	}
	needs, failed, err := c.conclude(ctx, need, len(r.user.Faults()) > 0, sealNeeds)
	if err != nil || !failed {
		return err
	}
	return r.repair(ctx, needs)
}

// A document is spread in parts of partSize bytes, each after its number.
const (
	partSize   = 32<<10 - numberSize
	numberSize = 4
)

// spread moves a document from the leader to all by the carrier, or through the transport if that fails.
func (p *peer) spread(ctx context.Context, document []byte, size int) ([]byte, error) {
	count, parts := (size+partSize-1)/partSize, map[int][]byte{} // guarded by the driver's lock
	link := Link{
		Loads: make([]int64, len(p.roster.Members)),
		Packets: func(_ context.Context, emit func([]byte) error) error {
			var packet []byte
			for i := 0; i*partSize < len(document); i++ {
				part := document[i*partSize : min((i+1)*partSize, size)]
				packet = append(binary.LittleEndian.AppendUint32(packet[:0], uint32(i)), part...)
				if err := emit(packet); err != nil {
					return err
				}
			}
			return nil
		},
		Deliver: func(packet []byte) error {
			if len(packet) > numberSize {
				i, part := binary.LittleEndian.Uint32(packet), bytes.Clone(packet[numberSize:])
				if i < uint32(count) && len(part) == min(partSize, size-int(i)*partSize) {
					p.do(func() { parts[int(i)] = part })
				}
			}
			return nil
		},
	}
	link.Loads[p.roster.Leader] = int64(size + count*numberSize)
	spreader, _ := p.cfg.Carrier.(Spreader)
	c := p.callCarrier(ctx, spreader.Spread, link)
	defer c.stop()
	hasAll := func() bool { return p.leads() || len(parts) == count }
	if err := c.wait(ctx, hasAll); err != nil {
		return nil, err
	}
	var lack []byte
	p.do(func() {
		if !hasAll() {
			lack = []byte{1}
		}
	})
	whole, failed, err := c.conclude(ctx, lack, false, func([][]byte) ([]byte, error) { return document, nil })
	if err != nil || failed {
		return whole, err
	}
	whole = document
	for i := range len(parts) {
		whole = append(whole, parts[i]...)
	}
	return whole, nil
}
