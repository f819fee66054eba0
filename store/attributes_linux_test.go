package store

import (
	"encoding/binary"
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

func littleEndian(words ...uint32) (data []byte) {
	for _, word := range words {
		data = binary.LittleEndian.AppendUint32(data, word)
	}
	return data
}

// The kernel is the judge: what it accepts for the stale copy, it must show for the healed one.
func TestHealedFileKeepsItsAttributes(t *testing.T) {
	f, _ := stalePair(t)
	f.opening.Replace = true
	path := filepath.Join(f.dir("b"), "x")
	_ = os.Chown(path, 4321, 8765) // only root can
	require.NoError(t, os.Chmod(path, 0o750|fs.ModeSetuid|fs.ModeSetgid))
	const nobody = 1<<32 - 1
	attributes := map[string][]byte{
		"user.label": []byte("kept"),
		"user.empty": {},
		// user::rwx user:7:r-- group::r-x mask::r-x other::---
		"system.posix_acl_access": littleEndian(2, 7<<16|0x01, nobody, 4<<16|0x02, 7, 5<<16|0x04, nobody, 5<<16|0x10, nobody, 0x20, nobody),
		// cap_net_raw=ep
		"security.capability": littleEndian(0x02000001, 1<<unix.CAP_NET_RAW, 0, 0, 0),
	}
	for name, value := range attributes {
		if err := unix.Setxattr(path, name, value, 0); err != nil {
			t.Logf("without %s: %v", name, err)
			delete(attributes, name)
		}
	}
	var was, now unix.Stat_t
	require.NoError(t, unix.Stat(path, &was))
	require.Empty(t, f.heal("b"))
	require.NoError(t, unix.Stat(path, &now))
	require.NotEqual(t, was.Ino, now.Ino)
	require.Equal(t, []uint32{was.Mode, was.Uid, was.Gid}, []uint32{now.Mode, now.Uid, now.Gid})
	for name, want := range attributes {
		value := make([]byte, 100)
		size, err := unix.Getxattr(path, name, value)
		require.NoError(t, err, name)
		require.Equal(t, want, value[:size], name)
	}
}
