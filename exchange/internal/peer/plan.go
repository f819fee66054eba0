package peer

// Agreeing on a plan takes up to three barriers. The first two are for three members or more:
//
//  1. Each member sends a sketch of its inventory. If they are alike, the leader picks one as the base.
//  2. That member's inventory goes to all.
//  3. Each member sends how its inventory differs from the base, or from nothing. The leader rebuilds
//     all inventories, and answers with the plan, or with the conflicts that keep it from making one.

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"example.com/quasicast/internal/coordinator"
	"example.com/quasicast/internal/manifest"
	"example.com/quasicast/internal/wire"
	"example.com/quasicast/store"
)

// Plan implements [coordinator.Group].
func (p *peer) Plan(ctx context.Context, own []*manifest.Inventory, planner *coordinator.Planner) (*manifest.Plan, error) {
	if p.roster.Members == nil {
		if err := p.gather(ctx, planner); err != nil {
			return nil, err
		}
	}
	p.enter(Planning)
	inventory, names := own[0], p.roster.Names()
	precedence, err := manifest.Precedence(names, p.cfg.Run.Plan.Source)
	if err != nil {
		return nil, err
	}
	base, owner, err := p.agreeOnBase(ctx, inventory, precedence)
	if err != nil {
		return nil, err
	}
	var delta []byte
	if !p.session.Leads() {
		if delta, err = base.Delta(inventory, owner >= 0 && precedence[owner] < precedence[p.self]); err != nil {
			return nil, err
		}
	}
	document, err := p.session.Distribute(ctx, delta, func(deltas [][]byte) ([]byte, error) {
		inventories := make([]*manifest.Inventory, len(names))
		for member, name := range names {
			inv := inventory
			if member != p.self {
				if inv, err = base.Apply(deltas[member], 0); err != nil {
					return nil, fmt.Errorf("the inventory of peer %q: %w", name, err)
				}
			}
			if inventories[member] = inv; inv.User != name {
				return nil, fmt.Errorf("peer %q sent the inventory of %q", name, inv.User)
			}
		}
		return writePlan(ctx, inventories, planner)
	})
	if err != nil {
		return nil, err
	}
	plan, err := p.readPlan(document)
	if err == nil && !p.session.CanCarry() {
		p.session.Subscribe() // the barrier after Open follows
	}
	return plan, err
}

// gather waits for the roster. Send-only peers that have not come are dropped from the planner's options.
func (p *peer) gather(ctx context.Context, planner *coordinator.Planner) error {
	p.enter(Gathering)
	if err := p.session.Gather(ctx); err != nil {
		return err
	}
	p.roster, p.self = p.session.Roster()
	cfg := &p.cfg.Session
	absent := cfg.Peers - len(p.roster.Members)
	if absent == 0 {
		return nil
	}
	p.update(func() { p.outcome.Absent = absent })
	cfg.Logger.Warn(fmt.Sprintf("%d of %d peers did not come; going on without them", absent, cfg.Peers))
	names := p.roster.Names()
	planner.SendOnly = slices.DeleteFunc(slices.Clone(planner.SendOnly), func(user string) bool {
		came := slices.Contains(names, user)
		if !came && p.session.Leads() {
			cfg.Logger.Warn("a send-only peer is not among those that came", "peer", user)
		}
		return !came
	})
	return nil
}

