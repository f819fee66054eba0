package codec_test

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"
)

// noHistory is the exit status of .ci/release/check unpack in a clone that lacks the release.
const noHistory = 3

// BenchmarkAgainstRelease runs BenchmarkStreams in this tree and in the first
// release, case by case.
func BenchmarkAgainstRelease(b *testing.B) {
	command := func(b *testing.B, name string, args ...string) string {
		output, err := exec.CommandContext(b.Context(), name, args...).CombinedOutput()
		require.NoError(b, err, "%s", output)
		return string(output)
	}
	const shared = "streams_bench_test.go"
	tree := b.TempDir()
	unpack := exec.CommandContext(b.Context(), "../.ci/release/check", "unpack", tree)
	said, err := unpack.CombinedOutput()
	if unpack.ProcessState.ExitCode() == noHistory {
		b.Skipf("%s", said)
	}
	require.NoError(b, err, "%s", said)
	source, err := os.ReadFile(shared)
	require.NoError(b, err)
	require.NoError(b, os.WriteFile(filepath.Join(tree, "codec", shared), source, 0o644))
	released := filepath.Join(tree, "released.test")
	command(b, "go", "test", "-C", tree, "-c", "-o", released, "./codec")

	compare := func(kind, stream string) {
		name := "placement=" + kind + "/streams=" + stream
		b.Run(name+"/impl=quasicast", func(b *testing.B) { measureStreams(b, kind, stream) })
		b.Run(name+"/impl=release", func(b *testing.B) {
			var output string
			for b.Loop() {
				output = command(b, released, "-test.run=^$", "-test.bench=Streams/"+name,
					fmt.Sprint("-test.benchtime=", flag.Lookup("test.benchtime").Value), fmt.Sprint("-test.cpu=", runtime.GOMAXPROCS(0)))
			}
			rates := regexp.MustCompile(`([\d.]+) (\S*GB/s)`).FindAllStringSubmatch(output, -1)
			require.NotEmpty(b, rates, output)
			for _, rate := range rates {
				value, err := strconv.ParseFloat(rate[1], 64)
				require.NoError(b, err)
				b.ReportMetric(value, rate[2])
			}
			b.ReportMetric(0, "ns/op") // it would count the other process's set-up
		})
	}
	for _, kind := range streamPlacements {
		for _, stream := range streamKinds {
			compare(kind, stream)
		}
	}
}
