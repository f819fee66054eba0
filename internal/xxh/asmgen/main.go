// Command asmgen writes package xxh's assembly. Run it with go generate ./internal/xxh
//
// For each word x of a stripe, a routine sets the word's accumulator as advanceGo does:
//
//	acc = rol(acc·prime1 + x·prime2, 31)
//
// The four accumulators of a buffer fill 256 bits. A routine has one loop for each number
// of buffers, with all their accumulators in registers.
package main

import (
	"fmt"
	"slices"

	. "github.com/mmcloughlin/avo/build"   //nolint:revive // avo reads as assembly this way
	. "github.com/mmcloughlin/avo/operand" //nolint:revive // likewise
	"github.com/mmcloughlin/avo/reg"
)

const (
	prime1 uint64 = 0x9E3779B185EBCA87
	prime2 uint64 = 0xC2B2AE3D27D4EB4F
	prime3 uint64 = 0x165667B19E3779F9
	prime4 uint64 = 0x85EBCA77C2B2AE63
	prime5 uint64 = 0x27D4EB2F165667C5

	stripe      = 32 // bytes
	sliceHeader = 24 // bytes from one []byte to the next
	// Short buffers that lie side by side are several streams in one page, which the
	// hardware prefetcher does not follow. A prefetch never faults, so it may pass a
	// buffer's end.
	prefetchAhead = 3 << 10
	// With eight lanes more cache lines are in flight, and a shorter distance is faster.
	prefetchAheadAVX512 = 1 << 10
)

func main() {
	ConstraintExpr("!purego")
	lone()
	routine("advanceAVX2", 3, 4, chainsAVX2)
	routine("advanceAVX512", 2, 8, chainsAVX512)
	alike()
	xorRoutine("xorAVX2", roundAVX2)
	xorRoutine("xorAVX512", roundAVX512)
	Generate()
}

// A lane is one buffer's place in memory.
type lane struct {
	acc  Mem // its four accumulators
	next Mem // the stripe that the loop is at
}

// A chain keeps the accumulators of some lanes in registers. Making it loads them.
type chain struct {
	round func() // takes in one stripe of each lane
	store func()
}

// routine writes a function for fewest to width lanes. chainsOf shares them out to registers.
func routine(name string, fewest, width int, chainsOf func([]lane) []chain) {
	TEXT(name, NOSPLIT, "func(acc *[8][4]uint64, data *[8][]byte, count, size int)")
	Pragma("noescape")
	Doc(fmt.Sprintf("%s is advanceGo for a count of %d to %d.", name, fewest, width))
	forEachCount(fewest, width, func(n int) {
		acc, data, index := arg("acc"), arg("data"), arg("size")
		var lanes []lane
		for i, next := range ends(data, n, index) {
			lanes = append(lanes, lane{Mem{Base: acc}.Offset(i * stripe), next})
		}
		NEGQ(index)
		chains := chainsOf(lanes)
		eachStripe(fmt.Sprint("loop", n), index, func() {
			for _, c := range chains {
				c.round()
			}
		})
		for _, c := range chains {
			c.store()
		}
	})
}

// forEachCount writes the rest of a function once for each number of lanes, and the
// jump to the one that the argument count asks for.
func forEachCount(fewest, width int, body func(n int)) {
	count := arg("count")
	for n := width; n > fewest; n-- {
		CMPQ(count, U8(n))
		JEQ(LabelRef(fmt.Sprint("lanes", n)))
	}
	for n := fewest; n <= width; n++ {
		Label(fmt.Sprint("lanes", n))
		body(n)
		VZEROUPPER()
		RET()
	}
}

// ends returns the place of the next stripe in each of n buffers. One index serves all
// lanes. It holds their size now, and is then to run from -size up to 0, from their ends.
func ends(headers reg.Register, n int, index reg.Register) (next []Mem) {
	for i := range n {
		end := copyOf(Mem{Base: headers}.Offset(i * sliceHeader))
		ADDQ(index, end)
		next = append(next, Mem{Base: end, Index: index, Scale: 1})
	}
	return next
}

// eachStripe runs body once or more, while a negative index goes up to 0.
func eachStripe(label string, index reg.Register, body func()) {
	Label(label)
	body()
	ADDQ(U8(stripe), index)
	JNE(LabelRef(label))
}

// arg loads a word-sized argument.
func arg(name string) reg.Register { return Load(Param(name), GP64()) }

// copyOf returns a new general register with the value of x.
func copyOf(x Op) reg.GPVirtual {
	r := GP64()
	MOVQ(x, r)
	return r
}

var constants = map[uint64]Mem{}

// constant returns a place in memory that has the value.
func constant(value uint64) Mem {
	if _, ok := constants[value]; !ok {
		constants[value] = ConstData(fmt.Sprintf("x%016x", value), U64(value))
	}
	return constants[value]
}

