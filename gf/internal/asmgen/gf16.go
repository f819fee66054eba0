package main

import (
	. "github.com/mmcloughlin/avo/build"   //nolint:revive // avo reads as assembly this way
	. "github.com/mmcloughlin/avo/operand" //nolint:revive // likewise
	"github.com/mmcloughlin/avo/reg"
)

// A vector of GF(2^16) symbols is 32 low bytes, then 32 high bytes. Its product
// with a constant is straight(x) + swap(crossed(x)), where straight and crossed
// each have one bit matrix for each half.

// blocks holds what is needed to look up those four matrices.
type blocks struct {
	table             reg.Register
	straight, crossed reg.VecVirtual // VPERMQ's indices
}

var blockIndices Mem

func newBlocks() blocks {
	if blockIndices.Base == nil {
		blockIndices = GLOBL("blockIndices", RODATA|NOPTR)
		for i := range 16 {
			DATA(8*i, U64(i/4))
		}
	}
	return blocks{arg("table"), load(blockIndices), load(blockIndices.Offset(vector))}
}

// of returns a coefficient's matrices: the sum of those of its two bytes.
func (b blocks) of(coeff Mem) (straight, crossed reg.VecVirtual) {
	low, high, lowFour, highFour := GP64(), GP64(), ZMM(), ZMM()
	MOVBQZX(coeff, low)
	MOVBQZX(coeff.Offset(1), high)
	SHLQ(U8(5), low)
	SHLQ(U8(5), high)
	VBROADCASTI64X4(plus(Mem{Base: b.table}, low), lowFour)
	VBROADCASTI64X4(plus(Mem{Base: b.table, Disp: 256 * 32}, high), highFour)
	four := xor(lowFour, highFour)
	straight, crossed = ZMM(), ZMM()
	VPERMQ(four, b.straight, straight)
	VPERMQ(four, b.crossed, crossed)
	return straight, crossed
}

func gather16() {
	function("gather16", "func(table *[2][256][4]uint64, out []byte, coeffs *uint16, in [][]byte, inAt int, add bool)",
		"gather16 sets out to Σ coeffs[i]·in[i][inAt:], or adds that sum to it. out has whole vectors.")
	b, at := newBlocks(), arg("inAt")
	out, n := list("out")
	for _, pass := range []struct {
		label   string
		vectors int
	}{{"eight", 8}, {"two", 2}, {"one", 1}} {
		while(pass.label, n, pass.vectors*vector, func() {
			sums, crossSums := zeroed(pass.vectors), zeroed(pass.vectors)
			CMPB(variable("add"), U8(0))
			JE(LabelRef(pass.label + "_sum"))
			for v, sum := range sums {
				VMOVDQU64(Mem{Base: out, Disp: v * vector}, sum)
			}
			Label(pass.label + "_sum")
			coeffs := arg("coeffs")
			in, count := list("in")
			repeat(pass.label+"_inputs", count, func() {
				straight, crossed := b.of(Mem{Base: coeffs})
				from := plus(payload(Mem{Base: in}), at)
				for v := range sums {
					x := load(from.Offset(v * vector))
					VPXORQ(affine(straight, x), sums[v], sums[v])
					VPXORQ(affine(crossed, x), crossSums[v], crossSums[v])
				}
				ADDQ(U8(sliceHeader), in)
				ADDQ(U8(2), coeffs)
			})
			for v, sum := range sums {
				VMOVDQU64(xor(sum, halves(swapped, crossSums[v], crossSums[v])), Mem{Base: out, Disp: v * vector})
			}
			ADDQ(U32(pass.vectors*vector), out)
			ADDQ(U32(pass.vectors*vector), at)
		})
	}
	finish()
}

func spread16() {
	function("spread16", "func(table *[2][256][4]uint64, out [][]byte, coeffs *uint16, in []byte)",
		"spread16 is spread8 in GF(2^16).")
	b := newBlocks()
	spread(func(coeff Mem) func(x, sum reg.VecVirtual) {
		straight, crossed := b.of(coeff)
		return func(x, sum reg.VecVirtual) {
			cross := affine(crossed, x)
			VPTERNLOGQ(xor3, affine(straight, x), halves(swapped, cross, cross), sum)
		}
	})
}

