package multicast

import "golang.org/x/sys/unix"

// grantedBuffer returns the size of a socket's receive buffer. A privileged
// process first raises it past net.core.rmem_max.
func grantedBuffer(fd uintptr) (int, error) {
	_ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, wantedBuffer) // others keep what they have
	size, err := unix.GetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUF)
	return size / 2, err // Linux doubles the size, for its bookkeeping
}
