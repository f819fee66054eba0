package main

import (
	. "github.com/mmcloughlin/avo/build"   //nolint:revive // avo reads as assembly this way
	. "github.com/mmcloughlin/avo/operand" //nolint:revive // likewise
	"github.com/mmcloughlin/avo/reg"
)

// These routines work on rows of coefficients, with vectors of 32 bytes.

// scale is for the product of one payload, which is over before a stream has begun.
func scale() {
	function("scale"+set.name, "func(maps *"+set.mapType()+", out, in *byte, n int)",
		"scale"+set.name+" sets out to the image of in under one map. n is at least a vector.")
	split, maps, at, n := newSplitter(true), holdMaps(1), GP64(), arg("n")
	out, in := plus(Mem{Base: arg("out")}, at), plus(Mem{Base: arg("in")}, at)
	vectors := func(count int) {
		for v := range count {
			var image sum
			split.addImages(load(in.Offset(v*set.bytes)), maps, &image)
			store(image.value, out.Offset(v*set.bytes))
		}
		ADDQ(U32(count*set.bytes), at)
	}
	XORQ(at, at)
	while("fours", n, 4*set.bytes, func() { vectors(4) })
	while("ones", n, set.bytes, func() { vectors(1) })
	TESTQ(n, n)
	JZ(LabelRef("done"))
	LEAQ(Mem{Base: at, Index: n, Scale: 1, Disp: -set.bytes}, at) // the last overlaps the one before
	vectors(1)
	Label("done")
}

// spreadGroups holds a group of the input in registers while it goes over the
// outputs, since elimination has many short rows.
func spreadGroups() {
	function("spread8"+set.name, "func(table *"+set.mapType()+", out [][]byte, coeffs *uint16, in []byte)",
		"spread8"+set.name+" is spread8 on other vectors.")
	table, at, split := arg("table"), GP64(), newSplitter(true)
	XORQ(at, at)
	while("groups", place(Param("in").Len()), vector, func() {
		in := plus(Mem{Base: Load(Param("in").Base(), GP64())}, at)
		var xs [2][]reg.VecVirtual
		for v := range xs {
			for part := range set.parts() {
				xs[v] = append(xs[v], split.part(in.Offset(v*set.bytes), part))
			}
		}
		eachTerm("outputs", "out", arg("coeffs"), func(out, coeff Mem) {
			entry, to := set.lookUp(table, coeff), plus(payload(out), at)
			sums := []sum{{start: to}, {start: to.Offset(set.bytes)}}
			addProducts([][]sum{sums}, []byteMap{{place: entry}}, func(part, v int) Op { return xs[v][part] })
			for v, sum := range sums {
				store(sum.value, to.Offset(v*set.bytes))
			}
		})
		ADDQ(U8(vector), at)
	})
}

// mulEachByBits multiplies by Horner's rule, on the bits of b from the highest.
func mulEachByBits() {
	function("mulEach8AVX2", "func(dst, a, b *uint16, n int)",
		"mulEach8AVX2 sets dst[i] = a[i]·b[i] in GF(2^8), for each whole 32 of n elements.")
	dst, a, b, n := arg("dst"), arg("a"), arg("b"), arg("n")
	zero, modulus := zeroed(1)[0], load(constant(0x1D))
	// ifTop returns the bytes of y where x has its top bit set, and zeros elsewhere.
	ifTop := func(x, y Op) reg.VecVirtual {
		chosen := result(VPCMPGTB, x, zero)
		VPAND(y, chosen, chosen)
		return chosen
	}
	while("elements", n, set.bytes, func() {
		x, bits := packBytes(a), packBytes(b)
		product := ifTop(bits, x)
		for range 7 {
			carry := ifTop(product, modulus)
			VPADDB(product, product, product)
			VPADDB(bits, bits, bits)
			xorTo(product, ifTop(bits, x))
			xorTo(product, carry)
		}
		VPUNPCKLBW(zero, product, x)
		VPUNPCKHBW(zero, product, product)
		store(x, Mem{Base: dst})
		store(product, Mem{Base: dst, Disp: set.bytes})
		for _, pointer := range []reg.Register{dst, a, b} {
			ADDQ(U8(2*set.bytes), pointer)
		}
	})
}

