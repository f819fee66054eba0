package protocol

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
const Version = 3

// A Message is what one peer sends to another, or to [All].
type Message struct {
	From, To ID
	// Seats, if not nil, narrows All to the members that need the message.
	Seats []bool

	run           uint32 // 0 in the lobby
	body          body
	firstEnvelope bool // is a hello from or to a peer of version 1 that has a token
}

type body interface {
	// write appends the body's type and its fields.
	write(w *wire.Writer)
}

// The types 1 to 7 were those of version 1. Neither version reads the other's.
const (
	typeHello  = 0
	typeRoster = iota + 7
	typeAnnounce
	typeStatus
	typeAlert
	typeChunk
	typePart // a chunk of a report
	typeAsk
	typeMark
	typeNote
	typeAbort
	typeBye
)

// maxNumber bounds steps, slots and serials, so that they fit an int anywhere, with room to count on.
const maxNumber = math.MaxInt32 - 1

type (
	// An otherHello is what all versions have in common.
	otherHello struct {
		version int
		name    string
	}
	hello struct {
		name string
		lead bool
		beat time.Duration
		host bool
		// From a host: the receiver is on its list. From a guest: it knows that.
		welcome bool

		// Only from a guest.
		peers, minPeers   int
		terms             string
		abilities         Abilities
		limits            Limits
		asksRoll, overdue bool

		// Only from a host.
		came int
		roll string
		twin ID // another peer with the receiver's name
	}
	announce struct {
		step, floor, ceiling int
		hasOrder             bool
		order                []byte
	}
	memberStatus struct {
		step, position int
		behind         bool // asks for the next step's order
		reported       bool
		size           int
		report         []byte // whole or empty
	}
	alert struct {
		step              int
		fallback, warning string
	}
	// A topic is a step's flow, or a member's report of it.
	topic struct {
		step     int
		ofReport bool
	}
	chunk struct {
		topic
		number int
		data   []byte
		memory Buffer // that data lies in, if any
	}
	ask struct {
		topic
		query
	}
	mark struct {
		topic
		serial uint32
		next   int // the slot of the sender's first chunk that it has not sent
	}
	carrierNote struct {
		step int
		data []byte
	}
	abort struct{ Failure }
	bye   struct{ told int } // how many other peers the sender has told of a failure
)

func (h otherHello) write(w *wire.Writer) {
	w.Int(typeHello)
	w.Int(h.version)
	w.Text(h.name)
}

func (h hello) write(w *wire.Writer) {
	otherHello{Version, h.name}.write(w)
	writeFlags(w, h.lead, h.host, h.welcome, h.asksRoll, h.overdue)
	w.Int(int(h.beat.Milliseconds()))
	if h.host {
		w.Int(h.came)
		w.Text(h.roll)
		w.Signed(int64(h.twin))
		return
	}
	w.Int(h.peers)
	w.Int(h.minPeers)
	w.Text(h.terms)
	w.Int(int(h.abilities))
	writeLimits(w, h.limits)
}

func readHello(r *wire.Reader, name string) hello {
	h := hello{name: name}
	readFlags(r, &h.lead, &h.host, &h.welcome, &h.asksRoll, &h.overdue)
	if h.beat = readBeat(r); h.host {
		h.came, h.roll, h.twin = r.Int("number of peers", MaxPeers), r.Text("names", maxRemark), ID(r.Signed())
		return h
	}
	h.peers, h.minPeers, h.terms = r.Int("number of peers", MaxPeers), r.Int("number of peers", MaxPeers), r.Text("terms", MaxTerms)
	h.abilities = Abilities(r.Int("abilities", int(allAbilities)))
	h.limits = readLimits(r)
	return h
}

// write gives each name as what it adds to the start of the one before, since hosts' names are much alike.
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
		w.Int(int(p.Abilities))
		w.Int(shared)
		w.Text(p.Name[shared:])
		last = p.Name
	}
	w.Int(ro.Leader)
	w.Int(int(ro.Beat.Milliseconds()))
	writeLimits(w, ro.Limits)
}

func readRoster(r *wire.Reader) (ro Roster) {
	ro.Members = make([]Member, r.Count("number of peers", MaxPeers, 12))
	last, seen := "", map[ID]bool{All: true}
	for i := range ro.Members {
		p := Member{ID: ID(r.Fixed()), Abilities: Abilities(r.Int("abilities", int(allAbilities)))}
		p.Name = last[:r.Int("start of a name", len(last))] + r.Text("name", MaxName)
		if err := CheckName(p.Name); err != nil {
			r.Fail(err)
		} else if seen[p.ID] || p.Name <= last {
			r.Fail(errors.New("the roster's members are not distinct and in order"))
		}
		ro.Members[i], last, seen[p.ID] = p, p.Name, true
	}
	ro.Leader, ro.Beat = r.Int("leader", len(ro.Members)-1), readBeat(r)
	ro.Limits = readLimits(r)
	return ro
}

func writeLimits(w *wire.Writer, l Limits) {
	w.Int(l.MaxMessage)
	w.Signed(int64(l.Timeout))
	w.Signed(int64(l.Patience))
}

