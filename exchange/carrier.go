package exchange

import (
	"context"
	"log/slog"

	"example.com/quasicast/exchange/internal/session"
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

// A Spreader is a [Carrier] that can be called many times in one run. It also
// gets the large documents, such as the plan, and the packets of later rounds.
// With any other carrier these go over the transport.
//
// All peers make the same calls in the same order, and on one peer calls do not
// overlap. Each returns the traffic of that call alone.
type Spreader interface {
	Carrier
	// Spread is Carry for a document. Only the leader has a load, and its
	// packets are parts of the document, of some 32 KiB at most.
	Spread(ctx context.Context, link Link) (Traffic, error)
}

// Everyone addresses a note to all other peers.
const Everyone = -1

// A Link is what a [Carrier] gets from the exchange that it serves.
type Link struct {
	// ID is the same on all peers, and differs from call to call.
	ID [16]byte
	// Run is the same for all calls of one run, and differs from run to run.
	Run [16]byte
	// Token is the group's secret, or empty.
	Token string
	// Users names the peers; Self is this peer's index in it.
	Users []string
	Self  int
	// Leader is the index of the peer that makes the plan. A note to Everyone
	// costs a message for each peer, so with many peers only the leader should
	// send such notes, and the others should tell the leader.
	Leader int
	// Packets calls emit for each packet that this user sends. A packet is
	// valid only during the call.
	Packets func(ctx context.Context, emit func(packet []byte) error) error
	// Bytes is the size of all those packets together, as planned. It is no
	// failure if there are fewer: a damaged copy costs the packets made of it.
	Bytes int64
	// Loads holds the Bytes of each user. It may be nil.
	Loads []int64
	// Deliver hands a packet to the decoder, which does not keep the slice.
	// It is safe for concurrent use and blocks while the decoder works.
	Deliver func(packet []byte) error
	// Tell sends a short note over the transport to one peer or to Everyone.
	// It neither blocks nor keeps the slice. Notes can be lost, repeated or
	// reordered.
	Tell func(to int, note []byte)
	// Notes yields what the carriers of other peers told this one in this call.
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

func trafficOf(t *session.Traffic) Traffic { return Traffic{t.Sent.Load(), t.Received.Load()} }

// adaptCarrier gives each call of the configured carrier its Link, and adds up its traffic.
func adaptCarrier(cfg *Config, total *session.Traffic) (adapted session.Carrier) {
	adapt := func(method func(context.Context, Link) (Traffic, error)) func(context.Context, *session.Call) error {
		return func(ctx context.Context, c *session.Call) error {
			notes := make(chan Note, session.NoteBacklog)
			c.Listen(func(from int, data []byte) {
				select {
				case notes <- Note{from, data}:
				default:
				}
			})
			traffic, err := method(ctx, Link{
				ID: c.ID, Run: c.Roster.RunID(), Token: cfg.Token, Users: c.Roster.Names(), Self: c.Self, Leader: c.Roster.Leader,
				Packets: c.Packets, Bytes: c.Bytes[c.Self], Loads: c.Bytes, Deliver: c.Deliver, Tell: c.Tell, Notes: notes, Logger: cfg.Logger,
			})
			total.Sent.Add(traffic.BytesSent)
			total.Received.Add(traffic.BytesReceived)
			return err
		}
	}
	if cfg.Carrier != nil {
		adapted.Carry = adapt(cfg.Carrier.Carry)
	}
	if s, ok := cfg.Carrier.(Spreader); ok {
		adapted.Spread = adapt(s.Spread)
	}
	return adapted
}
