package dbqt

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"example.com/quasicast/codec"
	"example.com/quasicast/dbqt/internal/coding"
	"example.com/quasicast/dbqt/internal/search"
	"example.com/quasicast/hypergraph"
)

// Plan returns a plan after whose broadcasts every user can decode every segment. Its
// users and segments have the numbers that they have in the placement. Segments that
// all users hold are in no block, and those that coding cannot help with are sent as
// plain copies.
//
// Plan is [PlanJob] for a job that has only a placement. If segments differ in size,
// call PlanJob and give the sizes.
//
// Errors wrap [ErrOptions], [ErrExact] or the context's error.
func Plan(ctx context.Context, p *hypergraph.Placement, opts Options) (*codec.Plan, error) {
	return PlanJob(ctx, Job{Placement: p}, opts)
}

// PlanJob is [Plan] for a job that may have sizes and wants.
//
// With sizes, the optimal planner aims at the fewest bytes, not the fewest
// broadcasts. Whatever the options, the payloads add up to no more than plain copies
// would: [Options.Exact] and [Paper] keep their counts only where that allows, and
// a plain copy that GF(2^16) would pad is in GF(2^8).
//
// With wants, each user can decode what it wants, and the plan carries them, as
// from [codec.Plan.WithWants]. It has at most a broadcast for each segment that
// someone wants. The fewest are hard to find; [AnalyzeJob] bounds them.
//
// Errors wrap [ErrJob], [ErrOptions], [ErrExact] or the context's error.
func PlanJob(ctx context.Context, job Job, opts Options) (*codec.Plan, error) {
	p, err := newPlanning(ctx, job, opts)
	if err != nil {
		return nil, err
	}
	blocks, err := p.blocks()
	if err = cmp.Or(ctx.Err(), err); err != nil {
		return nil, wrapError(err)
	}
	plan, err := codec.NewPlan(job.Placement.Users(), job.Placement.NumSegments(), blocks)
	if err == nil && job.Wants != nil {
		plan, err = plan.WithWants(job.Wants)
	}
	if err != nil {
		return nil, wrapError(err)
	}
	p.progress.finish()
	return plan, nil
}

// wrapError puts this package's name before an error.
func wrapError(err error) error { return fmt.Errorf("dbqt: %w", err) }

// A planning holds the state of one call of PlanJob or AnalyzeJob. Its job is
// normalized: the Wants ascend, and are nil if everyone wants everything.
type planning struct {
	Job
	ctx      context.Context
	opts     Options
	progress *progressCount
	users    int
	groupOf  []int32 // by segment, its index in the placement's groups
	wanted   []int   // the segments that someone wants
	roles    []role  // scratch, by user; all zero between calls
}

func newPlanning(ctx context.Context, job Job, opts Options) (*planning, error) {
	if err := opts.Validate(); err != nil {
		return nil, err
	}
	job, err := job.normalized()
	if err != nil {
		return nil, err
	}
	if err := ctx.Err(); err != nil {
		return nil, wrapError(err)
	}
	users := len(job.Placement.Users())
	p := &planning{
		Job: job, ctx: ctx, opts: opts, users: users,
		groupOf: make([]int32, job.Placement.NumSegments()), roles: make([]role, users),
	}
	for i, group := range job.Placement.Groups() {
		for _, s := range group.Segments {
			p.groupOf[s] = int32(i)
		}
	}
	for s := range p.groupOf {
		if p.Wants == nil && len(p.holders(s)) < users || p.Wants != nil && len(p.Wants[s]) > 0 {
			p.wanted = append(p.wanted, s)
		}
	}
	p.progress = newProgress(opts.Progress, len(p.wanted))
	return p, nil
}

func (p *planning) holders(segment int) []int { return p.Placement.Holders(segment) }

func (p *planning) newSolver(g search.Graph) *search.Solver {
	return search.NewSolver(p.ctx, g, p.progress.steps)
}

// blocks returns the blocks of the plan, in the order of sending.
func (p *planning) blocks() ([]codec.Block, error) {
	// What one user alone holds is scheduled first. That user must send it, and the
	// choice of the other senders can then even out the load.
	single, shared := p.splitSingles()
	sent := make([]int, p.users)
	first := p.plain(single, sent)
	addSent(sent, first)
	code := p.codeBySize
	if p.Wants != nil {
		code = p.codeByWants
	}
	coded, err := code(shared, sent)
	if err != nil {
		return nil, err
	}
	addSent(sent, coded)
	blocks := slices.Concat(first, coded, p.plain(uncovered(shared, coded), sent))
	p.unpad(blocks)
	return blocks, nil
}

// splitSingles divides the wanted segments into those with one holder, which coding
// cannot help with, and the others.
func (p *planning) splitSingles() (single, shared []int) {
	for _, s := range p.wanted {
		if len(p.holders(s)) == 1 {
			single = append(single, s)
		} else {
			shared = append(shared, s)
		}
	}
	return single, shared
}

// plain returns a block with a plain copy of each segment. sent has each user's
// broadcasts so far.
func (p *planning) plain(segments, sent []int) []codec.Block {
	s := coding.NewSchedule(p.newSolver(search.NewGraph(p.users, p.edgesOf(segments))), p.opts.Field, sent)
	s.Plain()
	return s.Blocks
}
