package main

import (
	"fmt"

	. "github.com/mmcloughlin/avo/build"   //nolint:revive,staticcheck // avo reads as assembly this way
	. "github.com/mmcloughlin/avo/operand" //nolint:revive,staticcheck // likewise
	"github.com/mmcloughlin/avo/reg"
)

// matrixOf looks up the bit matrix of a coefficient. Doing so in the inner
// loop costs only idle scalar units, and leaves a matrix with no set-up.
func matrixOf(table reg.Register, coeff Mem) reg.VecVirtual {
	index := GP64()
	MOVBQZX(coeff, index)
	return broadcast(Mem{Base: table, Index: index, Scale: 8})
}

// multiplier holds the registers of a multiply kernel.
type multiplier struct {
	rows                   int
	table, stride, stride3 reg.Register
	inAt, outAt            reg.Register
	mask                   reg.Register // for a last, partial vector; otherwise nil
}

func multiply(rows int) {
	function(fmt.Sprintf("multiply%d", rows),
		"func(table *[256]uint64, coeffs *uint16, stride int, out [][]byte, outAt int, in [][]byte, inAt, n int, add bool, ahead [][]byte, aheadAt, share int)",
		fmt.Sprintf("multiply%d is multiplyBytes for a number of outputs that is a multiple of %d, and not 0.", rows, rows))
	m := multiplier{rows: rows, table: arg("table"), inAt: arg("inAt"), outAt: arg("outAt"), stride: arg("stride")}
	ADDQ(m.stride, m.stride)
	if rows == 4 {
		m.stride3 = GP64()
		LEAQ(Mem{Base: m.stride, Index: m.stride, Scale: 2}, m.stride3)
	}
	n := variable("n")
	while("four", n, 4*vector, func() { m.pass("four", 4) })
	while("two", n, 2*vector, func() { m.pass("two", 2) })
	Label("one")
	CMPQ(n, U8(0))
	JLE(LabelRef("done"))
	m.mask = firstBits(n)
	m.pass("one", 1)
	SUBQ(U8(vector), n)
	JMP(LabelRef("one"))
	Label("done")
	finish()
}

// variable returns the place of an argument, for use as a variable.
func variable(name string) Mem {
	b, err := Param(name).Resolve()
	if err != nil {
		panic(err)
	}
	return b.Addr
}

// pass computes the next vectors of every output, m.rows outputs at a time.
func (m multiplier) pass(label string, vectors int) {
	Commentf("%d outputs by %d bytes at a time", m.rows, vectors*vector)
	coeffs := arg("coeffs")
	out, left := list("out")
	Label(label + "_outputs")
	if m.rows == 4 && vectors == 4 {
		prefetch()
	}
	sums := make([][]reg.VecVirtual, m.rows)
	for r := range sums {
		sums[r] = zeroed(vectors)
	}
	CMPB(variable("add"), U8(0))
	JE(LabelRef(label + "_sum"))
	for r := range sums {
		m.load(sums[r], plus(payload(Mem{Base: out, Disp: r * sliceHeader}), m.outAt))
	}
	Label(label + "_sum")
	m.sum(label, sums, coeffs)
	for r := range sums {
		m.store(sums[r], plus(payload(Mem{Base: out, Disp: r * sliceHeader}), m.outAt))
	}
	for range m.rows {
		ADDQ(m.stride, coeffs)
	}
	ADDQ(U8(m.rows*sliceHeader), out)
	SUBQ(U8(m.rows), left)
	JG(LabelRef(label + "_outputs"))
	ADDQ(U32(vectors*vector), m.inAt)
	ADDQ(U32(vectors*vector), m.outAt)
}

