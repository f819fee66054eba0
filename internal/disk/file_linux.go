//go:build !portabledisk

package disk

import (
	"errors"
	"io"
	"io/fs"
	"math"

	"golang.org/x/sys/unix"
)

// This file has the calls on open files for Linux. They all take an offset, so goroutines
// can share a descriptor.

type fileHandle struct{ fd int }

// Close closes the file. Network file systems report failed writes here.
func (f fileHandle) Close() error { return unix.Close(f.fd) }

func (f fileHandle) readAt(buf []byte, offset int64) (int, error) {
	return f.transfer(unix.Pread, buf, offset, io.EOF)
}

func (f fileHandle) peek(buf []byte) (int, error) { return unix.Pread(f.fd, buf, 0) }

func (f fileHandle) writeAt(data []byte, offset int64) (int, error) {
	return f.transfer(unix.Pwrite, data, offset, io.ErrShortWrite)
}

// transfer repeats a read or a write until all of buf is done. If a call moves no byte,
// it returns the error stuck.
func (f fileHandle) transfer(call func(int, []byte, int64) (int, error), buf []byte, offset int64, stuck error) (int, error) {
	done := 0
	for done < len(buf) {
		switch n, err := call(f.fd, buf[done:], offset+int64(done)); {
		case errors.Is(err, unix.EINTR):
		case err != nil:
			return done, err
		case n == 0:
			return done, stuck
		default:
			done += n
		}
	}
	return done, nil
}

// Stat describes the file.
func (f fileHandle) Stat() (Info, error) {
	var st unix.Stat_t
	err := retry(func() error { return unix.Fstat(f.fd, &st) })
	return infoOf(&st), err
}

// HoleEnd returns the end of the hole at offset, or offset if there is none. A hole that
// reaches the end of the file ends at math.MaxInt64.
func (f fileHandle) HoleEnd(offset int64) int64 {
	next, err := unix.Seek(f.fd, offset, unix.SEEK_DATA)
	switch {
	case errors.Is(err, unix.ENXIO):
		return math.MaxInt64
	case err != nil:
		return offset
	}
	return next
}

// StartSync begins to write a run to disk, so that a later Sync has less to wait for.
func (f fileHandle) StartSync(offset, n int64) {
	_ = unix.SyncFileRange(f.fd, offset, n, unix.SYNC_FILE_RANGE_WRITE) // Sync reports what fails
}

func (f fileHandle) descriptor() int { return f.fd }

func (f fileHandle) chown(owner, group int) error {
	return retry(func() error { return unix.Fchown(f.fd, owner, group) })
}

// copyRange copies with copy_file_range, and returns how much it has copied. The caller
// copies the rest through memory, and meets any real error then.
func (f fileHandle) copyRange(offset int64, from fileHandle, fromOffset, n int64) (done int64) {
	for done < n {
		step, err := unix.CopyFileRange(from.fd, &fromOffset, f.fd, &offset, int(min(n-done, 1<<30)), 0)
		if err != nil || step == 0 {
			break
		}
		done += int64(step)
	}
	return done
}

func (f fileHandle) truncate(size int64) error {
	return retry(func() error { return unix.Ftruncate(f.fd, size) })
}

func (f fileHandle) sync() error { return retry(func() error { return unix.Fsync(f.fd) }) }

func (f fileHandle) chmod(mode fs.FileMode) error {
	bits := uint32(mode.Perm())
	for _, special := range specialBits {
		if mode&special.mode != 0 {
			bits |= special.bit
		}
	}
	return retry(func() error { return unix.Fchmod(f.fd, bits) })
}
