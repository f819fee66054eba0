package session

// A carrier moves packets by a way of its own, such as multicast. One call of it fills one step:
//
//  1. Every member starts the call.
//  2. A member reports when it has sent its own packets and has all that it needs, or when its
//     call has returned. The call goes on meanwhile, since others may need repairs from it.
//  3. The leader's decision says that all are through, and the calls are cancelled.
//
// A call that fails on one member is cancelled on all, so that they report what they lack. The
// decision then says how to make up for that through the transport, and the carrier is not used again.

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"example.com/quasicast/exchange/internal/protocol"
	"example.com/quasicast/internal/escape"
	"example.com/quasicast/internal/wire"
)

// A Carrier has the methods of the public exchange.Carrier and exchange.Spreader. Each is nil if
// the peer lacks it.
type Carrier struct {
	Carry, Spread func(context.Context, *Call) error
}

// A Call is what a carrier gets for one call. The public exchange.Link documents its fields.
type Call struct {
	ID     [16]byte
	Roster protocol.Roster
	Self   int
	Load
	Tell func(to int, note []byte)
	// Listen has receive called with the notes of this call, also those that have come already.
	// receive must not block.
	Listen func(receive func(from int, note []byte))
}

// A Load is the packets of one call.
type Load struct {
	// Bytes has the size of each member's packets.
	Bytes []int64
	// Packets emits this member's packets, and Deliver takes those of the others.
	Packets func(ctx context.Context, emit func(packet []byte) error) error
	Deliver func(packet []byte) error
}

// A Delivery is a load, with what the session needs to tell whether it has arrived.
type Delivery struct {
	Load
	// Arrived is closed when this member has all that it needs.
	Arrived <-chan struct{}
	// Lack describes what this member still lacks at its report, and is empty if nothing. faulty says
	// that a store has had a fault: packets that were never made are no failure of the carrier.
	Lack func() (lack []byte, faulty bool, err error)
	// MakeUp runs on the leader if the carrier has failed. It gets the distinct lacks.
	MakeUp Decider
}

const (
	// maxReason is the most bytes of a reason that go to other peers.
	maxReason = 16 << 10
	// NoteBacklog is how many notes may wait for a carrier, which expects loss. That is a few notes from each peer.
	NoteBacklog = 4 * protocol.MaxPeers

	silentLoss = "the carrier has finished, but segments are missing"
)

// A noteInbox passes notes on to the carrier's current call, and keeps those that come before
// their call has begun here. The session's lock guards it.
type noteInbox struct {
	step    int                         // the first in which a carrier may still want notes
	receive func(from int, note []byte) // for that step, once its call listens
	early   []protocol.Note
}

func (in *noteInbox) add(note protocol.Note) {
	switch {
	case note.Step == in.step && in.receive != nil:
		in.receive(note.From, note.Data)
	case note.Step >= in.step && len(in.early) < NoteBacklog:
		in.early = append(in.early, note)
	}
}

// advance drops the notes before a step, and has receive called with those of that step. receive may be nil.
func (in *noteInbox) advance(step int, receive func(from int, note []byte)) {
	early := in.early
	*in = noteInbox{step: step, receive: receive}
	for _, note := range early {
		in.add(note)
	}
}

func (s *Session) carrierHas(c protocol.Capabilities) bool {
	return len(s.roster.Members) > 1 && s.roster.AllHave(c) && s.fallback == ""
}

// CanSpread reports whether the carrier may be given a document. All members get the same answer.
func (s *Session) CanSpread() bool { return s.carrierHas(protocol.HasSpreader) }

// CanCarry reports whether [Session.Carry] may be called. A carrier that cannot spread takes one call only.
func (s *Session) CanCarry() bool {
	return s.CanSpread() || s.carrierHas(protocol.HasCarrier) && !s.carried
}

// checkCarriers warns if only some members have a carrier.
func (s *Session) checkCarriers() {
	members := s.roster.Members
	with := slices.IndexFunc(members, func(m protocol.Member) bool { return m.Capabilities&protocol.HasCarrier != 0 })
	without := slices.IndexFunc(members, func(m protocol.Member) bool { return m.Capabilities&protocol.HasCarrier == 0 })
	if with >= 0 && without >= 0 {
		s.giveUpCarrier(fmt.Sprintf("peer %q is set up for it, but peer %q is not", members[with].Name, members[without].Name))
	}
}

// giveUpCarrier is called on all members at the same barrier, so they agree on what the carrier gets.
func (s *Session) giveUpCarrier(reason string) {
	s.do(func() { s.fallback = escape.Text(reason) })
	s.cfg.Logger.Warn("cannot broadcast directly; the packets go the way of the control messages", "reason", s.fallback)
}

// Carry has the carrier move packets. If that fails on any member, all get what MakeUp has returned.
func (s *Session) Carry(ctx context.Context, delivery Delivery) (makeUp []byte, failed bool, err error) {
	s.carried = true
	return s.callCarrier(ctx, s.cfg.Carrier.Carry, delivery)
}

