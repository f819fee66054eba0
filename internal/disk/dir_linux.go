//go:build !portabledisk

package disk

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// This file has the calls on folders for Linux, each relative to the folder's descriptor.
// A "drop box" below is a folder that we may write and enter, but not list. It can be
// opened only with O_PATH, and listing or syncing such a descriptor fails with EBADF.

// A dirHandle is a bare descriptor, as is a fileHandle. An os.File costs about as much to
// make as the system call that opens a small file.
type dirHandle struct{ fd int }

// retry repeats a call that a signal has interrupted, as on network file systems.
func retry(call func() error) error {
	for {
		if err := call(); !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}

func openAt(dir int, name string, flag int, perm fs.FileMode) (fd int, err error) {
	err = retry(func() (err error) {
		fd, err = unix.Openat(dir, name, flag|unix.O_CLOEXEC, uint32(perm))
		return err
	})
	return fd, err
}

func openTop(name string) (dirHandle, error) {
	fd, err := openAt(unix.AT_FDCWD, name, unix.O_DIRECTORY, 0)
	if errors.Is(err, unix.EACCES) { // a drop box can be written, though not listed
		fd, err = openAt(unix.AT_FDCWD, name, unix.O_DIRECTORY|unix.O_PATH, 0)
	}
	return dirHandle{fd}, err
}

func (d dirHandle) openDir(name string) (dirHandle, error) {
	fd, err := openAt(d.fd, name, unix.O_DIRECTORY|unix.O_NOFOLLOW, 0)
	return dirHandle{fd}, err
}

func (d dirHandle) openFile(name string, flag int, perm fs.FileMode) (fileHandle, error) {
	fd, err := openAt(d.fd, name, flag|unix.O_NOFOLLOW|unix.O_NONBLOCK|unix.O_NOCTTY, perm)
	return fileHandle{fd}, err
}

// Close closes the folder.
func (d dirHandle) Close() error { return unix.Close(d.fd) }

var listBuffers = sync.Pool{New: func() any { return new([32 << 10]byte) }}

// list returns the folder's names. Listing moves a descriptor's position, so only the
// first listing can use d's own.
func (d dirHandle) list(first bool) (names []string, err error) {
	own := d
	if !first {
		if own, err = d.openDir("."); err != nil {
			return nil, err
		}
		defer own.Close()
	}
	buf := listBuffers.Get().(*[32 << 10]byte)
	defer listBuffers.Put(buf)
	for {
		var n int
		if err := retry(func() (err error) { n, err = unix.Getdents(own.fd, buf[:]); return err }); errors.Is(err, unix.EBADF) {
			return nil, unix.EACCES // a drop box
		} else if err != nil || n == 0 {
			return names, err
		}
		_, _, names = unix.ParseDirent(buf[:n], -1, names)
	}
}

// Stat describes a name.
func (d dirHandle) Stat(name string) (Info, error) {
	var st unix.Stat_t
	err := retry(func() error { return unix.Fstatat(d.fd, name, &st, unix.AT_SYMLINK_NOFOLLOW) })
	return infoOf(&st), err
}

var specialBits = [...]struct {
	mode fs.FileMode
	bit  uint32
}{{fs.ModeSetuid, unix.S_ISUID}, {fs.ModeSetgid, unix.S_ISGID}, {fs.ModeSticky, unix.S_ISVTX}}

//nolint:unconvert // the fields' types differ between processors
func infoOf(st *unix.Stat_t) Info {
	mode := fs.FileMode(st.Mode).Perm()
	for _, special := range specialBits {
		if st.Mode&special.bit != 0 {
			mode |= special.mode
		}
	}
	switch st.Mode & unix.S_IFMT {
	case unix.S_IFREG:
	case unix.S_IFDIR:
		mode |= fs.ModeDir
	case unix.S_IFLNK:
		mode |= fs.ModeSymlink
	default:
		mode |= fs.ModeIrregular
	}
	return Info{
		Mode: mode, Size: st.Size, Seconds: int64(st.Mtim.Sec), Nanos: int32(st.Mtim.Nsec), Changed: st.Ctim.Nano(),
		Device: uint64(st.Dev), Inode: st.Ino, Links: uint64(st.Nlink), Owner: int(st.Uid), Group: int(st.Gid),
		Sparse: st.Blocks*512 < st.Size,
	}
}

// Readlink returns where a link points.
func (d dirHandle) Readlink(name string) (string, error) {
	var buf [unix.PathMax]byte
	var n int
	err := retry(func() (err error) { n, err = unix.Readlinkat(d.fd, name, buf[:]); return err })
	return string(buf[:max(n, 0)]), err
}

// Writable returns why no name can be made in the folder, or nil. A folder of our
// own counts as writable, since its mode can be changed.
func (d dirHandle) Writable() error {
	err := retry(func() error { return unix.Faccessat(d.fd, ".", unix.W_OK|unix.X_OK, unix.AT_EACCESS) })
	if errors.Is(err, unix.EACCES) {
		if info, statErr := d.Stat("."); statErr == nil && info.Owner == os.Geteuid() {
			return nil
		}
	}
	return err
}

// MountPoint reports whether something is mounted on the folder, if only by a bind mount.
func (d dirHandle) MountPoint() bool {
	var st unix.Statx_t
	return unix.Statx(d.fd, "", unix.AT_EMPTY_PATH, 0, &st) == nil && st.Attributes&unix.STATX_ATTR_MOUNT_ROOT != 0
}

// InheritanceKey describes what the folder passes on to a new file: its mount, group,
// flags, default ACL and SELinux label. If two folders have the same key, a file can be
// made in one and renamed into the other, and is as if it had been made there. The key is
// empty if that cannot be told.
func (d dirHandle) InheritanceKey() string {
	var st unix.Statx_t
	err := unix.Statx(d.fd, "", unix.AT_EMPTY_PATH, unix.STATX_BASIC_STATS|unix.STATX_MNT_ID, &st)
	if err != nil || st.Mask&unix.STATX_MNT_ID == 0 || !d.Volume().Native {
		return ""
	}
	flags, _ := unix.IoctlGetUint32(d.fd, unix.FS_IOC_GETFLAGS) // none, where it fails
	const indexed, extents, inline, project = 0x1000, 0x80000, 0x10000000, 0x20000000
	if flags&project != 0 {
		return ""
	}
	acl, _ := getXattr(d.fd, "system.posix_acl_default") // likewise
	label, _ := getXattr(d.fd, "security.selinux")
	// The group counts even without the setgid bit, since some mounts always pass it on.
	return fmt.Sprintf("%d %d:%d %d %d %x %q %q", st.Mnt_id, st.Dev_major, st.Dev_minor, st.Mode&unix.S_ISGID, st.Gid,
		flags&^(indexed|extents|inline), acl, label)
}

// syncfsReports reports whether syncfs returns the errors of failed writes, as it does
// since Linux 5.8.
var syncfsReports = sync.OnceValue(func() bool {
	var name unix.Utsname
	var major, minor int
	if unix.Uname(&name) == nil {
		_, _ = fmt.Sscanf(unix.ByteSliceToString(name.Release[:]), "%d.%d", &major, &minor)
	}
	return major > 5 || major == 5 && minor >= 8
})

// Volume describes the folder's file system.
//
//nolint:unconvert // the fields' types differ between processors
func (d dirHandle) Volume() Volume {
	v := unknownVolume
	var st unix.Statfs_t
	if retry(func() error { return unix.Fstatfs(d.fd, &st) }) != nil {
		return v
	}
	const zfs, ntfs, ntfs3, virtualBox = 0x2fc12fc1, 0x5346544e, 0x7366746e, 0x786f4256
	switch uint32(st.Type) {
	case unix.XFS_SUPER_MAGIC, unix.BTRFS_SUPER_MAGIC:
		v.Native, v.Clones = syncfsReports(), true
	case unix.EXT4_SUPER_MAGIC, unix.TMPFS_MAGIC, unix.F2FS_SUPER_MAGIC, unix.OVERLAYFS_SUPER_MAGIC:
		v.Native = syncfsReports()
	case zfs:
		v.Clones = true
	case unix.MSDOS_SUPER_MAGIC, unix.EXFAT_SUPER_MAGIC:
		v.Modeless = true
	case unix.FUSE_SUPER_MAGIC, unix.CIFS_SUPER_MAGIC, unix.SMB2_SUPER_MAGIC, unix.V9FS_MAGIC, ntfs, ntfs3, virtualBox:
		info, _ := d.Stat(".")
		v.Foreign, v.OnDevice = true, unix.Major(info.Device) != 0
	}
	if blocks := st.Bavail; st.Blocks > 0 && st.Frsize > 0 { // some report nothing but zeros
		if os.Geteuid() == 0 {
			blocks = max(blocks, st.Bfree)
		}
		v.Block = int64(st.Frsize)
		v.Free = int64(min(blocks, uint64(v.Free/v.Block))) * v.Block
	}
	if v.Native && st.Files > 0 {
		v.FreeFiles = int64(min(st.Ffree, uint64(v.FreeFiles)))
	}
	return v
}

func (d dirHandle) mkdir(name string, perm fs.FileMode) error {
	return retry(func() error { return unix.Mkdirat(d.fd, name, uint32(perm)) })
}

func (d dirHandle) symlink(name, target string) error {
	return retry(func() error { return unix.Symlinkat(target, d.fd, name) })
}

func (d dirHandle) remove(name string) error {
	err := retry(func() error { return unix.Unlinkat(d.fd, name, 0) })
	if errors.Is(err, unix.EISDIR) {
		return retry(func() error { return unix.Unlinkat(d.fd, name, unix.AT_REMOVEDIR) })
	}
	return err
}

func (d dirHandle) renameNew(name string, to dirHandle, newName string) error {
	return retry(func() error { return unix.Renameat2(d.fd, name, to.fd, newName, unix.RENAME_NOREPLACE) })
}

func (d dirHandle) link(name string, to dirHandle, newName string) error {
	return retry(func() error { return unix.Linkat(d.fd, name, to.fd, newName, 0) })
}

func (d dirHandle) rename(name string, to dirHandle, newName string) error {
	return retry(func() error { return unix.Renameat(d.fd, name, to.fd, newName) })
}

func (d dirHandle) sync() error {
	if err := fileHandle(d).sync(); !errors.Is(err, unix.EBADF) {
		return err
	}
	return errors.ErrUnsupported // a drop box
}

func (d dirHandle) syncVolume() error { return retry(func() error { return unix.Syncfs(d.fd) }) }

func (d dirHandle) chmod(mode fs.FileMode) error { return fileHandle(d).chmod(mode) }

func (d dirHandle) setTime(name string, seconds int64, nanos int32) error {
	modified, err := unix.TimeToTimespec(time.Unix(seconds, int64(nanos)))
	if err != nil {
		return err
	}
	times := [2]unix.Timespec{{Nsec: unix.UTIME_OMIT}, modified}
	return retry(func() error { return unix.UtimesNanoAt(d.fd, name, times[:], unix.AT_SYMLINK_NOFOLLOW) })
}
