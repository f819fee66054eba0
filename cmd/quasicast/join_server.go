package main

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"os"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/spf13/cobra"

	"example.com/quasicast/exchange"
	"example.com/quasicast/exchange/broker"
	"example.com/quasicast/exchange/natsnet"
)

// shutdownGrace is how long the embedded server waits for the other peers to
// disconnect. They already know the outcome when the wait begins.
const shutdownGrace = 2 * time.Second

// serverFlags say which NATS server to use, or to run.
type serverFlags struct {
	group, listen, url string
	creds, nkey        string
	cert, key, ca      string
	handshakeFirst     bool
}

func (f *serverFlags) register(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&f.group, "group", "", "the `NAME` under which the peers meet")
	flags.StringVar(&f.listen, "listen", "", "run a NATS server for the others at `HOST:PORT`")
	flags.StringVar(&f.url, "nats", "", "use the NATS server at `URL`; separate those of a cluster by commas (default: $NATS_URL)")
	flags.StringVar(&f.creds, "creds", "", "with --nats: a NATS credentials `FILE` (default: $NATS_CREDS)")
	flags.StringVar(&f.nkey, "nkey", "", "with --nats: a `FILE` with a NATS nkey seed")
	flags.StringVar(&f.cert, "tls-cert", "", "this peer's certificate, a PEM `FILE`; with --listen, it turns TLS on")
	flags.StringVar(&f.key, "tls-key", "", "the certificate's private key, a PEM `FILE`")
	flags.StringVar(&f.ca, "tls-ca", "", "trust the authorities in this PEM `FILE`; with --listen, require client certificates from them")
	flags.BoolVar(&f.handshakeFirst, "tls-first", false, "with --nats: the server expects the TLS handshake before it speaks")
}

func (f *serverFlags) check() error {
	if f.listen == "" {
		f.url = cmp.Or(f.url, os.Getenv("NATS_URL"))
	}
	switch {
	case f.group == "":
		return usage("name the group with --group NAME")
	case (f.listen == "") == (f.url == ""):
		return usage("give either --listen HOST:PORT or --nats URL (or set NATS_URL)")
	case (f.cert == "") != (f.key == ""):
		return usage("--tls-cert and --tls-key go together")
	case f.creds != "" && f.nkey != "":
		return usage("give --creds or --nkey, not both")
	case f.listen == "":
		return nil
	case f.creds != "" || f.nkey != "" || f.handshakeFirst:
		return usage("--creds, --nkey and --tls-first need --nats")
	case f.ca != "" && f.cert == "":
		return usage("with --listen, --tls-ca needs --tls-cert and --tls-key")
	}
	if _, _, err := net.SplitHostPort(f.listen); err != nil {
		return usage("--listen takes HOST:PORT, such as 127.0.0.1:4222, or :4222 for all addresses")
	}
	return nil
}

// connect returns a transport to the group, through the embedded server if there is to be one.
func (f *serverFlags) connect(ctx context.Context, peer exchange.Config) (t *natsnet.Transport, disconnect func(), err error) {
	cfg := natsnet.Config{URL: f.url, Group: f.group, Timeout: peer.Timeout, Logger: peer.Logger}
	secure, err := f.tls()
	if err != nil {
		return nil, nil, err
	}
	stop := func() {}
	if f.listen != "" {
		server, err := broker.Start(broker.Config{Listen: f.listen, Token: peer.Token, TLS: secure, Logger: peer.Logger})
		if errors.Is(err, broker.ErrNoToken) {
			return nil, nil, usage("listening on %s, beyond loopback, needs a shared secret: set %s on every peer", f.listen, tokenVariable)
		} else if err != nil {
			return nil, nil, err
		}
		peer.Logger.Info("listening", "url", server.URL())
		cfg.URL, cfg.Options = "nats://embedded", server.Local()
		stop = func() {
			ctx, cancel := context.WithTimeout(ctx, shutdownGrace)
			defer cancel()
			server.Shutdown(ctx)
		}
	} else {
		if cfg.Options, err = f.credentials(); err != nil {
			return nil, nil, err
		}
		if f.handshakeFirst {
			cfg.Options = append(cfg.Options, nats.TLSHandshakeFirst())
		}
		cfg.Token, cfg.TLS = peer.Token, secure
	}
	if t, err = natsnet.Dial(ctx, cfg); err != nil {
		stop()
		if errors.Is(err, natsnet.ErrURL) {
			err = usage("%w", err)
		} else if errors.Is(err, natsnet.ErrLogin) {
			err = fmt.Errorf("%w\ncheck %s, or for a server of your own --creds, --nkey, NATS_CREDS, NATS_USER and NATS_TOKEN", err, tokenVariable)
		}
		return nil, nil, err
	}
	return t, func() { t.Close(); stop() }, nil
}

// credentials returns the credentials for a server of the user's own:
// from the flags, or else from the variables that the nats command reads. If the URL
// holds credentials, the NATS client sends those, and the variables are ignored.
func (f *serverFlags) credentials() (options []nats.Option, err error) {
	user, password := os.Getenv("NATS_USER"), os.Getenv("NATS_PASSWORD")
	token, creds := os.Getenv("NATS_TOKEN"), os.Getenv("NATS_CREDS")
	switch {
	case f.creds != "":
		return []nats.Option{nats.UserCredentials(f.creds)}, nil
	case f.nkey != "":
		login, err := nats.NkeyOptionFromSeed(f.nkey)
		if err != nil {
			return nil, fmt.Errorf("--nkey: %w", err)
		}
		return []nats.Option{login}, nil
	case strings.Contains(f.url, "@"):
		return nil, nil
	case user != "" && password != "":
		return []nats.Option{nats.UserInfo(user, password)}, nil
	case user != "":
		// NATS_USER without a password is either a token or a user who has no password.
		// It is sent as both, since a server looks only at the kind that it expects.
		options, token = append(options, nats.UserInfo(user, "")), cmp.Or(token, user)
	}
	if creds != "" {
		options = append(options, nats.UserCredentials(creds))
	}
	return append(options, nats.Token(token)), nil
}

// tls returns the TLS settings, which serve both a server and a client, or nil if no flag asks for TLS.
func (f *serverFlags) tls() (*tls.Config, error) {
	if f.cert == "" && f.ca == "" {
		return nil, nil
	}
	cfg := &tls.Config{MinVersion: tls.VersionTLS12}
	if f.cert != "" {
		cert, err := tls.LoadX509KeyPair(f.cert, f.key)
		if err != nil {
			return nil, fmt.Errorf("--tls-cert and --tls-key: %w", err)
		}
		cfg.Certificates = []tls.Certificate{cert}
	}
	if f.ca != "" {
		pem, err := os.ReadFile(f.ca)
		if err != nil {
			return nil, fmt.Errorf("--tls-ca: %w", err)
		}
		pool := x509.NewCertPool()
		if !pool.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("--tls-ca: %s holds no certificate in PEM form", f.ca)
		}
		cfg.RootCAs, cfg.ClientCAs, cfg.ClientAuth = pool, pool, tls.RequireAndVerifyClientCert
	}
	return cfg, nil
}
