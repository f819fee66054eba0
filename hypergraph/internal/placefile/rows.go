package placefile

import (
	"encoding/csv"
	"errors"
	"io"
	"iter"
	"regexp"
	"strings"

	"example.com/quasicast/hypergraph/internal/holdings"
)

// A tableRow is one record of a table, with its cells trimmed.
type tableRow struct {
	line      int
	cells     []string // up to the last that is not empty
	width     int      // the empty ones included
	commented bool     // it starts with a # that is not in quotes
	err       error
}

func (r tableRow) cell(column int) string {
	if column < len(r.cells) {
		return r.cells[column]
	}
	return ""
}

// isComment reports a row that starts with "# " or "##", or is a # and no second value.
func (r tableRow) isComment() bool {
	return r.commented && (len(r.cells) == 1 && r.width == 1 ||
		strings.HasPrefix(r.cells[0], "# ") || strings.HasPrefix(r.cells[0], "##"))
}

// rows yields the rows of text that are not blank. Their cells are valid until the next.
func rows(text string, separator rune) iter.Seq[tableRow] {
	return func(yield func(tableRow) bool) {
		split := splitQuoted
		if !strings.Contains(text, `"`) {
			split = splitPlain
		}
		split(text, separator, func(r tableRow, raw string) bool {
			cells := r.cells
			r.cells, r.commented = nil, strings.HasPrefix(trim(raw), "#")
			for i, cell := range cells {
				if cells[i] = trim(cell); cells[i] != "" {
					r.cells = cells[:i+1]
				}
			}
			return len(r.cells) == 0 && r.err == nil || yield(r)
		})
	}
}

// splitPlain is splitQuoted for a text without quotes, whose cells need no copying.
func splitPlain(text string, separator rune, yield func(r tableRow, raw string) bool) {
	var r tableRow
	for raw := range strings.SplitSeq(text, "\n") {
		r.line, r.cells = r.line+1, r.cells[:0]
		for cell := range strings.SplitSeq(raw, string(separator)) {
			if len(r.cells) > maxSeparators {
				yield(tableRow{line: r.line, err: errLongRow}, "")
				return
			}
			r.cells = append(r.cells, cell)
		}
		if r.width = len(r.cells); !yield(r, raw) {
			return
		}
	}
}

// splitQuoted yields each record with its cells as they stand, and its text.
func splitQuoted(text string, separator rune, yield func(r tableRow, raw string) bool) {
	text = dropBlanksAroundQuotes(text, separator)
	source := &rowSource{rest: text, separator: string(separator)}
	reader := csv.NewReader(source)
	reader.Comma, reader.FieldsPerRecord, reader.ReuseRecord = separator, -1, true
	for int(reader.InputOffset()) < len(text) {
		start := reader.InputOffset()
		source.separators, source.inQuotes = 0, false
		cells, err := reader.Read()
		if source.separators > maxSeparators {
			yield(tableRow{line: lineAt(text, int(start)), err: errLongRow}, "")
			return
		}
		r, raw := tableRow{cells: cells, width: len(cells)}, text[start:reader.InputOffset()]
		if syntax, ok := errors.AsType[*csv.ParseError](err); ok {
			r.line, r.cells = syntax.StartLine, []string{raw}
			r.err = invalidf(`a stray or unclosed quote; put the value in quotes, and write a quote inside it as ""`)
		} else if err != nil {
			return // only blank lines were left
		} else {
			r.line, _ = reader.FieldPos(0)
		}
		if !yield(r, raw) {
			return
		}
	}
}

// maxSeparators bounds a row, for encoding/csv takes some 40 bytes for each cell, however short.
const maxSeparators = 1 << 18

var errLongRow = holdings.TooMany("separators in a row", maxSeparators)

// rowSource gives a text to encoding/csv, and ends it early at a row that is past the limit.
type rowSource struct {
	rest, separator string
	separators      int // given since the row began, outside quotes
	inQuotes        bool
}

// Read stops at the end of a line, so nothing of the next row is counted.
func (s *rowSource) Read(p []byte) (int, error) {
	if s.rest == "" || s.separators > maxSeparators {
		return 0, io.EOF
	}
	part := s.rest[:min(len(p), len(s.rest))]
	if end := strings.IndexByte(part, '\n'); end >= 0 {
		part = part[:end+1]
	}
	for rest, quote := part, true; quote; {
		var run string
		run, rest, quote = strings.Cut(rest, `"`)
		if !s.inQuotes {
			s.separators += strings.Count(run, s.separator)
		}
		s.inQuotes = s.inQuotes != quote
	}
	s.rest = s.rest[len(part):]
	return copy(p, part), nil
}

// dropBlanksAroundQuotes turns `a, "b" ` into `a,"b"`, since encoding/csv takes neither a
// blank after a closing quote nor, between tabs, one before an opening quote.
func dropBlanksAroundQuotes(text string, separator rune) string {
	blanks := []string{" ", "\u00a0", byteOrderMark, "\t"}
	if separator == '\t' {
		blanks = blanks[:3]
	}
	for _, blank := range blanks {
		if strings.Contains(text, blank+`"`) || strings.Contains(text, `"`+blank) {
			gap := "[" + strings.Join(blanks, "") + "]*"
			field := regexp.MustCompile(`(?m)(^|[` + string(separator) + `])` + gap + `("(?:[^"]|"")*")` + gap)
			return field.ReplaceAllString(text, "$1$2")
		}
	}
	return text
}
