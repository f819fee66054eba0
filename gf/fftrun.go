package gf

import (
	"crypto/subtle"
	"math"

	"example.com/quasicast/internal/kernel"
)

const (
	// mostLayers is the most layers of a pass, which holds a vector of each leg in a register.
	mostLayers = 3
	// mostMoves is the most rows in a step that loads, stores or scales.
	mostMoves = 1 << mostLayers
	// Long rows spread the cost of each step, and memory delivers long strips faster. That
	// counts for more than that all rows fit the second-level cache, up to transformBytes.
	leastPitch, mostPitch = strip, 4 * strip
	transformBytes        = 4 << 20
	// aheadBytes is how far the payloads are prefetched.
	aheadBytes = 8 << 10
)

// A transform is the steps of one FFT, and the memory that they work in: 2T rows, where T
// is 2^m. The first T gather the result, and the others hold the coset at hand. fft.go has
// the method.
type transform struct {
	path        kernel.Path
	m           int
	pitch       int         // bytes in a row
	into, outOf *conversion // between the payloads' basis and the rows'
	memory      []byte

	steps []step
	// These have an entry for each row that a step loads or stores, in the order of the
	// steps. ahead has the payload to prefetch meanwhile.
	rows, payloads, ahead [][]byte
	coeffs                []Element
	// These have one for each row that is scaled.
	scaled  [][]byte
	factors []Element

	views, tails [][]byte // stand in for payloads that end before a strip does
}

type operation uint8

const (
	opLoad  operation = iota // rows from payloads
	opStore                  // payloads from rows
	opScale                  // rows, in place
	opClear                  // the bytes from first to end
	opPass
)

// A step is one call of a kernel. For moves, first and end bound its entries in the
// transform's lists, and shortest is the length of its shortest payload.
type step struct {
	op                   operation
	first, end, shortest int
	pass                 // of which moves use only add
}

// A pass combines 2^layers legs of n bytes, one or more groups. It reads the first leg
// at the offset from and writes it at to, and each further one lies stride bytes on.
type pass struct {
	kind                passKind
	to, from, stride, n int
	layers              int
	// twiddles has the factor of the top layer, then the two of the next, and so on.
	twiddles  [1<<mostLayers - 1]Element
	ascending bool
	add       bool // it adds to the legs at to; only for ascending butterflies
}

type passKind uint8

const (
	general  passKind = iota // butterflies
	subfield                 // butterflies whose twiddles are all below 256
	addition                 // adds the first of two legs to the second, in place
	// Only the assembly has these two, and their twins are the additions of appendBasisChange.
	// They work in place, and ascending is the way back.
	basis     // takes 8 or 16 power sums to syndromes
	expansion // takes 256 sums from powers of z to those of z¹⁶ + z; stride is that of the sums
)

// generalLayers returns the most layers of a pass whose twiddles are not in the subfield.
func generalLayers(path kernel.Path) int {
	if path == kernel.GFNI {
		return mostLayers
	}
	return 2
}

// pitchFor returns the bytes in each row of a transform of 2^m points on payloads of this size.
// It is an odd number of groups, or the legs of a pass would fall in one set of the cache.
func pitchFor(m, size int) int {
	return roundUp(evenShare(size, min(max(transformBytes>>(m+1), leastPitch), mostPitch), group), group) | group
}

// start makes t an empty transform of 2^m points, for payloads of up to size bytes.
func (t *transform) start(f Field, path kernel.Path, m, size int) {
	tower := tower16()
	t.path, t.m, t.pitch, t.into, t.outOf = path, m, pitchFor(m, size), tower.into, tower.outOf
	if f == GF8 {
		t.into, t.outOf = tower.within, tower.within
	}
	if n := t.pitch << (m + 1); len(t.memory) < n {
		t.memory = newPayloads(1, n)[0]
	}
}

// extend returns the last step if one more row can join it, and otherwise a new one that
// starts at the entry first.
func (t *transform) extend(op operation, first int, add bool) *step {
	if n := len(t.steps) - 1; n < 0 || t.steps[n].op != op || t.steps[n].add != add || first-t.steps[n].first == mostMoves {
		t.steps = append(t.steps, step{op: op, first: first, shortest: math.MaxInt, pass: pass{add: add}})
	}
	s := &t.steps[len(t.steps)-1]
	s.end = first + 1
	return s
}

func (t *transform) row(row int) []byte { return t.memory[row*t.pitch:][:t.pitch] }

// move lists the load or store of a row, times a coefficient.
func (t *transform) move(op operation, row int, payload []byte, coeff Element, add bool) {
	s := t.extend(op, len(t.rows), add)
	s.shortest = min(s.shortest, len(payload))
	t.rows, t.payloads, t.coeffs = append(t.rows, t.row(row)), append(t.payloads, payload), append(t.coeffs, coeff)
}

