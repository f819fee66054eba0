package main

import (
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
)

// What the tool writes to, from the root of the repository.
const (
	headlinePage     = "BENCHMARKS.md"
	measurementsPage = "docs/measurements.md"
	imageFolder      = "docs/img"
)

// A region is the generated text between the lines <!-- table:NAME --> and <!-- /table -->
// of a page. The captions around it are written by hand.
type region struct {
	path                string
	before, text, after string // together, the whole page
}

func readRegion(path, name string) (region, error) {
	const opening, closing = "<!-- table:", "<!-- /table -->"
	page, err := os.ReadFile(path)
	if err != nil {
		return region{}, err
	}
	marker := opening + name + " -->"
	before, rest, _ := strings.Cut(string(page), marker+"\n")
	text, after, closed := strings.Cut(rest, closing)
	if !closed || strings.Contains(text, opening) || strings.Contains(after, marker) {
		return region{}, fmt.Errorf("%s needs exactly one %s, followed by %s", path, marker, closing)
	}
	return region{path, before + marker + "\n", text, closing + after}, nil
}

// replace rewrites the page with other text in the region.
func (b region) replace(text string) error {
	return os.WriteFile(b.path, []byte(b.before+text+b.after), 0o666)
}

// recordMachine notes where a table was measured, in the page's region "machines". That has a
// row for each machine, with the names of its tables. A machine that has none left is dropped.
func recordMachine(path, name, machine string) error {
	b, err := readRegion(path, "machines")
	if err != nil {
		return err
	}
	const head = "| processor and compiler | tables |\n| --- | --- |\n"
	measured := map[string][]string{machine: {name}}
	for line := range strings.Lines(strings.TrimPrefix(b.text, head)) {
		old, list, _ := strings.Cut(strings.Trim(line, "| \n"), " | ")
		for other := range strings.SplitSeq(list, ", ") {
			if other != name {
				measured[old] = append(measured[old], other)
			}
		}
	}
	text := head
	for _, m := range slices.Sorted(maps.Keys(measured)) {
		slices.Sort(measured[m])
		text += markdownRow(m, strings.Join(measured[m], ", "))
	}
	return b.replace(text)
}
