package exchange

import (
	"context"
	"encoding/binary"
	"fmt"
	"time"

	"example.com/quasicast/exchange/internal/protocol"
	"example.com/quasicast/internal/manifest"
	"example.com/quasicast/internal/wire"
)

// A peer does the slow work of one run, as the machine allows it: it lists,
// plans, encodes and decodes.
type peer struct {
	*machineDriver
	holdings holdings
	watcher  watcher

	// Only the goroutine of work changes these.
	roster  protocol.Roster
	self    int
	carried bool   // the carrier has been called for packets
	counts  Result // all but what the holdings and the machine know
	idle    int    // on the leader: rounds in a row in which no peer has stored anything
	replans int    // on the leader: plans that were dropped before they ran
	verdict *Error // of a run that ended in good order, but not well
	// reporting says that all has arrived, but names have changed. The next plan tells all
	// peers which, and is not run: on data in use, every look would find more.
	reporting bool

	phase   Phase // guarded by the driver's lock
	entered time.Time
}

func (p *peer) leads() bool { return p.self == p.roster.Leader }

// work takes the peer through a run. Failures go to the machine.
func (p *peer) work(ctx context.Context) {
	p.entered, p.counts.Senders = time.Now(), map[string]int{}
	defer p.startWatching(ctx)()
	if err := p.perform(ctx); err != nil {
		p.abort(ctx, err)
	}
}

// abort ends the exchange on all peers, unless the error comes of its having ended.
func (p *peer) abort(ctx context.Context, err error) {
	if ctx.Err() == nil {
		p.fail(protocol.Failed, err)
	}
}

func (p *peer) perform(ctx context.Context) error {
	for again := true; again; {
		inventory, err := call(ctx, p, "listing", func(progress progressFunc) (*manifest.Inventory, error) {
			return p.holdings.list(ctx, func(done, total int64) {
				p.watcher.hashed.Store(done)
				p.watcher.toHash.Store(total)
				progress(done, total)
			})
		})
		if err != nil {
			return err
		}
		if p.roster.Members == nil {
			if err := p.gather(ctx); err != nil {
				return err
			}
		}
		p.enter(Planning)
		plan, err := p.agree(ctx, inventory)
		if err != nil {
			return err
		}
		if again, err = p.runRound(ctx, plan); err != nil {
			return err
		}
		if again {
			p.cfg.Logger.Info("planning again for what a fault has held back", "round", p.counts.Rounds+1)
			p.enter(Listing)
		}
	}
	if left := p.holdings.left(); p.verdict == nil && left != nil {
		opening := "all has arrived but this: "
		if p.cfg.DryRun {
			opening = "all would arrive but this: "
		}
		p.verdict = newVerdict(p.cfg.Name, opening, left, append(left, ErrIncomplete)...)
	}
	p.do(p.machine.Leave)
	return nil
}

// gather waits for the roster.
func (p *peer) gather(ctx context.Context) error {
	p.enter(Gathering)
	err := p.await(ctx, func() (ok bool) {
		p.roster, p.self, ok = p.machine.Roster()
		return ok
	})
	if err != nil {
		return err
	}
	if p.counts.Absent = p.cfg.Peers - len(p.roster.Members); p.counts.Absent > 0 {
		p.cfg.Logger.Warn(fmt.Sprintf("%d of %d peers did not come; going on without them", p.counts.Absent, p.cfg.Peers))
	}
	p.warnOfUnlikeCarriers()
	return nil
}

// enter begins a phase, and books the time of the last.
func (p *peer) enter(phase Phase) {
	p.cfg.Logger.Debug("next phase", "phase", phase)
	p.bookTime()
	p.do(func() { p.phase = phase })
}

func (p *peer) bookTime() {
	account := &p.counts.Transfer
	if p.phase < Planning {
		account = &p.counts.Gathering
	} else if p.phase == Planning {
		account = &p.counts.Planning
	}
	now := time.Now()
	*account, p.entered = *account+now.Sub(p.entered), now
}

// agree returns the plan, which the leader makes from all inventories.
func (p *peer) agree(ctx context.Context, inventory *manifest.Inventory) ([]byte, error) {
	names := p.roster.Names()
	places, err := manifest.Precedence(names, p.cfg.Source)
	if err != nil {
		return nil, err
	}
	base, baseSeat, err := p.agreeOnBase(ctx, inventory, places)
	if err != nil {
		return nil, err
	}
	var delta []byte
	if !p.leads() {
		if delta, err = base.Delta(inventory, baseSeat >= 0 && places[baseSeat] < places[p.self]); err != nil {
			return nil, err
		}
	}
	return p.meetAndSpread(ctx, delta, func(deltas [][]byte) ([]byte, error) {
		inventories := make([]*manifest.Inventory, len(names))
		for seat, name := range names {
			inv := inventory
			if seat != p.self {
				if inv, err = base.Apply(deltas[seat], 0); err != nil {
					return nil, fmt.Errorf("the inventory of peer %q: %w", name, err)
				}
			}
			if inventories[seat] = inv; inv.User != name {
				return nil, fmt.Errorf("peer %q sent the inventory of %q", name, inv.User)
			}
		}
		return call(ctx, p, "", func(progressFunc) ([]byte, error) { return p.holdings.plan(ctx, inventories) })
	})
}

// agreeOnBase gives all peers the inventory of one, if theirs are so alike that
// it pays to send them as differences. Otherwise the base is empty, and its seat -1.
func (p *peer) agreeOnBase(ctx context.Context, inventory *manifest.Inventory, places []int) (*manifest.Base, int, error) {
	n, empty := len(p.roster.Members), manifest.NewBase(&manifest.Inventory{})
	if n < 3 {
		return empty, -1, nil
	}
	choice, err := p.meet(ctx, manifest.SketchOf(inventory).Bytes(), func(reports [][]byte) (_ []byte, err error) {
		sketches := make([]manifest.Sketch, n)
		for seat, report := range reports {
			if sketches[seat], err = manifest.ParseSketch(report); err != nil {
				return nil, p.malformed(seat, err)
			}
		}
		// The server's copies count half: they load neither a peer's uplink nor the leader's link.
		copies := float64(n) / 2
		if p.canSpread() {
			copies = 1
		}
		return binary.AppendUvarint(nil, uint64(manifest.ChooseBase(sketches, places, copies)+1)), nil
	})
	seat := -1
	if err == nil {
		err = p.readFrom(p.roster.Leader, choice, func(r *wire.Reader) { seat += r.Int("base", n) })
	}
	if err != nil || seat < 0 {
		return empty, seat, err
	}
	var document []byte
	if seat == p.self {
		if document, err = inventory.MarshalBinary(); err != nil {
			return nil, 0, err
		}
	}
	if document, err = p.meetAndSpread(ctx, document, func(reports [][]byte) ([]byte, error) { return reports[seat], nil }); err != nil {
		return nil, 0, err
	}
	base, err := manifest.ParseInventory(document, 0)
	if err != nil {
		return nil, 0, fmt.Errorf("the inventory of peer %q: %w", p.roster.Members[seat].Name, err)
	}
	return manifest.NewBase(base), seat, nil
}

// result returns what was done, once the work has returned.
func (p *peer) result() *Result {
	p.bookTime()
	r := p.counts
	r.Transport = Traffic{BytesSent: p.traffic.sent.Load(), BytesReceived: p.traffic.received.Load()}
	p.do(func() { r.Resent = p.machine.Resent() })
	if p.watcher.abandoned == nil {
		p.holdings.describe(&r)
	}
	return &r
}
