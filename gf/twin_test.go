//go:build unix

package gf

import (
	"bytes"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"example.com/quasicast/internal/kernel"
)

// These tests compare each routine in assembly with its twin in Go, which the
// scalar path runs. Every buffer of a call touches a guard page.

const (
	mostTwinSide  = 70
	mostTwinBytes = 1 << 10
)

// twinCall is the arguments of a routine. It works on n bytes from the offset at.
type twinCall struct {
	block
	path    kernel.Path
	out, in [][]byte
	at, n   int
	add     bool
}

type twinRoutine struct {
	name  string
	field Field
	unit  int // n is a multiple of it
	run   func(c twinCall)
}

var twinRoutines = []twinRoutine{
	{"multiply", GF8, 1, func(c twinCall) {
		if hasAsm(c.path) {
			c.multiplyAsm(c.path, c.out, c.in, c.at, c.at+c.n, c.add)
		} else {
			c.multiplyGo(c.out, c.in, c.at, c.n, c.add)
		}
	}},
	{"pairs16", GF16, group, func(c twinCall) { c.multiplyPairs16(c.path, cut(c.out, c.at), cut(c.in, c.at), c.n, c.add) }},
	{"spread8", GF8, group, func(c twinCall) { GF8.spread(cut(c.out, c.at), c.coeffs[len(c.coeffs)-len(c.out):], c.in[0][c.at:]) }},
	{"spread16", GF16, group, func(c twinCall) { GF16.spread(cut(c.out, c.at), c.coeffs[len(c.coeffs)-len(c.out):], c.in[0][c.at:]) }},
}

func cut(buffers [][]byte, at int) [][]byte {
	return appendRanges(nil, buffers, at, len(buffers[0])-at)
}

// twinMemory is guarded memory for the coefficients, and then for each payload.
type twinMemory []guarded

func newTwinMemory(tb testing.TB) twinMemory {
	memory := twinMemory{newGuarded(tb, 2*mostTwinSide*mostTwinSide)}
	for range 2 * mostTwinSide {
		memory = append(memory, newGuarded(tb, 48*mostTwinBytes))
	}
	return memory
}

func (m twinMemory) payloads(s source, first, count int, last bool, n int) [][]byte {
	payloads := make([][]byte, count)
	for i := range payloads {
		payloads[i] = m[1+first+i].against(last, n)
	}
	return s.fill(payloads...)
}

// sameOnEachPath requires that run leaves the same in out on each path as on the first.
func sameOnEachPath(t *testing.T, out [][]byte, run func(kernel.Path), what string, arguments ...int) {
	t.Helper()
	before := slices.Concat(out...)
	var want []byte
	onEachPath(func() {
		rest := before
		for _, b := range out {
			rest = rest[copy(b, rest):]
		}
		run(kernel.Current())
		if got := slices.Concat(out...); kernel.Current() == kernel.Scalar {
			want = got
		} else if !bytes.Equal(want, got) {
			require.Equal(t, want, got, "%s on %s, with %v", what, Kernel(), arguments)
		}
	})
}

// check compares a routine with its twin. The seed chooses the other arguments.
func (m twinMemory) check(t *testing.T, r twinRoutine, seed uint64, rows, cols, n int) {
	t.Helper()
	s, last := newSource(seed), seed&2 != 0
	c := twinCall{n: roundUp(n, r.unit), add: seed&1 != 0, at: s.IntN(2) * s.IntN(200)}
	coeffs := s.elements(r.field, rows*cols)
	if rows == 1 && seed&4 != 0 {
		coeffs = slices.Repeat([]Element{1}, cols)
	}
	c.block = block{m[0].elements(last, coeffs), cols}
	c.out, c.in = m.payloads(s, 0, rows, last, c.at+c.n), m.payloads(s, rows, cols, last, c.at+c.n)
	sameOnEachPath(t, c.out, func(path kernel.Path) {
		c.path = path
		r.run(c)
	}, r.name, int(seed), rows, cols, n)
}

