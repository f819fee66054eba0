package report

import (
	"errors"
	"fmt"
	"strings"

	"example.com/quasicast/internal/prose"
	"example.com/quasicast/store"
)

// A Stopped report lists the conflicts that have stopped a command. Only its JSON has
// content, as the command's error already lists them in text.
type Stopped struct {
	Conflicts Conflicts `json:"conflicts"`
}

func (*Stopped) String() string { return "" }

// LeftOut returns an error with a line for each conflict and problem, or nil.
func LeftOut(conflicts Conflicts, problems Problems) error {
	var lines []string
	for _, c := range conflicts {
		lines = append(lines, fmt.Sprintf("conflict at %q: %s", c.Path, c.Detail))
	}
	if lines != nil {
		lines = append(lines, "to settle conflicts, say whose content is right with --source USER, or leave names out with --exclude PATTERN")
	}
	type kind struct{ user, cause string }
	lines = append(lines, prose.Lines(problems, func(p store.Problem) kind { return kind{p.User, p.Cause} },
		func(p store.Problem) string {
			if p.User == "" {
				return fmt.Sprintf("%q is left as it is: %s", p.Path, p.Cause)
			}
			return fmt.Sprintf("at %q, %q: %s", p.User, p.Path, p.Cause)
		},
		func(k kind, count int) string {
			return fmt.Sprintf("and %s, which --json lists: %s", Count(count, "more name"), k.cause)
		})...)
	if lines == nil {
		return nil
	}
	return errors.New(strings.Join(lines, "\n"))
}
