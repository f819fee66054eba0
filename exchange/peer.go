package exchange

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"example.com/quasicast/codec"
	"example.com/quasicast/exchange/internal/protocol"
)

// readers is how many chunks are decoded at once. Each costs the memory of a block.
const readers = 2

// A peer does the slow work of one run, as the machine allows it: it lists,
// plans, encodes and decodes.
type peer struct {
	*session
	holdings holdings

	// These are set before the machine is opened for packets.
	roster  protocol.Roster
	self    int
	job     *job
	encoder *codec.Encoder
	decoder *codec.Decoder
	held    int // segments at the start

	// decoding is held for reading by deliveries, and for writing to end them.
	decoding sync.RWMutex
	decoded  bool

	// These are guarded by the session's lock.
	phase     Phase
	documents map[protocol.Kind]map[int][]byte // by sender
	received  map[int]int                      // packets, by sender
	fallback  string

	sentPackets, sentBytes atomic.Int64
	hashed, toHash         atomic.Int64
	carried                Traffic
	began                  [Finishing + 1]time.Time
}

// work takes the peer through a run, and returns when ctx is cancelled.
// Failures go to the machine.
func (p *peer) work(ctx context.Context) {
	p.began[Listing] = time.Now()
	p.documents = map[protocol.Kind]map[int][]byte{protocol.Inventory: {}, protocol.Plan: {}, protocol.Need: {}}
	p.received = map[int]int{}
	if p.cfg.Progress != nil {
		defer p.reportProgress()()
	}
	var wg sync.WaitGroup
	start := func(task func(context.Context) error) {
		wg.Go(func() {
			if err := task(ctx); err != nil && ctx.Err() == nil {
				p.fail(err)
			}
		})
	}
	for range readers {
		start(p.read)
	}
	start(p.perform)
	wg.Wait()
	if p.job != nil && p.job.close != nil {
		if err := p.job.close(); err != nil {
			p.cfg.Logger.Warn("could not clean up", "error", err)
		}
	}
}

// fail ends the exchange. It calls a segment what the user calls it, not by its number in the plan.
func (p *peer) fail(err error) {
	if e, ok := errors.AsType[*codec.SegmentError](err); ok && p.job.names != nil {
		err = fmt.Errorf("segment %q: %w", p.job.names[e.Segment], e.Err)
	}
	p.session.fail(err)
}

func (p *peer) perform(ctx context.Context) error {
	for _, step := range []func(context.Context) error{p.prepare, p.send, p.store} {
		if err := step(ctx); err != nil {
			return err
		}
	}
	p.do(func() { p.machine.Finish(protocol.Tally{Packets: p.sentPackets.Load(), Bytes: p.sentBytes.Load()}) })
	return nil
}

// prepare returns when all peers have the plan and can take packets.
func (p *peer) prepare(ctx context.Context) error {
	inventory, err := p.holdings.inventory(ctx, p.cfg.Name, func(done, total int64) {
		p.hashed.Store(done)
		p.toHash.Store(total)
	})
	if err != nil {
		return err
	}
	p.enter(Gathering)
	err = p.await(ctx, func() (ok bool) {
		p.roster, p.self, ok = p.machine.Roster()
		return ok
	})
	if err != nil {
		return err
	}
	p.enter(Planning)
	plan, err := p.agree(ctx, inventory)
	if err != nil {
		return err
	}
	if err := p.open(ctx, plan); err != nil {
		return err
	}
	if err := p.await(ctx, func() bool { return p.machine.Reached(protocol.Ready) }); err != nil {
		return err
	}
	p.enter(Transferring)
	return nil
}

func (p *peer) enter(phase Phase) {
	p.cfg.Logger.Debug("next phase", "phase", phase)
	p.do(func() { p.phase, p.began[phase] = phase, time.Now() })
}

// agree returns the plan: the leader makes it from all inventories, and sends it to the others.
func (p *peer) agree(ctx context.Context, inventory []byte) ([]byte, error) {
	if p.self != p.roster.Leader {
		if err := p.post(ctx, protocol.Inventory, inventory); err != nil {
			return nil, err
		}
		plans, err := p.collect(ctx, protocol.Plan, 1)
		if err != nil {
			return nil, err
		}
		return plans[p.roster.Leader], nil
	}
	inventories, err := p.collect(ctx, protocol.Inventory, p.cfg.Peers-1)
	if err != nil {
		return nil, err
	}
	inventories[p.self] = inventory
	plan, err := p.holdings.plan(ctx, p.roster.Names(), inventories, p.cfg.Planner)
	if err != nil {
		return nil, err
	}
	return plan, p.post(ctx, protocol.Plan, plan)
}