// scale lists the product of a row with a factor. To work in place, a conversion must add.
func (t *transform) scale(row int, factor Element) {
	t.extend(opScale, len(t.scaled), true)
	t.scaled, t.factors = append(t.scaled, t.row(row)), append(t.factors, factor^1)
}

func (t *transform) clearRows(row, count int) {
	if count > 0 {
		t.steps = append(t.steps, step{op: opClear, first: row * t.pitch, end: (row + count) * t.pitch})
	}
}

// run does the steps for each strip of the first size bytes, and leaves t without steps
// or references to the payloads.
func (t *transform) run(size int) {
	// Near the end of the list, the payloads to prefetch are those of a later strip.
	for next, later := aheadBytes/t.pitch, 0; len(t.ahead) < len(t.payloads); next++ {
		for ; next >= len(t.payloads); next -= len(t.payloads) {
			later += t.pitch
		}
		payload := t.payloads[next]
		t.ahead = append(t.ahead, payload[min(later, len(payload)):])
	}
	within := tower16().within
	for at := 0; at < size; at += t.pitch {
		n := min(t.pitch, roundUp(size-at, group))
		for i := range t.steps {
			switch s := &t.steps[i]; s.op {
			case opLoad, opStore:
				t.transfer(s, at, n)
			case opScale:
				rows := t.scaled[s.first:s.end]
				within.run(t.path, t.factors[s.first:s.end], rows, rows, rows, 0, 0, 0, n, true)
			case opClear:
				clear(t.memory[s.first:s.end])
			case opPass:
				s.run(t.path, within, t.memory)
			}
		}
	}
	clear(t.payloads)
	clear(t.ahead)
	clear(t.views)
	t.steps, t.rows, t.payloads, t.ahead, t.coeffs = t.steps[:0], t.rows[:0], t.payloads[:0], t.ahead[:0], t.coeffs[:0]
	t.scaled, t.factors = t.scaled[:0], t.factors[:0]
}

// transfer loads or stores n bytes of a step's payloads, from the offset at. If a row is
// longer, the rest of it has stale bytes, which no step mixes with the others.
func (t *transform) transfer(s *step, at, n int) {
	coeffs, rows, ahead := t.coeffs[s.first:s.end], t.rows[s.first:s.end], t.ahead[s.first:s.end]
	payloads, from, ragged := t.payloads[s.first:s.end], at, s.shortest < at+n
	if ragged {
		payloads, from = t.padded(payloads, at, n), 0
	}
	if s.op == opLoad {
		t.into.run(t.path, coeffs, rows, payloads, ahead, 0, from, at, n, s.add)
		return
	}
	t.outOf.run(t.path, coeffs, payloads, rows, ahead, from, 0, at, n, s.add)
	for i := 0; ragged && i < len(payloads); i++ {
		if b := t.payloads[s.first+i]; at < len(b) && len(b) < at+n {
			copy(b[at:], payloads[i])
		}
	}
}

// padded returns n bytes of each payload from the offset at: its own if it has them
// all, and otherwise a copy that is extended with zeros.
func (t *transform) padded(payloads [][]byte, at, n int) [][]byte {
	if t.tails == nil {
		t.views, t.tails = make([][]byte, mostMoves), newPayloads(mostMoves, mostPitch|group)
	}
	for i, b := range payloads {
		if t.views[i] = b[min(at, len(b)):]; len(t.views[i]) < n {
			clear(t.tails[i][copy(t.tails[i], t.views[i]):n])
			t.views[i] = t.tails[i]
		}
	}
	return t.views[:len(payloads)]
}

// runPairs does a pass in memory, one butterfly at a time. On the scalar path it is the
// twin of the assembly, but for one thing: if it adds, it also overwrites the legs at from.
func (p *pass) runPairs(path kernel.Path, within *conversion, memory []byte) {
	legs, work := 1<<p.layers, p.to
	leg := func(first, i int) []byte { return memory[first+i*p.stride:][:p.n] }
	if p.add {
		work = p.from
	}
	for i := 0; work != p.from && i < legs; i++ {
		copy(leg(work, i), leg(p.from, i))
	}
	for layer := range p.layers {
		half := legs / 2 >> layer
		if p.ascending {
			half = 1 << layer
		}
		for i := range legs {
			if i&half != 0 {
				continue
			}
			low, high, twiddle := leg(work, i), leg(work, i+half), p.twiddles[(legs+i)/(2*half)-1]
			if p.ascending {
				subtle.XORBytes(high, high, low)
			}
			switch {
			case twiddle >= 256:
				within.run(path, []Element{twiddle}, [][]byte{low}, [][]byte{high}, [][]byte{high}, 0, 0, 0, p.n, true)
			case twiddle != 0:
				mulAdd8(path, low, tower16().pairs[0][twiddle], high)
			}
			if !p.ascending {
				subtle.XORBytes(high, high, low)
			}
		}
	}
	for i := 0; p.add && i < legs; i++ {
		subtle.XORBytes(leg(p.to, i), leg(p.to, i), leg(work, i))
	}
}
