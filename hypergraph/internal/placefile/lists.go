package placefile

import (
	"fmt"
	"slices"
	"strings"

	"example.com/quasicast/hypergraph/internal/holdings"
)

// Many tools print a row for each segment with a list of its holders, or the other way
// round. Read as a row for each copy, such a list is one name, or is cut in two by the
// separator. But names may have brackets, commas and spaces too, as "(0, 1)" and "rack 1"
// do. So the checks here also go by the table's shape: beside a column of lists, every
// name stands on a single row. Since that is no proof, they warn. They refuse only a table
// that has no plain reading, or in which every row is a label and a list in brackets.

const (
	openers, closers = "[({", "])}"
	betweenItems     = separators + " "
)

func (t *tableReader) rowForEachCopy() string {
	return fmt.Sprintf("give each copy a row of its own, under the header %q", plainHeader(t.separator))
}

// unclosed returns how many more brackets a cell opens than it closes.
func unclosed(cell string) (depth int) {
	for i := range len(cell) {
		switch cell[i] {
		case '[', '(', '{':
			depth++
		case ']', ')', '}':
			depth--
		}
	}
	return depth
}

// cutsBrackets reports whether a name in the row has one end of a pair of brackets, and
// another cell has the other end.
func (t *tableReader) cutsBrackets(r tableRow) bool {
	for _, key := range [][]int{t.user, t.segment} {
		for _, column := range key {
			depth := unclosed(r.cell(column))
			if depth > 0 && slices.ContainsFunc(r.cells[column:], func(cell string) bool { return unclosed(cell) < 0 }) ||
				depth < 0 && slices.ContainsFunc(r.cells[:column], func(cell string) bool { return unclosed(cell) > 0 }) {
				return true
			}
		}
	}
	return false
}

// A cutRow is a row that may have a list which the separator cuts apart.
type cutRow struct {
	rowNames
	text string
}

// checkCutList records the first row in which the separator cuts a pair of brackets
// apart. A row of the wrong width is refused in any case, but from that row on the
// error names the likely cause: a list of another length.
func (t *tableReader) checkCutList(r tableRow, e rowNames) error {
	if t.cut.line == 0 && t.cutsBrackets(r) {
		t.cut = cutRow{e, strings.Join(r.cells, string(t.separator))}
	}
	if t.cut.line > 0 && (len(r.cells) > t.width || t.isShort(r)) {
		return t.refuseCutList()
	}
	return nil
}

func (t *tableReader) refuseCutList() error {
	return locate(t.cut.line, invalidf("%s seems to have a list, which %q cuts apart; %s", quoted(t.cut.text), t.separator, t.rowForEachCopy()))
}

// checkLists looks at whole columns, once all rows are read.
func (t *tableReader) checkLists() error {
	usersOnce, segmentsOnce := !slices.ContainsFunc(t.held, several), !slices.ContainsFunc(t.holders, several)
	mayBeListing := usersOnce && t.header.line == 0
	if mayBeListing && t.cut.line == 0 && t.hasCutBareLists() {
		t.cut = cutRow{t.first, t.first.user + string(t.separator) + t.first.segment}
	}
	if t.cut.line > 0 {
		// checkFirstRow's error would ask for a header, and adding one would only hide the
		// lists. So report the lists instead.
		if mayBeListing && t.hasLabelledBrackets() || t.checkFirstRow() != nil {
			return t.refuseCutList()
		}
		t.file.warnf(t.cut.line, "%s is read as the user %s and the segment %s; if it is a list that %q cuts apart, %s",
			quoted(t.cut.text), quoted(t.cut.user), quoted(t.cut.segment), t.separator, t.rowForEachCopy())
		return nil
	}
	t.warnOfList(t.list.Users, t.userLines, segmentsOnce)
	t.warnOfList(t.list.Segments, t.segmentLines, usersOnce)
	return nil
}

// warnOfList looks for a list in one cell. lines has the first line of each name.
func (t *tableReader) warnOfList(names *holdings.Names, lines []int32, otherOnce bool) {
	if i := findList(names, otherOnce); i >= 0 {
		t.file.warnf(int(lines[i]), "%s is read as one %s; if it is a list, %s", quoted(names.All[i]), names.What, t.rowForEachCopy())
	}
}

// warnOfJoinedLists looks for JSON in which each user's list has become one string.
func warnOfJoinedLists(file *File) {
	segments := file.List.Segments
	if len(segments.All) > len(file.List.Users.All) {
		return
	}
	if held, _ := file.List.Counts(); slices.ContainsFunc(held, several) {
		return
	}
	if i := findList(segments, true); i >= 0 {
		file.warnf(0, "%s is read as one segment; if it is a list, put each name in quotes of its own", quoted(segments.All[i]))
	}
}

func several(n int32) bool { return n > 1 }

// hasCutBareLists reports rows such as "s1 a,b" and "s2: b,c". The first cell is then two
// parts: one that is new on every row, and one that is, at least once, in the second column too.
func (t *tableReader) hasCutBareLists() bool {
	keys, shared := map[string]bool{}, false
	for _, name := range t.list.Users.All {
		end := strings.LastIndexAny(name, " =:")
		if end < 0 || keys[name[:end]] {
			return false
		}
		keys[name[:end]], shared = true, shared || t.list.Segments.Has(name[end+1:])
	}
	return shared && len(keys) > 1
}

// hasLabelledBrackets reports whether all rows are like "2.f [4,1]": a label that is new on
// every row, then a bracket that the second cell closes. Pairs that are merely written in
// brackets, as "(a,s1)" and "holds(a,s1)", have no such label.
func (t *tableReader) hasLabelledBrackets() bool {
	labels := map[string]bool{}
	for _, name := range t.list.Users.All {
		start := strings.IndexAny(name, openers)
		if start <= 0 || unclosed(name) <= 0 || labels[name[:start]] {
			return false
		}
		labels[name[:start]] = true
	}
	return len(labels) > 1 && !slices.ContainsFunc(t.list.Segments.All, func(name string) bool { return unclosed(name) >= 0 })
}

func isBracketed(name string) bool {
	kind := strings.IndexByte(openers, name[0])
	return kind >= 0 && len(name) > 1 && name[len(name)-1] == closers[kind] && !strings.ContainsAny(name[1:len(name)-1], openers+closers)
}

// findList returns the number of a name that seems to be a list, or -1. otherOnce says
// that the table has the shape of one with lists in this column.
func findList(names *holdings.Names, otherOnce bool) int {
	const maxNames, maxItems = 1000, 16 // that are looked at; lists show long before
	places, seen := map[string]int{}, 0 // by item, its position in the last name that had it
	for i, name := range names.All {
		if !strings.ContainsAny(name, betweenItems) {
			continue
		}
		items := strings.FieldsFunc(name, func(r rune) bool { return strings.ContainsRune(betweenItems+openers+closers+`"'`, r) })
		if items = items[:min(len(items), maxItems)]; len(items) < 2 {
			continue
		}
		// Three signs of a list: its items have one pattern, as s1 and s2 do (alike); each
		// is also a name by itself (named); or an item has stood at another position in an
		// earlier name (moved), which the words of a name seldom do.
		alike, named, moved := hasDigit(items[0]), true, false
		for place, item := range items {
			before, ok := places[item]
			alike, named, moved = alike && pattern(item) == pattern(items[0]), named && names.Has(item), moved || ok && before != place
			places[item] = place
		}
		if named || otherOnce && (alike || moved || isBracketed(name)) || name[0] == '[' && isBracketed(name) && !isNumber(items[0]) {
			return i
		}
		if seen++; seen == maxNames {
			break
		}
	}
	return -1
}
