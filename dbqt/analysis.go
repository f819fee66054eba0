package dbqt

import (
	"context"
	"fmt"

	"example.com/quasicast/hypergraph"
)

// An Analysis says how many broadcasts a placement takes, by each method and at
// best. LowerBound ≤ Optimum ≤ DBQT ≤ Uncoded.
type Analysis struct {
	Users, Segments int
	// QuasiTree is whether the paper's hypergraph is one.
	QuasiTree bool
	// MinCut is the fewest segments held on both sides of a split of the users,
	// and LowerBound is Segments less that.
	MinCut, LowerBound int
	// Uncoded is the number of segments that someone lacks.
	Uncoded int
	// DBQT is the number of broadcasts of the paper's planner.
	DBQT int
	// Optimum is the fewest broadcasts of any code.
	Optimum int
	// Certificate is a partition of the users' names for which
	// [CheckCertificate] returns Optimum. It has two parts or more unless there
	// is only one user. Names ascend within a part, and parts by their first name.
	Certificate [][]string
}

// Analyze finds the optimum of a placement of any size, with its certificate.
// It fails only if the context is done.
func Analyze(ctx context.Context, p *hypergraph.Placement) (*Analysis, error) {
	if err := stopped(ctx); err != nil {
		return nil, err
	}
	s := newSolver(ctx, newGraph(p))
	whole := s.whole()
	gain, proof := s.optimum(whole)
	if err := stopped(ctx); err != nil {
		return nil, err
	}
	return &Analysis{
		Users:       s.users,
		Segments:    p.NumSegments(),
		QuasiTree:   p.Hypergraph().IsQuasiTree(),
		MinCut:      p.MinCut().Weight,
		LowerBound:  p.LowerBound(),
		Uncoded:     p.Uncoded(),
		DBQT:        p.Uncoded() - s.bottleneck(whole),
		Optimum:     p.Uncoded() - gain,
		Certificate: named(proof, p.Users()),
	}, nil
}

// named returns the parts that are not empty, in the order of their first users.
func named(p partition, users []string) [][]string {
	var parts [][]string
	place := make([]int, p.parts) // the index in parts, plus one
	for v, part := range p.part {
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
	by, err := numbered(parts, p.Users())
	if err != nil {
		return 0, fmt.Errorf("dbqt: %w: %w", ErrCertificate, err)
	}
	if by.parts == 1 {
		return 0, nil
	}
	g := newGraph(p)
	return p.Uncoded() - new(linkCounter).bound(g, g.whole(), by), nil
}

// numbered is the inverse of named.
func numbered(parts [][]string, users []string) (partition, error) {
	const unplaced = -1
	p := partition{make([]int32, len(users)), len(parts)}
	number := make(map[string]int, len(users))
	for v, user := range users {
		number[user], p.part[v] = v, unplaced
	}
	for i, part := range parts {
		if len(part) == 0 {
			return p, fmt.Errorf("part %d is empty", i+1)
		}
		for _, user := range part {
			v, ok := number[user]
			if !ok {
				return p, fmt.Errorf("user %q is not in the placement", user)
			}
			if p.part[v] != unplaced {
				return p, fmt.Errorf("user %q is listed twice", user)
			}
			p.part[v] = int32(i)
		}
	}
	for v, part := range p.part {
		if part == unplaced {
			return p, fmt.Errorf("user %q is in no part", users[v])
		}
	}
	return p, nil
}

// stopped returns the context's error, under this package's name.
func stopped(ctx context.Context) error {
	if err := ctx.Err(); err != nil {
		return fmt.Errorf("dbqt: %w", err)
	}
	return nil
}
