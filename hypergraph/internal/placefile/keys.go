package placefile

import (
	"fmt"
	"slices"
	"strings"
)

// This file warns when a column that is not read seems to be part of a user's or a
// segment's name, its key. In a listing of shards, "index" and "shard" name a segment
// together. Read by "shard" alone, shard 0 of every index is one segment. Hosts that
// are numbered within their racks are merged likewise.
//
// Most columns that are not read only describe a copy. So the checks here never
// refuse, and warn only on evidence: one name occurs with two values of the column,
// and the column's heading, or the way it splits the rows, is that of a key.

var (
	// The headings of what segments, or users, are numbered within.
	segmentScopes = slices.Concat(segmentWords, []string{"index", "topic", "partition", "pool", "table", "bucket", "database", "db",
		"keyspace", "namespace", "collection", "dataset", "stream", "tenant", "image", "filepath", "inode"})
	userScopes = []string{"rack", "cluster", "datacenter", "datacentre", "dc", "site", "zone", "region"}
	// A heading with one of these in it is taken to describe a copy.
	descriptions = []string{"size", "byte", "time", "date", "seen", "state", "status", "role", "primary", "prirep", "replica", "copy",
		"version", "note", "comment", "disk", "device"}
)

// The sample is every row of the first segments, so that it has all of their copies.
const maxUnread, maxSampledSegments, maxSampledRows = 32, 1 << 13, 1 << 16

// unreadColumns keeps a sample of the headed columns that belong to neither key.
type unreadColumns struct {
	columns []int
	values  [][]string // for each of the columns, by row of the sample
	rows    []sampledRow
}

type sampledRow struct{ line, user, segment int }

func newUnreadColumns(l tableLayout) *unreadColumns {
	u := &unreadColumns{}
	for column := range l.header.cells {
		if l.header.heading(column) != "" && !slices.Contains(l.user, column) && !slices.Contains(l.segment, column) && len(u.columns) < maxUnread {
			u.columns, u.values = append(u.columns, column), append(u.values, nil)
		}
	}
	return u
}

func (u *unreadColumns) keep(r tableRow, user, segment int) {
	if len(u.columns) == 0 || segment >= maxSampledSegments || len(u.rows) == maxSampledRows {
		return
	}
	u.rows = append(u.rows, sampledRow{r.line, user, segment})
	for i, column := range u.columns {
		u.values[i] = append(u.values[i], r.cell(column))
	}
}

// A split describes how a column differs within sets of rows that agree in something
// else, such as their segment.
type split struct {
	count        int // the rows whose value is not that of the first row of their set
	first, other int // an example: other is the earliest such row, and first the first of its set
}

// splitOf divides the rows 0 to n-1 into sets by group, and compares value within each
// set.
func splitOf[G, V comparable](n int, group func(row int) G, value func(row int) V) (s split) {
	firsts := map[G]int{}
	for row := range n {
		if first, ok := firsts[group(row)]; !ok {
			firsts[group(row)] = row
		} else if value(row) != value(first) {
			if s.count++; s.count == 1 {
				s.first, s.other = first, row
			}
		}
	}
	return s
}

func (u *unreadColumns) user(row int) int    { return u.rows[row].user }
func (u *unreadColumns) segment(row int) int { return u.rows[row].segment }
func (u *unreadColumns) copy(row int) [2]int { return [2]int{u.user(row), u.segment(row)} }

// warnOfUserKey warns of the first unread column that seems to be part of the users'
// names.
func (t *tableReader) warnOfUserKey() {
	u := t.unread
	for i, column := range u.columns {
		value := func(row int) string { return u.values[i][row] }
		heading, n := t.header.heading(column), len(u.rows)
		isScope := headedAs(heading, userScopes)
		if !isScope && !headedAs(heading, userWords) {
			continue
		}
		// If each value belongs to one user, as a disk does to a host, the column only
		// subdivides users, and no two were merged.
		if s := splitOf(n, u.user, value); s.count > 0 && (isScope || splitOf(n, value, u.user).count > 0) {
			w, columns := t.keyWarning(i, s, t.user[0], "user", t.list.Users.All[u.user(s.first)])
			w.UserColumns = columns
			t.file.Warnings = append(t.file.Warnings, w)
			return
		}
	}
}

// warnOfSegmentKey warns of the column with the strongest evidence, and of equals the first.
func (t *tableReader) warnOfSegmentKey() {
	u := t.unread
	best, strongest, shown := -1, 0, split{}
	for i, column := range u.columns {
		if strength, s := u.segmentKeyEvidence(t.header.heading(column), u.values[i]); strength > strongest {
			best, strongest, shown = i, strength, s
		}
	}
	if best >= 0 {
		w, columns := t.keyWarning(best, shown, t.segment[0], "segment", t.list.Segments.All[u.segment(shown.first)])
		w.SegmentColumns = columns
		t.file.Warnings = append(t.file.Warnings, w)
	}
}

// segmentKeyEvidence rates the evidence that a column is part of the segments' names,
// with 0 for none. It also returns the rows to show in a warning.
func (u *unreadColumns) segmentKeyEvidence(heading string, values []string) (strength int, shown split) {
	n, value := len(values), func(row int) string { return values[row] }
	s, letters := splitOf(n, u.segment, value), lettersOf(heading)
	if s.count == 0 || headedAs(heading, userWords) || headedAs(heading, userScopes) ||
		slices.ContainsFunc(descriptions, func(word string) bool { return strings.Contains(letters, word) }) {
		return 0, s
	}
	// A value that is new on every row is a row's number, or a time.
	unique := splitOf(n, value, func(row int) int { return row }).count == 0
	if headedAs(heading, segmentScopes) && (!unique || !isNumber(values[0])) {
		return n + 2, s
	}
	if unique {
		return 0, s
	}
	// No user holds one segment twice, so the column tells two segments apart.
	if repeats := splitOf(n, u.copy, value); repeats.count > 0 {
		return 1 + repeats.count, repeats
	}
	// The weakest evidence: each pair of a segment and a value has several copies, as a
	// segment of its own would, and the value does not just follow the user.
	type part struct {
		segment int
		value   string
	}
	copies := map[part]int{}
	for row := range n {
		copies[part{u.segment(row), values[row]}]++
	}
	for _, count := range copies {
		if count < 2 {
			return 0, s
		}
	}
	return min(1, splitOf(n, u.user, value).count), s
}

// keyWarning returns the warning about the i-th unread column, and the headings that
// would read it as part of the key.
func (t *tableReader) keyWarning(i int, s split, keyColumn int, what, name string) (Warning, []string) {
	u := t.unread
	key, unread := t.header.heading(keyColumn), t.header.heading(u.columns[i])
	return Warning{Line: u.rows[s.other].line, Text: fmt.Sprintf(
		"%s is read as one %s, by the column %s, but has %s under %s here and %s on line %d; say whether the two columns name a %[2]s together",
		quoted(name), what, quoted(key), quoted(u.values[i][s.other]), quoted(unread), quoted(u.values[i][s.first]), u.rows[s.first].line,
	)}, []string{unread, key}
}