// planeLoops emits the loops over n bytes of each payload and its three strips
// in planes, which lie gap bytes apart. Two groups of a payload go with one
// vector of each plane, and second masks the second group off past the end.
func planeLoops(body func(groups Mem, second reg.Register, planes [3]Mem)) {
	planes, gap, at, n := arg("planes"), arg("gap"), arg("at"), arg("n")
	payloads, count := list("payloads")
	all, none := GP64(), GP64()
	MOVQ(I32(-1), all)
	XORQ(none, none)
	repeat("payloads", count, func() {
		groups, left, plane, bits, second := payload(Mem{Base: payloads}), GP64(), GP64(), GP64(), K()
		ADDQ(at, groups.Base)
		MOVQ(n, left)
		MOVQ(planes, plane)
		Label("groups")
		MOVQ(all, bits)
		CMPQ(left, U8(vector))
		CMOVQEQ(none, bits)
		KMOVQ(bits, second)
		body(groups, second, [3]Mem{{Base: plane}, {Base: plane, Index: gap, Scale: 1}, {Base: plane, Index: gap, Scale: 2}})
		ADDQ(U32(2*vector), groups.Base)
		ADDQ(U8(vector), plane)
		SUBQ(U32(2*vector), left)
		JG(LabelRef("groups"))
		ADDQ(U8(sliceHeader), payloads)
		ADDQ(U32(strip), planes)
	})
	finish()
}

func loadGroups(groups Mem, second reg.Register) (a, b reg.VecVirtual) {
	b = ZMM()
	VMOVDQU64_Z(groups.Offset(vector), second, b)
	return load(groups), b
}

func split() {
	function("split", "func(maps *[2]uint64, planes *byte, gap int, payloads [][]byte, at, n int)",
		"split writes n bytes of each payload, from the offset at, as a strip in each of three",
		"planes: a = low + maps[0](high), b = maps[1](high) and a + b. n is 1 to 8 whole groups.")
	maps := Mem{Base: arg("maps")}
	toA, toB := broadcast(maps), broadcast(maps.Offset(8))
	planeLoops(func(groups Mem, second reg.Register, planes [3]Mem) {
		x, y := loadGroups(groups, second)
		low, high := halves(firstHalves, x, y), halves(secondHalves, x, y)
		a, b := xor(low, affine(toA, high)), affine(toB, high)
		for i, plane := range []reg.VecVirtual{a, b, xor(a, b)} {
			VMOVDQU64(plane, planes[i])
		}
	})
}

func join() {
	function("join", "func(maps *[3]uint64, planes *byte, gap int, payloads [][]byte, at, n int, add bool)",
		"join is the way back from split, for planes p, q and r of products. It sets, or adds to,",
		"the payloads low = p + maps[0](q) + maps[1](p+r) and high = maps[2](p+r).")
	maps := Mem{Base: arg("maps")}
	qToLow, toLow, toHigh := broadcast(maps), broadcast(maps.Offset(8)), broadcast(maps.Offset(16))
	planeLoops(func(groups Mem, second reg.Register, planes [3]Mem) {
		low := load(planes[0])
		sum := xor(planes[2], low)
		VPTERNLOGQ(xor3, affine(qToLow, load(planes[1])), affine(toLow, sum), low)
		high := affine(toHigh, sum)
		x, y := halves(firstHalves, low, high), halves(secondHalves, low, high)
		CMPB(variable("add"), U8(0))
		JE(LabelRef("store"))
		oldX, oldY := loadGroups(groups, second)
		VPXORQ(oldX, x, x)
		VPXORQ(oldY, y, y)
		Label("store")
		VMOVDQU64(x, groups)
		VMOVDQU64(y, second, groups.Offset(vector))
	})
}
