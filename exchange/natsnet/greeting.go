package natsnet

import (
	"bytes"
	"cmp"
	"encoding/json"
	"net"
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/nats-io/nats.go"

	"example.com/quasicast/internal/secret"
)

// maxGreeting bounds the first line that is kept. The embedded server's is far shorter.
const maxGreeting = 4 << 10

// A greeting is what the first line from the server says about it. The NATS client
// does not reveal that line unless the login succeeds, so this package wraps the
// connection to see it. If the client begins with a TLS handshake, the line is
// encrypted, and the greeting is zero.
type greeting struct {
	embedded bool // it is the embedded server, and wants a login
	status   int  // it speaks HTTP, and gave this status
}

func parseGreeting(line []byte) greeting {
	switch op, rest, _ := strings.Cut(string(line), " "); {
	case op == "INFO":
		var info nats.ServerInfo
		return greeting{embedded: json.Unmarshal([]byte(rest), &info) == nil && info.Name == secret.ServerName && info.AuthRequired}
	case strings.HasPrefix(op, "HTTP/") && len(rest) >= 3:
		if status, err := strconv.Atoi(rest[:3]); err == nil && status != http.StatusSwitchingProtocols {
			return greeting{status: status}
		}
	}
	return greeting{}
}

// A greetingDialer records the greeting on the latest connection that it made.
type greetingDialer struct {
	nats.CustomDialer
	last atomic.Pointer[greeting]
}

// install is a [nats.Option] that wraps the dialer which the earlier options chose.
func (d *greetingDialer) install(o *nats.Options) error {
	if d.CustomDialer = o.CustomDialer; d.CustomDialer == nil {
		dialer := net.Dialer{Timeout: o.Timeout}
		if o.Dialer != nil {
			dialer = *o.Dialer
		}
		if o.AllowMultipathTCP != nil {
			dialer.SetMultipathTCP(*o.AllowMultipathTCP)
		}
		// This dialer resolves the host's name itself, and divides the timeout among its addresses.
		d.CustomDialer, o.SkipHostLookup = &dialer, true
	}
	o.CustomDialer = d
	return nil
}

func (d *greetingDialer) greeting() greeting { return *cmp.Or(d.last.Load(), &greeting{}) }

// Dial implements [nats.CustomDialer].
func (d *greetingDialer) Dial(network, address string) (net.Conn, error) {
	d.last.Store(nil)
	conn, err := d.CustomDialer.Dial(network, address)
	if err != nil {
		return nil, err
	}
	return &greetingConn{Conn: conn, result: &d.last}, nil
}

// SkipTLSHandshake reports whether the wrapped dialer does TLS itself.
func (d *greetingDialer) SkipTLSHandshake() bool {
	inner, ok := d.CustomDialer.(interface{ SkipTLSHandshake() bool })
	return ok && inner.SkipTLSHandshake()
}

// A greetingConn copies what is read until the first line is complete, and parses that line.
type greetingConn struct {
	net.Conn
	line   []byte
	result *atomic.Pointer[greeting] // where the greeting goes; nil once it is stored
}

func (c *greetingConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if c.result != nil {
		part, _, whole := bytes.Cut(p[:min(n, maxGreeting-len(c.line))], []byte("\n"))
		if c.line = append(c.line, part...); whole || len(c.line) == maxGreeting {
			c.result.Store(new(parseGreeting(c.line)))
			c.line, c.result = nil, nil
		}
	}
	return n, err
}
