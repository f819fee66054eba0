package store

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"example.com/quasicast/internal/disk"
	"example.com/quasicast/internal/manifest"
	"example.com/quasicast/internal/opaque"
	"example.com/quasicast/internal/parallel"
)

// A scan has two passes. The first, in this file, lists and stats every name. The second,
// in scanread.go, hashes the files. So the limits are checked, and progress has its
// total, before anything is read.
//
// A name that cannot be listed or opened stays in the inventory, as a [manifest.Inaccessible]
// entry with the cause. The plan can then tell it from a name that the user lacks.

// ScanOptions say what an inventory lists.
type ScanOptions struct {
	// Exclude has patterns in the syntax of .gitignore. They go into the inventory,
	// and then hold for every user of a plan.
	Exclude []string
	// Links carries symbolic links as links, where they would be skipped.
	Links bool
	// SHA256 records each file's SHA-256, against which receivers then check it.
	SHA256 bool
	// Reference is that of the plan to come, if it has one. A copy that is longer than
	// the reference says, as a padded image is, then gives the file's last bytes too.
	Reference *Inventory
	// Progress, if not nil, gets the bytes read so far. Calls do not overlap.
	Progress func(done, total int64)
}

// Validate checks the patterns, so that a mistake can be reported early.
func (o ScanOptions) Validate() error {
	_, err := manifest.NewExclusion(o.Exclude)
	return withPrefix(err)
}

// Scan is [ScanWith] with only the option Progress, except that it fails if any name
// cannot be read. New code should call ScanWith.
func Scan(ctx context.Context, dir, user string, progress func(done, total int64)) (*Inventory, error) {
	return (&scanner{ScanOptions: ScanOptions{Progress: progress}, strict: true}).scan(ctx, dir, user)
}

// ScanWith reads every file under dir and returns the inventory of the named user. A name
// that cannot be read is no error, but one of [Inventory.Problems].
func ScanWith(ctx context.Context, dir, user string, opts ScanOptions) (*Inventory, error) {
	return (&scanner{ScanOptions: opts}).scan(ctx, dir, user)
}

func (s *scanner) scan(ctx context.Context, dir, user string) (*Inventory, error) {
	s.causes = make(causeList)
	list := &manifest.Inventory{User: user, Exclude: slices.Clone(s.Exclude)}
	if err := list.Check(); err != nil {
		return nil, withPrefix(err)
	}
	var err error
	if s.exclusion, err = manifest.NewExclusion(s.Exclude); err != nil {
		return nil, withPrefix(err)
	}
	if s.tree, err = openTree(dir); err != nil {
		return nil, err
	}
	defer s.tree.close()
	if s.top, err = s.tree.top.Stat("."); err == nil {
		s.volume, s.listings = s.tree.top.Volume(), make(map[string][]manifest.Entry)
		err = s.walk(ctx)
	}
	if err == nil {
		list.Entries = s.appendBelow(make([]manifest.Entry, 0, s.count), ".")
		err = list.Check()
	}
	if err == nil {
		err = s.read(ctx, list)
	}
	if err != nil {
		return nil, inFolder(dir, err)
	}
	list.Causes = slices.Collect(maps.Values(s.causes))
	list.NoStagesOrMounts = !s.hasStages && !s.mounts.Load()
	return opaque.Wrap[Inventory](list), nil
}

// A scanner is the state of one scan.
type scanner struct {
	ScanOptions
	strict    bool // the first name that cannot be read is an error, as [Scan] promises
	tree      *tree
	exclusion manifest.Exclusion
	top       disk.Info
	volume    disk.Volume // of the top
	mounts    atomic.Bool // some folder is on another device

	mu        sync.Mutex
	listings  map[string][]manifest.Entry // by folder, each sorted
	count     int                         // of their entries
	staged    []string                    // the paths of the partial files in other runs' stages
	hasStages bool                        // some folder has a stage in it
	causes    causeList                   // why names or pieces could not be read
}

// markUnreadable turns an entry into one that records why the name could not be read. It
// returns an error instead if the scan is strict, or the name is the top folder.
func (s *scanner) markUnreadable(e *manifest.Entry, cause error) error {
	if s.strict || e.Path == "." {
		return atPath(e.Path, unreadable(cause))
	}
	s.noteCause(e.Path, cause)
	*e = manifest.Entry{Path: e.Path, Kind: manifest.Inaccessible, Text: unreadable(cause).Error()}
	return nil
}

func (s *scanner) noteCause(path string, cause error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.causes.add(path, unreadable(cause))
}

// walk calls enter for the top folder and all below it, on several goroutines, up to the
// first error. The folders found last are entered first, as in a recursion, so that their
// parents are mostly still open.
func (s *scanner) walk(ctx context.Context) error {
	var mu sync.Mutex
	changed := sync.NewCond(&mu)
	pending, busy, failed := []*manifest.Entry{{Path: "."}}, 0, false
	return parallel.For(ctx, readers(), readers(), func(ctx context.Context, _ int) error {
		mu.Lock()
		defer mu.Unlock()
		for !failed && len(pending)+busy > 0 {
			if len(pending) == 0 {
				changed.Wait()
				continue
			}
			next := pending[len(pending)-1]
			pending, busy = pending[:len(pending)-1], busy+1
			mu.Unlock()
			found, err := s.enter(ctx, next)
			mu.Lock()
			pending, busy, failed = append(pending, found...), busy-1, failed || err != nil
			if changed.Broadcast(); err != nil {
				return err
			}
		}
		return nil
	})
}

