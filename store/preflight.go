package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"example.com/quasicast/internal/disk"
	"example.com/quasicast/internal/manifest"
	"example.com/quasicast/internal/parallel"
)

// Before any byte moves, OpenWith compares the folder with the plan. This preflight gives
// each name its first status, locates the contents that the folder has, and finds what
// would fail later: conflicts, missing permissions, names that the file system refuses,
// and lack of space. It changes none of the user's files.
//
// It reads as little as it can. A file that the inventory has with the right content is
// taken as present, and checked when its pieces are read. Only stale copies, partial
// files and files that the inventory did not have are hashed.

// A preflight is a Folder with the state that only OpenWith needs.
type preflight struct {
	*Folder
	children map[int32][]int32 // the names in each folder, -1 being the top; absent names are left out

	mu        sync.Mutex
	toRead    []int // names that exist, and can be classified only by reading them
	conflicts []Conflict
}

// run does all steps of the preflight. Each relies on the statuses that those before it
// have set.
func (s *preflight) run(ctx context.Context) error {
	s.buildHierarchy()
	if err := s.checkReference(); err != nil {
		return err
	}
	// Go level by level, so that a folder's status is known before the names in it are
	// classified.
	for level := []int32{-1}; len(level) > 0; {
		err := parallel.For(ctx, len(level), readers(), func(_ context.Context, i int) error { return s.classifyFolder(level[i]) })
		if err != nil {
			return inFolder(s.dir, err)
		}
		var next []int32
		for _, folder := range level {
			for _, n := range s.children[folder] {
				if s.plan.Names[n].Kind == manifest.Folder {
					next = append(next, n)
				}
			}
		}
		level = next
	}
	for n := range s.names {
		if s.isAbsent(n) && s.listed(n) {
			s.toRead = append(s.toRead, n)
		}
	}
	err := parallel.For(ctx, len(s.toRead), readers(), func(ctx context.Context, i int) error {
		s.classifyByContent(ctx, s.toRead[i])
		return ctx.Err()
	})
	if err != nil {
		return err
	}
	s.checkRemovals()
	s.findLocations()
	if err := s.locateInPartials(ctx); err != nil {
		return err
	}
	s.countAwaited()
	s.checkPermissions()
	s.checkNames()
	if len(s.conflicts) > 0 && !s.plan.KeepGoing {
		slices.SortFunc(s.conflicts, func(a, b Conflict) int { return strings.Compare(a.Path, b.Path) })
		return &ConflictsError{s.conflicts}
	}
	s.passFailuresDown()
	s.chooseStages()
	s.groupHardLinks()
	s.checkSpace()
	s.settleHardLinks()
	return cmp.Or(s.checkBackup(), inFolder(s.dir, s.chooseSyncing()))
}

// buildHierarchy gives each name its index, size and parent, and fills s.children.
func (s *preflight) buildHierarchy() {
	s.children = make(map[int32][]int32)
	last, parent := ".", -1
	for n := range s.names {
		x, e := &s.names[n], &s.plan.Names[n]
		if folder, _ := manifest.Split(e.Path); folder != last {
			if last, parent = folder, -1; folder != "." {
				parent, _ = manifest.Find(s.plan.Names[:n], folder)
			}
		}
		x.name, x.size, x.parent = n, e.Size, int32(parent)
		if e.Kind != manifest.Absent {
			s.children[x.parent] = append(s.children[x.parent], int32(n))
		}
	}
}

// classifyFolder lists one folder, if it exists, and classifies the names that the plan
// has in it.
func (s *preflight) classifyFolder(folder int32) error {
	if s.coveredByScan(folder) && s.names[folder].status == present {
		s.mu.Lock()
		s.volumeOf[folder] = s.volumeOf[-1]
		s.mu.Unlock()
		for _, n := range s.children[folder] {
			s.classify(int(n), true)
		}
		return nil
	}
	var listing []string
	if folder < 0 || s.names[folder].status == present {
		var err error
		listing, err = withDir(s.tree, s.pathOf(folder), func(d *disk.Dir) ([]string, error) { return s.enter(folder, d) })
		if err != nil && folder < 0 {
			return err
		} else if err != nil {
			s.names[folder].fail(unreadable(err))
		}
	}
	slices.Sort(listing)
	for _, n := range s.children[folder] {
		if folder >= 0 && s.names[folder].status != present && s.names[folder].status != wanted {
			if s.names[folder].status == failed && (s.listed(int(n)) || s.takes(int(n))) {
				s.names[n].fail(nil)
			}
			continue
		}
		_, base := manifest.Split(s.plan.Names[n].Path)
		_, exists := slices.BinarySearch(listing, base)
		s.classify(int(n), exists)
	}
	return nil
}