// checkBasis compares split and join with their twins.
func (m twinMemory) checkBasis(t *testing.T, seed uint64, count, groups int) {
	t.Helper()
	s, last, n := newSource(seed), seed&2 != 0, groups*group
	at, pitch := s.IntN(2)*s.IntN(200), roundUp(n/2, group)
	p := planes{m.payloads(s, 0, 1, last, 3*count*pitch)[0], count * pitch, pitch}
	payloads := m.payloads(s, 1, count, last, at+n)
	var strips [][]byte // what follows n/2 bytes means nothing
	for strip := range slices.Chunk(p.memory, pitch) {
		strips = append(strips, strip[:n/2])
	}
	twinOr := func(path kernel.Path, twin, routine func()) {
		if path == kernel.Scalar {
			routine = twin
		}
		routine()
	}
	sameOnEachPath(t, payloads, func(path kernel.Path) {
		maps, add := &tower16().join, seed&1 != 0
		twinOr(path, func() { joinGo(maps, p, payloads, at, n, add) }, func() { join(path, maps, p, payloads, at, n, add) })
	}, "join", int(seed), count, groups)
	sameOnEachPath(t, strips, func(path kernel.Path) {
		maps := &tower16().split
		twinOr(path, func() { splitGo(maps, p, payloads, at, n) }, func() { split(path, maps, p, payloads, at, n) })
	}, "split", int(seed), count, groups)
}

// checkElements compares the routines on rows of elements with their twins.
func (m twinMemory) checkElements(t *testing.T, seed uint64, n int) {
	t.Helper()
	s, last := newSource(seed), seed&2 != 0
	payload := m.payloads(s, 0, 1, last, n)
	a, b := m[2].elements(last, s.elements(GF8, n)), m[3].elements(last, s.elements(GF8, n))
	sameOnEachPath(t, [][]byte{bytesOf(a)}, func(kernel.Path) { GF8.MulEach(a, a, b) }, "MulEach", int(seed), n)
	sameOnEachPath(t, [][]byte{bytesOf(a)}, func(kernel.Path) { GF8.toElements(a, payload[0]) }, "toElements", int(seed), n)
	sameOnEachPath(t, payload, func(kernel.Path) { GF8.toPayload(payload[0], b) }, "toPayload", int(seed), n)
}

// checkHorner compares horner with its twin. What lies between the rows must stay.
func (m twinMemory) checkHorner(t *testing.T, seed uint64, points, terms int) {
	t.Helper()
	s, last := newSource(seed), seed&2 != 0
	elements := func(i, n int) []Element { return m[i].elements(last, s.elements(GF8, n)) }
	stride := terms + s.IntN(3)
	dst, xs, scales, polynomial := elements(1, (points-1)*stride+terms), elements(2, points), elements(3, points), elements(4, terms)
	sameOnEachPath(t, [][]byte{bytesOf(dst)}, func(kernel.Path) {
		GF8.horner(block{dst, stride}, xs, scales, polynomial)
	}, "horner", int(seed), points, terms)
}

// checkConversion compares conversion.run with its twin.
func (m twinMemory) checkConversion(t *testing.T, seed uint64, count, groups int) {
	t.Helper()
	s, last, n, tower := newSource(seed), seed&2 != 0, groups*group, tower16()
	c, outAt, inAt := []*conversion{tower.into, tower.within, tower.outOf}[s.IntN(3)], s.IntN(2)*s.IntN(200), s.IntN(2)*s.IntN(200)
	out, in := m.payloads(s, 0, count, last, outAt+n), m.payloads(s, count, count, last, inAt+n)
	coeffs, add := m[0].elements(last, s.elements(GF16, count)), seed&1 != 0
	if add && seed&4 != 0 {
		in, inAt = out, outAt
	}
	sameOnEachPath(t, out, func(path kernel.Path) {
		c.run(path, coeffs, out, in, make([][]byte, count), outAt, inAt, s.IntN(1<<20), n, add)
	}, "conversion", int(seed), count, groups)
}

