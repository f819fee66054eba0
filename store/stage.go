package store

import (
	"errors"
	"fmt"
	"io/fs"
	"sync"

	"example.com/quasicast/internal/disk"
	"example.com/quasicast/internal/manifest"
)

// New files are put together in stages: working folders named .quasicast-stage-*, inside
// the user's folder, which only our account can enter. A stage is made on first use, so a
// folder that lacks nothing is not written.
//
// A staged file must reach its name by one rename, and must be created with the group and
// ACL that its final folder would give it. So a folder that differs from its parent in
// these ways, as a mount point does, gets a stage of its own. Most runs on Linux have one
// stage, in the top folder.

// A stage is one working folder of this run.
type stage struct {
	run    *stages
	parent string // the folder that it is in
	volume *volume

	mu   sync.Mutex
	path string // empty until it is made
}

// A volume is a file system that holds the folder or a part of it.
type volume struct {
	disk.Volume
	folder string // the path of some folder on it
	// bulk says that so many files come that syncing the whole volume now and then is
	// quicker than syncing each. handle is then opened before the first write, since
	// syncfs reports only the failures that follow the opening of its descriptor.
	bulk   bool
	handle *disk.Dir
	// syncErr is the first failed sync of a batch. No file that is staged here can be
	// trusted after it.
	syncErr error
}

// stages has all stages of a run, and the lock on the folder that writing needs.
type stages struct {
	dir     string
	tree    *tree
	all     []*stage           // never empty; the first also has the spill and the scratch file
	volumes map[uint64]*volume // by device

	mu sync.Mutex
	// lock is [OpenOptions.Lock] if that was given. Otherwise the first write takes a
	// lock, and stores it in ownLock too, for close to release.
	lock, ownLock *FolderLock
}

// ensureLocked locks the folder, unless it is locked. If the lock is shared, or the file
// system has no locks, two runs may go on side by side, each in its own stages.
func (s *stages) ensureLocked() (err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.lock == nil {
		s.lock, err = lockFolder(s.dir, false)
		s.ownLock = s.lock
	}
	return err
}

// chooseStages gives each wanted name its stage. It starts at the nearest existing folder
// above the name, and goes up while the parent is writable and has the same
// [disk.Dir.InheritanceKey].
func (s *preflight) chooseStages() {
	keyOf := func(folder int32) string {
		key, _ := withDir(s.tree, s.pathOf(folder), func(d *disk.Dir) (string, error) { return d.InheritanceKey(), nil })
		return key // unknown, if the folder cannot be opened
	}
	chosen := make(map[int32]*stage)
	var stageOf func(folder int32) *stage
	stageOf = func(folder int32) *stage {
		if chosen[folder] != nil {
			return chosen[folder]
		}
		if folder >= 0 {
			parent := s.names[folder].parent
			if own := keyOf(folder); own != "" && own == keyOf(parent) && s.writable(parent) == nil {
				chosen[folder] = stageOf(parent)
				return chosen[folder]
			}
		}
		chosen[folder] = &stage{run: &s.stages, parent: s.pathOf(folder), volume: s.volumeOf[folder]}
		s.stages.all = append(s.stages.all, chosen[folder])
		return chosen[folder]
	}
	for n := range s.names {
		if x := &s.names[n]; x.status == wanted {
			x.stage = stageOf(s.nearestFolder(n))
		}
	}
	if len(s.stages.all) == 0 {
		stageOf(-1)
	}
}

// make returns the stage's path, and makes it if need be.
func (s *stage) make() (string, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.path != "" {
		return s.path, nil
	}
	if err := s.run.ensureLocked(); err != nil {
		return "", err
	}
	path, err := makeStage(s.run.tree, s.parent)
	s.path = path
	return path, err
}

// makeStage makes a stage in a folder, with this process as its owner.
func makeStage(t *tree, parent string) (string, error) {
	base := newStageName(thisProcess())
	if err := t.change(parent, func(d *disk.Dir) error { return d.Mkdir(base, 0o700) }); err != nil {
		return "", err
	}
	return join(parent, base), nil
}

// in calls work with the stage open, and makes the stage if need be.
func (s *stage) in(work func(*disk.Dir) error) error {
	path, err := s.make()
	if err != nil {
		return err
	}
	return s.run.tree.in(path, work)
}

// releaseStage removes a stage if it is empty, and otherwise renames it to show that it
// has no owner.
func releaseStage(t *tree, path string) error {
	t.forget()
	parent, base := manifest.Split(path)
	return t.change(parent, func(d *disk.Dir) error {
		if err := d.Remove(base); !errors.Is(err, fs.ErrExist) { // which is also "not empty"
			return err
		}
		return d.Move(base, d, newStageName(process{}), false)
	})
}

// close releases all stages, and the folder's lock unless that is the caller's.
func (s *stages) close() (err error) {
	for _, stage := range s.all {
		if stage.path != "" {
			err = errors.Join(err, releaseStage(s.tree, stage.path))
		}
	}
	for _, v := range s.volumes {
		if v.handle != nil {
			v.handle.Close()
		}
	}
	if s.ownLock != nil {
		err = errors.Join(err, s.ownLock.Close())
	}
	return err
}

// stagedName returns what a file is called in a stage. It follows from the path, so
// that a later run with another plan finds the file.
func stagedName(path string) string {
	key := manifest.KeyOf([]byte(path))
	return fmt.Sprintf("%016x%016x", key.Hi, key.Lo)
}
