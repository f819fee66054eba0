package main

import (
	"fmt"

	. "github.com/mmcloughlin/avo/build"   //nolint:revive // avo reads as assembly this way
	. "github.com/mmcloughlin/avo/operand" //nolint:revive // likewise
	"github.com/mmcloughlin/avo/reg"
)

// matrixOf looks up the bit matrix of a coefficient. Doing so in the inner
// loop costs only idle scalar units, and leaves a matrix with no set-up.
func matrixOf(table reg.Register, coeff Mem) reg.VecVirtual {
	return broadcast(set.lookUp(table, coeff))
}

// registerBlock is the part of a matrix product that is held in registers: a few
// vectors of a few outputs.
type registerBlock struct {
	rows, vectors          int
	mask                   reg.Register // for a last, partial vector; otherwise nil
	table, stride, stride3 reg.Register
	coeffs, out, outAt     reg.Register
}

func newBlock(rows int) registerBlock {
	b := registerBlock{rows: rows, vectors: 4, table: arg("table"), outAt: arg("outAt"), stride: arg("stride")}
	ADDQ(b.stride, b.stride)
	if rows == 4 {
		b.stride3 = word(LEAQ, Mem{Base: b.stride, Index: b.stride, Scale: 2})
	}
	return b
}

// inputs emits the code that loads the block's part of the next len(x) inputs.
type inputs func(x [][]reg.VecVirtual)

// compute emits the product for the b.rows outputs at b.out.
func (b registerBlock) compute(label string, next inputs) {
	sums := make([][]reg.VecVirtual, b.rows)
	for r := range sums {
		sums[r] = zeroed(b.vectors)
	}
	CMPB(variable("add"), U8(0))
	JE(LabelRef(label + "_sum"))
	for r := range sums {
		b.load(sums[r], b.output(r))
	}
	Label(label + "_sum")
	column, count := GP64(), Load(Param("in").Len(), GP64())
	MOVQ(b.coeffs, column)
	SHRQ(U8(1), count)
	JCC(LabelRef(label + "_even"))
	b.addInputs(sums, column, 1, next)
	Label(label + "_even")
	repeat(label+"_pairs", count, func() { b.addInputs(sums, column, 2, next) })
	for r := range sums {
		b.store(sums[r], b.output(r))
	}
}

// addInputs adds one or two inputs, times their coefficients, to sums. With
// two, one VPTERNLOGQ adds both products.
func (b registerBlock) addInputs(sums [][]reg.VecVirtual, column reg.Register, count int, next inputs) {
	x := make([][]reg.VecVirtual, count)
	for i := range x {
		for range b.vectors {
			x[i] = append(x[i], ZMM())
		}
	}
	next(x)
	for r := range sums {
		first := matrixOf(b.table, b.coeff(column, r))
		if count == 1 {
			for v, sum := range sums[r] {
				VPXORQ(affine(first, x[0][v]), sum, sum)
			}
			continue
		}
		second := matrixOf(b.table, b.coeff(column, r).Offset(2))
		for v, sum := range sums[r] {
			VPTERNLOGQ(xor3, affine(first, x[0][v]), affine(second, x[1][v]), sum)
		}
	}
	ADDQ(U8(count*2), column)
}

func (b registerBlock) output(r int) Mem {
	return plus(payload(Mem{Base: b.out, Disp: r * sliceHeader}), b.outAt)
}

// coeff returns the place of the coefficient r rows below column.
func (b registerBlock) coeff(column reg.Register, r int) Mem {
	switch r {
	case 0:
		return Mem{Base: column}
	case 3:
		return Mem{Base: column, Index: b.stride3, Scale: 1}
	}
	return Mem{Base: column, Index: b.stride, Scale: uint8(r)}
}

func (b registerBlock) load(vectors []reg.VecVirtual, from Mem) {
	for v, x := range vectors {
		if b.mask != nil {
			VMOVDQU8_Z(from, b.mask, x)
		} else {
			VMOVDQU64(from.Offset(v*vector), x)
		}
	}
}

func (b registerBlock) store(vectors []reg.VecVirtual, to Mem) {
	for v, x := range vectors {
		if b.mask != nil {
			VMOVDQU8(x, b.mask, to)
		} else {
			VMOVDQU64(x, to.Offset(v*vector))
		}
	}
}

// inPlace reads the inputs where they lie, from the offset at.
func (b registerBlock) inPlace(at reg.Register) inputs {
	in := Load(Param("in").Base(), GP64())
	return func(x [][]reg.VecVirtual) {
		for i := range x {
			b.load(x[i], plus(payload(Mem{Base: in, Disp: i * sliceHeader}), at))
		}
		ADDQ(U8(len(x)*sliceHeader), in)
	}
}

// multiply returns the routine for blocks of this height.
func multiply(rows int) func() { return func() { multiplyRows(rows) } }

func multiplyRows(rows int) {
	function(fmt.Sprintf("multiply%d", rows),
		"func(table *uint64, coeffs *uint16, stride int, out [][]byte, outAt int, in [][]byte, inAt, n int, add bool)",
		fmt.Sprintf("multiply%d is block.multiplyBlock for a block of height %d.", rows, rows))
	b, inAt, n := newBlock(rows), arg("inAt"), variable("n")
	pass := func(label string, vectors int) {
		Commentf("%d bytes at a time", vectors*vector)
		b.vectors = vectors
		b.coeffs, b.out = arg("coeffs"), Load(Param("out").Base(), GP64())
		b.compute(label, b.inPlace(inAt))
		ADDQ(U32(vectors*vector), inAt)
		ADDQ(U32(vectors*vector), b.outAt)
	}
	while("four", n, 4*vector, func() { pass("four", 4) })
	if rows == 1 { // elimination has many rows of a few vectors
		while("two", n, 2*vector, func() { pass("two", 2) })
	}
	Label("one")
	CMPQ(n, U8(0))
	JLE(LabelRef("done"))
	b.mask = firstBits(n)
	pass("one", 1)
	SUBQ(U8(vector), n)
	JMP(LabelRef("one"))
	Label("done")
}

