package job

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"example.com/quasicast/cmd/quasicast/internal/channel"
	"example.com/quasicast/cmd/quasicast/internal/report"
	"example.com/quasicast/codec"
	"example.com/quasicast/internal/coordinator"
	"example.com/quasicast/internal/disk"
	"example.com/quasicast/internal/endpoint"
	"example.com/quasicast/internal/manifest"
	"example.com/quasicast/internal/opaque"
	"example.com/quasicast/internal/replica"
	"example.com/quasicast/internal/replica/folder"
	"example.com/quasicast/store"
)

// SyncOptions are the flags that sync and join share.
type SyncOptions struct {
	Scan           store.ScanOptions
	Plan           store.PlanOptions
	Backup         string
	DryRun, Create bool
}

// Sync gives every folder the union of the files. It runs the loop of package coordinator with
// all users in one process. If names are left out, it returns both a report and an error.
func (j *Job) Sync(ctx context.Context, dirs []string, opts SyncOptions) (r *report.Folders, err error) {
	start := time.Now()
	for _, dir := range dirs {
		undo, err := needFolder(dir, opts.Create)
		if err != nil {
			return nil, err
		}
		defer func() {
			if r == nil || opts.DryRun {
				undo()
			}
		}()
	}
	dirOf, users, err := nameFolders(dirs)
	if err != nil {
		return nil, err
	}
	run := coordinator.Options{DryRun: opts.DryRun, Warnings: j.warningLog(opts.DryRun)}
	if run.Plan, err = j.syncPlanOptions(opts, users, dirOf); err != nil {
		return nil, err
	}
	folders, replicas := make([]*folder.Replica, len(users)), make([]replica.Replica, len(users))
	for i, user := range users {
		folders[i] = folder.New(folder.Config{
			Config: replica.Config{User: user, Plan: run.Plan, Exclude: opts.Scan.Exclude, Warnings: run.Warnings},
			Dir:    dirOf[user], Links: opts.Scan.Links, Backup: opts.Backup, DryRun: opts.DryRun,
		})
		replicas[i] = folders[i]
	}
	group := &localGroup{Job: j, dirOf: dirOf}
	loop := coordinator.New(group, replicas, run)
	if err = lockAll(folders, dirOf); err == nil {
		err = loop.Run(ctx)
	}
	for _, r := range replicas {
		err = errors.Join(err, r.Close())
	}
	if err != nil {
		return nil, err
	}
	return group.report(loop.Result(), run, opts.Scan.Links, start)
}

// syncPlanOptions checks the flags that name users and folders, before anything is read.
func (j *Job) syncPlanOptions(opts SyncOptions, users []string, dirOf map[string]string) (store.PlanOptions, error) {
	plan := opts.Plan
	plan.Source, plan.SendOnly = userOf(plan.Source, dirOf), nil
	plan.Planner.Progress = j.planningStage(planStage)
	for _, name := range opts.Plan.SendOnly {
		plan.SendOnly = append(plan.SendOnly, userOf(name, dirOf))
	}
	named := slices.DeleteFunc(append([]string{plan.Source}, plan.SendOnly...), func(name string) bool { return name == "" })
	if err := checkUsers("no folder has this user:", named, users); err != nil {
		return plan, err
	}
	for _, user := range users {
		for _, other := range users {
			if err := disk.CheckBackup(opts.Backup, user, dirOf[other]); err != nil {
				return plan, err
			}
		}
	}
	return plan, nil
}

// lockAll locks the folders in the order of their paths. Of two runs that start together
// on the same folders, one then gets all locks.
func lockAll(folders []*folder.Replica, dirOf map[string]string) error {
	byPath := func(a, b *folder.Replica) int {
		return strings.Compare(disk.Resolve(dirOf[a.User()]), disk.Resolve(dirOf[b.User()]))
	}
	for _, r := range slices.SortedFunc(slices.Values(folders), byPath) {
		if err := r.Lock(); err != nil {
			return err
		}
	}
	return nil
}

// A localGroup is the [coordinator.Group] of users that are all in this process. Its List is in scan.go.
type localGroup struct {
	*Job
	dirOf map[string]string
	times channel.Times
	// first reports on the first plan that has run, or else on the last that was made.
	first *report.Folders
	moved bool
}

func (g *localGroup) Plan(ctx context.Context, all []*manifest.Inventory, planner *coordinator.Planner) (*manifest.Plan, error) {
	defer func(start time.Time) { g.times.Plan += time.Since(start) }(time.Now())
	plan, err := planner.Plan(ctx, all)
	if err == nil && !g.moved {
		g.first, err = g.reportOnFolders(ctx, opaque.Wrap[store.Plan](plan), nil, len(planner.SendOnly) > 0)
	}
	return plan, err
}

func (g *localGroup) Move(ctx context.Context, plan *codec.Plan, updates []replica.Update) ([]endpoint.Stats, error) {
	g.moved = true
	users := make([]channel.User, len(updates))
	for i, u := range updates {
		users[i] = channel.User{Store: u, Spill: u.Spill()}
	}
	return channel.Run(ctx, plan, users, channel.Options{Progress: g.stage("exchanging"), Times: &g.times})
}

func (*localGroup) Barrier(_ context.Context, all coordinator.Status) (coordinator.Status, error) {
	return all, nil
}

func (g *localGroup) report(result coordinator.Result, run coordinator.Options, links bool, start time.Time) (*report.Folders, error) {
	r := g.first
	r.Links, r.Skipped, r.Warnings, r.Conflicts = links, result.Skipped, run.Warnings.List(), result.Conflicts
	r.SetProblems(result.Problems)
	if !run.DryRun {
		r.Bytes, r.Run = result.Bytes, recordRun(r.Plan, result.Senders, start, g.times)
		r.Repair = max(r.Repair, 0) // a round with faults may send less than its plan
	}
	return r, r.Err()
}
