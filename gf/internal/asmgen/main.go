// Command asmgen writes package gf's AVX-512 and GFNI assembly. Run it with
// go generate ./gf/...
//
// Multiplying by a constant is linear over GF(2), so it is an 8×8 bit matrix,
// and VGF2P8AFFINEQB applies such a matrix to 64 bytes at once.
package main

import (
	. "github.com/mmcloughlin/avo/build" //nolint:revive // avo reads as assembly this way
	"github.com/mmcloughlin/avo/gotypes"
	. "github.com/mmcloughlin/avo/operand" //nolint:revive // likewise
	"github.com/mmcloughlin/avo/reg"
	"github.com/mmcloughlin/avo/x86"
)

const (
	vector      = 64         // bytes in a register
	strip       = 4 * vector // bytes of each payload that a kernel holds in registers
	sliceHeader = 24         // bytes from one []byte to the next
	xor3        = U8(0x96)   // VPTERNLOGQ's table for a ^ b ^ c
)

func main() {
	ConstraintExpr("!purego")
	for rows := 1; rows <= 4; rows++ {
		multiply(rows)
	}
	multiplyPanel()
	spread8()
	mulEach8()
	gather16()
	spread16()
	split()
	join()
	limit()
	Generate()
}

// function starts a function that keeps none of its arguments.
func function(name, signature string, doc ...string) {
	TEXT(name, NOSPLIT, signature)
	Pragma("noescape")
	Doc(doc...)
}

func finish() {
	VZEROUPPER()
	RET()
}

// arg loads a word-sized argument.
func arg(name string) reg.Register { return Load(Param(name), GP64()) }

// variable returns the place of an argument, for use as a variable.
func variable(name string) Mem { return place(Param(name)) }

func place(c gotypes.Component) Mem {
	b, err := c.Resolve()
	if err != nil {
		panic(err)
	}
	return b.Addr
}

// list loads the address and the length of a slice argument.
func list(name string) (base, length reg.Register) {
	return Load(Param(name).Base(), GP64()), Load(Param(name).Len(), GP64())
}

// payload loads the address of the payload whose slice header is at header.
func payload(header Mem) Mem {
	address := GP64()
	MOVQ(header, address)
	return Mem{Base: address}
}

func plus(m Mem, offset reg.Register) Mem { return m.Idx(offset, 1) }

// repeat runs body count times, which may be none, and uses up count.
func repeat(label string, count reg.Register, body func()) {
	TESTQ(count, count)
	JZ(LabelRef(label + "_done"))
	Label(label)
	body()
	DECQ(count)
	JNZ(LabelRef(label))
	Label(label + "_done")
}

// while runs body as long as n is at least step, and takes step off n each time.
func while(label string, n Op, step int, body func()) {
	Label(label)
	CMPQ(n, U32(step))
	JL(LabelRef(label + "_done"))
	body()
	SUBQ(U32(step), n)
	JMP(LabelRef(label))
	Label(label + "_done")
}

// firstBits returns a mask of the first n lanes, where n is below 256.
func firstBits(n Op) reg.Register {
	bits, count, mask := GP64(), GP64(), K()
	MOVQ(I32(-1), bits)
	MOVQ(n, count)
	BZHIQ(count, bits, bits)
	KMOVQ(bits, mask)
	return mask
}

func load(m Mem) reg.VecVirtual {
	x := ZMM()
	VMOVDQU64(m, x)
	return x
}

func broadcast(m Mem) reg.VecVirtual {
	x := ZMM()
	VPBROADCASTQ(m, x)
	return x
}

// affine returns the bit matrices times each byte of x.
func affine(matrices, x Op) reg.VecVirtual {
	product := ZMM()
	VGF2P8AFFINEQB(U8(0), matrices, x, product)
	return product
}

func xor(a, b Op) reg.VecVirtual {
	sum := ZMM()
	VPXORQ(a, b, sum)
	return sum
}

func zeroed(n int) []reg.VecVirtual {
	vectors := make([]reg.VecVirtual, n)
	for i := range vectors {
		vectors[i] = ZMM()
		clearing, err := x86.VPXORQ(vectors[i], vectors[i], vectors[i])
		if err != nil {
			panic(err)
		}
		clearing.CancellingInputs = true // or avo keeps the register alive from the function's start
		Instruction(clearing)
	}
	return vectors
}

// halves returns a half of a, then the same half of b.
func halves(which U8, a, b Op) reg.VecVirtual {
	x := ZMM()
	VSHUFI64X2(which, b, a, x)
	return x
}

// The selectors for halves.
const (
	firstHalves  = U8(0x44)
	secondHalves = U8(0xEE)
	swapped      = U8(0x4E) // with a = b, its two halves exchanged
)
