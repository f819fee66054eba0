package report

import (
	"errors"
	"fmt"
	"strings"

	"example.com/quasicast/store"
)

// mostAlike is how many names the text lists for one cause.
const mostAlike = 20

// A Conflict is a [store.Conflict] in JSON.
type Conflict struct {
	Path    string     `json:"path"`
	Detail  string     `json:"detail"`
	Holders [][]string `json:"holders"`
}

// A Problem is a [store.Problem] in JSON.
type Problem struct {
	User  string     `json:"user,omitempty"`
	Path  string     `json:"path"`
	Cause string     `json:"cause"`
	Lost  [][2]int64 `json:"lost,omitempty"`
}

// A Warning is a [store.Warning] in JSON.
type Warning struct {
	User string `json:"user,omitempty"`
	Path string `json:"path"`
	Text string `json:"text"`
}

// Warnings returns a list for a report. It is never nil.
func Warnings(list []store.Warning) []Warning {
	warnings := make([]Warning, len(list))
	for i, w := range list {
		warnings[i] = Warning(w)
	}
	return warnings
}

// Conflicts returns a list for a report. It is never nil.
func Conflicts(list []store.Conflict) []Conflict {
	conflicts := make([]Conflict, len(list))
	for i, c := range list {
		conflicts[i] = Conflict{c.Path, c.Detail, append([][]string{}, c.Holders...)}
	}
	return conflicts
}

// Problems returns a list for a report. It is never nil.
func Problems(list []store.Problem) []Problem {
	problems := make([]Problem, len(list))
	for i, p := range list {
		problems[i] = Problem(p)
	}
	return problems
}

// A Stopped report is that of a command that conflicts have stopped. Its text is
// the command's error.
type Stopped struct {
	Conflicts []Conflict `json:"conflicts"`
}

func (*Stopped) String() string { return "" }

// LeftOut returns an error with a line for each conflict and problem, or nil.
func LeftOut(conflicts []Conflict, problems []Problem) error {
	var lines []string
	for _, c := range conflicts {
		lines = append(lines, fmt.Sprintf("conflict at %q: %s", c.Path, c.Detail))
	}
	if lines != nil {
		lines = append(lines, "to settle conflicts, say whose content is right with --source USER, or leave names out with --exclude PATTERN")
	}
	type kind struct{ user, cause string }
	var kinds []kind
	counts := make(map[kind]int)
	for _, p := range problems {
		k := kind{p.User, p.Cause}
		switch counts[k]++; {
		case counts[k] == mostAlike+1:
			kinds = append(kinds, k)
		case counts[k] > mostAlike:
		case p.User == "":
			lines = append(lines, fmt.Sprintf("%q is left as it is: %s", p.Path, p.Cause))
		default:
			lines = append(lines, fmt.Sprintf("at %q, %q: %s", p.User, p.Path, p.Cause))
		}
	}
	for _, k := range kinds {
		lines = append(lines, fmt.Sprintf("and %s, which --json lists: %s", Count(counts[k]-mostAlike, "more name"), k.cause))
	}
	if lines == nil {
		return nil
	}
	return errors.New(strings.Join(lines, "\n"))
}
