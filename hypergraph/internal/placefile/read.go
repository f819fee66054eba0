// Package placefile reads placement files for package hypergraph: tables, lists of
// segments in JSON, the Hypergraph Interchange Format and hMETIS.
//
// A misread placement gives a plan that looks as good as any, so most of this package
// looks for signs of a second meaning. A file is refused if the plain reading is all but
// surely wrong, or if there is none. If it may well be right, it is read with a warning.
// What a release has read rightly must stay readable, so a new check should warn and not refuse.
//
// Time and memory are linear in the file's length. No count in a file sizes an allocation,
// and the weights of hMETIS are left for the caller to expand.
package placefile

import (
	"errors"
	"fmt"
	"io"
	"path"
	"regexp"
	"strconv"
	"strings"

	"example.com/quasicast/hypergraph/internal/holdings"
)

// Options are those of hypergraph.ReadOptions, with every limit set.
type Options struct {
	UserColumns, SegmentColumns []string
	KnownUsers                  []string
	Limits                      holdings.Limits
	MaxFileSize, MaxNameLength  int
}

// A File is a placement with at least one user, within the limits. It has a List or Edges.
type File struct {
	List     *holdings.List
	Edges    *Edges
	Warnings []Warning
}

// A Warning is a hypergraph.Warning without the file's name.
type Warning struct {
	Line                        int
	Text                        string
	UserColumns, SegmentColumns []string
}

func (f *File) warnf(line int, format string, args ...any) {
	f.Warnings = append(f.Warnings, Warning{Line: line, Text: fmt.Sprintf(format, args...)})
}

// A LineError is a hypergraph.FileError without the file's name.
type LineError struct {
	Line int
	Err  error
}

// Error returns the text of e.Err.
func (e *LineError) Error() string { return e.Err.Error() }

// Unwrap returns e.Err.
func (e *LineError) Unwrap() error { return e.Err }

// Read reads all of r, in the format that the name's extension or else the content shows.
func Read(r io.Reader, name string, opts Options) (*File, *LineError) {
	text, err := readText(r, opts.MaxFileSize)
	if err != nil {
		return nil, locate(0, err)
	}
	file, err := parse(text, strings.ToLower(path.Ext(name)), opts)
	if err != nil {
		return nil, locate(0, err)
	}
	return file, nil
}

func parse(text, extension string, opts Options) (*File, error) {
	start := strings.TrimSpace(text)
	if start == "" {
		return nil, invalidf("the file is empty")
	}
	switch extension {
	case ".json":
		return parseJSON(text, opts)
	case ".hgr", ".hmetis":
		return parseGraph(text, extension, opts.Limits)
	case ".csv":
		return parseTable(text, 0, opts)
	case ".tsv", ".tab":
		return parseTable(text, '\t', opts)
	}
	if start[0] == '{' || start[0] == '[' {
		return parseJSON(text, opts)
	}
	file, err := parseTableOrGraph(text, extension, opts)
	if extension == ".hif" {
		if err != nil {
			return parseJSON(text, opts) // its error says why the file is not HIF
		}
		format := "a table"
		if file.Edges != nil {
			format = "hMETIS"
		}
		file.warnf(0, "read as %s, though the name is that of HIF; if HIF is meant, write it as JSON, and if not, rename the file", format)
	}
	return file, err
}

// parseTableOrGraph lets the content decide between a table and hMETIS.
func parseTableOrGraph(text, extension string, opts Options) (*File, error) {
	firstLine, _, _ := strings.Cut(strings.TrimSpace(text), "\n")
	if firstLine[0] != '%' && !graphHeader.MatchString(firstLine) {
		return parseTable(text, 0, opts)
	}
	// Numbers between tabs, or a title that starts with %, could be a table too.
	graph, graphErr := parseGraph(text, extension, opts.Limits)
	table, tableErr := parseTable(text, 0, opts)
	switch isGraph := errors.Is(graphErr, errMETIS); {
	case tableErr != nil, isGraph && isMETISExtension(extension):
		return graph, graphErr
	case graphErr == nil && !isMatrixMarket(text):
		return nil, locate(1, invalidf("this reads both as hMETIS and as a table; end the file's name in .hgr or .tsv"))
	case isGraph:
		table.warnf(0, "read as a table of nodes and segments, but %s", alsoMETIS)
	}
	return table, nil
}

// graphHeader matches the first line of hMETIS, and that of METIS, which may have a fourth number.
var graphHeader = regexp.MustCompile(`^\d+([ \t]+\d+){1,2}( +\d+)?\s*$`)

// locate gives a non-nil error its line, unless it has one.
func locate(line int, err error) *LineError {
	if located, ok := errors.AsType[*LineError](err); ok {
		return located
	}
	return &LineError{Line: line, Err: err}
}

func invalidf(format string, args ...any) error { return holdings.Invalidf(format, args...) }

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

// quotedAll lists the first few of a user's texts.
func quotedAll(texts []string) string {
	const most = 12
	var list []string
	for _, text := range texts[:min(len(texts), most)] {
		list = append(list, quoted(text))
	}
	if len(texts) > most {
		list = append(list, "...")
	}
	return strings.Join(list, ", ")
}
