package store

import (
	"errors"
	"os"

	"github.com/gofrs/flock"

	"example.com/quasicast/internal/disk"
)

// Runs keep out of each other's way by an flock on the folder itself. It leaves no file
// behind, and ends with the process.

// A FolderLock keeps other runs from writing to a folder. Take it before [ScanWith],
// pass it in [OpenOptions.Lock], and close it last. Then no other run can come between
// the listing and the writes that rely on it.
//
// The lock is advisory, so other programs are not held up. On a file system that has
// no locks it does nothing.
type FolderLock struct {
	flock  *flock.Flock // nil where folders cannot be locked
	dir    string
	shared bool
}

var (
	errBusy   = errors.New("another quasicast process is writing to this folder, or relies on it as a source")
	errShared = errors.New("it is kept, since the folder's lock is a shared one")
)

// Lock locks a folder for one run. It fails at once if another run has a lock on it.
func Lock(dir string) (*FolderLock, error) {
	l, err := lockFolder(dir, false)
	return l, inFolder(dir, err)
}

// LockShared is [Lock] for a folder in which the run overwrites nothing: a source, or
// that of a send-only user. Several runs can have this lock at once.
func LockShared(dir string) (*FolderLock, error) {
	l, err := lockFolder(dir, true)
	return l, inFolder(dir, err)
}

func lockFolder(dir string, shared bool) (*FolderLock, error) {
	lock := flock.New(dir, flock.SetFlag(os.O_RDONLY))
	try := lock.TryLock
	if shared {
		try = lock.TryRLock
	}
	switch locked, err := try(); {
	case locked:
		return &FolderLock{lock, dir, shared}, nil
	case err == nil:
		return nil, errBusy
	}
	return &FolderLock{nil, dir, shared}, nil // it cannot be locked; if it cannot be opened either, the next step says so
}

// covers reports whether the lock is still held, and is that of a folder.
func (l *FolderLock) covers(dir string) bool {
	return disk.Resolve(l.dir) == disk.Resolve(dir) && (l.flock == nil || l.flock.Locked() || l.flock.RLocked())
}

// exclusive reports whether no other run can be at work in the folder.
func (l *FolderLock) exclusive() bool { return l.flock != nil && !l.shared }

// Close releases the lock. It may be called again.
func (l *FolderLock) Close() error {
	if l.flock == nil {
		return nil
	}
	return l.flock.Close()
}
