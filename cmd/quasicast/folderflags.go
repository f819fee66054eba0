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
		return usage("--exclude: " + errors.Unwrap(err).Error())
	}
	return nil
}

func addLinksFlag(cmd *cobra.Command, links *bool) {
	cmd.Flags().BoolVar(links, "links", false, "carry symbolic links as links; they are never followed")
}

func addCreateFlag(cmd *cobra.Command, create *bool) {
	cmd.Flags().BoolVar(create, "create", false, "make a folder that is missing")
}

// A onceFlag is a text that decides what is overwritten, or where it is kept. If the
// last of two counted, as usual, a slip would silently make the wrong one true.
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

// checkNotEmpty refuses flags that were given no text, as by a variable that is not set.
func checkNotEmpty(cmd *cobra.Command, names ...string) error {
	for _, name := range names {
		if flag := cmd.Flags().Lookup(name); flag != nil && flag.Changed && flag.Value.String() == "" {
			return usage("--" + name + " is empty")
		}
	}
	return nil
}

func addBackupFlag(cmd *cobra.Command, dir *string) {
	cmd.Flags().Var(&onceFlag{text: dir}, "backup", "first keep each file that is replaced or removed under `DIR`, by user and path")
}

func addDryRunFlag(cmd *cobra.Command, dryRun *bool) {
	cmd.Flags().BoolVar(dryRun, "dry-run", false, "report the plan and any trouble ahead, and change nothing")
}

// conflictFlags say what becomes of one name with two contents.
type conflictFlags struct {
	source, reference string
	keepGoing, mirror bool
}

func addConflictFlags(cmd *cobra.Command) *conflictFlags {
	f := new(conflictFlags)
	flags := cmd.Flags()
	flags.Var(&onceFlag{text: &f.source}, "source", "this `USER`'s content is right, and copies that differ are replaced")
	flags.Var(&onceFlag{text: &f.reference}, "reference", "the content in this `INVENTORY` is right, and copies that differ are replaced")
	flags.BoolVar(&f.mirror, "mirror", false, "remove the names that the source or reference lacks, once all else has arrived")
	flags.BoolVar(&f.keepGoing, "keep-going", false, "leave out the names in conflict, do the rest, and exit 1")
	return f
}

// options checks the flags and reads the reference.
func (f *conflictFlags) options(cmd *cobra.Command, j *job.Job) (opts store.PlanOptions, err error) {
	if err := checkNotEmpty(cmd, "source", "reference", "backup"); err != nil {
		return opts, err
	}
	if f.mirror && f.source == "" && f.reference == "" {
		return opts, usage("--mirror needs --source or --reference")
	}
	if f.source != "" && f.reference != "" {
		return opts, usage("--source and --reference both say which content is right; give one of them")
	}
	opts = store.PlanOptions{Source: f.source, KeepGoing: f.keepGoing, Mirror: f.mirror}
	if f.reference != "" {
		opts.Reference, err = j.ReadReference(cmd.Context(), f.reference)
	}
	return opts, err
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
