package peer

// The decision at the coordinator's barriers goes to every member, so it must not grow with their
// number. The leader therefore merges conflicts by path. The barrier that follows a transfer also tells
// what each member has sent, as its difference from the plan, which is mostly none.

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"example.com/quasicast/internal/coordinator"
	"example.com/quasicast/internal/manifest"
	"example.com/quasicast/internal/replica"
	"example.com/quasicast/internal/wire"
	"example.com/quasicast/store"
)

// Barrier implements [coordinator.Group].
func (p *peer) Barrier(ctx context.Context, own coordinator.Status) (all coordinator.Status, _ error) {
	sent := make([]packetCount, len(p.roster.Members))
	var deviation packetCount
	if t := p.moved; t != nil {
		stats := t.user.Stats()
		sent, p.moved = t.planned, nil
		deviation = packetCount{stats.Packets - sent[p.self].packets, stats.Bytes - sent[p.self].bytes}
	}
	conflicts := make([]store.Conflict, len(own.Conflicts))
	for i, c := range own.Conflicts {
		conflicts[i] = store.Conflict{Path: c.Path, Detail: manifest.Clip(c.Detail)}
	}
	var report wire.Writer
	report.Int(int(own.State))
	manifest.WriteConflicts(&report, conflicts)
	report.Signed(deviation.packets)
	report.Signed(deviation.bytes)
	decision, err := p.session.Barrier(ctx, report.Data, p.mergeStatus)
	if err != nil {
		return all, err
	}
	var objector int
	err = p.session.ReadDecision(decision, func(r *wire.Reader) {
		all.State, all.Conflicts, objector = readState(r), manifest.ReadConflicts[store.Conflict](r), r.Int("member", len(sent)-1)
		for range r.Count("number of senders", len(sent), 3) {
			sent[r.Int("member", len(sent)-1)].add(r.Signed(), r.Signed())
		}
		if all.State < own.State || len(all.Conflicts) < len(own.Conflicts) {
			r.Fail(fmt.Errorf("it passes over the report of peer %q", p.cfg.Session.Name))
		}
	})
	if err != nil {
		return all, err
	}
	p.update(func() {
		if len(all.Conflicts) > 0 {
			p.outcome.Objector = p.roster.Members[objector].Name
		}
		for member, count := range sent {
			if member != p.self && p.moves > 0 {
				p.outcome.OtherSenders[p.roster.Members[member].Name] += int(count.packets)
				p.outcome.OtherBytes += count.bytes
			}
		}
	})
	return all, nil
}

func readState(r *wire.Reader) replica.State {
	return replica.State(r.Int("state", int(replica.Incomplete)))
}

// mergeStatus runs on the leader.
func (p *peer) mergeStatus(reports [][]byte) ([]byte, error) {
	type finding struct {
		detail         string
		member, others int // who reported it first, and how many did too
	}
	var state replica.State
	var deviations wire.Writer
	findings, objector, deviating := map[string]*finding{}, 0, 0
	err := p.session.ReadReports(reports, func(member int, r *wire.Reader) {
		state = max(state, readState(r))
		for _, c := range manifest.ReadConflicts[store.Conflict](r) {
			if len(findings) == 0 {
				objector = member
			}
			if f := findings[c.Path]; f != nil {
				f.others++
			} else {
				findings[c.Path] = &finding{detail: c.Detail, member: member}
			}
		}
		if packets, bytes := r.Signed(), r.Signed(); packets != 0 || bytes != 0 {
			deviating++
			deviations.Int(member)
			deviations.Signed(packets)
			deviations.Signed(bytes)
		}
	})
	var conflicts []store.Conflict
	for _, path := range slices.Sorted(maps.Keys(findings)) {
		f := findings[path]
		where := fmt.Sprintf("at peer %q", p.roster.Members[f.member].Name)
		if f.others > 0 {
			where += fmt.Sprintf(" and %d more", f.others)
		}
		conflicts = append(conflicts, store.Conflict{Path: path, Detail: manifest.Clip(where + ", " + f.detail)})
	}
	var w wire.Writer
	w.Int(int(state))
	manifest.WriteConflicts(&w, conflicts)
	w.Int(objector)
	w.Int(deviating)
	return append(w.Data, deviations.Data...), err
}
