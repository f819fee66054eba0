package main

import (
	"fmt"
	"slices"

	. "github.com/mmcloughlin/avo/build"   //nolint:revive // avo reads as assembly this way
	. "github.com/mmcloughlin/avo/operand" //nolint:revive // likewise
	"github.com/mmcloughlin/avo/reg"
)

// These routines are the steps of the additive FFT, which fft.go in package gf explains.

// A passLoop is one of the loops of the routine pass. Its fields are those of the type
// pass in package gf.
type passLoop struct {
	kind      passKind
	layers    int
	ascending bool
}

type passKind int

const (
	general passKind = iota
	subfield
	addition
	basis
)

// number returns the argument that selects the loop, as pass.loop in package gf does.
func (l passLoop) number() int { return 16*int(l.kind) + 2*l.layers + choose(l.ascending, 1, 0) }

func pass() {
	function("pass"+set.name,
		"func(table *"+set.mapType()+", twiddles *uint16, to, from *byte, stride, n, loop int, add bool)",
		"pass"+set.name+" is pass.runPairs on vectors. The legs have n bytes, and lie stride bytes apart.")
	Attributes(0) // the stack may have to grow
	var frame reg.Register
	if set != avx512 {
		frame = alignedFrame(7 * groupMapBytes())
	}
	var loops []passLoop
	for layers := 3; layers > 0; layers-- {
		if layers < 3 || set == avx512 { // otherwise eight groups would take all 16 registers
			loops = append(loops, passLoop{general, layers, false}, passLoop{general, layers, true})
		}
		loops = append(loops, passLoop{subfield, layers, false}, passLoop{subfield, layers, true})
	}
	for layers := 4; layers > 2; layers-- {
		loops = append(loops, passLoop{basis, layers, false}, passLoop{basis, layers, true})
	}
	for _, l := range append(loops, passLoop{addition, 1, false}) {
		label := fmt.Sprintf("loop%d", l.number())
		CMPQ(variable("loop"), U8(l.number()))
		JNE(LabelRef(label + "_not"))
		l.emit(label, frame)
		JMP(LabelRef("done"))
		Label(label + "_not")
	}
	Label("done")
}

// legs are the addresses of a pass's legs.
type legs struct {
	bases           []reg.Register // each serves four legs
	stride, stride3 reg.Register
}

func (l legs) startingAt(first reg.Register, count int) legs {
	for l.bases = []reg.Register{first}; 4*len(l.bases) < count; {
		l.bases = append(l.bases, word(LEAQ, Mem{Base: l.bases[len(l.bases)-1], Index: l.stride, Scale: 4}))
	}
	return l
}

func (l legs) place(leg, v int) Mem {
	m := Mem{Base: l.bases[leg/4], Disp: v * set.bytes}
	return []Mem{m, m.Idx(l.stride, 1), m.Idx(l.stride, 2), m.Idx(l.stride3, 1)}[leg%4]
}

// emit writes the loop, which takes a few vectors of each leg at a time.
func (l passLoop) emit(label string, frame reg.Register) {
	count, width := 1<<l.layers, choose(l.kind == general || l.kind == addition, vector/set.bytes, 1)
	var twiddles []multiplier
	if l.kind <= subfield {
		twiddles = l.multipliers(count-1, frame)
	}
	stride, n := arg("stride"), arg("n")
	from := legs{nil, stride, word(LEAQ, Mem{Base: stride, Index: stride, Scale: 2})}.startingAt(arg("from"), count)
	to, bases := from, from.bases
	if l.kind <= subfield {
		to = from.startingAt(arg("to"), count)
		bases = slices.Concat(bases, to.bases)
	}

	Label(label)
	switch l.kind {
	case addition:
		for v := range width {
			store(xor(from.place(1, v), load(from.place(0, v))), to.place(1, v))
		}
	case basis:
		l.changeBasis(to)
	default:
		l.butterflies(label, to, from, width, twiddles)
	}
	for _, base := range bases {
		ADDQ(U32(width*set.bytes), base)
	}
	SUBQ(U32(width*set.bytes), n)
	JNZ(LabelRef(label))
}

func (l passLoop) butterflies(label string, to, from legs, width int, twiddles []multiplier) {
	x := make([][]reg.VecVirtual, 1<<l.layers)
	each := func(emit func(leg, v int)) {
		for i := range len(x) * width {
			emit(i/width, i%width)
		}
	}
	each(func(leg, v int) { x[leg] = append(x[leg], load(from.place(leg, v))) })
	for layer := range l.layers {
		half := choose(l.ascending, 1<<layer, len(x)/2>>layer)
		for i := range x {
			if i&half != 0 {
				continue
			}
			low, high, twiddle := x[i], x[i+half], twiddles[(len(x)+i)/(2*half)-1]
			if !l.ascending {
				twiddle.addProduct(low, high)
			}
			for v := range high {
				xorTo(high[v], low[v])
			}
			if l.ascending {
				twiddle.addProduct(low, high)
			}
		}
	}
	if l.ascending {
		CMPB(variable("add"), U8(0))
		JE(LabelRef(label + "_store"))
		each(func(leg, v int) { xorTo(x[leg][v], to.place(leg, v)) })
		Label(label + "_store")
	}
	each(func(leg, v int) { store(x[leg][v], to.place(leg, v)) })
}

