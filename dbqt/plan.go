package dbqt

import (
	"context"
	"fmt"

	"example.com/quasicast/codec"
	"example.com/quasicast/hypergraph"
)

// Plan returns a plan after whose broadcasts every user can decode every
// segment. Its users and segments have the numbers that they have in the
// placement. Segments that all users hold are in no block, and those that coding
// cannot help with are sent as plain copies.
//
// Errors wrap [ErrOptions], [ErrExact] or the context's error.
func Plan(ctx context.Context, p *hypergraph.Placement, opts Options) (*codec.Plan, error) {
	if err := opts.Validate(); err != nil {
		return nil, err
	}
	if err := stopped(ctx); err != nil {
		return nil, err
	}
	s := newSchedule(newGraph(p), opts.Field)
	// What one user alone holds goes first, so that the others can make up for it.
	for _, group := range p.Groups() {
		if len(group.Users) == 1 && s.users > 1 {
			for _, segment := range group.Segments {
				s.plain(group.Users[0], segment)
			}
		}
	}
	sortPlain(s.blocks)
	solver := newSolver(ctx, s.graph)
	meter := &meter{report: opts.Progress, total: p.Uncoded()}
	if opts.Planner == Paper {
		s.paper(p.Hypergraph(), opts.limit())
	} else if err := s.optimal(solver, opts, meter); err != nil {
		return nil, err
	}
	s.finish(solver)
	if err := stopped(ctx); err != nil {
		return nil, err
	}
	plan, err := codec.NewPlan(p.Users(), p.NumSegments(), s.blocks)
	if err != nil {
		return nil, fmt.Errorf("dbqt: %w", err)
	}
	meter.finish()
	return plan, nil
}

// optimal schedules the generations of the optimal planner.
func (s *schedule) optimal(solver *solver, opts Options, meter *meter) error {
	whole := solver.whole()
	if size := whole.size(); opts.Exact && size > MaxExact {
		if most, _ := solver.estimate(whole); most > 0 && !solver.spans(whole, most) {
			return fmt.Errorf("dbqt: %w: %d segments need coding, above the limit of %d; without exact, the plan comes close",
				ErrExact, size, MaxExact)
		}
	}
	optimum, proof := solver.optimum(whole)
	l := layout{solver: solver, balancer: balancer{graph: s.graph}, limit: opts.limit(), placed: meter.add}
	l.arrange(whole, optimum, proof)
	if err := stopped(solver.ctx); err != nil {
		return err
	}
	if opts.Exact && l.gained < optimum {
		return fmt.Errorf("dbqt: %w: blocks that fit field 8 miss the optimum by %d; allow field 16",
			ErrExact, optimum-l.gained)
	}
	c := coder{solver: solver, schedule: s, draws: draws}
	for _, g := range l.generations {
		if g.lanes {
			s.lanes(g)
		} else if err := c.code(g); err != nil {
			return err
		}
		meter.add(g.pool.size())
	}
	return nil
}

// A meter reports progress in segments. Each counts half when it is placed in a
// generation, and half when that is coded.
type meter struct {
	report              func(done, total int)
	halves, last, total int
}

func (m *meter) add(halves int) {
	m.halves += halves
	if done := m.halves / 2; m.report != nil && done < m.total && done > m.last+m.total/256 {
		m.last = done
		m.report(done, m.total)
	}
}

func (m *meter) finish() {
	if m.report != nil {
		m.report(m.total, m.total)
	}
}
