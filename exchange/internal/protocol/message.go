package protocol

import (
	"errors"
	"fmt"
	"math"
	"time"
	"unicode"
	"unicode/utf8"

	"example.com/quasicast/internal/wire"
)

// Version is the version of the protocol. In every version the envelope stays
// the same, and a hello starts with the version and the peer's name.
const Version = 1

// A Message is what one peer sends to another, or to [All].
type Message struct {
	From, To ID
	run      uint32 // 0 in the lobby
	body     body
}

type body interface {
	// write appends the body's type and its fields.
	write(w *wire.Writer)
}

const (
	typeHello = iota
	typeRoster
	typeStatus
	typeChunk
	typeProbe
	typeAck
	typeAbort
	typeNote
)

type (
	hello struct {
		version       int
		name          string
		peers         int
		terms         string
		lead, carrier bool
		ask           bool // for a hello in return
		maxMessage    int
		beat          time.Duration
	}
	status struct {
		stage    Stage
		fallback string
		tallies  []Tally // the sender's own when it is done, and after that everyone's
	}
	chunk struct {
		stream Stream
		number uint64
		data   []byte
	}
	probe struct {
		stream Stream
		sent   uint64
	}
	ack struct {
		stream  Stream
		taken   uint64
		missing uint64 // bit i stands for chunk taken+i
	}
	abort struct {
		Failure
		expect int           // peers to be told in the lobby
		stay   time.Duration // how much longer the sender waits for them
	}
	note struct{ data []byte }
)

func (h hello) write(w *wire.Writer) {
	w.Int(typeHello)
	w.Int(h.version)
	w.Text(h.name)
	w.Int(h.peers)
	w.Text(h.terms)
	w.Int(bit(h.lead) | bit(h.carrier)<<1 | bit(h.ask)<<2)
	w.Int(h.maxMessage)
	w.Int(int(h.beat.Milliseconds()))
}

func readHello(r *wire.Reader) hello {
	h := hello{version: r.Int("version", math.MaxInt32), name: readName(r)}
	if h.version != Version {
		return h
	}
	h.peers, h.terms = r.Int("number of peers", MaxPeers), r.Text("terms", maxTerms)
	flags := r.Int("flags", 7)
	h.lead, h.carrier, h.ask = flags&1 != 0, flags&2 != 0, flags&4 != 0
	h.maxMessage, h.beat = readLimits(r)
	return h
}

func (ro Roster) write(w *wire.Writer) {
	w.Int(typeRoster)
	w.Int(len(ro.Members))
	for _, p := range ro.Members {
		w.Fixed(uint64(p.ID))
		w.Text(p.Name)
		w.Int(bit(p.Carrier))
	}
	w.Int(ro.Leader)
	w.Int(ro.MaxMessage)
	w.Int(int(ro.Beat.Milliseconds()))
}

func readRoster(r *wire.Reader) (ro Roster) {
	for i := range r.Count("number of peers", MaxPeers, 11) {
		p := Member{ID: ID(r.Fixed()), Name: readName(r), Carrier: r.Int("flags", 1) == 1}
		if p.ID == All || ro.index(p.ID) >= 0 || (i > 0 && p.Name <= ro.Members[i-1].Name) {
			r.Fail(errors.New("the roster's members are not distinct and in order"))
		}
		ro.Members = append(ro.Members, p)
	}
	ro.Leader = r.Int("leader", len(ro.Members)-1)
	ro.MaxMessage, ro.Beat = readLimits(r)
	return ro
}

func readLimits(r *wire.Reader) (maxMessage int, beat time.Duration) {
	maxMessage, beat = r.Int("message size", math.MaxInt32), readDuration(r, maxBeat)
	if maxMessage < MinMessage || beat < minBeat {
		r.Fail(errors.New("the message size or the heartbeat is too small"))
	}
	return maxMessage, beat
}

