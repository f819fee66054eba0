package multicast

import (
	"errors"
	"fmt"
	"math"

	"example.com/quasicast/internal/parity"
	"example.com/quasicast/internal/wire"
)

// A note travels on the exchange's transport: a *hello, a *report or an *echo.
type note interface {
	write(w *wire.Writer)
	read(r *wire.Reader)
}

const (
	kindHello = 1 + iota
	kindReport
	kindEcho
)

const (
	maxLoad     = 1 << 50
	maxNameSize = 256
)

func encodeNote(n note) []byte {
	w := wire.Writer{Data: []byte{version}}
	n.write(&w)
	return w.Data
}

func parseNote(data []byte) (note, error) {
	if len(data) == 0 || data[0] != version {
		return nil, errors.New("multicast: note of an unknown version")
	}
	r := wire.NewReader(data[1:])
	var n note
	switch r.Int("kind", kindEcho) {
	case kindHello:
		n = new(hello)
	case kindReport:
		n = new(report)
	case kindEcho:
		n = new(echo)
	default:
		return nil, errors.New("multicast: note of an unknown kind")
	}
	n.read(r)
	if err := r.Finish(); err != nil {
		return nil, fmt.Errorf("multicast: bad note: %w", err)
	}
	return n, nil
}

// A hello says that a peer has joined the multicast group, and on what terms.
type hello struct {
	asks     bool // for the receiver's own hello
	sealed   bool
	salt     [16]byte
	host     uint64 // the same for peers on one interface of one host
	size     int    // of the largest datagram that fits its MTU
	load     int64  // about how many bytes it will send
	rate     int64  // its cap on the group, in bits a second, or 0
	group    string
	attached string // the interface's name
}

func (h *hello) write(w *wire.Writer) {
	w.Int(kindHello)
	writeBool(w, h.asks)
	writeBool(w, h.sealed)
	w.Data = append(w.Data, h.salt[:]...)
	w.Fixed(h.host)
	w.Int(h.size)
	w.Signed(h.load)
	w.Signed(h.rate)
	w.Text(h.group)
	w.Text(h.attached)
}

func (h *hello) read(r *wire.Reader) {
	h.asks = readBool(r)
	h.sealed = readBool(r)
	copy(h.salt[:], r.Raw(len(h.salt)))
	h.host = r.Fixed()
	h.size = r.Int("datagram size", maxDatagram)
	h.load = readInt64(r, "load", maxLoad)
	h.rate = readInt64(r, "rate", math.MaxInt64)
	h.group = r.Text("group", maxNameSize)
	h.attached = r.Text("interface", maxNameSize)
	if h.size < minDatagram {
		r.Fail(fmt.Errorf("datagram size %d is below %d", h.size, minDatagram))
	}
}

// A report tells a sender what a receiver has of its stream.
type report struct {
	sequence uint64    // the highest that it has heard; 0 if none
	base     int       // windows that its decoder has taken, at least
	whole    int       // windows before the first incomplete one
	loss     int       // scattered loss, in 256ths
	query    int       // if not 0, it hears nothing and wants this echoed
	windows  []holding // from whole on; it has nothing of later ones
}

// A holding is what a receiver has of one window.
type holding struct {
	settled bool       // it asks for nothing
	symbols parity.Set // when not settled
}

func (p *report) write(w *wire.Writer) {
	w.Int(kindReport)
	w.Signed(int64(p.sequence))
	w.Int(p.base)
	w.Int(p.whole)
	w.Int(p.loss)
	w.Int(p.query)
	w.Int(len(p.windows))
	for _, h := range p.windows {
		writeBool(w, h.settled)
		if !h.settled {
			for _, word := range h.symbols {
				w.Fixed(word)
			}
		}
	}
}

func (p *report) read(r *wire.Reader) {
	p.sequence = uint64(readInt64(r, "sequence number", maxSequence))
	p.base = r.Int("window", maxWindow)
	p.whole = r.Int("window", maxWindow)
	p.loss = r.Int("loss", 255)
	p.query = r.Int("query", math.MaxInt32)
	p.windows = make([]holding, r.Count("windows", maxSpan, 1))
	for i := range p.windows {
		h := &p.windows[i]
		if h.settled = readBool(r); !h.settled {
			for k := range h.symbols {
				h.symbols[k] = r.Fixed()
			}
		}
	}
}

// An echo answers a report's query: the sender is there, and is sending.
type echo struct{ query int }

func (e *echo) write(w *wire.Writer) {
	w.Int(kindEcho)
	w.Int(e.query)
}

func (e *echo) read(r *wire.Reader) { e.query = r.Int("query", math.MaxInt32) }

func writeBool(w *wire.Writer, b bool) {
	if b {
		w.Int(1)
	} else {
		w.Int(0)
	}
}

func readBool(r *wire.Reader) bool { return r.Int("flag", 1) == 1 }

func readInt64(r *wire.Reader, what string, limit int64) int64 {
	v := r.Signed()
	if v < 0 || v > limit {
		r.Fail(fmt.Errorf("%s %d is not from 0 to %d", what, v, limit))
		return 0
	}
	return v
}
