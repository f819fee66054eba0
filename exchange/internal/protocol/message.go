package protocol

// This file has the messages and their encoding, which docs/network.md specifies.
// Readers take untrusted bytes. They check each field's range, so that the machine
// need only check a message against its own state.

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"time"
	"unicode"
	"unicode/utf8"

	"example.com/quasicast/internal/wire"
)

// Version is the version of the protocol. Later versions keep the envelope, and
// start a hello with the version and the peer's name.
const Version = 4

// A Message is what one peer sends to another, or to [All].
type Message struct {
	From, To ID
	// Receivers, if not nil, narrows All to the members that need the message, by member index.
	Receivers []bool

	run        uint32 // the run's tag, or 0 during discovery
	body       body
	v1Envelope bool // it is a hello from or to a peer of version 1 that has a token
}

type body interface {
	// write appends the body's type and its fields.
	write(w *wire.Writer)
}

// The types 1 to 7 and 13 are retired. Only earlier versions send them.
const (
	typeHello  = 0
	typeRoster = iota + 7
	typeAnnounce
	typeStatus
	typeAlert
	typeChunk
	_
	typeNack
	typeFlush
	typeNote
	typeAbort
	typeBye
)

// maxNumber bounds steps, streams, chunk numbers and serials, so that they and
// their successors fit an int on any platform.
const maxNumber = math.MaxInt32 - 1

type (
	// A versionHello is the start of a hello, which all versions have in common.
	versionHello struct {
		version int
		name    string
	}
	// A hello is the message and the heartbeat of discovery.
	hello struct {
		name      string
		lead      bool // Config.Lead
		heartbeat time.Duration
		candidate bool // the sender is a candidate, and not a follower
		// From a candidate: it has counted the receiver as a follower. From a follower: it knows that.
		acked bool

		// Only from a follower. The first five are from its Config.
		peers, minPeers int
		params          string
		capabilities    Capabilities
		limits          Limits
		wantsArrivals   bool // it is halfway to its timeout, and wants names for its error
		overdue         bool // it has reached its timeout, so MinPeers suffice

		// Only from a candidate.
		arrived   int    // how many peers have come, itself included
		arrivals  string // their names in words, if the receiver has asked
		duplicate ID     // another peer that has the receiver's name, if any
	}
	// An announce is the leader's heartbeat.
	announce struct {
		step        int
		low, high   int // the watermarks of the step's transfer
		hasDecision bool
		decision    []byte // that began the step
	}
	// A status is the heartbeat of any other member.
	status struct {
		step     int
		position int  // in the step's transfer
		behind   bool // the sender asks for the decision that begins the next step
		reported bool
		size     int    // of the report
		report   []byte // whole, or empty if the leader must pull it
	}
	// An alert has a warning to log, or the reason why the carrier is given up in a step, or both.
	alert struct {
		step              int
		fallback, warning string
	}
	// A chunk is one numbered piece of a stream.
	chunk struct {
		stream streamID
		number int
		data   []byte
		memory Buffer // the buffer that data lies in, if any
	}
	// A nack asks a stream's sender for chunks, and then for a flush. One without numbers is a probe.
	nack struct {
		stream  streamID
		serial  uint32 // stays the same when the nack is only repeated
		numbers []int
	}
	// A flush ends the answer to the nack with its serial.
	flush struct {
		stream streamID
		serial uint32
		next   int // one more than the number of the last chunk that the sender has to offer
	}
	// An abort tells of a failure.
	abort struct{ Failure }
	// A bye is a peer's last message.
	bye struct{ told int } // how many other peers the sender has told of a failure
)

func (h versionHello) write(w *wire.Writer) {
	w.Int(typeHello)
	w.Int(h.version)
	w.Text(h.name)
}

func (h hello) write(w *wire.Writer) {
	versionHello{Version, h.name}.write(w)
	writeFlags(w, h.lead, h.candidate, h.acked, h.wantsArrivals, h.overdue)
	w.Int(int(h.heartbeat.Milliseconds()))
	if h.candidate {
		w.Int(h.arrived)
		w.Text(h.arrivals)
		w.Signed(int64(h.duplicate))
		return
	}
	w.Int(h.peers)
	w.Int(h.minPeers)
	w.Text(h.params)
	w.Int(int(h.capabilities))
	writeLimits(w, h.limits)
}

