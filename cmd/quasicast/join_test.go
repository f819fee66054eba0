package main

import (
	"crypto/x509"
	"encoding/binary"
	"encoding/json"
	"encoding/pem"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/cespare/xxhash/v2"
	"github.com/nats-io/nats-server/v2/server"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/exchange"
	"example.com/quasicast/exchange/natsnet"
	"example.com/quasicast/internal/testkit/testdir"
	"example.com/quasicast/internal/testkit/testnats"
)

func TestJoinWaitsForTheEmbeddedServer(t *testing.T) {
	t.Parallel()
	tr, gate := newTrio(t, 1, 30), testnats.NewGate(t)
	extra := testdir.Tree{"deep/er/empty": "", "void/": ""}
	testdir.Write(t, tr.dirs[1], extra)
	tr.all["deep/er/empty"], tr.all["void/"] = "", ""
	const token = tokenVariable + "=hunter2"
	peers := startJoins(t, tr.dirs[1:], "--nats", gate.Addr(), token)
	require.Eventually(t, func() bool { return gate.Calls() > 2 }, joinTimeout, time.Millisecond)
	host := startJoin(t, tr.dirs[0], "--listen", "127.0.0.1:0", token)
	addr := host.addr(t)

	intruder := startJoin(t, t.TempDir(), "--nats", addr, tokenVariable+"=hunter3")
	allFail(t, "refused the token", intruder)
	host.awaitLog(t, "authentication error")

	gate.Open(addr)
	peers = append(peers, host)
	var sent int64
	reports := allSucceed(t, peers...)
	for _, r := range reports {
		assert.Equal(t, []int{3, 30, 15, 15, 31}, []int{r.Users, r.Uncoded, r.Optimum, r.Broadcasts, r.Files})
		assert.EqualValues(t, 30*trioFileSize, r.UncodedBytes)
		assert.InEpsilon(t, 15*trioFileSize, r.Bytes, 0.01)
		assert.InEpsilon(t, r.Bytes, r.BytesSent+r.BytesReceived, 0.1)
		sent += r.BytesSent
	}
	assert.InEpsilon(t, reports[0].Bytes, sent, 0.1)
	tr.requireWhole(t)
	for _, j := range append(peers, intruder) {
		assert.NotContains(t, j.stdout.String()+j.stderr.String(), "hunter")
	}
	var keys map[string]json.RawMessage
	require.NoError(t, json.Unmarshal([]byte(host.stdout.String()), &keys))
	for key := range strings.FieldsSeq("segments quasi_tree min_cut lower_bound field certificate seconds transfer_seconds") {
		assert.Contains(t, keys, key)
	}
}

func TestJoinGroupsAndRunsNeverMixAndLeaveNothing(t *testing.T) {
	parallelUnlessShort(t)
	// Segments, inventories and plans are all above this payload limit.
	s := testnats.Start(t, &server.Options{MaxPayload: 1024, JetStream: true, StoreDir: t.TempDir(), Username: "u", Password: "hunter2"})
	addr, gate := s.Addr().String(), testnats.NewGate(t)
	subscriptions := s.NumSubscriptions()
	first, second, other := newTrio(t, 1, 120), newTrio(t, 2, 6), newTrio(t, 3, 6)

	gate.Allow(addr, 200<<10)
	slow := startJoins(t, first.dirs, "--nats", "nats://u:hunter2@"+gate.Addr())
	elsewhere := startJoins(t, other.dirs, "--nats", addr, "--group", "g.*", "NATS_USER=u", "NATS_PASSWORD=hunter2")
	for _, j := range slow {
		j.awaitLog(t, "phase: planning")
	}
	allSucceed(t, startJoins(t, second.dirs, "--nats", "u:hunter2@"+addr)...)
	allSucceed(t, elsewhere...)
	gate.Open(addr)
	allSucceed(t, slow...)
	for _, tr := range []trio{first, second, other} {
		tr.requireWhole(t)
	}
	assert.NotContains(t, slow[0].stdout.String()+slow[0].stderr.String(), "hunter")

	require.Eventually(t, func() bool { return s.NumClients() == 0 && s.NumSubscriptions() <= subscriptions }, joinTimeout, time.Millisecond)
	state, err := s.Jsz(nil)
	require.NoError(t, err)
	assert.Zero(t, state.Streams)
	assert.Zero(t, s.NumSlowConsumers())
}

