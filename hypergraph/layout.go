package hypergraph

import (
	"slices"
	"strings"
	"unicode"
)

// A layout says how a table is written.
type layout struct {
	separator     rune
	user, segment int   // their columns
	width         int   // the columns in all
	header        row   // its line is 0 if there is none
	titles        []row // the rows above the header
}

const (
	separators = ",;\t|"
	// The header, or the evidence that there is none, must lie within these.
	sampleRows, sampleBytes = 100, 1 << 20
)

// The words that head each column. The first is the format's own, and beats the others.
var (
	userWords    = []string{"node", "user", "host", "server", "peer", "machine", "osd", "holder"}
	segmentWords = []string{"segment", "chunk", "block", "piece", "shard", "object", "file", "packet", "pg"}
)

// findLayout finds the separator and the columns. The hint, if not 0, is the separator
// that the file's name promises, and settles a tie.
func findLayout(text string, hint rune) (layout, error) {
	text = text[:min(len(text), sampleBytes)]
	var fits []rune
	firstLine, mostRows, best := 1, 0, ','
	for _, separator := range separators {
		var sample []row
		split, total := 0, 0
		for r := range rows(text, separator) {
			r.cells = slices.Clone(r.cells)
			if isHeader(r) {
				return headedLayout(separator, r, sample)
			}
			if sample = append(sample, r); len(sample) == sampleRows {
				break
			}
			if r.isComment() || isSeparatorLine(r) {
				continue
			}
			if total++; total == 1 {
				firstLine = r.line
			}
			if r.err == nil && r.width >= 2 {
				split++
			}
		}
		if len(sample) > 0 && isSeparatorLine(sample[0]) {
			hint = separator
		}
		if split > 0 && split == total {
			fits = append(fits, separator)
		}
		if split > mostRows {
			mostRows, best = split, separator
		}
	}
	if slices.Contains(fits, hint) {
		best = hint
	} else if len(fits) > 1 {
		return layout{}, locate(firstLine, invalidf(
			"either %q or %q could separate the columns; add the header %q with the right one",
			fits[0], fits[1], plainHeader(fits[0])))
	}
	return layout{separator: best, user: 0, segment: 1, width: 2}, nil
}

// isSeparatorLine reports Excel's first line "sep=;".
func isSeparatorLine(r row) bool {
	return r.line == 1 && r.width == 2 && len(r.cells) == 1 && r.cells[0] == "sep="
}

// plainHeader is the header that messages suggest.
func plainHeader(separator rune) string { return userWords[0] + string(separator) + segmentWords[0] }

func isHeader(r row) bool {
	return len(r.cells) >= 2 && len(columns(r, userWords)) > 0 && len(columns(r, segmentWords)) > 0
}

func headedLayout(separator rune, header row, titles []row) (layout, error) {
	users, segments := columns(header, userWords), columns(header, segmentWords)
	for _, found := range []struct {
		columns []int
		word    string
	}{{users, userWords[0]}, {segments, segmentWords[0]}} {
		if c := found.columns; len(c) > 1 {
			return layout{}, locate(header.line, invalidf("either %s or %s could be the %s column; give just one of them the name %s",
				quoted(header.cells[c[0]]), quoted(header.cells[c[1]]), found.word, found.word))
		}
	}
	return layout{separator, users[0], segments[0], header.width, header, titles}, nil
}

// columns returns the cells of r that match the words best: the first word itself, then
// that word with a suffix ("Node ID"), then any other word, with or without a suffix.
func columns(r row, words []string) []int {
	var ranked [3][]int
	for column, cell := range r.cells {
		word, suffix := headingWord(cell, words)
		switch {
		case word == 0 && suffix == "":
			ranked[0] = append(ranked[0], column)
		case word == 0:
			ranked[1] = append(ranked[1], column)
		case word > 0:
			ranked[2] = append(ranked[2], column)
		}
	}
	for _, found := range ranked {
		if len(found) > 0 {
			return found
		}
	}
	return nil
}

// headingWord returns which of the words a cell spells, or -1, whatever its case and
// punctuation; and the suffix after it.
func headingWord(cell string, words []string) (word int, suffix string) {
	if len(cell) > 32 || hasDigit(cell) {
		return -1, ""
	}
	letters := strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, cell)
	for i, word := range words {
		if rest, ok := strings.CutPrefix(letters, word); ok && slices.Contains([]string{"", "s", "id", "name"}, rest) {
			return i, rest
		}
	}
	return -1, ""
}

func hasDigit(text string) bool { return strings.ContainsAny(text, "0123456789") }
