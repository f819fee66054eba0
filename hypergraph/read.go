package hypergraph

import (
	"fmt"
	"io"
	"strconv"
	"strings"

	"example.com/quasicast/hypergraph/internal/holdings"
	"example.com/quasicast/hypergraph/internal/placefile"
)

// Read is [ReadWith] without options, and drops the warnings. Prefer ReadWith for
// files that people write: a warning may be the only sign that one was misread.
func Read(r io.Reader, name string) (*Placement, error) {
	p, _, err := ReadWith(r, name, ReadOptions{})
	return p, err
}

// ReadOptions says how to read a placement file. The zero value is the default.
type ReadOptions struct {
	// UserColumns and SegmentColumns are the headings, in any case, of the columns of a
	// table that name a user and a segment. Where one is empty, a usual heading is looked
	// for. The values of several columns are joined with "/", as in "orders/0"; in all but
	// the first, "/" and "%" become "%2F" and "%25". Formats without columns ignore both.
	UserColumns, SegmentColumns []string

	// KnownUsers are those of another placement that this one goes with, as a target does.
	// They add nothing to the result, but a new user who is spelt nearly like one of them
	// gets a warning.
	KnownUsers []string

	// These lower the package's limits of the same names, to bound the memory that a file
	// can claim: 20 bytes of hMETIS can describe MaxSegments segments. A value of 0 or
	// less, or above the package's limit, stands for that limit.
	MaxUsers, MaxSegments, MaxCopies, MaxFileSize int
}

// ReadWith reads a placement file. The extension of name picks the format: .json, for
// lists of segments or the Hypergraph Interchange Format; .csv or .tsv; .hgr for
// hMETIS. With any other name the content decides.
//
// Segments are numbered in the canonical order of their names, except in hMETIS: there
// they are named s1, s2, ... down the file and numbered group by group. So in no
// format do the numbers depend on the order of the lines.
//
// It takes files as editors and spreadsheets save them, and refuses those that could
// mean two things; docs/placements.md has the rules. Every error is a [*FileError]. It
// returns warnings, a dozen or so at most, where the file has a plain reading but
// shows signs that its author meant another.
func ReadWith(r io.Reader, name string, opts ReadOptions) (*Placement, []Warning, error) {
	lower := func(limit, asked int) int {
		if asked <= 0 {
			return limit
		}
		return min(limit, asked)
	}
	file, lineErr := placefile.Read(r, name, placefile.Options{
		UserColumns: opts.UserColumns, SegmentColumns: opts.SegmentColumns, KnownUsers: opts.KnownUsers,
		Limits: holdings.Limits{
			Users: lower(MaxUsers, opts.MaxUsers), Segments: lower(MaxSegments, opts.MaxSegments), Copies: lower(MaxCopies, opts.MaxCopies),
		},
		MaxFileSize: lower(MaxFileSize, opts.MaxFileSize), MaxNameLength: MaxNameLength,
	})
	if lineErr != nil {
		return nil, nil, &FileError{Name: name, Line: lineErr.Line, Err: lineErr.Err}
	}
	var warnings []Warning
	for _, w := range file.Warnings {
		warnings = append(warnings, Warning{name, w.Line, w.Text, w.UserColumns, w.SegmentColumns})
	}
	if file.Edges != nil {
		return fromEdges(file.Edges), warnings, nil
	}
	return fromList(file.List), warnings, nil
}

// fromEdges names the segments in the file's order, so that a reader can find them
// there, but numbers them group by group, so that plans do not depend on that order.
func fromEdges(edges *placefile.Edges) *Placement {
	table, setOf := newUserSetTable(), make([]int32, 0, edges.Segments)
	for users, weight := range edges.All() {
		set := int32(table.number(users))
		for range weight {
			setOf = append(setOf, set)
		}
	}
	p := fromSets(numberedNames("", edges.Users), table.sets, setOf)
	inFile := make([]int32, 0, edges.Segments)
	for i, g := range p.groups {
		for j, s := range g.Segments {
			g.Segments[j], p.groupOf[len(inFile)] = len(inFile), int32(i)
			inFile = append(inFile, int32(s))
		}
	}
	p.segmentName = func(s int) string { return numberedSegment(int(inFile[s])) }
	return p
}

// A Warning says where and why a placement file may not mean what was read.
type Warning struct {
	Name string // as given to ReadWith
	Line int    // from 1; 0 if no one line is in doubt
	Text string // names from the file are quoted, so it is safe to print
	// If the doubt is about a table's columns, one of these has the value for
	// [ReadOptions] that gives the other reading.
	UserColumns, SegmentColumns []string
}

// String returns the file's name, the line and the text.
func (w Warning) String() string { return location(w.Name, w.Line) + ": " + w.Text }

// A FileError says where and why a placement file was refused.
type FileError struct {
	Name string // as given to ReadWith
	Line int    // from 1; 0 if no one line is at fault
	Err  error  // wraps ErrInvalid or ErrLimit, or is the reader's own error
}

func (e *FileError) Error() string {
	return "hypergraph: " + location(e.Name, e.Line) + ": " + strings.TrimPrefix(e.Err.Error(), "hypergraph: ")
}

// Unwrap returns e.Err.
func (e *FileError) Unwrap() error { return e.Err }

// location names a file, or a line of it, in printable text.
func location(name string, line int) string {
	if name == "" || strings.ContainsFunc(name, func(r rune) bool { return !strconv.IsGraphic(r) || r == '\uFFFD' }) {
		name = strconv.Quote(name)
	}
	if line > 0 {
		return fmt.Sprintf("%s, line %d", name, line)
	}
	return name
}
