package main

import (
	"cmp"
	"fmt"
	"slices"
)

// A table shows one benchmark, whose cases have names such as field=8/size=1408/impl=quasicast.
// The part impl= or cores= is the variant: variants are compared within a row. The other
// parts tell the rows apart, and are the table's first columns.
type table struct {
	name      string
	folder    string // of the benchmark's package
	benchmark string // the function's name, after "Benchmark"
	benchtime string // as in go test; if empty, each case runs once
	oneCore   bool
	columns   []column
	plot      drawing // or nil
}

type column struct {
	heading, suffix string
	value           func(*row) float64 // NaN where there is none
	optional        bool               // some processors have no value in any row
}

// A drawing saves the plot of a table.
type drawing interface {
	draw(t table, all *results, path string) error
}

// Variants that many tables have. A benchmark that compares nothing has only the variant sole.
const sole, ours, reedsolomon, plainCopy = "", "quasicast", "reedsolomon", "copy"

// The folders that have several benchmarks.
const command, workload = "cmd/quasicast", "internal/workload"

var tables = slices.Concat(headlines, others)

func names(tables []table) (list []string) {
	for _, t := range tables {
		list = append(list, t.name)
	}
	return list
}

// page returns the file that shows the table.
func (t table) page() string {
	if slices.Contains(names(headlines), t.name) {
		return headlinePage
	}
	return measurementsPage
}

// checkRuns fails if the table may not show the median of so few runs.
func (t table) checkRuns(runs int) error {
	if t.page() == headlinePage && runs < headlineRuns {
		return fmt.Errorf("table %s is a headline, so it needs at least %d runs, not %d", t.name, headlineRuns, runs)
	}
	return nil
}

// arguments returns those with which the go command runs the table's benchmark once.
func (t table) arguments() []string {
	args := []string{"test", "-run", "^$", "-bench", "^Benchmark" + t.benchmark + "$", "-benchtime", cmp.Or(t.benchtime, "1x")}
	if t.oneCore {
		args = append(args, "-cpu", "1")
	}
	return append(args, "./"+t.folder)
}

// metric is a column of what a variant reports in a unit.
func metric(heading, suffix, variant, unit string) column {
	return column{heading: heading, suffix: suffix, value: func(r *row) float64 { return r.median(variant, unit) }}
}

// times returns the column with its values multiplied by a factor.
func (c column) times(factor float64) column {
	value := c.value
	c.value = func(r *row) float64 { return factor * value(r) }
	return c
}

// rate is a column of the GB/s of a variant that calls [testing.B.SetBytes].
func rate(heading, variant string) column { return metric(heading, "", variant, "B/s").times(1e-9) }

// ratio is a column of one column's values over another's.
func ratio(heading string, over, under column) column {
	return column{heading: heading, suffix: "×", value: func(r *row) float64 { return over.value(r) / under.value(r) }}
}

// speedup is a column of one variant's rate over another's.
func speedup(heading, over, under string) column {
	return ratio(heading, rate("", over), rate("", under))
}

// beside is the columns of what we report in a unit, and of what each peer does.
func beside(heading, suffix, unit string, peers ...string) []column {
	columns := []column{metric(heading, suffix, ours, unit)}
	for _, peer := range peers {
		columns = append(columns, metric(peer, suffix, peer, unit))
	}
	return columns
}
