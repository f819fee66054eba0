package exchange

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"example.com/quasicast/codec"
	"example.com/quasicast/exchange/internal/protocol"
	"example.com/quasicast/internal/endpoint"
	"example.com/quasicast/internal/wire"
)

// Each round strikes out the copies that it found bad. So rounds that store
// nothing come to no more than one for each peer, and a few to spare.
const spareRounds = 8

// A round is one plan, and this peer's encoder and decoder for it.
type round struct {
	*peer
	job     *roundJob
	user    *endpoint.User
	seats   []int         // by the plan's user
	planned []packetCount // by seat
	held    int           // segments at the start

	decoded bool // guarded by the driver's lock
}

// A packetCount is what a peer sends.
type packetCount struct{ packets, bytes int64 }

// runRound sends all that can be made of a plan, and stores all that can be
// decoded. It reports whether a fault, on any peer, calls for another round.
func (p *peer) runRound(ctx context.Context, plan []byte) (again bool, err error) {
	job, err := call(ctx, p, "opening", func(progress progressFunc) (*roundJob, error) { return p.holdings.open(ctx, plan, progress) })
	conflict, refused := errors.AsType[*conflictError](err)
	if err != nil && !refused {
		return false, err
	}
	if p.roster.AllHave(protocol.HasSelector) && !p.canCarry() {
		// The meeting that follows sees to it that all have subscribed before any sends.
		id := p.roster.RunID()
		p.out.sit(runSeat{Address(binary.LittleEndian.Uint64(id[:]) | 1), p.self})
	}
	replan, err := p.hearObjections(ctx, job, conflict)
	if p.reporting && p.holdings.left() != nil {
		return false, err
	}
	if p.reporting = false; err != nil || p.verdict != nil || replan || p.cfg.DryRun {
		return replan && p.verdict == nil, err
	}
	p.counts.Rounds++
	p.enter(Transferring)
	if job.begin != nil {
		if _, err := call(ctx, p, "preparing", func(progress progressFunc) (struct{}, error) { return struct{}{}, job.begin(ctx, progress) }); err != nil {
			return false, err
		}
	}
	r, err := p.newRound(ctx, job)
	if err != nil {
		return false, err
	}
	p.watcher.round.Store(r)
	defer r.book()
	if p.canCarry() {
		err = r.carry(ctx)
	} else {
		err = r.send(ctx)
	}
	if err != nil {
		return false, err
	}
	if again, err = r.finish(ctx); again || err != nil {
		return again, err
	}
	p.reporting, err = r.confirm(ctx)
	return p.reporting, err
}

// confirm lets every peer look again at what it holds, now that none has work left.
// Success is a claim about this moment, however long ago a peer has listed or finished.
func (r *round) confirm(ctx context.Context) (again bool, err error) {
	changed, err := call(ctx, r.peer, "checking", func(progress progressFunc) (bool, error) { return r.job.confirm(ctx, progress) })
	if err != nil {
		return false, err
	}
	var report wire.Writer
	writeBool(&report, changed)
	decision, err := r.meet(ctx, report.Data, func(reports [][]byte) ([]byte, error) {
		err := r.readReports(reports, func(_ int, report *wire.Reader) { changed = readBool(report) || changed })
		var w wire.Writer
		writeBool(&w, changed)
		return w.Data, err
	})
	if err == nil {
		err = r.readFrom(r.roster.Leader, decision, func(d *wire.Reader) { again = readBool(d) })
	}
	return again, err
}

func (p *peer) newRound(ctx context.Context, job *roundJob) (_ *round, err error) {
	users, names := job.plan.Users(), p.roster.Names()
	if !slices.Equal(slices.Sorted(slices.Values(users)), names) {
		return nil, errors.New("the plan is for other users than the peers that have come")
	}
	r := &round{peer: p, job: job, seats: make([]int, len(users)), planned: make([]packetCount, len(users))}
	for user, name := range users {
		r.seats[user], _ = slices.BinarySearch(names, name)
	}
	for block := range job.plan.Blocks() {
		for _, share := range job.plan.Shares(block) {
			t := &r.planned[r.seats[share.Sender]]
			t.packets, t.bytes = t.packets+int64(share.Packets), t.bytes+share.Bytes
		}
	}
	opts := endpoint.Options{Progress: func(now codec.Progress) {
		if now.Segments == now.Total {
			p.do(func() { r.decoded = true })
		}
	}}
	if job.fatal != nil {
		opts.OnFault = func(fault *codec.SegmentError) {
			if err := job.fatal(fault); err != nil {
				p.abort(ctx, err)
			}
		}
	}
	for _, spill := range []codec.Spill{job.spill, p.cfg.Spill} { // the user's wins
		if spill != nil {
			opts.Spill = watchedSpill{spill, &p.watcher}
		}
	}
	if r.user, err = endpoint.New(ctx, job.plan, p.cfg.Name, job.store, opts); err != nil {
		return nil, err
	}
	start := r.user.Progress()
	r.held = start.Segments
	p.do(func() { r.decoded = start.Segments == start.Total })
	return r, nil
}

