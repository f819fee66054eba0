package main

import (
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"text/tabwriter"

	"example.com/quasicast/dbqt"
	"example.com/quasicast/hypergraph"
)

// The ways to count broadcasts, from the fewest to the most.
const (
	bound = iota
	optimum
	ourPlan
	paperPlan
	uncoded
	methods
)

// counts has a mean number of broadcasts for each method.
type counts [methods]float64

// An experiment counts broadcasts on random placements, in series that share an x axis.
// Its figure has a column for each series and a row for each view.
type experiment struct {
	file, title string
	trials      int
	xLabel      string
	xs          []int
	logX        bool
	series      []series
	views       []panelView
	// wants says who wants what of a placement. If it is nil, everyone wants
	// everything, and only then is the optimum known.
	wants func(p *hypergraph.Placement, seed uint64) [][]int
}

type series struct {
	title    string
	generate func(x int, seed uint64) (*hypergraph.Placement, error)
}

type panelView struct {
	label string
	y     func(c counts, method int) float64
}

var (
	broadcasts = panelView{"broadcasts", func(c counts, m int) float64 { return c[m] }}
	saved      = panelView{"broadcasts saved", func(c counts, m int) float64 { return c[uncoded] - c[m] }}
	savedShare = panelView{"broadcasts saved, % of uncoded", func(c counts, m int) float64 { return 100 * (1 - c[m]/c[uncoded]) }}
)

func appendix() experiment {
	e := experiment{
		file: "appendix.svg", trials: 100, views: []panelView{broadcasts, saved},
		xLabel: "segments W", xs: []int{10, 50, 100, 150, 200, 250},
	}
	e.title = fmt.Sprintf("Quasi-trees with extra edges: the mean of %d random placements at each point", e.trials)
	for _, users := range []int{4, 6, 12} {
		e.series = append(e.series, series{fmt.Sprintf("V = %d users", users), func(segments int, seed uint64) (*hypergraph.Placement, error) {
			return hypergraph.Generator{Users: users, Segments: segments, Seed: seed}.NonQuasiTree()
		}})
	}
	return e
}

func byUsers() experiment {
	const segments = 10_000
	e := experiment{
		file: "savings.svg", trials: 3, views: []panelView{savedShare},
		xLabel: "users", xs: []int{4, 6, 8, 12, 20, 32, 50, 100}, logX: true,
		series: []series{
			{"3 copies of each segment", func(users int, seed uint64) (*hypergraph.Placement, error) {
				return hypergraph.Generator{Users: users, Segments: segments, Seed: seed}.Replicated(3)
			}},
			{"each user lacks 10%", func(users int, seed uint64) (*hypergraph.Placement, error) {
				return hypergraph.Generator{Users: users, Segments: segments, Seed: seed}.Lossy(0.1)
			}},
		},
	}
	e.title = fmt.Sprintf("The saving on %d segments: the mean of %d random placements at each point", segments, e.trials)
	return e
}

func rebalancing() experiment {
	const segments = 20_000
	e := experiment{
		file: "rebalancing.svg", trials: 3, views: []panelView{savedShare}, wants: oneMoreCopy,
		xLabel: "users", xs: []int{5, 7, 10, 16, 25, 50, 100, 200}, logX: true,
	}
	e.title = fmt.Sprintf("Rebalancing: %d segments each go to one more user; the mean of %d random jobs at each point", segments, e.trials)
	for _, copies := range []int{2, 3} {
		e.series = append(e.series, series{fmt.Sprintf("from %d copies to %d", copies, copies+1), func(users int, seed uint64) (*hypergraph.Placement, error) {
			return hypergraph.Generator{Users: users, Segments: segments, Seed: seed}.Replicated(copies)
		}})
	}
	return e
}

// oneMoreCopy makes a random user who lacks each segment want it.
func oneMoreCopy(p *hypergraph.Placement, seed uint64) [][]int {
	r := rand.New(rand.NewPCG(seed, 1))
	wants := make([][]int, p.NumSegments())
	for s := range wants {
		for wants[s] == nil {
			if v := r.IntN(len(p.Users())); !slices.Contains(p.Holders(s), v) {
				wants[s] = []int{v}
			}
		}
	}
	return wants
}

// shown returns the methods that the experiment can count, in the order of drawing:
// the optimum's broad band is at the back.
func (e experiment) shown() []int {
	all := []int{optimum, bound, paperPlan, uncoded, ourPlan}
	if e.wants != nil {
		return all[1:]
	}
	return all
}

// label names a method.
func (e experiment) label(method int) string {
	if method == bound && e.wants != nil {
		return "lower bound"
	}
	return curves[method].label
}

// run returns the counts by series and x, and prints them as a table.
func (e experiment) run(ctx context.Context, w io.Writer) ([][]counts, error) {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', tabwriter.AlignRight)
	fmt.Fprintf(table, "%s\n\t%s\t", e.title, e.xLabel)
	columns := slices.Sorted(slices.Values(e.shown()))
	for _, method := range columns {
		fmt.Fprintf(table, "%s\t", e.label(method))
	}
	results := make([][]counts, len(e.series))
	for i, s := range e.series {
		for _, x := range e.xs {
			mean, err := e.measure(ctx, s, x)
			if err != nil {
				return nil, fmt.Errorf("%s, %s %d: %w", s.title, e.xLabel, x, err)
			}
			results[i] = append(results[i], mean)
			fmt.Fprintf(table, "\n%s\t%d\t", s.title, x)
			for _, method := range columns {
				fmt.Fprintf(table, "%.2f\t", mean[method])
			}
		}
	}
	fmt.Fprint(table, "\n\n")
	return results, table.Flush()
}

func (e experiment) measure(ctx context.Context, s series, x int) (mean counts, _ error) {
	for trial := range e.trials {
		p, err := s.generate(x, uint64(trial))
		if err != nil {
			return mean, err
		}
		job := dbqt.Job{Placement: p}
		if e.wants != nil {
			job.Wants = e.wants(p, uint64(trial))
		}
		analysis, err := dbqt.AnalyzeJob(ctx, job, dbqt.Options{})
		if err != nil {
			return mean, err
		}
		plan, err := dbqt.PlanJob(ctx, job, dbqt.Options{})
		if err != nil {
			return mean, err
		}
		mean[bound] += float64(analysis.LowerBound)
		mean[optimum] += float64(analysis.Optimum)
		mean[uncoded] += float64(analysis.Uncoded)
		mean[paperPlan] += float64(analysis.DBQT)
		mean[ourPlan] += float64(plan.Broadcasts())
	}
	for method := range mean {
		mean[method] /= float64(e.trials)
	}
	return mean, nil
}
