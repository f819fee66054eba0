package main

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"example.com/quasicast/cmd/quasicast/internal/job"
	"example.com/quasicast/cmd/quasicast/internal/report"
	"example.com/quasicast/dbqt"
	"example.com/quasicast/hypergraph"
)

// maxLoss bounds --loss. The number of rounds of repair grows without limit as the loss nears 1.
const maxLoss = 0.99

func simulateCommand() *cobra.Command {
	var planning dbqt.Options
	var loss float64
	var seed uint64
	var files placementFlags
	size := sizeFlag(4096)
	cmd := &cobra.Command{
		Use:   "simulate PLACEMENT",
		Short: "Run a placement's plan on random bytes, and check every byte",
		Long: `Run a placement's plan on random bytes, in memory. Each user's decoder sees only
its own segments and the packets, and must end with exactly the original bytes of
what it wants: everything, unless --target or --send-only says otherwise.`,
		Example: "  quasicast simulate pool.csv --segment-size 64KiB --loss 0.1",
		Args:    arguments(1, 1),
		RunE: runJob(func(cmd *cobra.Command, j *job.Job, args []string) (*report.Simulation, error) {
			if inRange := loss >= 0 && loss <= maxLoss; !inRange {
				return nil, usage("--loss must be from 0 to %v", maxLoss)
			}
			if err := cmp.Or(files.checkTarget(cmd, args), files.checkColumns()); err != nil {
				return nil, err
			}
			placement, err := readPlacement(cmd, j, args[0], files.columns, "--")
			if err != nil {
				return nil, err
			}
			task, err := files.task(cmd, j, placement)
			if err != nil {
				return nil, err
			}
			return j.Simulate(cmd.Context(), task, planning, int(size), loss, seed)
		}),
	}
	addPlannerFlags(cmd, &planning)
	files.register(cmd)
	cmd.Flags().Var(&size, "segment-size", "the size of a segment, such as 1408 or 64KiB")
	cmd.Flags().Float64Var(&loss, "loss", 0, "the chance `P` that a receiver misses a packet")
	cmd.Flags().Uint64Var(&seed, "seed", 1, "the seed `N` of the bytes and the losses")
	return cmd
}

func demoCommand() *cobra.Command {
	var planning dbqt.Options
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Run a coded exchange on the paper's quasi-tree",
		Args:  arguments(0, 0),
		RunE: runJob(func(cmd *cobra.Command, j *job.Job, _ []string) (fmt.Stringer, error) {
			placement := hypergraph.PaperQuasiTree(2)
			r, err := j.Simulate(cmd.Context(), dbqt.Job{Placement: placement}, planning, 1<<20, 0, 1)
			if err != nil {
				return nil, err
			}
			r.AddSchedule()
			return demoReport{r, placement}, nil
		}),
	}
	addPlannerFlags(cmd, &planning)
	return cmd
}

// A demoReport is the report of a simulation, whose text first says who holds which segments.
type demoReport struct {
	*report.Simulation
	placement *hypergraph.Placement
}

func (d demoReport) String() string {
	var b strings.Builder
	fmt.Fprintf(&b, "Each user holds some segments of %s, and needs them all:\n\n", report.Bytes(int64(d.SegmentSize)))
	for user, name := range d.placement.Users() {
		b.WriteString(name + " holds")
		for _, s := range d.placement.Holding(user) {
			b.WriteString(" " + d.placement.SegmentName(s))
		}
		b.WriteString("\n")
	}
	return b.String() + "\n" + d.Simulation.String()
}
