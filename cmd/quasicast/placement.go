package main

import (
	"encoding/csv"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"example.com/quasicast/cmd/quasicast/internal/job"
	"example.com/quasicast/dbqt"
	"example.com/quasicast/hypergraph"
	"example.com/quasicast/store"
)

// placementFlags say how to read a placement file, and who wants which of its segments.
type placementFlags struct {
	columns, targetColumns hypergraph.ReadOptions
	target                 string
	sendOnly               []string
}

func (f *placementFlags) register(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringSliceVar(&f.columns.UserColumns, "user-column", nil, "the `HEADING` of a table's column of users; several name a user together")
	flags.StringSliceVar(&f.columns.SegmentColumns, "segment-column", nil, "the `HEADING` of a table's column of segments; several, as in index,shard, name a segment together")
	flags.StringSliceVar(&f.targetColumns.UserColumns, "target-user-column", nil, "the `HEADING` for the target, if it is not that of --user-column")
	flags.StringSliceVar(&f.targetColumns.SegmentColumns, "target-segment-column", nil, "the `HEADING` for the target, if it is not that of --segment-column")
	flags.StringVar(&f.target, "target", "", "the `PLACEMENT` that says what each user must hold afterwards (default: everything)")
	flags.StringArrayVar(&f.sendOnly, "send-only", nil, "this `USER` wants nothing, and only helps the others; may be repeated")
}

// checkTarget refuses a target that has no name, or that shares standard input with an argument.
func (f *placementFlags) checkTarget(cmd *cobra.Command, args []string) error {
	if f.target == "" && cmd.Flags().Changed("target") {
		return usage("--target needs the name of a placement file")
	}
	if f.target == job.Pipe && slices.Contains(args, job.Pipe) {
		return usage("only one of the placement and its target can be -, for standard input")
	}
	return nil
}

// checkColumns refuses columns for a target when there is none.
func (f *placementFlags) checkColumns() error {
	if len(f.targetColumns.UserColumns)+len(f.targetColumns.SegmentColumns) > 0 && f.target == "" {
		return usage("--target-user-column and --target-segment-column need --target")
	}
	return nil
}

// task reads the target, if there is one, and returns the placement with each user's wants.
func (f *placementFlags) task(cmd *cobra.Command, j *job.Job, placement *hypergraph.Placement) (dbqt.Job, error) {
	task := dbqt.Job{Placement: placement}
	if f.target != "" {
		opts := f.columns
		if len(f.targetColumns.UserColumns) > 0 {
			opts.UserColumns = f.targetColumns.UserColumns
		}
		if len(f.targetColumns.SegmentColumns) > 0 {
			opts.SegmentColumns = f.targetColumns.SegmentColumns
		}
		opts.KnownUsers = placement.Users()
		target, err := readPlacement(cmd, j, f.target, opts, "--target-")
		if err != nil {
			return task, err
		}
		if task, err = dbqt.TargetJob(placement, target); err != nil {
			return task, err
		}
	}
	return task.WithSendOnly(f.sendOnly...)
}

// readPlacement is readHoldings for a file that must be a placement.
func readPlacement(cmd *cobra.Command, j *job.Job, path string, opts hypergraph.ReadOptions, prefix string) (*hypergraph.Placement, error) {
	placement, inventories, err := readHoldings(cmd, j, []string{path}, opts, prefix)
	if inventories != nil {
		return nil, fmt.Errorf("%s is an inventory, where a placement is expected", path)
	}
	return placement, err
}

// readHoldings reads either one placement file, or inventories. To a warning or an error about
// a table's columns, it adds the flags that choose them. Their names start with prefix.
func readHoldings(cmd *cobra.Command, j *job.Job, paths []string, opts hypergraph.ReadOptions, prefix string) (*hypergraph.Placement, []*store.Inventory, error) {
	placement, inventories, err := j.ReadHoldings(cmd.Context(), paths, opts, func(w hypergraph.Warning) {
		text := w.String()
		for flag, columns := range map[string][]string{"user-column": w.UserColumns, "segment-column": w.SegmentColumns} {
			if len(columns) > 0 {
				text += fmt.Sprintf(", with %s%s %s or %[1]s%[2]s %[4]s", prefix, flag, flagValue(columns), flagValue(columns[len(columns)-1:]))
			}
		}
		j.Logger.Warn(text)
	})
	if errors.Is(err, hypergraph.ErrColumns) {
		err = fmt.Errorf("%w (%suser-column and %[2]ssegment-column name the columns)", err, prefix)
	}
	return placement, inventories, err
}

var plainWord = regexp.MustCompile(`^[\w,.-]+$`)

// flagValue returns what to type in a shell to give a list to a flag: a row of CSV, quoted if need be.
func flagValue(list []string) string {
	var row strings.Builder
	_ = csv.NewWriter(&row).WriteAll([][]string{list}) // a Builder cannot fail
	value := strings.TrimSuffix(row.String(), "\n")
	if plainWord.MatchString(value) {
		return value
	}
	return "'" + strings.ReplaceAll(value, "'", `'\''`) + "'"
}
