package dbqt_test

import (
	"fmt"
	"runtime"
	"runtime/metrics"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"example.com/quasicast/codec"
	"example.com/quasicast/dbqt"
	"example.com/quasicast/hypergraph"
)

// A sample is a generated placement to measure.
type sample struct {
	kind            string
	users, segments int
}

func (s sample) String() string {
	return fmt.Sprintf("placement=%s/users=%d/segments=%d", s.kind, s.users, s.segments)
}

// fresh returns the placement, off the clock. Each round needs its own, because a
// placement remembers its hypergraph and its minimum cut.
func (s sample) fresh(b *testing.B) *hypergraph.Placement {
	b.StopTimer()
	defer b.StartTimer()
	return generate(b, s.kind, s.users, s.segments, 1)
}

// BenchmarkPlan measures Analyze and Plan together.
func BenchmarkPlan(b *testing.B) {
	for _, c := range []sample{
		{"replicated", 20, 82_000},
		{"replicated", 100, 10_000},
		{"replicated", 100, 100_000},
		{"replicated", 10_000, 100_000},
		{"lossy", 20, 10_000},
		{"lossy", 100, 10_000},
		{"lossy", 100, 100_000},
		{"lossy", 1000, 10_000},
		{"lacks2", 300, 50_000},
		{"lacks0.1", 1000, 20_000},
		{"ring", 100, 10_000},
		{"skewed", 100, 10_000},
		{"two-rack", 100, 10_000},
		{"quasi-tree", 100, 100_000},
	} {
		b.Run(c.String(), func(b *testing.B) {
			b.ReportAllocs()
			runtime.GC()
			peak := watchHeap()
			var optimum int
			var last *codec.Plan
			for b.Loop() {
				p := c.fresh(b)
				optimum, last = analyze(b, p).Optimum, plan(b, p, dbqt.Options{})
			}
			b.ReportMetric(float64(peak())/(1<<20), "peak-MiB")
			b.ReportMetric(100*float64(last.Broadcasts()-optimum)/float64(optimum), "%above-optimum")
			b.ReportMetric(meanBlock(last), "segments/block")
			b.ReportMetric(timesRead(last), "reads/segment")
		})
	}
}

// BenchmarkPlanOnCores does as the command does: it analyses while it plans.
func BenchmarkPlanOnCores(b *testing.B) {
	for _, c := range []sample{{"replicated", 1000, 1_000_000}, {"lossy", 100, 100_000}} {
		for _, cores := range []int{1, 2} {
			b.Run(fmt.Sprintf("%v/cores=%d", c, cores), func(b *testing.B) {
				defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(cores))
				for b.Loop() {
					p := c.fresh(b)
					var analysis *dbqt.Analysis
					analyzed := make(chan error, 1)
					go func() {
						var err error
						analysis, err = dbqt.Analyze(b.Context(), p)
						analyzed <- err
					}()
					broadcasts := plan(b, p, dbqt.Options{Workers: cores}).Broadcasts()
					require.NoError(b, <-analyzed)
					b.ReportMetric(float64(broadcasts), "broadcasts")
					b.ReportMetric(float64(analysis.Optimum), "optimum")
				}
			})
		}
	}
}

// BenchmarkPlanJob plans for 20,000 segments that are each wanted by one more user.
func BenchmarkPlanJob(b *testing.B) {
	for _, c := range []struct{ copies, users int }{{2, 10}, {3, 10}, {4, 8}, {3, 100}} {
		b.Run(fmt.Sprintf("copies=%d/users=%d", c.copies, c.users), func(b *testing.B) {
			p, err := generator{Users: c.users, Segments: 20_000, Seed: 1}.Replicated(c.copies)
			require.NoError(b, err)
			job := oneMore(p, 1)
			a := analyzeJob(b, job)
			var last *codec.Plan
			for b.Loop() {
				last = planJob(b, job, dbqt.Options{})
			}
			b.ReportMetric(float64(last.Broadcasts())/float64(a.Uncoded), "of-uncoded")
			b.ReportMetric(float64(a.LowerBound)/float64(a.Uncoded), "bound-of-uncoded")
		})
	}
}

// watchHeap samples the heap, garbage and the placement included, until the
// returned function is called for the highest reading.
func watchHeap() (peak func() uint64) {
	result := make(chan uint64)
	go func() {
		samples := []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}}
		tick := time.NewTicker(time.Millisecond)
		defer tick.Stop()
		for highest := uint64(0); ; {
			metrics.Read(samples)
			highest = max(highest, samples[0].Value.Uint64())
			select {
			case <-tick.C:
			case result <- highest:
				return
			}
		}
	}()
	return func() uint64 { return <-result }
}