// senders counts the peers that have packets in the plan.
func (r *round) senders() (n int) {
	for _, t := range r.planned {
		if t.packets > 0 {
			n++
		}
	}
	return n
}

// book adds this peer's own counts to the result, however the round has ended.
func (r *round) book() {
	s, c := r.user.Stats(), &r.counts
	c.Senders[r.cfg.Name] += int(s.Packets)
	c.PacketBytes += s.Bytes
	c.Written += r.user.Progress().Segments - r.held
	c.Repeats, c.Spilled, c.StoreTime = c.Repeats+s.Repeats, c.Spilled+s.Spilled, c.StoreTime+s.StoreTime
}

// finish makes what has arrived durable, and learns how the round went elsewhere.
// Peers tell what they sent as a difference from the plan, so that the leader
// has mostly nothing to pass on.
func (r *round) finish(ctx context.Context) (again bool, err error) {
	if err := r.user.Flush(); err != nil {
		return false, err
	}
	r.enter(Finishing)
	faults := r.user.Faults()
	faulty, err := call(ctx, r.peer, "syncing", func(progress progressFunc) (bool, error) { return r.job.finish(ctx, faults, progress) })
	if err != nil {
		return false, err
	}
	var w wire.Writer
	stats, progress := r.user.Stats(), r.user.Progress()
	writeBool(&w, faulty || len(faults) > 0)
	writeBool(&w, progress.Segments > r.held)
	w.Int(progress.Total - progress.Segments)
	w.Signed(stats.Packets - r.planned[r.self].packets)
	w.Signed(stats.Bytes - r.planned[r.self].bytes)
	decision, err := r.meet(ctx, w.Data, r.judge)
	if err != nil {
		return false, err
	}
	sent := slices.Clone(r.planned)
	err = r.readFrom(r.roster.Leader, decision, func(d *wire.Reader) {
		again = readBool(d)
		for range d.Count("number of senders", len(sent), 3) {
			t := &sent[d.Int("seat", len(sent)-1)]
			t.packets, t.bytes = t.packets+d.Signed(), t.bytes+d.Signed()
		}
	})
	if err != nil {
		return false, err
	}
	for seat, t := range sent {
		if seat != r.self {
			r.counts.Senders[r.roster.Members[seat].Name] += int(t.packets)
			r.counts.PacketBytes += t.bytes
		}
	}
	return again, nil
}

// judge decides whether there is another round. Without a fault, nothing may be missing.
func (r *round) judge(reports [][]byte) ([]byte, error) {
	var differences wire.Writer
	var again, stored bool
	var count int
	var incomplete error
	err := r.readReports(reports, func(seat int, report *wire.Reader) {
		again = readBool(report) || again
		stored = readBool(report) || stored
		if missing := report.Int("number of segments", r.job.plan.NumSegments()); missing > 0 {
			incomplete = fmt.Errorf("peer %q lacks %d segments though all peers have sent everything", r.roster.Members[seat].Name, missing)
		}
		if packets, bytes := report.Signed(), report.Signed(); packets != 0 || bytes != 0 {
			count++
			differences.Int(seat)
			differences.Signed(packets)
			differences.Signed(bytes)
		}
	})
	if r.idle++; stored {
		r.idle = 0
	}
	switch {
	case err != nil:
	case !again:
		err = incomplete
	case r.idle > len(reports)+spareRounds:
		err = fmt.Errorf("%d rounds in a row had faults and stored nothing", r.idle)
	}
	var w wire.Writer
	writeBool(&w, again)
	w.Int(count)
	return append(w.Data, differences.Data...), err
}
