package multicast

import (
	"errors"

	"example.com/quasicast/internal/parity"
)

// An outStream is this peer's own stream. Its windows are numbered from 0, and
// first ≤ sent ≤ end().
type outStream struct {
	streamShape
	windows []*outWindow // the windows that some peer may still need
	first   int          // the number of windows[0]
	sent    int          // how many windows have had all their source symbols sent
	symbol  int          // the next source symbol to send, of window number sent
	ended   bool         // the last window has been pushed

	repairs  []repair // the symbols that wait to be sent in answer to NACKs
	parities parityBatch
}

// An outWindow is a window of this peer's stream, with a record of when its symbols were sent.
type outWindow struct {
	*window
	// lastSource is the sequence number under which its last source symbol was first sent.
	lastSource uint64
	// repairedAs holds the sequence number under which each symbol was last sent
	// as a repair, or 0. It is nil until the window needs a repair.
	repairedAs *[parity.Symbols]uint64
}

// end returns the number of windows pushed so far.
func (o *outStream) end() int { return o.first + len(o.windows) }

// canPush reports whether the stream can take another window. About one epoch may
// wait to be sent; more would leave the processor's cache before it leaves the host.
func (m *machine) canPush() bool {
	o := &m.out
	return m.streaming() && !o.ended && o.end()-o.sent <= o.perEpoch && m.maySend(o.streamShape, o.end()-1)
}

// emptyWindow returns a window for the caller to fill and push.
func (m *machine) emptyWindow() *window {
	w := m.pool.get(m.out.symbols, m.layout.symbolSize)
	w.length = m.out.length
	return w
}

// push appends a filled window to this peer's stream. The machine owns it from then on.
func (m *machine) push(w *window) {
	m.out.windows = append(m.out.windows, &outWindow{window: w})
	m.out.ended = w.last
	if m.out.end() >= maxWindow {
		m.fail(errors.New("multicast: the stream is too long"))
	}
}

// releaseWindows frees the windows below the low watermark, which every receiver has.
func (m *machine) releaseWindows() {
	o := &m.out
	for o.first < o.sent && o.epochOf(o.first) < m.watermark {
		m.pool.put(o.windows[0].window)
		o.windows[0] = nil
		o.windows, o.first = o.windows[1:], o.first+1
	}
}

// hasSymbol reports whether a symbol is waiting for nothing but rate control.
// On the way, it drops the repairs of windows that have been freed.
func (m *machine) hasSymbol() bool {
	o := &m.out
	for len(o.repairs) > 0 && o.repairs[0].window < o.first {
		o.repairs = o.repairs[1:]
	}
	return len(o.repairs) > 0 || o.symbol > 0 || o.sent < o.end() && m.maySend(o.streamShape, o.sent)
}

// fillSymbol makes d the next symbol, after hasSymbol has reported one. Repairs
// go before new data, because the low watermark cannot rise without them.
func (m *machine) fillSymbol(d *datagram) {
	o := &m.out
	var w *outWindow
	if len(o.repairs) > 0 {
		d.window, d.symbol = o.repairs[0].window, o.repairs[0].symbol
		w = o.windows[d.window-o.first]
		w.repairedAs[d.symbol] = d.sequence
		if d.symbol >= parity.Window {
			d.payload = o.parities.next(w.window, o.repairs)
		}
		o.repairs = o.repairs[1:]
		m.stats.RepairSent++
	} else {
		d.window, d.symbol = o.sent, o.symbol
		w = o.windows[d.window-o.first]
		if o.symbol++; o.symbol == w.count {
			o.sent, o.symbol, w.lastSource = o.sent+1, 0, d.sequence
			if w.last {
				m.congestion.StreamEnded(m.self, o.quota)
			}
		}
	}
	if d.symbol < parity.Window {
		d.payload = w.source(d.symbol)
	}
	if w.last {
		d.flags = flagLast
	}
	d.rate, d.quota, d.count = m.congestion.RateCode(), o.quota, w.count
}

// A parityBatch holds parity symbols of one window that were computed together,
// which is several times faster than computing each in a pass of its own.
type parityBatch struct {
	window  int
	numbers []int    // the symbol numbers of the parities that are left
	symbols [][]byte // their contents, which are parts of memory
	memory  []byte
}

// next returns the contents of repairs[0], which must be a parity symbol of w. It
// computes the repairs that follow along with it. The result is valid until the next call.
func (b *parityBatch) next(w *window, repairs []repair) []byte {
	const most = 16
	if len(b.numbers) == 0 || (repair{b.window, b.numbers[0]}) != repairs[0] {
		if b.memory == nil {
			b.memory = make([]byte, most*w.size)
		}
		b.window, b.numbers, b.symbols = repairs[0].window, nil, nil
		for i, r := range repairs[:min(len(repairs), most)] {
			if r.window != b.window || r.symbol < parity.Window {
				break
			}
			b.numbers, b.symbols = append(b.numbers, r.symbol), append(b.symbols, b.memory[i*w.size:][:w.size])
		}
		parity.Encode(b.symbols, b.numbers, w.sources())
	}
	symbol := b.symbols[0]
	b.numbers, b.symbols = b.numbers[1:], b.symbols[1:]
	return symbol[:min(w.size, w.length)]
}
