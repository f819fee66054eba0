package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"example.com/quasicast/cmd/quasicast/internal/job"
	"example.com/quasicast/cmd/quasicast/internal/report"
	"example.com/quasicast/store"
)

// addScanFlags adds the flags of commands that list a folder. checkScanFlags checks them.
func addScanFlags(cmd *cobra.Command, opts *store.ScanOptions) {
	cmd.Flags().StringArrayVar(&opts.Exclude, "exclude", nil,
		"leave out the names that match a `PATTERN`, written as in .gitignore, for all users (repeatable)")
	addLinksFlag(cmd, &opts.Links)
}

func checkScanFlags(opts store.ScanOptions) error {
	if err := opts.Validate(); err != nil {
		return usage("--exclude: %v", errors.Unwrap(err))
	}
	return nil
}

func addLinksFlag(cmd *cobra.Command, links *bool) {
	cmd.Flags().BoolVar(links, "links", false, "carry symbolic links as links; they are never followed")
}

// addSyncFlags adds the flags that sync and join share.
func addSyncFlags(cmd *cobra.Command, opts *job.SyncOptions) *conflictFlags {
	conflicts, flags := addConflictFlags(cmd, &opts.Plan), cmd.Flags()
	flags.StringArrayVar(&opts.Plan.SendOnly, "send-only", nil, "this `USER` wants nothing, and nothing is written to it (repeatable)")
	addScanFlags(cmd, &opts.Scan)
	flags.BoolVar(&opts.Create, "create", false, "make a folder that is missing")
	addBackupFlag(cmd, &opts.Backup)
	flags.BoolVar(&opts.DryRun, "dry-run", false, "report the plan and what would fail, and change nothing")
	addPlannerFlags(cmd, &opts.Plan.Planner)
	return conflicts
}

// A onceFlag is a string flag that may not be repeated. It is for flags that decide what is
// overwritten or where backups go. Usually the last value wins, and a slip could destroy data.
type onceFlag struct {
	text  *string
	given bool
}

func (*onceFlag) Type() string     { return "string" }
func (f *onceFlag) String() string { return *f.text }

func (f *onceFlag) Set(text string) error {
	if f.given {
		return fmt.Errorf("it may be given only once, and is already %q", *f.text)
	}
	*f.text, f.given = text, true
	return nil
}

// checkNotEmpty refuses flags that were given an empty value, as an unset shell variable gives.
func checkNotEmpty(cmd *cobra.Command, names ...string) error {
	for _, name := range names {
		if flag := cmd.Flags().Lookup(name); flag != nil && flag.Changed && flag.Value.String() == "" {
			return usage("--%s is empty", name)
		}
	}
	return nil
}

func addBackupFlag(cmd *cobra.Command, dir *string) {
	cmd.Flags().Var(&onceFlag{text: dir}, "backup", "first keep each file that is replaced or removed under `DIR`, by user and path")
}

// conflictFlags say what to do when users have different contents under one name.
type conflictFlags struct {
	opts      *store.PlanOptions
	reference string // the path of opts.Reference
}

func addConflictFlags(cmd *cobra.Command, opts *store.PlanOptions) *conflictFlags {
	f, flags := &conflictFlags{opts: opts}, cmd.Flags()
	flags.Var(&onceFlag{text: &opts.Source}, "source", "this `USER`'s content is right, and copies that differ are replaced")
	flags.Var(&onceFlag{text: &f.reference}, "reference", "the content in this `INVENTORY` is right, and copies that differ are replaced")
	flags.BoolVar(&opts.Mirror, "mirror", false, "remove the names that the source or reference lacks, once all else has arrived")
	flags.BoolVar(&opts.KeepGoing, "keep-going", false, "leave out the names in conflict, do the rest, and exit 1")
	return f
}

// load checks the flags, and reads the reference into the options.
func (f *conflictFlags) load(cmd *cobra.Command, j *job.Job) error {
	err := checkNotEmpty(cmd, "source", "reference", "backup")
	switch {
	case err != nil:
	case f.opts.Mirror && f.opts.Source == "" && f.reference == "":
		err = usage("--mirror needs --source or --reference")
	case f.opts.Source != "" && f.reference != "":
		err = usage("--source and --reference both say which content is right; give one of them")
	case f.reference != "":
		f.opts.Reference, err = j.ReadReference(cmd.Context(), f.reference)
	}
	return err
}

// reportConflicts prints the report of a command that conflicts have stopped, and
// returns the advice that follows their list.
func reportConflicts(cmd *cobra.Command, conflicts []store.Conflict) error {
	advice := `nothing was written. Say whose content is right with --source USER, leave names out with
--exclude PATTERN, or do all else with --keep-going`
	if cmd.Flags().Changed("source") || cmd.Flags().Changed("reference") {
		advice = `nothing was written. A source or reference settles only the contents of files that it lists.
Rename or remove one side, leave names out with --exclude PATTERN, or do all else with --keep-going`
	}
	if cmd.Name() == "decode" {
		advice = `nothing was written. --replace consents to the plan's replacements (with --links for links).
To do all else, make the plan again with --keep-going: the packets stay good`
	}
	return errors.Join(errors.New(advice), printReport(cmd, &report.Stopped{Conflicts: conflicts}))
}
