package multicast

import (
	"encoding/binary"
	"errors"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// cmsgSpace is room for the ancillary data of a received message, which gives the
// size of its datagrams and the time of its arrival.
const cmsgSpace = 64

// grantedBuffer returns the size of a socket's receive buffer. A privileged
// process first raises it past net.core.rmem_max.
func grantedBuffer(fd uintptr) (int, error) {
	_ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, wantedBuffer) // without the privilege, the size stays
	size, err := unix.GetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUF)
	return size / 2, err // Linux doubles the size, for its bookkeeping
}

// enableOffload asks for receive offload and for times of arrival, and reports
// whether the system has segmentation offload. Linux before 4.18 would send a
// batch as one datagram. Each of the three is only a gain, so none is an error.
func enableOffload(fd uintptr) (segments bool) {
	_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_UDP, unix.UDP_GRO, 1)
	_ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1)
	_, err := unix.GetsockoptInt(int(fd), unix.IPPROTO_UDP, unix.UDP_SEGMENT)
	return err == nil
}

// segmentOption writes over b the option that cuts a message into datagrams of this size.
func segmentOption(b []byte, size int) []byte {
	header := unix.Cmsghdr{Level: unix.IPPROTO_UDP, Type: unix.UDP_SEGMENT}
	header.SetLen(unix.CmsgLen(2))
	b = append(b[:0], make([]byte, unix.CmsgSpace(2))...)
	copy(b, unsafe.Slice((*byte)(unsafe.Pointer(&header)), unix.SizeofCmsghdr))
	binary.NativeEndian.PutUint16(b[unix.CmsgLen(0):], uint16(size))
	return b
}

// refusesOffload reports whether datagrams that the system refused together may
// pass one by one. EIO comes from a device without checksum offload or from
// IPsec, and the others from a route with a smaller MTU.
func refusesOffload(err error) bool {
	return errors.Is(err, unix.EIO) || errors.Is(err, unix.EINVAL) || errors.Is(err, unix.EMSGSIZE)
}

// readCmsgs sets an arrival's datagram size and time from the ancillary data.
// On entry, a.at is the time at which the message was read.
func readCmsgs(a *arrival, cmsgs []byte) {
	for len(cmsgs) >= unix.CmsgLen(0) {
		header, data, rest, err := unix.ParseOneSocketControlMessage(cmsgs)
		if err != nil {
			return
		}
		switch cmsgs = rest; {
		case header.Level == unix.IPPROTO_UDP && header.Type == unix.UDP_GRO && len(data) >= 4:
			a.size = max(int(binary.NativeEndian.Uint32(data)), 1)
		case header.Level == unix.SOL_SOCKET && header.Type == unix.SCM_TIMESTAMPNS:
			var stamp unix.Timespec
			copy(unsafe.Slice((*byte)(unsafe.Pointer(&stamp)), unsafe.Sizeof(stamp)), data)
			// The kernel uses the wall clock, which can jump, so only a plausible age is taken from it.
			if age := a.at.Sub(time.Unix(stamp.Unix())); age > 0 && age < maxDelay {
				a.at = a.at.Add(-age)
			}
		}
	}
}
