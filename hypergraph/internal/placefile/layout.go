package placefile

import (
	"cmp"
	"slices"
	"strings"
)

// A tableLayout says how a table is written.
type tableLayout struct {
	separator     rune
	user, segment []int      // the columns that name each
	width         int        // the columns in all
	header        tableRow   // its line is 0 if there is none
	titles        []tableRow // the rows above the header
}

const (
	separators = ",;\t|"
	// The header, or the evidence that there is none, must lie within these.
	sampleRows, sampleBytes = 100, 1 << 20
)

// findLayout finds the separator and the columns. The hint, if not 0, is the separator
// that the file's extension suggests, and breaks a tie.
func findLayout(text string, hint rune, opts Options) (tableLayout, error) {
	user, segment := heading{opts.UserColumns, opts.SegmentColumns, userWords}, heading{opts.SegmentColumns, opts.UserColumns, segmentWords}
	if err := checkNamed(slices.Concat(user.named, segment.named)); err != nil {
		return tableLayout{}, err
	}
	var nearest tableRow // the likeliest header, for a message
	fewestMissing := user.missing(nearest) + segment.missing(nearest)
	text = text[:min(len(text), sampleBytes)]
	var fits []rune
	firstLine, mostRows, best := 1, 0, ','
	for _, separator := range separators {
		var sample []tableRow
		split, total := 0, 0
		for r := range rows(text, separator) {
			r.cells = slices.Clone(r.cells)
			missing := user.missing(r) + segment.missing(r)
			if missing == 0 && len(r.cells) >= 2 {
				return headedLayout(separator, r, sample, user, segment)
			}
			if missing < fewestMissing || missing == fewestMissing && len(r.cells) > len(nearest.cells) {
				nearest, fewestMissing = r, missing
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
	if len(user.named)+len(segment.named) > 0 {
		return tableLayout{}, noHeaderError(nearest, user, segment)
	}
	if slices.Contains(fits, hint) {
		best = hint
	} else if len(fits) > 1 {
		return tableLayout{}, locate(firstLine, invalidf(
			"either %q or %q could separate the columns; add the header %q with the right one",
			fits[0], fits[1], plainHeader(fits[0])))
	}
	return tableLayout{separator: best, user: []int{0}, segment: []int{1}, width: 2}, nil
}

// isSeparatorLine reports Excel's first line "sep=;".
func isSeparatorLine(r tableRow) bool {
	return r.line == 1 && r.width == 2 && len(r.cells) == 1 && r.cells[0] == "sep="
}

// plainHeader is the header that messages suggest.
func plainHeader(separator rune) string { return userWords[0] + string(separator) + segmentWords[0] }

func headedLayout(separator rune, header tableRow, titles []tableRow, user, segment heading) (tableLayout, error) {
	users, userErr := user.find(header)
	segments, segmentErr := segment.find(header)
	if err := cmp.Or(userErr, segmentErr); err != nil {
		return tableLayout{}, locate(header.line, err)
	}
	return tableLayout{separator, users, segments, header.width, header, titles}, nil
}

func hasDigit(text string) bool { return strings.ContainsAny(text, "0123456789") }
