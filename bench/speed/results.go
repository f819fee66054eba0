package main

import (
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
	machine string
	runs    int
	keys    []string // of the parts of the names that tell the rows apart
	rows    []*row
}

// A row is one case, measured in several variants such as impl=quasicast and impl=off.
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

// collect picks the table's benchmark out of the output of go test.
func (t table) collect(output io.Reader) (*results, error) {
	all := &results{}
	for reader := benchfmt.NewReader(output, "the benchmarks' output"); ; {
		if !reader.Scan() {
			if err := reader.Err(); err != nil {
				return nil, err
			}
			return all, t.checkColumns(all)
		}
		switch record := reader.Result().(type) {
		case *benchfmt.SyntaxError:
			return nil, record
		case *benchfmt.Result:
			if string(record.Name.Base()) == t.benchmark && strings.HasSuffix(record.GetConfig("pkg"), "/"+t.folder) {
				all.add(record)
			}
		}
	}
}

func (all *results) add(result *benchfmt.Result) {
	all.machine = strings.TrimSpace(result.GetConfig("cpu"))
	if all.machine == "" {
		all.machine = "An unnamed " + result.GetConfig("goarch") + " processor"
	}
	if version := result.GetConfig("go"); version != "" {
		all.machine += ", " + version
	}
	parts, variant := map[string]string{}, ""
	_, names := result.Name.Parts()
	for _, name := range names {
		if name[0] == '-' { // GOMAXPROCS
			continue
		}
		part := strings.TrimPrefix(string(name), "/")
		key, value, _ := strings.Cut(part, "=")
		if slices.Contains(variantKeys, key) {
			variant = part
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
		all.runs = max(all.runs, len(samples[m]))
	}
}

// checkColumns fails on a column with no value at all, as after a benchmark is renamed.
func (t table) checkColumns(all *results) error {
	for _, c := range t.columns {
		if !c.optional && !slices.ContainsFunc(all.rows, func(r *row) bool { return !math.IsNaN(c.value(r)) }) {
			return fmt.Errorf("table %s: Benchmark%s in %s gave nothing for the column %q", t.name, t.benchmark, t.folder, c.heading)
		}
	}
	return nil
}
