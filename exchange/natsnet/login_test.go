package natsnet_test

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/exchange"
	"example.com/quasicast/exchange/broker"
	"example.com/quasicast/exchange/natsnet"
	"example.com/quasicast/internal/secret"
	"example.com/quasicast/internal/testkit/testnats"
)

const groupToken = "hunter2"

// presented returns the secrets that each connection through the gate has shown.
func presented(t *testing.T, gate *testnats.Gate) (all []string) {
	for _, line := range gate.Openings() {
		var login struct {
			User, Pass, JWT string
			Token           string `json:"auth_token"`
		}
		require.NoError(t, json.Unmarshal([]byte(strings.TrimPrefix(line, "CONNECT ")), &login))
		all = append(all, strings.ReplaceAll(login.User+login.Pass+login.JWT+login.Token, secret.Login(groupToken), "derived"))
	}
	return all
}

func embedded(t *testing.T, token string) string {
	s, err := broker.Start(broker.Config{Listen: "127.0.0.1:0", Token: token})
	require.NoError(t, err)
	t.Cleanup(func() { s.Shutdown(t.Context()) })
	return strings.TrimPrefix(s.URL(), "nats://")
}

func configured(t *testing.T, config string) string {
	path := filepath.Join(t.TempDir(), "nats.conf")
	require.NoError(t, os.WriteFile(path, []byte(config), 0o600))
	opts, err := server.ProcessConfigFile(path)
	require.NoError(t, err)
	return testnats.Start(t, opts).Addr().String()
}

func TestWhatEachServerIsShown(t *testing.T) {
	jwt := nats.UserJWT(func() (string, error) { return "jwt", nil }, func([]byte) ([]byte, error) { return nil, nil })
	for name, c := range map[string]struct {
		addr            string
		own             nats.Option
		shown           []string
		refused, warned bool
	}{
		"embedded":                  {addr: embedded(t, groupToken), shown: []string{"derived"}},
		"embedded and open":         {addr: embedded(t, ""), shown: []string{""}},
		"embedded, wrong token":     {addr: embedded(t, "other"), shown: []string{"derived"}, refused: true},
		"embedded, needless user":   {addr: embedded(t, groupToken), own: nats.UserInfo("u", "p"), shown: []string{"derived"}},
		"embedded, needless jwt":    {addr: embedded(t, groupToken), own: jwt, shown: []string{"derived"}},
		"embedded by another group": {addr: embedded(t, "other"), own: nats.Token("other"), shown: []string{"derived", "other"}},
		"open":                      {addr: configured(t, ""), shown: []string{""}},
		"open with $SYS":            {addr: configured(t, `accounts { $SYS { users: [{user: a, password: b}] } }`), shown: []string{""}},
		"no_auth_user": {
			addr: configured(t, "authorization { users: [{user: a, password: b}] }\nno_auth_user: a"), shown: []string{""},
		},
		"the group's token": {
			addr: configured(t, "authorization { token: hunter2 }"), shown: []string{"", "derived", groupToken}, warned: true,
		},
		"another token, not given": {
			addr: configured(t, "authorization { token: other }"), shown: []string{"", "derived", groupToken}, warned: true, refused: true,
		},
		"another token": {addr: configured(t, "authorization { token: other }"), own: nats.Token("other"), shown: []string{"other"}},
		"a user":        {addr: configured(t, "authorization { user: u, password: p }"), own: nats.UserInfo("u", "p"), shown: []string{"up"}},
		"own credentials refused": {
			addr: configured(t, "authorization { token: hunter2 }"), own: jwt, shown: []string{"jwt"}, refused: true,
		},
	} {
		t.Run(name, func(t *testing.T) {
			var log bytes.Buffer
			gate := testnats.NewGate(t)
			gate.Open(c.addr)
			transport, err := natsnet.Dial(t.Context(), natsnet.Config{
				URL: gate.Addr(), Group: "g", Token: groupToken, Options: []nats.Option{c.own}, Logger: slog.New(slog.NewTextHandler(&log, nil)),
			})
			if c.refused {
				require.ErrorIs(t, err, natsnet.ErrLogin)
				assert.NotContains(t, err.Error(), groupToken)
			} else {
				require.NoError(t, err)
				transport.Close()
			}
			assert.Equal(t, c.shown, presented(t, gate))
			assert.Equal(t, c.warned, strings.Contains(log.String(), "NATS_TOKEN"), log.String())
			assert.NotContains(t, log.String(), groupToken)
		})
	}
}

// Whatever answers at the embedded server's address later is shown nothing.
func TestReconnectingNeverFallsBackToTheToken(t *testing.T) {
	first, err := broker.Start(broker.Config{Listen: "127.0.0.1:0", Token: groupToken})
	require.NoError(t, err)
	gate := testnats.NewGate(t)
	gate.Open(strings.TrimPrefix(first.URL(), "nats://"))
	transport, err := natsnet.Dial(t.Context(), natsnet.Config{URL: gate.Addr(), Group: "g", Token: groupToken})
	require.NoError(t, err)
	defer transport.Close()
	gate.Open(configured(t, "authorization { token: hunter2 }"))
	now, cancel := context.WithCancel(t.Context())
	cancel()
	first.Shutdown(now)
	require.Eventually(t, func() bool { return transport.Send(1, nil) != nil }, testTimeout, time.Millisecond)
	assert.Equal(t, []string{"derived", "", ""}, presented(t, gate))
}

func TestDialWaitsThroughAProxy(t *testing.T) {
	ns := testnats.Start(t, &server.Options{Websocket: server.WebsocketOpts{Host: "127.0.0.1", Port: server.RANDOM_PORT, NoTLS: true}})
	backend, err := url.Parse(strings.Replace(ns.WebsocketURL(), "ws", "http", 1))
	require.NoError(t, err)
	for _, scheme := range []string{"ws", "wss"} {
		var calls atomic.Int32
		proxy := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if calls.Add(1) <= 2 {
				http.Error(w, "no backend", http.StatusServiceUnavailable)
				return
			}
			httputil.NewSingleHostReverseProxy(backend).ServeHTTP(w, r)
		}))
		cfg := natsnet.Config{URL: scheme + "://" + proxy.Listener.Addr().String(), Group: "g"}
		if scheme == "ws" {
			proxy.Start()
		} else {
			proxy.StartTLS()
			cfg.TLS = &tls.Config{RootCAs: x509.NewCertPool()}
			cfg.TLS.RootCAs.AddCert(proxy.Certificate())
		}
		transport, err := natsnet.Dial(t.Context(), cfg)
		require.NoError(t, err, scheme)
		assert.EqualValues(t, 3, calls.Load())
		transport.Close()
		proxy.Close()
	}
}

func TestAnswersInHTTP(t *testing.T) {
	for status, waits := range map[string]bool{"503 Service Unavailable": true, "502 Bad Gateway": true, "404 Not Found": false} {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		require.NoError(t, err)
		defer listener.Close()
		var calls atomic.Int32
		go func() { // a proxy for TCP that answers at once
			for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
				if calls.Add(1) > 1 {
					status = "410 Gone"
				}
				_, _ = io.WriteString(conn, "HTTP/1.1 "+status+"\r\n\r\n")
				conn.Close()
			}
		}()
		_, err = natsnet.Dial(t.Context(), natsnet.Config{URL: listener.Addr().String(), Group: "g"})
		assert.ErrorContains(t, err, map[bool]string{true: "HTTP 410 Gone", false: "HTTP 404 Not Found"}[waits])
		assert.NotErrorIs(t, err, exchange.ErrTimeout)
	}
}
