package main

import (
	"errors"

	"github.com/spf13/cobra"

	"example.com/quasicast/cmd/quasicast/internal/job"
	"example.com/quasicast/cmd/quasicast/internal/report"
	"example.com/quasicast/store"
)

func syncCommand() *cobra.Command {
	var opts job.SyncOptions
	cmd := &cobra.Command{
		Use:   "sync DIR DIR...",
		Short: "Give every folder the union of the files, through coded packets",
		Long: `Give every folder the union of the files, through coded packets.

One name with two contents is an error, before anything is written, unless --source
or --reference says which is right: then the copies that differ are healed. Nothing is
removed without --mirror. A user's name is its folder's base name. After an
interruption, run the same command again.`,
		Example: `  quasicast sync A B C
  quasicast sync A B C --source A --dry-run
  quasicast sync A B C --source A --mirror --backup old`,
		Args: arguments(2, -1),
	}
	conflicts := addSyncFlags(cmd, &opts)
	cmd.RunE = runJob(func(cmd *cobra.Command, j *job.Job, dirs []string) (*report.Folders, error) {
		if err := checkScanFlags(opts.Scan); err != nil {
			return nil, err
		}
		if err := conflicts.load(cmd, j); err != nil {
			return nil, err
		}
		return j.Sync(cmd.Context(), dirs, opts)
	})
	return cmd
}

func inventoryCommand() *cobra.Command {
	var name, out, reference string
	var opts store.ScanOptions
	cmd := &cobra.Command{
		Use:   "inventory DIR -o FILE",
		Short: "List a folder's files and their hashes, for plan",
		Args:  arguments(1, 1),
		PreRunE: func(cmd *cobra.Command, _ []string) error {
			return errors.Join(checkOutput(cmd, out), checkScanFlags(opts), checkNotEmpty(cmd, "reference"))
		},
		RunE: runJob(func(cmd *cobra.Command, j *job.Job, args []string) (*report.Inventory, error) {
			return j.Inventory(cmd.Context(), args[0], name, out, reference, opts)
		}),
	}
	addNameFlag(cmd, &name)
	addOutputFlag(cmd, &out, "inventory")
	addScanFlags(cmd, &opts)
	cmd.Flags().BoolVar(&opts.SHA256, "sha256", false, "also record each file's SHA-256, which receivers then check")
	cmd.Flags().Var(&onceFlag{text: &reference}, "reference", "the `INVENTORY` that plan will go by: copies that are longer than it says then give all their bytes")
	return cmd
}

func encodeCommand() *cobra.Command {
	var name, out string
	var keepGoing bool
	cmd := &cobra.Command{
		Use:     "encode PLAN DIR -o PACKETS",
		Short:   "Write the packets that a folder's user sends",
		Args:    arguments(2, 2),
		PreRunE: func(cmd *cobra.Command, _ []string) error { return checkOutput(cmd, out) },
		RunE: runJob(func(cmd *cobra.Command, j *job.Job, args []string) (*report.Encode, error) {
			return j.Encode(cmd.Context(), args[0], args[1], name, out, keepGoing)
		}),
	}
	addNameFlag(cmd, &name)
	addOutputFlag(cmd, &out, "packets")
	cmd.Flags().BoolVar(&keepGoing, "keep-going", false, "if files have changed, write the packets that can still be made, and exit 1")
	return cmd
}

func decodeCommand() *cobra.Command {
	var name string
	var opts store.OpenOptions
	cmd := &cobra.Command{
		Use:   "decode PLAN DIR PACKETS...",
		Short: "Complete a folder from the other users' packets",
		Long: `Complete a folder from the other users' packets, which may come in any order.

Damaged and foreign packets are skipped and counted. If too few remain, what has
arrived is kept, and a second run with good packets finishes the rest.`,
		Args:    arguments(3, -1),
		PreRunE: func(cmd *cobra.Command, _ []string) error { return checkNotEmpty(cmd, "backup") },
		RunE: runJob(func(cmd *cobra.Command, j *job.Job, args []string) (*report.Decode, error) {
			return j.Decode(cmd.Context(), args[0], args[1], name, args[2:], opts)
		}),
	}
	addNameFlag(cmd, &name)
	addLinksFlag(cmd, &opts.Links)
	cmd.Flags().BoolVar(&opts.Replace, "replace", false, "consent to the replacements of a plan with --source or --reference")
	cmd.Flags().BoolVar(&opts.Mirror, "mirror", false, "consent to the removals of a plan with --mirror")
	addBackupFlag(cmd, &opts.Backup)
	return cmd
}
