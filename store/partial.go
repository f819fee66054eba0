package store

import (
	"context"
	"slices"
	"sync"
	"time"

	"example.com/quasicast/internal/manifest"
	"example.com/quasicast/internal/parallel"
)

// A partial file is a staged file that another run has not finished. It needs no record
// of its pieces: it has its full size from the start, so hashing it shows which have
// arrived. A piece that a crash has torn matches nothing.
//
// Any run may read pieces from a partial file, even while its owner still writes it. A
// run adopts such a file as its own staged file, or removes it, only when the other run
// has surely ended.

// A partialFile is a file in another run's stage.
type partialFile struct {
	file
	stage *otherStage
	// supplies lists the contents that are located in it.
	supplies []int
	// whole says that it has every piece of the name that it was staged for.
	whole bool
}

// An otherStage is the stage of another run.
type otherStage struct {
	path  string
	files []*partialFile
	// abandoned calls [Folder.abandoned] once, and keeps the answer.
	abandoned func() bool
}

func (f *Folder) addOtherStage(path string, v *volume) {
	abandoned := sync.OnceValue(func() bool { return f.abandoned(path, v) })
	f.otherStages = append(f.otherStages, &otherStage{path: path, abandoned: abandoned})
}

// stagedFiles returns the paths of the partial files in a stage. It returns none for a
// stage that cannot be read, such as another account's.
func stagedFiles(t *tree, stage string) (paths []string) {
	names, _ := t.list(stage)
	for _, base := range names {
		if base != spillName && base != scratchName {
			paths = append(paths, join(stage, base))
		}
	}
	return paths
}

// describeStaged hashes partial files. One that cannot be read gets an empty entry.
func (h hasher) describeStaged(ctx context.Context, t *tree, paths []string) ([]manifest.Entry, error) {
	entries := make([]manifest.Entry, len(paths))
	return entries, parallel.For(ctx, len(paths), readers(), func(ctx context.Context, i int) error {
		if e, _, err := h.describe(ctx, t, paths[i]); err == nil {
			entries[i] = e
		}
		return ctx.Err()
	})
}

// locateInPartials locates contents in the partial files of all other stages, and notes
// which of these files a wanted name could adopt.
func (f *Folder) locateInPartials(ctx context.Context) error {
	var wantedAs map[string]int // the wanted files, by their stagedName
	for _, stage := range f.otherStages {
		paths := stagedFiles(f.tree, stage.path)
		entries, err := hasher{progress: f.progress}.describeStaged(ctx, f.tree, paths)
		if err != nil {
			return err
		}
		if wantedAs == nil && len(paths) > 0 {
			wantedAs = make(map[string]int)
			for n := range f.names {
				if f.names[n].status == wanted && f.plan.Names[n].Kind == manifest.File {
					wantedAs[stagedName(f.plan.Names[n].Path)] = n
				}
			}
		}
		for i := range entries {
			l := &partialFile{stage: stage}
			l.size, l.name = entries[i].Size, -1
			l.folder, l.base = manifest.Split(paths[i])
			n, ok := wantedAs[l.base]
			if !ok {
				n = -1
			}
			stage.files = append(stage.files, l)
			if f.locateInPartial(l, n, &entries[i]) && f.options.Resume {
				f.names[n].resume = l
			}
		}
	}
	return nil
}

// locateInPartial locates contents in a partial file. n is the wanted name that it was
// staged for, or -1. It reports whether that name can finish the file in place. For that
// it must have the right size, every content located in it must be at its final offset,
// since it would otherwise be overwritten, and it must have zeros wherever the name has.
func (f *Folder) locateInPartial(l *partialFile, n int, found *manifest.Entry) (fits bool) {
	number := f.addOther(&l.file)
	fits = n >= 0 && found.Kind == manifest.File && found.Size == f.plan.Names[n].Size && found.Size > 0
	f.plan.Match(n, found, func(piece, content int) {
		if _, ok := f.locate(content); !ok {
			f.setLocation(content, location{number, piece})
			l.supplies, fits = append(l.supplies, content), fits && int(f.plan.ContentsOf(n)[piece]) == content
		}
	})
	l.whole = fits && f.isRight(n, found)
	for i := 0; fits && i < len(found.Pieces); i++ {
		_, length := manifest.PieceAt(found.Size, i)
		fits = f.plan.ContentsOf(n)[i] != manifest.Zeros || found.Pieces[i] == manifest.ZeroPiece(length)
	}
	return fits
}