func TestJoinOverTLS(t *testing.T) {
	parallelUnlessShort(t)
	// An httptest server is the simplest source of a certificate for 127.0.0.1.
	web := httptest.NewTLSServer(http.NotFoundHandler())
	web.Close()
	key, err := x509.MarshalPKCS8PrivateKey(web.TLS.Certificates[0].PrivateKey)
	require.NoError(t, err)
	dir := testdir.Write(t, t.TempDir(), testdir.Tree{
		"cert": string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: web.Certificate().Raw})),
		"key":  string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})),
	})
	tr, cert := newTrio(t, 1, 6), filepath.Join(dir, "cert")
	host := startJoin(t, tr.dirs[0], "--listen", "127.0.0.1:0", "--tls-cert", cert, "--tls-key", filepath.Join(dir, "key"))
	allFail(t, "certificate", startJoin(t, tr.dirs[1], "--nats", host.addr(t)))
	allSucceed(t, append(startJoins(t, tr.dirs[1:], "--nats", "tls://"+host.addr(t), "--tls-ca", cert), host)...)
	tr.requireWhole(t)
}

func TestJoinErrorsReachEveryPeer(t *testing.T) {
	parallelUnlessShort(t)
	t.Run("name", func(t *testing.T) {
		tr := newTrio(t, 1, 3)
		host := startJoin(t, tr.dirs[0], "--listen", "127.0.0.1:0")
		allFail(t, `two peers have the name "twin"`, append(startJoins(t, tr.dirs[1:], "--nats", host.addr(t), "--name", "twin"), host)...)
	})
	t.Run("version", func(t *testing.T) {
		tr, url := newTrio(t, 1, 3), testnats.Start(t, &server.Options{}).ClientURL()
		transport, err := natsnet.Dial(t.Context(), natsnet.Config{URL: url, Group: "g"})
		require.NoError(t, err)
		defer transport.Close()
		// A peer of a later protocol version answers every broadcast hello, with the fields that
		// the hellos of all versions share.
		stop, err := transport.Listen(9, func(message []byte) {
			if caller := binary.LittleEndian.Uint64(message); binary.LittleEndian.Uint64(message[8:]) == 0 {
				hello := binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint64(nil, 9), caller)
				hello = append(hello, 0, 0, 0, 0, 0, 99, 3, 'n', 'e', 'w', 0xff)
				hello = binary.LittleEndian.AppendUint64(hello, xxhash.Sum64(hello))
				assert.NoError(t, transport.Send(exchange.Address(caller), hello))
			}
		})
		require.NoError(t, err)
		defer stop()
		allFail(t, `peer "new" speaks protocol version 99`, startJoins(t, tr.dirs[:2], "--nats", url)...)
	})
	t.Run("absent", func(t *testing.T) {
		allFail(t, `2 of 3 peers did not come within 300ms; those that came: "a"`,
			startJoin(t, newTrio(t, 1, 3).dirs[0], "--listen", "127.0.0.1:0", "--timeout", "300ms"))
	})
}

func TestJoinAloneReportsInText(t *testing.T) {
	t.Setenv(tokenVariable, "")
	var stdout, stderr strings.Builder
	args := []string{"join", newTrio(t, 1, 3).dirs[0], "--group", "g", "--peers", "1", "--listen", "127.0.0.1:0"}
	require.Equal(t, exitDone, run(t.Context(), args, nil, &stdout, &stderr), stderr.String())
	host, err := os.Hostname()
	require.NoError(t, err)
	assert.Contains(t, stdout.String(), host+": sent ")
	assert.Contains(t, stdout.String(), "against 0 B uncoded")
}

func TestJoinUsage(t *testing.T) {
	t.Setenv("NATS_URL", "")
	t.Setenv(tokenVariable, "")
	for flags, words := range map[string]string{
		"--peers 2 --listen 127.0.0.1:0":                        "--group",
		"--group g --listen 127.0.0.1:0":                        "--peers",
		"--group g --peers 2":                                   "either --listen",
		"--group g --peers 2 --listen 127.0.0.1:0 --nats x":     "either --listen",
		"--group g --peers 0 --listen 127.0.0.1:0":              "1 to 1000",
		"--group g --peers 2 --listen 4222":                     "HOST:PORT",
		"--group g --peers 2 --listen :0":                       tokenVariable,
		"--group g --peers 2 --listen 127.0.0.1:0 --timeout 0":  "--timeout",
		"--group g --peers 2 --listen 127.0.0.1:0 --tls-cert c": "go together",
		"--group g --peers 2 --listen 127.0.0.1:0 --creds c":    "need --nats",
		"--group g --peers 2 --nats x --min-peers 3":            "--min-peers",
		"--group g --peers 2 --nats x --min-peers 0":            "--min-peers",
		"--group g --peers 2 --nats x --source a --reference r": "give one of them",
		"--group g --peers 2 --nats x --source=":                "--source is empty",
		"--group g --peers 2 --nats x --send-only=":             "send-only",
		"--group g --peers 2 --nats nats://u:hunter2%@":         "server URL",
	} {
		var stderr strings.Builder
		args := append([]string{"join", t.TempDir()}, strings.Fields(flags)...)
		assert.Equal(t, exitUsage, run(t.Context(), args, nil, &stderr, &stderr), flags)
		assert.Contains(t, stderr.String(), words)
		assert.NotContains(t, stderr.String(), "hunter2")
	}
}
