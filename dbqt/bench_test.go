package dbqt_test

import (
	"fmt"
	"runtime"
	"runtime/metrics"
	"testing"
	"time"

	"example.com/quasicast/dbqt"
)

// BenchmarkPlan measures Analyze and Plan together, on a fresh placement each
// time, because a placement remembers its hypergraph and its minimum cut.
func BenchmarkPlan(b *testing.B) {
	for _, c := range []struct {
		kind            string
		users, segments int
	}{
		{"replicated", 100, 10_000},
		{"replicated", 100, 100_000},
		{"lossy", 100, 10_000},
		{"lossy", 100, 100_000},
		{"lossy", 20, 10_000},
		{"lossy", 8, 2_000},
		{"replicated", 5, 82_000},
		{"replicated", 20, 82_000},
		{"ring", 100, 10_000},
		{"skewed", 100, 10_000},
		{"two-rack", 100, 10_000},
		{"quasi-tree", 100, 100_000},
	} {
		b.Run(fmt.Sprintf("placement=%s/users=%d/segments=%d", c.kind, c.users, c.segments), func(b *testing.B) {
			b.ReportAllocs()
			runtime.GC()
			peak := watchHeap()
			var above, block float64
			for b.Loop() {
				b.StopTimer()
				p := generate(b, c.kind, c.users, c.segments, 1)
				b.StartTimer()
				optimum, plan := analyze(b, p).Optimum, plan(b, p, dbqt.Options{})
				above, block = float64(plan.Broadcasts()-optimum)/float64(optimum), meanBlock(plan)
			}
			b.ReportMetric(float64(peak())/(1<<20), "peak-MiB")
			b.ReportMetric(100*above, "%above-optimum")
			b.ReportMetric(block, "segments/block")
		})
	}
}

// watchHeap samples the heap, garbage and the placement included, until the
// returned function is called for the highest reading.
func watchHeap() (peak func() uint64) {
	result := make(chan uint64)
	go func() {
		sample := []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}}
		tick := time.NewTicker(time.Millisecond)
		defer tick.Stop()
		for highest := uint64(0); ; {
			metrics.Read(sample)
			highest = max(highest, sample[0].Value.Uint64())
			select {
			case <-tick.C:
			case result <- highest:
				return
			}
		}
	}()
	return func() uint64 { return <-result }
}