func (p *peer) open(ctx context.Context, plan []byte) (err error) {
	if p.job, err = p.holdings.open(ctx, p.cfg.Name, plan); err != nil {
		return err
	}
	code, spill := p.job.plan, p.cfg.Spill
	if !slices.Equal(slices.Sorted(slices.Values(code.Users())), p.roster.Names()) {
		return errors.New("the plan is for other users than the peers that have come")
	}
	if p.encoder, err = codec.NewEncoder(code, p.cfg.Name, p.job.store); err != nil {
		return err
	}
	if spill == nil {
		spill = p.job.spill
	}
	decoder, err := codec.NewDecoder(code, p.job.store, codec.DecoderOptions{Spill: spill})
	if err != nil {
		return err
	}
	held := decoder.Progress().Segments
	p.do(func() {
		p.decoder, p.held = decoder, held
		p.machine.Open(code.MaxPacketSize())
	})
	p.checkDecoded()
	return nil
}

// store waits for the last segment, and makes them all durable.
func (p *peer) store(ctx context.Context) error {
	if err := p.await(ctx, func() bool { return p.machine.Stage() >= protocol.Decoded || p.machine.Drained() }); err != nil {
		return err
	}
	if !p.decoder.Done() {
		d := p.decoder.Progress()
		return fmt.Errorf("%d segments are missing though all peers have sent everything; %d packets were invalid",
			d.Total-d.Segments, d.Invalid)
	}
	p.decoding.Lock()
	p.decoded = true
	p.decoding.Unlock()
	p.enter(Finishing)
	if p.job.finish == nil {
		return nil
	}
	return p.job.finish(ctx)
}

// deliver hands a packet to the decoder, which counts the bad ones.
func (p *peer) deliver(packet []byte) error {
	p.decoding.RLock()
	defer p.decoding.RUnlock()
	if p.decoded {
		return nil
	}
	verdict, err := p.decoder.Add(packet)
	if err != nil && !errors.As(err, new(*codec.PacketError)) {
		return err
	}
	if verdict == codec.New {
		p.checkDecoded()
	}
	return nil
}

func (p *peer) checkDecoded() {
	if p.decoder.Done() {
		p.do(p.machine.Decode)
	}
}

// reportProgress calls the user's function after changes, and once more at the end.
func (p *peer) reportProgress() (stop func()) {
	var last Progress
	report := func() {
		p.mu.Lock()
		now, decoder := Progress{Phase: p.phase, Peers: p.machine.Present()}, p.decoder
		p.mu.Unlock()
		switch {
		case now.Phase == Listing:
			now.Done, now.Total = p.hashed.Load(), p.toHash.Load()
		case now.Phase >= Transferring:
			d := decoder.Progress()
			now.Done, now.Total = int64(d.Segments-p.held), int64(d.Total-p.held)
		}
		if now != last {
			last = now
			p.cfg.Progress(now)
		}
	}
	stopTicker := every(100*time.Millisecond, report)
	return func() { stopTicker(); report() }
}

func (p *peer) result() *Result {
	p.mu.Lock()
	defer p.mu.Unlock()
	r := &Result{
		Placement: p.job.placement, Plan: p.job.plan, UncodedBytes: p.job.uncodedBytes, Skipped: p.job.skipped,
		Objects: p.job.objects, Bytes: p.job.bytes,
		Senders: map[string]int{}, Carrier: p.carried, Fallback: p.fallback,
		Transport: Traffic{BytesSent: p.traffic.sent.Load(), BytesReceived: p.traffic.received.Load()},
		Gathering: p.began[Planning].Sub(p.began[Listing]),
		Planning:  p.began[Transferring].Sub(p.began[Planning]),
		Transfer:  time.Since(p.began[Transferring]),
	}
	for i, t := range p.machine.Tallies() {
		r.Senders[p.roster.Members[i].Name] = int(t.Packets)
		r.PacketBytes += t.Bytes
	}
	return r
}
