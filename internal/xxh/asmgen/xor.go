package main

import (
	"fmt"
	"math/bits"

	. "github.com/mmcloughlin/avo/build"   //nolint:revive // avo reads as assembly this way
	. "github.com/mmcloughlin/avo/operand" //nolint:revive // likewise
	"github.com/mmcloughlin/avo/reg"
)

const (
	// xorWidth lanes have three pointers each, which leaves two general registers.
	xorWidth = 4
	xorAhead = 1 << 10 // bytes
)

// A vectorRound takes the stripe x into the accumulators of one lane.
type vectorRound func(acc, x reg.VecVirtual)

// xorRoutine writes a function that hashes the XOR of two inputs on its way to
// memory. Memory sets its pace, so each lane simply has a register of its own.
func xorRoutine(name string, newRound func() vectorRound) {
	TEXT(name, NOSPLIT, "func(acc *[8][4]uint64, dst, a, b *[8][]byte, count, size int, bypass bool)")
	Pragma("noescape")
	Doc(fmt.Sprintf("%s is xorGo for a count of 1 to %d. To bypass the cache, each dst must be aligned to a stripe.", name, xorWidth))
	bypass, err := Param("bypass").Resolve()
	if err != nil {
		panic(err)
	}
	round := newRound()
	forEachCount(1, xorWidth, func(n int) {
		index := arg("size")
		dst, a, b := ends(arg("dst"), n, index), ends(arg("a"), n, index), ends(arg("b"), n, index)
		NEGQ(index)
		acc, stored := make([]reg.VecVirtual, n), Mem{Base: arg("acc")}
		for i := range acc {
			acc[i] = load(stored.Offset(i * stripe))
		}
		loop := func(label string, store func(x, to Op)) {
			eachStripe(label, index, func() {
				for i := range acc {
					PREFETCHT0(a[i].Offset(xorAhead))
					PREFETCHT0(b[i].Offset(xorAhead))
					x := load(a[i])
					VPXOR(b[i], x, x)
					store(x, dst[i])
					round(acc[i], x)
				}
			})
		}
		cached, done := fmt.Sprint("cached", n), fmt.Sprint("done", n)
		CMPB(bypass.Addr, U8(0))
		JEQ(LabelRef(cached))
		loop(fmt.Sprint("bypassing", n), VMOVNTDQ)
		// These stores are weakly ordered. The fence puts them before whatever
		// tells another goroutine that the bytes are there.
		SFENCE()
		JMP(LabelRef(done))
		loop(cached, VMOVDQU)
		Label(done)
		stored = Mem{Base: arg("acc")}
		for i := range acc {
			VMOVDQU(acc[i], stored.Offset(i*stripe))
		}
	})
}

func roundAVX512() vectorRound {
	p1, p2 := broadcast(prime1, YMM()), broadcast(prime2, YMM())
	return func(acc, x reg.VecVirtual) { roundWide(acc, x, p1, p2) }
}

// roundAVX2 multiplies as chainsAVX2 explains.
func roundAVX2() vectorRound {
	p1, swapped1 := broadcast(prime1, YMM()), broadcast(bits.RotateLeft64(prime1, 32), YMM())
	p2, swapped2 := broadcast(prime2, YMM()), broadcast(bits.RotateLeft64(prime2, 32), YMM())
	highHalf := broadcast(0xFFFFFFFF<<32, YMM())
	return func(acc, x reg.VecVirtual) {
		cross := vector(VPADDD, vector(VPMULLD, swapped2, x), vector(VPMULLD, swapped1, acc))
		sum := addCross(vector(VPADDQ, vector(VPMULUDQ, p2, x), vector(VPMULUDQ, p1, acc)), cross, highHalf)
		VPOR(vector(VPSLLQ, U8(31), sum), vector(VPSRLQ, U8(64-31), sum), acc)
	}
}
