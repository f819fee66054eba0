package store

import (
	"context"
	"io/fs"
	"slices"
	"sync"
	"sync/atomic"

	"example.com/quasicast/codec"
	"example.com/quasicast/internal/manifest"
)

// A name that the folder takes goes one way:
//
//	wanted   Write puts each piece that arrives into the name's staged file.
//	building The last has come. Pieces that the folder had all along are copied in,
//	         the file is checked, and it gets its mode and time (build.go).
//	whole    It waits to be synced and to get its name (commit.go).
//	present
//
// A name that a mirror lacks is extra until Finish has removed it (mirror.go).
//
// Each content has at most one home, a piece of some file from which Read takes
// it. A home is only a hint: all that is read is checked against the plan.
//
// Trouble with one name makes it failed, and stops nothing else.
//
// Locks. Each file's own lock guards its state and its handle. Whoever holds one
// takes no second, except that a name's lock comes before those of its stale copy,
// its leftover and its twins. The locks of the tree, of the stages and of the
// queues come after these.

// A Folder is one user's folder as the segments of a plan. It implements
// [codec.Store]. Has, Read, Write and the spill are safe for concurrent use.
// No other call may overlap with any, except Close, which waits for those under way.
type Folder struct {
	dir               string
	user              int
	plan              *manifest.Plan
	options           OpenOptions
	referenceExcludes manifest.Exclusion // the patterns of the user's reference
	tree              *tree
	progress          *byteCount

	names []name
	// others are the files that only have pieces to give: stale copies, what
	// earlier runs left, and the scratch file. They are numbered after the names.
	others        []*file
	locations     []atomic.Uint64 // by content: a home, or 0
	handles       fileCache
	sawCorruption atomic.Bool // a file had other bytes, at its right size

	volumeOf    map[int32]*volume // by folder that has been seen or made, -1 being the top
	stages      stages
	otherStages []*otherStage
	spill       workFile
	scratch     scratch
	backup      backup

	warningsMu sync.Mutex
	warnings   []Warning

	// ctx ends the copying of large files.
	ctx              context.Context
	cancel           context.CancelFunc
	work             sync.WaitGroup
	copying, syncing workQueue
	batch            batch
	unsynced         atomic.Bool // names have been made since the folders were synced
	synced           bool        // the folders have been synced at least once

	// calls is held for reading by each call that uses the disk, and for writing by Close.
	calls  sync.RWMutex
	closed bool
}

// begin admits a call, unless the folder is closed. The caller must call end if it succeeds.
func (f *Folder) begin() error {
	if f.calls.RLock(); f.closed {
		f.calls.RUnlock()
		return inFolder(f.dir, fs.ErrClosed)
	}
	return nil
}

func (f *Folder) end() { f.calls.RUnlock() }

var _ codec.Store = (*Folder)(nil)

// Has implements [codec.Store].
func (f *Folder) Has(segment int) bool {
	first, end := f.plan.Segment(segment)
	for content := first; content < end; content++ {
		if _, ok := f.locate(content); !ok {
			return false
		}
	}
	return true
}

func (f *Folder) sendOnly() bool {
	return f.options.SendOnly || slices.Contains(f.plan.SendOnly, f.user)
}

// Spill returns scratch space for a decoder. It is a working file in the folder,
// made on first use and removed by [Folder.Close].
func (f *Folder) Spill() codec.Spill { return &f.spill }
