package dbqt

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"example.com/quasicast/dbqt/internal/search"
	"example.com/quasicast/hypergraph"
)

// An Analysis says how many broadcasts a job takes, by each method and at best.
// LowerBound ≤ Optimum ≤ DBQT ≤ Uncoded, unless the optimum is unknown.
type Analysis struct {
	Users, Segments int
	// QuasiTree is whether the paper's hypergraph is one.
	QuasiTree bool
	// MinCut is the fewest segments held on both sides of a split of the users.
	// No code has fewer broadcasts than LowerBound. If everyone wants everything,
	// that is Segments less MinCut.
	MinCut, LowerBound int
	// Uncoded is the number of segments that someone wants and lacks.
	Uncoded int
	// DBQT is the number of broadcasts of the paper's planner.
	DBQT int
	// Optimum is the fewest broadcasts of any code.
	Optimum int
	// Certificate is a partition of the users' names for which
	// [CheckCertificate] returns Optimum. It has two parts or more unless there
	// is only one user. Names ascend within a part, and parts by their first name.
	Certificate [][]string
	// Partial is whether some user lacks a segment and does not want it. Optimum and
	// Certificate are then unknown, and zero. A plan of LowerBound broadcasts is
	// optimal all the same.
	Partial bool
}

// Analyze finds the optimum of a placement of any size, with its certificate. It is
// [AnalyzeJob] for a job that has only a placement, and fails only if the context is
// done.
func Analyze(ctx context.Context, p *hypergraph.Placement) (*Analysis, error) {
	return AnalyzeJob(ctx, Job{Placement: p}, Options{})
}

// AnalyzeJob is [Analyze] for a job that may have wants. It counts broadcasts, so
// sizes play no part. Of the options it uses only Progress. Errors wrap [ErrJob],
// [ErrOptions] or the context's error.
func AnalyzeJob(ctx context.Context, job Job, opts Options) (*Analysis, error) {
	p, err := newPlanning(ctx, job, opts)
	if err != nil {
		return nil, err
	}
	p.progress.total = 2 * p.users // progress counts each user twice: in the bounds, and in the minimum cut
	placement := job.Placement
	a := &Analysis{Users: p.users, Segments: placement.NumSegments(), Uncoded: len(p.wanted), Partial: p.Wants != nil}
	if a.Partial {
		a.LowerBound, a.DBQT = p.lowerBound(), a.Uncoded-p.paperGain()
	} else {
		s := p.reportingSolver(search.NewGraph(p.users, placement.Hypergraph().Edges()))
		whole := s.Whole()
		gain, proof := s.Optimum(whole)
		a.DBQT, a.Optimum, a.Certificate = a.Uncoded-s.Bottleneck(whole), a.Uncoded-gain, partNames(proof, placement.Users())
	}
	// No partition proves more than the optimum, so a certificate of two parts is a minimum cut.
	cut := hypergraph.Cut{Weight: a.Segments - a.Optimum}
	if len(a.Certificate) != 2 {
		cut, err = placement.MinCutContext(ctx, func(merged, _ int) {
			p.progress.reach(p.users + merged)
			p.progress.steps.Add(roundSteps * len(placement.Groups()))
		})
	}
	if err = cmp.Or(ctx.Err(), err); err != nil {
		return nil, wrapError(err)
	}
	a.MinCut, a.QuasiTree = cut.Weight, placement.Hypergraph().IsQuasiTree()
	if !a.Partial {
		a.LowerBound = a.Segments - a.MinCut
	}
	p.progress.finish()
	return a, nil
}

// roundSteps is about what a round of the minimum cut spends on an edge, in the steps
// of a tick.Counter.
const roundSteps = 32

// reportingSolver returns a solver that reports each user whose rows it has set as
// progress.
func (p *planning) reportingSolver(g search.Graph) *search.Solver {
	s := p.newSolver(g)
	s.Raised = p.progress.reach
	return s
}

// partNames returns the parts that are not empty, in the order of their first users.
func partNames(p search.Partition, users []string) [][]string {
	var parts [][]string
	place := make([]int, p.Parts) // the index in parts, plus one
	for v, part := range p.Part {
		if place[part] == 0 {
			parts = append(parts, nil)
			place[part] = len(parts)
		}
		parts[place[part]-1] = append(parts[place[part]-1], users[v])
	}
	return parts
}

// CheckCertificate returns the number of broadcasts that a partition of the
// users' names proves necessary. With H(C) the segments that the users of part C
// hold, and W all segments, that is
//
//	W − ⌊(Σ H(C) − W) / (parts − 1)⌋,
//
// because each part must hear W − H(C) broadcasts from the others. A single part
// proves nothing, and gives 0. Errors wrap [ErrCertificate].
func CheckCertificate(p *hypergraph.Placement, parts [][]string) (bound int, err error) {
	by, err := numbered(parts, p)
	if err != nil {
		return 0, fmt.Errorf("dbqt: %w: %w", ErrCertificate, err)
	}
	if by.Parts == 1 {
		return 0, nil
	}
	g := search.NewGraph(len(p.Users()), p.Hypergraph().Edges())
	return p.Uncoded() - new(search.LinkCounter).Bound(&g, g.Whole(), by), nil
}

// numbered is the inverse of partNames.
func numbered(parts [][]string, placement *hypergraph.Placement) (search.Partition, error) {
	const unplaced = -1
	users, number := placement.Users(), userNumbers(placement)
	p := search.Partition{Part: slices.Repeat([]int32{unplaced}, len(users)), Parts: len(parts)}
	for i, part := range parts {
		if len(part) == 0 {
			return p, fmt.Errorf("part %d is empty", i+1)
		}
		for _, user := range part {
			v, ok := number[user]
			if !ok {
				return p, fmt.Errorf("user %q is not in the placement", user)
			}
			if p.Part[v] != unplaced {
				return p, fmt.Errorf("user %q is listed twice", user)
			}
			p.Part[v] = int32(i)
		}
	}
	if v := slices.Index(p.Part, unplaced); v >= 0 {
		return p, fmt.Errorf("user %q is in no part", users[v])
	}
	return p, nil
}
