package broker

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"

	"example.com/quasicast/internal/secret"
)

const (
	// handshakeTime allows for a lossy link and a busy host.
	handshakeTime = 10 * time.Second
	// The exchange bounds what waits for a peer and has a timeout of its own, so
	// the server need not drop one that is slow to read.
	writeTime = 10 * time.Minute
	pollTime  = 5 * time.Millisecond
)

// ErrNoToken is the error for an address beyond loopback without a token.
var ErrNoToken = errors.New("listening beyond loopback needs a token")

// Config describes a server.
type Config struct {
	// Listen is HOST:PORT. An empty host stands for all addresses, and port 0 for any free port.
	Listen string
	// Token is the group's secret. It may be empty only on loopback. Clients must
	// present the login that package natsnet derives from it, or the token itself.
	Token string
	// TLS, if not nil, is required of all clients on the network.
	TLS *tls.Config
	// Logger gets the server's warnings and errors. It may be nil.
	Logger *slog.Logger
}

// A Server is a running NATS server. It is safe for concurrent use.
type Server struct {
	nats  *server.Server
	login string
}

// Start returns when the server accepts clients.
func Start(cfg Config) (*Server, error) {
	addr, err := net.ResolveTCPAddr("tcp", cfg.Listen)
	if err != nil {
		return nil, fmt.Errorf("broker: %w", err)
	}
	if !addr.IP.IsLoopback() && cfg.Token == "" {
		return nil, fmt.Errorf("broker: %q: %w", cfg.Listen, ErrNoToken)
	}
	opts := &server.Options{
		Port: addr.Port, NoSigs: true, NoSystemAccount: true, ServerName: secret.ServerName, TLSConfig: cfg.TLS,
		AuthTimeout: handshakeTime.Seconds(), TLSTimeout: handshakeTime.Seconds(), WriteDeadline: writeTime,
	}
	if addr.IP != nil {
		opts.Host = (&net.IPAddr{IP: addr.IP, Zone: addr.Zone}).String()
	}
	if addr.Port == 0 {
		opts.Port = server.RANDOM_PORT
	}
	log, login := newLog(cfg.Logger), ""
	if cfg.Token != "" {
		login = secret.Login(cfg.Token)
		opts.CustomClientAuthentication = newAuthenticator(cfg.Token, login, log.to)
	}
	ns, err := server.NewServer(opts)
	if err != nil {
		return nil, fmt.Errorf("broker: %w", err)
	}
	ns.SetLogger(log, false, false)
	ns.Start()
	for !ns.ReadyForConnections(pollTime) {
		select {
		case text := <-log.fatal:
			ns.Shutdown()
			return nil, fmt.Errorf("broker: %s", text)
		default:
		}
	}
	return &Server{nats: ns, login: login}, nil
}

// URL returns the address that the server listens on, without the token.
func (s *Server) URL() string { return s.nats.ClientURL() }

// Local returns the options for a client in this process. Its messages bypass the network.
func (s *Server) Local() []nats.Option {
	return []nats.Option{nats.InProcessServer(s.nats), nats.Token(s.login)}
}

// Shutdown waits until all clients have left or ctx is done, and stops the
// server. Close this process's own clients first.
func (s *Server) Shutdown(ctx context.Context) {
	for s.nats.NumClients() > 0 && ctx.Err() == nil {
		time.Sleep(pollTime)
	}
	s.nats.Shutdown()
	s.nats.WaitForShutdown()
}
