package main

import (
	"bytes"
	"context"
	"encoding/json"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"example.com/quasicast/gf"
)

// TestMain lets the test binary stand in for quasicast, as a real process.
func TestMain(m *testing.M) {
	if os.Getenv("QUASICAST_TEST_MAIN") == "1" {
		main()
	}
	os.Exit(m.Run())
}

// command returns a quasicast process that ends with the test at the latest.
func command(tb testing.TB, args ...string) *exec.Cmd {
	self, err := os.Executable()
	require.NoError(tb, err)
	cmd := exec.CommandContext(tb.Context(), self, args...)
	cmd.Env = append(os.Environ(), "QUASICAST_TEST_MAIN=1")
	return cmd
}

type outcome struct {
	status         int
	stdout, stderr string
}

// invoke runs a command line in this process.
func invoke(tb testing.TB, stdin string, args ...string) outcome {
	var stdout, stderr bytes.Buffer
	status := run(tb.Context(), args, strings.NewReader(stdin), &stdout, &stderr)
	return outcome{status, stdout.String(), stderr.String()}
}

// succeed runs a command line that must work, and returns its standard output.
func succeed(tb testing.TB, stdin string, args ...string) string {
	tb.Helper()
	o := invoke(tb, stdin, args...)
	require.Equal(tb, exitDone, o.status, o.stderr)
	return o.stdout
}

// fails runs a command line that must end with a status and say why.
func fails(tb testing.TB, status int, why string, args ...string) outcome {
	tb.Helper()
	o := invoke(tb, "", args...)
	require.Equal(tb, status, o.status, "%q: %s", args, o.stderr)
	require.Contains(tb, o.stderr, why, "%q", args)
	return o
}

// figures are the JSON keys that these tests look at.
type figures struct {
	Segments, Uncoded, Broadcasts, Optimum, Field, Repair, Invalid, Foreign, Files int

	Bytes        int64
	UncodedBytes int64 `json:"uncoded_bytes"`
	Senders      map[string]int
	Needed       map[string]int
	Missing      []string
	Changed      []string
	Verified     bool
	Complete     bool
}

func figuresOf(tb testing.TB, text string) (f figures) {
	require.NoError(tb, json.Unmarshal([]byte(text), &f), text)
	return f
}

func TestWrongUsage(t *testing.T) {
	for line, why := range map[string]string{
		"frobnicate":                       "unknown command",
		"demo --nonsense":                  "unknown flag",
		"demo extra":                       "wrong number of arguments",
		"demo --planner magic":             "magic",
		"demo --field 12":                  "must be 8 or 16",
		"demo --generation -1":             "generation",
		"plan":                             "usage: quasicast plan",
		"plan x --dot --json":              "--dot",
		"plan - -":                         "only one argument",
		"simulate x --loss 1":              "--loss",
		"simulate x --loss NaN":            "--loss",
		"simulate x --segment-size 0":      "from 1 byte",
		"simulate x --segment-size 9000GB": "limit",
		"bench one two":                    "wrong number of arguments",
		"sync one":                         "wrong number of arguments",
		"inventory dir":                    "-o FILE",
		"encode plan dir":                  "-o FILE",
		"decode plan dir":                  "wrong number of arguments",
	} {
		require.Empty(t, fails(t, exitUsage, why, strings.Fields(line)...).stdout)
	}
}

func TestVersionNamesTheKernel(t *testing.T) {
	require.Contains(t, succeed(t, "", "--version"), "kernel "+gf.Kernel())
}

func TestErrorsCannotSteerTheTerminal(t *testing.T) {
	o := fails(t, exitFailed, `no\x1b[2Jfile`, "plan", "no\x1b[2Jfile")
	require.NotContains(t, o.stderr, "\x1b")
}

func TestInterruptionSpeaksOfFilesOnlyWhereThereAreAny(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	for want, args := range map[string][]string{
		"quasicast: interrupted\n":                        {"demo"},
		"quasicast: interrupted; finished files are kept": {"sync", t.TempDir(), t.TempDir()},
	} {
		var output bytes.Buffer
		require.Equal(t, exitFailed, run(ctx, args, nil, &output, &output))
		require.Contains(t, output.String(), want)
	}
}
