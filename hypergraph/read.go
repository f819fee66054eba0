package hypergraph

import (
	"errors"
	"fmt"
	"io"
	"path"
	"regexp"
	"strconv"
	"strings"
)

// Read reads a placement file. The extension of name picks the format: .json; .csv or
// .tsv; .hgr for hMETIS. With any other name the content decides.
//
// Segments are numbered in the canonical order of their names, except in hMETIS: there
// they are named s1, s2, ... down the file and numbered group by group. So in no format
// do the numbers depend on the order of the lines.
//
// It takes files as editors and spreadsheets save them, and refuses those that could
// mean two things; docs/placements.md has the rules. Every error is a [*FileError].
func Read(r io.Reader, name string) (*Placement, error) {
	text, err := readText(r)
	var p *Placement
	if err == nil {
		p, err = parse(text, strings.ToLower(path.Ext(name)))
	}
	if err != nil {
		located := locate(0, err)
		located.Name = name
		return nil, located
	}
	return p, nil
}

func parse(text, extension string) (*Placement, error) {
	start := strings.TrimSpace(text)
	if start == "" {
		return nil, invalidf("the file is empty")
	}
	switch extension {
	case ".json":
		return parseJSON(text)
	case ".hgr", ".hmetis":
		return parseHMETIS(text)
	case ".csv":
		return parseTable(text, 0)
	case ".tsv", ".tab":
		return parseTable(text, '\t')
	}
	firstLine, _, _ := strings.Cut(start, "\n")
	switch {
	case start[0] == '{' || start[0] == '[':
		return parseJSON(text)
	case start[0] != '%' && !hmetisHeader.MatchString(firstLine):
		return parseTable(text, 0)
	}
	// Numbers between tabs, or a title that starts with %, could be a table too.
	graph, graphErr := parseHMETIS(text)
	table, tableErr := parseTable(text, 0)
	switch {
	case tableErr != nil:
		return graph, graphErr
	case graphErr == nil:
		return nil, locate(1, invalidf("this reads both as hMETIS and as a table; end the file's name in .hgr or .tsv"))
	}
	return table, nil
}

var hmetisHeader = regexp.MustCompile(`^\d+([ \t]+\d+){1,2}\s*$`)

// A FileError says where and why a placement file was refused.
type FileError struct {
	Name string // as given to Read
	Line int    // from 1; 0 if no one line is at fault
	Err  error  // wraps ErrInvalid or ErrLimit, or is the reader's own error
}

func (e *FileError) Error() string {
	where := e.Name
	if where == "" || strings.ContainsFunc(where, func(r rune) bool { return !strconv.IsGraphic(r) || r == '\uFFFD' }) {
		where = strconv.Quote(where)
	}
	if e.Line > 0 {
		where += fmt.Sprintf(", line %d", e.Line)
	}
	return "hypergraph: " + where + ": " + strings.TrimPrefix(e.Err.Error(), "hypergraph: ")
}

// Unwrap returns e.Err.
func (e *FileError) Unwrap() error { return e.Err }

// locate gives a non-nil error its line, unless it has one.
func locate(line int, err error) *FileError {
	if located, ok := errors.AsType[*FileError](err); ok {
		return located
	}
	return &FileError{Line: line, Err: err}
}

// lineAt returns the number of the line that has the byte at offset.
func lineAt(text string, offset int) int { return 1 + strings.Count(text[:offset], "\n") }

// quoted is the start of a user's text, fit for a message.
func quoted(text string) string {
	const most = 60
	for i := range text {
		if i >= most {
			return strconv.Quote(text[:i]) + "..."
		}
	}
	return strconv.Quote(text)
}
