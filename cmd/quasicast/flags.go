package main

import (
	"errors"
	"fmt"
	"runtime"
	"slices"
	"strconv"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"example.com/quasicast/cmd/quasicast/internal/job"
	"example.com/quasicast/codec"
	"example.com/quasicast/dbqt"
	"example.com/quasicast/gf"
)

// addPlannerFlags adds the flags of commands that plan, and checks them before
// the command starts.
func addPlannerFlags(cmd *cobra.Command, opts *dbqt.Options) {
	opts.Workers = runtime.GOMAXPROCS(0)
	flags := cmd.Flags()
	flags.TextVar(&opts.Planner, "planner", dbqt.Optimal, "the `planner`: optimal, or dbqt for the paper's algorithm")
	flags.Var((*fieldFlag)(&opts.Field), "field", "compute in GF(2^8) or GF(2^16) (default: the smallest that serves)")
	flags.BoolVar(&opts.Exact, "exact", false, "reach the optimum exactly; the default may trade a few broadcasts for speed")
	flags.IntVar(&opts.Generation, "generation", 0,
		"code at most `N` segments together: fewer is faster, more saves broadcasts;\nstops the default's trade of a few broadcasts for speed")
	cmd.PreRunE = func(*cobra.Command, []string) error { return opts.Validate() }
}

type fieldFlag gf.Field

func (*fieldFlag) Type() string     { return "8|16" }
func (f *fieldFlag) String() string { return strconv.Itoa(int(*f)) }

func (f *fieldFlag) Set(text string) error {
	bits, err := strconv.ParseUint(text, 10, 8)
	if err != nil || !gf.Field(bits).Valid() {
		return errors.New("must be 8 or 16")
	}
	*f = fieldFlag(bits)
	return nil
}

// A sizeFlag is a segment size such as 1408 or 64KiB.
type sizeFlag int

func (*sizeFlag) Type() string     { return "BYTES" }
func (s *sizeFlag) String() string { return strconv.Itoa(int(*s)) }

func (s *sizeFlag) Set(text string) error {
	size, err := humanize.ParseBytes(text)
	if err != nil || size < 1 || size > codec.MaxSegmentSize {
		return fmt.Errorf("must be a size such as 1408 or 64KiB, from 1 byte to the limit of %s", humanize.IBytes(codec.MaxSegmentSize))
	}
	*s = sizeFlag(size)
	return nil
}

func addNameFlag(cmd *cobra.Command, name *string) {
	cmd.Flags().StringVar(name, "name", "", "the folder's `USER` name (default: its base name)")
}

func addOutputFlag(cmd *cobra.Command, out *string, what string) {
	cmd.Flags().StringVarP(out, "output", "o", "", "write the "+what+" to `FILE`, or to standard output if that is -")
}

// checkOutput refuses a missing output, and binary data on a terminal.
func checkOutput(cmd *cobra.Command, out string) error {
	if out == "" {
		return usage("say where to write with -o FILE, or -o - for standard output")
	}
	if out == job.Pipe && isTerminal(cmd.OutOrStdout()) {
		return usage("the output is binary, and standard output is a terminal")
	}
	return nil
}

// arguments accepts from least to most arguments (any number if most is
// negative), of which one at most is standard input.
func arguments(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) < least || (most >= 0 && len(args) > most) {
			return fmt.Errorf("wrong number of arguments; usage: quasicast %s", cmd.Use)
		}
		if i := slices.Index(args, job.Pipe); i >= 0 && slices.Contains(args[i+1:], job.Pipe) {
			return errors.New("only one argument can be -, for standard input")
		}
		return nil
	}
}
