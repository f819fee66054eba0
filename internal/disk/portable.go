//go:build !linux || portabledisk

package disk

import (
	"errors"
	"io/fs"
	"math"
	"os"
	"path"
	"runtime"
	"syscall"
	"time"
)

// This file has the calls on folders and files for systems other than Linux. An os.Root
// follows links that stay inside it, which this package must not. So each name is first
// checked to be no link, and what is then opened is checked to be the same file.

type dirHandle struct {
	root *os.Root
	// os.Root renames and links only within one root. So these calls use top, the root of
	// the top folder, and fromTop, this folder's path in that.
	top     *os.Root
	fromTop string
}

// withCause is [Cause] for a call that also returns a value.
func withCause[T any](value T, err error) (T, error) { return value, Cause(err) }

func openTop(name string) (dirHandle, error) {
	root, err := os.OpenRoot(name)
	return dirHandle{root, root, "."}, err
}

func (d dirHandle) openDir(name string) (dirHandle, error) {
	before, err := d.root.Lstat(name)
	if err != nil {
		return dirHandle{}, Cause(err)
	}
	if !before.IsDir() {
		return dirHandle{}, syscall.ENOTDIR
	}
	root, err := d.root.OpenRoot(name)
	if err != nil {
		return dirHandle{}, Cause(err)
	}
	if after, err := root.Stat("."); err != nil || !os.SameFile(before, after) {
		root.Close()
		return dirHandle{}, syscall.ENOTDIR
	}
	return dirHandle{root, d.top, path.Join(d.fromTop, name)}, nil
}

func (d dirHandle) openFile(name string, flag int, perm fs.FileMode) (fileHandle, error) {
	if flag&os.O_EXCL != 0 {
		file, err := d.root.OpenFile(name, flag, perm)
		return fileHandle{file}, Cause(err)
	}
	before, err := d.root.Lstat(name)
	if err != nil {
		return fileHandle{}, Cause(err)
	}
	if !before.Mode().IsRegular() {
		return fileHandle{}, syscall.ELOOP
	}
	file, err := d.root.OpenFile(name, flag, perm)
	if err != nil {
		return fileHandle{}, Cause(err)
	}
	if after, err := file.Stat(); err != nil || !os.SameFile(before, after) {
		file.Close()
		return fileHandle{}, syscall.ELOOP
	}
	return fileHandle{file}, nil
}

// Close closes the folder.
func (d dirHandle) Close() error { return d.root.Close() }

func (d dirHandle) list(bool) ([]string, error) {
	self, err := d.root.Open(".")
	if err != nil {
		return nil, Cause(err)
	}
	defer self.Close()
	return withCause(self.Readdirnames(-1))
}

// Stat describes a name.
func (d dirHandle) Stat(name string) (Info, error) { return describe(d.root.Lstat(name)) }

func describe(found fs.FileInfo, err error) (Info, error) {
	if err != nil {
		return Info{}, Cause(err)
	}
	info := identify(found)
	info.Mode, info.Size = found.Mode(), found.Size()
	info.Seconds, info.Nanos = found.ModTime().Unix(), int32(found.ModTime().Nanosecond())
	return info, nil
}

// Readlink returns where a link points.
func (d dirHandle) Readlink(name string) (string, error) { return withCause(d.root.Readlink(name)) }

// Writable returns nil: on these systems, a lack of permission shows only at the write.
func (dirHandle) Writable() error { return nil }

// MountPoint returns false: on these systems, a mount shows only by a change of device.
func (dirHandle) MountPoint() bool { return false }

// InheritanceKey returns "": what a folder passes on to new files is unknown.
func (dirHandle) InheritanceKey() string { return "" }

// Volume describes the folder's file system.
func (d dirHandle) Volume() Volume { return volumeOf(d.root) }

func (d dirHandle) mkdir(name string, perm fs.FileMode) error { return Cause(d.root.Mkdir(name, perm)) }
func (d dirHandle) symlink(name, target string) error         { return Cause(d.root.Symlink(target, name)) }
func (d dirHandle) remove(name string) error                  { return Cause(d.root.Remove(name)) }
func (d dirHandle) chmod(mode fs.FileMode) error              { return Cause(d.root.Chmod(".", mode)) }
func (dirHandle) renameNew(string, dirHandle, string) error   { return errors.ErrUnsupported }
func (dirHandle) syncVolume() error                           { return errors.ErrUnsupported }

func (d dirHandle) link(name string, to dirHandle, newName string) error {
	if d.top != to.top {
		return errors.ErrUnsupported
	}
	return Cause(d.top.Link(path.Join(d.fromTop, name), path.Join(to.fromTop, newName)))
}

func (d dirHandle) rename(name string, to dirHandle, newName string) error {
	return Cause(d.top.Rename(path.Join(d.fromTop, name), path.Join(to.fromTop, newName)))
}

func (d dirHandle) sync() error {
	if runtime.GOOS == "windows" {
		return errors.ErrUnsupported
	}
	self, err := d.root.Open(".")
	if err != nil {
		return Cause(err)
	}
	defer self.Close()
	return Cause(self.Sync())
}

func (d dirHandle) setTime(name string, seconds int64, nanos int32) error {
	// Package os passes a time on as 64-bit nanoseconds: the years 1678 to 2262.
	if limit := math.MaxInt64/int64(1e9) - 1; seconds <= -limit || seconds >= limit {
		return syscall.ERANGE
	}
	if info, err := d.Stat(name); err != nil || info.Mode&fs.ModeSymlink != 0 {
		return err
	}
	return Cause(d.root.Chtimes(name, time.Time{}, time.Unix(seconds, int64(nanos))))
}

type fileHandle struct{ file *os.File }

// Close closes the file. Network file systems report failed writes here.
func (f fileHandle) Close() error { return Cause(f.file.Close()) }

func (f fileHandle) readAt(buf []byte, offset int64) (int, error) {
	return withCause(f.file.ReadAt(buf, offset))
}

func (f fileHandle) peek(buf []byte) (int, error) { return withCause(f.file.Read(buf)) }

func (f fileHandle) writeAt(data []byte, offset int64) (int, error) {
	return withCause(f.file.WriteAt(data, offset))
}

// Stat describes the file.
func (f fileHandle) Stat() (Info, error) { return describe(f.file.Stat()) }

// HoleEnd returns offset: holes are read as any other zeros.
func (fileHandle) HoleEnd(offset int64) int64 { return offset }

// StartSync does nothing.
func (fileHandle) StartSync(int64, int64) {}

func (f fileHandle) descriptor() int                               { return int(f.file.Fd()) }
func (f fileHandle) chown(owner, group int) error                  { return Cause(f.file.Chown(owner, group)) }
func (fileHandle) copyRange(int64, fileHandle, int64, int64) int64 { return 0 }
func (f fileHandle) truncate(size int64) error                     { return Cause(f.file.Truncate(size)) }
func (f fileHandle) sync() error                                   { return Cause(f.file.Sync()) }
func (f fileHandle) chmod(mode fs.FileMode) error                  { return Cause(f.file.Chmod(mode)) }
