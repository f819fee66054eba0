package main

import (
	"net"
	"os"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/internal/testkit/testdir"
	"example.com/quasicast/internal/testkit/testnats"
)

// A stalledExchange stops half-way, since peer c connects through a proxy that holds data back.
type stalledExchange struct {
	trio
	gate  *testnats.Gate
	peers []*joiner
}

const stallFiles = 150

var smallBlocks = []string{"--generation", "6"}

func newStalledExchange(t *testing.T) *stalledExchange {
	return &stalledExchange{trio: newTrio(t, 1, stallFiles), gate: testnats.NewGate(t)}
}

func (s *stalledExchange) start(t *testing.T, i int, args ...string) *joiner {
	j := startJoin(t, s.dirs[i], append(args, smallBlocks...)...)
	s.peers = append(s.peers, j)
	return j
}

// hold starts c, and returns when it has finished some of its files and cannot get the rest.
func (s *stalledExchange) hold(t *testing.T, addr string, args ...string) {
	s.gate.Allow(addr, stallFiles/6*trioFileSize)
	s.start(t, 2, append(args, "--nats", s.gate.Addr())...)
	require.Eventually(t, func() bool { return s.lacked(s.dirs[2]) < stallFiles/3 }, joinTimeout, 5*time.Millisecond)
	require.Positive(t, s.lacked(s.dirs[2]))
}

// rerun runs all peers again, and checks that they send nothing that is finished.
func (s *stalledExchange) rerun(t *testing.T, url string) {
	lacked := s.lacked(s.dirs...)
	require.Less(t, lacked, stallFiles)
	r := allSucceed(t, startJoins(t, s.dirs, "--nats", url)...)[0]
	assert.LessOrEqual(t, r.UncodedBytes, int64(lacked*trioFileSize), "and less for what had come but had no name yet")
	assert.LessOrEqual(t, r.Broadcasts, lacked)
	s.requireWhole(t)
}

// shortTimeout speeds up the tests in which only missing heartbeats reveal a fault.
// It must still outlast the start of a process on a busy machine.
var shortTimeout = []string{"--timeout", "8s"}

func TestJoinAfterKill(t *testing.T) {
	parallelUnlessShort(t)
	s, ns := newStalledExchange(t), testnats.Start(t, &server.Options{})
	s.start(t, 0, append(shortTimeout, "--nats", ns.ClientURL())...)
	s.start(t, 1, "--nats", ns.ClientURL())
	s.hold(t, ns.Addr().String())
	s.peers[2].kill()
	allFail(t, `1 of 3 peers went silent for 8s: "c"`, s.peers[:2]...)
	for path, content := range testdir.Read(t, s.dirs[2]) {
		if want, ok := s.all[path]; ok {
			require.True(t, want == content, path)
		}
	}
	s.rerun(t, ns.ClientURL())
}

func TestJoinAfterInterrupt(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("no interrupt signal")
	}
	parallelUnlessShort(t)
	// The leader relays the news of an interruption, and is chosen at random. Start again until
	// it is not c, which receives nothing.
	var s *stalledExchange
	var ns *server.Server
	for {
		s, ns = newStalledExchange(t), testnats.Start(t, &server.Options{})
		s.start(t, 0, "--nats", ns.ClientURL())
		s.start(t, 1, "--nats", ns.ClientURL())
		s.hold(t, ns.Addr().String())
		if cLeads := strings.Count(s.peers[2].stderr.String(), "peer arrived") >= 2; !cLeads {
			break
		}
		for _, peer := range s.peers {
			peer.kill()
		}
	}
	require.NoError(t, s.peers[0].cmd.Process.Signal(os.Interrupt))
	allFail(t, `peer "a" reports: interrupted`, s.peers[1])
	s.gate.Open(ns.Addr().String())
	allFail(t, "interrupted", s.peers...)
	s.rerun(t, ns.ClientURL())
}

// The others wait, and go on when the peer that runs the server is started again.
func TestJoinWhenTheListeningPeerIsKilled(t *testing.T) {
	parallelUnlessShort(t)
	s, front := newStalledExchange(t), testnats.NewGate(t)
	addr := s.start(t, 0, "--listen", "127.0.0.1:0").addr(t)
	front.Open(addr)
	s.start(t, 1, "--nats", front.Addr(), "--timeout", "20s")
	s.hold(t, addr)
	front.Open("")
	s.gate.Allow("", 0)
	s.peers[0].kill()
	addr = s.start(t, 0, "--listen", "127.0.0.1:0").addr(t)
	front.Open(addr)
	s.gate.Open(addr)
	r := allSucceed(t, s.peers[1:]...)[0]
	assert.Less(t, r.UncodedBytes, int64(stallFiles*trioFileSize))
	s.peers[1].awaitLog(t, `peer "a" was started anew`)
	s.requireWhole(t)
}

func TestJoinThroughAServerRestart(t *testing.T) {
	t.Parallel()
	s, ns := newStalledExchange(t), testnats.Start(t, &server.Options{})
	addr := ns.Addr().(*net.TCPAddr)
	s.start(t, 0, "--nats", addr.String())
	s.start(t, 1, "--nats", addr.String())
	s.hold(t, addr.String())
	ns.Shutdown()
	s.peers[0].awaitLog(t, "lost the server")
	testnats.Start(t, &server.Options{Port: addr.Port})
	s.gate.Open(addr.String())
	r := allSucceed(t, s.peers...)[0]
	assert.Equal(t, stallFiles/2, r.Broadcasts)
	s.requireWhole(t)
}

// Each peer is given one server. The peer whose server stops has learnt of the others from it.
func TestJoinOnAClusterThatLosesAServer(t *testing.T) {
	parallelUnlessShort(t)
	var cluster []*server.Server
	for range 3 {
		opts := &server.Options{Cluster: server.ClusterOpts{Name: "c", Host: "127.0.0.1", Port: server.RANDOM_PORT}}
		if cluster != nil {
			opts.Routes = server.RoutesFromStr("nats://" + cluster[0].ClusterAddr().String())
		}
		cluster = append(cluster, testnats.Start(t, opts))
	}
	for _, ns := range cluster {
		require.Eventually(t, func() bool { return ns.NumRemotes() == 2 }, joinTimeout, time.Millisecond)
	}
	s := newStalledExchange(t)
	s.start(t, 0, "--nats", cluster[0].ClientURL())
	s.start(t, 1, "--nats", cluster[1].ClientURL())
	s.hold(t, cluster[2].Addr().String())
	cluster[1].Shutdown()
	s.peers[1].awaitLog(t, "reconnected")
	s.gate.Open(cluster[2].Addr().String())
	allSucceed(t, s.peers...)
	s.requireWhole(t)
}