func readHello(r *wire.Reader, name string) hello {
	h := hello{name: name}
	readFlags(r, &h.lead, &h.candidate, &h.acked, &h.wantsArrivals, &h.overdue)
	if h.heartbeat = readHeartbeat(r); h.candidate {
		h.arrived, h.arrivals, h.duplicate = r.Int("number of peers", MaxPeers), r.Text("names", maxShortText), ID(r.Signed())
		return h
	}
	h.peers, h.minPeers, h.params = r.Int("number of peers", MaxPeers), r.Int("number of peers", MaxPeers), r.Text("group parameters", MaxParams)
	h.capabilities = Capabilities(r.Int("capabilities", int(allCapabilities)))
	h.limits = readLimits(r)
	return h
}

// write front-codes the names: each is the length of the prefix that it shares with
// the one before, and then the rest. The names of a group's peers are often much alike.
func (ro Roster) write(w *wire.Writer) {
	w.Int(typeRoster)
	w.Int(len(ro.Members))
	last := ""
	for _, p := range ro.Members {
		shared := 0
		for shared < min(len(last), len(p.Name)) && last[shared] == p.Name[shared] {
			shared++
		}
		w.Fixed(uint64(p.ID))
		w.Int(int(p.Capabilities))
		w.Int(shared)
		w.Text(p.Name[shared:])
		last = p.Name
	}
	w.Int(ro.Leader)
	w.Int(int(ro.Heartbeat.Milliseconds()))
	writeLimits(w, ro.Limits)
}

func readRoster(r *wire.Reader) (ro Roster) {
	ro.Members = make([]Member, r.Count("number of peers", MaxPeers, 12))
	last, seen := "", map[ID]bool{All: true}
	for i := range ro.Members {
		p := Member{ID: ID(r.Fixed()), Capabilities: Capabilities(r.Int("capabilities", int(allCapabilities)))}
		p.Name = last[:r.Int("start of a name", len(last))] + r.Text("name", MaxName)
		if err := CheckName(p.Name); err != nil {
			r.Fail(err)
		} else if seen[p.ID] || p.Name <= last {
			r.Fail(errors.New("the roster's members are not distinct and in order"))
		}
		ro.Members[i], last, seen[p.ID] = p, p.Name, true
	}
	ro.Leader, ro.Heartbeat = r.Int("leader", len(ro.Members)-1), readHeartbeat(r)
	ro.Limits = readLimits(r)
	return ro
}

func writeLimits(w *wire.Writer, l Limits) {
	w.Int(l.MaxMessage)
	w.Signed(int64(l.Timeout))
	w.Signed(int64(l.StoreTimeout))
}

func readLimits(r *wire.Reader) Limits {
	l := Limits{r.Int("message size", MaxMessage), time.Duration(r.Signed()), time.Duration(r.Signed())}
	if l.MaxMessage < MinMessage || l.Timeout <= 0 || l.StoreTimeout < 0 {
		r.Fail(errors.New("the message size or a timeout is too small"))
	}
	return l
}

func readHeartbeat(r *wire.Reader) time.Duration {
	heartbeat := time.Duration(r.Int("heartbeat", int(maxHeartbeat.Milliseconds()))) * time.Millisecond
	if heartbeat < minHeartbeat {
		r.Fail(errors.New("the heartbeat is too fast"))
	}
	return heartbeat
}

func (a announce) write(w *wire.Writer) {
	writeInts(w, typeAnnounce, a.step, a.low, a.high)
	writeFlags(w, a.hasDecision)
	w.Bytes(a.decision)
}

func readAnnounce(r *wire.Reader) announce {
	a := announce{step: r.Int("step", maxNumber), low: r.Int("low watermark", maxNumber), high: r.Int("high watermark", maxNumber)}
	readFlags(r, &a.hasDecision)
	a.decision = r.Bytes("decision", maxChunk)
	return a
}

func (s status) write(w *wire.Writer) {
	writeInts(w, typeStatus, s.step, s.position, s.size)
	writeFlags(w, s.behind, s.reported)
	w.Bytes(s.report)
}

func readStatus(r *wire.Reader) status {
	s := status{step: r.Int("step", maxNumber), position: r.Int("position", maxNumber), size: r.Int("size of the report", MaxReport)}
	readFlags(r, &s.behind, &s.reported)
	s.report = r.Bytes("report", s.size)
	return s
}

