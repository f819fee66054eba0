package placefile

import (
	"slices"
	"strings"
	"unicode"

	"example.com/quasicast/hypergraph/internal/holdings"
)

// The words that head each column. The first is the format's own, and is preferred to
// the others.
var (
	userWords    = []string{"node", "user", "host", "server", "peer", "machine", "osd", "holder"}
	segmentWords = []string{"segment", "chunk", "block", "piece", "shard", "object", "file", "packet", "pg"}
)

// A heading says how to find the columns that name the user, or those that name the
// segment.
type heading struct {
	named []string // the headings that the caller has given
	taken []string // the headings given for the other of the two, which this one must not use
	words []string // to look for if none are named
}

func checkNamed(names []string) error {
	for i, name := range names {
		if trim(name) == "" {
			return invalidf("the name of a column is empty")
		}
		if slices.Contains(names[:i], name) {
			return invalidf("the column %s is named twice", quoted(name))
		}
	}
	return nil
}

// missing returns for how many of the heading's columns r has no candidate.
func (h heading) missing(r tableRow) (count int) {
	if len(h.named) == 0 && len(h.candidates(r)) == 0 {
		return 1
	}
	for _, name := range h.named {
		if len(namedColumns(r, name)) == 0 {
			count++
		}
	}
	return count
}

// find returns the heading's columns in a header in which none is missing.
func (h heading) find(header tableRow) (found []int, _ error) {
	if len(h.named) == 0 {
		if found = h.candidates(header); len(found) > 1 {
			return nil, holdings.UnknownColumnsf("either %s or %s could be the %s column; give just one of them the name %[3]s, or say which columns to read",
				quoted(header.cells[found[0]]), quoted(header.cells[found[1]]), h.words[0])
		}
	}
	for _, name := range h.named {
		c := namedColumns(header, name)
		if len(c) > 1 {
			return nil, invalidf("the columns %d and %d are both headed %s; rename one", c[0]+1, c[1]+1, quoted(name))
		}
		if slices.Contains(found, c[0]) || slices.ContainsFunc(h.taken, func(other string) bool { return slices.Equal(namedColumns(header, other), c) }) {
			return nil, invalidf("the column %s is named twice", quoted(name))
		}
		found = append(found, c[0])
	}
	return found, nil
}

// namedColumns returns the columns of r whose cell equals the name or, if there are
// none, equals it but for case.
func namedColumns(r tableRow, name string) []int {
	var exact, folded []int
	name = trim(name)
	for column, cell := range r.cells {
		bare := r.heading(column)
		if cell == name || bare == name {
			exact = append(exact, column)
		} else if strings.EqualFold(cell, name) || strings.EqualFold(bare, name) {
			folded = append(folded, column)
		}
	}
	if len(exact) > 0 {
		return exact
	}
	return folded
}

// heading returns a cell of a header, without the # of a header that is a comment.
func (r tableRow) heading(column int) string {
	if column == 0 && r.commented {
		return trim(strings.TrimLeft(r.cell(0), "#"))
	}
	return r.cell(column)
}

// noHeaderError returns the error for a table that has no header with the named columns.
// nearest is the row in which the fewest are missing.
func noHeaderError(nearest tableRow, user, segment heading) error {
	among := quotedAll(nearest.cells)
	for _, name := range slices.Concat(user.named, segment.named) {
		if len(namedColumns(nearest, name)) == 0 {
			return locate(nearest.line, holdings.UnknownColumnsf("no column is headed %s; the likeliest header has %s", quoted(name), among))
		}
	}
	what := "user"
	if len(user.named) > 0 {
		what = "segment"
	}
	return locate(nearest.line, holdings.UnknownColumnsf("none of %s is a usual heading for the %s; name its columns too", among, what))
}

// candidates returns the columns that the words match best, of those that are not taken:
// the first word itself, then that word with a suffix ("Node ID"), then any other word,
// with or without a suffix.
func (h heading) candidates(r tableRow) []int {
	r.cells = slices.Clone(r.cells)
	for _, name := range h.taken {
		for _, column := range namedColumns(r, name) {
			r.cells[column] = ""
		}
	}
	var ranked [3][]int
	for column, cell := range r.cells {
		word, suffix := headingWord(cell, h.words)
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

// headedAs reports whether a cell spells one of the words.
func headedAs(cell string, words []string) bool {
	word, _ := headingWord(cell, words)
	return word >= 0
}

// headingWord returns which of the words a cell spells, or -1, whatever its case and
// punctuation; and the suffix after it.
func headingWord(cell string, words []string) (word int, suffix string) {
	if len(cell) > 32 || hasDigit(cell) {
		return -1, ""
	}
	letters := lettersOf(cell)
	for i, word := range words {
		if rest, ok := strings.CutPrefix(letters, word); ok && slices.Contains([]string{"", "s", "id", "name"}, rest) {
			return i, rest
		}
	}
	return -1, ""
}

func lettersOf(cell string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, cell)
}
