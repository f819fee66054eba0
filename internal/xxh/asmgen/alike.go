package main

import (
	. "github.com/mmcloughlin/avo/build"   //nolint:revive // avo reads as assembly this way
	. "github.com/mmcloughlin/avo/operand" //nolint:revive // likewise
	"github.com/mmcloughlin/avo/reg"
)

// alike writes the routine that takes 8 buffers of one length from start to finish. A
// packet has few stripes, so finishing it in Go would cost more than they do. Here the
// accumulators are transposed after the last stripe, and each of the steps that remain is
// one instruction for all 8 buffers. Where there are fewer, the last stands in for the others.
func alike() {
	TEXT("sumAlikeAVX512", NOSPLIT, "func(sums []uint64, buffers [][]byte, initial *[4]uint64)")
	Pragma("noescape")
	Doc("sumAlikeAVX512 is sumAlikeGo, with accumulators that start as initial.")
	header, last := Load(Param("buffers").Base(), GP64()), Load(Param("buffers").Len(), GP64())
	IMUL3Q(U8(sliceHeader), last, last)
	LEAQ(Mem{Base: header, Index: last, Scale: 1, Disp: -sliceHeader}, last)
	length := copyOf(Mem{Base: header}.Offset(8))
	index := copyOf(length)
	ANDQ(I8(-stripe), index)
	ahead := lookAhead(Mem{Base: header}, Mem{Base: last}, length)
	SUBQ(index, ahead)
	lanes := make([]lane, 8)
	for i := range lanes {
		end := copyOf(Mem{Base: header})
		ADDQ(index, end)
		lanes[i].next = Mem{Base: end, Index: index, Scale: 1}
		ADDQ(U8(sliceHeader), header)
		CMPQ(header, last)
		CMOVQHI(last, header)
	}
	NEGQ(index)

	p1, p2 := broadcast(prime1, ZMM()), broadcast(prime2, ZMM())
	initial := Mem{Base: arg("initial")}
	var acc [4]reg.VecVirtual
	for i := range acc {
		acc[i] = wide(VBROADCASTI64X4, initial)
	}
	eachStripe("stripes", index, func() {
		for _, l := range lanes {
			PREFETCHT0(Mem{Base: l.next.Base, Index: ahead, Scale: 1})
		}
		for i, a := range acc {
			roundOfPair(a, lanes[2*i:][:2], p1, p2)
		}
		ADDQ(U8(stripe), ahead)
	})

	f := finisher{p1: p1, p2: p2, p4: broadcast(prime4, ZMM()), byWord: ZMM()}
	VMOVDQU64(table("byWord", 0, 4, 1, 5, 2, 6, 3, 7), f.byWord)
	h := f.merge(f.transpose(acc))
	VPADDQ(wide(VPBROADCASTQ, length), h, h)
	ANDQ(U8(stripe-1), length)
	JEQ(LabelRef("avalanche"))
	f.tail(h, lanes, length)
	Label("avalanche")
	f.avalanche(h)

	count := Load(Param("buffers").Len(), GP64())
	VMOVDQU64(h, firstBits(count), Mem{Base: Load(Param("sums").Base(), GP64())})
	VZEROUPPER()
	RET()
}

// lookAhead returns how far to prefetch. Where a batch lies close together, looking a little
// ahead finds only the next lane, so the loop asks for the place of the next batch instead.
func lookAhead(first, last Mem, length reg.Register) reg.Register {
	const widest = 16 << 10 // two batches must fit the first-level cache
	span := copyOf(last)
	SUBQ(first, span)
	ADDQ(length, span)
	usual := copyOf(U32(prefetchAheadAVX512))
	CMPQ(span, U32(widest))
	CMOVQHI(usual, span)
	return span
}

// A finisher writes the steps of package xxh's finish, on a word for each buffer.
type finisher struct {
	p1, p2, p4 reg.VecVirtual // the primes
	byWord     reg.VecVirtual // the permutation that interleaves the two halves of a vector
}

