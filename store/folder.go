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

// A Folder translates between a plan's segments and one user's files. These words are
// used throughout the package:
//
//	name        a path in the plan: a file, a folder or a symbolic link. The code
//	            calls it n, its index in both plan.Names and Folder.names.
//	piece       a run of up to 64 KiB of a file, with its hashes.
//	content     a distinct piece, however many files have it. A segment is a run of
//	            contents.
//	place       a piece of a name where the plan wants a content.
//	location    a piece of a file on disk where a content can be read now.
//	stale copy  what the user has under a name, if that is not what the plan says.
//	stage       a working folder in which new files are put together.
//
// This is how a file with one damaged piece is healed:
//
//	scan.go       The scan hashes every piece. The damaged one has a wrong hash, or
//	              is marked as unreadable.
//	plan.go       The plan finds that the user's copy is stale, and that the user
//	              lacks one content. Package manifest does this work.
//	preflight.go  OpenWith reads the stale copy again and checks that it may be
//	              replaced. The name becomes wanted.
//	location.go   The copy's good pieces become the locations of their contents. The
//	              damaged piece has none, and so is awaited.
//	read.go       Read gives the encoder and the decoder what the folder has.
//	write.go      Write gets the decoded segment, and puts the piece into a new file
//	              in a stage.
//	build.go      The good pieces are copied in, and the whole file is verified.
//	commit.go     The file is synced and renamed over the stale copy, once
//	overwrite.go  the rule for overwriting has been checked a last time.
//	finish.go     Finish syncs the folders and
//	recheck.go    checks that no name has changed meanwhile.
//
// A failure of one name stops nothing else. state.go has a name's states and the locks.

// A Folder is one user's folder as the segments of a plan. It implements
// [codec.Store]. Has, Read, Write and the spill are safe for concurrent use.
// No other call may overlap with any, except Close, which waits for those under way.
type Folder struct {
	// These do not change after OpenWith has returned.
	dir               string
	user              int // index in plan.Users
	plan              *manifest.Plan
	options           OpenOptions
	referenceExcludes manifest.Exclusion // the exclude patterns of the user's reference
	tree              *tree
	progress          *byteCount

	// names has the state of each of plan.Names.
	names []name
	// others are the files that are only read for their pieces: stale copies, the partial
	// files of other runs, and the scratch file. A location numbers them after the names.
	others    []*file
	locations []atomic.Uint64 // by content: a packed location, or 0 for none
	handles   fileCache
	// sawCorruption says that a read has found wrong bytes in a file of the right size.
	sawCorruption atomic.Bool

	// volumeOf has the file system of each folder that existed when OpenWith listed it,
	// by the folder's index among the names. The top folder has the index -1.
	volumeOf    map[int32]*volume
	stages      stages        // this run's
	otherStages []*otherStage // those that other runs have made
	spill       workFile
	scratch     scratch
	backup      backup

	warningsMu sync.Mutex
	warnings   []Warning

	// ctx is cancelled to stop the copying and hashing in the background.
	ctx    context.Context
	cancel context.CancelFunc
	// work counts the goroutines in the background: those of the two queues, which both
	// run build, and those that commit batches.
	work             sync.WaitGroup
	copying, syncing workQueue
	batch            batch
	unsynced         atomic.Bool // names have changed since the folders were synced
	synced           bool        // the folders have been synced at least once

	// calls is held for reading by each call that uses the disk, and for writing by Close.
	calls  sync.RWMutex
	closed bool
}

// begin admits a call that uses the disk, and makes Close wait for it. It fails if the
// folder is closed. If it succeeds, the caller must call end.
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

// sendOnly reports whether the user or the plan forbids all writing to the folder.
func (f *Folder) sendOnly() bool {
	return f.options.SendOnly || slices.Contains(f.plan.SendOnly, f.user)
}

// Spill returns scratch space for a decoder. It is a working file in the folder,
// made on first use and removed by [Folder.Close].
func (f *Folder) Spill() codec.Spill { return &f.spill }
