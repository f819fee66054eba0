package main

import (
	"math/bits"

	. "github.com/mmcloughlin/avo/build"   //nolint:revive // avo reads as assembly this way
	. "github.com/mmcloughlin/avo/operand" //nolint:revive // likewise
	"github.com/mmcloughlin/avo/reg"
)

// A product with a constant of GF(2^16) is four maps of bytes: low to low, high to high,
// low to high and high to low. With vectors of 32 bytes, a group is one vector of low
// bytes and one of high bytes. With AVX-512 it is a single vector, and the product is
// straight(x) + swap(crossed(x)), where straight and crossed each have one bit matrix
// for each half.

func groupMapBytes() int { return 4 * set.mapBytes() }

// groupTable is the argument table: the four maps for each low byte of a coefficient,
// and then for each high byte. A coefficient's maps are the sums of those of its bytes.
type groupTable struct {
	table             reg.Register
	straight, crossed reg.VecVirtual // with AVX-512, VPERMQ's indices
}

func newGroupTable() groupTable {
	if set != avx512 {
		return groupTable{table: arg("table")}
	}
	indices := data("blockIndices", 16, func(i int) uint64 { return uint64(i / 4) })
	return groupTable{arg("table"), load(indices), load(indices.Offset(vector))}
}

// entry returns the place of the maps for one byte of a coefficient.
func (t groupTable) entry(coeff Mem, half int) Mem {
	index := word(MOVBQZX, coeff.Offset(half))
	SHLQ(U8(bits.TrailingZeros(uint(groupMapBytes()))), index)
	return Mem{Base: t.table, Index: index, Scale: 1, Disp: half * 256 * groupMapBytes()}
}

// hold returns a coefficient's maps, in registers: all four, or straight and crossed.
func (t groupTable) hold(coeff Mem) []byteMap {
	low, high := t.entry(coeff, 0), t.entry(coeff, 1)
	if set == avx512 {
		four := xor(result(VBROADCASTI64X4, low), result(VBROADCASTI64X4, high))
		return []byteMap{{held: []reg.VecVirtual{result(VPERMQ, four, t.straight)}}, {held: []reg.VecVirtual{result(VPERMQ, four, t.crossed)}}}
	}
	maps := make([]byteMap, 4)
	for i := range maps {
		for part := range set.parts() {
			at := i * set.mapBytes()
			maps[i].held = append(maps[i].held, xor(set.mapPart(low.Offset(at), part), set.mapPart(high.Offset(at), part)))
		}
	}
	return maps
}

// copyMaps writes at least the first n bytes of a coefficient's maps to memory.
func (t groupTable) copyMaps(to, coeff Mem, n int) {
	low, high := t.entry(coeff, 0), t.entry(coeff, 1)
	for at := 0; at < n; at += set.bytes {
		store(xor(low.Offset(at), load(high.Offset(at))), to.Offset(at))
	}
}

// A multiplier multiplies groups by one coefficient, whose maps are as from
// groupTable.hold. With a single map, it applies that to all bytes of one vector.
type multiplier struct {
	split splitter
	maps  []byteMap
}

// images adds the product with x to the sums, of which there is one for each vector.
func (m multiplier) images(sums []sum, x []Op) {
	switch len(m.maps) {
	case 1:
		m.split.addImages(x[0], m.maps, &sums[0])
	case 2:
		x := inRegister(x[0])
		straight, cross := affine(m.maps[0].held[0], x), affine(m.maps[1].held[0], x)
		if cross = halves(swapped, cross, cross); sums[0].value != nil {
			VPTERNLOGQ(xor3, straight, cross, sums[0].value)
		} else {
			sums[0].add(xor(straight, cross))
		}
	default:
		for half := range sums {
			m.split.addImages(x[half], []byteMap{m.maps[half], m.maps[2+half]}, &sums[half], &sums[1-half])
		}
	}
}

// addProduct adds the product with x to y, both in registers.
func (m multiplier) addProduct(y, x []reg.VecVirtual) {
	sums, terms := make([]sum, len(y)), make([]Op, len(x))
	for v := range x {
		sums[v].value, terms[v] = y[v], x[v]
	}
	m.images(sums, terms)
}

// group sets a group in memory to the product with another, or adds that to it.
func (m multiplier) group(to, from Mem, add bool) {
	sums, terms := make([]sum, vector/set.bytes), make([]Op, vector/set.bytes)
	for v := range sums {
		if terms[v] = from.Offset(v * set.bytes); add {
			sums[v].start = to.Offset(v * set.bytes)
		}
	}
	m.images(sums, terms)
	for v, sum := range sums {
		store(sum.value, to.Offset(v*set.bytes))
	}
}

func gather16() {
	function("gather16", "func(table *uint64, out []byte, coeffs *uint16, in [][]byte, inAt int, add bool)",
		"gather16 sets out to Σ coeffs[i]·in[i][inAt:], or adds that sum to it. out has whole vectors.")
	table, at := newGroupTable(), arg("inAt")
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
				maps, from := table.hold(coeff), plus(payload(in), at)
				for v := range sums {
					x := load(from.Offset(v * vector))
					VPXORQ(affine(maps[0].held[0], x), sums[v], sums[v])
					VPXORQ(affine(maps[1].held[0], x), crossSums[v], crossSums[v])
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
	table := newGroupTable()
	spread(func(coeff Mem) func(x, sum reg.VecVirtual) {
		m := multiplier{maps: table.hold(coeff)}
		return func(x, sum reg.VecVirtual) { m.addProduct([]reg.VecVirtual{sum}, []reg.VecVirtual{x}) }
	})
}

// pairs16 is GF(2^16) on vectors of 32 bytes, where a group is two of them. The
// four maps of a coefficient stay in registers for a run of one input and output.
func pairs16() {
	function("pairs16"+set.name,
		"func(table *"+set.mapType()+", coeffs *uint16, stride int, out, in [][]byte, at, n int, add bool)",
		"pairs16"+set.name+" is pairs16Go on vectors.")
	table, row, n, split := newGroupTable(), arg("coeffs"), arg("n"), newSplitter(true)
	out, outputs := list("out")
	NEGQ(n)
	SUBQ(n, variable("at")) // now the end, up to which a negative offset counts
	repeat("outputs", outputs, func() {
		column, adding, to := GP64(), GP64(), payload(Mem{Base: out})
		MOVQ(row, column)
		MOVBQZX(variable("add"), adding)
		ADDQ(variable("at"), to.Base)
		eachTerm("inputs", "in", column, func(in, coeff Mem) {
			m, from := multiplier{split, table.hold(coeff)}, payload(in)
			ADDQ(variable("at"), from.Base)
			offset := word(MOVQ, n)
			groups := func(label string, add bool) {
				Label(label)
				m.group(plus(to, offset), plus(from, offset), add)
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
