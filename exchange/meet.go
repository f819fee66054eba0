package exchange

// Every peer runs the same code from meeting to meeting. At a meeting each
// hands in a report, the leader decides, and all go on with its decision.

import (
	"context"
	"errors"
	"fmt"

	"example.com/quasicast/exchange/internal/protocol"
	"example.com/quasicast/internal/wire"
)

// An order's first byte says how the leader's decision comes. Unless it is in
// the order, its size is.
const (
	inOrder = iota
	byFlow
	byCarrier
)

// spreadFrom is the least that a decision's copies must weigh for the carrier
// to take it, which costs some round trips and messages of its own.
const (
	spreadFrom        = 256 << 10
	spreadFromPerPeer = 4 << 10
)

// A decider runs on the leader, with the reports of all peers by seat.
type decider func(reports [][]byte) (decision []byte, err error)

func decideNothing([][]byte) ([]byte, error) { return nil, nil }

// meet returns the decision, at the start of a step that has no flow yet.
func (p *peer) meet(ctx context.Context, report []byte, decide decider) ([]byte, error) {
	return p.convene(ctx, report, decide, false)
}

// meetAndSpread is meet for a decision that may be worth a call of the carrier.
// It must have a checksum of its own.
func (p *peer) meetAndSpread(ctx context.Context, report []byte, decide decider) ([]byte, error) {
	return p.convene(ctx, report, decide, p.canSpread())
}

func (p *peer) convene(ctx context.Context, report []byte, decide decider, maySpread bool) ([]byte, error) {
	var decision []byte
	order, err := p.step(ctx, report, func(reports [][]byte) (_ []byte, err error) {
		if decision, err = decide(reports); err != nil {
			return nil, err
		}
		return p.orderFor(decision, maySpread)
	})
	if err != nil {
		return nil, err
	}
	r := wire.NewReader(order)
	way := r.Int("way", byCarrier)
	if way == inOrder && r.Err() == nil {
		return order[1:], nil
	}
	size := r.Int("size", wire.MaxDocument)
	if err := r.Finish(); err != nil {
		return nil, p.malformed(p.roster.Leader, err)
	}
	switch {
	case way == byFlow:
		return p.publish(ctx, decision, size)
	case maySpread:
		return p.spread(ctx, decision, size)
	}
	return nil, p.malformed(p.roster.Leader, errors.New("it calls for a carrier that is not in use"))
}

func (p *peer) orderFor(decision []byte, maySpread bool) ([]byte, error) {
	var w wire.Writer
	size, copies := len(decision), len(p.roster.Members)-1
	switch {
	case size > wire.MaxDocument:
		return nil, fmt.Errorf("the leader has %d bytes to tell, above the limit of %d", size, wire.MaxDocument)
	case maySpread && copies > 1 && size >= max(spreadFromPerPeer, spreadFrom/(copies+1)):
		w.Int(byCarrier)
	case size >= p.roster.MaxPayload() && copies > 0:
		w.Int(byFlow)
	default:
		return append([]byte{inOrder}, decision...), nil
	}
	w.Int(size)
	return w.Data, nil
}

// step ends the machine's step, and returns the order that begins the next.
func (p *peer) step(ctx context.Context, report []byte, decide decider) (order []byte, err error) {
	var number int
	p.do(func() {
		number, _ = p.machine.Step()
		p.machine.Report(report)
	})
	if !p.leads() {
		err = p.await(ctx, func() bool {
			var now int
			now, order = p.machine.Step()
			return now > number
		})
		return order, err
	}
	var reports [][]byte
	err = p.await(ctx, func() (ok bool) {
		reports, ok = p.machine.Reports()
		return ok
	})
	if err == nil {
		order, err = decide(reports)
	}
	if err != nil {
		return nil, err
	}
	p.do(func() { p.machine.Decide(order) })
	return order, ctx.Err()
}

// publish moves a document from the leader to all through the transport.
func (p *peer) publish(ctx context.Context, document []byte, size int) ([]byte, error) {
	table := protocol.NewSchedule(p.roster, 1, 1, func(int) protocol.Block {
		return protocol.Block{Shares: []protocol.Share{{Sender: p.roster.Leader, Bytes: int64(size)}}}
	})
	packer := p.openFlow(ctx, table)
	if p.leads() {
		if err := packer.Write(0, document); err != nil {
			return nil, err
		}
	}
	for {
		chunk, ok, err := p.nextChunk(ctx)
		if err != nil {
			return nil, err
		} else if !ok {
			break
		}
		document = append(document, chunk.Data...)
		chunk.Release()
	}
	_, err := p.step(ctx, nil, decideNothing)
	return document, err
}

// malformed describes a report or a decision that cannot be read.
func (p *peer) malformed(seat int, err error) error {
	return fmt.Errorf("peer %q broke the protocol: %w", p.roster.Members[seat].Name, err)
}

// readReports calls read with each report, and checks that it was read whole.
func (p *peer) readReports(reports [][]byte, read func(seat int, r *wire.Reader)) error {
	for seat, report := range reports {
		if err := p.readFrom(seat, report, func(r *wire.Reader) { read(seat, r) }); err != nil {
			return err
		}
	}
	return nil
}

func (p *peer) readFrom(seat int, document []byte, read func(r *wire.Reader)) error {
	r := wire.NewReader(document)
	read(r)
	if err := r.Finish(); err != nil {
		return p.malformed(seat, err)
	}
	return nil
}

func writeBool(w *wire.Writer, b bool) {
	if b {
		w.Int(1)
	} else {
		w.Int(0)
	}
}

func readBool(r *wire.Reader) bool { return r.Int("flag", 1) == 1 }
