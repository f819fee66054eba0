package multicast

import (
	"errors"
	"fmt"
	"net"
	"runtime"
	"time"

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

	// In this file, a message is the unit of sendmmsg and recvmmsg: one datagram,
	// or with offload several of one size. These bound its datagrams and its bytes.
	maxSegments = 64
	maxMessage  = 1<<16 - 1 - ipv6.HeaderLen - 8
	// readBatch is the most messages read at once.
	readBatch = 32
)

// An interfaceInfo describes the network interface that a socket uses.
type interfaceInfo struct {
	mtu     int    // the interface's MTU, or the user's cap if that is lower
	headers int    // the bytes of IP and UDP headers around a datagram
	host    uint64 // a hash of the interface's addresses
	buffer  int    // the size of the receive buffer that the system granted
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
	interfaceInfo
	*net.UDPConn
	ip       groupConn
	group    *net.UDPAddr
	in       [readBatch]ipv4.Message
	arrivals [readBatch]arrival
	out      [batchSize]ipv4.Message
	counts   [batchSize]int // how many datagrams each message in out holds
	segments bool           // segmentation offload works, as far as is known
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
		s.mtu = maxMTU
	case s.mtu < minMTU:
		return nil, fmt.Errorf("its MTU of %d is below %d", s.mtu, minMTU)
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
	if c.MTU > 0 {
		s.mtu = min(s.mtu, c.MTU)
	}
	for i := range s.in {
		s.in[i] = ipv4.Message{Buffers: [][]byte{make([]byte, 1<<16)}, OOB: make([]byte, cmsgSpace)}
	}
	for i := range s.out {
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
	err = raw.Control(func(fd uintptr) {
		s.buffer, bufferErr = grantedBuffer(fd)
		s.segments = enableOffload(fd)
	})
	return errors.Join(err, bufferErr)
}

func (s *socket) setLoopback(on bool) error { return s.ip.SetMulticastLoopback(on) }

func (s *socket) read() ([]arrival, error) {
	n, err := 1, error(nil)
	if batched {
		n, err = s.ip.ReadBatch(s.in[:], 0)
	} else {
		s.in[0].N, err = s.Read(s.in[0].Buffers[0])
	}
	if err != nil {
		return nil, err
	}
	now := time.Now()
	for i, m := range s.in[:n] {
		s.arrivals[i] = arrival{data: m.Buffers[0][:m.N], size: m.N, at: now}
		readCmsgs(&s.arrivals[i], m.OOB[:m.NN])
	}
	return s.arrivals[:n], nil
}

func (s *socket) write(data []byte, sizes []int) (refused int, last error) {
	for len(sizes) > 0 {
		messages := s.pack(data, sizes)
		n, err := 1, error(nil)
		if batched {
			n, err = s.ip.WriteBatch(messages, 0)
		} else {
			_, err = s.WriteToUDP(messages[0].Buffers[0], s.group)
		}
		if err != nil && s.counts[0] > 1 && refusesOffload(err) {
			s.segments = false
			continue
		}
		if err != nil {
			n, refused, last = 1, refused+s.counts[0], err
		}
		for i := range n {
			data, sizes = data[len(messages[i].Buffers[0]):], sizes[s.counts[i]:]
		}
	}
	return refused, last
}

// pack puts datagrams into messages. With offload, a message takes a run of one
// size, and one shorter datagram after it.
func (s *socket) pack(data []byte, sizes []int) []ipv4.Message {
	n := 0
	for ; len(sizes) > 0; n++ {
		count, bytes := 1, sizes[0]
		for s.segments && count < min(len(sizes), maxSegments) &&
			sizes[count-1] == sizes[0] && sizes[count] <= sizes[0] && bytes+sizes[count] <= maxMessage {
			count, bytes = count+1, bytes+sizes[count]
		}
		m := &s.out[n]
		m.Buffers[0], m.OOB, s.counts[n] = data[:bytes], m.OOB[:0], count
		if count > 1 {
			m.OOB = segmentOption(m.OOB, sizes[0])
		}
		data, sizes = data[bytes:], sizes[count:]
	}
	return s.out[:n]
}
