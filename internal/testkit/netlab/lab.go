package netlab

import (
	"bytes"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// Interface is the name of every host's one interface besides loopback.
const Interface = "lab0"

// A Lab is some hosts on a bridge. It is removed when its test ends.
type Lab struct {
	Hosts []*Host

	t      testing.TB
	bridge namespace
}

// A Host is a network namespace with an interface on the lab's bridge.
type Host struct {
	Name       string
	IPv4, IPv6 netip.Addr

	lab   *Lab
	space namespace
}

// New makes a lab of up to 250 hosts, or skips the test. The test may name more
// programs that it needs.
func New(t testing.TB, hosts int, programs ...string) *Lab {
	t.Helper()
	if testing.Short() {
		t.Skip("skipped the test hosts under -short")
	}
	for _, program := range append([]string{"ip", "tc", "nft"}, programs...) {
		if _, err := exec.LookPath(program); err != nil {
			unavailable(t, err)
		}
	}
	l := &Lab{t: t}
	l.bridge = l.namespace()
	ports := "link add name bridge0 type bridge mcast_snooping 0\nlink set bridge0 addrgenmode none up\n"
	for i := range hosts {
		h := &Host{
			Name: fmt.Sprint("host", i+1),
			// Both ranges are reserved for examples.
			IPv4: netip.AddrFrom4([4]byte{192, 0, 2, byte(i + 1)}),
			IPv6: netip.MustParseAddr(fmt.Sprintf("2001:db8::%x", i+1)),
			lab:  l, space: l.namespace(),
		}
		l.Hosts = append(l.Hosts, h)
		ports += fmt.Sprintf("link add name %s type veth peer name %s netns /proc/%d/fd/%d\n",
			h.Name, Interface, os.Getpid(), h.space.file.Fd())
		ports += fmt.Sprintf("link set %s master bridge0 addrgenmode none up\n", h.Name)
	}
	l.script(l.bridge, "ip", ports)
	for _, h := range l.Hosts {
		// Without segmentation offload, counters and loss see every frame as a wire would.
		l.script(h.space, "ip", fmt.Sprintf(`link set lo up
			link set %[1]s gso_max_segs 1 addrgenmode none
			link set %[1]s up
			address add %[2]v/24 broadcast + dev %[1]s
			address add %[3]v/64 dev %[1]s nodad`, Interface, h.IPv4, h.IPv6))
	}
	for _, h := range l.Hosts {
		l.awaitLink(h.space, Interface)
		l.awaitLink(l.bridge, h.Name)
	}
	return l
}

// unavailable skips the test, or fails it if test hosts are required.
func unavailable(t testing.TB, cause error) {
	t.Helper()
	if os.Getenv("QUASICAST_NETLAB") == "require" {
		t.Fatalf("QUASICAST_NETLAB=require, but there can be no test hosts: %v", cause)
	}
	notice := fmt.Sprint("skipped the multicast tests, whose hosts need Linux, root, iproute2 and nftables: ", cause)
	if !testing.Verbose() {
		announced.Do(func() { announce(notice) })
	}
	t.Skip(notice)
}

var announced sync.Once

// announce writes a line to the standard error of go test itself, or else to the terminal,
// since go test hides all output of a package that passes.
func announce(line string) {
	for _, path := range []string{fmt.Sprintf("/proc/%d/fd/2", os.Getppid()), "/dev/tty"} {
		// In a regular file, go test would write over the line.
		if info, err := os.Stat(path); err != nil || info.Mode().IsRegular() {
			continue
		}
		if out, err := os.OpenFile(path, os.O_WRONLY, 0); err == nil {
			fmt.Fprintln(out, line)
			out.Close()
			return
		}
	}
}

func (l *Lab) namespace() namespace {
	l.t.Helper()
	n, err := newNamespace()
	if err != nil {
		unavailable(l.t, err)
	}
	l.t.Cleanup(func() { require.NoError(l.t, n.file.Close()) })
	return n
}

// script gives lines of commands to ip, tc or nft.
func (l *Lab) script(n namespace, program, lines string) {
	l.t.Helper()
	flag := "-batch"
	if program == "nft" {
		flag = "-f"
	}
	var output bytes.Buffer
	cmd := exec.Command(program, flag, "-")
	cmd.Stdin, cmd.Stdout, cmd.Stderr = strings.NewReader(lines+"\n"), &output, &output
	err := n.run(cmd)
	require.NoError(l.t, err, "%s:\n%s\n%s", program, lines, &output)
}

func (l *Lab) awaitLink(n namespace, name string) {
	l.t.Helper()
	require.NoError(l.t, n.do(func() error {
		for range 3000 {
			if ifi, err := net.InterfaceByName(name); err != nil || ifi.Flags&net.FlagRunning != 0 {
				return err
			}
			time.Sleep(10 * time.Millisecond)
		}
		return fmt.Errorf("netlab: %s does not come up", name)
	}))
}

// Throttle makes the bridge one shared channel: all frames of all hosts pass
// one queue of this rate, which drops what is beyond 10 ms of backlog.
func (l *Lab) Throttle(bitsPerSecond int) {
	l.t.Helper()
	l.ThrottleWithQueue(bitsPerSecond, 10*time.Millisecond)
}

// ThrottleWithQueue is [Lab.Throttle] with another backlog.
//
// The kernel counts a frame in this queue against the socket that sent it, so TCP keeps
// the queue short, as it does that of its own interface. Compare [Host.Throttle].
func (l *Lab) ThrottleWithQueue(bitsPerSecond int, backlog time.Duration) {
	l.t.Helper()
	l.script(l.bridge, "ip", "link add name channel type ifb\nlink set channel addrgenmode none up")
	lines := tokenBucket("channel", bitsPerSecond, backlog)
	for _, h := range l.Hosts {
		lines += fmt.Sprintf("qdisc add dev %[1]s ingress\n"+
			"filter add dev %[1]s ingress u32 match u32 0 0 action mirred egress redirect dev channel\n", h.Name)
	}
	l.script(l.bridge, "tc", lines)
}

func tokenBucket(device string, bitsPerSecond int, backlog time.Duration) string {
	return fmt.Sprintf("qdisc add dev %s root tbf rate %dbit burst 32k latency %dus\n", device, bitsPerSecond, backlog.Microseconds())
}

// Throttle limits what the host receives, as the port of a switch does. The queue must hold
// copies of the frames, which count against no socket, so that TCP fills it. The bridge makes
// copies when it floods a frame to all ports, so address learning is turned off for this one.
// The original goes to the first host that did not send it, so h must not be one of the first two.
func (h *Host) Throttle(bitsPerSecond int, backlog time.Duration) {
	l := h.lab
	l.t.Helper()
	require.NotContains(l.t, l.Hosts[:2], h)
	l.script(l.bridge, "ip", fmt.Sprintf("link set %[1]s type bridge_slave learning off\nlink set %[1]s type bridge_slave fdb_flush", h.Name))
	l.script(l.bridge, "tc", tokenBucket(h.Name, bitsPerSecond, backlog))
}

// Received returns the bytes that the bridge has sent to the host.
func (h *Host) Received() int64 {
	h.lab.t.Helper()
	return h.lab.counter(h.lab.bridge, h.Name)
}

// Offload lets a batch of datagrams or TCP segments cross the links whole, as
// between network cards with segmentation offload. That is much faster, but
// counters then miss the headers, and loss takes whole batches.
func (l *Lab) Offload() {
	l.t.Helper()
	for _, h := range l.Hosts {
		h.Set("gso_max_segs 65535")
	}
}

// Sent returns the bytes that all hosts have sent, from their interfaces' counters.
func (l *Lab) Sent() (total int64) {
	l.t.Helper()
	for _, h := range l.Hosts {
		total += h.Sent()
	}
	return total
}

// Sent returns the bytes that the host has sent.
func (h *Host) Sent() int64 {
	h.lab.t.Helper()
	return h.lab.counter(h.space, Interface)
}

// AwaitPort waits until a program on the host has bound an IPv4 port of "udp" or "tcp".
func (h *Host) AwaitPort(protocol string, port int) {
	h.lab.t.Helper()
	require.NoError(h.lab.t, h.Do(func() error {
		for range 3000 {
			table, err := os.ReadFile("/proc/thread-self/net/" + protocol)
			if err != nil || bytes.Contains(table, fmt.Appendf(nil, ":%04X 00000000:0000", port)) {
				return err
			}
			time.Sleep(10 * time.Millisecond)
		}
		return fmt.Errorf("netlab: nothing on %s binds %s port %d", h.Name, protocol, port)
	}))
}

// Carried returns the bytes that have got through the channel of [Lab.Throttle].
func (l *Lab) Carried() int64 {
	l.t.Helper()
	return l.counter(l.bridge, "channel")
}

// counter returns the bytes that an interface has sent.
func (l *Lab) counter(n namespace, name string) (sent int64) {
	l.t.Helper()
	require.NoError(l.t, n.do(func() error {
		table, err := os.ReadFile("/proc/thread-self/net/dev")
		if err != nil {
			return err
		}
		_, row, _ := strings.Cut(string(table), name+":")
		const sentColumn = 8
		sent, err = strconv.ParseInt(strings.Fields(row)[sentColumn], 10, 64)
		return err
	}))
	return sent
}

// Do calls f on the host. Sockets that f opens in the calling goroutine belong
// to the host from then on; goroutines that f starts are not on it.
func (h *Host) Do(f func() error) error { return h.space.do(f) }

// Run runs a command on the host, and waits for it.
func (h *Host) Run(cmd *exec.Cmd) error { return h.space.run(cmd) }

// Set changes the host's interface as "ip link set" does, with words such as
// "mtu 1280" or "down".
func (h *Host) Set(words string) {
	h.lab.t.Helper()
	h.lab.script(h.space, "ip", "link set "+Interface+" "+words)
}

// These are nftables expressions for [Host.Lose].
const (
	Everything = ""
	UDP        = "meta l4proto udp"
)

// Lose makes the host drop, each independently, a percentage of the arriving
// packets that an nftables expression matches.
func (h *Host) Lose(percent int, match string) {
	h.lab.t.Helper()
	h.lab.script(h.space, "nft", fmt.Sprintf(`add table inet lab
		add chain inet lab input { type filter hook input priority 0; }
		add rule inet lab input iifname %q %s numgen random mod 100 <= %d drop`, Interface, match, percent-1))
}

// Plug connects the host to the bridge, or silently cuts it off.
func (h *Host) Plug(in bool) {
	h.lab.t.Helper()
	state := "nomaster"
	if in {
		state = "master bridge0"
	}
	h.lab.script(h.lab.bridge, "ip", "link set "+h.Name+" "+state)
}
