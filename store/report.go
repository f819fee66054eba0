package store

import (
	"cmp"
	"errors"
	"slices"
	"strings"

	"example.com/quasicast/internal/manifest"
)

// A failure of one name is stored with that name, and the run goes on. This file turns
// what is stored into the errors, problems and warnings that callers see.

// Problems returns the names that the folder has had to give up so far, with their
// causes, and the copies that Finish could not yet replace or remove. The names below
// such a folder are not listed, nor are those that only lack packets.
func (f *Folder) Problems() []Problem {
	var problems []Problem
	for n := range f.names {
		cause := f.cause(n)
		if postponed := f.names[n].postponed; cause == "" && postponed != nil {
			cause = manifest.Clip(postponed.Error())
		}
		if cause != "" {
			problems = append(problems, Problem{User: f.plan.Users[f.user], Path: f.plan.Names[n].Path, Cause: cause})
		}
	}
	return problems
}

// cause returns the text that says why a name is left out, or "" if it is not.
func (f *Folder) cause(n int) string {
	x := &f.names[n]
	x.mu.RLock()
	defer x.mu.RUnlock()
	if conflict, ok := errors.AsType[*ConflictError](x.err); ok {
		return manifest.Clip("conflict: " + conflict.Detail)
	}
	switch {
	case x.err != nil:
		return manifest.Clip(x.err.Error())
	case x.status == wanted && !f.isFolder(n) && f.plan.Holds(f.user, n):
		return "gone since the inventory"
	}
	return ""
}

// Warnings returns what the folder has done so far that its user should know, in the
// order of the paths: the attributes that a healed file has lost, and why; hard links
// that keep the old bytes; and names that a mirror has not removed.
func (f *Folder) Warnings() []Warning {
	f.warningsMu.Lock()
	defer f.warningsMu.Unlock()
	return slices.SortedStableFunc(slices.Values(f.warnings), func(a, b Warning) int { return strings.Compare(a.Path, b.Path) })
}

func (f *Folder) warn(n int, text string) {
	f.warningsMu.Lock()
	defer f.warningsMu.Unlock()
	f.warnings = append(f.warnings, Warning{User: f.plan.Users[f.user], Path: f.plan.Names[n].Path, Text: text})
}

// Skipped returns the paths of the links that the folder leaves out for lack of
// [OpenOptions.Links].
func (f *Folder) Skipped() []string {
	return f.paths(func(n int) bool {
		return f.plan.Takes(f.user, n) && !f.sendOnly() && !f.takes(n) && f.names[n].status != present
	})
}

// errorFor turns the cause of a name's failure into an error that has its path.
func (f *Folder) errorFor(n int, cause error) error {
	path := f.plan.Names[n].Path
	if conflict, ok := errors.AsType[*ConflictError](cause); ok {
		return conflict
	}
	if errors.Is(cause, errChanged) {
		return &ChangedError{f.dir, []string{path}}
	}
	return inFolder(f.dir, atPath(path, cause))
}

// changed reports whether a name has failed because it differs from the inventory.
func (f *Folder) changed(n int) bool { return errors.Is(f.names[n].err, errChanged) }

// missing reports whether the folder should have a name and lacks it, for any reason but
// a change.
func (f *Folder) missing(n int) bool {
	status := f.names[n].status
	return status != ignored && status != present && !f.changed(n) && !f.isAbsent(n)
}

// paths returns the paths of the names that match.
func (f *Folder) paths(match func(n int) bool) []string {
	var paths []string
	for n := range f.names {
		if match(n) {
			paths = append(paths, f.plan.Names[n].Path)
		}
	}
	return paths
}

// causes returns the errors of the first few names that have failed or are postponed. It
// leaves out changed names, which a [ChangedError] lists.
func (f *Folder) causes() (errs []error) {
	for n := 0; n < len(f.names) && len(errs) < maxCauses; n++ {
		if err := cmp.Or(f.names[n].err, f.names[n].postponed); err != nil && !f.changed(n) {
			errs = append(errs, f.errorFor(n, err))
		}
	}
	return errs
}
