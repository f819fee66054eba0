package emulate

import (
	"bytes"
	"encoding/binary"
	"math/bits"
	"slices"
	"strings"
)

// A vectorOp computes dst, which starts as the destination's old value, from
// an immediate and up to two sources. As in Intel's manuals, a is the first
// source and b the one that may be in memory: Go writes OP $imm, b, a, dst. With
// one source, a and b are the same.
type vectorOp func(dst, a, b []byte, imm uint64)

func quad(v []byte, i int) uint64 { return binary.LittleEndian.Uint64(v[8*i:]) }

func setQuad(v []byte, i int, x uint64) { binary.LittleEndian.PutUint64(v[8*i:], x) }

func onQuads(f func(a, b, imm uint64) uint64) vectorOp {
	return func(dst, a, b []byte, imm uint64) {
		for i := range len(dst) / 8 {
			setQuad(dst, i, f(quad(a, i), quad(b, i), imm))
		}
	}
}

func onDoubles(f func(a, b uint32) uint32) vectorOp {
	return onQuads(func(a, b, _ uint64) uint64 {
		return uint64(f(uint32(a>>32), uint32(b>>32)))<<32 | uint64(f(uint32(a), uint32(b)))
	})
}

func onBytes(f func(a, b byte) byte) vectorOp {
	return func(dst, a, b []byte, _ uint64) {
		for i := range dst {
			dst[i] = f(a[i], b[i])
		}
	}
}

const eachByte = 0x0101010101010101

var (
	xor = onQuads(func(a, b, _ uint64) uint64 { return a ^ b })
	and = onQuads(func(a, b, _ uint64) uint64 { return a & b })
)

// repeat fills dst with copies of b.
func repeat(dst, _, b []byte, _ uint64) {
	for at := 0; at < len(dst); {
		at += copy(dst[at:], b)
	}
}

// onBroadcast returns op for copies of b.
func onBroadcast(op vectorOp) vectorOp {
	return func(dst, a, b []byte, imm uint64) { op(dst, a, bytes.Repeat(b, len(dst)/len(b)), imm) }
}

var vectorOps = map[string]vectorOp{
	"VPXOR": xor, "VPXORQ": xor, "VPAND": and, "VPANDQ": and,
	"VPADDQ":   onQuads(func(a, b, _ uint64) uint64 { return a + b }),
	"VPOR":     onQuads(func(a, b, _ uint64) uint64 { return a | b }),
	"VPADDD":   onDoubles(func(a, b uint32) uint32 { return a + b }),
	"VPMULLD":  onDoubles(func(a, b uint32) uint32 { return a * b }),
	"VPMULLQ":  onQuads(func(a, b, _ uint64) uint64 { return a * b }),
	"VPMULUDQ": onQuads(func(a, b, _ uint64) uint64 { return a << 32 >> 32 * (b << 32 >> 32) }),
	"VPROLQ":   onQuads(func(a, _, imm uint64) uint64 { return bits.RotateLeft64(a, int(imm)) }),
	"VPSRLQ":   onQuads(func(a, _, imm uint64) uint64 { return a >> imm }),
	"VPSLLQ":   onQuads(func(a, _, imm uint64) uint64 { return a << imm }),
	"VPADDB":   onBytes(func(a, b byte) byte { return a + b }),
	"VPANDN":   onQuads(func(a, b, _ uint64) uint64 { return ^a & b }),
	"VPCMPGTB": onBytes(func(a, b byte) byte { return byte((int(int8(b)) - int(int8(a))) >> 8) }),
	"VGF2P8MULB": onBytes(func(a, b byte) (product byte) {
		for ; b != 0; a, b = a<<1^a>>7*0x1B, b>>1 {
			product ^= b & 1 * a
		}
		return product
	}),
	"VGF2P8AFFINEQB": onQuads(affine),
	"VPTERNLOGQ":     ternaryLogic,
	"VPSHUFB": func(dst, a, b []byte, _ uint64) {
		for i, index := range b {
			dst[i] = a[i&^15|int(index&15)] &^ byte(int8(index)>>7)
		}
	},
	"VPACKUSWB": func(dst, a, b []byte, _ uint64) {
		for i := range dst {
			word := [2][]byte{a, b}[i/8%2][i&^15+i%8*2:]
			dst[i] = byte(min(max(int16(binary.LittleEndian.Uint16(word)), 0), 255))
		}
	},
	"VPUNPCKLBW": interleave(0, 1),
	"VPUNPCKHBW": interleave(8, 1),
	"VPUNPCKLWD": interleave(0, 2),
	"VPUNPCKHWD": interleave(8, 2),
	"VPMOVZXBW": func(dst, _, b []byte, _ uint64) {
		for i, x := range b {
			dst[2*i], dst[2*i+1] = x, 0
		}
	},
	"VPERMQ": func(dst, a, b []byte, _ uint64) {
		for i := range len(dst) / 8 {
			setQuad(dst, i, quad(b, int(quad(a, i)%uint64(len(dst)/8))))
		}
	},
	"VSHUFI64X2": func(dst, a, b []byte, imm uint64) {
		for i, from := range [4][]byte{a, a, b, b} {
			copy(dst[16*i:][:16], from[imm>>(2*i)&3*16:])
		}
	},
	"VINSERTI64X4": func(dst, a, b []byte, imm uint64) {
		copy(dst, a)
		copy(dst[imm&1*32:], b)
	},
	"VEXTRACTI128": func(dst, a, _ []byte, imm uint64) { copy(dst, a[imm&1*16:]) },
	"VMOVDQU":      repeat, "VMOVDQU64": repeat, "VMOVDQU16": repeat, "VMOVDQU8": repeat, "VMOVNTDQ": repeat,
	"VPBROADCASTW": repeat, "VPBROADCASTQ": repeat, "VBROADCASTI128": repeat, "VBROADCASTI64X4": repeat,
}

