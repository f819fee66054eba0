package workload

import (
	"fmt"
	"runtime"
	"slices"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"example.com/quasicast/dbqt"
)

// randomData returns a function that makes the data when it is first needed.
func randomData(size int) func() *Data {
	return sync.OnceValue(func() *Data { return NewData(Random(size)) })
}

func planned(tb testing.TB, data *Data, c Case, segments, size int) *exchange {
	placement, plan, err := c.Placement.Plan(tb.Context(), segments, c.Options)
	require.NoError(tb, err)
	x, err := data.newExchange(placement, plan, size)
	require.NoError(tb, err)
	return x
}

// benchmark returns each user's rate, and reports that of the slowest. It hides the time of a round,
// which includes all users and the checks.
func benchmark(b *testing.B, work task) []float64 {
	rates, err := measure(b.Context(), work, b.Loop)
	require.NoError(b, err)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(slices.Min(rates)/1e6, "MB/s")
	return rates
}

func (c Case) benchmarkName() string {
	name := fmt.Sprintf("placement=%s/planner=%v", c.Placement.Name, c.Options.Planner)
	if c.Options.Generation != 0 {
		name += fmt.Sprint("-generation", c.Options.Generation)
	}
	return name
}

// BenchmarkExchange times every user, for 2,040 segments of 64 KiB. Its metrics are those of the
// slowest, on one core:
//
//   - MB/s is the size of the data over that user's time to encode and decode.
//   - saved-% is the share of the uncoded bytes that coding saves.
//   - even-Gbit/s is the link speed at which sending the saved bytes takes as
//     long as that time. Below it coding finishes sooner, even with no overlap
//     of arithmetic and sending, and with plain broadcast costing no CPU.
func BenchmarkExchange(b *testing.B) {
	const size = Segments * SegmentSize
	data := randomData(size)
	for _, c := range []Case{
		{Placement: Paper}, paperByDBQT, paperByDBQT8,
		{Placement: QuasiTree}, {Placement: Replicated(4)}, {Placement: Replicated(12)}, {Placement: Lossy(20)},
	} {
		b.Run(c.benchmarkName()+"/impl=quasicast", func(b *testing.B) {
			x := planned(b, data(), c, Segments, SegmentSize)
			seconds := size / slices.Min(benchmark(b, x))
			coded, uncoded := x.plan.Bytes(), int64(x.placement.Uncoded())*SegmentSize
			b.ReportMetric(100*float64(uncoded-coded)/float64(uncoded), "saved-%")
			b.ReportMetric(8*float64(uncoded-coded)/seconds/1e9, "even-Gbit/s")
		})
		b.Run(c.benchmarkName()+"/impl=copy", func(b *testing.B) { benchmark(b, data().newCopy(size)) })
	}
}

// BenchmarkWide is Encode and then ReadPackets on a plain store, where the fewest broadcasts take
// wide blocks. The slowest user's rate counts. Of many users it times a sample: the three who hold
// least, and the one who sends most.
func BenchmarkWide(b *testing.B) {
	data := randomData(100_000 * (8 << 10))
	for _, c := range []struct {
		Case
		segments, size int
	}{
		{paperByDBQT, Segments, SegmentSize},
		{paperByDBQT8, Segments, SegmentSize},
		{Case{Placement: Replicated(150)}, 8000, SegmentSize},
		{Case{Placement: Lossy(1000)}, 10_000, SegmentSize},
		{Case{Placement: Lossy(100)}, 100_000, 8 << 10},
	} {
		b.Run(fmt.Sprintf("%s/segments=%d/size=%d", c.benchmarkName(), c.segments, c.size), func(b *testing.B) {
			x := planned(b, data(), c.Case, c.segments, c.size)
			x.delivery = memoryStreams
			x.sampleUsers()
			analysis, err := dbqt.Analyze(b.Context(), x.placement)
			require.NoError(b, err)
			benchmark(b, x)
			b.ReportMetric(100*float64(x.plan.Broadcasts()-analysis.Optimum)/float64(analysis.Optimum), "%above-optimum")
		})
	}
}

// BenchmarkDecode is a whole decode of 1 GiB into lent memory, by the user who holds least: by
// AddBatch, and by ReadPackets on two cores.
func BenchmarkDecode(b *testing.B) {
	const size = 1 << 30
	data := randomData(size)
	for _, p := range []Placement{Paper, QuasiTree, Replicated(12)} {
		b.Run("placement="+p.Name, func(b *testing.B) {
			x := planned(b, data(), Case{Placement: p}, size/SegmentSize, SegmentSize)
			x.timed, x.decodeOnly = x.holdingLeast(1), true
			b.Run("impl=quasicast", func(b *testing.B) { benchmark(b, x) })
			b.Run("impl=copy", func(b *testing.B) { benchmark(b, data().newCopy(size)) })
			x.delivery = lentStreams
			b.Run("cores=2", func(b *testing.B) {
				defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(2))
				benchmark(b, x)
			})
		})
	}
}

// BenchmarkStreams is Encode and then ReadPackets on a plain store, for 256 MiB. GB/s is the size
// of the data over the mean user's time.
func BenchmarkStreams(b *testing.B) {
	const size = 256 << 20
	data := randomData(size)
	for _, p := range []Placement{QuasiTree, Replicated(12), Lossy(20)} {
		run := func(name string, delivery delivery) {
			b.Run("placement="+p.Name+"/streams="+name, func(b *testing.B) {
				x := planned(b, data(), Case{Placement: p}, size/SegmentSize, SegmentSize)
				x.delivery = delivery
				var seconds float64
				for _, rate := range benchmark(b, x) {
					seconds += size / rate / float64(len(x.timed))
				}
				b.ReportMetric(size/seconds/1e9, "GB/s")
			})
		}
		run("memory", memoryStreams)
		run("copied", copiedStreams)
	}
}
