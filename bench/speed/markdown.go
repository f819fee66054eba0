package main

import (
	"cmp"
	"fmt"
	"math"
	"strconv"
	"strings"
)

// markdown returns the table, and a line that says where its figures come from.
func (t table) markdown(all *results) string {
	var headings, rules []string
	for _, key := range all.keys {
		headings, rules = append(headings, strings.Replace(key, "shape", "inputs × outputs", 1)), append(rules, "---")
	}
	for _, c := range t.columns {
		headings, rules = append(headings, c.heading), append(rules, "--:")
	}
	text := markdownRow(headings...) + markdownRow(rules...)
	for _, r := range all.rows {
		cells := all.labels(r)
		for _, c := range t.columns {
			cells = append(cells, c.text(c.value(r)))
		}
		text += markdownRow(cells...)
	}
	runs := "One run"
	if n := all.runs(); n > 1 {
		runs = fmt.Sprintf("Median of %d runs", n)
	}
	return text + fmt.Sprintf("\n%s of `Benchmark%s` in `%s`: `go run -C bench ./speed %s`.\n", runs, t.benchmark, t.folder, t.name)
}

func markdownRow(cells ...string) string { return "| " + strings.Join(cells, " | ") + " |\n" }

// labels returns the parts of a row's name as a reader would write them.
func (all *results) labels(r *row) (labels []string) {
	for _, key := range all.keys {
		labels = append(labels, label(key, r.parts[key]))
	}
	return labels
}

func label(key, value string) string {
	n, _ := strconv.Atoi(value)
	switch {
	case key == "field":
		return "GF(2^" + value + ")"
	case key == "shape":
		return strings.Replace(value, "x", "×", 1)
	case key == "size" && n%(1<<20) == 0:
		return fmt.Sprint(n>>20, " MiB")
	case key == "size" && n%(1<<10) == 0:
		return fmt.Sprint(n>>10, " KiB")
	case key == "size":
		return value + " B"
	}
	return cmp.Or(valueLabels[value], value)
}

// valueLabels spells out the values that benchmarks abbreviate in their names.
var valueLabels = map[string]string{
	"paper":            "the paper's quasi-tree",
	"quasitree":        "a random quasi-tree",
	"replicated4":      "3 copies on 4 users",
	"replicated12":     "3 copies on 12 users",
	"replicated150":    "3 copies on 150 users",
	"lossy100":         "100 users who lack 10%",
	"lossy1000":        "1,000 users who lack 10%",
	"dbqt-generation8": "dbqt, generation 8",
	"3copies":          "3 copies",
	"lacks10":          "each lacks 10%",
	"lacks2":           "each lacks 2%",
	"lacks0.1":         "each lacks 0.1%",
	"20Mbit":           "20 Mbit/s",
	"100Mbit":          "100 Mbit/s",
	"256MiB":           "256 MiB",
	"512MiB":           "512 MiB",
	"5GiB":             "5 GiB",
	"100000files":      "100,000 files of 1 kB",
	"go":               "the Go distribution",
	"lossy20":          "20 users who lack 10%",
}

// text shows a value to three figures, but with two decimals at most. A ratio always has two.
func (c column) text(value float64) string {
	switch size := math.Abs(value); {
	case math.IsNaN(value):
		return "–"
	case c.suffix == "×" || size < 9.995:
		return fmt.Sprintf("%.2f%s", value, c.suffix)
	case size < 99.95:
		return fmt.Sprintf("%.1f%s", value, c.suffix)
	}
	return fmt.Sprintf("%.0f%s", value, c.suffix)
}
