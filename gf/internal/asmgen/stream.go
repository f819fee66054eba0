package main

import (
	"fmt"

	. "github.com/mmcloughlin/avo/build"   //nolint:revive // avo reads as assembly this way
	. "github.com/mmcloughlin/avo/operand" //nolint:revive // likewise
	"github.com/mmcloughlin/avo/reg"
)

// The routines named stream multiply a small matrix by payloads where they lie.
// They hold a strip of every output in registers while they go over the inputs,
// so each byte goes to or from memory once.
//
// A call first lists the inputs' addresses and their coefficients' maps on the
// stack. A short loop could walk over those, but where the caches set the pace
// it is up to 30% slower than one that loads only payloads. So the first inputs
// get code of their own, with all addresses in registers, and as many maps as fit.

const (
	streamCols       = 16  // the most inputs of a call
	streamAhead      = 256 // how far they are prefetched; 128 and 384 are slower
	addressRegisters = 10  // general registers that the loops leave for payloads
)

// streamLoop is how the loop for some number of outputs is laid out.
type streamLoop struct {
	rows, vectors int
	unrolled      int // inputs that have code of their own, one or more
	held          int // maps that stay in registers
}

// paired reports whether the loop's inputs are added two at a time.
func (l streamLoop) paired() bool { return set == avx512 && l.vectors == 1 }

// streamLoops returns those of the instruction set, by their number of outputs.
// Without GFNI, arithmetic is the limit from four outputs on.
func streamLoops() []streamLoop {
	switch set {
	case avx2:
		return []streamLoop{{1, 2, 10, 3}, {2, 2, 10, 2}, {3, 2, 10, 0}, {4, 2, 1, 0}, {5, 2, 1, 0}, {6, 2, 1, 0}}
	case avx2GFNI:
		return []streamLoop{{1, 2, 10, 9}, {2, 2, 10, 6}, {3, 2, 7, 6}, {4, 2, 6, 4}, {5, 2, 4, 2}, {6, 2, 3, 0}}
	}
	all := []streamLoop{{1, 2, 10, 10}, {2, 2, 10, 20}}
	for rows := 3; rows <= 10; rows++ {
		// An output takes three registers: its sum, its waiting product and its address.
		all = append(all, streamLoop{rows, 1, 10, 30 - 3*rows})
	}
	return all
}

// streamer is the state of such a routine.
type streamer struct {
	ones  bool         // every coefficient is 1, and has no map
	lists reg.Register // streamCols addresses, then the maps, input after input
	count reg.Register // of the inputs
	at    reg.Register // the offset in the payloads
	last  Mem          // the greatest offset of a strip
	fresh Mem          // points to the mask of the bytes of a strip to add

	// These are the first of the lists' entries. Those that the call does not
	// have are garbage, which is loaded but never used.
	addresses []Mem
	held      []byteMap
}

func stream() {
	all := streamLoops()
	streamRoutine("stream"+set.name, all, false,
		fmt.Sprintf("is multiplyGo for up to %d outputs and %d inputs.", len(all), streamCols))
}

func streamOnes() {
	streamRoutine("xorAVX2", []streamLoop{{1, 2, 6, 0}}, true, "is streamAVX2 for one output, if every coefficient is 1.")
}

