package multicast

import (
	"errors"
	"fmt"
	"math"
	"time"

	"example.com/quasicast/exchange/multicast/internal/congestion"
	"example.com/quasicast/internal/parity"
	"example.com/quasicast/internal/wire"
)

// A message is the payload of a control datagram or of a note. Its encoding is a
// number for its kind, and then its fields.
type message interface {
	// write appends the kind and the fields.
	write(w *wire.Writer)
	// read reads the fields, and checks them against a group of so many peers.
	read(r *wire.Reader, peers int)
}

// These are the kinds of message in control datagrams. Notes have kinds of their own.
const (
	kindStatus = 1 + iota
	kindBeacon
	kindNack
	kindFeedback
)

var controlKinds = []func() message{
	kindStatus:   func() message { return new(status) },
	kindBeacon:   func() message { return new(beacon) },
	kindNack:     func() message { return new(nack) },
	kindFeedback: func() message { return new(feedback) },
}

// readMessage reads a message of one of the given kinds, which are numbered from 1.
// The result is valid only if r has no error afterwards.
func readMessage(r *wire.Reader, kinds []func() message, peers int) message {
	kind := r.Int("kind", len(kinds)-1)
	if kind == 0 {
		r.Fail(errors.New("message of an unknown kind"))
		return nil
	}
	m := kinds[kind]()
	m.read(r, peers)
	return m
}

// A status says how much of its sender's stream has been sent, and answers probes.
// A peer with nothing else to send also uses one to report a decoded epoch, since
// that count is a field of every datagram.
type status struct {
	sent         int // how many windows have had all their source symbols sent
	largestProbe int // the size of the largest probe that the sender has received
	// echo is the latest probe's timestamp, plus the time since that probe
	// arrived. The leader gets the round-trip time from it.
	echo       time.Duration
	smallProbe bool // the status answers a small probe
}

func (s *status) write(w *wire.Writer) {
	w.Int(kindStatus)
	w.Int(s.sent)
	w.Int(s.largestProbe)
	w.Int(timestampUnits(s.echo))
	w.Bool(s.smallProbe)
}

func (s *status) read(r *wire.Reader, _ int) {
	s.sent = r.Int("window", maxWindow)
	s.largestProbe = r.Int("datagram size", maxDatagram)
	s.echo = readDuration(r, "timestamp", congestion.TimestampPeriod)
	s.smallProbe = r.Bool()
}

// A beacon is what the leader multicasts. While the leader probes, datagramSize
// is 0, and the beacon is a full probe if it has a probeSize and a small one if not.
type beacon struct {
	probeSize    int           // the datagram size that a full probe tries
	datagramSize int           // the size that probing has found
	rtt          time.Duration // the shortest round trip of a probe
	watermark    int           // the low watermark
	polled       []int         // the member indexes of the peers that are to answer with a status
}

func (b *beacon) write(w *wire.Writer) {
	w.Int(kindBeacon)
	w.Int(b.probeSize)
	w.Int(b.datagramSize)
	writeDelay(w, b.rtt)
	w.Int(b.watermark)
	w.Int(len(b.polled))
	for _, peer := range b.polled {
		w.Int(peer)
	}
}

func (b *beacon) read(r *wire.Reader, peers int) {
	b.probeSize = r.Int("datagram size", maxDatagram)
	if b.datagramSize = r.Int("datagram size", maxDatagram); b.datagramSize != 0 && b.datagramSize < minDatagram {
		r.Fail(fmt.Errorf("datagram size %d is below %d", b.datagramSize, minDatagram))
	}
	b.rtt = readDuration(r, "delay", maxDelay)
	b.watermark = r.Int("epoch", allEpochs)
	b.polled = make([]int, r.Count("polled peers", min(peers-1, maxPolled), 1))
	for i := range b.polled {
		b.polled[i] = r.Int("peer", peers-1)
	}
}

// A nack is a negative acknowledgment: it lists what a receiver lacks.
type nack struct{ gaps []gap }

// A gap is an incomplete window of one sender's stream.
type gap struct {
	sender, window int
	// want is how many more symbols the receiver asks for. It is 0 in a tail probe,
	// where the receiver does not know whether the window has been sent.
	want  int
	heard uint64 // the highest sequence number that the receiver has had from the sender
}

// maxGaps is how many gaps fit into the smallest datagram, if each takes its most of 16 bytes.
const maxGaps = (minDatagram - overhead) / 16

func (n *nack) write(w *wire.Writer) {
	w.Int(kindNack)
	w.Int(len(n.gaps))
	for _, g := range n.gaps {
		w.Int(g.sender)
		w.Int(g.window)
		w.Int(g.want)
		w.Signed(int64(g.heard))
	}
}

func (n *nack) read(r *wire.Reader, peers int) {
	n.gaps = make([]gap, r.Count("gaps", maxGaps, 4))
	for i := range n.gaps {
		n.gaps[i] = gap{
			sender: r.Int("peer", peers-1),
			window: r.Int("window", maxWindow),
			want:   r.Int("symbols", parity.Symbols),
			heard:  uint64(readInt64(r, "sequence number", maxSequence)),
		}
	}
}

// A feedback is the message with which rate control announces the group's rate.
type feedback congestion.Feedback

func (f *feedback) write(w *wire.Writer) {
	w.Int(kindFeedback)
	w.Int(f.Term)
	w.Int(int(f.Rate))
	writeDelay(w, f.Queue)
	w.Bool(f.CubicMode)
	w.Int(int(math.Round(f.Loss * 255)))
	w.Int(int(math.Round(f.BackgroundLoss * 255)))
}

func (f *feedback) read(r *wire.Reader, _ int) {
	f.Term = r.Int("term", math.MaxInt32-1)
	f.Rate = congestion.RateCode(r.Int("rate", math.MaxUint16))
	f.Queue = readDuration(r, "delay", maxDelay)
	f.CubicMode = r.Bool()
	f.Loss = float64(r.Int("loss", 255)) / 255
	f.BackgroundLoss = float64(r.Int("loss", 255)) / 255
}

// maxDelay is the longest delay that a message can state.
const maxDelay = time.Second

func writeDelay(w *wire.Writer, d time.Duration) { w.Int(int(min(d, maxDelay) / timestampUnit)) }

func readDuration(r *wire.Reader, what string, limit time.Duration) time.Duration {
	return time.Duration(r.Int(what, int(limit/timestampUnit))) * timestampUnit
}

func readInt64(r *wire.Reader, what string, limit int64) int64 {
	v := r.Signed()
	if v < 0 || v > limit {
		r.Fail(fmt.Errorf("%s %d is not from 0 to %d", what, v, limit))
		return 0
	}
	return v
}