func (s *Session) callCarrier(ctx context.Context, method func(context.Context, *Call) error, delivery Delivery) (makeUp []byte, failed bool, err error) {
	c, err := s.startCall(ctx, method, delivery.Load)
	if err != nil {
		return nil, false, err
	}
	defer c.stop()
	for _, condition := range []<-chan struct{}{c.sent, delivery.Arrived} {
		select {
		case <-condition:
		case <-c.returned:
		case <-ctx.Done():
			return nil, false, ctx.Err()
		}
	}
	lack, faulty, err := delivery.Lack()
	if err != nil {
		return nil, false, err
	}
	if len(lack) > 0 && !faulty {
		// If the call has returned too soon, the others may be waiting for it in theirs.
		defer time.AfterFunc(s.cfg.Timeout, func() { c.fallBack(silentLoss) }).Stop()
	}
	var report wire.Writer
	report.Bool(faulty)
	report.Text(s.fallbackReason())
	report.Bytes(lack)
	decision, err := s.Barrier(ctx, report.Data, func(reports [][]byte) ([]byte, error) { return s.judgeCall(reports, delivery.MakeUp) })
	if err != nil || len(decision) == 0 {
		return nil, false, err
	}
	var reason string
	err = s.ReadDecision(decision, func(r *wire.Reader) {
		reason, makeUp = r.Text("reason", maxReason), r.Bytes("document", wire.MaxDocument)
	})
	if err == nil {
		s.giveUpCarrier(cmp.Or(reason, silentLoss))
	}
	return makeUp, true, err
}

// fallbackReason says why the current call was given up, if this member has heard that it was.
func (s *Session) fallbackReason() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.machine.FallbackReason()
}

// judgeCall returns an empty decision if the carrier has done its work. Else it has the reason, and
// what makeUp returns.
func (s *Session) judgeCall(reports [][]byte, makeUp Decider) ([]byte, error) {
	reason, loss, faulty := s.fallbackReason(), "", false
	var lacks [][]byte
	err := s.ReadReports(reports, func(member int, r *wire.Reader) {
		faulty = r.Bool() || faulty
		reason = cmp.Or(reason, r.Text("reason", maxReason))
		if lack := r.Bytes("need", wire.MaxDocument); len(lack) > 0 {
			lacks, loss = append(lacks, lack), cmp.Or(loss, fmt.Sprintf("peer %q: %s", s.roster.Members[member].Name, silentLoss))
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
}

// A runningCall is one call of a carrier's method, on a goroutine of its own.
type runningCall struct {
	session *Session
	step    int
	cancel  context.CancelFunc
	ended   sync.WaitGroup
	// sent is closed when the carrier has taken all of this member's packets, and returned when
	// its method has returned.
	sent, returned chan struct{}
	moved          atomic.Bool // a packet has gone in or out since the last look
}

func (s *Session) startCall(ctx context.Context, method func(context.Context, *Call) error, load Load) (*runningCall, error) {
	c := &runningCall{session: s, sent: make(chan struct{}), returned: make(chan struct{})}
	err := s.await(ctx, func() bool { // under the lock, so that Wait sees every call that starts
		c.step, _ = s.machine.Step()
		s.calling = c.returned
		return true
	})
	if err != nil {
		return nil, err
	}
	ctx, c.cancel = context.WithCancel(ctx)
	call := &Call{Roster: s.roster, Self: s.self, Load: c.observe(load), Tell: c.tell}
	call.Listen = func(receive func(int, []byte)) { s.do(func() { s.notes.advance(c.step, receive) }) }
	run := s.roster.RunID()
	id := sha256.Sum256(binary.AppendUvarint(run[:], uint64(c.step)))
	call.ID = [16]byte(id[:])
	c.ended.Go(func() {
		defer close(c.returned)
		// While the carrier moves packets, it may crowd out the heartbeats.
		defer Every(100*time.Millisecond, func() {
			if c.moved.Swap(false) {
				s.do(s.machine.MarkAllAlive)
			}
		})()
		if err := method(ctx, call); err != nil && ctx.Err() == nil {
			c.fallBack(err.Error())
		}
	})
	c.ended.Go(func() {
		defer c.cancel()
		_ = s.await(ctx, func() bool { // its only error is that of ctx
			step, _ := s.machine.Step()
			return step > c.step || s.machine.FallbackReason() != ""
		})
	})
	return c, nil
}

// observe returns a load that sets moved and closes sent.
func (c *runningCall) observe(load Load) Load {
	markSent := sync.OnceFunc(func() { close(c.sent) })
	if load.Bytes[c.session.self] == 0 {
		markSent()
	}
	return Load{
		Bytes: load.Bytes,
		Packets: func(ctx context.Context, emit func([]byte) error) error {
			err := load.Packets(ctx, func(packet []byte) error {
				c.moved.Store(true)
				return emit(packet)
			})
			if err == nil {
				markSent()
			}
			return err
		},
		Deliver: func(packet []byte) error {
			c.moved.Store(true)
			return load.Deliver(packet)
		},
	}
}

func (c *runningCall) tell(to int, note []byte) {
	var fits bool
	c.session.do(func() { fits = c.session.machine.SendNote(c.step, to, bytes.Clone(note)) })
	if !fits {
		c.fallBack(fmt.Sprintf("a note of %d bytes is too large for the transport", len(note)))
	}
}

// fallBack gives the call up on all members, unless they are through.
func (c *runningCall) fallBack(reason string) {
	c.session.do(func() {
		if step, _ := c.session.machine.Step(); step == c.step {
			c.session.machine.FallBack(reason)
		}
	})
}

// stop ends the call, and waits for the carrier to return.
func (c *runningCall) stop() {
	c.cancel()
	c.ended.Wait()
	c.session.do(func() { c.session.notes.advance(c.step+1, nil) })
}
