package main

import (
	"math/bits"

	. "github.com/mmcloughlin/avo/build"   //nolint:revive // avo reads as assembly this way
	. "github.com/mmcloughlin/avo/operand" //nolint:revive // likewise
)

// lead is how far, in bytes, lone's vector code runs ahead of its scalar code. Loading
// a word right after a vector was stored over it stalls, which would cancel the gain.
const lead = 8 * stripe

// lone writes the routine for a single lane. Its accumulators are faster in general
// registers than in a vector, but the one general multiplier is then the limit. So AVX2
// computes x·prime2, which waits for nothing, and hands it over through a ring on the stack.
func lone() {
	TEXT("advanceLone", NOSPLIT, "func(acc *[4]uint64, data []byte)")
	Pragma("noescape")
	Doc("advanceLone is advanceGo for one lane, and all of data. It needs AVX2.")
	end, size := Load(Param("data").Base(), GP64()), Load(Param("data").Len(), GP64())
	ADDQ(size, end)
	ring, slot := GP64(), GP64()
	LEAQ(AllocLocal(2*lead+stripe).Offset(stripe-1), ring)
	ANDQ(I8(-stripe), ring)
	inRing := Mem{Base: ring, Index: slot, Scale: 1}

	// The index counts from the end of the data. A stripe's slot is its index modulo 2·lead.
	index := copyOf(size)
	NEGQ(index)
	ahead := copyOf(U32(lead))
	CMPQ(size, ahead)
	CMOVQLT(size, ahead)
	findSlot := func() {
		MOVQ(index, slot)
		ANDQ(U32(2*lead-1), slot)
	}
	p2, swapped2 := broadcast(prime2, YMM()), broadcast(bits.RotateLeft64(prime2, 32), YMM())
	highHalf := broadcast(0xFFFFFFFF<<32, YMM())
	multiply := func() {
		next := Mem{Base: end, Index: index, Scale: 1}
		PREFETCHT0(next.Offset(prefetchAhead))
		x := load(next)
		findSlot()
		VMOVDQU(addCross(vector(VPMULUDQ, p2, x), vector(VPMULLD, swapped2, x), highHalf), inRing)
	}
	acc := inGeneralRegisters(Mem{Base: arg("acc")}, func(word int) Op { return inRing.Offset(8 * word) })

	left := copyOf(ahead)
	Label("fill")
	multiply()
	ADDQ(U8(stripe), index)
	SUBQ(U8(stripe), left)
	JNE(LabelRef("fill"))
	TESTQ(index, index)
	JEQ(LabelRef("filled"))

	eachStripe("both", index, func() {
		multiply()
		XORQ(U32(lead), slot)
		acc.round()
	})

	Label("filled")
	SUBQ(ahead, index)
	eachStripe("drain", index, func() {
		findSlot()
		acc.round()
	})
	acc.store()
	VZEROUPPER()
	RET()
}
