package gf

import (
	"encoding/binary"
	"fmt"
	"sync"
	"unsafe"

	"example.com/quasicast/internal/kernel"
)

// Element is a member of a field: a number below the field's order.
type Element uint16

// Field is one of the two fields. Its value is the number of bits in an
// element. Its methods are safe for concurrent use.
type Field uint8

// The fields.
const (
	GF8  Field = 8  // GF(2^8)
	GF16 Field = 16 // GF(2^16)
)

// Valid reports whether f is GF8 or GF16.
func (f Field) Valid() bool { return f == GF8 || f == GF16 }

// Order returns the number of elements: 256 or 65,536.
func (f Field) Order() int { return 1 << f }

// String returns "GF(2^8)" or "GF(2^16)".
func (f Field) String() string { return fmt.Sprintf("GF(2^%d)", uint8(f)) }

// Mul returns a·b.
func (f Field) Mul(a, b Element) Element { return f.logs().mul(a, b) }

// Inv returns 1/a. It panics if a is zero.
func (f Field) Inv(a Element) Element { return f.logs().inv(a) }

// Div returns a/b. It panics if b is zero.
func (f Field) Div(a, b Element) Element {
	t := f.logs()
	return t.mul(a, t.inv(b))
}

// Pow returns a to the power n, where 0^0 is 1. It panics if a is zero and n
// is negative.
func (f Field) Pow(a Element, n int) Element {
	t := f.logs()
	period := int64(f.Order() - 1)
	power := int64(n) % period
	if n < 0 {
		a, power = t.inv(a), -power
	}
	if a == 0 && n != 0 {
		return 0
	}
	return t.exp[int64(t.log[a])*power%period]
}

// MulEach sets dst[i] = a[i]·b[i]. The three slices have one length, and dst
// may be the same slice as a or b.
func (f Field) MulEach(dst, a, b []Element) {
	if len(a) != len(dst) || len(b) != len(dst) {
		panic(fmt.Sprintf("gf: MulEach of %d and %d elements into %d", len(a), len(b), len(dst)))
	}
	if path := kernel.Current(); f == GF8 && hasAsm(path) && len(dst) > 0 {
		f.check(a)
		f.check(b)
		raceRead(a)
		raceRead(b)
		raceWrite(dst)
		mulEachAsm(path, dst, a, b)
		return
	}
	f.mulEachGo(dst, a, b)
}

func (f Field) mulEachGo(dst, a, b []Element) {
	t := *f.logs()
	for i := range dst {
		dst[i] = t.mul(a[i], b[i])
	}
}

// check panics unless f is a field and holds all the elements.
func (f Field) check(elements []Element) {
	if f == GF16 {
		return
	}
	if f != GF8 {
		panic(f.invalid())
	}
	var bits uint64
	rest := bytesOf(elements)
	for ; len(rest) >= 32; rest = rest[32:] {
		bits |= binary.NativeEndian.Uint64(rest) | binary.NativeEndian.Uint64(rest[8:]) |
			binary.NativeEndian.Uint64(rest[16:]) | binary.NativeEndian.Uint64(rest[24:])
	}
	for _, e := range elements[len(elements)-len(rest)/2:] {
		bits |= uint64(e)
	}
	if bits&0xFF00FF00FF00FF00 != 0 {
		panic("gf: element above 255 in GF(2^8)")
	}
}

// bytesOf returns the memory of the elements.
func bytesOf(elements []Element) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(elements))), 2*len(elements))
}

func (f Field) invalid() string {
	return fmt.Sprintf("gf: field %d is neither GF8 nor GF16", uint8(f))
}

// logTable holds a field's logarithms to the base x.
type logTable struct {
	log []uint16  // by element; log[0] means nothing
	exp []Element // two periods long, so that a sum of two logarithms needs no reduction
}

var (
	logs8  = newLogTable(0x11D, []Element{1, 2, 4, 8, 16, 32, 64, 128})
	logs16 = sync.OnceValue(func() *logTable {
		return newLogTable(0x1002D, []Element{
			0x0001, 0xACCA, 0x3C0E, 0x163E, 0xC582, 0xED2E, 0x914C, 0x4012,
			0x6C98, 0x10D8, 0x6A72, 0xB900, 0xFDB8, 0xFB34, 0xFF38, 0x991E,
		})
	})
)

func (f Field) logs() *logTable {
	switch f {
	case GF8:
		return logs8
	case GF16:
		return logs16()
	}
	panic(f.invalid())
}

// newLogTable builds the table for the polynomials modulo a primitive one,
// where bit i of an element stands for the polynomial basis[i].
func newLogTable(modulus int, basis []Element) *logTable {
	order := 1 << len(basis)
	element := make([]Element, order) // by polynomial
	for e, polynomial := range span(basis) {
		element[polynomial] = Element(e)
	}
	t := &logTable{log: make([]uint16, order), exp: make([]Element, 2*(order-1))}
	for i, power := 0, 1; i < order-1; i++ {
		e := element[power]
		t.log[e], t.exp[i], t.exp[i+order-1] = uint16(i), e, e
		if power <<= 1; power >= order {
			power ^= modulus
		}
	}
	return t
}

// span returns, for each i, the sum of the basis elements that i's bits select.
func span(basis []Element) []Element {
	sums := make([]Element, 1, 1<<len(basis))
	for _, b := range basis {
		for _, sum := range sums {
			sums = append(sums, sum^b)
		}
	}
	return sums
}

func (t *logTable) mul(a, b Element) Element {
	if a == 0 || b == 0 {
		return 0
	}
	return t.exp[int(t.log[a])+int(t.log[b])]
}

func (t *logTable) inv(a Element) Element {
	if a == 0 {
		panic("gf: division by zero")
	}
	return t.exp[len(t.log)-1-int(t.log[a])]
}
