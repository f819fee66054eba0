package main

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"math"
	"slices"
	"strings"

	"golang.org/x/perf/benchfmt"
)

// results are the runs of one benchmark.
type results struct {
	machine string   // the processor and the version of Go
	keys    []string // of the parts of the names that tell the rows apart
	rows    []*row
}

// A row is one case, measured in several variants such as quasicast and reedsolomon.
type row struct {
	parts   map[string]string // of the name, by key
	samples map[measure][]float64
}

// A measure is one number that a variant reports, in benchfmt's tidy unit (B/s, sec/op).
type measure struct{ variant, unit string }

// median returns NaN for what was not measured.
func (r *row) median(variant, unit string) float64 {
	sorted := slices.Sorted(slices.Values(r.samples[measure{variant, unit}]))
	if len(sorted) == 0 {
		return math.NaN()
	}
	return (sorted[len(sorted)/2] + sorted[(len(sorted)-1)/2]) / 2
}

// runs returns the fewest samples that any figure has. They differ only if a run was cut short.
func (all *results) runs() int {
	fewest := math.MaxInt
	for _, r := range all.rows {
		for _, samples := range r.samples {
			fewest = min(fewest, len(samples))
		}
	}
	return fewest
}

// collect picks the table's benchmark out of the output of go test.
func (t table) collect(output io.Reader) (*results, error) {
	all := &results{}
	reader := benchfmt.NewReader(output, "the benchmarks' output")
	for reader.Scan() {
		switch record := reader.Result().(type) {
		case *benchfmt.SyntaxError:
			return nil, record
		case *benchfmt.Result:
			if string(record.Name.Base()) == t.benchmark && strings.HasSuffix(record.GetConfig("pkg"), "/"+t.folder) {
				all.add(record)
			}
		}
	}
	return all, cmp.Or(reader.Err(), t.checkColumns(all), t.checkRuns(all.runs()))
}

// add files one line of output under its row and variant.
func (all *results) add(result *benchfmt.Result) {
	all.machine = strings.TrimSpace(result.GetConfig("cpu"))
	if all.machine == "" {
		all.machine = "An unnamed " + result.GetConfig("goarch") + " processor"
	}
	if version := result.GetConfig("go"); version != "" {
		all.machine += ", " + version
	}
	parts, variant := map[string]string{}, sole
	_, nameParts := result.Name.Parts()
	for _, part := range nameParts {
		if part[0] == '-' { // GOMAXPROCS
			continue
		}
		key, value, _ := strings.Cut(strings.TrimPrefix(string(part), "/"), "=")
		if key == "impl" || key == "cores" {
			variant = value
			continue
		}
		parts[key] = value
		if !slices.Contains(all.keys, key) {
			all.keys = append(all.keys, key)
		}
	}
	i := slices.IndexFunc(all.rows, func(r *row) bool { return maps.Equal(r.parts, parts) })
	if i < 0 {
		i, all.rows = len(all.rows), append(all.rows, &row{parts, map[measure][]float64{}})
	}
	for _, v := range result.Values {
		samples, m := all.rows[i].samples, measure{variant, v.Unit}
		samples[m] = append(samples[m], v.Value)
	}
}

// checkColumns fails on a column with no value at all, as when a benchmark is renamed,
// or is skipped for want of root or of a program.
func (t table) checkColumns(all *results) error {
	for _, c := range t.columns {
		if !c.optional && !slices.ContainsFunc(all.rows, func(r *row) bool { return !math.IsNaN(c.value(r)) }) {
			return fmt.Errorf("table %s: Benchmark%s in %s gave nothing for the column %q", t.name, t.benchmark, t.folder, c.heading)
		}
	}
	return nil
}
