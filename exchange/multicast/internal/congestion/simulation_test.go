package congestion

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"example.com/quasicast/exchange/multicast/internal/simnet"
)

const (
	mib, mbit = 1 << 20, simnet.Mbit

	// A data frame is full, and this much of it is load. A frame with feedback is small.
	payload, feedbackFrame = 1426, 80
	// minSleep is the shortest sleep of a sender, as in the driver of package multicast.
	minSleep = 500 * time.Microsecond
)

// A scenario is a group of senders and their network.
type scenario struct {
	loads []int // the bytes that each peer sends
	cap   int64
	begin time.Duration // when the peers start

	channel   simnet.Link          // the link that all frames share
	downlinks map[int]*simnet.Link // further links, in front of single peers
	latency   time.Duration
	noise     float64         // the share of frames that each receiver loses at any rate
	tcp       *simnet.TCPFlow // competes for the channel

	// check runs after each event.
	check func(s *simulation)
}

// A simulation runs one Controller for each peer. Nothing that is lost is sent
// again, so it ends when each peer has sent its load once.
type simulation struct {
	scenario
	simnet.Clock
	peers   []*peer
	sending int     // how many peers have load left
	wire    float64 // the bytes of all frames that the peers have sent
	dropped float64 // those that a full buffer dropped
}

type peer struct {
	Controller
	clockOffset time.Duration // what this peer's clock is ahead of the simulation's
	left        int           // the bytes of its load that it has yet to send
	wakeAt      time.Duration
	sequence    uint64
	highest     []uint64 // the highest sequence number from each sender
}

// A frame is a datagram in flight. It holds feedback unless it is data.
type frame struct {
	Arrival
	sequence uint64
	feedback Feedback
}

func simulate(t *testing.T, sc scenario) *simulation {
	t.Helper()
	s := &simulation{scenario: sc, Clock: simnet.Clock{Random: rand.New(rand.NewPCG(0, 7))}}
	if sc.tcp != nil {
		sc.tcp.Start(&s.Clock, &s.channel, sc.latency)
	}
	s.After(sc.begin, s.start)
	for s.peers == nil || s.sending > 0 {
		if s.Step(); s.Now > 10*time.Minute {
			require.FailNow(t, "the senders hang")
		}
		if sc.check != nil {
			sc.check(s)
		}
	}
	return s
}

// elapsed returns the seconds from the start until the channel has carried the last frame.
func (s *simulation) elapsed() float64 { return (s.Now + s.channel.Backlog(s.Now) - s.begin).Seconds() }

func (s *simulation) start() {
	config := Config{
		Peers: len(s.loads), Limiter: slices.Index(s.loads, slices.Min(s.loads)), Rate: EncodeRate(InitialRate), Cap: s.cap, Random: s.Random,
	}
	for _, load := range s.loads {
		config.TotalQuota += load + 1
	}
	for i, load := range s.loads {
		config.Self, config.Quota = i, load+1
		p := &peer{Controller: New(s.Now, config), clockOffset: s.UpTo(time.Hour), left: load, highest: make([]uint64, len(s.loads))}
		p.Start(s.Now, 2*s.latency, simnet.FullFrame, simnet.FullFrame)
		s.peers = append(s.peers, p)
		if load > 0 {
			s.sending++
		}
		s.wake(p, s.Now)
	}
}

// wake makes a peer write at this time, in place of any other.
func (s *simulation) wake(p *peer, at time.Duration) {
	if p.wakeAt = at; at == Never {
		return
	}
	s.After(at-s.Now, func() {
		if p.wakeAt == at {
			s.write(p)
		}
	})
}

// due returns when a peer has something to send.
func (s *simulation) due(p *peer) time.Duration {
	at := max(p.FeedbackAt(), p.ControlReadyAt(s.Now))
	if p.left > 0 {
		at = min(at, p.DataReadyAt(s.Now))
	}
	return at
}

func (s *simulation) write(p *peer) {
	for s.due(p) <= s.Now {
		p.sequence++
		f := frame{sequence: p.sequence, Arrival: Arrival{Sender: p.config.Self, Timestamp: (s.Now + p.clockOffset) % TimestampPeriod}}
		if p.FeedbackAt() <= s.Now {
			f.Bytes, f.feedback = feedbackFrame, p.TakeFeedback(s.Now)
		} else {
			f.Bytes, f.IsData, f.Rate, f.Quota = simnet.FullFrame, true, p.RateCode(), p.config.Quota
			if p.left -= payload; p.left <= 0 {
				s.sending--
				for _, other := range s.peers {
					other.StreamEnded(f.Sender, f.Quota)
				}
			}
		}
		p.Sent(f.Bytes, f.IsData)
		s.wire += f.Bytes
		s.through(&s.channel, f, func() { s.After(s.latency, func() { s.broadcast(f) }) })
	}
	s.wake(p, max(s.due(p), s.Now+minSleep))
}

// through calls next when a frame has passed a link, unless it is dropped there. The link may be nil.
func (s *simulation) through(link *simnet.Link, f frame, next func()) {
	if link == nil {
		next()
	} else if at, ok := link.Send(s.Now, int(f.Bytes)); ok {
		s.After(at-s.Now, next)
	} else {
		s.dropped += f.Bytes
	}
}

func (s *simulation) broadcast(f frame) {
	for i, p := range s.peers {
		if i != f.Sender && s.Random.Float64() >= s.noise {
			s.through(s.downlinks[i], f, func() { s.receive(p, f) })
		}
	}
}

func (s *simulation) receive(p *peer, f frame) {
	if !f.IsData {
		p.ApplyFeedback(s.Now, f.Sender, f.feedback)
	}
	f.At, f.Lost = s.Now, f.sequence-p.highest[f.Sender]-1
	p.highest[f.Sender] = f.sequence
	p.Received(s.Now, &f.Arrival)
	if due := s.due(p); due < p.wakeAt-minSleep || due < p.wakeAt && p.FeedbackAt() <= s.Now {
		s.wake(p, due)
	}
}

// even returns the loads of peers that share total bytes equally.
func even(peers, total int) []int { return slices.Repeat([]int{total / peers}, peers) }