// multipliers looks up the twiddle factors. Their maps stay in registers where there
// are enough, and otherwise in the frame.
func (l passLoop) multipliers(count int, frame reg.Register) (all []multiplier) {
	table, twiddles, split := newGroupTable(), Mem{Base: arg("twiddles")}, newSplitter(true)
	for i := range count {
		twiddle := twiddles.Offset(2 * i)
		var maps []byteMap
		switch {
		case l.kind == subfield && !set.nibbles:
			maps = append(maps, holdMap(table.entry(twiddle, 0)))
		case set != avx512:
			place, needed := Mem{Base: frame, Disp: i * groupMapBytes()}, choose(l.kind == subfield, 1, 4)
			table.copyMaps(place, twiddle, needed*set.mapBytes())
			maps = mapsFrom(place, needed)
		default:
			maps = table.hold(twiddle)
		}
		all = append(all, multiplier{split, maps})
	}
	return all
}

// changeBasis emits the additions that take 8 or 16 power sums to syndromes or, ascending, back:
// those of transform.appendBasisChange in package gf. The first sum takes no part.
func (l passLoop) changeBasis(sums legs) {
	var additions [][2]int
	add := func(first, step, distance, n int) {
		for leg := first + (n-1)*step; leg >= first; leg -= step {
			if leg < 1<<l.layers {
				additions = append(additions, [2]int{leg, leg - distance})
			}
		}
	}
	add(8, 1, 6, 8) // from powers of z to those of y = z⁴ + z
	add(4, 1, 3, 4)
	add(12, 1, 3, 4)
	for i := range 4 {
		add(4*i+2, 1, 1, 2) // four powers of z
	}
	for i := range 4 {
		add(8+i, 4, 4, 2) // four powers of y
	}
	if l.ascending {
		slices.Reverse(additions)
	}
	x := make([]reg.VecVirtual, 1<<l.layers)
	for leg := 1; leg < len(x); leg++ {
		x[leg] = load(sums.place(leg, 0))
	}
	for _, a := range additions {
		xorTo(x[a[0]], x[a[1]])
	}
	for leg := 2; leg < len(x); leg++ {
		store(x[leg], sums.place(leg, 0))
	}
}

// expand does all four levels of the Taylor expansion of 256 sums in y = z¹⁶ + z. Each
// addition spans a multiple of 15 sums, so they fall into 15 chains of 17 that do not touch
// each other, and a chain fits the registers. Its first sum is only read.
func expand() {
	function("expand"+set.name, "func(first *byte, stride, n, network int)",
		"expand"+set.name+" does the additions of one chain, whose legs have n bytes and lie stride bytes apart.",
		"network is twice the number of the chain's first sum less one, plus one for the way back.")
	stride, n, network := arg("stride"), arg("n"), arg("network")
	var x [17]Op
	sums := legs{nil, stride, word(LEAQ, Mem{Base: stride, Index: stride, Scale: 2})}.startingAt(arg("first"), len(x))
	Label("vectors")
	for leg := range x {
		if x[leg] = sums.place(leg, 0); leg > 0 {
			x[leg] = load(sums.place(leg, 0))
		}
	}
	// These branches go the same way in every round.
	var networks func(from, to int)
	networks = func(from, to int) {
		if middle := (from + to) / 2; middle > from {
			label := fmt.Sprint("from", middle)
			CMPQ(network, U8(middle))
			JGE(LabelRef(label))
			networks(from, middle)
			Label(label)
			networks(middle, to)
			return
		}
		var additions [][2]int
		for h := 8; h > 0; h /= 2 {
			for leg := len(x) - 1; leg > 0; leg-- {
				if (1+from/2+15*leg)/16&h != 0 {
					additions = append(additions, [2]int{leg, leg - h})
				}
			}
		}
		if from%2 == 1 {
			slices.Reverse(additions)
		}
		for _, a := range additions {
			xorTo(x[a[0]].(reg.VecVirtual), x[a[1]])
		}
		JMP(LabelRef("store"))
	}
	networks(0, 30)
	Label("store")
	for leg := 1; leg < len(x); leg++ {
		store(x[leg], sums.place(leg, 0))
	}
	for _, base := range sums.bases {
		ADDQ(U8(set.bytes), base)
	}
	SUBQ(U8(set.bytes), n)
	JNZ(LabelRef("vectors"))
}

func convert() {
	function("convert"+set.name,
		"func(table *"+set.mapType()+", coeffs *uint16, out, in, ahead [][]byte, outAt, inAt, aheadAt, n int, add bool)",
		"convert"+set.name+" is conversion.runGo on vectors. For each output it prefetches as much of one of ahead.")
	table, split := newGroupTable(), newSplitter(true)
	in, ahead := Load(Param("in").Base(), GP64()), Load(Param("ahead").Base(), GP64())
	eachTerm("payloads", "out", arg("coeffs"), func(out, coeff Mem) {
		m, offset := multiplier{split, table.hold(coeff)}, arg("n")
		end := func(header Mem, at string) Mem { // up to which a negative offset counts
			address := payload(header)
			ADDQ(variable(at), address.Base)
			ADDQ(offset, address.Base)
			return plus(address, offset)
		}
		to, from, next := end(out, "outAt"), end(Mem{Base: in}, "inAt"), end(Mem{Base: ahead}, "aheadAt")
		NEGQ(offset)
		groups := func(label string, add bool) {
			Label(label)
			PREFETCHT0(next)
			m.group(to, from, add)
			ADDQ(U8(vector), offset)
			JNZ(LabelRef(label))
		}
		CMPB(variable("add"), U8(0))
		JNE(LabelRef("add"))
		groups("set", false)
		JMP(LabelRef("next"))
		groups("add", true)
		Label("next")
		ADDQ(U8(sliceHeader), in)
		ADDQ(U8(sliceHeader), ahead)
	})
}
