package store

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"

	"github.com/cespare/xxhash/v2"

	"example.com/quasicast/codec"
)

// A Folder is one user's folder as the segments of a plan. It implements
// [codec.Store]. Has, Read, Write and the spill are safe for concurrent use;
// Verify, Finish and Close must not overlap with any other call.
type Folder struct {
	dir  string
	user int
	root *os.Root
	plan *Plan

	stage   stage
	handles handles
	disk    disk

	// naming is held to read a file's state and open it, and to rename it.
	naming sync.RWMutex
	states []entryState

	mu      sync.Mutex
	written []bool  // by segment
	left    []int32 // by file: pieces not yet written
	failure error   // the first error of a commit

	commits sync.WaitGroup
	slots   chan struct{} // bounds the commits under way
}

var _ codec.Store = (*Folder)(nil)

type entryState struct {
	// present says that the name exists and, as far as known, is as planned.
	present bool
	// changed says that the user's own file is not as in its inventory. It is
	// left alone. The right bytes, if decoded, stay staged to unlock others.
	changed bool
	staged  bool // a file: its staged copy has been created
	made    bool // a folder: this run created it
	dirty   bool // a folder: it has new names that may not be on disk
}

// Open returns dir as the named user's store for a plan. It writes nothing.
//
// Files that an earlier run completed are checked and kept. A name that stands
// in the plan's way is a [*ConflictError]. The user's own files are checked as
// they are read, or all at once by [Folder.Verify].
func Open(ctx context.Context, dir, user string, p *Plan) (*Folder, error) {
	index := slices.Index(p.code.Users(), user)
	if index < 0 {
		return nil, fmt.Errorf("store: the plan has no user %q, only %s", user, somePaths(p.code.Users()))
	}
	root, err := os.OpenRoot(dir)
	if err != nil {
		return nil, fmt.Errorf("store: %w", err)
	}
	f := &Folder{
		dir: dir, user: index, root: root, plan: p, disk: realDisk,
		stage:   stage{root: root},
		states:  make([]entryState, len(p.entries)),
		written: make([]bool, len(p.segments)),
		left:    make([]int32, len(p.entries)),
		slots:   make(chan struct{}, commitsAtOnce),
	}
	// Folders go first and in order, so that no path leads through a link.
	for i := 0; i < len(p.entries) && err == nil; i++ {
		if p.entries[i].kind == kindFolder {
			err = f.survey(ctx, i)
		}
	}
	if err == nil {
		err = inParallel(ctx, len(p.entries), readers(), func(ctx context.Context, i int) error {
			if p.entries[i].kind == kindFolder {
				return nil
			}
			return f.survey(ctx, i)
		})
	}
	if err != nil {
		root.Close()
		return nil, err
	}
	return f, nil
}

func (f *Folder) holds(entry int) bool {
	_, ok := slices.BinarySearch(f.plan.holders(entry), f.user)
	return ok
}

// survey compares a name on disk with the plan.
func (f *Folder) survey(ctx context.Context, i int) error {
	e := &f.plan.entries[i]
	if runtime.GOOS == "windows" && (strings.ContainsAny(e.path, `\:`) || !filepath.IsLocal(e.path)) {
		return fmt.Errorf("store: %q is no valid path on Windows", e.path)
	}
	f.left[i] = int32(len(e.hashes))
	info, err := f.root.Lstat(e.path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return f.wrap(err)
	case kindOf(info) == kindFile && e.kind == kindFile && f.holds(i):
		f.states[i] = entryState{present: info.Size() == e.size, changed: info.Size() != e.size}
		return nil
	}
	f.states[i].present = true
	return f.checkFound(ctx, e, info)
}

// checkFound returns a conflict unless what has an entry's name is that entry.
func (f *Folder) checkFound(ctx context.Context, e *entry, info fs.FileInfo) error {
	found := entry{kind: kindOf(info)}
	if found.kind == kindFile {
		found.size = info.Size()
	}
	if found.kind == kindFile && found.size == e.size && e.size > 0 {
		var err error
		if found.hashes, err = hashFile(ctx, f.root, e, nil); err != nil {
			return f.wrap(err)
		}
	}
	if detail := difference(f.dir, &found, "the plan", e); detail != "" {
		return &ConflictError{Path: e.path, Detail: strings.Replace(detail, `"the plan"`, "the plan", 1)}
	}
	return nil
}

