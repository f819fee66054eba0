//go:build !race && !emulate

package gf

import (
	"os"
	"os/exec"
	"runtime"
	"testing"

	"github.com/stretchr/testify/assert"

	"example.com/quasicast/internal/kernel"
)

// The race detector makes pools forget, and the interpreter allocates.

func TestSteadyStateAllocatesNoPayloads(t *testing.T) {
	const size, runs = 20_000, 10
	inEachField(t, func(t *testing.T, f Field, s source) {
		m, out, in := s.matrix(f, 12, 14), s.buffers(12, always(size)), s.buffers(14, always(size))
		onEachPath(func() {
			allocated := allocatedBy(runs, func() {
				m.Apply(out, in)
				f.Combine(out[0], m.Row(0), in)
			})
			assert.Less(t, allocated/runs, uint64(12*size/2), Kernel()) // reedsolomon allocates a plan in each call
			if solver := make([]Element, 192*256); f == GF8 {
				points := s.points(f, 256)
				assert.Zero(t, testing.AllocsPerRun(1, func() { _ = SolveVandermonde(f, solver, points[:192], points[192:]) }))
			}
			if hasAsm(kernel.Current()) {
				points := s.someNear(f, len(in))
				for _, how := range []method{byMatrix, byFFT} {
					assert.Zero(t, testing.AllocsPerRun(runs, func() {
						f.powerSums(out, in, points, nil, false, how)
						_ = f.solvePowerSums(out, in, points[:len(out)], points[len(out):], how)
					}))
				}
				assert.Zero(t, testing.AllocsPerRun(runs, func() { m.Apply(out, in) }))
			}
		})
	})
}

// reedsolomon's tables for GF(2^16) take 74 MiB. The test has a process of its
// own, since others use them as an oracle.
func TestTablesAreSmall(t *testing.T) {
	const variable = "QUASICAST_TEST_TABLES"
	if os.Getenv(variable) == "" {
		if runtime.GOARCH != "amd64" {
			t.Skip("an emulated process may not be able to start another")
		}
		cmd := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
		cmd.Env = append(os.Environ(), variable+"=1")
		output, err := cmd.CombinedOutput()
		assert.NoError(t, err, "%s", output)
		return
	}
	s := newSource(1)
	m, out, in := s.matrix(GF16, 12, 14), s.buffers(12, always(1024)), s.buffers(14, always(1024))
	onEachPath(func() {
		m.Apply(out, in)
		GF16.Combine(out[0], m.Row(0), in)
		GF16.powerSums(out, in, s.someNear(GF16, len(in)), nil, false, byFFT)
	})
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	assert.Less(t, stats.TotalAlloc, uint64(8<<20))
}

// allocatedBy returns the bytes that some runs of work allocate, after one to warm up.
func allocatedBy(runs int, work func()) uint64 {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	work()
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	for range runs {
		work()
	}
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc
}
