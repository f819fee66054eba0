package report

import (
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"

	"example.com/quasicast/internal/escape"
	"example.com/quasicast/internal/prose"
	"example.com/quasicast/store"
)

// A Folders report describes a plan for inventories, or a run of sync or join.
type Folders struct {
	*Plan
	Files
	Traffic
	*Run // nil if nothing was sent

	// Skipped has the links, special files and reserved names, Replacements the copies
	// that are replaced by the right content, and Removals what a mirror lacks, all by user.
	Skipped      map[string][]string `json:"skipped"`
	Replacements map[string][]string `json:"replacements"`
	Removals     map[string][]string `json:"removals"`
	Warnings     Warnings            `json:"warnings"`
	Conflicts    Conflicts           `json:"conflicts"`
	Problems     Problems            `json:"problems"`
	LookAlikes   [][]string          `json:"look_alikes"`

	// Links says that links are carried, and SendOnly that some user gets nothing.
	Links, SendOnly bool `json:"-"`
}

// SetProblems sets the problems, and takes their paths out of the replacements and removals.
// Every report needs this call, which also keeps those two from being null in JSON.
func (f *Folders) SetProblems(problems []store.Problem) {
	f.Problems = problems
	f.Replacements, f.Removals = WithoutProblems(f.Replacements, problems), WithoutProblems(f.Removals, problems)
}

// WithoutProblems returns some paths, by user, less those that have a problem or lie in a
// folder that has one. Such a copy is neither replaced nor removed.
func WithoutProblems(byUser map[string][]string, problems []store.Problem) map[string][]string {
	type copyOf struct{ user, path string }
	hasProblem := make(map[copyOf]bool)
	for _, p := range problems {
		hasProblem[copyOf{p.User, p.Path}] = true
	}
	rest := make(map[string][]string)
	for user, paths := range byUser {
		for _, name := range paths {
			at := path.Clean(name)
			for at != "." && !hasProblem[copyOf{user, at}] && !hasProblem[copyOf{"", at}] {
				at = path.Dir(at)
			}
			if at == "." {
				rest[user] = append(rest[user], name)
			}
		}
	}
	return rest
}

// Err returns an error that lists what is left out, if anything is.
func (f *Folders) Err() error { return LeftOut(f.Conflicts, f.Problems) }

// PlanErr is Err for the plan command. It leaves out each user's own problems, such as an
// unreadable file, since the inventory command has already reported those.
func (f *Folders) PlanErr() error {
	return LeftOut(f.Conflicts, slices.DeleteFunc(slices.Clone(f.Problems), func(p store.Problem) bool { return p.User != "" }))
}

func (f *Folders) String() string {
	if f.Run == nil {
		return f.Summary(false)
	}
	skipped := 0
	for _, paths := range f.Skipped {
		skipped += len(paths)
	}
	return f.Summary(true) + f.text(f.Broadcasts) + f.Verdict("folder", skipped)
}

// Summary is the text without the times and the verdict. done says whether the exchange has run.
func (f *Folders) Summary(done bool) string {
	var b strings.Builder
	fmt.Fprintf(&b, "%v\nunion: %v\n%v", f.Plan, f.Files, f.Traffic)
	for _, user := range slices.Sorted(maps.Keys(f.Skipped)) {
		b.WriteString(skipped(user, f.Skipped[user]))
	}
	b.WriteString(listChanges("replaced", f.Replacements, done) + listChanges("removed", f.Removals, done))
	for i, paths := range f.LookAlikes {
		if i == prose.MaxAlike {
			fmt.Fprintf(&b, "warning: and %s more such sets, which --json lists\n", number(len(f.LookAlikes)-i))
			break
		}
		// Names that look the same must be told apart by their escapes.
		quoted := make([]string, len(paths))
		for k, path := range paths {
			quoted[k] = fmt.Sprintf("%+q", path)
		}
		fmt.Fprintf(&b, "warning: %s differ only in case or Unicode form, and some file systems take them for one name\n", prose.Join(quoted, " and "))
	}
	return b.String()
}

// listChanges lists the copies that are replaced or removed. Beforehand it lists all, since
// this is what the user consents to. Afterwards it leaves out folders, which stay if they
// are not empty.
func listChanges(verb string, byUser map[string][]string, done bool) string {
	var b strings.Builder
	for _, user := range slices.Sorted(maps.Keys(byUser)) {
		if !done {
			for _, path := range byUser[user] {
				b.WriteString(escape.Text(fmt.Sprintf("to be %s at %s: %s", verb, user, path)) + "\n")
			}
		} else if files := slices.DeleteFunc(slices.Clone(byUser[user]), func(path string) bool { return strings.HasSuffix(path, "/") }); len(files) > 0 {
			b.WriteString(escape.Text(fmt.Sprintf("%s at %s: %s", verb, user, prose.Join(files, ", "))) + "\n")
		}
	}
	return b.String()
}

// Verdict is the last line of an exchange that has run to its end. user is the word for a user,
// "folder" or "peer", and skipped counts the names that all users have skipped.
func (f *Folders) Verdict(user string, skipped int) string {
	var left []string
	if count := len(f.Conflicts); count > 0 {
		left = append(left, Count(count, "name")+" in conflict")
	}
	if count := len(f.Problems); count > 0 {
		left = append(left, Count(count, "name")+" in trouble")
	}
	if skipped > 0 && f.Links {
		left = append(left, Count(skipped, "special or reserved name"))
	} else if skipped > 0 {
		left = append(left, Count(skipped, "skipped name")+" (--links carries symbolic links)")
	}
	switch {
	case left != nil:
		return "Left out: " + strings.Join(left, ", ") + ". All else is verified and on disk.\n"
	case f.SendOnly:
		return "All files have reached the " + user + "s that receive, verified and on disk.\n"
	}
	return "Every " + user + " has every file, verified and on disk.\n"
}

func skipped(user string, paths []string) string {
	if len(paths) == 0 {
		return ""
	}
	return escape.Text(fmt.Sprintf("skipped at %s (links, special files, reserved names): %s", user, prose.Join(paths, ", "))) + "\n"
}