// transpose takes two buffers in each vector, and returns one of their four words in each.
func (f finisher) transpose(v [4]reg.VecVirtual) [4]reg.VecVirtual {
	for _, pair := range v {
		VPERMQ(pair, f.byWord, pair)
	}
	const even, odd = 0b10_00_10_00, 0b11_01_11_01 // of the 128-bit parts of two vectors
	pick := func(parts U8, a, b Op) reg.VecVirtual { return wide(VSHUFI64X2, parts, b, a) }
	for range 2 {
		v = [4]reg.VecVirtual{pick(even, v[0], v[1]), pick(even, v[2], v[3]), pick(odd, v[0], v[1]), pick(odd, v[2], v[3])}
	}
	return v
}

func (f finisher) scramble(x Op) Op { return times(f.p1, rotated(31, times(f.p2, x))) }

func (f finisher) merge(acc [4]reg.VecVirtual) reg.VecVirtual {
	for _, a := range acc {
		VPMULLQ(f.p1, a, a)
	}
	h := wide(VPADDQ, wide(VPADDQ, rotated(1, acc[0]), rotated(7, acc[1])), wide(VPADDQ, rotated(12, acc[2]), rotated(18, acc[3])))
	for _, a := range acc {
		VPADDQ(f.p4, times(f.p1, wide(VPXORQ, f.scramble(a), h)), h)
	}
	return h
}

// tail takes in the bytes after the last stripe, of which there are left. The masked loads
// touch no others. What is taken is shifted out, so the next bytes are always lowest in words[0].
func (f finisher) tail(h reg.VecVirtual, lanes []lane, left reg.Register) {
	mask := firstBits(left)
	var words [4]reg.VecVirtual
	for i := range words {
		first, second := ZMM(), ZMM()
		VMOVDQU8_Z(lanes[2*i].next, mask, first)
		VMOVDQU8_Z(lanes[2*i+1].next, mask, second)
		words[i] = wide(VINSERTI64X4, U8(1), second.AsY(), first)
	}
	words = f.transpose(words)
	while := func(name string, size U8, step func()) {
		Label(name)
		CMPQ(left, size)
		JCS(LabelRef(name + "End"))
		step()
		SUBQ(size, left)
		JMP(LabelRef(name))
		Label(name + "End")
	}
	takeLow := func(bits U8) Op {
		x := wide(VPANDQ, broadcast(1<<bits-1, ZMM()), words[0])
		VPSRLQ(bits, words[0], words[0])
		return x
	}
	while("words", 8, func() {
		VPADDQ(f.p4, times(f.p1, rotated(27, wide(VPXORQ, f.scramble(words[0]), h))), h)
		for i, next := range words[1:] {
			VMOVDQU64(next, words[i])
		}
	})
	while("half", 4, func() {
		VPADDQ(broadcast(prime3, ZMM()), times(f.p2, rotated(23, wide(VPXORQ, times(f.p1, takeLow(32)), h))), h)
	})
	while("bytes", 1, func() {
		VPMULLQ(f.p1, rotated(11, wide(VPXORQ, times(broadcast(prime5, ZMM()), takeLow(8)), h)), h)
	})
}

func (f finisher) avalanche(h reg.VecVirtual) {
	fold := func(bits U8) { VPXORQ(wide(VPSRLQ, bits, h), h, h) }
	fold(33)
	VPMULLQ(f.p2, h, h)
	fold(29)
	VPMULLQ(broadcast(prime3, ZMM()), h, h)
	fold(32)
}

// wide returns a new register with the result of an AVX-512 instruction.
func wide(instruction func(...Op), sources ...Op) reg.VecVirtual {
	result := ZMM()
	instruction(append(sources, result)...)
	return result
}

func times(a, b Op) reg.VecVirtual { return wide(VPMULLQ, a, b) }

func rotated(bits U8, x Op) reg.VecVirtual { return wide(VPROLQ, bits, x) }

// firstBits returns a mask of the n lowest bits.
func firstBits(n reg.Register) Op {
	bits, mask := copyOf(I32(-1)), K()
	BZHIQ(n, bits, bits)
	KMOVQ(bits, mask)
	return mask
}

// table returns a place in memory that has the words.
func table(name string, words ...uint64) Mem {
	place := GLOBL(name, RODATA|NOPTR)
	for i, word := range words {
		DATA(8*i, U64(word))
	}
	return place
}
