package store

import (
	"cmp"
	"context"
	"errors"

	"example.com/quasicast/codec"
	"example.com/quasicast/dbqt"
	"example.com/quasicast/hypergraph"
	"example.com/quasicast/internal/manifest"
	"example.com/quasicast/internal/opaque"
)

// Package manifest does the planning: it merges the inventories, decides which content is
// right for each name, and packs the pieces into segments. This file is its public front
// for folders.

// A Plan is all that the users of an exchange of folders must agree on: the
// union of their files, how these are packed into segments, and the broadcasts.
// It is immutable and safe for concurrent use.
type Plan opaque.Handle[manifest.Plan]

func (p *Plan) plan() *manifest.Plan { return opaque.Unwrap(p) }

// PlanOptions shape a plan. The zero value gives every user the union, and takes
// any two contents under one name for a conflict.
type PlanOptions struct {
	Planner dbqt.Options
	// Source names the user whose content is right, for the files that it has.
	// Other users' copies that differ are replaced, if they consent with
	// [OpenOptions.Replace]. Only the pieces that they lack are sent. A name that the
	// source cannot read is left out for all.
	Source string
	// Reference says what is right in place of Source; only one of them may be set. It
	// need not be a user's inventory, and no user need have a whole copy of any file. A
	// file with a piece that no user has is left alone, and is among [Plan.Problems].
	Reference *Inventory
	// SendOnly names the users who want nothing, and to whom nothing is written.
	SendOnly []string
	// KeepGoing leaves out the names in conflict, where they would stop everything.
	// It holds for those that [OpenWith] finds, too.
	KeepGoing bool
	// Mirror needs Source or Reference. The names that it lacks are not spread, and are
	// removed at the users who consent with [OpenOptions.Mirror] and get all else. Excluded
	// names stay, as does all below what it could not read. If it lists no file, that is
	// an error.
	Mirror bool
}

// NewPlan is [NewPlanWith] with only the planner's options, except that it reports only
// the first conflict, as a [*ConflictError]. New code should call NewPlanWith.
func NewPlan(ctx context.Context, inventories []*Inventory, opts dbqt.Options) (*Plan, error) {
	p, err := NewPlanWith(ctx, inventories, PlanOptions{Planner: opts})
	return p, firstConflict(err)
}

// NewPlanWith plans the exchange that gives each user the union of all inventories. Their
// order does not matter. Names that mean different things to different users are a
// [*ConflictsError], unless the options say which is right or to keep going.
func NewPlanWith(ctx context.Context, inventories []*Inventory, opts PlanOptions) (*Plan, error) {
	if err := opts.Planner.Validate(); err != nil {
		return nil, err
	}
	lists := make([]*manifest.Inventory, len(inventories))
	for i, inv := range inventories {
		lists[i] = inv.list()
	}
	plan, err := manifest.NewPlan(ctx, lists, manifest.Options{
		Planner: opts.Planner, Source: opts.Source, Reference: opts.Reference.list(), SendOnly: opts.SendOnly, KeepGoing: opts.KeepGoing, Mirror: opts.Mirror,
	})
	if conflicts, ok := errors.AsType[*manifest.ConflictError](err); ok {
		return nil, &ConflictsError{convert(conflicts.Conflicts, publicConflict)}
	} else if err != nil {
		return nil, cmp.Or(ctx.Err(), withPrefix(err))
	}
	return opaque.Wrap[Plan](plan), nil
}

// Code returns the broadcasts, with the digests of the segments.
func (p *Plan) Code() *codec.Plan { return p.plan().Code }

// Placement returns who holds which segment.
func (p *Plan) Placement() *hypergraph.Placement { return p.plan().Placement }

// Size returns the number of files in the union and the sum of their sizes.
func (p *Plan) Size() (files int, bytes int64) { return p.plan().Size() }

// UncodedBytes returns the size of the pieces that some user wants and lacks: what
// broadcasting each of them once would take, with no headers.
func (p *Plan) UncodedBytes() int64 { return p.plan().UncodedBytes() }

// Conflicts returns the names that [PlanOptions.KeepGoing] has left out.
func (p *Plan) Conflicts() []Conflict { return convert(p.plan().Conflicts, publicConflict) }

// Problems returns the other names that some user will lack, in the order of their
// paths: those of [Inventory.Problems], files with lost pieces, and copies that must
// not be replaced or removed, such as the last copy of a piece of such a file.
func (p *Plan) Problems() []Problem { return convert(p.plan().Problems, publicProblem) }

// Replacements returns the paths of the copies that are to be replaced, by user.
func (p *Plan) Replacements() map[string][]string { return p.plan().Replacements() }

// Removals returns the paths that [PlanOptions.Mirror] removes, by user. That of a
// folder ends in a slash, and a folder goes only if nothing in it stays.
func (p *Plan) Removals() map[string][]string { return p.plan().Removals() }

// Warnings returns what looks like a mistake, in the order of the paths: replacements
// of copies that seem to be the better ones, names that spread though the source or the
// reference lacks them, and damaged copies of send-only users.
func (p *Plan) Warnings() []Warning { return convert(p.plan().Warnings, publicWarning) }

// convert returns a new list with the public form of each item, and nil for an empty one.
func convert[From, To any](list []From, public func(From) To) (converted []To) {
	for _, item := range list {
		converted = append(converted, public(item))
	}
	return converted
}

func publicConflict(c manifest.Conflict) Conflict { return Conflict(c) }
func publicProblem(p manifest.Problem) Problem    { return Problem(p) }
func publicWarning(w manifest.Warning) Warning    { return Warning(w) }

// LookAlikes returns the sets of paths that differ only in case or Unicode form,
// and of which some user is to get one. Not every file system can hold such a set.
func (p *Plan) LookAlikes() [][]string {
	var sets [][]string
	for _, names := range p.plan().LookAlikes(p.plan().Taken) {
		var paths []string
		for _, name := range names {
			paths = append(paths, p.plan().Names[name].Path)
		}
		sets = append(sets, paths)
	}
	return sets
}

// MarshalBinary returns the plan in the format that [ParsePlan] reads.
func (p *Plan) MarshalBinary() ([]byte, error) {
	data, err := p.plan().MarshalBinary()
	return data, withPrefix(err)
}

// ParsePlan is [ParsePlanWithin] with no budget.
func ParsePlan(data []byte) (*Plan, error) { return ParsePlanWithin(data, 0) }

// ParsePlanWithin reads what [Plan.MarshalBinary] wrote, in this or an earlier release.
// It does not keep data. It fails with [codec.ErrBudget] before it takes more than about
// budget bytes of memory, so give a budget for data that is not trusted. 0 means no
// limit.
func ParsePlanWithin(data []byte, budget int64) (*Plan, error) {
	plan, err := manifest.ParsePlan(data, budget)
	if err == nil && plan.Objects {
		err = errObjects
	}
	if err != nil {
		return nil, withPrefix(err)
	}
	return opaque.Wrap[Plan](plan), nil
}
