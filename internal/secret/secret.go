// Package secret turns a group's token into the keys and the login that are
// used in its place.
//
// The token may be a weak password, and whoever sees a login or a sealed message
// can try guesses against it offline. So every value here comes from one root,
// which is stretched from the token with Argon2id (RFC 9106), and nothing else
// that leaves the process may be computed from the token. The values are
// expanded from the root with HKDF (RFC 5869): one tells nothing of another.
//
// All peers must derive the same values, so a change here needs a new version
// of the protocol.
package secret

import (
	"crypto/hkdf"
	"crypto/sha256"
	"encoding/base64"
	"sync"

	"golang.org/x/crypto/argon2"
)

// ServerName is what the embedded NATS server calls itself in its greeting. It
// tells a client to present the [Login], and never the token.
const ServerName = "quasicast"

// KeySize is the number of bytes in a key.
const KeySize = 32

// These are the parameters of Argon2id. A guess costs three passes over 12 MiB.
// That much memory makes guessing expensive on graphics cards, and yet does not
// delay a host for long that starts a hundred peers at once.
const (
	passes    = 3
	memoryKiB = 12 << 10
	// The salt is fixed, since peers need their keys before they have met.
	salt = "quasicast group token 1"
)

// maxRoots bounds the cache. A process seldom has more than one token.
const maxRoots = 16

// roots caches the root of each token, so that a process which needs several keys stretches it once.
var roots struct {
	sync.Mutex
	byToken map[string][]byte
}

// Key returns the token's key for a purpose, such as "messages". The first call
// with a token takes some tens of milliseconds, and later ones are fast. It is
// safe for concurrent use.
func Key(token, purpose string) []byte {
	key, err := hkdf.Expand(sha256.New, root(token), "quasicast "+purpose, KeySize)
	if err != nil {
		panic(err) // only for a length that HKDF cannot give
	}
	return key
}

// Login returns what a client presents to the embedded server. No message can be decrypted with it.
func Login(token string) string {
	return base64.RawURLEncoding.EncodeToString(Key(token, "login"))
}

func root(token string) []byte {
	// The lock is held while stretching, so that peers in one process do it once.
	roots.Lock()
	defer roots.Unlock()
	key, ok := roots.byToken[token]
	if !ok {
		if roots.byToken == nil || len(roots.byToken) == maxRoots {
			roots.byToken = map[string][]byte{}
		}
		key = stretch(token)
		roots.byToken[token] = key
	}
	return key
}

func stretch(token string) []byte {
	return argon2.IDKey([]byte(token), []byte(salt), passes, memoryKiB, 1, KeySize)
}
