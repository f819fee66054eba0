package store

import (
	"context"
	"slices"
	"sync"
	"time"

	"example.com/quasicast/internal/manifest"
)

// An unfinished file needs no record of its pieces: it has its full size from the
// start, so hashing it shows which have come. What a crash has torn matches nothing.
//
// Any run may read what another has left, or is still writing. It takes over or
// removes such a file only when the other run has surely ended.

// A leftover is a file in another run's stage.
type partialFile struct {
	file
	stage *otherStage
	// lent are the contents that it is the home of.
	supplies []int
	// whole says that it has all of the right content of the name that it was staged for.
	whole bool
}

// An otherStage is the stage of another run.
type otherStage struct {
	path   string
	volume *volume
	files  []*partialFile

	checked   sync.Once
	abandoned bool
}

// stagedFiles returns the paths of the unfinished files in a stage. A stage that
// cannot be read, as another account's, has none.
func stagedFiles(t *tree, stage string) (paths []string) {
	names, _ := t.list(stage)
	for _, base := range names {
		if base != spillName && base != scratchName {
			paths = append(paths, join(stage, base))
		}
	}
	return paths
}

// describeStaged hashes unfinished files. One that cannot be read has no pieces.
func (h hasher) describeStaged(ctx context.Context, t *tree, paths []string) ([]manifest.Entry, error) {
	entries := make([]manifest.Entry, len(paths))
	return entries, inParallel(ctx, len(paths), readers(), func(ctx context.Context, i int) error {
		if e, _, err := h.describe(ctx, t, paths[i]); err == nil {
			entries[i] = e
		}
		return ctx.Err()
	})
}

// locateInPartials makes homes of the pieces that other runs have staged.
func (f *Folder) locateInPartials(ctx context.Context) error {
	var wantedAs map[string]int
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

// locateInPartial makes homes of a leftover's pieces, and reports whether it can be
// finished in place as name n: if that overwrites no home, and leaves only zeros
// where the holes belong.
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

// adopt makes a name's leftover its staged file, if the run that left it has ended.
// The name's lock is held.
func (f *Folder) adopt(n int, stage, base string) {
	x := &f.names[n]
	l := x.resume
	if x.resume = nil; l == nil || !f.abandoned(l.stage) {
		return
	}
	// The leftover stays a file of its own, so that its homes hold.
	l.mu.Lock()
	defer l.mu.Unlock()
	handle, err := f.tree.openFile(l.folder, l.base, true)
	if err != nil {
		return
	}
	// It may be a hard link of a file that has its name already, and must then not be written.
	info, err := handle.Stat()
	parent, _ := manifest.Split(l.folder)
	if err != nil || info.Links > 1 && !l.whole || parent != x.stage.parent || f.move(l.folder, l.base, stage, base, false) != nil {
		handle.Close()
		return
	}
	l.folder, l.base = stage, base
	x.handle, x.adopted = handle, l
}

// A stage of another host counts as abandoned when nothing in it has changed for so long.
const abandonedAfter = 24 * time.Hour

// abandoned reports whether the run that made a stage has ended. The folder is claimed.
func (f *Folder) abandoned(s *otherStage) bool {
	s.checked.Do(func() {
		_, base := manifest.Split(s.path)
		locked := f.stages.lock.exclusive()
		switch owner, ok := ownerOf(base); {
		case ok && owner == process{}:
			s.abandoned = true
		case ok && owner.host == thisProcess().host:
			s.abandoned = !owner.alive()
		case locked && (!ok || s.volume.Native):
			s.abandoned = true
		default:
			names, _ := f.tree.list(s.path)
			s.abandoned = !slices.ContainsFunc(append(names, "."), func(base string) bool {
				info, err := f.tree.stat(s.path, base)
				return err != nil || time.Since(time.Unix(info.Seconds, 0)) < abandonedAfter
			})
		}
	})
	return s.abandoned
}

// clearPartials removes what ended runs have left, except what a later run can
// use: the unfinished files of names that are left out or still missing, and
// those that have a piece of a name which is missing here or whole nowhere.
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
		if !f.abandoned(s) {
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
