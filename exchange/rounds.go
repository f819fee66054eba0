package exchange

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"

	"example.com/quasicast/codec"
	"example.com/quasicast/hypergraph"
	"example.com/quasicast/internal/escape"
	"example.com/quasicast/internal/manifest"
	"example.com/quasicast/internal/wire"
	"example.com/quasicast/store"
)

// rounds is what the holdings of folders and of named segments share: how the
// leader plans each round, and what the plans add up to.
type rounds struct {
	cfg Config

	reference *manifest.Inventory // the leader's, and may be nil; says which content is right

	ran        bool     // a plan has begun to run
	first      *summary // of that plan, or else of the last that was opened
	allSkipped int
	warnings   []store.Warning
	// These are of the last plan.
	conflicts []store.Conflict
	problems  []store.Problem
}

// A summary is the part of a [Result] that comes from a plan.
type summary struct {
	placement           *hypergraph.Placement
	code                *codec.Plan
	objects             int
	bytes, uncodedBytes int64
	replacements        map[string][]string
	removals            map[string][]string
}

// The leader's document is one of these bytes, the count of all peers' skipped names,
// and then a plan or a list of conflicts. With the list, every peer can report them in full.
const (
	planDocument = iota
	conflictsDocument
)

func (r *rounds) plan(ctx context.Context, inventories []*manifest.Inventory) ([]byte, error) {
	byUser := func(user string) int {
		return slices.IndexFunc(inventories, func(inv *manifest.Inventory) bool { return inv.User == user })
	}
	// Once something has been written, a conflict can no longer stop it.
	opts := manifest.Options{Planner: r.cfg.Planner, Reference: r.reference, KeepGoing: r.cfg.KeepGoing || r.ran, Mirror: r.cfg.Mirror}
	if r.reference == nil {
		opts.Source = r.cfg.Source
	}
	for _, user := range r.cfg.SendOnly {
		if byUser(user) >= 0 || len(inventories) == r.cfg.Peers {
			opts.SendOnly = append(opts.SendOnly, user)
		} else if r.first == nil {
			r.cfg.Logger.Warn("a send-only peer is not among those that came", "peer", user)
		}
	}
	skipped, err := countSkipped(inventories)
	if err != nil {
		return nil, err
	}
	w := wire.Writer{Data: []byte{planDocument}}
	w.Data = binary.AppendUvarint(w.Data, uint64(min(skipped, math.MaxInt32)))
	plan, err := manifest.NewPlan(ctx, inventories, opts)
	if e, ok := errors.AsType[*manifest.ConflictError](err); ok {
		w.Data[0] = conflictsDocument
		manifest.WriteConflicts(&w, e.Conflicts)
		return w.Data, nil
	} else if err != nil {
		return nil, err
	}
	if opts.Source != "" {
		// If the source loses a copy, the stale ones must not pass for right in the next round.
		r.reference = inventories[byUser(opts.Source)]
	}
	body, err := plan.MarshalBinary()
	return append(w.Data, body...), err
}

// countSkipped counts the names that peers have skipped and none excludes.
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
		for i := range inv.Entries {
			if e := &inv.Entries[i]; e.Kind == manifest.Skipped && !exclusion.Covers(e.Path, false) {
				count++
			}
		}
	}
	return count, nil
}

// read returns the plan in the leader's document, or else nil, and then the conflicts are noted.
func (r *rounds) read(document []byte) (plan []byte, err error) {
	if len(document) == 0 || document[0] > conflictsDocument {
		return nil, errors.New("the leader sent neither a plan nor conflicts")
	}
	skipped, n := binary.Uvarint(document[1:])
	if n <= 0 || skipped > math.MaxInt32 {
		return nil, errors.New("the leader's count of skipped names is invalid")
	}
	r.allSkipped = int(skipped)
	if document[0] == planDocument {
		return document[1+n:], nil
	}
	list := wire.NewReader(document[1+n:])
	conflicts := manifest.ReadConflicts(list)
	if len(conflicts) == 0 {
		list.Fail(errors.New("it is empty"))
	}
	if err := list.Finish(); err != nil {
		return nil, fmt.Errorf("the leader's list of conflicts is invalid: %w", err)
	}
	r.conflicts = exported(conflicts)
	return nil, nil
}

func exported(list []manifest.Conflict) (conflicts []store.Conflict) {
	for _, c := range list {
		conflicts = append(conflicts, store.Conflict(c))
	}
	return conflicts
}

// opened takes note of a round's plan. Only the first plan's warnings count, since later
// ones take the source for a reference.
func (r *rounds) opened(s summary, conflicts []store.Conflict, problems []store.Problem, warnings []store.Warning) {
	if r.first == nil {
		r.warn(warnings)
	}
	if r.conflicts, r.problems = conflicts, problems; !r.ran {
		r.first = &s
	}
}

// warn keeps and logs the warnings that are new.
func (r *rounds) warn(warnings []store.Warning) {
	known := len(r.warnings)
	for _, w := range warnings {
		if !slices.Contains(r.warnings, w) {
			r.warnings = append(r.warnings, w)
		}
	}
	for _, line := range manifest.WarningLines(r.warnings[known:], r.cfg.DryRun) {
		r.cfg.Logger.Warn(escape.Text(line))
	}
}

func (r *rounds) describe(result *Result) {
	result.Conflicts, result.Problems, result.AllSkipped = append(result.Conflicts, r.conflicts...), r.problems, r.allSkipped
	result.Warnings = slices.Clone(r.warnings)
	if s := r.first; s != nil {
		result.Placement, result.Plan, result.Replacements, result.Removals = s.placement, s.code, s.replacements, s.removals
		result.Objects, result.Bytes, result.UncodedBytes = s.objects, s.bytes, s.uncodedBytes
	}
}

// A problemError is a name that an exchange has left out.
type problemError struct {
	store.Problem
	noun   string  // what the name is of
	causes []error // if it is this peer's, and they are known
}

func (e problemError) Error() string {
	text := fmt.Sprintf("%s %q: %s", e.noun, e.Path, e.Cause)
	if e.User != "" {
		text = fmt.Sprintf("peer %q: %s", e.User, text)
	}
	return text
}

func (e problemError) Unwrap() []error { return e.causes }
