// Package coordinator has the loop behind both sync and join. It goes in rounds:
//
//	list → plan → open ─┤ move → commit ─┤ recheck ─┤ done
//	 ↑                  │                │          │
//	 └──────────────────┴────────────────┴──────────┘
//
// Each ┤ is a barrier, at which all users learn the worst [replica.State] among them, and
// either all go on or all list again. The two commands differ only in their [Group]. In sync,
// one coordinator has every replica, and nothing needs to be sent. In join, each peer runs a
// coordinator with one replica.
//
// Invariants:
//
//   - The loop branches only on the plan and on the results of barriers, which are the same
//     for all users. So the coordinators of a join take the same steps, and end alike.
//   - No user writes before every user has opened the plan without a conflict.
//   - A run succeeds only after all users have committed, and have then looked at their data again.
//   - The loop ends: dropped plans and rounds without progress are both bounded.
package coordinator

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strings"
	"sync"

	"example.com/quasicast/internal/manifest"
	"example.com/quasicast/internal/opaque"
	"example.com/quasicast/internal/replica"
	"example.com/quasicast/store"
)

// maxReplans bounds the plans that are dropped before they run. Each makes a replica give up
// some name, so one is mostly enough. But where names keep vanishing, a plan must run some time.
const maxReplans = 8

// Options describe a run.
type Options struct {
	// Plan shapes the first plan.
	Plan store.PlanOptions
	// DryRun ends the run where the first byte would move.
	DryRun bool
	// Warnings gets those of the plan.
	Warnings *replica.WarningLog
}

// A Coordinator takes the replicas of this process through one run.
type Coordinator struct {
	group    Group
	replicas []replica.Replica // in the order of the plan's users, once there is a plan
	options  Options
	planner  Planner
	replans  int
	progress progress

	mu     sync.Mutex
	result Result
}

// New returns a coordinator. The caller closes the replicas after [Coordinator.Run].
func New(group Group, replicas []replica.Replica, opts Options) *Coordinator {
	return &Coordinator{
		group: group, replicas: slices.Clone(replicas), options: opts, planner: Planner{opts.Plan},
		progress: progress{leastBytes: math.MaxInt64}, result: Result{Senders: make(map[string]int)},
	}
}

// A StoppedError says that conflicts keep a plan from running. All users get it at the same barrier.
// It is a type of its own because a store's error may wrap a [*store.ConflictsError] too.
type StoppedError struct{ store.ConflictsError }

func (e *StoppedError) Unwrap() error { return &e.ConflictsError }

// Run returns nil once all has arrived but the conflicts and problems of the [Result]. Any error but
// a [*StoppedError] may be known to this coordinator alone.
func (c *Coordinator) Run(ctx context.Context) error {
	for state := replica.Incomplete; state != replica.Complete; {
		inventories, err := c.group.List(ctx, c.replicas)
		if err != nil {
			return err
		}
		c.recordListing(inventories)
		plan, err := c.group.Plan(ctx, inventories, &c.planner)
		if conflicts := conflictsOf(err); conflicts != nil {
			return c.stop(conflicts)
		} else if err != nil {
			return err
		}
		c.recordPlan(opaque.Wrap[store.Plan](plan))
		if state == replica.Changed && len(plan.Problems) > 0 {
			// All had arrived, so this plan only tells every user which names have changed.
			// It is not run: on data that is in use, every look would find more.
			return nil
		}
		if state, err = c.round(ctx, plan); err != nil {
			return err
		}
	}
	return nil
}

// conflictsOf returns the conflicts of an error from planning or opening, if it is nothing else.
func conflictsOf(err error) []store.Conflict {
	if e, ok := err.(*store.ConflictsError); ok { //nolint:errorlint // a wrapped one comes from a user's store
		return e.Conflicts
	}
	return nil
}

func byPath(a, b store.Conflict) int { return strings.Compare(a.Path, b.Path) }

func (c *Coordinator) stop(conflicts []store.Conflict) error {
	c.record(func(r *Result) { r.Conflicts = slices.Concat(conflicts, r.Conflicts) })
	return &StoppedError{store.ConflictsError{Conflicts: conflicts}}
}

