package main

import (
	"bytes"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"example.com/quasicast/internal/testkit/netlab"
)

// udpcast and uftp broadcast each lacked file once. They have every advantage: they
// are told who holds what, as few hosts as possible send, each sends its files as
// one that is ready beforehand, nothing is encrypted, and receivers neither unpack
// it nor flush it to disk.

// otherTools are the programs that a lab needs in order to run udpcast and uftp.
var otherTools = []string{"udp-sender", "udp-receiver", "uftp", "uftpd"}

// These are the speeds that udpcast and uftp can be given, beside a channel's rate in Mbit/s.
const (
	unlimitedSpeed = 0
	adaptiveSpeed  = -1 // by the tool's congestion control
)

// usableShare is the part of a channel's rate that udpcast and uftp can use before their losses grow.
const usableShare = 0.97

// bundles holds the lacked files of a fileSet, concatenated into one file for each sender.
type bundles struct {
	dirs     []string       // by host
	contents map[int][]byte // by sender
}

func (p bundles) path(sender, host int) string {
	return filepath.Join(p.dirs[host], fmt.Sprint("from", sender))
}

func (s *fileSet) bundles(tb testing.TB) bundles {
	p := bundles{contents: map[int][]byte{}}
	for range s.hosts {
		p.dirs = append(p.dirs, tb.TempDir())
	}
	for file, holders := range s.holders {
		if len(holders) < s.hosts {
			first := slices.Min(holders)
			p.contents[first] = append(p.contents[first], s.files[fileSetName(file)]...)
		}
	}
	for sender, load := range p.contents {
		require.NoError(tb, os.WriteFile(p.path(sender, sender), load, 0o600))
	}
	return p
}

// verify checks that every host has every bundle, and removes them.
func (p bundles) verify(tb testing.TB) {
	for host, dir := range p.dirs {
		for sender, load := range p.contents {
			got, err := os.ReadFile(p.path(sender, host))
			require.NoError(tb, err)
			require.True(tb, bytes.Equal(load, got), "from %d at %d", sender, host)
		}
		require.NoError(tb, os.RemoveAll(dir))
	}
}

// udpcast returns how long udpcast takes. Its senders work at once.
func (s *fileSet) udpcast(tb testing.TB, lab *netlab.Lab, megabits int) time.Duration {
	p, procs := s.bundles(tb), newProcessGroup(tb)
	start := time.Now()
	for sender, load := range p.contents {
		for i, h := range lab.Hosts[:s.hosts] {
			program, args := "udp-receiver", []string{"--nosync"}
			if i == sender {
				program, args = "udp-sender", []string{"--full-duplex", "--min-receivers", fmt.Sprint(s.hosts - 1), "--rexmit-hello-interval", "20"}
				if megabits > 0 {
					share := float64(len(load)) / s.lacked()
					args = append(args, "--max-bitrate", fmt.Sprint(int(usableShare*share*float64(megabits)*1e6)))
				}
			}
			procs.start(h, program, append(args, "--nokbd", "--no-progress", "--interface", netlab.Interface,
				"--portbase", fmt.Sprint(9000+2*sender), "--file", p.path(sender, i))...)
		}
	}
	procs.wait()
	elapsed := time.Since(start)
	p.verify(tb)
	return elapsed
}

// uftp returns how long uftp takes. Its senders take turns.
func (s *fileSet) uftp(tb testing.TB, lab *netlab.Lab, megabits int) time.Duration {
	p, hosts := s.bundles(tb), lab.Hosts[:s.hosts]
	daemons := startUftpd(tb, hosts, p.dirs)
	start := time.Now()
	for _, sender := range slices.Sorted(maps.Keys(p.contents)) {
		sendByUftp(tb, hosts[sender], hosts, p.path(sender, sender), megabits)
	}
	elapsed := time.Since(start)
	daemons.kill()
	p.verify(tb)
	return elapsed
}

// uftpFlags are those of both ends: the largest socket buffers, and the lab's group.
var uftpFlags = []string{"-x", "1", "-B", "104857600", "-I", netlab.Interface, "-M", "239.255.77.2"}

func uftpName(h *netlab.Host) string { return fmt.Sprintf("0x%X", h.IPv4.As4()) }

// startUftpd returns when each host is ready to receive into its folder.
func startUftpd(tb testing.TB, hosts []*netlab.Host, dirs []string) *processGroup {
	daemons := newProcessGroup(tb)
	for i, h := range hosts {
		daemons.start(h, "uftpd", slices.Concat(uftpFlags, []string{"-d", "-K", "ec:prime256v1", "-U", uftpName(h), "-D", dirs[i]})...)
	}
	for _, h := range hosts {
		h.AwaitPort("udp", 1044)
	}
	return daemons
}

// sendByUftp sends a file to the other hosts. Since it names them, and the round
// trip is set low, uftp waits for nothing.
func sendByUftp(tb testing.TB, sender *netlab.Host, hosts []*netlab.Host, path string, megabits int) {
	var names []string
	for _, h := range hosts {
		if h != sender {
			names = append(names, uftpName(h))
		}
	}
	const block, frame = 1432, 1432 + 24 + 42
	speed := []string{"-R", fmt.Sprint(int(usableShare * float64(megabits) * 1000 * block / frame))}
	switch megabits {
	case unlimitedSpeed:
		speed = []string{"-R", "-1"}
	case adaptiveSpeed:
		speed = []string{"-C", "tfmcc"}
	}
	procs := newProcessGroup(tb)
	procs.start(sender, "uftp", slices.Concat(uftpFlags, speed, []string{
		"-q", "-P", "239.255.77.3", "-H", strings.Join(names, ","), "-b", fmt.Sprint(block), "-r", "0.02:0.01:15", "-s", "50", path,
	})...)
	procs.wait()
}

// send moves the files with a tool, and returns how long that took: in all, and without
// listing, gathering and planning. Only uftp and udpcast are told the speed.
func (s *fileSet) send(tb testing.TB, lab *netlab.Lab, tool string, megabits int) (whole, transfer time.Duration) {
	switch tool {
	case "udpcast":
		whole = s.udpcast(tb, lab, megabits)
		return whole, whole
	case "uftp":
		whole = s.uftp(tb, lab, megabits)
		return whole, whole
	}
	j := s.join(tb, lab, nil).requireNoFallback(tb)
	return j.elapsed, time.Duration(j.reports[s.hosts-1].TransferSeconds * float64(time.Second))
}