func (a alert) write(w *wire.Writer) {
	writeInts(w, typeAlert, a.step)
	w.Text(a.fallback)
	w.Text(a.warning)
}

// write gives the numbers a fixed size, so that frame can put them before data that is in place.
func (c chunk) write(w *wire.Writer) {
	w.Int(typeChunk)
	w.Fixed(uint64(c.stream)<<32 | uint64(c.number))
	w.Data = append(w.Data, c.data...)
}

// frame writes the header into the room before the data in the chunk's buffer, which
// then holds the whole content of the message.
func (c chunk) frame(run uint32) {
	c.data = nil
	c.write(&wire.Writer{Data: binary.LittleEndian.AppendUint32(c.memory.framed[:0], run)})
}

// readChunk reads a chunk whose data has size bytes.
func readChunk(r *wire.Reader, size int, memory Buffer) chunk {
	both := r.Fixed()
	stream, number := both>>32, both&math.MaxUint32
	if max(stream, number) > maxNumber || size > maxChunk {
		r.Fail(errors.New("a chunk's number or size is out of range"))
	}
	return chunk{streamID(stream), int(number), r.Raw(max(size, 0)), memory}
}

func (n nack) write(w *wire.Writer) {
	writeInts(w, typeNack, int(n.stream), int(n.serial), len(n.numbers))
	writeInts(w, n.numbers...)
}

func readNack(r *wire.Reader) nack {
	n := nack{stream: streamID(r.Int("stream", maxNumber)), serial: uint32(r.Int("serial", maxNumber))}
	for range r.Count("number of chunks", maxNacked, 1) {
		n.numbers = append(n.numbers, r.Int("chunk", maxNumber))
	}
	return n
}

func (f flush) write(w *wire.Writer) { writeInts(w, typeFlush, int(f.stream), int(f.serial), f.next) }

func (n Note) write(w *wire.Writer) {
	writeInts(w, typeNote, n.Step)
	w.Bytes(n.Data)
}

func (a abort) write(w *wire.Writer) {
	writeInts(w, typeAbort, int(a.Cause))
	w.Text(a.Peer)
	w.Text(a.Text)
}

func (b bye) write(w *wire.Writer) { writeInts(w, typeBye, b.told) }

// readBody decodes data. memory is the buffer that data lies in, or the zero Buffer.
func readBody(data []byte, memory Buffer) (body, error) {
	var b body
	r := wire.NewReader(data)
	switch r.Int("message type", typeBye) {
	case typeHello:
		h := versionHello{r.Int("version", math.MaxInt32), readName(r)}
		if h.version != Version {
			return h, r.Err()
		}
		b = readHello(r, h.name)
	case typeRoster:
		b = readRoster(r)
	case typeAnnounce:
		b = readAnnounce(r)
	case typeStatus:
		b = readStatus(r)
	case typeAlert:
		b = alert{r.Int("step", maxNumber), r.Text("reason", maxShortText), r.Text("warning", maxShortText)}
	case typeChunk:
		b = readChunk(r, len(data)-(frameSize-runSize), memory)
	case typeNack:
		b = readNack(r)
	case typeFlush:
		b = flush{streamID(r.Int("stream", maxNumber)), uint32(r.Int("serial", maxNumber)), r.Int("chunk", maxNumber)}
	case typeNote:
		b = Note{Step: r.Int("step", maxNumber), Data: r.Bytes("note", MaxMessage)}
	case typeAbort:
		b = abort{Failure{Cause(r.Int("cause", int(causes)-1)), readName(r), r.Text("reason", maxText)}}
	case typeBye:
		b = bye{r.Int("number of peers", MaxPeers)}
	default:
		return nil, errors.New("the message is of an earlier protocol version")
	}
	return b, r.Finish()
}

// CheckName returns an error if a peer cannot have this name.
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

func writeInts(w *wire.Writer, values ...int) {
	for _, v := range values {
		w.Int(v)
	}
}

// writeFlags writes one number, whose lowest bit is the first flag.
func writeFlags(w *wire.Writer, flags ...bool) {
	bits := 0
	for i, set := range flags {
		if set {
			bits |= 1 << i
		}
	}
	w.Int(bits)
}

func readFlags(r *wire.Reader, flags ...*bool) {
	bits := r.Int("flags", 1<<len(flags)-1)
	for i, flag := range flags {
		*flag = bits>>i&1 != 0
	}
}