// enter stores the listing of a folder in s.listings, and returns its subfolders.
func (s *scanner) enter(ctx context.Context, folder *manifest.Entry) (below []*manifest.Entry, _ error) {
	entries, err := withDir(s.tree, folder.Path, func(d *disk.Dir) ([]manifest.Entry, error) { return s.listFolder(ctx, d, folder) })
	if err != nil {
		return nil, cmp.Or(ctx.Err(), s.markUnreadable(folder, err))
	}
	for i := range slices.Backward(entries) {
		if entries[i].Kind == manifest.Folder {
			below = append(below, &entries[i])
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.listings[folder.Path] = entries
	if s.count += len(entries); s.count > MaxEntries {
		return nil, fmt.Errorf("more than the limit of %d names", MaxEntries)
	}
	return below, nil
}

// appendBelow appends all entries below a folder, sorted by path, without sorting them
// again. The entries of a subfolder need not follow it directly: "a.txt" comes between
// "a" and "a/b".
func (s *scanner) appendBelow(sorted []manifest.Entry, folder string) []manifest.Entry {
	// waiting is a stack of the subfolders that have been appended but whose entries have
	// not, each with a slash at its end. The one on top always sorts first, as "a.d/"
	// does before "a/".
	var waiting []string
	enter := func() {
		last := len(waiting) - 1
		sorted, waiting = s.appendBelow(sorted, strings.TrimSuffix(waiting[last], "/")), waiting[:last]
	}
	for _, e := range s.listings[folder] {
		for len(waiting) > 0 && waiting[len(waiting)-1] < e.Path {
			enter()
		}
		if sorted = append(sorted, e); e.Kind == manifest.Folder {
			waiting = append(waiting, e.Path+"/")
		}
	}
	for len(waiting) > 0 {
		enter()
	}
	delete(s.listings, folder)
	return sorted
}

// listFolder returns the entries in one folder, sorted and without hashes. It leaves out
// excluded names and stages.
func (s *scanner) listFolder(ctx context.Context, d *disk.Dir, folder *manifest.Entry) ([]manifest.Entry, error) {
	names, err := d.List()
	if err != nil {
		return nil, err
	}
	slices.Sort(names)
	entries := make([]manifest.Entry, 0, len(names))
	for _, base := range names {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		info, err := d.Stat(base)
		e := entryOf(join(folder.Path, base), info)
		if e.Kind == manifest.Folder && err == nil && info.Device != s.top.Device {
			s.mounts.Store(true)
		}
		switch {
		case vanished(err), s.exclusion.Covers(e.Path, err != nil || e.Kind == manifest.Folder):
			continue
		case e.Kind == manifest.Folder && stageName.MatchString(base):
			s.noteStage(e.Path)
			continue
		case len(e.Path) > manifest.MaxText:
			return nil, fmt.Errorf("it has a path longer than %d bytes", manifest.MaxText)
		case strings.HasPrefix(base, manifest.WorkPrefix), e.Kind == manifest.Link && !s.Links:
			e, err = manifest.Entry{Path: e.Path, Kind: manifest.Skipped}, nil
		case e.Kind == manifest.Link && err == nil:
			e.Text, err = d.Readlink(base)
		}
		if err != nil {
			if err := s.markUnreadable(&e, err); err != nil {
				return nil, err
			}
		}
		entries = append(entries, e)
	}
	volume := s.volume
	if s.mounts.Load() {
		volume = d.Volume()
	}
	if madeUpModes(d, volume, entries) {
		folder.Modeless = true
		for i := range entries {
			entries[i].Modeless = entries[i].Kind == manifest.File
		}
	}
	return entries, nil
}

// madeUpModes reports whether the file system invents the permission bits in a folder, as
// FAT does. For FUSE and network mounts that has to be guessed. The signs are that the
// folder and its files are all writable by everyone or, on a local disk, that every file
// has the mode of the folder.
func madeUpModes(d *disk.Dir, volume disk.Volume, entries []manifest.Entry) bool {
	if !volume.Foreign {
		return volume.Modeless
	}
	self, err := d.Stat(".")
	if err != nil {
		return false
	}
	files, open, alike := false, self.Mode&0o002 != 0, volume.OnDevice
	for i := range entries {
		if e := &entries[i]; e.Kind == manifest.File {
			files, open, alike = true, open && e.Mode&0o002 != 0, alike && e.Mode == uint16(self.Mode.Perm())
		}
	}
	return open || alike && files
}

// noteStage records the partial files in a stage, for the second pass to hash.
func (s *scanner) noteStage(stage string) {
	files := stagedFiles(s.tree, stage)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.staged, s.hasStages = append(s.staged, files...), true
}
