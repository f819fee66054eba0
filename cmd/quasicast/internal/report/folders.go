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

// A Folders report is that of a plan for inventories, of sync and of join.
type Folders struct {
	*Plan
	Files
	Traffic
	*Run // nil if nothing was sent

	// Skipped has the links, special files and reserved names, Replacements the copies
	// that make way for the right content, and Removals what a mirror lacks, all by user.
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

// SetNames says what a plan does with particular names.
func (f *Folders) SetNames(replacements, removals map[string][]string, conflicts []store.Conflict, lookAlikes [][]string) {
	f.Replacements, f.Removals = make(map[string][]string), make(map[string][]string)
	maps.Copy(f.Replacements, replacements)
	maps.Copy(f.Removals, removals)
	f.Conflicts, f.LookAlikes = conflicts, append([][]string{}, lookAlikes...)
}

// SetProblems replaces the problems. A copy that has one was not replaced or removed.
func (f *Folders) SetProblems(problems []store.Problem) {
	f.Problems = problems
	DropSpared(f.Replacements, problems)
	DropSpared(f.Removals, problems)
}

// DropSpared takes out of some paths, by user, those that have a problem or lie in a folder that has.
func DropSpared(byUser map[string][]string, problems []store.Problem) {
	type copyOf struct{ user, path string }
	spared := make(map[copyOf]bool)
	for _, p := range problems {
		spared[copyOf{p.User, p.Path}] = true
	}
	for user, paths := range byUser {
		byUser[user] = slices.DeleteFunc(slices.Clone(paths), func(name string) bool {
			for name = path.Clean(name); name != "."; name = path.Dir(name) {
				if spared[copyOf{user, name}] || spared[copyOf{"", name}] {
					return true
				}
			}
			return false
		})
	}
	maps.DeleteFunc(byUser, func(_ string, paths []string) bool { return len(paths) == 0 })
}

// Err returns an error that lists what is left out, if anything is.
func (f *Folders) Err() error { return LeftOut(f.Conflicts, f.Problems) }

// PlanErr is Err for a plan alone. A name that its user cannot read has been reported
// with the inventory, so it is no failure of planning.
func (f *Folders) PlanErr() error {
	return LeftOut(f.Conflicts, slices.DeleteFunc(slices.Clone(f.Problems), func(p store.Problem) bool { return p.User != "" }))
}

func (f *Folders) String() string {
	text := f.Summary(f.Run != nil)
	if f.Run != nil {
		text += f.text(f.Broadcasts) + f.Verdict()
	}
	return text
}

// Summary is the text without the times and the verdict.
func (f *Folders) Summary(done bool) string {
	return f.Plan.String() + "\nunion: " + f.Files.String() + "\n" + f.Traffic.String() + f.Lines(done)
}

// Lines lists the names, as they stand before the exchange or when it is done.
func (f *Folders) Lines(done bool) string {
	var b strings.Builder
	for _, user := range slices.Sorted(maps.Keys(f.Skipped)) {
		b.WriteString(skipped(user, f.Skipped[user]))
	}
	b.WriteString(displaced("replaced", f.Replacements, done) + displaced("removed", f.Removals, done))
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

// displaced lists the copies that are replaced or removed. Beforehand it lists all, since
// this is what the user consents to. Afterwards it leaves out folders, which stay if they
// are not empty.
func displaced(verb string, byUser map[string][]string, done bool) string {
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

// Verdict is the last line of an exchange that has run to its end.
func (f *Folders) Verdict() string {
	skipped := 0
	for _, paths := range f.Skipped {
		skipped += len(paths)
	}
	return f.VerdictOn("folder", skipped)
}

// VerdictOn is Verdict for users of some kind, who have skipped so many names in all.
func (f *Folders) VerdictOn(user string, skipped int) string {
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
