package store

import (
	"context"
	"errors"
	"fmt"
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

func (f *Folder) file(number int) *file {
	if number < len(f.names) {
		return &f.names[number].file
	}
	return f.others[number-len(f.names)]
}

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

// errorFor puts the cause of a name's failure into an error that has its path.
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

// Write implements [codec.Store]. Files that the segment completes get their
// names in the background. A file that cannot be written is no error here, so that
// the others arrive: [Folder.Finish] reports it.
func (f *Folder) Write(segment int, data []byte) error {
	if want := f.plan.Code.Digest(segment).Size(); len(data) != want {
		return fmt.Errorf("store: %d bytes for segment %d, which has %d", len(data), segment, want)
	}
	if f.sendOnly() {
		return inFolder(f.dir, errors.New("the user only sends"))
	}
	if err := f.begin(); err != nil {
		return err
	}
	defer f.end()
	if err := f.stages.ensureLocked(); err != nil {
		return inFolder(f.dir, err)
	}
	first, end := f.plan.Segment(segment)
	for content := first; content < end; content++ {
		piece := data[:f.plan.Contents[content].Size]
		data = data[len(piece):]
		_, had := f.locate(content)
		writeFailed := false
		for _, place := range f.plan.Places(content) {
			writeFailed = f.put(place, content, piece, had) || writeFailed
		}
		if _, ok := f.locate(content); !ok {
			f.writeScratch(content, piece, writeFailed)
		}
	}
	return nil
}

// put writes a piece to one of its places, if that needs it, and completes the
// file if it was the last. It reports whether the file cannot be written.
func (f *Folder) put(place manifest.Place, content int, piece []byte, had bool) (writeFailed bool) {
	n := int(place.Name)
	x := &f.names[n]
	x.mu.Lock()
	defer x.mu.Unlock()
	if x.status != wanted {
		return x.status == failed && !errors.Is(x.err, errChanged)
	}
	state := &x.pieces[place.Piece]
	if *state == placed || *state == local && had {
		return false
	}
	err := f.openStaged(n)
	if err == nil {
		_, err = x.handle.WriteAt(piece, f.plan.Offset(place))
	}
	if err != nil {
		f.discard(n, unwritable(err))
		return true
	}
	f.offerLocation(content, location{n, int(place.Piece)})
	if *state == awaited {
		x.awaited--
	}
	if *state = placed; x.awaited == 0 {
		f.startBuild(n)
	} else {
		f.handles.add(&x.file)
	}
	return false
}

func (f *Folder) sendOnly() bool {
	return f.options.SendOnly || slices.Contains(f.plan.SendOnly, f.user)
}

// Spill returns scratch space for a decoder. It is a working file in the folder,
// made on first use and removed by [Folder.Close].
func (f *Folder) Spill() codec.Spill { return &f.spill }
