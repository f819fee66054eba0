package multicast

import (
	"context"
	"crypto/rand"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"sync/atomic"

	"example.com/quasicast/exchange"
)

// Config says where and how a [Carrier] sends.
type Config struct {
	// Group is an IPv4 or IPv6 multicast address with a UDP port. It must be
	// the same on all peers. Several exchanges may share one.
	Group netip.AddrPort
	// Interface names the network interface to send and listen on.
	Interface string
	// Rate caps what all peers send together, in bits a second, with the
	// Ethernet, IP and UDP headers. It is 0 for no cap, or 100,000 at least. The
	// lowest cap among the peers holds. Below it, the rate follows loss.
	Rate int64
	// TTL is the hop limit, from 1 to 255. Zero means 1: the local network.
	TTL int
}

// A Carrier is an [exchange.Carrier] that sends by UDP multicast. If the exchange
// has a token, datagrams are encrypted and authenticated; otherwise they only
// have a checksum. It is safe for concurrent use.
type Carrier struct {
	config Config
	latest atomic.Pointer[session]
}

var _ exchange.Carrier = (*Carrier)(nil)

// New checks the configuration. It opens no socket: each call of
// [Carrier.Carry] has its own.
func New(c Config) (*Carrier, error) {
	address := c.Group.Addr().Unmap()
	switch {
	case !address.IsMulticast():
		return nil, fmt.Errorf("multicast: %v is not a multicast address, such as 239.255.77.1 or ff12::77", address)
	case address.Zone() != "" && address.Zone() != c.Interface:
		return nil, fmt.Errorf("multicast: the zone of %v is not the interface %q", address, c.Interface)
	case c.Group.Port() == 0:
		return nil, fmt.Errorf("multicast: the group %v needs a port other than 0", address)
	case c.Rate != 0 && c.Rate < minLimit:
		return nil, fmt.Errorf("multicast: a rate of %d bit/s is below the least, %d", c.Rate, minLimit)
	case c.TTL < 0 || c.TTL > 255:
		return nil, fmt.Errorf("multicast: a TTL of %d is not from 1 to 255", c.TTL)
	}
	if _, err := findInterface(c.Interface); err != nil {
		return nil, err
	}
	c.Group, c.TTL = netip.AddrPortFrom(address.WithZone(""), c.Group.Port()), max(c.TTL, 1)
	return &Carrier{config: c}, nil
}

func findInterface(name string) (*net.Interface, error) {
	all, err := net.Interfaces()
	if err != nil {
		return nil, fmt.Errorf("multicast: listing interfaces: %w", err)
	}
	var names []string
	for i := range all {
		if all[i].Name == name {
			return &all[i], nil
		}
		names = append(names, all[i].Name)
	}
	return nil, fmt.Errorf("multicast: no interface is named %q; this host has %s", name, strings.Join(names, ", "))
}

// Carry implements [exchange.Carrier]. It logs the interface and the socket
// buffer that the system granted. When it returns, it has left the group and
// makes no more calls to the link.
func (c *Carrier) Carry(ctx context.Context, link exchange.Link) (exchange.Traffic, error) {
	if len(link.Users) > maxPeers {
		return exchange.Traffic{}, fmt.Errorf("multicast: %d peers are above the limit of %d", len(link.Users), maxPeers)
	}
	if len(link.Users) < 2 {
		return exchange.Traffic{}, nil
	}
	sock, err := openSocket(c.config)
	if err != nil {
		return exchange.Traffic{}, fmt.Errorf("multicast: peer %q cannot join %v on interface %q: %w",
			link.Users[link.Self], c.config.Group, c.config.Interface, err)
	}
	link.Logger.Info("joined the multicast group", "group", c.config.Group.String(), "interface", c.config.Interface,
		"mtu", sock.mtu, "socket_buffer", sock.buffer, "ttl", c.config.TTL, "sealed", link.Token != "")
	return c.run(ctx, link, sock, sock.attachment)
}

func (c *Carrier) run(ctx context.Context, link exchange.Link, conn conn, a attachment) (exchange.Traffic, error) {
	t := terms{
		id: link.ID, users: link.Users, self: link.Self, tell: link.Tell,
		token: link.Token, framing: ethernetSize + a.headers,
		hello: hello{
			host: a.host, size: min(a.mtu-a.headers, maxDatagram), load: min(max(link.Bytes, 0), maxLoad),
			rate: c.config.Rate, group: c.config.Group.String(), attached: c.config.Interface,
		},
	}
	rand.Read(t.hello.salt[:])
	m := newMachine(t)
	m.stats.Group, m.stats.Interface, m.stats.SocketBuffer = t.hello.group, c.config.Interface, a.buffer
	m.stats.Sealed = m.hello.sealed
	s := newSession(m, link, conn)
	c.latest.Store(s)
	err := s.run(ctx)
	stats := s.stats()
	return exchange.Traffic{BytesSent: stats.BytesSent, BytesReceived: stats.BytesReceived}, err
}

// Stats describes the latest call of [Carrier.Carry], which may still be running.
func (c *Carrier) Stats() Stats {
	if s := c.latest.Load(); s != nil {
		return s.stats()
	}
	return Stats{Group: c.config.Group.String(), Interface: c.config.Interface}
}
