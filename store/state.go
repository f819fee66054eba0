package store

import (
	"example.com/quasicast/internal/manifest"
)

type status uint8

const (
	ignored status = iota // the folder neither has it nor takes it
	wanted
	building
	whole
	present
	failed
	linking // it waits for another name, of which it is a hard link (hardlink.go)
	extra
	removed
)

// A name is the state of one of the plan's names.
type name struct {
	// The file is the staged one until it is present.
	file
	status status
	parent int32 // -1 in the top folder
	// err says why the name has failed. It is nil if the cause is its folder's.
	err error
	// stamp is how the disk described a present file when it was last known to be right.
	stamp uint64

	// The rest is for names that the folder takes.
	stage          *stage
	pieces         []pieceState
	awaited        int32 // how many of the pieces are
	made           bool  // a folder that this run has created
	stale          *staleCopy
	resume         *partialFile // an unfinished file that can become the staged one
	adopted        *partialFile // and has
	hardLinks      []int
	lostAttributes []string // the attributes of the stale copy that the staged file lacks
	// postponed says why Finish has left the stale copy for now. Another round may do it.
	postponed error
	// lastCopy says that the staged file has pieces of a copy that is gone.
	lastCopy bool
}

type pieceState uint8

const (
	awaited pieceState = iota // it must come through Write
	local                     // it had a home, from which it will be copied
	placed                    // it is in the staged file, or it is a hole
)

// fail gives up a name. The first cause stays.
func (f *Folder) fail(n int, cause error) {
	x := &f.names[n]
	x.mu.Lock()
	defer x.mu.Unlock()
	x.fail(cause)
}

func (x *name) fail(cause error) {
	if x.status != failed {
		x.status, x.err = failed, cause
	}
}

func (f *Folder) setPresent(n int, stamp uint64) {
	x := &f.names[n]
	x.status, x.stamp = present, stamp
	x.folder, x.base = manifest.Split(f.plan.Names[n].Path)
}

// passFailuresDown gives up what lies in a folder that cannot be made.
func (f *Folder) passFailuresDown() {
	for n := range f.names {
		if x := &f.names[n]; x.status == wanted && x.parent >= 0 && f.names[x.parent].status == failed {
			x.fail(nil)
		}
	}
}

func (f *Folder) isFolder(n int) bool { return f.plan.Names[n].Kind == manifest.Folder }
func (f *Folder) isAbsent(n int) bool { return f.plan.Names[n].Kind == manifest.Absent }

// listed reports whether the user's inventory has a name, right or not.
func (f *Folder) listed(n int) bool {
	_, stale := f.plan.Stale(f.user, n)
	return stale || f.plan.Holds(f.user, n)
}

// takes reports whether the plan gives the folder a name, and the user lets it.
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
