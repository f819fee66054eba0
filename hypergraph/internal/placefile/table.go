package placefile

import (
	"cmp"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"example.com/quasicast/hypergraph/internal/holdings"
)

// tableReader reads CSV and TSV: a row for each copy of a segment.
type tableReader struct {
	tableLayout
	file   *File
	list   *holdings.List
	line   int                     // of the row under way
	plural []int                   // the columns of the user or the segment that have a plural heading
	parts  map[int]*holdings.Names // where several columns make one name, the values of each
	unread *unreadColumns

	first, last rowNames       // of the rows that name a user
	cut         cutRow         // the first row that seems cut apart; its line is 0 if there is none
	emptyAt     map[string]int // by user, the first line that gives it no segment
	// By user and by segment, the line of its first row.
	userLines, segmentLines []int32
	// Once all rows are read: how many segments each user holds, and how many users each segment.
	held, holders []int32
}

// rowNames is what one row says.
type rowNames struct {
	line          int
	user, segment string
}

// isHeader reports whether the names are usual headings for a user and a segment, in either order.
func (e rowNames) isHeader() bool {
	return headedAs(e.user, userWords) && headedAs(e.segment, segmentWords) ||
		headedAs(e.user, segmentWords) && headedAs(e.segment, userWords)
}

func parseTable(text string, hint rune, opts Options) (*File, error) {
	l, err := findLayout(text, hint, opts)
	if err != nil {
		return nil, err
	}
	t := newTableReader(l, opts)
	for r := range rows(text, l.separator) {
		if r.line <= l.header.line || r.isComment() || isSeparatorLine(r) {
			continue
		}
		t.line = r.line
		if err := t.add(r); err != nil {
			return nil, locate(r.line, err)
		}
	}
	if t.first.line == 0 {
		return nil, locate(l.header.line, invalidf("no rows of a node and a segment follow"))
	}
	t.held, t.holders = t.list.Counts()
	if err := cmp.Or(t.checkLists(), t.checkTitles(), t.checkFirstRow(), t.checkLastRow(), t.checkEmptySegments()); err != nil {
		return nil, err
	}
	if len(opts.UserColumns) == 0 {
		t.warnOfUserKey()
	}
	if len(opts.SegmentColumns) == 0 {
		t.warnOfSegmentKey()
	}
	return t.file, nil
}

func newTableReader(l tableLayout, opts Options) *tableReader {
	t := &tableReader{tableLayout: l, parts: map[int]*holdings.Names{}, unread: newUnreadColumns(l), emptyAt: map[string]int{}}
	t.file = newListFile(opts, func() int { return t.line }, validateCell)
	t.list = t.file.List
	for _, key := range [][]int{l.user, l.segment} {
		for _, column := range key {
			if _, suffix := headingWord(l.header.cell(column), slices.Concat(userWords, segmentWords)); suffix == "s" {
				t.plural = append(t.plural, column)
			}
			// Validate each column's values apart: in the joined name, damage to one would
			// not show.
			if len(key) > 1 {
				values := holdings.NewNames("value", max(opts.Limits.Users, opts.Limits.Segments)+1)
				values.Validate, t.parts[column] = nameValidator(values, opts.MaxNameLength, validateCell), values
			}
		}
	}
	return t
}

// escapePart escapes the values that are joined into a name, all but the first. With
// the number of values fixed, that is enough to keep different names apart.
var escapePart = strings.NewReplacer("%", "%25", "/", "%2F")

// key returns the name that some columns give together. It is empty if they all are.
func (r tableRow) key(columns []int) string {
	name := r.cell(columns[0])
	for _, column := range columns[1:] {
		name += "/" + escapePart.Replace(r.cell(column))
	}
	if len(name) == len(columns)-1 {
		return ""
	}
	return name
}

