package main

import (
	"fmt"

	. "github.com/mmcloughlin/avo/build"   //nolint:revive // avo reads as assembly this way
	. "github.com/mmcloughlin/avo/operand" //nolint:revive // likewise
	"github.com/mmcloughlin/avo/reg"
)

// The routines named packed multiply a large matrix by payloads, one strip of
// all the payloads after another. A pass holds that strip of two or three
// outputs in registers while it goes over the inputs.
//
// The first pass leaves the inputs' strips in a panel on the stack, already
// taken apart. The others read them there, where payloads that lie a power of
// two apart cannot evict each other from the cache. Maps are looked up on the
// way: those of a whole matrix would not fit the first-level cache.

const (
	packedCols    = 64 // the most inputs of a call
	packedVectors = 4  // in a strip
)

// panelProduct is the state of such a routine.
type panelProduct struct {
	table, stride, at, panel reg.Register
	coeffs, out, left        reg.Register // of the outputs still to do in this strip
}

func packed() {
	name, width := "packed"+set.name, packedVectors*set.bytes
	function(name, "func(table *"+set.mapType()+", coeffs *uint16, stride int, out, in [][]byte, at, n int, add bool)",
		fmt.Sprintf("%s is multiplyGo for 4 outputs or more and up to %d inputs. n is a multiple of %d.", name, packedCols, width))
	Attributes(0) // the stack may have to grow
	p := panelProduct{table: arg("table"), stride: arg("stride"), at: arg("at"), panel: alignedFrame(packedCols * set.parts() * width)}
	ADDQ(p.stride, p.stride)
	while("strips", variable("n"), width, func() {
		p.coeffs = arg("coeffs")
		p.out, p.left = list("out")
		if set.nibbles {
			// Threes take fewer instructions, but must not leave a single output.
			p.pass("pack", 2, true)
			Label("threes")
			CMPQ(p.left, U8(3))
			JL(LabelRef("twos"))
			CMPQ(p.left, U8(4))
			JE(LabelRef("twos"))
			p.pass("three", 3, false)
			JMP(LabelRef("threes"))
		} else {
			TESTQ(U32(1), p.left)
			JZ(LabelRef("even"))
			p.pass("pack1", 1, true)
			JMP(LabelRef("twos"))
			Label("even")
			p.pass("pack2", 2, true)
		}
		Label("twos")
		TESTQ(p.left, p.left)
		JZ(LabelRef("next"))
		p.pass("two", 2, false)
		JMP(LabelRef("twos"))
		Label("next")
		ADDQ(U32(width), p.at)
	})
}

// pass emits the product for a strip of the next outputs. With pack, it reads
// the payloads and fills the panel.
func (p panelProduct) pass(label string, rows int, pack bool) {
	column, panel, sums := word(MOVQ, p.coeffs), word(MOVQ, p.panel), newSums(rows, packedVectors)
	for _, row := range sums {
		for v, zero := range zeroed(len(row)) {
			row[v].add(zero)
		}
	}
	inPanel := func(part, v int) Mem { return Mem{Base: panel, Disp: (part*packedVectors + v) * set.bytes} }
	var split splitter
	var in reg.Register
	if pack {
		split, in = newSplitter(true), Load(Param("in").Base(), GP64())
	}
	repeat(label, Load(Param("in").Len(), GP64()), func() {
		maps := []byteMap{{place: set.lookUp(p.table, Mem{Base: column})}}
		for r := 1; r < rows; r++ {
			maps = append(maps, byteMap{place: set.lookUp(p.table, Mem{Base: column, Index: p.stride, Scale: uint8(r)})})
		}
		if pack {
			input := plus(payload(Mem{Base: in}), p.at)
			ADDQ(U8(sliceHeader), in)
			prefetch(input, packedVectors, 4*packedVectors*set.bytes)
			addProducts(sums, maps, func(part, v int) Op {
				x := split.part(input.Offset(v*set.bytes), part)
				store(x, inPanel(part, v))
				return x
			})
		} else {
			addProducts(sums, maps, func(part, v int) Op {
				if set.nibbles && v >= 2 { // there are no registers for these
					return inPanel(part, v)
				}
				return load(inPanel(part, v))
			})
		}
		ADDQ(U8(2), column)
		ADDQ(U32(set.parts()*packedVectors*set.bytes), panel)
	})
	storeSums(label, sums, func(r int) Mem { return plus(payload(Mem{Base: p.out, Disp: r * sliceHeader}), p.at) }, nil, 2*packedVectors*set.bytes)
	ADDQ(U8(rows*sliceHeader), p.out)
	SUBQ(U8(rows), p.left)
	for range rows {
		ADDQ(p.stride, p.coeffs)
	}
}
