package workload

import (
	"context"
	"fmt"
	"slices"
	"time"

	"example.com/quasicast/gf"
)

// A survey must take about the same time on machines whose speeds differ a hundredfold. It cannot
// shrink the number of segments, since that decides the width of the blocks and so the arithmetic
// for each byte. It shrinks the segments: each case starts with tiny ones, and moves to larger
// ones for as long as it can expect two more rounds to fit into its share of the time.

// Segments and SegmentSize make up the data set of BENCHMARKS.md, which a survey uses if it can.
const (
	Segments    = 2040
	SegmentSize = 64 << 10
)

const (
	minSegmentSize = 64 // one group of symbols in GF(2^16)
	// maxGrowth bounds one step in size. Data that leaves the cache is slower than foreseen.
	maxGrowth = 16
	// memoryFactor is the memory that must be available for each byte of data. The peak is
	// about four: the original, the output, the packets, and a decoder's blocks.
	memoryFactor = 8
)

// DataSize returns the size of a survey's data set, if so many bytes of memory are available.
func DataSize(memory int64) int {
	size := SegmentSize
	for size > 1<<10 && int64(Segments*size)*memoryFactor > memory {
		size /= 2
	}
	return Segments * size
}

func surveyCases() (cases []Case) {
	for _, c := range []Case{{}, {Placement: Paper}, paperByDBQT, paperByDBQT8, {Placement: Replicated(12)}, {Placement: Lossy(20)}} {
		for _, c.Options.Field = range []gf.Field{gf.GF8, gf.GF16} {
			cases = append(cases, c)
		}
	}
	return cases
}

// A Result is what a survey found for one case.
type Result struct {
	Case
	Segments, SegmentSize int
	// Rate is that of the slowest user, and CopyRate that of a copy of the same bytes.
	Rate, CopyRate float64
	// Broadcasts counts the plan's packets, and Uncoded the segments that some user lacks.
	Broadcasts, Uncoded int
}

// Survey measures the kernels and some exchanges in both fields, in about the given time. However
// short that is, each case runs once. The data has a [DataSize]. Progress gets milliseconds,
// and stays short of its total, since a bar that is full disappears.
func Survey(ctx context.Context, data *Data, limit time.Duration, progress func(done, total int64)) ([]Result, error) {
	start, cases := time.Now(), surveyCases()
	s := survey{data, func() { progress(min(time.Since(start), limit).Milliseconds(), limit.Milliseconds()+1) }}
	var results []Result
	for i, c := range cases {
		// What one case takes beyond its share, or leaves of it, is spread over the rest.
		r, err := s.run(ctx, c, (limit-time.Since(start))/time.Duration(len(cases)-i))
		if err != nil {
			return nil, fmt.Errorf("%v: %w", c, err)
		}
		results = append(results, r)
	}
	return results, nil
}

type survey struct {
	data *Data
	tick func() // shows the progress
}

// run measures one case, and spends the last tenth of its share on the copy.
func (s survey) run(ctx context.Context, c Case, share time.Duration) (Result, error) {
	end := time.Now().Add(share)
	r := Result{Case: c, Segments: ProductInputs}
	build := func(size int) (task, error) { return newProduct(ctx, s.data, c.Options.Field, size) }
	if !c.IsProduct() {
		r.Segments = Segments
		placement, plan, err := c.Placement.Plan(ctx, Segments, c.Options)
		if err != nil {
			return r, err
		}
		r.Broadcasts, r.Uncoded = plan.Broadcasts(), placement.Uncoded()
		build = func(size int) (task, error) {
			x, err := s.data.newExchange(placement, plan, size)
			if err == nil {
				x.sampleUsers()
			}
			return x, err
		}
	}
	var err error
	largest := min(SegmentSize, len(s.data.original)/r.Segments)
	if r.SegmentSize, r.Rate, err = s.scale(ctx, build, largest, end.Add(-share/10)); err != nil {
		return r, err
	}
	rates, err := measure(ctx, s.data.newCopy(r.Segments*r.SegmentSize), s.until(end))
	if err != nil {
		return r, fmt.Errorf("a plain copy: %w", err)
	}
	r.CopyRate = rates[0]
	return r, nil
}

// scale measures work on the largest segments that time allows.
func (s survey) scale(ctx context.Context, build func(size int) (task, error), largest int, end time.Time) (size int, rate float64, _ error) {
	var fixed time.Duration
	for next := minSegmentSize; ; {
		size = next
		start := time.Now()
		work, err := build(size)
		if err != nil {
			return 0, 0, err
		}
		fits, decided := s.until(end), false
		rates, err := measure(ctx, work, func() bool {
			if !decided { // the round that warms up is the probe
				took := time.Since(start)
				next, decided = nextSize(size, largest, fixed, took, time.Until(end)), true
				if size == minSegmentSize {
					// Most of this round was work on coefficients, which does not grow with the size.
					fixed = took
				}
			}
			return fits() && next == size
		})
		if err != nil {
			return 0, 0, err
		}
		if next == size {
			return size, slices.Min(rates), nil
		}
	}
}

// nextSize returns the segment size to go on with, after a round at size took some time. All
// of that but a fixed part, of three quarters at most, is taken to grow with the size.
func nextSize(size, largest int, fixed, took, left time.Duration) int {
	fixed = min(fixed, took*3/4)
	next := size
	for 2*next <= min(largest, maxGrowth*size) && 2*(fixed+(took-fixed)*time.Duration(2*next/size)) <= left {
		next *= 2
	}
	return next
}

// until returns a function to call after each round. It reports whether another round of the same
// length would be more than half done by the end.
func (s survey) until(end time.Time) func() bool {
	last := time.Now()
	return func() bool {
		s.tick()
		took := time.Since(last)
		last = last.Add(took)
		return end.Sub(last) > took/2
	}
}
