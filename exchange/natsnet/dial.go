package natsnet

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats.go"

	"example.com/quasicast/exchange"
)

const (
	// Peers that start together should not wait long for the server, so the
	// pauses between attempts begin at firstPause, and double up to retryPause.
	firstPause, retryPause = 10 * time.Millisecond, 200 * time.Millisecond
	// A connection is given up after stallTimeout without an answer. TCP can stall
	// for tens of seconds on a lossy link, and a new connection would do no better.
	stallTimeout = 30 * time.Second
)

// Config says how to reach a group.
type Config struct {
	// URL names the server, or several of one cluster with commas between them.
	// It may hold a user and password, or a token; errors and logs leave them out.
	URL string
	// Group is any text that is not empty.
	Group string
	// Token is the group's secret, as in [exchange.Config]. The server of package
	// broker gets a login that is derived from it, and opens no message.
	//
	// Any other server gets the credentials in the URL or the Options. If there
	// are none, it is tried with no login, then with the derived one, and as the
	// last resort, after a warning, with the token itself. Its operator can then
	// read the exchange.
	Token string
	// TLS, if not nil, is required of the server.
	TLS *tls.Config
	// Options add credentials and the like. They come after this
	// package's own, which reconnect without end.
	Options []nats.Option
	// Timeout is how long Dial waits for the server. The default is [exchange.DefaultTimeout].
	Timeout time.Duration
	// Logger gets warnings about the connection. It may be nil.
	Logger *slog.Logger
}

// ErrLogin marks a server that has refused the token or the credentials.
var ErrLogin = errors.New("refused the token or credentials")

// Dial connects to the server, and waits for it if it is not there yet, or if a
// proxy says that it is not. Credentials or certificates that are refused are an
// error at once.
func Dial(ctx context.Context, cfg Config) (*Transport, error) {
	if cfg.Group == "" {
		return nil, errors.New("natsnet: the group has no name")
	}
	servers, err := redact(cfg.URL)
	if err != nil {
		return nil, err
	}
	cfg.Timeout = cmp.Or(cfg.Timeout, exchange.DefaultTimeout)
	t := &Transport{subject: groupSubject(cfg.Group), logger: cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler))}
	options := t.options()
	if cfg.TLS != nil {
		options = append(options, nats.Secure(cfg.TLS))
	}
	dialer := new(greetingDialer)
	options = append(append(options, cfg.Options...), dialer.install)
	var logins *loginChooser
	if cfg.Token != "" && !strings.Contains(cfg.URL, "@") {
		logins = &loginChooser{token: cfg.Token, dialer: dialer}
		options = append(options, logins.install)
	}

	waitCtx, cancel := context.WithTimeout(ctx, cfg.Timeout)
	defer cancel()
	last, pause, start, logged := errors.New("no answer"), firstPause, time.Now(), false
	for waitCtx.Err() == nil {
		t.conn, err = connect(waitCtx, cfg.URL, options)
		if status := dialer.greeting().status; err != nil && status != 0 {
			err = statusError(status)
		}
		switch refused := errors.Is(err, nats.ErrAuthorization); {
		case err == nil:
			return t, nil
		case waitCtx.Err() != nil:
			continue
		case refused && logins != nil && logins.next():
			if logins.current() == tokenLogin {
				t.logger.Warn("presenting the group's token itself to a server that refuses all else, so its operator can read "+
					"the exchange; give the server another token, and set NATS_TOKEN to that", "server", servers)
			}
			continue
		case refused:
			return nil, fmt.Errorf("natsnet: the server at %s %w: %w", servers, ErrLogin, err)
		case !temporary(err):
			return nil, fmt.Errorf("natsnet: cannot connect to %s: %w", servers, err)
		case !logged && time.Since(start) >= time.Second:
			logged = true
			t.logger.Info("waiting for the server", "server", servers, "reason", err)
		}
		last = err
		select {
		case <-time.After(pause):
			pause = min(2*pause, retryPause)
		case <-waitCtx.Done():
		}
	}
	if ctx.Err() != nil {
		return nil, fmt.Errorf("natsnet: interrupted while waiting for the server at %s: %w", servers, ctx.Err())
	}
	return nil, fmt.Errorf("natsnet: %w: no server at %s within %v: %w", exchange.ErrTimeout, servers, cfg.Timeout, last)
}

