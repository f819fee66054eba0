package broker

import (
	"crypto/sha256"
	"crypto/subtle"
	"log/slog"
	"sync"

	"github.com/nats-io/nats-server/v2/server"
)

// An authenticator decides who may connect. It keeps digests, so that a comparison takes
// the same time whatever the lengths are.
type authenticator struct {
	token, login [sha256.Size]byte
	logger       *slog.Logger
	warnOnce     sync.Once
}

func newAuthenticator(token, login string, logger *slog.Logger) *authenticator {
	return &authenticator{token: sha256.Sum256([]byte(token)), login: sha256.Sum256([]byte(login)), logger: logger}
}

// Check implements [server.Authentication]. It accepts the derived login, and also
// the token itself, since refusing it would not undo that it was sent. A peer of the
// first release, which sends the token, then learns from the others that its
// protocol is too old.
func (a *authenticator) Check(client server.ClientAuthentication) bool {
	given := sha256.Sum256([]byte(client.GetOpts().Token))
	if subtle.ConstantTimeCompare(given[:], a.token[:]) == 1 {
		a.warnOnce.Do(func() {
			a.logger.Warn("a client has sent the group's token itself, as older versions do; without TLS, others may have seen it",
				"client", client.RemoteAddress())
		})
		return true
	}
	return subtle.ConstantTimeCompare(given[:], a.login[:]) == 1
}
