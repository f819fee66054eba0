package multicast

import (
	"cmp"
	"math/rand/v2"
	"time"

	"example.com/quasicast/exchange/multicast/internal/congestion"
)

// The protocol is a reliable multicast from every peer to every other. It is
// close to NORM (RFC 5740): receivers send negative acknowledgments (NACKs), and
// senders repair with parity. No control message is sent once for each pair
// of peers, so control traffic grows with the peers plus the data. What all peers
// must know passes through one of them, the leader. What many would say alike is
// multicast by the first, and the others then keep quiet.
//
// Peers talk in two ways, and both can lose, repeat and reorder. Datagrams go to
// the whole group by UDP (datagram.go), and hold either data or a control message
// (message.go). Notes go over the exchange's transport, such as NATS (note.go).
// Both name a peer by its member index, which is its place in the list of users.
//
// # Data
//
// A peer's packets form its stream (stream.go). The stream is cut into windows,
// and a window into at most 128 source symbols (window.go). A data datagram
// carries one symbol. A window of n source symbols can be rebuilt from any n of
// its source and parity symbols. Windows are grouped into epochs (epoch.go), and
// in each epoch every stream advances by its own quota of bytes, which the leader
// sets in proportion to what that peer has to send. So one number,
// the count of epochs that a peer has decoded, gives its progress in all streams.
// The lowest such count in the group is the low watermark.
//
// # Phases
//
// Each peer passes through four phases, in this order.
//
//  1. Joining (join.go). Each peer sends the leader a join request. When the leader
//     has them all, it sends each peer the group parameters: the salt for the
//     keys, the peer's quota and the first rate. The phase ends when params is set.
//  2. Probing (mtu.go). The leader searches for a datagram size that passes to and
//     from every peer, and announces it in its beacons. The phase ends when
//     layout is set.
//  3. Streaming. Each peer multicasts its symbols (sender.go) as fast as package
//     congestion allows. It collects those of the others (receiver.go), and sends
//     NACKs for what is lost (repair.go). Every datagram says how many epochs its
//     sender has decoded. From these the leader works out the low watermark, and
//     announces it in its beacons (leader.go). The phase ends when the low
//     watermark is allEpochs, which means that every peer has every stream.
//  4. Closing. The leader sends a close note and a few last beacons. Another peer
//     is done when it hears any one of these.
//
// From the second phase on, a peer that is waited for and stays silent is pinged
// over the transport (liveness.go). That tells broken multicast from a dead host.
//
// # Invariants
//
//   - A peer's low watermark is at most the leader's, and the leader's is at most
//     any peer's count of decoded epochs. All three only grow.
//   - A sender keeps a window until its epoch is below the low watermark, so
//     whatever a receiver lacks can still be repaired.
//   - A sender starts no window in an epoch that is maxAhead or more above the low
//     watermark. So every receiver has room for all that is sent, memory is
//     bounded, and a slow decoder slows the senders down.
//   - The decoder gets the windows of a stream in order, and one at a time.
//   - Progress depends on no single message. A peer that waits asks again, and
//     the leader repeats its beacon.
//
// # Cost
//
// A data datagram costs its receiver constant time. Finishing an epoch, and writing a
// NACK, each cost one pass over the peers.

const (
	// heartbeatInterval is the longest time between the leader's beacons while streaming.
	heartbeatInterval = 150 * time.Millisecond
	// retryInterval is how long a note may go unanswered before it is sent again.
	retryInterval = 500 * time.Millisecond
	// silenceTimeout is how long a peer may send nothing at all. The exchange
	// notices a dead peer by itself; this timeout only makes sure that Carry ends.
	silenceTimeout = 5 * time.Minute
	// never is the time of a timer that is not set.
	never = congestion.Never
)

// A machine is one peer's side of the protocol. It does no I/O and reads no
// clock. Notes, datagrams, this peer's windows and the time go in; notes, datagrams
// and the other peers' windows come out. Times count from the machine's start.
// It is not safe for concurrent use.
type machine struct {
	machineConfig
	tag    uint32 // identifies this call of Carry in datagrams and notes
	random *rand.Rand

	params    *groupParams // nil while joining
	layout    layout       // zero until probing is over
	watermark int          // the low watermark, as far as this peer knows it
	members   []member     // by member index, this peer included
	asLeader  *leaderState // nil unless this peer is the leader

	out        outStream
	receiver   receiverState
	nacks      nackState
	status     statusState
	congestion congestion.Controller // zero while joining
	liveness   failureDetector
	pool       windowPool

	sequence uint64 // the sequence number of the latest datagram sent
	scratch  []byte // the buffer for the control message that is being sent

	// The driver collects these results.
	outbox    []addressedNote
	blackHole *blackHole // a path that made the datagrams smaller, to be logged
	stats     Stats
	err       error // the first failure, which ends the machine
}

