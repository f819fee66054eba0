package store

import (
	"example.com/quasicast/internal/manifest"
)

// Each of the plan's names has a status. OpenWith sets the first one. A file or symbolic
// link that the folder must get then goes through four:
//
//	wanted → building → whole → present
//
//	wanted    Write puts each piece that arrives into the name's staged file. When
//	          none is awaited any more, startBuild moves the name on.
//	building  Pieces that the folder already had are copied in, the file is verified,
//	          and it gets its mode and time. The name goes back to wanted if a piece
//	          is no longer where it was, or the run is cancelled.
//	whole     The staged file is complete and verified. It waits for its sync, if it is
//	          part of a batch, and for its rename.
//	present   The right content is under the right name. The user's own good files
//	          start here.
//
// A wanted folder becomes present as soon as it is made. The other statuses are:
//
//	ignored   The folder does nothing about the name.
//	linking   Its stale copy is a hard link of a wanted name's. It becomes whole when
//	          it is made a link of that name's staged file.
//	extra     A mirror is to remove it. Finish makes it removed, or ignored if it is a
//	          folder in which something stays. OpenWith makes it ignored if the folder
//	          above it cannot be removed.
//	removed   It is gone, as the mirror wants.
//	failed    It is given up for this run. Even a present name fails if a read finds it
//	          changed. No status follows this one.
//
// Locks are taken in this order:
//
//	1. Folder.calls. Calls that use the disk share it, and Close holds it alone.
//	   In the background, batch.committing comes first instead.
//	2. The lock of one name, which is that of its embedded file. It guards the name's
//	   status and pieces, and the file's path and handle.
//	3. The lock of a file that belongs to that name: its stale copy and then that
//	   copy's tail, its partial file, or a name among its hardLinks.
//	4. The lock of a working file: the spill or the scratch file.
//	5. The locks of the stages, backup, tree, file cache, queues, batch,
//	   warnings and progress count. Whoever holds one of these waits for no file's lock.
//
// The background goroutines do not take Folder.calls. Instead, drain waits for them to
// end. Finish, Verify and Close drain, and no other call may overlap with them, so from
// then on they use the names without locks. So does OpenWith, in which one goroutine at a
// time works on a name.

// A status is the state of a name. The top of this file explains the values.
type status uint8

const (
	ignored status = iota // the folder neither has it nor takes it
	wanted
	building
	whole
	present
	failed
	linking
	extra
	removed
)

// A name is the folder's state for one of the plan's names.
type name struct {
	// The embedded file is the staged file while there is one, and the file under the
	// real name once the name is present.
	file
	status status
	parent int32 // index of the folder that it is in, or -1 for the top
	// err says why the name has failed. It is nil if the name has failed only because its
	// folder has, so that one cause is reported once.
	err error
	// stamp is the [disk.Info.Stamp] that a present name had when it was last known to be
	// right.
	stamp uint64

	// The remaining fields are for names that the folder writes, replaces or removes.
	stage   *stage       // where its staged file is made
	pieces  []pieceState // the state of each piece of a wanted file
	awaited int32        // how many of them are awaited
	made    bool         // it is a folder that this run has created
	stale   *staleCopy   // what stands under the name now, if that is not right
	// resume is a partial file of an earlier run that could serve as the staged file.
	// adopted is set once it does.
	resume  *partialFile
	adopted *partialFile
	// hardLinks are the names in the status linking that wait for this one.
	hardLinks []int
	// lostAttributes describes what the stale copy had and the staged file could not be
	// given, such as its owner.
	lostAttributes []string
	// postponed says why Finish has not yet replaced or removed the stale copy. Unlike
	// err it is not final: a later Finish or another round may succeed.
	postponed error
	// lastCopy says that the staged file has pieces whose only other copy was
	// overwritten. Close must then keep it, even if it never gets its name.
	lastCopy bool
}

// A pieceState says how a piece gets into its staged file.
type pieceState uint8

const (
	awaited pieceState = iota // it must come through Write
	local                     // the folder has it elsewhere, and build will copy it from there
	placed                    // it is in the staged file, or it is a hole
)

// fail locks a name and marks it as failed.
func (f *Folder) fail(n int, cause error) {
	x := &f.names[n]
	x.mu.Lock()
	defer x.mu.Unlock()
	x.fail(cause)
}

// fail marks a name as failed, unless it has failed already. The caller holds its lock.
func (x *name) fail(cause error) {
	if x.status != failed {
		x.status, x.err = failed, cause
	}
}

// setPresent notes that a name has its right content, and is read from its real path.
func (f *Folder) setPresent(n int, stamp uint64) {
	x := &f.names[n]
	x.status, x.stamp = present, stamp
	x.folder, x.base = manifest.Split(f.plan.Names[n].Path)
}

// passFailuresDown fails the wanted names that lie below a failed folder. One pass is
// enough, since a folder comes before all that is in it.
func (f *Folder) passFailuresDown() {
	for n := range f.names {
		if x := &f.names[n]; x.status == wanted && x.parent >= 0 && f.names[x.parent].status == failed {
			x.fail(nil)
		}
	}
}

func (f *Folder) isFolder(n int) bool { return f.plan.Names[n].Kind == manifest.Folder }

// isAbsent reports whether the plan is a mirror, and says that a name should not exist.
func (f *Folder) isAbsent(n int) bool { return f.plan.Names[n].Kind == manifest.Absent }

// listed reports whether the user's inventory has a name, with the right content or not.
func (f *Folder) listed(n int) bool {
	_, stale := f.plan.Stale(f.user, n)
	return stale || f.plan.Holds(f.user, n)
}

// takes reports whether the plan has a name written to this folder, and the user's
// options allow that.
func (f *Folder) takes(n int) bool {
	return f.plan.Takes(f.user, n) && !f.sendOnly() && (f.options.Links || f.plan.Names[n].Kind != manifest.Link)
}

// pathOf returns the path of a folder among the names, or of the top for -1.
func (f *Folder) pathOf(folder int32) string {
	if folder < 0 {
		return "."
	}
	return f.plan.Names[folder].Path
}

// nearestFolder returns the deepest folder above a name that exists.
func (f *Folder) nearestFolder(n int) int32 {
	folder := f.names[n].parent
	for f.volumeOf[folder] == nil {
		folder = f.names[folder].parent
	}
	return folder
}
