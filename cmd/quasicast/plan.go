package main

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"example.com/quasicast/cmd/quasicast/internal/job"
	"example.com/quasicast/hypergraph"
	"example.com/quasicast/store"
)

type planFlags struct {
	opts          store.PlanOptions // of which a placement uses only the Planner
	schedule, dot bool
	out           string
	files         placementFlags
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
		RunE: runJob(f.run),
	}
	addPlannerFlags(cmd, &f.opts.Planner)
	f.files.register(cmd)
	f.conflicts = addConflictFlags(cmd, &f.opts)
	addOutputFlag(cmd, &f.out, "plan for inventories")
	cmd.Flags().BoolVar(&f.schedule, "schedule", false, "list every broadcast")
	cmd.Flags().BoolVar(&f.dot, "dot", false, "print the hypergraph for Graphviz, in place of the report")
	return cmd
}

// check refuses wrong usage that shows before any file is read.
func (f *planFlags) check(cmd *cobra.Command, paths []string) error {
	var badOutput error
	if cmd.Flags().Changed("output") {
		badOutput = checkOutput(cmd, f.out)
	}
	switch {
	case f.dot && (f.schedule || f.out != "" || wantsJSON(cmd)):
		return usage("--dot prints only the drawing, so it does not go with --json, --schedule or -o")
	case f.dot && cmd.Flags().Changed("target"):
		return usage("--dot draws one placement, so it does not go with --target")
	case f.conflicts.reference == job.Pipe && slices.Contains(paths, job.Pipe):
		return usage("only one of the inventories and the reference can be -, for standard input")
	}
	return cmp.Or(f.files.checkTarget(cmd, paths), badOutput, f.files.checkColumns())
}

func (f *planFlags) run(cmd *cobra.Command, j *job.Job, paths []string) (fmt.Stringer, error) {
	if err := f.check(cmd, paths); err != nil {
		return nil, err
	}
	placement, inventories, err := readHoldings(cmd, j, paths, f.files.columns, "--")
	switch {
	case err != nil:
		return nil, err
	case placement != nil:
		return f.forPlacement(cmd, j, placement)
	case len(f.files.columns.UserColumns)+len(f.files.columns.SegmentColumns) > 0:
		return nil, usage("--user-column and --segment-column are for a placement file: inventories have no columns")
	case f.files.target != "":
		return nil, usage("--target needs a placement file, not inventories")
	}
	return f.forInventories(cmd, j, inventories, paths)
}

func (f *planFlags) forPlacement(cmd *cobra.Command, j *job.Job, placement *hypergraph.Placement) (fmt.Stringer, error) {
	if f.out != "" {
		return nil, usage("-o needs inventories: a placement has no bytes to encode")
	}
	for _, name := range []string{"source", "reference", "mirror", "keep-going"} {
		if cmd.Flags().Changed(name) {
			return nil, usage("--%s needs inventories: a placement has no content to be in conflict", name)
		}
	}
	task, err := f.files.task(cmd, j, placement)
	if err != nil {
		return nil, err
	}
	if f.dot {
		return nil, placement.WriteDOT(j.Stdout)
	}
	_, r, err := j.PlanPlacement(cmd.Context(), task, f.opts.Planner)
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
	if err := f.conflicts.load(cmd, j); err != nil {
		return nil, err
	}
	f.opts.SendOnly = f.files.sendOnly
	plan, r, err := j.PlanInventories(cmd.Context(), inventories, f.opts)
	if err != nil {
		return nil, err
	}
	if f.dot {
		return nil, errors.Join(plan.Placement().WriteDOT(j.Stdout), r.PlanErr())
	}
	if f.out != "" {
		if err := j.WritePlan(cmd.Context(), plan, f.out, append(paths, f.conflicts.reference)); err != nil {
			return nil, err
		}
	}
	if f.schedule {
		r.AddSchedule()
	}
	return r, r.PlanErr()
}
