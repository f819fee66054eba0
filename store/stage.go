package store

import (
	"crypto/rand"
	"errors"
	"io/fs"
	"os"
	"regexp"
	"sync"

	"github.com/gofrs/flock"
)

const stagePrefix = workPrefix + "-stage-"

var stageName = regexp.MustCompile(`^` + regexp.QuoteMeta(stagePrefix) + `[A-Z2-7]{16}$`)

// isStage reports whether a name is the stage of this or an earlier run.
func isStage(info fs.FileInfo) bool { return info.IsDir() && stageName.MatchString(info.Name()) }

// A stage is the working folder of one run, with unfinished files and the
// spill. It is made on first use, so a folder that lacks nothing is not written.
type stage struct {
	root *os.Root

	mu      sync.Mutex
	claimed bool
	lock    *flock.Flock
	name    string
	dir     *os.Root

	spillMu sync.Mutex
	spill   *os.File
}

var errBusy = errors.New("another quasicast process is writing to this folder")

// claim locks the folder, and removes what earlier runs left. s.mu is held.
//
// Where folders cannot be locked, a second run can remove the first one's
// stage. That run then fails, but commits nothing wrong.
func (s *stage) claim() error {
	if s.claimed {
		return nil
	}
	lock := flock.New(s.root.Name(), flock.SetFlag(os.O_RDONLY))
	if locked, err := lock.TryLock(); locked {
		s.lock = lock
	} else if err == nil {
		return errBusy
	}
	top, err := s.root.Open(".")
	if err != nil {
		return err
	}
	defer top.Close()
	names, err := top.Readdirnames(-1)
	if err != nil {
		return err
	}
	for _, name := range names {
		if !stageName.MatchString(name) {
			continue
		}
		if info, err := s.root.Lstat(name); err == nil && isStage(info) {
			if err := s.root.RemoveAll(name); err != nil {
				return err
			}
		}
	}
	s.claimed = true
	return nil
}

// tidy is claim for a run that may have staged nothing.
func (s *stage) tidy() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.claim()
}

func (s *stage) make() (*os.Root, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.dir != nil {
		return s.dir, nil
	}
	if err := s.claim(); err != nil {
		return nil, err
	}
	name := stagePrefix + rand.Text()[:16]
	if err := s.root.Mkdir(name, 0o700); err != nil {
		return nil, err
	}
	dir, err := s.root.OpenRoot(name)
	s.name, s.dir = name, dir
	return dir, err
}

func (s *stage) open(name string, flag int) (*os.File, error) {
	dir, err := s.make()
	if err != nil {
		return nil, err
	}
	return dir.OpenFile(name, flag, 0o600)
}

func (s *stage) spillFile() (file *os.File, err error) {
	s.spillMu.Lock()
	defer s.spillMu.Unlock()
	if s.spill == nil {
		s.spill, err = s.open("spill", os.O_RDWR|os.O_CREATE|os.O_EXCL)
	}
	return s.spill, err
}

// ReadAt reads from the spill.
func (s *stage) ReadAt(p []byte, offset int64) (int, error) {
	file, err := s.spillFile()
	if err != nil {
		return 0, err
	}
	return file.ReadAt(p, offset)
}

// WriteAt writes to the spill.
func (s *stage) WriteAt(p []byte, offset int64) (int, error) {
	file, err := s.spillFile()
	if err != nil {
		return 0, err
	}
	return file.WriteAt(p, offset)
}

// remove deletes the stage and unlocks the folder.
func (s *stage) remove() (err error) {
	if s.spill != nil {
		s.spill.Close()
	}
	if s.dir != nil {
		s.dir.Close()
	}
	if s.name != "" {
		err = s.root.RemoveAll(s.name)
	}
	if s.lock != nil {
		err = errors.Join(err, s.lock.Close())
	}
	s.spill, s.dir, s.name, s.lock, s.claimed = nil, nil, "", nil, false
	return err
}