func (t *tableReader) add(r tableRow) error {
	e := rowNames{r.line, r.key(t.user), r.key(t.segment)}
	if t.header.line > 0 && slices.EqualFunc(r.cells, t.header.cells, strings.EqualFold) {
		return nil // files with the same header were joined
	}
	if err := cmp.Or(r.err, t.checkCutList(r, e), t.checkShape(r, e), t.checkParts(r, t.user, e.user), t.checkParts(r, t.segment, e.segment)); err != nil {
		return err
	}
	user, err := t.list.Users.Number(e.user)
	if err != nil {
		return err
	}
	if user == len(t.userLines) {
		t.userLines = append(t.userLines, int32(r.line))
	}
	if t.last = e; t.first.line == 0 {
		t.first = e
	}
	if e.segment == "" {
		t.emptyAt[e.user] = cmp.Or(t.emptyAt[e.user], e.line)
		return nil
	}
	segment, err := t.list.Add(user, e.segment)
	if err != nil {
		return err
	}
	if segment == len(t.segmentLines) {
		t.segmentLines = append(t.segmentLines, int32(r.line))
	}
	t.unread.keep(r, user, segment)
	return nil
}

// isShort reports a row that ends before a column of the user or the segment.
func (t *tableReader) isShort(r tableRow) bool {
	return r.width <= max(slices.Max(t.user), slices.Max(t.segment))
}

// checkShape refuses a row that is not plainly one user and at most one segment.
func (t *tableReader) checkShape(r tableRow, e rowNames) error {
	headed := t.header.line > 0
	switch {
	case r.commented:
		return invalidf(`%s could be a name or a comment; put a name in quotes, or start a comment with "# "`, quoted(r.cell(0)))
	case len(r.cells) > t.width && headed:
		return invalidf("%d values under a header of %d; put a name that has %q in quotes, and give each copy a row of its own", len(r.cells), t.width, t.separator)
	case len(r.cells) > t.width:
		return holdings.UnknownColumnsf("%d values, but no header that says which are node and segment; add one, or name the columns if it has other headings", len(r.cells))
	case t.isShort(r):
		return invalidf("%s lacks a %q: a row needs a node and a segment, which may be empty; a title must stand above a header %q",
			quoted(strings.Join(r.cells, string(t.separator))), t.separator, plainHeader(t.separator))
	case e.user == "":
		return invalidf("the node is empty; name it on every row")
	case slices.Contains(missingValues, e.segment):
		return invalidf("%s could be a segment or a missing value; leave it empty for a user who holds nothing", quoted(e.segment))
	case !t.list.Users.Has(e.user) && e.isHeader():
		return invalidf("%s and %s look like a header, but rows come before them; keep one header, at the top", quoted(e.user), quoted(e.segment))
	}
	for _, column := range t.plural {
		if strings.ContainsAny(r.cell(column), separators+" ") {
			return invalidf("%s under %s looks like a list; %s", quoted(r.cell(column)), quoted(t.header.cell(column)), t.rowForEachCopy())
		}
	}
	return nil
}

// checkParts validates each value of a name that is made of several columns, unless
// all are empty.
func (t *tableReader) checkParts(r tableRow, columns []int, key string) error {
	if len(columns) == 1 || key == "" {
		return nil
	}
	for _, column := range columns {
		value := r.cell(column)
		if value == "" || slices.ContainsFunc(missingValues, func(missing string) bool { return strings.EqualFold(value, missing) }) {
			return invalidf("%s has no value under %s; fill it in or delete the row", quoted(key), quoted(t.header.cell(column)))
		}
		if _, err := t.parts[column].Number(value); err != nil {
			return err
		}
	}
	return nil
}

// missingValues are what databases and data frames export for no value.
var missingValues = []string{"NULL", "null", `\N`, "NaN", "N/A", "<NA>"}

// mangled matches what a spreadsheet leaves of a long number, and its error values.
var mangled = regexp.MustCompile(`^(\d([.,]\d{1,5})?E\+\d\d+|#(N/A|REF!|VALUE!|NAME\?|DIV/0!|NUM!|NULL!))$`)

func validateCell(name string) error {
	if strings.ContainsFunc(name, unicode.IsControl) {
		return invalidf("%s has a line break, a tab or another control character in it", quoted(name))
	}
	if strings.ContainsAny(name, "+#") && mangled.MatchString(name) {
		return invalidf("%s is what a spreadsheet leaves of a name that it lost; format the column as text and fill it again", quoted(name))
	}
	return nil
}
