package multicast

import (
	"errors"
	"fmt"
	"net"
	"runtime"
	"syscall"

	"github.com/cespare/xxhash/v2"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

const (
	ethernetSize = 14
	// wantedBuffer holds what arrives at 1 Gbit/s in an eighth of a second.
	wantedBuffer = 16 << 20
	// batched is false where x/net has no calls for messages.
	batched = runtime.GOOS != "windows"
	// errTruncated is WSAEMSGSIZE: Windows read only the start of a datagram.
	errTruncated = syscall.Errno(10040)
)

// An attachment describes a socket's place on the network.
type attachment struct {
	mtu     int
	headers int // IP and UDP
	host    uint64
	buffer  int // for receiving, as granted
}

// A groupConn is what x/net's IPv4 and IPv6 connections have in common.
type groupConn interface {
	ReadBatch(ms []ipv4.Message, flags int) (int, error)
	WriteBatch(ms []ipv4.Message, flags int) (int, error)
	SetMulticastInterface(ifi *net.Interface) error
	SetMulticastLoopback(on bool) error
}

// A socket is a conn that has joined a multicast group.
type socket struct {
	attachment
	*net.UDPConn
	ip      groupConn
	group   *net.UDPAddr
	in, out [batchSize]ipv4.Message
	batch   [batchSize][]byte
}

func openSocket(c Config) (*socket, error) {
	ifi, err := findInterface(c.Interface)
	if err != nil {
		return nil, err
	}
	s := &socket{group: net.UDPAddrFromAddrPort(c.Group)}
	network := "udp4"
	if s.headers = ipv4.HeaderLen + 8; c.Group.Addr().Is6() {
		network, s.headers = "udp6", ipv6.HeaderLen+8
	}
	switch s.mtu = ifi.MTU; {
	case ifi.Flags&net.FlagUp == 0:
		return nil, errors.New("the interface is down")
	case s.mtu < 0: // Windows gives its loopback no limit
		s.mtu = maxDatagram + s.headers
	case s.mtu < minDatagram+s.headers:
		return nil, fmt.Errorf("its MTU of %d is below %d", s.mtu, minDatagram+s.headers)
	}
	addresses, err := ifi.Addrs()
	if err != nil {
		return nil, err
	}
	s.host = xxhash.Sum64String(fmt.Sprint(ifi.HardwareAddr, addresses))
	if s.UDPConn, err = net.ListenMulticastUDP(network, ifi, s.group); err != nil {
		return nil, err
	}
	if err := s.configure(c, ifi); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	for i := range batchSize {
		// A longer datagram is cut short, and so fails its check.
		s.in[i].Buffers = [][]byte{make([]byte, min(s.mtu, maxDatagram))}
		s.out[i] = ipv4.Message{Buffers: make([][]byte, 1), Addr: s.group}
	}
	return s, nil
}

func (s *socket) configure(c Config, ifi *net.Interface) (err error) {
	if c.Group.Addr().Is6() {
		ip := ipv6.NewPacketConn(s.UDPConn)
		s.ip, err = ip, ip.SetMulticastHopLimit(c.TTL)
	} else {
		ip := ipv4.NewPacketConn(s.UDPConn)
		s.ip, err = ip, ip.SetMulticastTTL(c.TTL)
	}
	// On Windows it is the receiver that must allow loopback, so that starts on.
	if err := errors.Join(err, s.ip.SetMulticastInterface(ifi), s.setLoopback(true)); err != nil {
		return err
	}
	// Linux grants what it can; other systems refuse what is too much.
	for size := wantedBuffer; size >= 64<<10 && s.SetReadBuffer(size) != nil; {
		size /= 2
	}
	raw, err := s.SyscallConn()
	if err != nil {
		return err
	}
	var bufferErr error
	err = raw.Control(func(fd uintptr) { s.buffer, bufferErr = grantedBuffer(fd) })
	return errors.Join(err, bufferErr)
}

func (s *socket) setLoopback(on bool) error { return s.ip.SetMulticastLoopback(on) }

func (s *socket) read() ([][]byte, error) {
	if !batched {
		buf := s.in[0].Buffers[0]
		n, err := s.Read(buf)
		if errors.Is(err, errTruncated) {
			n, err = len(buf), nil
		}
		return append(s.batch[:0], buf[:n]), err
	}
	n, err := s.ip.ReadBatch(s.in[:], 0)
	if err != nil {
		return nil, err
	}
	for i := range n {
		s.batch[i] = s.in[i].Buffers[0][:s.in[i].N]
	}
	return s.batch[:n], nil
}

func (s *socket) write(batch [][]byte) (refused int, last error) {
	for i, b := range batch {
		s.out[i].Buffers[0] = b
	}
	for sent := 0; sent < len(batch); {
		n, err := 1, error(nil)
		if batched {
			n, err = s.ip.WriteBatch(s.out[sent:len(batch)], 0)
		} else {
			_, err = s.WriteToUDP(batch[sent], s.group)
		}
		if err != nil {
			n, refused, last = 1, refused+1, err
		}
		sent += n
	}
	return refused, last
}
