package exchange

// Between opening a plan and running it, the peers meet to hear objections. Some
// trouble shows only where a plan meets a file system: a name that this cannot
// hold, a folder that may not be written, too little room. No peer has written
// anything of the plan by then.

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"example.com/quasicast/internal/manifest"
	"example.com/quasicast/internal/wire"
	"example.com/quasicast/store"
)

// maxReplans bounds the plans that are dropped before they run. Each bars some
// name, so that one is mostly enough. Beyond it, plans run despite the trouble.
const maxReplans = 8

// hearObjections returns whether the job's plan is to be dropped for a new one.
// For conflicts, it sets the verdict. A peer that has some has no job.
func (p *peer) hearObjections(ctx context.Context, job *roundJob, own *conflictError) (replan bool, err error) {
	var report wire.Writer
	writeBool(&report, job != nil && job.replan)
	if own != nil {
		manifest.WriteConflicts(&report, own.local)
	} else {
		manifest.WriteConflicts(&report, nil)
	}
	decision, err := p.meet(ctx, report.Data, p.weighObjections)
	if err != nil {
		return false, err
	}
	var local []store.Conflict
	var finder int
	err = p.readFrom(p.roster.Leader, decision, func(r *wire.Reader) {
		replan, finder, local = readBool(r), r.Int("seat", len(p.roster.Members)-1), exported(manifest.ReadConflicts(r))
	})
	switch {
	case err != nil:
		return false, err
	case own != nil && own.local == nil:
		p.verdict = newVerdict(p.cfg.Name, "", own.each, ErrConflict, own.error)
	case len(local) > 0:
		p.counts.Conflicts = local
		p.verdict = newVerdict(p.roster.Members[finder].Name, "", folderConflicts(local), ErrConflict, &store.ConflictsError{Conflicts: local})
	case own != nil:
		return false, p.malformed(p.roster.Leader, fmt.Errorf("it passes over a %w", ErrConflict))
	}
	return replan, nil
}

// weighObjections joins the peers' conflicts by path, so that the decision does
// not grow with the number of peers that have them.
func (p *peer) weighObjections(reports [][]byte) ([]byte, error) {
	type finding struct {
		detail       string
		seat, others int
	}
	findings, finder, replan := map[string]*finding{}, 0, false
	err := p.readReports(reports, func(seat int, r *wire.Reader) {
		replan = readBool(r) || replan
		if len(findings) == 0 {
			finder = seat
		}
		for _, c := range manifest.ReadConflicts(r) {
			if f := findings[c.Path]; f != nil {
				f.others++
			} else {
				findings[c.Path] = &finding{detail: c.Detail, seat: seat}
			}
		}
	})
	var conflicts []manifest.Conflict
	for _, path := range slices.Sorted(maps.Keys(findings)) {
		f := findings[path]
		where := fmt.Sprintf("at peer %q", p.roster.Members[f.seat].Name)
		if f.others > 0 {
			where += fmt.Sprintf(" and %d more", f.others)
		}
		conflicts = append(conflicts, manifest.Conflict{Path: path, Detail: manifest.Clip(where + ", " + f.detail)})
	}
	if replan = replan && conflicts == nil && p.replans < maxReplans; replan {
		p.replans++
	}
	var w wire.Writer
	writeBool(&w, replan)
	w.Int(finder)
	manifest.WriteConflicts(&w, conflicts)
	return w.Data, err
}

// A conflictError is what opening a plan returns for conflicts. Either all peers
// know them from the leader, and each has an error for one, or they are local.
type conflictError struct {
	error
	each  []error
	local []manifest.Conflict // in the order of their paths
}
