package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"example.com/quasicast/exchange/multicast"
	"example.com/quasicast/internal/testkit/netlab"
	"example.com/quasicast/internal/testkit/testdir"
)

// A fileSet is some files of one size, and which hosts hold each.
type fileSet struct {
	hosts, size int
	files       testdir.Tree
	holders     [][]int
	originals   string // the folder that holds all the files

	viaNATS bool // whether the packets go through NATS, and not by multicast
}

func fileSetName(i int) string { return fmt.Sprintf("%04d.bin", i) }

func newFileSet(tb testing.TB, hosts, files, size int, holders func(*rand.Rand) []int) *fileSet {
	s := &fileSet{hosts: hosts, size: size, files: testdir.Tree{}}
	r := rand.New(rand.NewPCG(1, 2))
	for i := range files {
		s.files[fileSetName(i)] = testdir.Random(i, size)
		s.holders = append(s.holders, holders(r))
	}
	dir, err := os.MkdirTemp("", "originals") //nolint:usetesting // tb.TempDir would not follow inMemory once it has been called
	require.NoError(tb, err)
	tb.Cleanup(func() { require.NoError(tb, os.RemoveAll(dir)) })
	s.originals = testdir.Write(tb, dir, s.files)
	return s
}

// threeCopies puts each file of 256 KiB on three of five hosts.
func threeCopies(tb testing.TB, mebibytes int) *fileSet {
	return newFileSet(tb, 5, 4*mebibytes, 256<<10, func(r *rand.Rand) []int { return r.Perm(5)[:3] })
}

// oneHolder gives all files to the first host.
func oneHolder(tb testing.TB, hosts, files, size int) *fileSet {
	return newFileSet(tb, hosts, files, size, func(*rand.Rand) []int { return []int{0} })
}

// inMemory puts the folders that a benchmark makes from here on in memory.
func inMemory(b *testing.B) {
	b.Setenv("TMPDIR", "/dev/shm")
	b.Setenv("GOTMPDIR", "/dev/shm")
}

// tenthLacking has eight hosts that each lack a random tenth of 2,000 files.
func tenthLacking(tb testing.TB, size int) *fileSet {
	return newFileSet(tb, 8, 2000, size, func(r *rand.Rand) []int {
		return slices.DeleteFunc(r.Perm(8), func(int) bool { return r.IntN(10) == 0 })
	})
}

// lacked returns the size of the files that some host lacks.
func (s *fileSet) lacked() (total float64) {
	for _, holders := range s.holders {
		if len(holders) < s.hosts {
			total += float64(s.size)
		}
	}
	return total
}

// A labJoin is the outcome of join on every host of a lab.
type labJoin struct {
	wire    float64 // bytes sent, by the interfaces' counters
	elapsed time.Duration
	reports []labReport
	logs    []bytes.Buffer
}

type labReport struct {
	Bytes           float64 `json:"bytes"`
	BytesSent       float64 `json:"bytes_sent"`
	TransferSeconds float64 `json:"transfer_seconds"`
	Fallback        string
	Multicast       multicast.Stats
}

// join runs a process on each host, with the server on the first, and checks
// every byte. It calls meanwhile, if that is not nil, while they run.
func (s *fileSet) join(tb testing.TB, lab *netlab.Lab, meanwhile func(), flags ...string) *labJoin {
	tb.Helper()
	dirs := make([]string, s.hosts)
	for i := range dirs {
		dirs[i] = tb.TempDir()
	}
	for file, holders := range s.holders {
		for _, i := range holders {
			require.NoError(tb, os.Link(filepath.Join(s.originals, fileSetName(file)), filepath.Join(dirs[i], fileSetName(file))))
		}
	}
	j := joinOnHosts(tb, lab, dirs, s.viaNATS, meanwhile, flags...)
	for _, dir := range dirs {
		testdir.Equal(tb, s.files, dir)
		require.NoError(tb, os.RemoveAll(dir))
	}
	return j
}

