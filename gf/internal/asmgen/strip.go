package main

import (
	. "github.com/mmcloughlin/avo/build"   //nolint:revive // avo reads as assembly this way
	. "github.com/mmcloughlin/avo/operand" //nolint:revive // likewise
	"github.com/mmcloughlin/avo/reg"
)

// This file has what the routines share that hold a strip of their outputs in registers.

// alignedFrame returns the address of n bytes on the stack, at the start of a cache line.
func alignedFrame(n int) reg.Register {
	address := word(LEAQ, AllocLocal(n+vector).Offset(vector-1))
	ANDQ(I8(-vector), address)
	return address
}

// newSums returns a strip of some outputs, by output and vector.
func newSums(rows, vectors int) [][]sum {
	sums := make([][]sum, rows)
	for r := range sums {
		sums[r] = make([]sum, vectors)
	}
	return sums
}

// byteMap is a map in memory, whose parts may also be in registers.
type byteMap struct {
	place Mem
	held  []reg.VecVirtual
}

func holdMap(place Mem) byteMap {
	m := byteMap{place: place}
	for part := range set.parts() {
		m.held = append(m.held, set.mapPart(place, part))
	}
	return m
}

// holdMaps loads the first maps of the argument maps.
func holdMaps(count int) (held []byteMap) {
	maps := Mem{Base: arg("maps")}
	for i := range count {
		held = append(held, holdMap(maps.Offset(i*set.mapBytes())))
	}
	return held
}

// part returns a part of the map, in a register.
func (m byteMap) part(part int) reg.VecVirtual {
	if m.held != nil {
		return m.held[part]
	}
	return set.mapPart(m.place, part)
}

// affine sets image to the map of x with AVX-512, which can take it from memory.
func (m byteMap) affine(x, image Op) {
	if m.held != nil {
		VGF2P8AFFINEQB(U8(0), m.held[0], x, image)
	} else {
		VGF2P8AFFINEQB_BCST(U8(0), m.place, x, image)
	}
}

// addProducts adds to each output's sums its map of a strip of one input, whose
// parts come from input.
func addProducts(sums [][]sum, maps []byteMap, input func(part, v int) Op) {
	for part := range set.parts() {
		xs := make([]Op, len(sums[0]))
		for r, row := range sums {
			mapPart := maps[r].part(part)
			for v := range row {
				if r == 0 {
					xs[v] = input(part, v)
				}
				row[v].add(set.apply(mapPart, xs[v]))
			}
		}
	}
}

// addImages adds the image of the vector x under maps[i] to each sums[i].
func (s splitter) addImages(x Op, maps []byteMap, sums ...*sum) {
	for part := range set.parts() {
		xPart := s.part(x, part)
		for i, sum := range sums {
			sum.add(set.apply(maps[i].part(part), xPart))
		}
	}
}

// prefetch asks for a later strip of a payload, unless ahead is 0. It cannot fault past the end.
func prefetch(m Mem, vectors, ahead int) {
	for line := 0; line < vectors*set.bytes && ahead > 0; line += vector {
		PREFETCHT0(m.Offset(ahead + line))
	}
}

// storeSums sets the outputs to the sums or, if the argument add is set, adds
// those to them. If there is a pointer to a mask, only its bytes are added. The
// outputs are prefetched this far ahead.
func storeSums(label string, sums [][]sum, output func(r int) Mem, mask *Mem, ahead int) {
	CMPB(variable("add"), U8(0))
	JE(LabelRef(label + "_store"))
	var masks []reg.VecVirtual
	if mask != nil {
		bytes := payload(*mask)
		for v := range sums[0] {
			masks = append(masks, load(bytes.Offset(v*set.bytes)))
		}
	}
	for r, row := range sums {
		old := output(r)
		for v, sum := range row {
			if mask != nil {
				VPAND(masks[v], sum.value, sum.value)
			}
			xorTo(sum.value, old.Offset(v*set.bytes))
		}
	}
	Label(label + "_store")
	for r, row := range sums {
		to := output(r)
		prefetch(to, len(row), ahead)
		for v, sum := range row {
			store(sum.value, to.Offset(v*set.bytes))
		}
	}
}