// connect is [nats.Connect] with a context.
func connect(ctx context.Context, urls string, options []nats.Option) (*nats.Conn, error) {
	type outcome struct {
		conn *nats.Conn
		err  error
	}
	done := make(chan outcome)
	go func() {
		conn, err := nats.Connect(urls, options...)
		select {
		case done <- outcome{conn, err}:
		case <-ctx.Done():
			conn.Close()
		}
	}()
	select {
	case o := <-done:
		return o.conn, o.err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// A statusError is an answer in HTTP, as from a proxy, where a NATS server was expected.
type statusError int

func (e statusError) Error() string {
	return strings.TrimSpace(fmt.Sprintf("the answer is HTTP %d %s", int(e), http.StatusText(int(e))))
}

// noWebSocket is the NATS client's text for any other answer than an upgrade.
// It has no error value for it.
const noWebSocket = "invalid websocket connection"

// temporary reports whether a server that is starting or stopping can cause the error.
func temporary(err error) bool {
	if status, ok := errors.AsType[statusError](err); ok {
		return status >= http.StatusBadGateway && status <= http.StatusGatewayTimeout || status == http.StatusTooManyRequests
	}
	if err.Error() == noWebSocket {
		return true // TLS hides the status, which may be 503
	}
	if op := new(net.OpError); errors.As(err, &op) {
		return op.Op != "remote error" // a TLS alert
	}
	if errors.As(err, new(*tls.CertificateVerificationError)) {
		return false
	}
	return errors.Is(err, nats.ErrNoServers) || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) ||
		errors.Is(err, nats.ErrTimeout)
}

// options returns the settings of the NATS client that the caller may override.
func (t *Transport) options() []nats.Option {
	return []nats.Option{
		nats.Name("quasicast"),
		nats.NoEcho(),
		nats.Timeout(stallTimeout / 3),
		nats.PingInterval(stallTimeout / 3),
		nats.MaxPingsOutstanding(3),
		nats.MaxReconnects(-1),
		nats.ReconnectWait(retryPause),
		nats.ReconnectBufSize(-1), // the exchange repeats what is still needed
		nats.NoCallbacksAfterClientClose(),
		nats.DisconnectErrHandler(func(_ *nats.Conn, err error) {
			if err != nil {
				t.logger.Warn("lost the server; reconnecting", "error", err)
			}
		}),
		nats.ReconnectHandler(func(conn *nats.Conn) { t.logger.Info("reconnected", "server", conn.ConnectedAddr()) }),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) {
			if errors.Is(err, nats.ErrPermissionViolation) {
				t.refusal.Store(&err)
			} else {
				t.logger.Warn("trouble with the server", "error", err)
			}
		}),
	}
}

// ErrURL marks a server URL that cannot be parsed. The error never quotes the URL.
var ErrURL = errors.New("natsnet: a server URL is not of the form nats://[USER:PASSWORD@]HOST[:PORT], " +
	"with special characters percent-encoded and credentials in all of the URLs or none")

// redact checks a list of URLs, and returns it without the credentials. A part of
// a password with an unescaped slash or comma would be taken for a host, and so be
// logged. To refuse such lists, every "@" must end the credentials of a URL, and
// either all URLs have credentials or none has.
func redact(urls string) (string, error) {
	var clean []string
	for text := range strings.SplitSeq(strings.Trim(urls, ", "), ",") {
		if text = strings.TrimSpace(text); !strings.Contains(text, "://") {
			text = "nats://" + text
		}
		u, err := url.Parse(text)
		if err != nil || u.Hostname() == "" || (u.User != nil) != strings.Contains(urls, "@") ||
			strings.Contains(u.Path+u.RawQuery+u.Fragment, "@") || !slices.Contains([]string{"nats", "tls", "ws", "wss"}, u.Scheme) {
			return "", ErrURL
		}
		clean = append(clean, u.Scheme+"://"+u.Host)
	}
	return strings.Join(clean, ","), nil
}
