package multicast

import (
	"slices"

	"example.com/quasicast/internal/parity"
)

// A window is a stretch of a stream, cut into symbols of one size. Any count of
// its source and parity symbols give it back.
type window struct {
	data  []byte // room for a full window
	size  int    // of a symbol
	count int    // of source symbols
	last  bool

	// A receiver keeps each parity in the place of a source that it lacks.
	held   parity.Set
	filled [parity.Window]bool
	number [parity.Window]uint8 // of the symbol in each filled place

	// A sender keeps the sequence number under which each symbol last left.
	sent   [parity.Symbols]uint64
	passed uint64 // that of the last source, the first time
}

func (w *window) place(i int) []byte { return w.data[i*w.size : (i+1)*w.size] }

func (w *window) bytes() []byte { return w.data[:w.count*w.size] }

func (w *window) complete() bool { return w.held.Len() == w.count }

func (w *window) sources() [][]byte { return slices.Collect(slices.Chunk(w.bytes(), w.size)) }

// add keeps a symbol, unless the window has no use for it.
func (w *window) add(symbol int, payload []byte) {
	if w.complete() || w.held.Has(symbol) {
		return
	}
	w.held.Add(symbol)
	at := symbol
	if symbol >= parity.Window || w.filled[symbol] {
		at = slices.Index(w.filled[:w.count], false)
	}
	w.filled[at] = true
	if symbol < parity.Window && at != symbol { // a parity gives way
		copy(w.place(at), w.place(symbol))
		w.number[at], at = w.number[symbol], symbol
	}
	copy(w.place(at), payload)
	w.number[at] = uint8(symbol)
}

// solve turns the parities of a complete window into the sources that they
// stand for. It returns scratch, which it may have grown.
func (w *window) solve(scratch []byte) []byte {
	var lost, numbers []int
	scratch = scratch[:0]
	for i, n := range w.number[:w.count] {
		if n >= parity.Window {
			lost, numbers = append(lost, i), append(numbers, int(n))
			scratch = append(scratch, w.place(i)...)
		}
	}
	if lost != nil {
		parity.Recover(w.sources(), lost, numbers, slices.Collect(slices.Chunk(scratch, w.size)))
	}
	return scratch
}

// A windowPool reuses the windows of one layout.
type windowPool []*window

func (p *windowPool) get(l *layout) *window {
	n := len(*p)
	if n == 0 {
		return &window{data: make([]byte, l.windowSize()), size: l.symbolSize}
	}
	w := (*p)[n-1]
	*p = (*p)[:n-1]
	*w = window{data: w.data, size: w.size}
	return w
}

func (p *windowPool) put(w *window) { *p = append(*p, w) }