// sum adds all inputs, times their coefficients, to sums. It takes them in
// pairs, so that one VPTERNLOGQ adds two products.
func (m multiplier) sum(label string, sums [][]reg.VecVirtual, coeffs reg.Register) {
	in, count := list("in")
	column := GP64()
	MOVQ(coeffs, column)
	step := func(inputs int) {
		x := make([][]reg.VecVirtual, inputs)
		for i := range x {
			for range sums[0] {
				x[i] = append(x[i], ZMM())
			}
			m.load(x[i], plus(payload(Mem{Base: in, Disp: i * sliceHeader}), m.inAt))
		}
		for r := range sums {
			a := matrixOf(m.table, m.coeff(column, r))
			if inputs == 1 {
				for v, sum := range sums[r] {
					VPXORQ(affine(a, x[0][v]), sum, sum)
				}
				continue
			}
			b := matrixOf(m.table, m.coeff(column, r).Offset(2))
			for v, sum := range sums[r] {
				VPTERNLOGQ(xor3, affine(a, x[0][v]), affine(b, x[1][v]), sum)
			}
		}
		ADDQ(U8(inputs*sliceHeader), in)
		ADDQ(U8(inputs*2), column)
	}
	SHRQ(U8(1), count)
	JCC(LabelRef(label + "_even"))
	step(1)
	Label(label + "_even")
	repeat(label+"_pairs", count, func() { step(2) })
}

// coeff returns the place of the coefficient r rows below column.
func (m multiplier) coeff(column reg.Register, r int) Mem {
	switch r {
	case 0:
		return Mem{Base: column}
	case 3:
		return Mem{Base: column, Index: m.stride3, Scale: 1}
	}
	return Mem{Base: column, Index: m.stride, Scale: uint8(r)}
}

func (m multiplier) load(vectors []reg.VecVirtual, from Mem) {
	for v, x := range vectors {
		if m.mask != nil {
			VMOVDQU8_Z(from, m.mask, x)
		} else {
			VMOVDQU64(from.Offset(v*vector), x)
		}
	}
}

func (m multiplier) store(vectors []reg.VecVirtual, to Mem) {
	for v, x := range vectors {
		if m.mask != nil {
			VMOVDQU8(x, m.mask, to)
		} else {
			VMOVDQU64(x, to.Offset(v*vector))
		}
	}
}

// prefetch asks for a strip of the last share payloads of ahead, and drops
// them from it. This spreads the memory traffic evenly over the arithmetic.
func prefetch() {
	length, err := Param("ahead").Len().Resolve()
	if err != nil {
		panic(err)
	}
	count := arg("share")
	CMPQ(count, length.Addr)
	CMOVQGT(length.Addr, count)
	repeat("prefetch", count, func() {
		header := GP64()
		DECQ(length.Addr)
		MOVQ(length.Addr, header)
		IMUL3Q(U8(sliceHeader), header, header)
		base, _ := Param("ahead").Base().Resolve()
		ADDQ(base.Addr, header)
		from := payload(Mem{Base: header})
		ADDQ(variable("aheadAt"), from.Base)
		for line := 0; line < strip; line += vector {
			PREFETCHT1(from.Offset(line))
		}
	})
}

func pack() {
	function("pack", "func(panel *byte, in [][]byte, at int)",
		"pack copies the strip at the offset at of each input to panel, one after another.")
	panel, at := arg("panel"), arg("at")
	in, count := list("in")
	repeat("inputs", count, func() {
		from := plus(payload(Mem{Base: in}), at)
		for offset := 0; offset < strip; offset += vector {
			VMOVDQU64(load(from.Offset(offset)), Mem{Base: panel, Disp: offset})
		}
		ADDQ(U8(sliceHeader), in)
		ADDQ(U32(strip), panel)
	})
	finish()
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
	finish()
}

func spread8() {
	function("spread8", "func(table *[256]uint64, out [][]byte, coeffs *uint16, in []byte)",
		"spread8 adds coeffs[i]·in to each out[i]. in has one or more whole vectors.")
	table := arg("table")
	spread(func(coeff Mem) func(x, sum reg.VecVirtual) {
		matrix := matrixOf(table, coeff)
		return func(x, sum reg.VecVirtual) { VPXORQ(affine(matrix, x), sum, sum) }
	})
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
	finish()
}
