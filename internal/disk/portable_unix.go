//go:build unix && (!linux || portabledisk)

package disk

import (
	"io/fs"
	"syscall"
)

//nolint:unconvert // the fields' types differ between systems
func identify(found fs.FileInfo) Info {
	st := found.Sys().(*syscall.Stat_t)
	return Info{Device: uint64(st.Dev), Inode: uint64(st.Ino), Links: uint64(st.Nlink), Owner: int(st.Uid), Group: int(st.Gid)}
}