// agreeOnBase gives all members the inventory of one, its owner, if theirs are so alike that it
// pays to send them as differences. Otherwise the base is empty, and owner is -1.
func (p *peer) agreeOnBase(ctx context.Context, inventory *manifest.Inventory, precedence []int) (_ *manifest.Base, owner int, _ error) {
	s, n, empty := p.session, len(p.roster.Members), manifest.NewBase(&manifest.Inventory{})
	if n < 3 {
		return empty, -1, nil
	}
	choice, err := s.Barrier(ctx, manifest.SketchOf(inventory).Bytes(), func(reports [][]byte) (_ []byte, err error) {
		sketches := make([]manifest.Sketch, n)
		for member, report := range reports {
			if sketches[member], err = manifest.ParseSketch(report); err != nil {
				return nil, s.Malformed(member, err)
			}
		}
		// The server's copies count half: they load neither a peer's uplink nor the leader's link.
		copies := float64(n) / 2
		if s.CanSpread() {
			copies = 1
		}
		var w wire.Writer
		w.Int(manifest.ChooseBase(sketches, precedence, copies) + 1)
		return w.Data, nil
	})
	if err == nil {
		err = s.ReadDecision(choice, func(r *wire.Reader) { owner = r.Int("base", n) - 1 })
	}
	if err != nil || owner < 0 {
		return empty, -1, err
	}
	var document []byte
	if owner == p.self {
		if document, err = inventory.MarshalBinary(); err != nil {
			return nil, 0, err
		}
	}
	if document, err = s.Distribute(ctx, document, func(reports [][]byte) ([]byte, error) { return reports[owner], nil }); err != nil {
		return nil, 0, err
	}
	base, err := manifest.ParseInventory(document, 0)
	if err != nil {
		return nil, 0, fmt.Errorf("the inventory of peer %q: %w", p.roster.Members[owner].Name, err)
	}
	return manifest.NewBase(base), owner, nil
}

// writePlan returns the leader's document. It has the count of all members' skipped names, the
// conflicts that keep the leader from making a plan, and the plan, which is empty if there are any.
func writePlan(ctx context.Context, inventories []*manifest.Inventory, planner *coordinator.Planner) ([]byte, error) {
	skipped, err := countSkipped(inventories)
	if err != nil {
		return nil, err
	}
	var conflicts []store.Conflict
	var body []byte
	plan, err := planner.Plan(ctx, inventories)
	if e, ok := errors.AsType[*store.ConflictsError](err); ok {
		conflicts, err = e.Conflicts, nil
	} else if err == nil {
		body, err = plan.MarshalBinary()
	} else {
		err = cmp.Or(errors.Unwrap(err), err) // without "store:", which a peer would take for its own store
	}
	var w wire.Writer
	w.Int(min(skipped, math.MaxInt32))
	manifest.WriteConflicts(&w, conflicts)
	w.Bytes(body)
	return w.Data, err
}

// readPlan is for the leader too, so that all members run the very same plan.
func (p *peer) readPlan(document []byte) (*manifest.Plan, error) {
	var skipped int
	var conflicts []store.Conflict
	var body []byte
	err := p.session.ReadDecision(document, func(r *wire.Reader) {
		skipped, conflicts, body = r.Int("number of skipped names", math.MaxInt32), manifest.ReadConflicts[store.Conflict](r), r.Bytes("plan", wire.MaxDocument)
	})
	if err != nil {
		return nil, err
	}
	if p.update(func() { p.outcome.AllSkipped = skipped }); len(conflicts) > 0 {
		return nil, &store.ConflictsError{Conflicts: conflicts}
	}
	plan, err := manifest.ParsePlan(body, 0)
	if err == nil && !slices.Equal(slices.Sorted(slices.Values(plan.Code.Users())), p.roster.Names()) {
		return nil, errors.New("the plan is for other users than the peers that have come")
	}
	return plan, err
}

// countSkipped counts the names that members have skipped and none excludes.
func countSkipped(inventories []*manifest.Inventory) (count int, err error) {
	patterns := make([][]string, len(inventories))
	for i, inv := range inventories {
		patterns[i] = inv.Exclude
	}
	exclusion, err := manifest.NewExclusion(patterns...)
	if err != nil {
		return 0, err
	}
	for _, inv := range inventories {
		for _, path := range inv.Skipped() {
			if !exclusion.Covers(path, false) {
				count++
			}
		}
	}
	return count, nil
}