func (s status) write(w *wire.Writer) {
	w.Int(typeStatus)
	w.Int(int(s.stage))
	w.Text(s.fallback)
	w.Int(len(s.tallies))
	for _, t := range s.tallies {
		w.Signed(t.Packets)
		w.Signed(t.Bytes)
	}
}

func readStatus(r *wire.Reader) status {
	s := status{stage: Stage(r.Int("stage", int(gone))), fallback: r.Text("reason", maxReason)}
	for range r.Count("number of tallies", MaxPeers, 2) {
		// The limits keep sums over all peers from overflowing.
		s.tallies = append(s.tallies, Tally{int64(readCount(r, math.MaxInt32)), int64(readCount(r, 1<<52))})
	}
	return s
}

func (c chunk) write(w *wire.Writer) {
	writePosition(w, typeChunk, c.stream, c.number)
	w.Bytes(c.data)
}

func (p probe) write(w *wire.Writer) { writePosition(w, typeProbe, p.stream, p.sent) }

func (a ack) write(w *wire.Writer) {
	writePosition(w, typeAck, a.stream, a.taken)
	w.Signed(int64(a.missing))
}

func writePosition(w *wire.Writer, messageType int, s Stream, n uint64) {
	w.Int(messageType)
	w.Int(int(s))
	w.Signed(int64(n))
}

func readPosition(r *wire.Reader) (Stream, uint64) {
	return Stream(r.Int("stream", int(streams)-1)), readCount(r, 1<<62)
}

func (a abort) write(w *wire.Writer) {
	w.Int(typeAbort)
	w.Int(int(a.Cause))
	w.Text(a.Peer)
	w.Text(a.Text)
	w.Int(a.expect)
	w.Int(int(a.stay.Milliseconds()))
}

func readAbort(r *wire.Reader) abort {
	f := Failure{Cause(r.Int("cause", int(causes)-1)), readName(r), r.Text("reason", maxText)}
	return abort{f, r.Int("number of peers", MaxPeers), readDuration(r, lobbyNotice)}
}

func (n note) write(w *wire.Writer) {
	w.Int(typeNote)
	w.Bytes(n.data)
}

func readBody(r *wire.Reader) (body, error) {
	var b body
	switch r.Int("message type", typeNote) {
	case typeHello:
		h := readHello(r)
		if h.version != Version {
			return h, r.Err()
		}
		b = h
	case typeRoster:
		b = readRoster(r)
	case typeStatus:
		b = readStatus(r)
	case typeChunk:
		s, n := readPosition(r)
		b = chunk{s, n, r.Bytes("chunk", maxChunk)}
	case typeProbe:
		s, n := readPosition(r)
		b = probe{s, n}
	case typeAck:
		s, n := readPosition(r)
		b = ack{s, n, uint64(r.Signed())}
	case typeAbort:
		b = readAbort(r)
	case typeNote:
		b = note{r.Bytes("note", MaxMessage)}
	}
	return b, r.Finish()
}

// CheckName says why a peer cannot have a name, if it cannot.
func CheckName(name string) error {
	if name == "" || len(name) > MaxName {
		return fmt.Errorf("a peer's name takes 1 to %d bytes, not %d", MaxName, len(name))
	}
	for _, c := range name {
		if unicode.IsControl(c) || c == utf8.RuneError {
			return fmt.Errorf("the peer name %q is not printable UTF-8", name)
		}
	}
	return nil
}

func readName(r *wire.Reader) string {
	name := r.Text("name", MaxName)
	if err := CheckName(name); err != nil {
		r.Fail(err)
	}
	return name
}

func readCount(r *wire.Reader, limit int64) uint64 {
	n := r.Signed()
	if n < 0 || n > limit {
		r.Fail(fmt.Errorf("the count %d is out of range", n))
	}
	return uint64(n)
}

func readDuration(r *wire.Reader, limit time.Duration) time.Duration {
	return time.Duration(r.Int("milliseconds", int(limit.Milliseconds()))) * time.Millisecond
}

func bit(b bool) int {
	if b {
		return 1
	}
	return 0
}
