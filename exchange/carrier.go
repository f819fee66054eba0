package exchange

import (
	"context"
	"log/slog"
)

// A Carrier moves the packets of an exchange by a way of its own, such as UDP
// multicast, while control messages stay on the transport.
type Carrier interface {
	// Carry sends this user's packets to all peers and delivers theirs. Every
	// peer calls it once, at about the same time. It returns nil when all
	// peers have all of this user's packets and this user has all of theirs.
	// ctx is cancelled as soon as every peer has decoded everything.
	//
	// If Carry fails on any peer, the exchange cancels it on all of them,
	// reports the error as a warning and finishes over the transport.
	// The traffic is valid also when there is an error.
	Carry(ctx context.Context, link Link) (Traffic, error)
}

// Everyone addresses a note to all other peers.
const Everyone = -1

// A Link is what a [Carrier] gets from the exchange that it serves.
type Link struct {
	// ID is the same on all peers, and differs from run to run.
	ID [16]byte
	// Token is the group's secret, or empty.
	Token string
	// Users names the peers; Self is this peer's index in it.
	Users []string
	Self  int
	// Packets calls emit for each packet that this user sends. A packet is
	// valid only during the call.
	Packets func(ctx context.Context, emit func(packet []byte) error) error
	// Bytes is the size of all those packets together.
	Bytes int64
	// Deliver hands a packet to the decoder, which does not keep the slice.
	// It is safe for concurrent use and blocks while the decoder works.
	Deliver func(packet []byte) error
	// Tell sends a short note over the transport to one peer or to Everyone.
	// It neither blocks nor keeps the slice. Notes can be lost, repeated or
	// reordered.
	Tell func(to int, note []byte)
	// Notes yields what the carriers of other peers told this one.
	Notes <-chan Note
	// Logger is never nil.
	Logger *slog.Logger
}

// A Note is a message between the carriers of two peers.
type Note struct {
	From int
	Data []byte
}

// Traffic counts what a [Carrier] moved, its own headers and repair included.
type Traffic struct {
	BytesSent     int64
	BytesReceived int64
}