// coveredByScan reports whether a folder need not be listed. That is so if the scan has
// just found it with every name that the plan has in it, and has met neither a stage nor
// another volume anywhere.
func (s *preflight) coveredByScan(folder int32) bool {
	inv := s.options.Inventory
	return inv != nil && inv.list().NoStagesOrMounts && folder >= 0 && s.plan.Holds(s.user, int(folder)) &&
		!slices.ContainsFunc(s.children[folder], func(n int32) bool { return !s.plan.Holds(s.user, int(n)) })
}

// enter lists a folder, and notes its volume and the stages in it.
func (s *preflight) enter(folder int32, d *disk.Dir) ([]string, error) {
	info, err := d.Stat(".")
	if err != nil {
		return nil, err
	}
	listing, err := d.List()
	s.mu.Lock()
	defer s.mu.Unlock()
	v := s.stages.volumes[info.Device]
	if v == nil {
		v = &volume{Volume: d.Volume(), folder: s.pathOf(folder)}
		s.stages.volumes[info.Device] = v
	}
	s.volumeOf[folder] = v
	for _, base := range listing {
		if strings.HasPrefix(base, stagePrefix) && stageName.MatchString(base) {
			if info, err := d.Stat(base); err == nil && info.Mode.IsDir() {
				s.addOtherStage(join(s.pathOf(folder), base), v)
			}
		}
	}
	return listing, err
}