func (f *Folder) wrap(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("store: in %q: %w", f.dir, err)
}

// Verify reads all files of the user's inventory, and returns a [*ChangedError]
// for those that are gone or differ. The folder then no longer has their
// segments, so a decoder made afterwards does without them. If progress is not
// nil, it gets the bytes read so far; calls do not overlap.
func (f *Folder) Verify(ctx context.Context, progress func(done, total int64)) error {
	own := func(i int) bool { return f.plan.entries[i].kind == kindFile && f.holds(i) }
	m := &meter{report: progress}
	for i, e := range f.plan.entries {
		if own(i) && f.states[i].present {
			m.total += e.size
		}
	}
	err := inParallel(ctx, len(f.states), readers(), func(ctx context.Context, i int) error {
		e := &f.plan.entries[i]
		if !own(i) || !f.states[i].present || e.size == 0 {
			return nil
		}
		hashes, err := hashFile(ctx, f.root, e, m)
		if err != nil && !errors.Is(err, errChanging) {
			return f.wrap(err)
		}
		if !slices.Equal(hashes, e.hashes) {
			f.states[i] = entryState{changed: true}
		}
		return nil
	})
	if err != nil {
		return err
	}
	if paths := f.paths(func(i int) bool { return own(i) && !f.states[i].present }); paths != nil {
		return &ChangedError{f.dir, paths}
	}
	return nil
}

// paths returns the paths of the entries that match.
func (f *Folder) paths(match func(entry int) bool) []string {
	var paths []string
	for i, e := range f.plan.entries {
		if match(i) {
			paths = append(paths, e.path)
		}
	}
	return paths
}

func (f *Folder) state(entry int) entryState {
	f.naming.RLock()
	defer f.naming.RUnlock()
	return f.states[entry]
}

// Has implements [codec.Store].
func (f *Folder) Has(segment int) bool {
	f.mu.Lock()
	written := f.written[segment]
	f.mu.Unlock()
	return written || !slices.ContainsFunc(f.plan.segments[segment], func(p part) bool { return !f.state(int(p.file)).present })
}

// Read implements [codec.Store]. It checks what it reads, and returns a
// [*ChangedError] that names the file if that is not what the plan says.
func (f *Folder) Read(segment int, buf []byte) ([]byte, error) {
	rest := buf
	for _, p := range f.plan.segments[segment] {
		e := &f.plan.entries[p.file]
		offset, length := f.plan.place(p)
		piece := rest[:length]
		rest = rest[length:]
		err := f.use(int(p.file), false, func(file *os.File) error {
			_, err := file.ReadAt(piece, offset)
			return err
		})
		if err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, fs.ErrNotExist) {
			return nil, f.wrap(err)
		}
		if err != nil || xxhash.Sum64(piece) != e.hashes[p.piece] {
			return nil, &ChangedError{f.dir, []string{e.path}}
		}
	}
	return buf, nil
}

// Write implements [codec.Store]. Files that the segment completes get their
// names in the background; an error in that comes from a later Write or from
// [Folder.Finish].
func (f *Folder) Write(segment int, data []byte) error {
	if want := f.plan.code.Digest(segment).Size(); len(data) != want {
		return fmt.Errorf("store: %d bytes for segment %d, which has %d", len(data), segment, want)
	}
	if err := f.failed(); err != nil || f.Has(segment) {
		return err
	}
	parts := f.plan.segments[segment]
	for _, p := range parts {
		offset, length := f.plan.place(p)
		piece := data[:length]
		data = data[length:]
		if f.state(int(p.file)).present {
			continue
		}
		err := f.use(int(p.file), true, func(file *os.File) error { return f.disk.writeAt(file, piece, offset) })
		if err != nil {
			return f.wrap(fmt.Errorf("writing %q: %w", f.plan.entries[p.file].path, err))
		}
	}
	var whole []int
	f.mu.Lock()
	if !f.written[segment] {
		f.written[segment] = true
		for _, p := range parts {
			if f.left[p.file]--; f.left[p.file] == 0 {
				whole = append(whole, int(p.file))
			}
		}
	}
	f.mu.Unlock()
	for _, file := range whole {
		f.startCommit(file)
	}
	return nil
}

// Spill returns scratch space for a decoder. It is a working file in the folder,
// made on first use and removed by [Folder.Close].
func (f *Folder) Spill() codec.Spill { return &f.stage }