// A machineConfig is what is fixed when a machine starts.
type machineConfig struct {
	id            [16]byte
	users         []string
	self, leader  int         // member indexes
	key           []byte      // the group's key; nil without a token
	join          joinRequest // what this peer tells the leader about itself
	interfaceName string
	headers       int     // the bytes of IP and UDP headers around a datagram
	initialRate   float64 // the rate that this peer starts the group at, if it is the leader
	earlier       Stats   // of the earlier calls of Carry in the same run; the machine counts on from them
}

// A member is what this peer knows of one peer of the group.
type member struct {
	sealer  *sealer // nil until it is needed
	replay  replayFilter
	heardAt time.Duration // when its latest datagram came
	in      inStream
}

// newMachine returns a machine in the joining phase.
func newMachine(config machineConfig) *machine {
	var seed [32]byte
	copy(seed[:], config.join.salt[:])
	m := &machine{
		machineConfig: config,
		tag:           exchangeTag(config.id),
		random:        rand.New(rand.NewChaCha8(seed)),
		members:       make([]member, len(config.users)),
		nacks:         nackState{at: never},
		status:        statusState{at: never, sentAt: -silenceTimeout, pingedAt: -silenceTimeout},
		liveness:      failureDetector{peer: nobody},
		pool:          windowPool{},
		stats:         config.earlier,
	}
	m.join.sealed = config.key != nil
	if m.self == m.leader {
		m.asLeader = newLeaderState(len(m.users))
		m.handleJoin(0, m.self, &m.join)
	} else {
		m.sendNote(m.leader, &m.join)
	}
	return m
}

// joined reports whether the joining phase is over.
func (m *machine) joined() bool { return m.params != nil }

// startProbing ends the joining phase.
func (m *machine) startProbing(now time.Duration, p *groupParams) {
	m.params = p
	m.liveness = failureDetector{peer: nobody}
	m.congestion = congestion.New(now, congestion.Config{
		Peers: len(m.users), Self: m.self, Limiter: p.limiter, Rate: p.rate, Cap: p.rateCap,
		Quota: p.quota, TotalQuota: p.epochSize, Random: m.random,
	})
}

// streaming reports whether the probing phase is over.
func (m *machine) streaming() bool { return m.layout.datagramSize != 0 }

// startStreaming ends the probing phase, with the datagram size and the round-trip time that it found.
func (m *machine) startStreaming(now time.Duration, datagramSize int, rtt time.Duration) {
	m.layout = newLayout(datagramSize, m.params.epochSize)
	m.out = outStream{streamShape: m.layout.shapeOf(m.params.quota)}
	m.receiver = receiverState{open: len(m.users) - 1, unclaimedQuota: m.params.epochSize - m.params.quota, symbolAt: now}
	m.congestion.Start(now, rtt, m.onWire(datagramSize), m.onWire(largestDatagram(datagramSize, m.join.load)))
}

// raiseWatermark adopts a low watermark, and frees the windows below it. It
// reports false for one above this peer's own progress, which cannot be true.
func (m *machine) raiseWatermark(watermark int) bool {
	if watermark > m.receiver.decoded {
		return false
	}
	if watermark > m.watermark {
		m.watermark = watermark
		m.releaseWindows()
	}
	return true
}

// done reports whether every peer has every stream, and this peer has nothing left to send.
func (m *machine) done() bool {
	return m.watermark == allEpochs && (m.asLeader == nil || m.asLeader.closeBeacons == closeBeacons)
}

// tick repeats what went unanswered, and fails the machine if a peer has been
// silent for too long. It should be called every tenth of a second or more often.
func (m *machine) tick(now time.Duration) {
	if m.streaming() {
		m.detectTailLoss(now)
	} else if m.asLeader != nil {
		m.repeatNotes(now)
	}
	m.checkLiveness(now)
}

func (m *machine) fail(err error) { m.err = cmp.Or(m.err, err) }

// currentStats returns the run's counts so far, with the latest datagram size and rate.
func (m *machine) currentStats() Stats {
	s := m.stats
	if m.streaming() {
		s.DatagramSize, s.Rate = m.layout.datagramSize, int64(m.congestion.Rate()*8)
	}
	return s
}

// sealerOf returns the sealer for a peer's datagrams. If the cipher is not
// available, it fails the machine and returns nil.
func (m *machine) sealerOf(peer int) *sealer {
	p := &m.members[peer]
	if p.sealer == nil {
		var err error
		if p.sealer, err = newSealer(m.key, m.id, peer, m.params.salt); err != nil {
			m.fail(err)
		}
	}
	return p.sealer
}

// onWire returns the size of the Ethernet frame around a datagram of this size.
func (m *machine) onWire(size int) float64 { return float64(size + m.headers + ethernetSize) }
