package session

// At a barrier each member hands in a report, the leader decides, and all go on with its decision.
// The machine's own decisions must fit in one message. A longer one follows as a document of its
// own, in one more step.

import (
	"context"
	"errors"
	"fmt"

	"example.com/quasicast/exchange/internal/protocol"
	"example.com/quasicast/internal/wire"
)

// The first byte of the machine's decision says how the caller's comes. Unless that is inline,
// its size follows.
const (
	inline = iota
	byTransport
	byCarrier
)

// A call of the carrier costs some round trips and messages of its own. So it gets a document only
// if all copies together have minSpread bytes, and each has minSpreadPerPeer.
const (
	minSpread        = 256 << 10
	minSpreadPerPeer = 4 << 10
)

// A Decider runs on the leader, with the reports of all members by their index.
type Decider func(reports [][]byte) (decision []byte, err error)

// Barrier returns the leader's decision once every member has called it.
func (s *Session) Barrier(ctx context.Context, report []byte, decide Decider) ([]byte, error) {
	return s.barrier(ctx, report, decide, false)
}

// Distribute is Barrier for a decision that may be large enough to be worth a call of the
// carrier. It must have a checksum of its own.
func (s *Session) Distribute(ctx context.Context, report []byte, decide Decider) ([]byte, error) {
	return s.barrier(ctx, report, decide, s.CanSpread())
}

func (s *Session) barrier(ctx context.Context, report []byte, decide Decider, maySpread bool) ([]byte, error) {
	var decision []byte // on the leader
	header, err := s.step(ctx, report, func(reports [][]byte) (_ []byte, err error) {
		if decision, err = decide(reports); err != nil {
			return nil, err
		}
		return s.header(decision, maySpread)
	})
	if err != nil {
		return nil, err
	}
	r := wire.NewReader(header)
	way := r.Int("way", byCarrier)
	if way == inline && r.Err() == nil {
		return header[1:], nil
	}
	size := r.Int("size", wire.MaxDocument)
	if err := r.Finish(); err != nil {
		return nil, s.Malformed(s.roster.Leader, err)
	}
	switch {
	case way == byTransport:
		return s.sendDocument(ctx, decision, size)
	case maySpread:
		return s.spreadDocument(ctx, decision, size)
	}
	return nil, s.Malformed(s.roster.Leader, errors.New("it calls for a carrier that is not in use"))
}

func (s *Session) header(decision []byte, maySpread bool) ([]byte, error) {
	var w wire.Writer
	size, copies := len(decision), len(s.roster.Members)-1
	switch {
	case size > wire.MaxDocument:
		return nil, fmt.Errorf("the leader has %d bytes to tell, above the limit of %d", size, wire.MaxDocument)
	case maySpread && copies > 1 && size >= max(minSpreadPerPeer, minSpread/(copies+1)):
		w.Int(byCarrier)
	case size >= s.roster.MaxPayload() && copies > 0:
		w.Int(byTransport)
	default:
		return append([]byte{inline}, decision...), nil
	}
	w.Int(size)
	return w.Data, nil
}

// step ends the machine's step, and returns the decision that begins the next.
func (s *Session) step(ctx context.Context, report []byte, decide Decider) (decision []byte, err error) {
	var number int
	s.do(func() {
		number, _ = s.machine.Step()
		s.machine.Report(report)
	})
	if !s.Leads() {
		err = s.await(ctx, func() bool {
			var now int
			now, decision = s.machine.Step()
			return now > number
		})
		return decision, err
	}
	var reports [][]byte
	err = s.await(ctx, func() (ok bool) {
		reports, ok = s.machine.Reports()
		return ok
	})
	if err == nil {
		decision, err = decide(reports)
	}
	if err != nil {
		return nil, err
	}
	s.do(func() { s.machine.Decide(decision) })
	return decision, ctx.Err()
}

// sendDocument moves a document from the leader to all through the transport.
func (s *Session) sendDocument(ctx context.Context, document []byte, size int) ([]byte, error) {
	packer := s.openTransfer(ctx, protocol.NewSchedule(s.roster, 1, 1, func(int) protocol.Block {
		return protocol.Block{Shares: []protocol.Share{{Sender: s.roster.Leader, Bytes: int64(size)}}}
	}))
	if s.Leads() {
		if err := packer.Write(0, document); err != nil {
			return nil, err
		}
	}
	for {
		chunk, ok, err := s.nextChunk(ctx)
		if err != nil {
			return nil, err
		} else if !ok {
			break
		}
		document = append(document, chunk.Data...)
		chunk.Release()
	}
	_, err := s.step(ctx, nil, func([][]byte) ([]byte, error) { return nil, nil })
	return document, err
}

// Malformed describes a member's report or decision that cannot be read.
func (s *Session) Malformed(member int, err error) error {
	return fmt.Errorf("peer %q broke the protocol: %w", s.roster.Members[member].Name, err)
}

// ReadReports calls read with each report, and checks that it was read whole.
func (s *Session) ReadReports(reports [][]byte, read func(member int, r *wire.Reader)) error {
	for member, report := range reports {
		if err := s.readFrom(member, report, func(r *wire.Reader) { read(member, r) }); err != nil {
			return err
		}
	}
	return nil
}

// ReadDecision does the same for a decision.
func (s *Session) ReadDecision(decision []byte, read func(r *wire.Reader)) error {
	return s.readFrom(s.roster.Leader, decision, read)
}

func (s *Session) readFrom(member int, data []byte, read func(r *wire.Reader)) error {
	r := wire.NewReader(data)
	read(r)
	if err := r.Finish(); err != nil {
		return s.Malformed(member, err)
	}
	return nil
}