func streamRoutine(name string, all []streamLoop, ones bool, doc string) {
	function(name, "func(table *"+set.mapType()+", coeffs *uint16, stride int, out, in [][]byte, at, n int, add bool)",
		name+" "+doc, choose(set == avx512, "n is a multiple of two groups, and not 0.", "n is at least a group."))
	Attributes(0) // the stack may have to grow
	s := &streamer{ones: ones, last: AllocLocal(8), fresh: AllocLocal(8), at: arg("at")}
	s.lists = alignedFrame(streamCols * (8 + len(all)*set.mapBytes()))
	s.writeLists()
	last := arg("n")
	LEAQ(Mem{Base: s.at, Index: last, Scale: 1, Disp: -vector}, last)
	MOVQ(last, s.last)
	if set != avx512 {
		s.setFresh(U8(vector))
	}

	Label("again")
	s.hold(all)
	for _, l := range all {
		label := fmt.Sprintf("rows%d", l.rows)
		if l.rows < len(all) {
			CMPQ(place(Param("out").Len()), U8(l.rows))
			JNE(LabelRef(label + "_not"))
		}
		s.strips(label, l)
		if l.rows < len(all) {
			JMP(LabelRef("rest"))
			Label(label + "_not")
		}
	}
	Label("rest")
	if set != avx512 {
		// The last group overlaps the one before. Setting bytes again does no
		// harm, and a mask keeps them from being added again.
		NEGQ(s.at)
		ADDQ(s.last, s.at)
		ADDQ(U8(vector), s.at)
		JZ(LabelRef("done"))
		s.setFresh(s.at)
		MOVQ(s.last, s.at)
		JMP(LabelRef("again"))
		Label("done")
	}
}

// writeLists emits the code that fills s.lists, and starts the prefetches.
func (s *streamer) writeLists() {
	address, maps, table, column, stride := GP64(), GP64(), arg("table"), arg("coeffs"), arg("stride")
	MOVQ(s.lists, address)
	LEAQ(s.mapAt(0), maps)
	in, count := list("in")
	repeat("lists", count, func() {
		input := payload(Mem{Base: in})
		for line := 0; line < streamAhead; line += vector {
			PREFETCHT0(plus(input, s.at).Offset(line))
		}
		MOVQ(input.Base, Mem{Base: address})
		ADDQ(U8(8), address)
		ADDQ(U8(sliceHeader), in)
		if s.ones {
			return
		}
		coeff := word(MOVQ, column)
		repeat("maps", Load(Param("out").Len(), GP64()), func() {
			if entry := set.lookUp(table, Mem{Base: coeff}); set.nibbles {
				store(load(entry), Mem{Base: maps})
			} else {
				MOVQ(word(MOVQ, entry), Mem{Base: maps})
			}
			ADDQ(U8(set.mapBytes()), maps)
			LEAQ(Mem{Base: coeff, Index: stride, Scale: 2}, coeff)
		})
		ADDQ(U8(2), column)
	})
}

func (s *streamer) mapAt(i int) Mem { return Mem{Base: s.lists, Disp: 8*streamCols + i*set.mapBytes()} }

// hold loads what any of the loops has in registers.
func (s *streamer) hold(all []streamLoop) {
	s.count = Load(Param("in").Len(), GP64())
	for _, l := range all {
		for i := len(s.addresses); i < l.unrolled; i++ {
			s.addresses = append(s.addresses, payload(Mem{Base: s.lists, Disp: 8 * i}))
		}
		for i := len(s.held); i < l.held; i++ {
			s.held = append(s.held, holdMap(s.mapAt(i)))
		}
	}
}

// setFresh makes s.fresh the mask of a group's last n bytes.
func (s *streamer) setFresh(n Op) {
	mask := word(LEAQ, lastBytes())
	ADDQ(n, mask)
	MOVQ(mask, s.fresh)
}

// lastBytes returns data that, from the offset n, masks the last n bytes of a group.
func lastBytes() Mem {
	return data("lastBytes", 2*vector/8, func(i int) uint64 { return choose[uint64](i < vector/8, 0, 1<<64-1) })
}

