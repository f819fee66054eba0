package store

import (
	"context"
	"slices"

	"example.com/quasicast/internal/disk"
	"example.com/quasicast/internal/manifest"
)

// Every replacement and removal in a folder goes through displace. The rule is that of
// [manifest.Overwrite]; this file gathers the folder's facts for it.

// A staleCopy is what the user has under a name that has another right content, or none.
type staleCopy struct {
	file
	found manifest.Entry
	info  disk.Info // from before it was read
	// overwrite is what the survey has learnt for the rule.
	facts manifest.Overwrite
	// lent are the contents that it is the home of, and that its right content lacks.
	supplies []int32
	// tail is the same file as if it ended where the right content does, if it is longer.
	// Pieces are cut by a file's size, so only this has the right content's last ones.
	tail       *file
	tailPieces []manifest.Piece
	// names counts the plan's names that are hard links of it and are healed as one.
	healedLinks uint64
}

// overwriteFacts returns what the user's settings and a reading of the copy say of
// overwriting it. The plan is only a request: consent comes from here.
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

// lastCopyOf returns a name that is not whole and needs a piece which the folder has
// only in the stale copy of n, or "" if there is none. The folder's work has drained.
//
// The plan has kept the copies for the files that nobody gets. That leaves those which
// are on their way: to this folder, or to others while no user has them whole.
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

// hasWhole reports whether the folder has a name's right content on disk, under that
// name or staged.
func (f *Folder) hasWhole(n int) bool {
	f.verifyIfTouched(context.Background(), n)
	return f.names[n].status == whole || f.names[n].status == present
}

// relocateSupplied makes other files the homes of what a stale copy has lent, before that goes.
// A staged one is then the last copy, and must outlast the run even if it gets no name.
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

// mayOverwriteNow asks the rule about a copy that may have lent pieces. If it must wait for
// another name, that is noted as the reason.
func (f *Folder) mayOverwriteNow(n int) bool {
	x := &f.names[n]
	o := x.stale.facts
	o.LastCopyOf = f.lastCopyOf(n)
	if x.postponed = o.Check(); x.postponed == nil {
		f.relocateSupplied(x.stale)
	}
	return x.postponed == nil
}

// displace calls act to replace or remove a name's stale copy, if that shows no sign of
// a change since it was read, and after backing it up. The name's lock is held.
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
		err := f.tree.in(old.folder, func(d *disk.Dir) (err error) {
			undo, err = f.backup.save(d, old, mayLink, f.progress)
			return err
		})
		if err != nil {
			return &fault{"backed up", err}
		}
		if now, err := f.tree.stat(old.folder, old.base); err == nil && now.Links > was.Links {
			was.Links = now.Links // the backup is a link, and has moved the change time
		}
		if err := check(was); err != nil { // a copy may have taken long
			undo()
			return err
		}
	}
	f.unsynced.Store(true)
	if err := act(); err != nil {
		if check(was) == nil { // a call can fail and still have had its effect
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

// commitDeferred replaces the stale copies that had pieces for other files. Such a copy
// may be the last place of a piece, so the files that have taken it over go to disk first.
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
