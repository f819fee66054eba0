package placefile

import (
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"example.com/quasicast/hypergraph/internal/holdings"
)

// A header, a title or a total that is read as data adds a user who does not exist,
// and data that is read as a title drops a copy. Either changes the plan unnoticed, so
// the checks in this file refuse the rows that could be both.

// checkTitles refuses data above the header, which is where sorting a file leaves it.
func (t *tableReader) checkTitles() error {
	for _, r := range t.titles {
		user, segment := r.key(t.user), r.key(t.segment)
		if r.isComment() || user == "" || segment == "" {
			continue
		}
		users, segments := t.list.Users, t.list.Segments
		if users.Has(user) || segments.Has(segment) && !isNumber(segment) ||
			hasDigit(user+segment) && pattern(user) == pattern(t.first.user) && pattern(segment) == pattern(t.first.segment) {
			return locate(r.line, invalidf("this looks like data, but the header is below it, on line %d; move the header up", t.header.line))
		}
	}
	return nil
}

// checkFirstRow refuses a first row that may be a header in unknown words, or a title:
// its names stand on no other row, and both are words or break their column's pattern.
func (t *tableReader) checkFirstRow() error {
	e := t.first
	if t.header.line > 0 || e.segment == "" || len(t.held) == 1 {
		return nil
	}
	if t.held[0] > 1 || t.holders[0] > 1 { // its names came first, so they have the number 0
		return nil
	}
	if !couldBeHeading(t.list.Users.All) || !couldBeHeading(t.list.Segments.All) {
		return nil
	}
	return locate(e.line, holdings.UnknownColumnsf("%s and %s could be a header or data; put the header %q in their place, or above them",
		quoted(e.user), quoted(e.segment), plainHeader(t.separator)))
}

// couldBeHeading reports whether the first of a column's names could be its heading.
func couldBeHeading(names []string) bool {
	first, others := names[0], names[1:]
	if !hasDigit(first) && utf8.RuneCountInString(first) >= 3 {
		return true
	}
	if len(others) == 0 || !hasDigit(others[0]) {
		return false
	}
	usual := pattern(others[0])
	return pattern(first) != usual && !slices.ContainsFunc(others, func(name string) bool { return pattern(name) != usual })
}

var totalWord = regexp.MustCompile(`(?i)^((grand )?totals?|sum|count|rows):?$`)

// checkLastRow refuses a total under the data.
func (t *tableReader) checkLastRow() error {
	e := t.last
	user, _ := t.list.Users.Find(e.user)
	if totalWord.MatchString(e.user) && (e.segment == "" || hasDigit(e.segment[:1])) && t.held[user] <= 1 {
		return locate(e.line, invalidf("%s on the last row looks like a total; delete the row, or move it up if it is data", quoted(e.user)))
	}
	return nil
}

// checkEmptySegments lets an empty segment mean only one thing: a user who holds
// nothing.
func (t *tableReader) checkEmptySegments() error {
	if len(t.emptyAt) == 0 {
		return nil
	}
	spaced := 0
	for _, name := range t.list.Users.All {
		if t.emptyAt[name] == 0 && strings.Contains(name, " ") {
			spaced++
		}
	}
	for v, name := range t.list.Users.All {
		switch line := t.emptyAt[name]; {
		case line == 0:
		case t.held[v] > 0:
			return locate(line, invalidf("the segment is empty, though %s holds others; fill it in or delete the row", quoted(name)))
		case spaced == 0 && strings.Contains(name, " "):
			return locate(line, invalidf("%s could be a note or a user who holds nothing; delete the row, or take the spaces out of the name", quoted(name)))
		}
	}
	return nil
}

var digitRuns = regexp.MustCompile(`\d+`)

// pattern is a name with its numbers blanked out: n7 and n12 have the same.
func pattern(name string) string { return digitRuns.ReplaceAllString(name, "0") }
