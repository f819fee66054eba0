package multicast

import (
	"slices"

	"example.com/quasicast/internal/parity"
)

// A window is a run of a stream's bytes, cut into count source symbols of one
// size. It is the unit of repair, which NORM calls an FEC block: any count of its
// source and parity symbols are enough to rebuild it.
type window struct {
	data   []byte // the memory for its source symbols
	size   int    // the bytes in a symbol
	count  int    // the number of source symbols
	length int    // the bytes of the stream that it holds; zeros pad the last symbol
	last   bool   // the stream ends with it

	// Only a receiver uses these. It keeps each parity symbol in the place of a
	// source symbol that it lacks, so a window needs no further memory.
	held   parity.Set           // the numbers of the symbols that have come
	filled [parity.Window]bool  // which places hold a symbol
	number [parity.Window]uint8 // the number of the symbol in each filled place
}

func (w *window) place(i int) []byte { return w.data[i*w.size : (i+1)*w.size] }

// source returns a source symbol without the zeros that pad it.
func (w *window) source(i int) []byte { return w.data[i*w.size : min((i+1)*w.size, w.length)] }

func (w *window) bytes() []byte { return w.data[:w.length] }

func (w *window) complete() bool { return w.held.Len() == w.count }

func (w *window) sources() [][]byte {
	return slices.Collect(slices.Chunk(w.data[:w.count*w.size], w.size))
}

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
	if symbol < parity.Window && at != symbol { // a parity symbol is in this source's place, and moves to the free one
		copy(w.place(at), w.place(symbol))
		w.number[at], at = w.number[symbol], symbol
	}
	clear(w.place(at)[copy(w.place(at), payload):])
	w.number[at] = uint8(symbol)
}

// solve replaces the parity symbols of a complete window by the source symbols
// that were lost. It returns scratch, which it may have grown.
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

// A windowPool keeps freed windows for reuse, by the size of their memory.
type windowPool map[int][]*window

func (p windowPool) get(count, size int) *window {
	free := p[count*size]
	if len(free) == 0 {
		return &window{data: make([]byte, count*size), size: size, count: count}
	}
	w := free[len(free)-1]
	p[count*size] = free[:len(free)-1]
	*w = window{data: w.data, size: size, count: count}
	return w
}

func (p windowPool) put(w *window) { p[len(w.data)] = append(p[len(w.data)], w) }