// strips emits the loop over all whole strips, of which there is at least one.
func (s *streamer) strips(label string, l streamLoop) {
	Commentf("%d outputs", l.rows)
	output, a := s.holdOutputs(l), adder{streamLoop: l, sums: newSums(l.rows, l.vectors), ones: s.ones}
	if !s.ones {
		a.split = newSplitter(l.rows*l.vectors < 12)
	}
	Label(label)
	for i, address := range s.addresses[:l.unrolled] {
		maps := mapsFrom(s.mapAt(i*l.rows), l.rows)
		copy(maps, s.held[min(i*l.rows, l.held):l.held])
		if l.paired() && i > 0 {
			a.addPaired(plus(address, s.at), maps, i%2 == 0)
		} else {
			a.add(plus(address, s.at), maps)
		}
		CMPQ(s.count, U8(i+1))
		JE(LabelRef(label + choose(l.paired() && i%2 == 1, "_waiting", "_summed")))
	}
	s.laterInputs(label+"_later", a)
	if l.paired() { // an even number is unrolled, so products are waiting
		Label(label + "_waiting")
		for r, product := range a.waiting {
			a.sums[r][0].add(product)
		}
	}
	Label(label + "_summed")
	storeSums(label, a.sums, output, choose(set == avx512, nil, &s.fresh), 0)
	ADDQ(U32(l.vectors*set.bytes), s.at)
	CMPQ(s.at, s.last)
	JLE(LabelRef(label))
}

// laterInputs emits the loop over the inputs that have no code of their own. It
// counts them in s.count, which therefore ends as it began.
func (s *streamer) laterInputs(label string, a adder) {
	maps := word(LEAQ, s.mapAt(a.unrolled*a.rows))
	MOVQ(U32(a.unrolled), s.count)
	Label(label)
	a.add(plus(payload(Mem{Base: s.lists, Index: s.count, Scale: 8}), s.at), mapsFrom(Mem{Base: maps}, a.rows))
	ADDQ(U32(a.rows*set.mapBytes()), maps)
	INCQ(s.count)
	CMPQ(s.count, place(Param("in").Len()))
	JNE(LabelRef(label))
}

func mapsFrom(first Mem, count int) (maps []byteMap) {
	for i := range count {
		maps = append(maps, byteMap{place: first.Offset(i * set.mapBytes())})
	}
	return maps
}

// holdOutputs loads the addresses of the outputs, and returns a way to get a
// strip's place. Those that find no general register stay in vector registers.
func (s *streamer) holdOutputs(l streamLoop) func(r int) Mem {
	headers, addresses := Load(Param("out").Base(), GP64()), make([]reg.Register, l.rows)
	for r := range addresses {
		if header := (Mem{Base: headers, Disp: r * sliceHeader}); l.unrolled+r < addressRegisters {
			addresses[r] = word(MOVQ, header)
		} else {
			addresses[r] = XMM()
			VMOVQ(header, addresses[r])
		}
	}
	return func(r int) Mem {
		address := addresses[r]
		if address.Kind() == reg.KindVector {
			address = word(VMOVQ, address)
		}
		return plus(Mem{Base: address}, s.at)
	}
}

// adder sums up a strip of the outputs.
type adder struct {
	streamLoop
	ones    bool
	split   splitter
	sums    [][]sum
	waiting []reg.VecVirtual // for addPaired, by output
}

// add adds a strip of an input, under its map for each output.
func (a *adder) add(input Mem, maps []byteMap) {
	prefetch(input, a.vectors, streamAhead)
	switch {
	case a.ones:
		for v := range a.vectors {
			a.sums[0][v].add(input.Offset(v * set.bytes))
		}
	case a.paired():
		x := load(input)
		for r, m := range maps {
			product := ZMM()
			m.affine(x, product)
			a.sums[r][0].add(product)
		}
	default:
		addProducts(a.sums, maps, func(part, v int) Op { return a.split.part(input.Offset(v*set.bytes), part) })
	}
}

// addPaired is add for one vector of AVX-512. The products of a pair's first
// input wait, and one VPTERNLOGQ adds them together with the second's.
func (a *adder) addPaired(input Mem, maps []byteMap, second bool) {
	prefetch(input, 1, streamAhead)
	x := load(input)
	for r, m := range maps {
		if len(a.waiting) == r {
			a.waiting = append(a.waiting, ZMM())
		}
		product := choose(second, ZMM(), a.waiting[r])
		m.affine(x, product)
		if second {
			VPTERNLOGQ(xor3, product, a.waiting[r], a.sums[r][0].value)
		}
	}
}
