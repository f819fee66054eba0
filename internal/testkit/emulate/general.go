package emulate

import (
	"encoding/binary"
	"math/bits"
	"slices"
	"strings"
)

// Operands are in Go's order: the destination is last, except that CMP a, b
// sets the flags for a - b.

func (m *processor) address(o *operand) uint64 {
	return m.general[o.register] + m.general[o.index]*o.scale + o.value
}

// get returns the first n bytes of an operand, as a number.
func (m *processor) get(o *operand, n int) uint64 {
	value := o.value
	switch o.kind {
	case inGeneral:
		value = m.general[o.register]
	case inVector, inMemory:
		var word [8]byte
		copy(word[:], m.bytes(o, n))
		return binary.LittleEndian.Uint64(word[:])
	}
	return value << (64 - 8*n) >> (64 - 8*n)
}

// set stores 8 bytes.
func (m *processor) set(o *operand, value uint64) {
	switch o.kind {
	case inGeneral:
		m.general[o.register] = value
	case inMemory:
		binary.LittleEndian.PutUint64(bytesAt(m.address(o), 8), value)
	default:
		m.vectors[o.register] = vector{}
		setQuad(m.vectors[o.register][:], 0, value)
	}
}

// flag sets the flags for a result, and returns it.
func (m *processor) flag(result uint64, carry, overflow bool) uint64 {
	m.zero, m.sign, m.carry, m.overflow = result == 0, int64(result) < 0, carry, overflow
	return result
}

func (m *processor) add(a, b uint64) uint64 {
	return m.flag(a+b, a+b < a, int64((a^(a+b))&(b^(a+b))) < 0)
}

func (m *processor) subtract(a, b uint64) uint64 {
	return m.flag(a-b, a < b, int64((a^b)&(a^(a-b))) < 0)
}

// A generalOp is an instruction that is not on vectors.
type generalOp func(m *processor, o []operand)

// generalOps leaves alone the flags that nothing here tests.
var generalOps = map[string]generalOp{
	"ADDQ": arithmetic((*processor).add),
	"SUBQ": arithmetic((*processor).subtract),
	"NEGQ": arithmetic(func(m *processor, a, _ uint64) uint64 { return m.subtract(0, a) }),
	"INCQ": arithmetic(func(m *processor, a, _ uint64) uint64 { return m.flag(a+1, m.carry, a+1 == 1<<63) }),
	"DECQ": arithmetic(func(m *processor, a, _ uint64) uint64 { return m.flag(a-1, m.carry, a == 1<<63) }),
	"ANDQ": arithmetic(func(m *processor, a, b uint64) uint64 { return m.flag(a&b, false, false) }),
	"XORQ": arithmetic(func(m *processor, a, b uint64) uint64 { return m.flag(a^b, false, false) }),
	"SHLQ": arithmetic(func(m *processor, a, b uint64) uint64 { return m.flag(a<<(b%64), int64(a<<(b%64-1)) < 0, false) }),
	"SHRQ": arithmetic(func(m *processor, a, b uint64) uint64 { return m.flag(a>>(b%64), a>>(b%64-1)&1 != 0, false) }),
	"SARQ": arithmetic(func(m *processor, a, b uint64) uint64 {
		return m.flag(uint64(int64(a)>>(b%64)), a>>(b%64-1)&1 != 0, false)
	}),
	"ROLQ":   arithmetic(func(_ *processor, a, b uint64) uint64 { return bits.RotateLeft64(a, int(b%64)) }),
	"IMULQ":  arithmetic(func(_ *processor, a, b uint64) uint64 { return a * b }),
	"IMUL3Q": func(m *processor, o []operand) { m.set(&o[2], o[0].value*m.get(&o[1], 8)) },
	"BZHIQ": func(m *processor, o []operand) {
		count := m.get(&o[0], 1)
		m.set(&o[2], m.flag(m.get(&o[1], 8)&(1<<count-1), count > 63, false))
	},
	"LEAQ":  func(m *processor, o []operand) { m.set(&o[1], m.address(&o[0])) },
	"TESTQ": func(m *processor, o []operand) { m.flag(m.get(&o[0], 8)&m.get(&o[1], 8), false, false) },
	"RET":   func(m *processor, _ []operand) { m.next = -1 },

	"MOVQ": move(8), "KMOVQ": move(8), "VMOVQ": move(8), "MOVBQZX": move(1),
	"CMPB": compare(1), "CMPW": compare(2), "CMPQ": compare(8),
	"PREFETCHT0": nothing, "SFENCE": nothing, "VZEROUPPER": nothing, // the last is followed by RET
}

// arithmetic sets the last operand to a function of itself, a, and the first operand, b.
func arithmetic(f func(m *processor, a, b uint64) uint64) generalOp {
	return func(m *processor, o []operand) {
		last := &o[len(o)-1]
		m.set(last, f(m, m.get(last, 8), m.get(&o[0], 8)))
	}
}

// move copies n bytes, and extends them with zeros.
func move(n int) generalOp {
	return func(m *processor, o []operand) { m.set(&o[1], m.get(&o[0], n)) }
}

// compare sets the flags for operands of n bytes.
func compare(n int) generalOp {
	return func(m *processor, o []operand) { m.subtract(m.get(&o[0], n)<<(64-8*n), m.get(&o[1], n)<<(64-8*n)) }
}

func nothing(*processor, []operand) {}

// conditions has each condition under its names in Go's assembler and in Intel's.
var conditions = map[string]func(m *processor) bool{
	"E EQ Z": func(m *processor) bool { return m.zero },
	"NE NZ":  func(m *processor) bool { return !m.zero },
	"B CS":   func(m *processor) bool { return m.carry },
	"AE CC":  func(m *processor) bool { return !m.carry },
	"A HI":   func(m *processor) bool { return !m.carry && !m.zero },
	"L LT":   func(m *processor) bool { return m.sign != m.overflow },
	"LE":     func(m *processor) bool { return m.zero || m.sign != m.overflow },
	"GE":     func(m *processor) bool { return m.sign == m.overflow },
	"G GT":   func(m *processor) bool { return !m.zero && m.sign == m.overflow },
	"MP":     func(*processor) bool { return true }, // JMP
}

// condition returns the one that follows the prefix in a mnemonic, or nil.
func condition(mnemonic, prefix string) func(*processor) bool {
	name, ok := strings.CutPrefix(mnemonic, prefix)
	for names, holds := range conditions {
		if ok && slices.Contains(strings.Fields(names), name) {
			return holds
		}
	}
	return nil
}

// newStep returns an instruction, or nil if it is unknown.
func newStep(mnemonic string, operands []operand) func(*processor) {
	if op := generalOps[mnemonic]; op != nil {
		return func(m *processor) { op(m, operands) }
	}
	if holds := condition(mnemonic, "J"); holds != nil {
		return func(m *processor) {
			if holds(m) {
				m.next = int(operands[0].value)
			}
		}
	}
	if holds := condition(mnemonic, "CMOVQ"); holds != nil {
		return func(m *processor) {
			if value := m.get(&operands[0], 8); holds(m) {
				m.set(&operands[1], value)
			}
		}
	}
	return vectorStep(mnemonic, operands)
}
