package store

import (
	"context"
	"slices"

	"example.com/quasicast/internal/disk"
	"example.com/quasicast/internal/manifest"
)

// Every replacement and removal of a user's file goes through overwriteStale. The rule
// that allows it is [manifest.Overwrite.Check], and this file gathers the folder's facts
// for that rule. A plan may be old or come from someone else, so the folder asks for
// itself, up to three times:
//
//   - In OpenWith, with overwriteFacts: does the user consent, and does the copy still
//     have the content that the plan saw?
//   - In Finish, with mayOverwriteNow, before a removal or a deferred replacement: is
//     this the last copy of a piece that another name needs?
//   - In overwriteStale, just before the rename or removal: has the copy been touched
//     since OpenWith read it?

// A staleCopy is what the user has under a name for which the plan has another content,
// or which a mirror removes.
type staleCopy struct {
	file
	found manifest.Entry // what OpenWith found in it
	info  disk.Info      // its stat, from before that reading
	// facts is the result of overwriteFacts.
	facts manifest.Overwrite
	// supplies lists the contents that are located in this copy, and that its own name
	// does not need. They would be lost with it, unless other files have taken them over.
	supplies []int32
	// tail is set if the copy is longer than the right content. It is the same file, cut
	// into pieces as if it had the right size. The pieces at a file's end depend on its
	// size, so only this view can have the right content's last ones. tailPieces are
	// their hashes.
	tail       *file
	tailPieces []manifest.Piece
	// healedLinks counts the names that are hard links of this copy and are healed as one
	// file, this one included. It is 0 if groupHardLinks has not counted them.
	healedLinks uint64
}

// overwriteFacts returns the facts for the rule that follow from the user's options and
// from found, a fresh reading of the stale copy. Consent comes from these, never from the
// plan.
func (f *Folder) overwriteFacts(n int, found *manifest.Entry) manifest.Overwrite {
	fingerprint, _ := f.plan.Stale(f.user, n)
	o := manifest.Overwrite{Right: &f.plan.Names[n], Changed: found.Fingerprint() != fingerprint, Input: f.reference().ParsedFrom(found)}
	if o.Right.Kind == manifest.Absent {
		o.Named = f.options.Mirror && f.referenceLacks(found)
		return o
	}
	o.Named = f.options.Replace && (f.reference() == nil || f.referenced(n) != nil) && (found.Kind != manifest.Link || f.options.Links)
	if _, o.Damaged = found.Fault(); o.Damaged {
		o.Listed, o.Right = new(*found), new(f.plan.Entry(n))
	}
	return o
}

// lastCopyOf returns the path of an unfinished name that needs a piece which this folder
// has only in the stale copy of n, or "" if there is none. The background work has
// drained.
//
// Planning has already protected the pieces of files that no user gets. What remains to
// check are the files that this folder was to have, and those that other users get while
// no user has them whole.
func (f *Folder) lastCopyOf(n int) string {
	for _, content := range f.names[n].stale.supplies {
		places := f.plan.Places(int(content))
		if slices.ContainsFunc(places, func(p manifest.Place) bool { return f.hasWhole(int(p.Name)) }) {
			continue
		}
		for _, place := range places {
			m := int(place.Name)
			if f.names[m].status != ignored || !f.plan.Held(m) && f.plan.Taken(m) {
				return f.plan.Names[m].Path
			}
		}
	}
	return ""
}

// hasWhole reports whether the folder has a name's right content on disk, under that name
// or staged. A present file that has been touched is verified first.
func (f *Folder) hasWhole(n int) bool {
	f.verifyIfTouched(context.Background(), n)
	return f.names[n].status == whole || f.names[n].status == present
}

