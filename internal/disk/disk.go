// Package disk gives access to the file system through open folders and single names in
// them, as openat does. No method of a [Dir] follows a symbolic link or walks a path, so
// nothing below a Dir can lead out of it, and a call costs the same at any depth.
//
// On Linux it makes the system calls itself. Other systems go through [os.Root], and the
// build tag portabledisk lets tests run that code on Linux. Tests can also watch the
// calls and make them fail; see [Watch].
//
// The methods' errors name no path. The caller knows the path that means something to the
// user, while this package often sees only a working name.
package disk

import (
	"encoding/binary"
	"errors"
	"io"
	"io/fs"
	"math"
	"os"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/cespare/xxhash/v2"
)

// Info is the result of a stat. What a system does not give is zero.
type Info struct {
	Mode          fs.FileMode
	Size          int64
	Seconds       int64 // time of modification
	Nanos         int32
	Changed       int64 // ctime, in nanoseconds
	Device, Inode uint64
	Links         uint64
	Owner, Group  int
	Sparse        bool // it may have holes
}

// Unchanged reports whether now, a later stat, shows the same file with no sign of a
// write.
func (i Info) Unchanged(now Info) bool {
	if i.Links > 1 {
		now.Changed, now.Links = i.Changed, i.Links // these change when another of its hard links is replaced
	}
	now.Sparse = i.Sparse // blocks are allocated late
	return i == now
}

// Stamp returns a hash of the fields that a write to the file, or its replacement, would
// change. It is never 0. As in Unchanged, the ctime of a file with several hard links is
// left out.
func (i Info) Stamp() uint64 {
	if i.Links > 1 {
		i.Changed = 0
	}
	fields := make([]byte, 0, 40)
	for _, field := range [...]uint64{uint64(i.Size), uint64(i.Seconds), uint64(i.Nanos), uint64(i.Changed), i.Inode} {
		fields = binary.LittleEndian.AppendUint64(fields, field)
	}
	return xxhash.Sum64(fields) | 1
}

// A Volume describes the file system that a folder is on.
type Volume struct {
	// Native marks a local POSIX file system: it takes any short name, its locks
	// hold, and [Dir.SyncVolume] works.
	Native bool
	// Modeless marks one that makes up permission bits, as FAT does. Foreign marks one
	// that may or may not, since it shows another system's files, as FUSE and SMB do.
	Modeless, Foreign bool
	// OnDevice says that a foreign volume is on a local disk, as NTFS under FUSE is.
	OnDevice bool
	// Clones says that copies may share their blocks.
	Clones bool
	// Free is the free space in bytes, and FreeFiles the free inodes. Each is
	// math.MaxInt64 if unknown.
	Free, FreeFiles int64
	Block           int64 // the unit in which space is allocated
}

var unknownVolume = Volume{Free: math.MaxInt64, FreeFiles: math.MaxInt64, Block: 1}

// A Dir is an open folder. It is safe for concurrent use. The name "." is the
// folder itself.
type Dir struct {
	dirHandle
	watcher
	listed atomic.Bool
}

// List returns the names in the folder, in no order.
func (d *Dir) List() ([]string, error) { return d.list(!d.listed.Swap(true)) }

// Open opens a top folder. This path alone may lead through links.
func Open(name string) (*Dir, error) {
	h, err := openTop(name)
	if err != nil {
		return nil, Cause(err)
	}
	return &Dir{dirHandle: h, watcher: topWatcher(name)}, nil
}

// Dir opens a folder in d.
func (d *Dir) Dir(name string) (*Dir, error) {
	h, err := d.openDir(name)
	if err != nil {
		return nil, err
	}
	return &Dir{dirHandle: h, watcher: d.at(name)}, nil
}

// Open opens a file in d for reading, and for writing too if write is set. It
// does not wait for a pipe.
func (d *Dir) Open(name string, write bool) (*File, error) {
	flag := os.O_RDONLY
	if write {
		flag = os.O_RDWR
	}
	return d.file(name, flag, 0)
}

// Peek reads the start of a file in d with one call, which may give less than there is.
func (d *Dir) Peek(name string, buf []byte) (int, error) {
	if err := d.at(name).notifyRead(0, int64(len(buf))); err != nil {
		return 0, err
	}
	h, err := d.openFile(name, os.O_RDONLY, 0)
	if err != nil {
		return 0, err
	}
	defer h.Close()
	return h.peek(buf)
}

// Create makes a file that did not exist, with perm less the umask.
func (d *Dir) Create(name string, perm fs.FileMode) (*File, error) {
	if err := d.at(name).notify(Create); err != nil {
		return nil, err
	}
	return d.file(name, os.O_RDWR|os.O_CREATE|os.O_EXCL, perm)
}

func (d *Dir) file(name string, flag int, perm fs.FileMode) (*File, error) {
	h, err := d.openFile(name, flag, perm)
	if err != nil {
		return nil, err
	}
	return &File{h, d.at(name)}, nil
}