// adopt moves a name's partial file into this run's stage and makes it the staged file,
// if the run that left it has ended. If anything stands against that, x.adopted stays
// nil. The caller holds the name's lock.
func (f *Folder) adopt(n int, stage, base string) {
	x := &f.names[n]
	l := x.resume
	if x.resume = nil; l == nil || !l.stage.abandoned() {
		return
	}
	// The partialFile stays in use under its new path, since locations refer to it.
	l.mu.Lock()
	defer l.mu.Unlock()
	handle, err := f.tree.openFile(l.folder, l.base, true)
	if err != nil {
		return
	}
	// A staged file with several links may be one with a committed file, so it is adopted
	// only if nothing has to be written to it.
	info, err := handle.Stat()
	parent, _ := manifest.Split(l.folder)
	if err != nil || info.Links > 1 && !l.whole || parent != x.stage.parent || f.move(l.folder, l.base, stage, base, false) != nil {
		handle.Close()
		return
	}
	l.folder, l.base = stage, base
	x.handle, x.adopted = handle, l
}

// abandonedAfter is how long a stage must be unchanged to count as abandoned, if neither
// its name nor the folder's lock can tell.
const abandonedAfter = 24 * time.Hour

// abandoned reports whether the run that made a stage has ended. The caller has called
// ensureLocked.
func (f *Folder) abandoned(stage string, v *volume) bool {
	_, base := manifest.Split(stage)
	switch owner, ok := ownerOf(base); {
	case ok && owner == process{}: // its run has released it
		return true
	case ok && owner.host == thisProcess().host:
		return !owner.alive()
	case f.stages.lock.exclusive() && (!ok || v.Native): // its run would still hold the lock that we have
		return true
	}
	names, _ := f.tree.list(stage)
	return !slices.ContainsFunc(append(names, "."), func(base string) bool {
		info, err := f.tree.stat(stage, base)
		return err != nil || time.Since(time.Unix(info.Seconds, 0)) < abandonedAfter
	})
}

// clearPartials cleans up the stages of runs that have ended. It keeps what a later run
// can use: files that supply a piece of a name which is missing here or whole nowhere,
// and, with [OpenOptions.Resume], the partial files of names that are missing or that the
// plan leaves out.
func (f *Folder) clearPartials(missing []string) {
	if len(f.otherStages) == 0 {
		return
	}
	needed := func(content int) bool {
		return slices.ContainsFunc(f.plan.Places(content), func(p manifest.Place) bool {
			status := f.names[p.Name].status
			return status != present && (status != ignored || !f.plan.Held(int(p.Name)))
		})
	}
	keep := make(map[string]bool)
	if f.options.Resume {
		for _, path := range missing {
			keep[stagedName(path)] = true
		}
		for _, c := range f.plan.Conflicts {
			keep[stagedName(c.Path)] = true
		}
		for _, p := range f.plan.Problems {
			keep[stagedName(p.Path)] = true
		}
	}
	f.otherStages = slices.DeleteFunc(f.otherStages, func(s *otherStage) bool {
		if !s.abandoned() {
			return false
		}
		kept := make(map[string]bool)
		for _, l := range s.files {
			l.mu.Lock()
			if l.folder == s.path && (keep[l.base] && !l.retired.Load() || slices.ContainsFunc(l.supplies, needed)) {
				kept[l.base] = true
			} else if l.folder == s.path {
				l.retire()
			}
			l.mu.Unlock()
		}
		// What cannot be removed does no harm, and is tried again by the next run.
		names, _ := f.tree.list(s.path)
		for _, base := range names {
			if !kept[base] {
				f.tree.tryRemove(s.path, base)
			}
		}
		if len(kept) == 0 {
			_ = releaseStage(f.tree, s.path)
		}
		return len(kept) == 0
	})
}
