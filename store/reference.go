package store

import (
	"crypto/sha256"
	"fmt"

	"example.com/quasicast/internal/manifest"
)

// A user need not trust the plan. With [OpenOptions.Reference] it brings its own copy of
// the reference, and the folder holds the plan to that: the contents must agree, only
// files that the reference lists are replaced, and only names that it lacks are removed.

// reference returns the user's own reference, or nil.
func (f *Folder) reference() *manifest.Inventory {
	return f.options.Reference.list()
}

// referenced returns the entry that the user's own reference has for a name, or nil.
func (f *Folder) referenced(n int) *manifest.Entry {
	return f.reference().KnownEntry(f.plan.Names[n].Path)
}

// referenceLacks reports whether the user's own reference shows that a name should not
// exist. It does not if it lists the name, excludes it, or has something other than a
// readable folder above it. Without a reference, the plan is believed.
func (f *Folder) referenceLacks(found *manifest.Entry) bool {
	reference := f.reference()
	if reference == nil {
		return true
	}
	for name := found.Path; name != "."; name, _ = manifest.Split(name) {
		if i, ok := manifest.Find(reference.Entries, name); ok && (name == found.Path || reference.Entries[i].Kind != manifest.Folder) {
			return false
		}
	}
	return !f.referenceExcludes.Covers(found.Path, found.Kind == manifest.Folder)
}

// checkReference refuses a plan that differs from the user's reference in a name that the
// user holds or takes.
func (f *Folder) checkReference() (err error) {
	if f.reference() == nil {
		return nil
	}
	if f.referenceExcludes, err = manifest.NewExclusion(f.reference().Exclude); err != nil {
		return withPrefix(err)
	}
	for n := range f.names {
		right := f.referenced(n)
		if right == nil || !f.plan.Holds(f.user, n) && !f.plan.Takes(f.user, n) {
			continue
		}
		if planned := f.plan.Entry(n); !planned.SameContent(right) {
			return fmt.Errorf("store: the plan and the reference differ at %q", right.Path)
		}
	}
	return nil
}

// expectedSHA256 returns the SHA-256 that a file must have, or nil if none is known. The
// user's reference counts before the plan.
func (f *Folder) expectedSHA256(n int) *[sha256.Size]byte {
	if right := f.referenced(n); right != nil && right.SHA256 != nil {
		return right.SHA256
	}
	return f.plan.Names[n].SHA256
}