// horner runs a point in each word of a vector. Eight steps give eight columns
// of the result, which are then turned into rows.
func horner() {
	const terms = 8
	function("hornerAVX2GFNI", "func(maps *uint64, dst *uint16, stride int, points, scales, polynomial *uint16, n int)",
		"hornerAVX2GFNI is hornerGo in GF(2^8) for 16 points, and n terms in one or more whole eights.",
		"The maps are those of mulEach8.")
	maps := Mem{Base: arg("maps")}
	there, back := broadcast(maps), broadcast(maps.Offset(8))
	points, scales := affine(there, load(Mem{Base: arg("points")})), affine(there, load(Mem{Base: arg("scales")}))
	dst, stride, polynomial, n, sums := arg("dst"), arg("stride"), arg("polynomial"), arg("n"), zeroed(1)[0]
	ADDQ(stride, stride)
	Label("terms")
	SUBQ(U8(terms), n)
	vectors := make([]reg.VecVirtual, terms)
	for k := terms - 1; k >= 0; k-- {
		term := result(VPBROADCASTW, Mem{Base: polynomial, Index: n, Scale: 2, Disp: 2 * k})
		VGF2P8MULB(affine(there, term), scales, term)
		VGF2P8MULB(points, sums, sums)
		xorTo(sums, term)
		vectors[k] = affine(back, sums)
	}
	// Three perfect shuffles transpose the 8×8 words in each half.
	for range 3 {
		var shuffled []reg.VecVirtual
		for i, x := range vectors[:terms/2] {
			y := vectors[terms/2+i]
			shuffled = append(shuffled, result(VPUNPCKLWD, y, x), result(VPUNPCKHWD, y, x))
		}
		vectors = shuffled
	}
	row := word(LEAQ, Mem{Base: dst, Index: n, Scale: 2})
	for _, x := range vectors {
		VMOVDQU(x.AsX(), Mem{Base: row})
		VEXTRACTI128(U8(1), x, Mem{Base: row, Index: stride, Scale: terms})
		ADDQ(stride, row)
	}
	TESTQ(n, n)
	JNZ(LabelRef("terms"))
}

// packBytes returns 32 elements of GF(2^8) as bytes, with the middle two quarters exchanged.
func packBytes(elements reg.Register) reg.VecVirtual {
	x := load(Mem{Base: elements})
	VPACKUSWB(Mem{Base: elements, Disp: set.bytes}, x, x)
	return x
}

func narrow() {
	function("narrowAVX2", "func(payload *byte, elements *uint16, n int)",
		"narrowAVX2 is toPayload in GF(2^8), for each whole 32 of n elements.")
	payload, elements, n := arg("payload"), arg("elements"), arg("n")
	while("elements", n, set.bytes, func() {
		x := packBytes(elements)
		VPERMQ(U8(0b11_01_10_00), x, x)
		store(x, Mem{Base: payload})
		ADDQ(U8(set.bytes), payload)
		ADDQ(U8(2*set.bytes), elements)
	})
}

func widen() {
	function("widenAVX2", "func(elements *uint16, payload *byte, n int)",
		"widenAVX2 is toElements in GF(2^8), for each whole 32 of n elements.")
	elements, payload, n := arg("elements"), arg("payload"), arg("n")
	while("elements", n, set.bytes, func() {
		for half := range 2 {
			x := result(VPMOVZXBW, Mem{Base: payload, Disp: half * set.bytes / 2})
			store(x, Mem{Base: elements, Disp: half * set.bytes})
		}
		ADDQ(U8(set.bytes), payload)
		ADDQ(U8(2*set.bytes), elements)
	})
}