func broadcast(value uint64, to reg.VecVirtual) reg.VecVirtual {
	VPBROADCASTQ(constant(value), to)
	return to
}

// scalar runs one lane in general registers: 8 multiplications a stripe.
func scalar(l lane) chain {
	p2 := copyOf(U64(prime2))
	return inGeneralRegisters(l.acc, func(word int) Op {
		x := copyOf(l.next.Offset(8 * word))
		IMULQ(p2, x)
		return x
	})
}

// inGeneralRegisters gets each word of a stripe, times prime2, from product.
func inGeneralRegisters(stored Mem, product func(word int) Op) chain {
	p1 := copyOf(U64(prime1))
	var acc [4]reg.GPVirtual
	for i := range acc {
		acc[i] = copyOf(stored.Offset(8 * i))
	}
	return chain{
		round: func() {
			for i, a := range acc {
				IMULQ(p1, a)
				ADDQ(product(i), a)
				ROLQ(U8(31), a)
			}
		},
		store: func() {
			for i, a := range acc {
				MOVQ(a, stored.Offset(8*i))
			}
		},
	}
}

// chainsAVX512 runs two lanes in each register. An odd lane leaves half of its register idle.
func chainsAVX512(lanes []lane) (chains []chain) {
	p1, p2 := broadcast(prime1, ZMM()), broadcast(prime2, ZMM())
	for pair := range slices.Chunk(lanes, 2) {
		acc := ZMM()
		// The second lane's accumulators follow the first's in memory.
		move, used := func(from, to Op) { VMOVDQU64(from, to) }, reg.Register(acc)
		if len(pair) == 1 {
			move, used = VMOVDQU, acc.AsY()
		}
		move(pair[0].acc, used)
		chains = append(chains, chain{
			round: func() { roundOfPair(acc, pair, p1, p2) },
			store: func() { move(used, pair[0].acc) },
		}.prefetching(prefetchAheadAVX512, pair...))
	}
	return chains
}

// roundOfPair takes a stripe of each of one or two lanes into acc.
func roundOfPair(acc reg.VecVirtual, pair []lane, p1, p2 Op) {
	x := ZMM()
	VMOVDQU(pair[0].next, x.AsY())
	if len(pair) == 2 {
		VINSERTI64X4(U8(1), pair[1].next, x, x)
	}
	roundWide(acc, x, p1, p2)
}

// roundWide takes the words x into acc, with AVX-512's 64-bit multiplication. It overwrites x.
func roundWide(acc, x reg.VecVirtual, p1, p2 Op) {
	VPMULLQ(p2, x, x)
	VPMULLQ(p1, acc, acc)
	VPADDQ(x, acc, acc)
	VPROLQ(U8(31), acc, acc)
}

// chainsAVX2 runs one lane in general registers, whose multiplier would idle otherwise,
// and each other lane in a vector.
//
// AVX2 cannot multiply 64-bit words. But modulo 2^64, with 32-bit halves,
//
//	a·b = a.low·b.low + (a.low·b.high + a.high·b.low)<<32
//
// VPMULUDQ gives the first product. Only 32 bits of the other two count, so one VPMULLD by
// b with its halves swapped gives both, side by side. A round adds two such products, and
// their cross terms are summed before they are moved into place: 13 operations in all.
func chainsAVX2(lanes []lane) []chain {
	chains := []chain{scalar(lanes[0]).prefetching(prefetchAhead, lanes[0])}
	round := roundAVX2()
	for _, l := range lanes[1:] {
		acc := load(l.acc)
		chains = append(chains, chain{
			round: func() { round(acc, load(l.next)) },
			store: func() { VMOVDQU(acc, l.acc) },
		}.prefetching(prefetchAhead, l))
	}
	return chains
}

// addCross adds both 32-bit halves of each word of cross to the high half of that of low.
func addCross(low, cross, highHalf reg.VecVirtual) reg.VecVirtual {
	high := YMM()
	VPAND(highHalf, cross, high)
	return vector(VPADDQ, vector(VPSLLQ, U8(32), cross), vector(VPADDQ, high, low))
}

// load returns a new register with the 32 bytes at m.
func load(m Mem) reg.VecVirtual {
	x := YMM()
	VMOVDQU(m, x)
	return x
}

// vector returns a new register with the result of an AVX2 instruction.
func vector(instruction func(...Op), a, b Op) reg.VecVirtual {
	result := YMM()
	instruction(a, b, result)
	return result
}

func (c chain) prefetching(ahead int, lanes ...lane) chain {
	return chain{store: c.store, round: func() {
		for _, l := range lanes {
			PREFETCHT0(l.next.Offset(ahead))
		}
		c.round()
	}}
}
