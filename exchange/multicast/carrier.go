package multicast

import (
	"context"
	"crypto/rand"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"sync"

	"example.com/quasicast/exchange"
	"example.com/quasicast/exchange/multicast/internal/congestion"
	"example.com/quasicast/internal/secret"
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
	// lowest cap among the peers holds. Below it, the rate follows delay and loss.
	Rate int64
	// TTL is the hop limit, from 1 to 255. Zero means 1: the local network.
	TTL int
	// MTU caps the datagrams, in bytes with the IP and UDP headers. It is 0 for
	// the interface's, or 576 at least. The lowest among the peers holds. If the
	// network drops datagrams of that size, the carrier finds a smaller one.
	MTU int
}

// A Carrier is an [exchange.Spreader] that sends by UDP multicast. If the exchange
// has a token, datagrams are encrypted and authenticated; otherwise they only
// have a checksum. It is safe for concurrent use.
type Carrier struct {
	config Config

	mu     sync.Mutex
	latest *driver // the driver of the latest call of Carry
}

var _ exchange.Spreader = (*Carrier)(nil)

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
	case c.Rate != 0 && c.Rate < congestion.MinCap:
		return nil, fmt.Errorf("multicast: a rate of %d bit/s is below the least, %d", c.Rate, congestion.MinCap)
	case c.TTL < 0 || c.TTL > 255:
		return nil, fmt.Errorf("multicast: a TTL of %d is not from 1 to 255", c.TTL)
	case c.MTU != 0 && c.MTU < minMTU:
		return nil, fmt.Errorf("multicast: an MTU of %d bytes is below the least, %d", c.MTU, minMTU)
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
	if min(link.Self, link.Leader) < 0 || max(link.Self, link.Leader) >= len(link.Users) {
		return exchange.Traffic{}, fmt.Errorf("multicast: peer %d or leader %d is not one of the %d users", link.Self, link.Leader, len(link.Users))
	}
	sock, err := openSocket(c.config)
	if err != nil {
		return exchange.Traffic{}, fmt.Errorf("multicast: peer %q cannot join %v on interface %q: %w",
			link.Users[link.Self], c.config.Group, c.config.Interface, err)
	}
	return c.run(ctx, link, sock, sock.interfaceInfo)
}

// Spread implements [exchange.Spreader]. It is the same as [Carrier.Carry].
func (c *Carrier) Spread(ctx context.Context, link exchange.Link) (exchange.Traffic, error) {
	return c.Carry(ctx, link)
}

// run is Carry on a connection that is already open. It closes the connection.
func (c *Carrier) run(ctx context.Context, link exchange.Link, conn conn, info interfaceInfo) (exchange.Traffic, error) {
	earlier, continues := c.statsOfRun(link)
	config := machineConfig{
		id: link.ID, users: link.Users, self: link.Self, leader: link.Leader, earlier: earlier,
		interfaceName: c.config.Interface, headers: info.headers, initialRate: congestion.InitialRate,
		join: joinRequest{
			host: info.host, maxSize: min(info.mtu, maxMTU) - info.headers, load: min(max(link.Bytes, 0), maxLoad),
			rateCap: c.config.Rate, group: c.config.Group.String(),
		},
	}
	rand.Read(config.join.salt[:])
	if link.Token != "" {
		config.key = secret.Key(link.Token, "datagrams")
	}
	if !continues {
		link.Logger.Info("joined the multicast group", "group", config.join.group, "interface", c.config.Interface,
			"mtu", info.mtu, "socket_buffer", info.buffer, "ttl", c.config.TTL, "sealed", link.Token != "")
	} else if earlier.DatagramSize > 0 {
		// Starting from the size that the previous call found, and from a quarter of
		// its rate, saves the search for the size and most of the ramp.
		config.join.maxSize = min(config.join.maxSize, earlier.DatagramSize)
		config.initialRate = max(float64(earlier.Rate)/8/4, congestion.InitialRate)
	}
	m := newMachine(config)
	m.stats.Group, m.stats.Interface, m.stats.SocketBuffer = config.join.group, c.config.Interface, info.buffer
	m.stats.Sealed = m.join.sealed
	d := newDriver(m, link, conn)
	c.mu.Lock()
	c.latest = d
	c.mu.Unlock()
	err := d.run(ctx)
	stats := d.stats()
	return exchange.Traffic{BytesSent: stats.BytesSent - earlier.BytesSent, BytesReceived: stats.BytesReceived - earlier.BytesReceived}, err
}

// statsOfRun returns the sum of the calls so far, if link continues their run.
func (c *Carrier) statsOfRun(link exchange.Link) (_ Stats, continues bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.latest == nil || link.Run == [16]byte{} || c.latest.link.Run != link.Run || c.latest.link.Self != link.Self {
		return Stats{}, false
	}
	return c.latest.stats(), true
}

// Stats describes the latest exchange, which may still be running. Its counts are
// the sums over that exchange's calls of [Carrier.Carry] and [Carrier.Spread].
func (c *Carrier) Stats() Stats {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.latest == nil {
		return Stats{Group: c.config.Group.String(), Interface: c.config.Interface}
	}
	return c.latest.stats()
}