// classify gives a name its first status, by the plan, by whether it exists, and at most
// by a stat. If that takes the file's content, it adds the name to s.toRead.
func (s *preflight) classify(n int, exists bool) {
	s.progress.add(0)
	x, e := &s.names[n], &s.plan.Names[n]
	holds := s.plan.Holds(s.user, n)
	switch {
	case !exists && s.options.Inventory != nil && (holds || s.listed(n) && s.takes(n)):
		x.fail(errChanged) // it was deleted since this run's scan, perhaps on purpose
		return
	case !exists && (s.takes(n) || holds && !s.sendOnly() && e.Kind != manifest.Link):
		x.status = wanted // without a fresh inventory, a file that the user had is restored too
		return
	case !exists && holds:
		x.fail(errChanged)
		return
	case !exists || !s.listed(n) && !s.plan.Takes(s.user, n):
		return
	case holds && e.Kind != manifest.Folder && (e.Kind == manifest.Link || s.options.Inventory != nil):
		s.setPresent(n, s.listedStamp(n))
		return
	case e.Kind == manifest.Folder && s.coveredByScan(int32(n)):
		s.setPresent(n, 0)
		return
	}
	if holds || e.Kind == manifest.Folder {
		info, err := s.tree.stat(manifest.Split(e.Path))
		switch found := entryOf(e.Path, info); {
		case err != nil || found.Kind != e.Kind:
		case found.Size == e.Size:
			s.setPresent(n, found.Stamp)
			return
		default:
			s.setPresent(n, found.Stamp)
			_ = s.markCorrupt(n, errChanged)
			return
		}
	}
	if e.Kind == manifest.Folder { // its status is needed for the next level
		s.classifyByContent(context.Background(), n)
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.toRead = append(s.toRead, n)
}

// listedStamp returns the stamp that the user's inventory has for a name, or 0 if there
// is none. No file has the stamp 0, so Finish then reads the file.
func (f *Folder) listedStamp(n int) uint64 {
	if f.options.Inventory == nil {
		return 0
	}
	entries := f.options.Inventory.list().Entries
	if i, ok := manifest.Find(entries, f.plan.Names[n].Path); ok {
		return entries[i].Stamp
	}
	return 0
}

// classifyByContent reads what stands under a name. If that is right by now, the name is
// present. If the plan expects a stale copy and the rule for overwriting lets it go, the
// name is wanted or extra. Otherwise it is a conflict or a failure, unless the folder was
// to leave the name alone anyway.
func (s *preflight) classifyByContent(ctx context.Context, n int) {
	x := &s.names[n]
	_, stale := s.plan.Stale(s.user, n)
	removes := s.plan.Removes(s.user, n) && !s.sendOnly()
	found, info, err := s.describe(ctx, n, stale)
	switch {
	case removes && vanished(err):
		x.status = removed
		return
	case (err != nil || !stale && !s.isRight(n, &found)) && !s.takes(n) && !s.plan.Holds(s.user, n) && !removes:
		return // nothing is to be done to it, so nothing has failed
	case stale && (vanished(err) || errors.Is(err, errChanging)):
		x.fail(errChanged)
		return
	case err != nil:
		x.fail(unreadable(err))
		return
	case s.isRight(n, &found):
		s.setPresent(n, found.Stamp)
		return
	case !stale:
		s.conflict(n, s.difference(n, &found))
		return
	}
	s.noteStale(n, found, info)
	if !s.takes(n) && !removes {
		return
	}
	x.stale.facts = s.overwriteFacts(n, &found)
	switch err := x.stale.facts.Check(); {
	case removes && !s.options.Mirror:
		s.warn(n, "it is not removed, since that needs the user's consent")
	case err == nil && removes:
		x.status = extra
	case err == nil && found.Kind != manifest.File && found.Kind != manifest.Link:
		x.fail(errChanged)
	case err == nil:
		x.status = wanted
	case errors.Is(err, manifest.ErrNoConsent) && !removes:
		s.conflict(n, s.difference(n, &found)+", and replacing needs the user's consent")
	default:
		x.fail(err)
	}
}

// noteStale records the stale copy of a name, from a reading of it.
func (s *preflight) noteStale(n int, found manifest.Entry, info disk.Info) {
	old, right := &staleCopy{found: found, info: info}, &s.plan.Names[n]
	old.size, old.name = found.Size, n
	old.folder, old.base = manifest.Split(found.Path)
	if right.Kind == manifest.File && found.Size > right.Size {
		old.tail = &file{size: right.Size, name: n, prefix: true, folder: old.folder, base: old.base}
		old.tailPieces, _ = hashTail(s.tree, found.Path, right.Size) // those that could not be read match nothing
	}
	s.names[n].stale = old
}

// describe returns an entry for what stands under a name now. It hashes a file only if
// that has the right size, or if always is set. In that case a piece that cannot be read
// is marked, and is no error.
func (f *Folder) describe(ctx context.Context, n int, always bool) (manifest.Entry, disk.Info, error) {
	e := &f.plan.Names[n]
	info, err := f.tree.stat(manifest.Split(e.Path))
	found := entryOf(e.Path, info)
	could := e.Kind == manifest.File && found.Size == e.Size
	if err != nil || found.Kind == manifest.File && !could && !always {
		return found, info, err
	}
	return hasher{sha256: could && f.expectedSHA256(n) != nil, progress: f.progress, skipBadSectors: always}.describe(ctx, f.tree, e.Path)
}

// isRight reports whether an entry has a name's right content.
func (f *Folder) isRight(n int, found *manifest.Entry) bool {
	if slices.Contains(f.plan.ContentsOf(n), manifest.Lost) {
		return false
	}
	right := f.plan.Entry(n)
	right.SHA256 = f.expectedSHA256(n)
	return found.SameContent(&right)
}

// difference says how what was found differs from the plan.
func (f *Folder) difference(n int, found *manifest.Entry) string {
	e := &f.plan.Names[n]
	switch {
	case found.Kind != e.Kind:
		return fmt.Sprintf("%q has %v and the plan has %v", f.dir, found.Kind, e.Kind)
	case e.Kind == manifest.Link:
		return fmt.Sprintf("%q has a link to %.200q and the plan has one to %.200q", f.dir, found.Text, e.Text)
	}
	return fmt.Sprintf("%q and the plan have different contents (%d and %d bytes)", f.dir, found.Size, e.Size)
}

// conflict fails a name with a [*ConflictError], unless it has failed already.
func (s *preflight) conflict(n int, detail string) {
	path := s.plan.Names[n].Path
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.names[n].status != failed {
		s.names[n].fail(&ConflictError{Path: path, Detail: detail})
		s.conflicts = append(s.conflicts, Conflict{Path: path, Detail: detail})
	}
}

// writable returns why no name can be made in a folder that exists, or nil.
func (f *Folder) writable(folder int32) error {
	return f.tree.in(f.pathOf(folder), (*disk.Dir).Writable)
}

// checkPermissions fails the wanted names in folders that we cannot write.
func (s *preflight) checkPermissions() {
	isWanted := func(n int32) bool { return s.names[n].status == wanted }
	for folder, children := range s.children {
		if s.volumeOf[folder] == nil || !slices.ContainsFunc(children, isWanted) {
			continue
		}
		if err := s.writable(folder); err != nil {
			for _, n := range children {
				if isWanted(n) {
					s.names[n].fail(unwritable(err))
				}
			}
		}
	}
	s.passFailuresDown()
}