func readLimits(r *wire.Reader) Limits {
	l := Limits{r.Int("message size", MaxMessage), time.Duration(r.Signed()), time.Duration(r.Signed())}
	if l.MaxMessage < MinMessage || l.Timeout <= 0 || l.Patience < 0 {
		r.Fail(errors.New("the message size or a timeout is too small"))
	}
	return l
}

func readBeat(r *wire.Reader) time.Duration {
	beat := time.Duration(r.Int("heartbeat", int(maxBeat.Milliseconds()))) * time.Millisecond
	if beat < minBeat {
		r.Fail(errors.New("the heartbeat is too fast"))
	}
	return beat
}

func (a announce) write(w *wire.Writer) {
	writeInts(w, typeAnnounce, a.step, a.floor, a.ceiling)
	writeFlags(w, a.hasOrder)
	w.Bytes(a.order)
}

func readAnnounce(r *wire.Reader) announce {
	a := announce{step: r.Int("step", maxNumber), floor: r.Int("floor", maxNumber), ceiling: r.Int("ceiling", maxNumber)}
	readFlags(r, &a.hasOrder)
	a.order = r.Bytes("order", maxChunk)
	return a
}

func (s memberStatus) write(w *wire.Writer) {
	writeInts(w, typeStatus, s.step, s.position, s.size)
	writeFlags(w, s.behind, s.reported)
	w.Bytes(s.report)
}

func readStatus(r *wire.Reader) memberStatus {
	s := memberStatus{step: r.Int("step", maxNumber), position: r.Int("position", maxNumber), size: r.Int("size of the report", MaxReport)}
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
	if c.ofReport {
		w.Int(typePart)
	} else {
		w.Int(typeChunk)
	}
	w.Fixed(uint64(c.step)<<32 | uint64(c.number))
	w.Data = append(w.Data, c.data...)
}

// frame turns the chunk's memory into the content of its message.
func (c chunk) frame(run uint32) {
	c.data = nil
	c.write(&wire.Writer{Data: binary.LittleEndian.AppendUint32(c.memory.framed[:0], run)})
}

func readChunk(r *wire.Reader, ofReport bool, size int, memory Buffer) chunk {
	both := r.Fixed()
	step, number := both>>32, both&math.MaxUint32
	if max(step, number) > maxNumber || size > maxChunk {
		r.Fail(errors.New("a chunk's number or size is out of range"))
	}
	return chunk{topic{int(step), ofReport}, int(number), r.Raw(max(size, 0)), memory}
}

func (a ask) write(w *wire.Writer) {
	writeInts(w, typeAsk, a.step, int(a.serial))
	writeFlags(w, a.ofReport)
	w.Int(len(a.numbers))
	writeInts(w, a.numbers...)
}

func readAsk(r *wire.Reader) (a ask) {
	a.step, a.serial = r.Int("step", maxNumber), uint32(r.Int("serial", maxNumber))
	readFlags(r, &a.ofReport)
	for range r.Count("number of chunks", maxAsked, 1) {
		a.numbers = append(a.numbers, r.Int("chunk", maxNumber))
	}
	return a
}

func (k mark) write(w *wire.Writer) {
	writeInts(w, typeMark, k.step, int(k.serial), k.next)
	writeFlags(w, k.ofReport)
}

func readMark(r *wire.Reader) (k mark) {
	k.step, k.serial, k.next = r.Int("step", maxNumber), uint32(r.Int("serial", maxNumber)), r.Int("chunk", maxNumber)
	readFlags(r, &k.ofReport)
	return k
}

func (n carrierNote) write(w *wire.Writer) {
	writeInts(w, typeNote, n.step)
	w.Bytes(n.data)
}

func (a abort) write(w *wire.Writer) {
	writeInts(w, typeAbort, int(a.Cause))
	w.Text(a.Peer)
	w.Text(a.Text)
}

func (b bye) write(w *wire.Writer) { writeInts(w, typeBye, b.told) }

// readBody decodes data, which lies in memory if that is not the zero Buffer.
func readBody(data []byte, memory Buffer) (body, error) {
	var b body
	r := wire.NewReader(data)
	switch t := r.Int("message type", typeBye); t {
	case typeHello:
		h := otherHello{r.Int("version", math.MaxInt32), readName(r)}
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
		b = alert{r.Int("step", maxNumber), r.Text("reason", maxRemark), r.Text("warning", maxRemark)}
	case typeChunk, typePart:
		b = readChunk(r, t == typePart, len(data)-(frameSize-runSize), memory)
	case typeAsk:
		b = readAsk(r)
	case typeMark:
		b = readMark(r)
	case typeNote:
		b = carrierNote{r.Int("step", maxNumber), r.Bytes("note", MaxMessage)}
	case typeAbort:
		b = abort{Failure{Cause(r.Int("cause", int(causes)-1)), readName(r), r.Text("reason", maxText)}}
	case typeBye:
		b = bye{r.Int("number of peers", MaxPeers)}
	default:
		return nil, errors.New("the message is of protocol version 1")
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
