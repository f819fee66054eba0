package manifest

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"example.com/quasicast/internal/prose"
)

// A plan leaves a name out for one of two reasons. A conflict means that users disagree
// on it and nothing says who is right. It stops planning, unless the options say to keep
// going. A problem, such as an unreadable file, never stops planning.

// A Conflict is one name that means different things to different users.
// It is an alias, so that functions can also take the public type that is defined from it.
type Conflict = struct {
	Path string
	// Detail says in words who has what.
	Detail string
	// Holders groups the users who have the name by its content.
	Holders [][]string
}

// A ConflictError has all conflicts, in the order of their paths.
type ConflictError struct{ Conflicts []Conflict }

func (e *ConflictError) Error() string {
	lines := make([]string, len(e.Conflicts))
	for i, c := range e.Conflicts {
		lines[i] = fmt.Sprintf("conflict at %q: %s", c.Path, c.Detail)
	}
	return strings.Join(lines, "\n")
}

// A Problem is a name that an exchange leaves out for one user or for all.
type Problem struct {
	User  string // empty if it is no one user's
	Path  string
	Cause string
	// Lost has the start and the end of each run of bytes that no user holds.
	Lost [][2]int64
}

// newConflict describes the users' entries for one name, grouped by content.
func newConflict(entries []userEntry, users []string) Conflict {
	c := Conflict{Path: entries[0].Path}
	var versions []*Entry
	var owners [][]string // as c.Holders, but quoted, and with the reference
	for _, h := range entries {
		v := slices.IndexFunc(versions, h.SameContent)
		if v < 0 {
			v, versions, owners, c.Holders = len(versions), append(versions, h.Entry), append(owners, nil), append(c.Holders, nil)
		}
		if h.user == referenceUser {
			owners[v] = append(owners[v], "the reference")
		} else {
			owners[v], c.Holders[v] = append(owners[v], strconv.Quote(users[h.user])), append(c.Holders[v], users[h.user])
		}
	}
	c.Holders = slices.DeleteFunc(c.Holders, func(group []string) bool { return group == nil })
	var groups, sizes, kinds []string
	for v, e := range versions {
		group, verb, what := owners[v][0], "has", e.Kind.String()
		if len(owners[v]) > 1 {
			group, verb = "{"+prose.Join(owners[v], ", ")+"}", "have"
		}
		if e.Kind == Link {
			what += fmt.Sprintf(" to %.200q", e.Text)
		}
		groups, sizes = append(groups, group), append(sizes, strconv.FormatInt(e.Size, 10))
		kinds = append(kinds, group+" "+verb+" "+what)
	}
	if slices.ContainsFunc(versions, func(e *Entry) bool { return e.Kind != File }) {
		c.Detail = prose.And(kinds)
	} else {
		c.Detail = fmt.Sprintf("%s have different contents (%s bytes)", prose.And(groups), prose.And(sizes))
	}
	c.Detail = Clip(c.Detail)
	return c
}

// Clip shortens a cause to what an inventory or a plan can store.
func Clip(text string) string {
	if len(text) <= MaxText {
		return text
	}
	return strings.ToValidUTF8(text[:MaxText-3], "") + "..."
}

// lostCause puts runs of lost bytes into words.
func lostCause(lost [][2]int64) string {
	runs := make([]string, len(lost))
	for i, run := range lost {
		runs[i] = fmt.Sprintf("%d to %d", run[0], run[1]-1)
	}
	return "no user has its bytes " + prose.And(runs)
}

// compareProblems gives the order in which a plan lists its problems. It lists none
// twice.
func compareProblems(a, b Problem) int {
	return cmp.Or(strings.Compare(a.Path, b.Path), strings.Compare(a.User, b.User), strings.Compare(a.Cause, b.Cause))
}
