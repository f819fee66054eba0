package natsnet

import (
	"sync/atomic"

	"github.com/nats-io/nats.go"

	"example.com/quasicast/internal/secret"
)

// A login is what a client presents to a server.
type login int

const (
	noLogin      login = iota
	ownLogin           // the credentials in the caller's options
	derivedLogin       // the value derived from the group's token
	tokenLogin         // the group's token itself
)

// A loginChooser chooses the login for each connection, once the server has sent
// its greeting. It goes through a list of logins, which depends on the kind of
// server, and moves on when one is refused. Reconnections present the one that
// was accepted.
//
// The embedded server never gets the token itself, and no server gets it unless
// it has refused all else and the caller has no credentials of its own.
type loginChooser struct {
	token  string
	dialer *greetingDialer
	hasOwn atomic.Bool // the caller's options hold credentials
	// These count the logins that each kind of server has refused.
	embeddedRefusals, otherRefusals atomic.Int32
}

// choices returns the logins for the server of the latest connection, and the
// count of its refusals, which is the index of the login to present.
func (c *loginChooser) choices() ([]login, *atomic.Int32) {
	switch embedded := c.dialer.greeting().embedded; {
	case embedded && c.hasOwn.Load():
		// The server may be another group's, and have its own token.
		return []login{derivedLogin, ownLogin}, &c.embeddedRefusals
	case embedded:
		return []login{derivedLogin}, &c.embeddedRefusals
	case c.hasOwn.Load():
		return []login{ownLogin}, &c.otherRefusals
	default:
		// The embedded server may be behind a proxy that hides its greeting.
		return []login{noLogin, derivedLogin, tokenLogin}, &c.otherRefusals
	}
}

func (c *loginChooser) current() login {
	list, refusals := c.choices()
	return list[refusals.Load()]
}

// next moves on after a refusal, and reports whether there is another login to try.
func (c *loginChooser) next() bool {
	list, refusals := c.choices()
	if int(refusals.Load()) == len(list)-1 {
		return false
	}
	refusals.Add(1)
	return true
}

// install is a [nats.Option] that takes over the credentials that the others
// set. The client calls its handlers after the greeting.
func (c *loginChooser) install(o *nats.Options) error {
	own := *o
	// The client has no handler through which an nkey could be withheld. With one,
	// connecting to the embedded server fails, but no secret is revealed.
	c.hasOwn.Store(own.User != "" || own.Password != "" || own.UserInfo != nil ||
		own.Token != "" || own.TokenHandler != nil || own.UserJWT != nil || own.Nkey != "")
	o.User, o.Password, o.Token = "", "", ""
	o.TokenHandler = func() string {
		switch now := c.current(); {
		case now == derivedLogin:
			return secret.Login(c.token)
		case now == tokenLogin:
			return c.token
		case own.TokenHandler != nil:
			return own.TokenHandler()
		default:
			return own.Token
		}
	}
	o.UserInfo = func() (user, password string) {
		switch {
		case c.current() != ownLogin:
			return "", ""
		case own.UserInfo != nil:
			return own.UserInfo()
		default:
			return own.User, own.Password
		}
	}
	if own.UserJWT != nil {
		o.UserJWT = func() (string, error) {
			if c.current() != ownLogin {
				return "", nil
			}
			return own.UserJWT()
		}
	}
	return nil
}
