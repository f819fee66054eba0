package main

import (
	"fmt"

	. "github.com/mmcloughlin/avo/build"   //nolint:revive // avo reads as assembly this way
	. "github.com/mmcloughlin/avo/operand" //nolint:revive // likewise
	"github.com/mmcloughlin/avo/reg"
	"github.com/mmcloughlin/avo/x86"
)

// isa is an instruction set. With GFNI, a map of bytes is an 8×8 matrix of bits
// that VGF2P8AFFINEQB applies. Without, it has two parts: a table for each
// nibble of a byte, which VPSHUFB looks up.
type isa struct {
	name    string // ends the names of its routines
	bytes   int    // in a vector
	nibbles bool
}

var (
	avx2     = isa{"AVX2", 32, true}
	avx2GFNI = isa{"AVX2GFNI", 32, false}
	avx512   = isa{"AVX512", 64, false}

	// set is the one that is being written for.
	set isa
)

func (s isa) parts() int { return choose(s.nibbles, 2, 1) }

func (s isa) mapBytes() int { return choose(s.nibbles, 32, 8) }

// mapType returns the Go type of a map.
func (s isa) mapType() string { return choose(s.nibbles, "[32]byte", "uint64") }

func choose[T any](first bool, a, b T) T {
	if first {
		return a
	}
	return b
}

// lookUp returns the place of a coefficient's map in a table of 256.
func (s isa) lookUp(table reg.Register, coeff Mem) Mem {
	index := word(MOVBQZX, coeff)
	if s.nibbles {
		SHLQ(U8(5), index)
	}
	return Mem{Base: table, Index: index, Scale: choose[uint8](s.nibbles, 1, 8)}
}

// mapPart loads one part of the map at m.
func (s isa) mapPart(m Mem, part int) reg.VecVirtual {
	if !s.nibbles {
		return broadcast(m)
	}
	table := newVector()
	VBROADCASTI128(m.Offset(16*part), table)
	return table
}

// apply returns what a part of a map makes of the same part of a vector. The
// image of the vector is the sum of these. Only nibbles may be in memory.
func (s isa) apply(mapPart reg.VecVirtual, x Op) reg.VecVirtual {
	if !s.nibbles {
		return affine(mapPart, x)
	}
	return result(VPSHUFB, x, mapPart)
}

// splitter takes vectors apart for isa.apply.
type splitter struct{ low Op } // a mask of the low nibbles

// newSplitter returns a splitter that has its mask in a register, if one is spare.
func newSplitter(spare bool) splitter {
	if !set.nibbles {
		return splitter{}
	}
	low := constant(0x0F)
	if spare {
		return splitter{load(low)}
	}
	return splitter{low}
}

// part returns one part of x, which may be in memory.
func (s splitter) part(x Op, part int) reg.VecVirtual {
	if !set.nibbles {
		return inRegister(x)
	}
	nibbles := newVector()
	if part == 0 {
		VPAND(x, inRegister(s.low), nibbles)
	} else {
		VPANDN(x, inRegister(s.low), nibbles) // unlike a shift, this takes x from memory
		VPSRLQ(U8(4), nibbles, nibbles)
	}
	return nibbles
}

// sum adds vectors up, without first clearing a register.
type sum struct {
	start Op // a term in memory, or nil
	value reg.VecVirtual
}

// add adds x, which may be in memory. If it is in a register, add may take that over.
func (s *sum) add(x Op) {
	if s.value != nil {
		xorTo(s.value, x)
		return
	}
	if s.value = inRegister(x); s.start != nil {
		xorTo(s.value, s.start)
	}
}

var symbols = map[string]Mem{}

// data returns the place of n read-only words, which it emits at the name's first use.
func data(name string, n int, value func(i int) uint64) Mem {
	if _, ok := symbols[name]; !ok {
		symbols[name] = GLOBL(name, RODATA|NOPTR)
		for i := range n {
			DATA(8*i, U64(value(i)))
		}
	}
	return symbols[name]
}

// constant returns the place of 32 copies of a byte.
func constant(b byte) Mem {
	return data(fmt.Sprintf("all%02X", b), 4, func(int) uint64 { return uint64(b) * 0x0101010101010101 })
}

func newVector() reg.VecVirtual { return choose(set == avx512, ZMM, YMM)() }

// result returns a new vector register with the result of an instruction.
func result(instruction func(...Op), sources ...Op) reg.VecVirtual {
	x := newVector()
	instruction(append(sources, x)...)
	return x
}

// move copies a vector to or from memory.
func move(operands ...Op) {
	if set == avx512 {
		VMOVDQU64(operands...)
	} else {
		VMOVDQU(operands[0], operands[1])
	}
}

func load(m Mem) reg.VecVirtual { return result(move, m) }

func store(x Op, m Mem) { move(x, m) }

func inRegister(x Op) reg.VecVirtual {
	if m, ok := x.(Mem); ok {
		return load(m)
	}
	return x.(reg.VecVirtual)
}

func broadcast(m Mem) reg.VecVirtual { return result(VPBROADCASTQ, m) }

// affine returns the bit matrices times each byte of x.
func affine(matrices, x Op) reg.VecVirtual { return result(VGF2P8AFFINEQB, U8(0), matrices, x) }

// emitXOR sets dst to a + b, of which a may be in memory.
func emitXOR(a, b, dst Op) {
	instruction, err := x86.VPXOR(a, b, dst)
	if set == avx512 {
		instruction, err = x86.VPXORQ(a, b, dst)
	}
	if err != nil {
		panic(err)
	}
	instruction.CancellingInputs = a == b // or avo keeps a cleared register alive from the function's start
	Instruction(instruction)
}

func xorTo(sum reg.VecVirtual, x Op) { emitXOR(x, sum, sum) }

func xor(a, b Op) reg.VecVirtual {
	sum := newVector()
	emitXOR(a, b, sum)
	return sum
}

func zeroed(n int) []reg.VecVirtual {
	vectors := make([]reg.VecVirtual, n)
	for i := range vectors {
		vectors[i] = newVector()
		xorTo(vectors[i], vectors[i])
	}
	return vectors
}