func multiplyPanel() {
	function("multiplyPanel",
		"func(table *uint64, coeffs *uint16, stride int, out [][]byte, outAt int, in [][]byte, add bool, panel *byte, pack bool, ahead *[]byte, aheadAt int, step uint64)",
		"multiplyPanel computes one strip of 4n outputs, from the inputs' strips side by side in panel.",
		"With pack, it copies them there from the offset outAt while it computes the first outputs.",
		"Meanwhile it prefetches the strips at aheadAt of the payloads that start at ahead, moving",
		"on by step/2^32 of a payload for each pair of inputs and four outputs.")
	b := newBlock(4)
	b.coeffs, b.out = arg("coeffs"), Load(Param("out").Base(), GP64())
	left := place(Param("out").Len())

	position := GP64()
	XORQ(position, position)
	prefetch := func() {
		address := word(MOVQ, position)
		SHRQ(U8(32), address)
		IMUL3Q(U8(sliceHeader), address, address)
		ADDQ(variable("ahead"), address)
		MOVQ(Mem{Base: address}, address)
		ADDQ(variable("aheadAt"), address)
		for line := 0; line < strip; line += vector {
			PREFETCHT0(Mem{Base: address, Disp: line})
		}
		ADDQ(variable("step"), position)
	}
	pass := func(label string, move func(x []reg.VecVirtual, panel Mem), first inputs) {
		panel := arg("panel")
		b.compute(label, func(x [][]reg.VecVirtual) {
			first(x)
			for i := range x {
				move(x[i], Mem{Base: panel, Disp: i * strip})
			}
			ADDQ(U32(len(x)*strip), panel)
			if len(x) == 2 {
				prefetch()
			}
		})
		LEAQ(Mem{Base: b.coeffs, Index: b.stride, Scale: 4}, b.coeffs) // the next four outputs
		ADDQ(U8(4*sliceHeader), b.out)
	}

	CMPB(variable("pack"), U8(0))
	JE(LabelRef("packed"))
	pass("pack", b.store, b.inPlace(b.outAt))
	SUBQ(U8(4), left)
	Label("packed")
	while("outputs", left, 4, func() { pass("outputs", b.load, func([][]reg.VecVirtual) {}) })
}

// spread emits the loops that add a multiple of in to each output. For each
// coefficient but 0, prepare returns the code that adds the product of x to sum.
func spread(prepare func(coeff Mem) func(x, sum reg.VecVirtual)) {
	coeffs := arg("coeffs")
	out, count := list("out")
	in, n := list("in")
	repeat("outputs", count, func() {
		CMPW(Mem{Base: coeffs}, U8(0))
		JE(LabelRef("next"))
		addProduct := prepare(Mem{Base: coeffs})
		at := GP64()
		XORQ(at, at)
		to := plus(payload(Mem{Base: out}), at)
		Label("vectors")
		sum := load(to)
		addProduct(load(plus(Mem{Base: in}, at)), sum)
		VMOVDQU64(sum, to)
		ADDQ(U8(vector), at)
		CMPQ(at, n)
		JB(LabelRef("vectors"))
		Label("next")
		ADDQ(U8(sliceHeader), out)
		ADDQ(U8(2), coeffs)
	})
}

func spread8() {
	function("spread8", "func(table *uint64, out [][]byte, coeffs *uint16, in []byte)",
		"spread8 adds coeffs[i]·in to each out[i]. in has one or more whole vectors.")
	table := arg("table")
	spread(func(coeff Mem) func(x, sum reg.VecVirtual) {
		matrix := matrixOf(table, coeff)
		return func(x, sum reg.VecVirtual) { VPXORQ(affine(matrix, x), sum, sum) }
	})
}

func mulEach8() {
	function("mulEach8", "func(maps *uint64, dst, a, b *uint16, n int)",
		"mulEach8 sets dst[i] = a[i]·b[i] for n elements, one or more. VGF2P8MULB has the polynomial",
		"0x11B, so maps[0] takes the elements to that field and maps[1] brings them back.")
	maps := Mem{Base: arg("maps")}
	there, back := broadcast(maps), broadcast(maps.Offset(8))
	dst, a, b, n := arg("dst"), arg("a"), arg("b"), arg("n")
	Label("vectors")
	count, x, y := word(MOVQ, U32(vector/2)), ZMM(), ZMM()
	CMPQ(n, count)
	CMOVQLT(n, count)
	mask := firstBits(count)
	VMOVDQU16_Z(Mem{Base: a}, mask, x)
	VMOVDQU16_Z(Mem{Base: b}, mask, y)
	VGF2P8MULB(affine(there, x), affine(there, y), x)
	VMOVDQU16(affine(back, x), mask, Mem{Base: dst})
	for _, pointer := range []reg.Register{dst, a, b} {
		ADDQ(U8(vector), pointer)
	}
	SUBQ(count, n)
	JNZ(LabelRef("vectors"))
}

func limit() {
	function("limit", "func(rounds int)",
		"limit runs the arithmetic of multiply4's inner loop on registers alone, for",
		"benchmarks. A round is 4 outputs by 2 inputs by 256 bytes.")
	sums, x, matrices := zeroed(16), zeroed(8), zeroed(2)
	repeat("rounds", arg("rounds"), func() {
		for i, sum := range sums {
			VPTERNLOGQ(xor3, affine(matrices[0], x[i%4]), affine(matrices[1], x[4+i%4]), sum)
		}
	})
}
