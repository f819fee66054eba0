package natsnet_test

import (
	"context"
	"net"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/exchange"
	"example.com/quasicast/exchange/natsnet"
	"example.com/quasicast/internal/testkit/testnats"
)

const testTimeout = time.Minute

func listen(t *testing.T, s *server.Server, group string, self exchange.Address, options ...nats.Option) (*natsnet.Transport, chan string) {
	transport, err := natsnet.Dial(t.Context(), natsnet.Config{URL: s.ClientURL(), Group: group, Options: options})
	require.NoError(t, err)
	t.Cleanup(transport.Close)
	got := make(chan string, 10)
	stop, err := transport.Listen(self, func(message []byte) { got <- string(message) })
	require.NoError(t, err)
	t.Cleanup(stop)
	return transport, got
}

func TestMessagesReachOnlyTheirAddressees(t *testing.T) {
	s := testnats.Start(t, &server.Options{MaxPayload: 4096})
	before := s.NumSubscriptions()
	groups := []string{"a", "a.1", "*", ">", "a b\r\nPUB", "A"}
	senders, inboxes := map[string]*natsnet.Transport{}, map[string][3]chan string{}
	for _, group := range groups {
		var inbox [3]chan string
		for i := range inbox {
			senders[group], inbox[i] = listen(t, s, group, exchange.Address(i+1))
		}
		inboxes[group] = inbox
	}
	require.Eventually(t, func() bool { return int(s.NumSubscriptions()-before) == 6*len(groups) }, testTimeout, time.Millisecond)
	for _, group := range groups {
		assert.Equal(t, 4096, senders[group].MaxMessage())
		require.NoError(t, senders[group].Send(1, []byte("one of "+group)))
		require.NoError(t, senders[group].Send(exchange.Broadcast, []byte("all of "+group)))
		assert.Equal(t, "one of "+group, <-inboxes[group][0])
		assert.Equal(t, "all of "+group, <-inboxes[group][0])
		assert.Equal(t, "all of "+group, <-inboxes[group][1])
	}
	for _, inbox := range inboxes {
		assert.Zero(t, len(inbox[0])+len(inbox[1])+len(inbox[2]))
	}
}

func TestDeniedPermissionIsAnError(t *testing.T) {
	only := &server.SubjectPermission{Allow: []string{"other.>"}}
	s := testnats.Start(t, &server.Options{Users: []*server.User{
		{Username: "u", Password: "p", Permissions: &server.Permissions{Publish: only, Subscribe: only}},
	}})
	transport, _ := listen(t, s, "g", 1, nats.UserInfo("u", "p"))
	require.Eventually(t, func() bool { return transport.Send(2, nil) != nil }, testTimeout, time.Millisecond)
	assert.ErrorIs(t, transport.Send(2, nil), nats.ErrPermissionViolation)
}

func TestErrorsHoldNoSecrets(t *testing.T) {
	addr := testnats.Start(t, &server.Options{Username: "u", Password: "right"}).Addr().String()
	for url, want := range map[string]error{
		"nats://u:hunter2@" + addr:                         nats.ErrAuthorization,
		"hunter2@" + addr:                                  nats.ErrAuthorization,
		"nats://u:hunter2@" + addr + ", u:hunter2@" + addr: nats.ErrAuthorization,
		"nats://u:hunter2%zz@" + addr:                      natsnet.ErrURL,
		"nats://hunter2/x@" + addr:                         natsnet.ErrURL,
		"nats://hunter2,x@" + addr:                         natsnet.ErrURL,
		"nats://u:hunter2#@" + addr:                        natsnet.ErrURL,
		"nats://u:a@hunter2,b@" + addr + "x":               natsnet.ErrURL,
		"hunter2://" + addr:                                natsnet.ErrURL,
		"":                                                 natsnet.ErrURL,
	} {
		_, err := natsnet.Dial(t.Context(), natsnet.Config{URL: url, Group: "g"})
		require.ErrorIs(t, err, want, url)
		assert.NotContains(t, err.Error(), "hunter2")
	}
}

func TestDialWaitsForTheServer(t *testing.T) {
	s := testnats.Start(t, &server.Options{})
	port := s.Addr().(*net.TCPAddr).Port
	cfg := natsnet.Config{URL: s.ClientURL(), Group: "g", Timeout: 300 * time.Millisecond}
	s.Shutdown()
	_, err := natsnet.Dial(t.Context(), cfg)
	require.ErrorIs(t, err, exchange.ErrTimeout)
	require.ErrorContains(t, err, "no server at "+cfg.URL+" within 300ms")

	cfg.Timeout = testTimeout
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	_, err = natsnet.Dial(ctx, cfg)
	require.ErrorIs(t, err, context.Canceled)

	done := make(chan error)
	go func() {
		transport, err := natsnet.Dial(t.Context(), cfg)
		if err == nil {
			transport.Close()
		}
		done <- err
	}()
	time.Sleep(50 * time.Millisecond)
	testnats.Start(t, &server.Options{Port: port})
	assert.NoError(t, <-done)
}
