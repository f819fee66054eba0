package multicast

import "fmt"

// Stats is what one peer saw of an exchange.
type Stats struct {
	Group     string `json:"group"`
	Interface string `json:"interface"`
	// Sealed says whether datagrams are encrypted and authenticated.
	Sealed bool `json:"sealed"`
	// SocketBuffer is the receive buffer that the system granted, in bytes.
	SocketBuffer int `json:"socket_buffer"`
	// DatagramSize is the largest UDP payload, which passes to and from every peer.
	DatagramSize int `json:"datagram_size"`
	// Rate is the group's latest rate, in bits a second.
	Rate int64 `json:"rate"`

	// The bytes are those of UDP payloads. A datagram that is dropped does not count as received.
	DatagramsSent     int64 `json:"datagrams_sent"`
	DatagramsReceived int64 `json:"datagrams_received"`
	BytesSent         int64 `json:"bytes_sent"`
	BytesReceived     int64 `json:"bytes_received"`
	// RepairSent counts the sent datagrams that made up for loss.
	RepairSent int64 `json:"repair_sent"`
	// Lost counts the datagrams of other peers that came late or never.
	Lost int64 `json:"lost"`
	// SendErrors counts the sent datagrams that the system refused.
	SendErrors int64 `json:"send_errors"`

	// Dropped datagrams were of another exchange or program, failed their
	// check, or had been seen before.
	Foreign  int64 `json:"foreign"`
	Forged   int64 `json:"forged"`
	Replayed int64 `json:"replayed"`
	// BadNotes counts malformed messages from other peers on the transport.
	BadNotes int64 `json:"bad_notes"`
}

// String sums up s in one line.
func (s Stats) String() string {
	return fmt.Sprintf("%s on %s, socket buffer %d KiB: %d datagrams sent (%d repair), %d received, %d lost; "+
		"dropped %d foreign, %d forged, %d replayed",
		s.Group, s.Interface, s.SocketBuffer>>10, s.DatagramsSent, s.RepairSent, s.DatagramsReceived, s.Lost,
		s.Foreign, s.Forged, s.Replayed)
}
