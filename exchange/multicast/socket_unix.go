//go:build unix && !linux

package multicast

import "golang.org/x/sys/unix"

// grantedBuffer returns the size of a socket's receive buffer.
func grantedBuffer(fd uintptr) (int, error) {
	return unix.GetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUF)
}
