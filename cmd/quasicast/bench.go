package main

import (
	"time"

	"github.com/spf13/cobra"

	"example.com/quasicast/cmd/quasicast/internal/job"
	"example.com/quasicast/cmd/quasicast/internal/report"
)

const benchTime = 20 * time.Second

func benchCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "bench [FILE]",
		Short: "Measure this machine's rates, in about 20 seconds",
		Long: `Measure matrix products and whole exchanges on one core, in memory, and check
every byte. It takes about 20 seconds: a machine that is slow, or has little
memory, gets smaller segments. Run it while the machine is idle.

The data is random, or up to 128 MiB from the start of FILE, which is repeated if
it is shorter. FILE is only read, and may be - for standard input.`,
		Example: "  quasicast bench\n  QUASICAST_KERNEL=avx2 quasicast bench disk.img --json",
		Args:    arguments(0, 1),
		RunE: runJob(func(cmd *cobra.Command, j *job.Job, args []string) (*report.Bench, error) {
			return j.Bench(cmd.Context(), args, benchTime, job.AvailableMemory())
		}),
	}
}