// Mkdir makes a folder, with perm less the umask.
func (d *Dir) Mkdir(name string, perm fs.FileMode) error {
	return d.at(name).do(Create, func() error { return d.mkdir(name, perm) })
}

// Symlink makes a link.
func (d *Dir) Symlink(name, target string) error {
	return d.at(name).do(Create, func() error { return d.symlink(name, target) })
}

// Link makes a hard link of a file. The new name must be free.
func (d *Dir) Link(name string, to *Dir, newName string) error {
	return to.at(newName).do(Create, func() error { return d.link(name, to.dirHandle, newName) })
}

// Remove removes a file, a link or an empty folder.
func (d *Dir) Remove(name string) error {
	return d.at(name).do(Remove, func() error { return d.remove(name) })
}

// Move renames a file, in one step. Unless replace is set, it fails with [fs.ErrExist] if
// the new name is taken.
func (d *Dir) Move(name string, to *Dir, newName string, replace bool) error {
	if err := d.at(name).notifyEvent(Event{Op: Move, To: to.at(newName).path}); err != nil {
		return err
	}
	if !replace {
		if err := d.renameNew(name, to.dirHandle, newName); !unsupported(err) {
			return err
		}
		// The system has no rename that refuses to replace. A hard link refuses too.
		// Where there are no hard links either, a stat before the rename must do.
		if d.link(name, to.dirHandle, newName) == nil {
			_ = d.remove(name) // else it goes with the other working files
			return nil
		}
		if _, err := to.Stat(newName); err == nil {
			return fs.ErrExist
		} else if !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return d.rename(name, to.dirHandle, newName)
}

// Sync puts the folder's names on disk, where folders can be synced.
func (d *Dir) Sync() error {
	if err := d.notify(Sync); err != nil {
		return err
	}
	if err := d.sync(); !unsupported(err) && !errors.Is(err, syscall.EROFS) {
		return err
	}
	return nil
}

// SyncVolume puts all of a [Volume.Native] file system on disk. It reports any
// write there that has failed since d was opened.
func (d *Dir) SyncVolume() error {
	return d.do(SyncVolume, func() error { return d.syncVolume() })
}

// SetMode sets the folder's own mode.
func (d *Dir) SetMode(mode fs.FileMode) error {
	return d.do(SetMode, func() error { return d.chmod(mode) })
}

// SetTime sets the time of modification of a name.
func (d *Dir) SetTime(name string, seconds int64, nanos int32) error {
	return d.at(name).do(SetTime, func() error { return d.setTime(name, seconds, nanos) })
}

// A File is an open file. It is safe for concurrent use until it is closed.
type File struct {
	fileHandle
	watcher
}

// ReadAt implements [io.ReaderAt].
func (f *File) ReadAt(buf []byte, offset int64) (int, error) {
	if err := f.notifyRead(offset, int64(len(buf))); err != nil {
		return 0, err
	}
	return f.readAt(buf, offset)
}

// WriteAt implements [io.WriterAt].
func (f *File) WriteAt(data []byte, offset int64) (int, error) {
	if err := f.notify(Write); err != nil {
		return 0, err
	}
	return f.writeAt(data, offset)
}

// SetSize extends a file by a hole, or cuts it.
func (f *File) SetSize(size int64) error {
	return f.do(Write, func() error { return f.truncate(size) })
}

// SetMode sets the file's mode.
func (f *File) SetMode(mode fs.FileMode) error {
	return f.do(SetMode, func() error { return f.chmod(mode) })
}

// Sync puts the file on disk.
func (f *File) Sync() error {
	return f.do(Sync, func() error { return f.sync() })
}

var copyBuffers = sync.Pool{New: func() any { return new([256 << 10]byte) }}

// CopyFrom copies n bytes of another file, or fewer if that ends. Where it can, the
// kernel does the copying, and may share the blocks between the two files.
func (f *File) CopyFrom(offset int64, from *File, fromOffset, n int64) error {
	if err := f.notify(Write); err != nil {
		return err
	}
	if err := from.notifyRead(fromOffset, n); err != nil {
		return err
	}
	done := f.copyRange(offset, from.fileHandle, fromOffset, n)
	if done == n {
		return nil
	}
	buf := copyBuffers.Get().(*[256 << 10]byte)
	defer copyBuffers.Put(buf)
	_, err := io.CopyBuffer(io.NewOffsetWriter(f, offset+done), io.NewSectionReader(from, fromOffset+done, n-done), buf[:])
	return err
}

// Cause returns an error without the paths and calls that package os adds.
func Cause(err error) error {
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		return e.Err
	}
	if e, ok := errors.AsType[*os.LinkError](err); ok {
		return e.Err
	}
	return err
}

func unsupported(err error) bool {
	return errors.Is(err, errors.ErrUnsupported) || errors.Is(err, syscall.EINVAL)
}

// Refused reports whether an error of SetMode or SetTime says only that the file
// system keeps no such thing, or does not let us set it.
func Refused(err error) bool {
	return unsupported(err) || errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.ERANGE)
}