// joinOnHosts runs join on as many hosts as there are folders, with the server on the first.
func joinOnHosts(tb testing.TB, lab *netlab.Lab, dirs []string, viaNATS bool, meanwhile func(), flags ...string) *labJoin {
	tb.Helper()
	server := netip.AddrPortFrom(lab.Hosts[0].IPv4, 4222)
	switch {
	case viaNATS:
	case slices.Contains(flags, "--multicast"):
		server, flags = netip.AddrPortFrom(lab.Hosts[0].IPv6, 4222), append(flags, "--interface", netlab.Interface)
	default:
		flags = append(flags, "--multicast", "239.255.77.1:7777", "--interface", netlab.Interface)
	}
	j := &labJoin{reports: make([]labReport, len(dirs)), logs: make([]bytes.Buffer, len(dirs))}
	outputs := make([]bytes.Buffer, len(dirs))
	before, start := lab.Sent(), time.Now()
	procs := newProcessGroup(tb)
	for i, h := range lab.Hosts[:len(dirs)] {
		role := "--nats=nats://"
		if i == 0 {
			role = "--listen="
		}
		cmd := procs.command(os.Args[0], append([]string{
			"join", dirs[i], "--json", "--group=lab", fmt.Sprint("--peers=", len(dirs)), "--name", h.Name, role + server.String(),
		}, flags...)...)
		cmd.Env = append(os.Environ(), "QUASICAST_TEST_MAIN=1", tokenVariable+"=a secret of the lab")
		cmd.Stdout = &outputs[i]
		procs.startLogged(h, cmd, &j.logs[i])
	}
	if meanwhile != nil {
		meanwhile()
	}
	procs.wait()
	j.elapsed, j.wire = time.Since(start), float64(lab.Sent()-before)
	for i := range outputs {
		require.NoError(tb, json.Unmarshal(outputs[i].Bytes(), &j.reports[i]))
	}
	return j
}

// A processGroup is processes on test hosts. They end with the test, or after five minutes.
type processGroup struct {
	tb     testing.TB
	ctx    context.Context
	cancel context.CancelFunc
	group  errgroup.Group
}

func newProcessGroup(tb testing.TB) *processGroup {
	c := &processGroup{tb: tb}
	c.ctx, c.cancel = context.WithTimeout(tb.Context(), 5*time.Minute)
	tb.Cleanup(c.kill)
	return c
}

func (c *processGroup) command(program string, args ...string) *exec.Cmd {
	return exec.CommandContext(c.ctx, program, args...)
}

func (c *processGroup) start(h *netlab.Host, program string, args ...string) {
	c.startLogged(h, c.command(program, args...), new(bytes.Buffer))
}

func (c *processGroup) startLogged(h *netlab.Host, cmd *exec.Cmd, log *bytes.Buffer) {
	cmd.Stderr, cmd.WaitDelay = log, time.Second
	c.group.Go(func() error {
		if err := h.Run(cmd); err != nil {
			return fmt.Errorf("%s on %s: %w\n%s", cmd.Path, h.Name, err, log)
		}
		return nil
	})
}

// wait requires that all succeed.
func (c *processGroup) wait() {
	c.tb.Helper()
	require.NoError(c.tb, c.group.Wait())
}

// kill ends the processes that are still running.
func (c *processGroup) kill() {
	c.cancel()
	_ = c.group.Wait() // the error only says that they were killed
}

// requireNoFallback checks that no peer fell back on NATS, and that all datagrams were authentic.
func (j *labJoin) requireNoFallback(tb testing.TB) *labJoin {
	tb.Helper()
	for _, r := range j.reports {
		require.Empty(tb, r.Fallback)
		require.True(tb, r.Multicast.Sealed)
		require.Zero(tb, r.Multicast.Forged+r.Multicast.Foreign+r.Multicast.BadNotes)
	}
	return j
}

func (j *labJoin) sum(count func(multicast.Stats) int64) (total float64) {
	for _, r := range j.reports {
		total += float64(count(r.Multicast))
	}
	return total
}

func (j *labJoin) repairShare() float64 {
	return j.sum(func(s multicast.Stats) int64 { return s.RepairSent }) /
		j.sum(func(s multicast.Stats) int64 { return s.DatagramsSent })
}

func loseOnAll(lab *netlab.Lab, percent int, match string) {
	for _, h := range lab.Hosts {
		h.Lose(percent, match)
	}
}
