package disk

import (
	"cmp"
	"fmt"

	"golang.org/x/sys/unix"
)

// chattrFlags are the flags of chattr(1) that a file can get after its bytes: s, u, c,
// S, d and A. A file that is immutable or append-only cannot be replaced at all.
const chattrFlags = 0x1 | 0x2 | 0x4 | 0x8 | 0x40 | 0x80

// noCopyOnWrite is the flag C, which Btrfs ignores on a file that is not empty.
const noCopyOnWrite = 0x800000

func inheritAttributes(to, from int, lose func(what string, why error)) {
	_ = unix.Fremovexattr(to, aclXattr) // the one that the folder handed down, if any
	copyXattrs(to, from, lose)

	// A file system without such flags fails these calls, and then there are none.
	want, _ := unix.IoctlGetUint32(from, unix.FS_IOC_GETFLAGS)
	if want &= chattrFlags | noCopyOnWrite; want == 0 {
		return
	}
	has, _ := unix.IoctlGetUint32(to, unix.FS_IOC_GETFLAGS)
	err := unix.IoctlSetPointerInt(to, unix.FS_IOC_SETFLAGS, int(has|want))
	if has, _ = unix.IoctlGetUint32(to, unix.FS_IOC_GETFLAGS); want&^has != 0 {
		lose(fmt.Sprintf("its chattr flags %#x", want&^has), cmp.Or(err, errIgnored))
	}
}
