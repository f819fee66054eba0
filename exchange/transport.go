package exchange

import (
	"example.com/quasicast/exchange/internal/protocol"
	"example.com/quasicast/exchange/internal/session"
)

// An Address names a peer on a [Transport]. Peers draw theirs at random.
type Address uint64

// Broadcast is the address of all other peers of the group.
const Broadcast Address = 0

// A Transport passes messages between the peers of one group. It may delay,
// lose, repeat and reorder them: the exchange makes up for that, and sees to it
// that about 16 MiB at most are on their way to any peer.
type Transport interface {
	// Listen calls receive for each message sent to self or to [Broadcast],
	// until stop is called. receive keeps the message, returns quickly and is
	// safe for concurrent use. stop should first get out what has been sent.
	// An exchange listens anew, at another address, if the peers gather again.
	Listen(self Address, receive func(message []byte)) (stop func(), err error)
	// Send sends a message, which it does not keep. It may block for a while.
	// An error ends the exchange, so while a connection is being restored, Send
	// drops the message and returns nil.
	Send(to Address, message []byte) error
	// MaxMessage returns the size of the largest message, 1024 bytes or more.
	MaxMessage() int
}

// A Selector is a [Transport] that can send one message to some of the peers.
// Without it, a packet that several peers can use is sent to all.
//
// Each member of a run has an index, counted from 0. Calls of these methods and of
// Send do not overlap.
type Selector interface {
	Transport
	// Subscribe makes the current Listen also receive what is sent to a member
	// index, in order with each sender's other messages.
	Subscribe(run Address, member int) error
	// SendTo is Send for the members that are true. Reaching more is harmless.
	SendTo(run Address, members []bool, message []byte) error
}

func adaptTransport(t Transport) session.Transport {
	adapted := session.Transport{
		Listen: func(self protocol.ID, receive func([]byte)) (func(), error) { return t.Listen(Address(self), receive) },
		Send:   func(to protocol.ID, message []byte) error { return t.Send(Address(to), message) },
	}
	if s, ok := t.(Selector); ok {
		adapted.Subscribe = func(run protocol.ID, member int) error { return s.Subscribe(Address(run), member) }
		adapted.SendTo = func(run protocol.ID, members []bool, message []byte) error {
			return s.SendTo(Address(run), members, message)
		}
	}
	return adapted
}
