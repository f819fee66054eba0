package main

import (
	. "github.com/mmcloughlin/avo/build"   //nolint:revive // avo reads as assembly this way
	. "github.com/mmcloughlin/avo/operand" //nolint:revive // likewise
	"github.com/mmcloughlin/avo/reg"
)

// These routines change the basis of GF(2^16) payloads, as tower.go in package
// gf explains. A vector of each plane goes with the low and the high bytes of
// as many symbols: one group, or with AVX-512 two.

// groups is the place of those symbols in a payload.
type groups struct {
	Mem
	second reg.Register // with AVX-512, masks the second group off past the end
}

func (g groups) load() (x, y reg.VecVirtual) {
	if set != avx512 {
		return load(g.Mem), load(g.Offset(set.bytes))
	}
	y = ZMM()
	VMOVDQU64_Z(g.Offset(vector), g.second, y)
	return load(g.Mem), y
}

func (g groups) store(x, y reg.VecVirtual) {
	store(x, g.Mem)
	if set == avx512 {
		VMOVDQU64(y, g.second, g.Offset(vector))
	} else {
		store(y, g.Offset(set.bytes))
	}
}

// regroup turns two vectors of a payload into their low and high bytes, or back.
func regroup(x, y reg.VecVirtual) (a, b reg.VecVirtual) {
	if set != avx512 {
		return x, y
	}
	return halves(firstHalves, x, y), halves(secondHalves, x, y)
}

// planeLoops emits the loops over n bytes of each payload and its three strips
// in planes, which lie gap bytes apart. The next payload's are pitch bytes on.
func planeLoops(body func(g groups, planes [3]Mem)) {
	planes, gap, at, n := arg("planes"), arg("gap"), arg("at"), arg("n")
	payloads, count := list("payloads")
	repeat("payloads", count, func() {
		g := groups{Mem: payload(Mem{Base: payloads})}
		ADDQ(at, g.Base)
		left, plane := word(MOVQ, n), word(MOVQ, planes)
		Label("groups")
		if set == avx512 {
			bits := word(MOVQ, U32(vector))
			g.second = K()
			SUBQ(left, bits)
			SARQ(U8(63), bits) // all ones if more than a group is left
			KMOVQ(bits, g.second)
		} else {
			PREFETCHT0(plus(g.Mem, n)) // for the next call
		}
		body(g, [3]Mem{{Base: plane}, {Base: plane, Index: gap, Scale: 1}, {Base: plane, Index: gap, Scale: 2}})
		ADDQ(U32(2*set.bytes), g.Base)
		ADDQ(U8(set.bytes), plane)
		SUBQ(U32(2*set.bytes), left)
		JG(LabelRef("groups"))
		ADDQ(U8(sliceHeader), payloads)
		ADDQ(variable("pitch"), planes)
	})
}

func split() {
	function("split"+set.name, "func(maps *"+set.mapType()+", planes *byte, gap, pitch int, payloads [][]byte, at, n int)",
		"split"+set.name+" is splitGo on vectors.")
	split, maps := newSplitter(true), holdMaps(3)
	planeLoops(func(g groups, planes [3]Mem) {
		var a, b sum
		low, high := regroup(g.load())
		split.addImages(low, maps, &a)
		split.addImages(high, maps[1:], &a, &b)
		for i, plane := range []reg.VecVirtual{a.value, b.value, xor(a.value, b.value)} {
			store(plane, planes[i])
		}
	})
}

func join() {
	function("join"+set.name, "func(maps *"+set.mapType()+", planes *byte, gap, pitch int, payloads [][]byte, at, n int, add bool)",
		"join"+set.name+" is joinGo on vectors.")
	split, maps := newSplitter(true), holdMaps(4)
	planeLoops(func(g groups, planes [3]Mem) {
		var low, high sum
		p := load(planes[0])
		split.addImages(p, maps, &low)
		split.addImages(planes[1], maps[1:], &low)
		split.addImages(xor(planes[2], p), maps[2:], &low, &high)
		x, y := regroup(low.value, high.value)
		CMPB(variable("add"), U8(0))
		JE(LabelRef("store"))
		oldX, oldY := g.load()
		xorTo(x, oldX)
		xorTo(y, oldY)
		Label("store")
		g.store(x, y)
	})
}
