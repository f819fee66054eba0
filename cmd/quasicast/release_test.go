package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

// noHistory is the exit status of .ci/release/check unpack in a clone that lacks the release.
const noHistory = 3

// buildRelease builds the command of the first release, for benchmarks to run beside this
// tree's, and returns its path. It skips the benchmark if the clone lacks that commit.
// QUASICAST_RELEASE may name a command that is built already.
func buildRelease(tb testing.TB) string {
	if program := os.Getenv("QUASICAST_RELEASE"); program != "" {
		return program
	}
	tree := tb.TempDir()
	program := filepath.Join(tree, "released")
	unpack := exec.CommandContext(tb.Context(), "../../.ci/release/check", "unpack", tree)
	output, err := unpack.CombinedOutput()
	if unpack.ProcessState.ExitCode() == noHistory {
		tb.Skipf("%s", output)
	}
	require.NoError(tb, err, "%s", output)
	output, err = exec.CommandContext(tb.Context(), "go", "build", "-C", tree, "-o", program, "./cmd/quasicast").CombinedOutput()
	require.NoError(tb, err, "%s", output)
	return program
}