// checkPass compares a pass with its twin. The legs fill the memory, from the first or from the last.
func (m twinMemory) checkPass(t *testing.T, seed uint64, kind passKind, layers, groups int) {
	t.Helper()
	s, last, n := newSource(seed), seed&2 != 0, groups*group
	if kind == expansion {
		n = min(n, 3*group)
	}
	p := pass{kind: kind, layers: []int{general: layers, subfield: layers, addition: 1, basis: 3 + layers%2, expansion: 8}[kind], n: n, stride: n}
	p.ascending = kind != addition && seed&1 != 0
	for i := range p.twiddles {
		p.twiddles[i] = Element(s.IntN([]int{general: 1 << 16, subfield: 256, addition: 1, basis: 1, expansion: 1}[kind]))
	}
	size, copies := n<<p.layers, 1
	if kind <= subfield && s.IntN(2) == 0 {
		p.to, p.add, copies = size, p.ascending && s.IntN(2) == 0, 2
	}
	memory := m.payloads(s, 0, 1, last, copies*size)[0]
	result, source := [][]byte{memory[p.to:][:size]}, bytes.Clone(memory[:p.to])
	if kind <= subfield && s.IntN(2) == 0 {
		p.to, p.from, p.stride = p.to+size-n, size-n, -n
	}
	sameOnEachPath(t, result, func(path kernel.Path) {
		copy(memory, source)
		if kind == general && layers > generalLayers(path) {
			path = kernel.Scalar
		}
		twin := transform{path: path, m: p.layers, pitch: n, steps: []step{{pass: p}}}
		if kind >= basis {
			twin.steps = nil
			twin.changeBasis(1<<p.layers, p.ascending)
		}
		for _, step := range twin.steps {
			step.run(path, tower16().within, memory)
		}
	}, "pass", int(seed), int(kind), layers, groups)
}

func TestRoutinesAgainstTheirTwins(t *testing.T) {
	m, s := newTwinMemory(t), newSource(1)
	for rows := 1; rows <= 13; rows++ {
		for seed := range uint64(sized(32, 8)) {
			for _, r := range twinRoutines {
				m.check(t, r, seed, rows, 1+s.IntN(2)*s.IntN(18), 1+s.IntN(600))
			}
		}
		// AVX-512 streams only longer payloads, and has code for each of the first inputs.
		for cols := 1; cols <= 17; cols++ {
			for add := range uint64(2) {
				m.check(t, twinRoutines[0], 2*s.Uint64()+add, rows, cols, 2049+s.IntN(300))
			}
		}
		m.check(t, twinRoutines[0], uint64(rows), rows, 1+s.IntN(14), 16<<10+s.IntN(300))
	}
	for seed := range uint64(sized(40, 8)) {
		m.check(t, twinRoutines[0], seed, 7+s.IntN(16), 13+s.IntN(mostTwinSide-12), 128+s.IntN(300))
		m.checkBasis(t, seed, 1+s.IntN(4), 1+s.IntN(9))
		m.checkConversion(t, seed, 1+s.IntN(8), 1+s.IntN(9))
		for i := range 5 * mostLayers {
			m.checkPass(t, 4*s.Uint64()+seed%4, passKind(i%5), 1+i/5, 1+s.IntN(5))
		}
		m.checkHorner(t, seed, 15+s.IntN(20), 7+s.IntN(20))
	}
	for n := 1; n < 4*100; n++ {
		m.check(t, twinRoutines[0], 2*uint64(n), 1, 1, n) // the routines named scale
		m.checkElements(t, uint64(n), (n+3)/4)
	}
}

func FuzzRoutines(f *testing.F) {
	f.Add(uint64(1), uint8(2), uint8(9), uint16(200))
	f.Add(uint64(2), uint8(18), uint8(66), uint16(300))
	f.Add(uint64(3), uint8(6), uint8(1), uint16(17_000))
	m := newTwinMemory(f)
	f.Fuzz(func(t *testing.T, seed uint64, height, width uint8, size uint16) {
		rows, cols := 1+int(height%mostTwinSide), 1+int(width%mostTwinSide)
		n := 1 + int(size)%min(19*mostTwinBytes, 1<<20/(rows*cols))
		for _, r := range twinRoutines {
			m.check(t, r, seed, rows, cols, n)
		}
		m.checkBasis(t, seed, 1+rows%8, 1+n%16)
		m.checkConversion(t, seed, 1+rows%8, 1+n%16)
		m.checkPass(t, seed, passKind(rows%5), 1+cols%mostLayers, 1+n%16)
		m.checkHorner(t, seed, rows, cols)
		m.checkElements(t, seed, 1+n%mostTwinBytes)
	})
}
