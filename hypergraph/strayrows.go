package hypergraph

import (
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"
)

// A header, a title or a total that is read as data adds a user who is not there, and
// data read as a title drops a copy. Either changes the plan without a sign, so the
// checks in this file refuse the rows that could be both.

// checkTitles refuses data above the header, which is where sorting a file leaves it.
func (t *tableReader) checkTitles() error {
	for _, r := range t.titles {
		user, segment := r.cell(t.user), r.cell(t.segment)
		if r.isComment() || user == "" || segment == "" {
			continue
		}
		users, segments := &t.list.users, &t.list.segments
		if users.has(user) || segments.has(segment) && !isNumber(segment) ||
			hasDigit(user+segment) && pattern(user) == pattern(t.first.user) && pattern(segment) == pattern(t.first.segment) {
			return locate(r.line, invalidf("this looks like data, but the header is below it, on line %d; move the header up", t.header.line))
		}
	}
	return nil
}

// checkFirstRow refuses a first row that may be a header in unknown words, or a title:
// its names stand on no other row, and both are words or break their column's pattern.
func (t *tableReader) checkFirstRow(p *Placement) error {
	e := t.first
	if t.header.line > 0 || e.segment == "" || len(p.users) == 1 || !standsAlone(p, e.user) {
		return nil
	}
	if !couldHead(t.list.users.names) || !couldHead(t.list.segments.names) {
		return nil
	}
	return locate(e.line, invalidf("%s and %s could be a header or data; put the header %q in their place, or above them",
		quoted(e.user), quoted(e.segment), plainHeader(t.separator)))
}

// couldHead reports whether the first of a column's names could be its heading.
func couldHead(names []string) bool {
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
func (t *tableReader) checkLastRow(p *Placement) error {
	e := t.last
	if totalWord.MatchString(e.user) && (e.segment == "" || hasDigit(e.segment[:1])) && len(p.Holding(p.number(e.user))) <= 1 {
		return locate(e.line, invalidf("%s on the last row looks like a total; delete the row, or move it up if it is data", quoted(e.user)))
	}
	return nil
}

// checkIdleUsers lets an empty segment mean only one thing: a user who holds nothing.
func (t *tableReader) checkIdleUsers(p *Placement) error {
	if len(t.idle) == 0 {
		return nil
	}
	spaced := 0
	for _, name := range p.users {
		if t.idle[name] == 0 && strings.Contains(name, " ") {
			spaced++
		}
	}
	for v, name := range p.users {
		switch line := t.idle[name]; {
		case line == 0:
		case len(p.groupsAt()[v]) > 0:
			return locate(line, invalidf("the segment is empty, though %s holds others; fill it in or delete the row", quoted(name)))
		case spaced == 0 && strings.Contains(name, " "):
			return locate(line, invalidf("%s could be a note or a user who holds nothing; delete the row, or take the spaces out of the name", quoted(name)))
		}
	}
	return nil
}

// number returns the number of a user who is in the placement.
func (p *Placement) number(user string) int {
	v, _ := slices.BinarySearchFunc(p.users, user, compareNames)
	return v
}

// standsAlone reports whether a user holds just one segment, and nobody else holds it.
func standsAlone(p *Placement, user string) bool {
	held := p.Holding(p.number(user))
	return len(held) == 1 && len(p.Holders(held[0])) == 1
}

var digitRuns = regexp.MustCompile(`\d+`)

// pattern is a name with its numbers blanked out: n7 and n12 have the same.
func pattern(name string) string { return digitRuns.ReplaceAllString(name, "0") }
