package workload

import (
	"context"
	"fmt"

	"example.com/quasicast/codec"
	"example.com/quasicast/dbqt"
	"example.com/quasicast/hypergraph"
)

// A Placement is a way to spread any number of segments. It draws the same ones on every machine.
type Placement struct {
	Name        string // in the names of benchmarks, and in JSON
	Description string
	generate    func(segments int) (*hypergraph.Placement, error)
}

// The placements that are measured.
var (
	Paper = Placement{"paper", "the paper's quasi-tree", func(segments int) (*hypergraph.Placement, error) {
		return hypergraph.PaperQuasiTree(segments / 4), nil
	}}
	QuasiTree = Placement{"quasitree", "a random quasi-tree", func(segments int) (*hypergraph.Placement, error) {
		return generator(12, segments).QuasiTree()
	}}
)

// Replicated has 3 copies of each segment.
func Replicated(users int) Placement {
	return Placement{fmt.Sprint("replicated", users), fmt.Sprintf("3 copies on %d users", users), func(segments int) (*hypergraph.Placement, error) {
		return generator(users, segments).Replicated(3)
	}}
}

// Lossy has users who each lack a random 10%.
func Lossy(users int) Placement {
	return Placement{fmt.Sprint("lossy", users), fmt.Sprintf("%d users who lack 10%%", users), func(segments int) (*hypergraph.Placement, error) {
		return generator(users, segments).Lossy(0.1)
	}}
}

func generator(users, segments int) hypergraph.Generator {
	return hypergraph.Generator{Users: users, Segments: segments, Seed: 1}
}

// Plan generates the placement, and plans for it.
func (p Placement) Plan(ctx context.Context, segments int, opts dbqt.Options) (*hypergraph.Placement, *codec.Plan, error) {
	placement, err := p.generate(segments)
	if err != nil {
		return nil, nil, err
	}
	plan, err := dbqt.Plan(ctx, placement, opts)
	return placement, plan, err
}
