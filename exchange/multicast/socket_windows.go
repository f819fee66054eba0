package multicast

import "golang.org/x/sys/windows"

// grantedBuffer returns the size of a socket's receive buffer.
func grantedBuffer(fd uintptr) (int, error) {
	return windows.GetsockoptInt(windows.Handle(fd), windows.SOL_SOCKET, windows.SO_RCVBUF)
}