// relocateSupplied prepares for a stale copy to go. If a content that it supplies is in
// no present file, the location moves to a whole staged file. That is then the last copy,
// so it is marked to outlast the run.
func (f *Folder) relocateSupplied(old *staleCopy) {
	for _, content := range old.supplies {
		places := f.plan.Places(int(content))
		if slices.ContainsFunc(places, func(p manifest.Place) bool { return f.names[p.Name].status == present }) {
			continue
		}
		if i := slices.IndexFunc(places, func(p manifest.Place) bool { return f.names[p.Name].status == whole }); i >= 0 {
			f.names[places[i].Name].lastCopy = true
			f.setLocation(int(content), location{int(places[i].Name), int(places[i].Piece)})
		}
	}
}

// mayOverwriteNow checks the rule again, now with the names that need the stale copy's
// pieces. If the copy may go, it relocates these pieces. If not, it records the reason in
// postponed.
func (f *Folder) mayOverwriteNow(n int) bool {
	x := &f.names[n]
	o := x.stale.facts
	o.LastCopyOf = f.lastCopyOf(n)
	if x.postponed = o.Check(); x.postponed == nil {
		f.relocateSupplied(x.stale)
	}
	return x.postponed == nil
}

// overwriteStale calls act, which replaces or removes a name's stale copy. First it
// checks by a stat that the copy is unchanged since OpenWith read it, and makes the
// backup if one is wanted. Afterwards it retires the copy. The caller holds the name's
// lock.
func (f *Folder) overwriteStale(n int, act func() error) error {
	if lock := f.options.Lock; lock != nil && lock.shared {
		return errShared
	}
	old := f.names[n].stale
	old.mu.Lock()
	defer old.mu.Unlock()
	old.close()
	check := func(was disk.Info) error {
		now, err := f.tree.stat(old.folder, old.base)
		if err != nil && !vanished(err) {
			return unwritable(err)
		}
		o := old.facts
		if o.Changed = err != nil || !was.Unchanged(now); old.found.Kind == manifest.Folder {
			o.Changed = err != nil || !now.Mode.IsDir() // its times change as it is emptied
		}
		return o.Check()
	}
	was, undo := old.info, func() {}
	if err := check(was); err != nil {
		return err
	}
	if f.backup.dir != "" && old.found.Kind != manifest.Folder {
		// A hard link is no backup of a file that can still be written under another name.
		mayLink := was.Links <= max(old.healedLinks, 1)
		var err error
		undo, err = withDir(f.tree, old.folder, func(d *disk.Dir) (func(), error) { return f.backup.save(d, old, mayLink, f.progress) })
		if err != nil {
			return &fault{"backed up", err}
		}
		if now, err := f.tree.stat(old.folder, old.base); err == nil && now.Links > was.Links {
			was.Links = now.Links // our own link has changed the link count and the change time
		}
		if err := check(was); err != nil { // copying to the backup may have taken long
			undo()
			return err
		}
	}
	f.unsynced.Store(true)
	if err := act(); err != nil {
		if check(was) == nil { // a call can fail and still have had its effect; then the backup stays
			undo()
		}
		return err
	}
	old.retire()
	if old.tail != nil {
		old.tail.lockAndRetire()
	}
	return nil
}

// commitDeferred commits the names that commitOrDefer has left whole, because their stale
// copies supplied other files. It first syncs the folders and stages that hold those
// other files. Otherwise a power cut could undo their creation after the stale copy, the
// only other place of the pieces, has gone.
func (f *Folder) commitDeferred(ctx context.Context) error {
	var deferred []int
	for n := range f.names {
		if f.names[n].status == whole {
			deferred = append(deferred, n)
		}
	}
	if deferred == nil {
		return nil
	}
	folders := f.foldersByVolume()
	for _, s := range f.stages.all {
		if s.path != "" {
			folders[s.volume] = append(folders[s.volume], s.path)
		}
	}
	if err := f.syncFolders(ctx, folders); err != nil {
		return err
	}
	for _, n := range deferred {
		if f.mayOverwriteNow(n) {
			f.commit(n)
		}
	}
	return nil
}