// partBytes has the size of b, or of a destination in memory, where it is not a whole vector.
var partBytes = map[string]int{
	"VPBROADCASTQ": 8, "VBROADCASTI128": 16, "VBROADCASTI64X4": 32, "VINSERTI64X4": 32,
	"VPBROADCASTW": 2, "VEXTRACTI128": 16,
	"VPMOVZXBW": 16, // to a Y register
}

// laneBytes has the instructions that may have a mask, and the bytes for each of its bits.
var laneBytes = map[string]int{"VMOVDQU8": 1, "VMOVDQU16": 2, "VMOVDQU64": 8}

// interleave takes size bytes of a and b in turn, from this offset in each 16.
func interleave(offset, size int) vectorOp {
	return func(dst, a, b []byte, _ uint64) {
		for i := range dst {
			dst[i] = [2][]byte{a, b}[i/size%2][i&^15+offset+i%16/(2*size)*size+i%size]
		}
	}
}

// permuteFour is VPERMQ with an immediate.
func permuteFour(dst, a, _ []byte, imm uint64) {
	for i := range len(dst) / 8 {
		setQuad(dst, i, quad(a, i&^3+int(imm>>(i%4*2)&3)))
	}
}

// affine is VGF2P8AFFINEQB on 8 bytes: bit i of a result is the parity of the
// bits that byte 7-i of the matrix selects, plus bit i of the constant.
func affine(x, matrix, constant uint64) uint64 {
	result := constant * eachByte
	for i := range 8 {
		selected := x & (matrix >> (56 - 8*i) & 0xFF * eachByte)
		selected ^= selected >> 4
		selected ^= selected >> 2
		selected ^= selected >> 1
		result ^= selected & eachByte << i
	}
	return result
}

// ternaryLogic looks each three bits of dst, a and b up in a table of eight.
func ternaryLogic(dst, a, b []byte, table uint64) {
	for i := range len(dst) / 8 {
		x, y, z, result := quad(dst, i), quad(a, i), quad(b, i), uint64(0)
		for rest := table; rest != 0; rest &= rest - 1 {
			row := uint64(bits.TrailingZeros64(rest))
			result |= (x ^ (row>>2 - 1)) & (y ^ (row>>1&1 - 1)) & (z ^ (row&1 - 1))
		}
		setQuad(dst, i, result)
	}
}

// bytes returns the first n bytes of a vector register, or n bytes of memory.
func (m *processor) bytes(o *operand, n int) []byte {
	switch o.kind {
	case inMemory:
		return bytesAt(m.address(o), n)
	case inGeneral:
		return binary.LittleEndian.AppendUint64(nil, m.general[o.register])[:n]
	}
	return m.vectors[o.register][:n]
}

// vectorStep returns an instruction on vectors, or nil.
func vectorStep(mnemonic string, operands []operand) func(*processor) {
	mnemonic, zeroing := strings.CutSuffix(mnemonic, ".Z")
	mnemonic, broadcast := strings.CutSuffix(mnemonic, ".BCST") // of a quadword, here
	op, width, imm := vectorOps[mnemonic], 0, uint64(0)
	if op == nil {
		return nil
	}
	for _, o := range operands {
		width = max(width, o.width)
	}
	if slices.ContainsFunc(operands, func(o operand) bool { return o.kind == inGeneral && o.register >= firstMask }) {
		return maskedMove(operands, width, laneBytes[mnemonic], zeroing)
	}
	if operands[0].kind == immediate {
		imm, operands = operands[0].value, operands[1:]
		if mnemonic == "VPERMQ" {
			op = permuteFour
		}
	}
	b, a, dst := &operands[0], &operands[len(operands)-2], &operands[len(operands)-1]
	aBytes, bBytes, dstBytes := width, width, width
	switch part := partBytes[mnemonic]; {
	case broadcast:
		bBytes, op = 8, onBroadcast(op)
	case part == 0:
	case mnemonic == "VEXTRACTI128":
		dstBytes = part
	case a == b:
		aBytes, bBytes = part, part
	default:
		bBytes = part
	}
	return func(m *processor) {
		result, to := m.result[:dstBytes], m.bytes(dst, dstBytes)
		copy(result, to)
		op(result, m.bytes(a, aBytes), m.bytes(b, bBytes), imm)
		copy(to, result)
		if dst.kind == inVector {
			clear(m.vectors[dst.register][dstBytes:])
		}
	}
}

// maskedMove touches no memory in the lanes that the mask leaves out.
func maskedMove(operands []operand, width, lane int, zeroing bool) func(*processor) {
	if lane == 0 || width != len(vector{}) {
		return nil
	}
	return func(m *processor) {
		from, mask, to := m.bytes(&operands[0], width), m.general[operands[1].register], m.bytes(&operands[2], width)
		for i := range width {
			if mask>>(i/lane)&1 != 0 {
				to[i] = from[i]
			} else if zeroing {
				to[i] = 0
			}
		}
	}
}