// round runs one plan, and returns the state of all users together.
func (c *Coordinator) round(ctx context.Context, plan *manifest.Plan) (replica.State, error) {
	updates, refused, err := c.open(ctx, plan)
	switch {
	case err != nil:
		return 0, err
	case refused && c.replans < maxReplans: // what will not be written need not be sent
		c.replans++
		return replica.Incomplete, nil
	case c.options.DryRun:
		return replica.Complete, nil
	}
	if err := c.progress.check(plan); err != nil {
		return 0, err
	}
	c.planner.KeepGoing = true // once something is written, a conflict can no longer stop the run
	committed, err := c.transfer(ctx, plan, updates)
	if err != nil || committed == replica.Incomplete {
		return committed, err
	}
	rechecked, err := c.recheck(ctx, plan, updates)
	return max(committed, rechecked), err
}

// open opens the plan on every replica, and reports whether any user has refused names.
// Some trouble shows only here, where a plan meets a file system: a name that it cannot
// hold, a folder that may not be written, too little free space.
func (c *Coordinator) open(ctx context.Context, plan *manifest.Plan) (updates []replica.Update, refused bool, err error) {
	slices.SortFunc(c.replicas, func(a, b replica.Replica) int {
		return slices.Index(plan.Users, a.User()) - slices.Index(plan.Users, b.User())
	})
	var own Status
	for _, r := range c.replicas {
		u, err := r.Open(ctx, plan)
		if conflicts := conflictsOf(err); conflicts != nil {
			own.Conflicts = append(own.Conflicts, conflicts...)
		} else if err != nil {
			return nil, false, err
		} else if updates = append(updates, u); u.Refused() {
			own.State = replica.Incomplete
		}
	}
	slices.SortStableFunc(own.Conflicts, byPath)
	all, err := c.group.Barrier(ctx, own)
	if err == nil && len(all.Conflicts) > 0 {
		err = c.stop(all.Conflicts)
	}
	return updates, all.State != replica.Complete, err
}

// transfer moves the plan's packets, and commits what has arrived.
func (c *Coordinator) transfer(ctx context.Context, plan *manifest.Plan, updates []replica.Update) (replica.State, error) {
	c.record(func(r *Result) { r.Rounds++ })
	stats, err := c.group.Move(ctx, plan.Code, updates)
	if c.recordTraffic(stats); err != nil {
		return 0, err
	}
	var own Status
	for i, u := range updates {
		state, err := u.Commit(ctx, stats[i].Faults)
		if err != nil {
			return 0, err
		}
		if len(stats[i].Faults) > 0 { // other users may lack the packets that a fault has cost
			state = replica.Incomplete
		}
		own.State = max(own.State, state)
	}
	all, err := c.group.Barrier(ctx, own)
	if err != nil || all.State == replica.Incomplete {
		return all.State, err
	}
	for i, s := range stats {
		if s.Missing > 0 {
			return 0, fmt.Errorf("user %q lacks %d segments though all users have sent everything", c.replicas[i].User(), s.Missing)
		}
	}
	return all.State, nil
}

// recheck has every replica look at its data again, now that no user has work left. Whatever
// that finds is reported, and not repaired.
func (c *Coordinator) recheck(ctx context.Context, plan *manifest.Plan, updates []replica.Update) (replica.State, error) {
	// Local replicas commit in turn, so all but the last have waited, unless there was nothing
	// to write. How long remote users have taken is not known.
	waited := 0 // how many replicas have, from the first on
	switch {
	case len(plan.Users) > len(updates):
		waited = len(updates)
	case plan.Code.Broadcasts() > 0 || len(plan.Replacements()) > 0 || len(plan.Removals()) > 0:
		waited = len(updates) - 1
	}
	var own Status
	for i, u := range updates {
		state, err := u.Recheck(ctx, i < waited)
		if err != nil {
			return 0, err
		}
		if state != replica.Complete {
			own.State = replica.Changed
		}
	}
	all, err := c.group.Barrier(ctx, own)
	return all.State, err
}
