package coordinator

import (
	"context"

	"example.com/quasicast/codec"
	"example.com/quasicast/internal/endpoint"
	"example.com/quasicast/internal/manifest"
	"example.com/quasicast/internal/opaque"
	"example.com/quasicast/internal/replica"
	"example.com/quasicast/store"
)

// A Group is how the users of a run talk to each other. Its methods take what the local replicas
// have to give, and stand for the same step of all users. Calls do not overlap.
type Group interface {
	// List calls List on each replica, and returns the inventories in any order.
	List(ctx context.Context, replicas []replica.Replica) ([]*manifest.Inventory, error)
	// Plan brings the inventories of all users to one planner, and returns its plan or its
	// [*store.ConflictsError] to all.
	Plan(ctx context.Context, own []*manifest.Inventory, planner *Planner) (*manifest.Plan, error)
	// Move sends the packets that the local replicas can make, and stores all that they can
	// decode. The updates are in the order of the plan's users, as are the stats. A fault of a
	// segment is no error. After an error, the stats say what was done, and may be nil.
	Move(ctx context.Context, plan *codec.Plan, updates []replica.Update) ([]endpoint.Stats, error)
	// Barrier waits for the status of all users. It returns their highest state, and a
	// conflict for each path at which any has one.
	Barrier(ctx context.Context, own Status) (Status, error)
}

// A Status is what some users have to say at a barrier.
type Status struct {
	State replica.State
	// Conflicts has the names that keep them from opening the plan, in the order of their paths.
	Conflicts []store.Conflict
}

// A Planner makes the plans of one run. Its options change from round to round.
type Planner struct{ store.PlanOptions }

// Plan plans for the inventories of all users.
func (p *Planner) Plan(ctx context.Context, inventories []*manifest.Inventory) (*manifest.Plan, error) {
	wrapped := make([]*store.Inventory, len(inventories))
	for i, inv := range inventories {
		wrapped[i] = opaque.Wrap[store.Inventory](inv)
	}
	plan, err := store.NewPlanWith(ctx, wrapped, p.PlanOptions)
	if err != nil {
		return nil, err
	}
	// From now on the source's first inventory says what is right. If the source then
	// loses a copy, the stale ones must not pass for right in its place.
	for _, inv := range wrapped {
		if inv.User() == p.Source {
			p.Source, p.Reference = "", inv
		}
	}
	return opaque.Unwrap(plan), nil
}
