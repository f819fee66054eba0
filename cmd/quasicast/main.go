// Command quasicast plans coded broadcasts and moves the bytes.
// Run "quasicast help" for its commands.
//
// This package defines and checks the flags, and prints. Its internal packages do the rest:
// job has the work of each command but join, report turns results into text and JSON, and
// channel moves packets among users in one process. The work of join is in package exchange.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"example.com/quasicast/cmd/quasicast/internal/job"
	"example.com/quasicast/dbqt"
	"example.com/quasicast/gf"
	"example.com/quasicast/internal/disk"
	"example.com/quasicast/internal/escape"
	"example.com/quasicast/store"
)

// Exit statuses.
const (
	exitDone   = 0
	exitFailed = 1
	exitUsage  = 2
)

func main() {
	cobra.EnableCommandSorting = false
	if os.Getenv("GOGC") == "" {
		// The heap is mostly payloads without pointers, so collecting is cheap.
		debug.SetGCPercent(30)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	os.Exit(run(ctx, os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}

// run runs a command line and returns its exit status.
func run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	root := rootCommand()
	root.SetArgs(args)
	root.SetIn(stdin)
	root.SetOut(stdout)
	root.SetErr(stderr)
	// An error that comes before a command's RunE has started, such as an unknown flag, is wrong usage.
	started := false
	for _, cmd := range root.Commands() {
		work := cmd.RunE
		cmd.RunE = func(cmd *cobra.Command, args []string) error {
			started = true
			return work(cmd, args)
		}
	}
	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return exitDone
	}
	if ctx.Err() != nil && errors.Is(err, context.Canceled) {
		err = errors.New("interrupted")
		if slices.Contains([]string{"sync", "decode", "join"}, cmd.Name()) {
			err = errors.New("interrupted; finished files are kept, and running again completes the rest")
		}
	}
	if conflicts, ok := errors.AsType[*store.ConflictsError](err); ok {
		err = errors.Join(err, reportConflicts(cmd, conflicts.Conflicts))
	}
	for line := range strings.Lines(err.Error()) {
		if line = strings.TrimSpace(line); line != "" {
			fmt.Fprintln(stderr, "quasicast:", escape.Text(line))
		}
	}
	if _, usage := errors.AsType[job.UsageError](err); usage || !started || errors.Is(err, dbqt.ErrOptions) || errors.Is(err, disk.ErrOverlap) {
		fmt.Fprintf(stderr, "Run '%s --help' for usage.\n", cmd.CommandPath())
		return exitUsage
	}
	return exitFailed
}

// usage returns an error that makes the process exit with status 2. It formats as [fmt.Errorf] does.
func usage(format string, args ...any) error { return job.UsageError{Err: fmt.Errorf(format, args...)} }

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "quasicast",
		Short: "Give every machine the whole data set, in the fewest broadcasts",
		Long: `Several users each hold part of a data set, and all need the whole. quasicast
plans the fewest coded broadcasts and moves the bytes.

Results go to standard output, progress and errors to standard error. The exit
status is 0 when done, 1 when failed or incomplete, and 2 for wrong usage.`,
		Version:       version(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.PersistentFlags().Bool("json", false, "print the report as JSON")
	root.AddCommand(demoCommand(), planCommand(), simulateCommand(), syncCommand(),
		inventoryCommand(), encodeCommand(), decodeCommand(), joinCommand(), benchCommand())
	return root
}

func version() string {
	release := "(devel)"
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		release = info.Main.Version
	}
	return fmt.Sprintf("%s, %s, %s/%s, kernel %s", release, runtime.Version(), runtime.GOOS, runtime.GOARCH, gf.Kernel())
}
