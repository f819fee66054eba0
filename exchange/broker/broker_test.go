package broker_test

import (
	"bytes"
	"context"
	"io"
	"log/slog"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/exchange/broker"
)

func TestBeyondLoopbackNeedsAToken(t *testing.T) {
	for _, listen := range []string{":0", "0.0.0.0:0", "[::]:0", "192.0.2.1:0"} {
		_, err := broker.Start(broker.Config{Listen: listen})
		assert.ErrorIs(t, err, broker.ErrNoToken, listen)
	}
}

func TestPortInUse(t *testing.T) {
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer taken.Close()
	_, err = broker.Start(broker.Config{Listen: taken.Addr().String()})
	assert.ErrorContains(t, err, taken.Addr().String())
}

func TestWrongTokenIsRefusedAndNotLogged(t *testing.T) {
	var log bytes.Buffer
	s, err := broker.Start(broker.Config{Listen: "127.0.0.1:0", Token: "hunter1", Logger: slog.New(slog.NewTextHandler(&log, nil))})
	require.NoError(t, err)
	for _, token := range []string{"", "hunter2"} {
		_, err = nats.Connect(s.URL(), nats.Token(token), nats.Timeout(time.Minute))
		require.ErrorIs(t, err, nats.ErrAuthorization)
	}
	conn, err := net.Dial("tcp", strings.TrimPrefix(s.URL(), "nats://"))
	require.NoError(t, err)
	defer conn.Close()
	_, err = io.WriteString(conn, "CONNECT {\"auth_token\":\"hunter1\"}\r\nCONECT hunter1\r\n")
	require.NoError(t, err)
	_, _ = io.ReadAll(conn)
	s.Shutdown(t.Context())
	assert.Contains(t, log.String(), "authentication error")
	assert.NotContains(t, log.String()+s.URL(), "hunter")
}

func TestShutdownWaitsForClients(t *testing.T) {
	s, err := broker.Start(broker.Config{Listen: "127.0.0.1:0"})
	require.NoError(t, err)
	conn, err := nats.Connect(s.URL(), nats.NoReconnect(), nats.Timeout(time.Minute))
	require.NoError(t, err)
	defer conn.Close()
	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan struct{})
	go func() { s.Shutdown(ctx); close(done) }()
	time.Sleep(50 * time.Millisecond)
	require.NoError(t, conn.Flush())
	cancel()
	<-done
	assert.Eventually(t, conn.IsClosed, time.Minute, time.Millisecond)
}

func TestTheTokenItselfIsAcceptedWithAWarning(t *testing.T) {
	var log bytes.Buffer
	s, err := broker.Start(broker.Config{Listen: "127.0.0.1:0", Token: "hunter1", Logger: slog.New(slog.NewTextHandler(&log, nil))})
	require.NoError(t, err)
	for _, options := range [][]nats.Option{s.Local(), {nats.Token("hunter1")}, {nats.Token("hunter1")}} {
		conn, err := nats.Connect(s.URL(), append(options, nats.Timeout(time.Minute))...)
		require.NoError(t, err)
		conn.Close()
	}
	s.Shutdown(t.Context())
	assert.Equal(t, 1, strings.Count(log.String(), "the group's token itself"))
	assert.Contains(t, log.String(), "client=127.0.0.1:")
}
