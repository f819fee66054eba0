package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"example.com/quasicast/cmd/quasicast/internal/job"
	"example.com/quasicast/dbqt"
	"example.com/quasicast/hypergraph"
	"example.com/quasicast/store"
)

type planFlags struct {
	planning      dbqt.Options
	schedule, dot bool
	out           string
	wants         *wantFlags
	conflicts     *conflictFlags
}

func planCommand() *cobra.Command {
	var f planFlags
	cmd := &cobra.Command{
		Use:   "plan {PLACEMENT | INVENTORY... -o PLAN}",
		Short: "Plan the broadcasts for a placement file, or for inventories",
		Long: `Plan the broadcasts, and compare the plan with no coding, DBQT and the optimum.

A placement is a JSON, CSV, TSV, HIF or hMETIS file that says who holds which segment.
Everyone wants everything, unless --target or --send-only says otherwise.
Inventories come from "quasicast inventory"; their plan is for encode and decode.
One name with two contents is an error, unless --source or --reference says which is right.`,
		Example: `  echo '{"users": {"a": ["s1", "s2"], "b": ["s2", "s3"], "c": ["s1", "s3"]}}' | quasicast plan - --schedule
  quasicast plan before.csv --target after.csv
  quasicast plan a.inv b.inv c.inv -o all.plan
  quasicast plan a.inv b.inv c.inv --source a --send-only a -o heal.plan`,
		Args: arguments(1, -1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if f.dot && (f.schedule || f.out != "" || wantsJSON(cmd)) {
				return usage("--dot prints only the drawing, so it does not go with --json, --schedule or -o")
			}
			if f.dot && cmd.Flags().Changed("target") {
				return usage("--dot draws one placement, so it does not go with --target")
			}
			if f.conflicts.reference == job.Pipe && slices.Contains(args, job.Pipe) {
				return usage("only one of the inventories and the reference can be -, for standard input")
			}
			if err := f.wants.check(cmd, args); err != nil {
				return err
			}
			if cmd.Flags().Changed("output") {
				if err := checkOutput(cmd, f.out); err != nil {
					return err
				}
			}
			return runJob(cmd, f.planning, func(j *job.Job) (fmt.Stringer, error) { return f.run(cmd, j, args) })
		},
	}
	addPlannerFlags(cmd, &f.planning)
	f.wants, f.conflicts = addWantFlags(cmd), addConflictFlags(cmd)
	addOutputFlag(cmd, &f.out, "plan for inventories")
	cmd.Flags().BoolVar(&f.schedule, "schedule", false, "list every broadcast")
	cmd.Flags().BoolVar(&f.dot, "dot", false, "print the hypergraph for Graphviz, in place of the report")
	return cmd
}

func (f *planFlags) run(cmd *cobra.Command, j *job.Job, paths []string) (fmt.Stringer, error) {
	placement, inventories, err := f.wants.files.holdings(cmd, j, paths)
	if err != nil {
		return nil, err
	}
	if placement != nil {
		return f.forPlacement(cmd, j, placement)
	}
	return f.forInventories(cmd, j, inventories, paths)
}

func (f *planFlags) forPlacement(cmd *cobra.Command, j *job.Job, placement *hypergraph.Placement) (fmt.Stringer, error) {
	if f.out != "" {
		return nil, usage("-o needs inventories: a placement has no bytes to encode")
	}
	for _, name := range []string{"source", "reference", "mirror", "keep-going"} {
		if cmd.Flags().Changed(name) {
			return nil, usage("--" + name + " needs inventories: a placement has no content to be in conflict")
		}
	}
	task, err := f.wants.job(cmd, j, placement)
	if err != nil {
		return nil, err
	}
	if f.dot {
		return nil, placement.WriteDOT(j.Stdout)
	}
	_, r, err := j.PlanPlacement(cmd.Context(), task)
	if err != nil {
		return nil, err
	}
	if f.schedule {
		r.AddSchedule()
	}
	return r, nil
}

// forInventories returns both a report and an error if the plan leaves names out.
func (f *planFlags) forInventories(cmd *cobra.Command, j *job.Job, inventories []*store.Inventory, paths []string) (fmt.Stringer, error) {
	if cmd.Flags().Changed("target") {
		return nil, usage("--target needs a placement file, not inventories")
	}
	opts, err := f.conflicts.options(cmd, j)
	if err != nil {
		return nil, err
	}
	opts.SendOnly = f.wants.sendOnly
	if err := checkUsers(inventories, opts); err != nil {
		return nil, err
	}
	plan, r, err := j.PlanInventories(cmd.Context(), inventories, opts)
	if err != nil {
		return nil, err
	}
	j.Warn(plan.Warnings(), true)
	if f.dot {
		return nil, errors.Join(plan.Placement().WriteDOT(j.Stdout), r.PlanErr())
	}
	if f.out != "" {
		if opts.Reference != nil {
			paths = append(slices.Clone(paths), f.conflicts.reference)
		}
		if err := j.WritePlan(cmd.Context(), plan, f.out, paths); err != nil {
			return nil, err
		}
	}
	if f.schedule {
		r.AddSchedule()
	}
	return r, r.PlanErr()
}

// checkUsers refuses a flag that names a user who has no inventory.
func checkUsers(inventories []*store.Inventory, opts store.PlanOptions) error {
	var users []string
	for _, inv := range inventories {
		users = append(users, inv.User())
	}
	named := opts.SendOnly
	if opts.Source != "" {
		named = append([]string{opts.Source}, named...)
	}
	for _, name := range named {
		if !slices.Contains(users, name) {
			return usage(fmt.Sprintf("no inventory has the user %q; the users are %s", name, strings.Join(users, ", ")))
		}
	}
	return nil
}
