package main

import (
	"math/bits"

	. "github.com/mmcloughlin/avo/build"   //nolint:revive // avo reads as assembly this way
	. "github.com/mmcloughlin/avo/operand" //nolint:revive // likewise
	"github.com/mmcloughlin/avo/reg"
)

// An AVX-512 vector of GF(2^16) symbols is 32 low bytes, then 32 high bytes. Its product
// with a constant is straight(x) + swap(crossed(x)), where straight and crossed
// each have one bit matrix for each half.

// blocks holds what is needed to look up those four matrices.
type blocks struct {
	table             reg.Register
	straight, crossed reg.VecVirtual // VPERMQ's indices
}

func newBlocks() blocks {
	indices := data("blockIndices", 16, func(i int) uint64 { return uint64(i / 4) })
	return blocks{arg("table"), load(indices), load(indices.Offset(vector))}
}

// of returns a coefficient's matrices: the sum of those of its two bytes.
func (b blocks) of(coeff Mem) (straight, crossed reg.VecVirtual) {
	low, high := word(MOVBQZX, coeff), word(MOVBQZX, coeff.Offset(1))
	SHLQ(U8(5), low)
	SHLQ(U8(5), high)
	ofLow := result(VBROADCASTI64X4, plus(Mem{Base: b.table}, low))
	ofHigh := result(VBROADCASTI64X4, plus(Mem{Base: b.table, Disp: 256 * 32}, high))
	four := xor(ofLow, ofHigh)
	return result(VPERMQ, four, b.straight), result(VPERMQ, four, b.crossed)
}

func gather16() {
	function("gather16", "func(table *uint64, out []byte, coeffs *uint16, in [][]byte, inAt int, add bool)",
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
			eachTerm(pass.label+"_inputs", "in", arg("coeffs"), func(in, coeff Mem) {
				straight, crossed := b.of(coeff)
				from := plus(payload(in), at)
				for v := range sums {
					x := load(from.Offset(v * vector))
					VPXORQ(affine(straight, x), sums[v], sums[v])
					VPXORQ(affine(crossed, x), crossSums[v], crossSums[v])
				}
			})
			for v, sum := range sums {
				VMOVDQU64(xor(sum, halves(swapped, crossSums[v], crossSums[v])), Mem{Base: out, Disp: v * vector})
			}
			ADDQ(U32(pass.vectors*vector), out)
			ADDQ(U32(pass.vectors*vector), at)
		})
	}
}

func spread16() {
	function("spread16", "func(table *uint64, out [][]byte, coeffs *uint16, in []byte)",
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

// pairs16 is GF(2^16) on vectors of 32 bytes, where a group is two of them. The
// four maps of a coefficient stay in registers for a run of one input and output.
func pairs16() {
	function("pairs16"+set.name,
		"func(table *"+set.mapType()+", coeffs *uint16, stride int, out, in [][]byte, at, n int, add bool)",
		"pairs16"+set.name+" is pairs16Go on vectors.")
	table, row, n, split := arg("table"), arg("coeffs"), arg("n"), newSplitter(true)
	out, outputs := list("out")
	NEGQ(n)
	SUBQ(n, variable("at")) // now the end, up to which a negative offset counts
	repeat("outputs", outputs, func() {
		column, adding, to := GP64(), GP64(), payload(Mem{Base: out})
		MOVQ(row, column)
		MOVBQZX(variable("add"), adding)
		ADDQ(variable("at"), to.Base)
		eachTerm("inputs", "in", column, func(in, coeff Mem) {
			maps, from := mapsOf16(table, coeff), payload(in)
			ADDQ(variable("at"), from.Base)
			offset := word(MOVQ, n)
			groups := func(label string, add bool) {
				Label(label)
				var sums [2]sum
				for half := range sums {
					if add {
						sums[half].start = plus(to, offset).Offset(half * set.bytes)
					}
				}
				for half := range sums {
					x := plus(from, offset).Offset(half * set.bytes)
					split.addImages(x, []byteMap{maps[half], maps[2+half]}, &sums[half], &sums[1-half])
				}
				for half, sum := range sums {
					store(sum.value, plus(to, offset).Offset(half*set.bytes))
				}
				ADDQ(U8(vector), offset)
				JNZ(LabelRef(label))
			}
			TESTQ(adding, adding)
			JNZ(LabelRef("add"))
			groups("set", false)
			INCQ(adding)
			JMP(LabelRef("next"))
			groups("add", true)
			Label("next")
		})
		ADDQ(variable("stride"), row)
		ADDQ(variable("stride"), row)
		ADDQ(U8(sliceHeader), out)
	})
}

// mapsOf16 returns a coefficient's four maps, in registers: the sums of those of its two bytes.
func mapsOf16(table reg.Register, coeff Mem) (maps [4]byteMap) {
	var entries [2]Mem
	for half := range entries {
		index := word(MOVBQZX, coeff.Offset(half))
		SHLQ(U8(bits.TrailingZeros(uint(len(maps)*set.mapBytes()))), index)
		entries[half] = Mem{Base: table, Index: index, Scale: 1, Disp: half * 256 * len(maps) * set.mapBytes()}
	}
	for i := range maps {
		for part := range set.parts() {
			low, high := entries[0].Offset(i*set.mapBytes()), entries[1].Offset(i*set.mapBytes())
			maps[i].held = append(maps[i].held, xor(set.mapPart(low, part), set.mapPart(high, part)))
		}
	}
	return maps
}
