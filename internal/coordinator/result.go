package coordinator

import (
	"maps"
	"slices"

	"example.com/quasicast/internal/endpoint"
	"example.com/quasicast/internal/manifest"
	"example.com/quasicast/store"
)

// A Result says what a run has done so far.
type Result struct {
	// Plan is the first plan that ran, or else the last that was made, or else nil.
	Plan *store.Plan
	// Conflicts and Problems are what the last plan leaves out. New trouble calls for another
	// plan, so in the end all users know of all. Conflicts starts with those that stopped the run.
	Conflicts []store.Conflict
	Problems  []store.Problem
	// Rounds counts the plans that ran.
	Rounds int

	// The rest concerns the local replicas alone.

	// Skipped has, by user, the paths that take no part, such as special files.
	Skipped map[string][]string
	// Senders counts the packets that each user has sent.
	Senders map[string]int
	// Counts are sums over users and rounds.
	endpoint.Counts
}

// Result may be called at any time, also while [Coordinator.Run] hangs in a store.
func (c *Coordinator) Result() Result {
	c.mu.Lock()
	defer c.mu.Unlock()
	r := c.result
	r.Senders = maps.Clone(r.Senders)
	return r
}

func (c *Coordinator) record(change func(*Result)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	change(&c.result)
}

func (c *Coordinator) recordListing(inventories []*manifest.Inventory) {
	if c.result.Skipped != nil {
		return
	}
	skipped := make(map[string][]string)
	for _, inv := range inventories {
		if paths := inv.Skipped(); paths != nil {
			skipped[inv.User] = paths
		}
	}
	c.record(func(r *Result) { r.Skipped = skipped })
}

func (c *Coordinator) recordPlan(plan *store.Plan) {
	// Later plans take the source for a reference, and say so. The user has given none, so warnings
	// and conflicts keep the words that they first had.
	if c.result.Plan == nil {
		c.options.Warnings.Add(plan.Warnings())
	}
	conflicts := plan.Conflicts()
	for i, conflict := range conflicts {
		if k, ok := slices.BinarySearchFunc(c.result.Conflicts, conflict, byPath); ok {
			conflicts[i] = c.result.Conflicts[k]
		}
	}
	c.record(func(r *Result) {
		if r.Conflicts, r.Problems = conflicts, plan.Problems(); r.Rounds == 0 {
			r.Plan = plan
		}
	})
}

func (c *Coordinator) recordTraffic(stats []endpoint.Stats) {
	c.record(func(r *Result) {
		for i, s := range stats {
			r.Senders[c.replicas[i].User()] += int(s.Packets)
			r.Add(s.Counts)
		}
	})
}
