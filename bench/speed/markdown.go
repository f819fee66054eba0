package main

import (
	"cmp"
	"fmt"
	"math"
	"os"
	"strconv"
	"strings"
)

// markdown returns the table, and a line that says where its numbers come from.
func (t table) markdown(all *results) string {
	var headings, rules []string
	for _, key := range all.keys {
		headings, rules = append(headings, cmp.Or(keyHeadings[key], key)), append(rules, "---")
	}
	for _, c := range t.columns {
		headings, rules = append(headings, c.heading), append(rules, "--:")
	}
	lines := [][]string{headings, rules}
	for _, r := range all.rows {
		cells := all.labels(r)
		for _, c := range t.columns {
			cells = append(cells, c.text(c.value(r)))
		}
		lines = append(lines, cells)
	}
	var out strings.Builder
	for _, cells := range lines {
		fmt.Fprintf(&out, "| %s |\n", strings.Join(cells, " | "))
	}
	fmt.Fprintf(&out, "\n%s. Median of %d, from `go test -run '^$' -bench '^Benchmark%s$' %s`.\n",
		all.machine, all.runs, t.benchmark, strings.Join(t.arguments(""), " "))
	return out.String()
}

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

// text shows a value to three figures, or a ratio to two decimals.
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

// filled returns the document at path with each table's text between its markers.
func filled(path string, chosen []table, texts []string) (string, error) {
	const opening, closing = "<!-- table:", "<!-- /table -->"
	data, err := os.ReadFile(path)
	if err != nil {
		return "", err
	}
	doc := string(data)
	for i, t := range chosen {
		marker := opening + t.name + " -->"
		before, rest, _ := strings.Cut(doc, marker)
		old, after, closed := strings.Cut(rest, closing)
		if !closed || strings.Contains(old, opening) || strings.Contains(after, marker) {
			return "", fmt.Errorf("%s needs exactly one %s, followed by %s", path, marker, closing)
		}
		doc = before + marker + "\n" + texts[i] + closing + after
	}
	return doc, nil
}
