package hypergraph

import (
	"cmp"
	"regexp"
	"slices"
	"strings"
	"unicode"
)

// tableReader reads CSV and TSV: a row for each copy of a segment.
type tableReader struct {
	layout
	list        *copyList
	lists       []int          // the columns with a plural heading
	first, last entry          // of the rows that name a user
	idle        map[string]int // by user, the first line that gives it no segment
}

// An entry is what one row says.
type entry struct {
	line          int
	user, segment string
}

func parseTable(text string, hint rune) (*Placement, error) {
	l, err := findLayout(text, hint)
	if err != nil {
		return nil, err
	}
	t := &tableReader{layout: l, list: newFileList(vetCell), idle: map[string]int{}}
	for _, column := range []int{l.user, l.segment} {
		if _, suffix := headingWord(l.header.cell(column), slices.Concat(userWords, segmentWords)); suffix == "s" {
			t.lists = append(t.lists, column)
		}
	}
	for r := range rows(text, l.separator) {
		if r.line <= l.header.line || r.isComment() || isSeparatorLine(r) {
			continue
		}
		if err := t.add(r); err != nil {
			return nil, locate(r.line, err)
		}
	}
	if t.first.line == 0 {
		return nil, locate(l.header.line, invalidf("no rows of a node and a segment follow"))
	}
	p, err := t.list.placement()
	if err != nil {
		return nil, err
	}
	if err := cmp.Or(t.checkTitles(), t.checkFirstRow(p), t.checkLastRow(p), t.checkIdleUsers(p)); err != nil {
		return nil, err
	}
	return p, nil
}

func (t *tableReader) add(r row) error {
	e := entry{r.line, r.cell(t.user), r.cell(t.segment)}
	if t.header.line > 0 && slices.EqualFunc(r.cells, t.header.cells, strings.EqualFold) {
		return nil // files with the same header were joined
	}
	if err := t.checkShape(r, e); err != nil {
		return err
	}
	user, err := t.list.user(e.user)
	if err != nil {
		return err
	}
	if t.last = e; t.first.line == 0 {
		t.first = e
	}
	if e.segment != "" {
		return t.list.add(user, e.segment)
	}
	t.idle[e.user] = cmp.Or(t.idle[e.user], e.line)
	return nil
}

// checkShape refuses a row that is not plainly one user and at most one segment.
func (t *tableReader) checkShape(r row, e entry) error {
	headed := t.header.line > 0
	switch {
	case r.err != nil:
		return r.err
	case r.commented:
		return invalidf(`%s could be a name or a comment; put a name in quotes, or start a comment with "# "`, quoted(r.cells[0]))
	case len(r.cells) > t.width && headed:
		return invalidf("%d values under a header of %d; put a name that has %q in quotes", len(r.cells), t.width, t.separator)
	case len(r.cells) > t.width:
		return invalidf("%d values, but no header that says which are node and segment; add one", len(r.cells))
	case r.width <= max(t.user, t.segment):
		return invalidf("%s lacks a %q: a row needs a node and a segment, which may be empty; a title must stand above a header %q",
			quoted(strings.Join(r.cells, string(t.separator))), t.separator, plainHeader(t.separator))
	case e.user == "":
		return invalidf("the node is empty; name it on every row")
	case slices.Contains(missingValues, e.segment):
		return invalidf("%s could be a segment or a missing value; leave it empty for a user who holds nothing", quoted(e.segment))
	case !t.list.users.has(e.user) && isHeader(row{cells: []string{e.user, e.segment}}):
		return invalidf("%s and %s look like a header, but rows come before them; keep one header, at the top", quoted(e.user), quoted(e.segment))
	}
	for _, column := range t.lists {
		if strings.ContainsAny(r.cell(column), separators+" ") {
			return invalidf("%s under %s looks like a list; give each copy a row of its own, under the header %q",
				quoted(r.cell(column)), quoted(t.header.cell(column)), plainHeader(t.separator))
		}
	}
	return nil
}

// missingValues are what databases and data frames export for no value.
var missingValues = []string{"NULL", "null", `\N`, "NaN", "N/A", "<NA>"}

// mangled matches what a spreadsheet leaves of a long number, and its error values.
var mangled = regexp.MustCompile(`^(\d([.,]\d{1,5})?E\+\d\d+|#(N/A|REF!|VALUE!|NAME\?|DIV/0!|NUM!|NULL!))$`)

func vetCell(name string) error {
	if strings.ContainsFunc(name, unicode.IsControl) {
		return invalidf("%s has a line break, a tab or another control character in it", quoted(name))
	}
	if strings.ContainsAny(name, "+#") && mangled.MatchString(name) {
		return invalidf("%s is what a spreadsheet leaves of a name that it lost; format the column as text and fill it again", quoted(name))
	}
	return nil
}
