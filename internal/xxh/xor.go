package xxh

import (
	"crypto/subtle"
	"unsafe"
)

// Copying a buffer and then hashing it leaves first the multipliers idle and then
// the memory bus. This file does both in one loop, on the lanes of SumEach.

const (
	xorWidth = 4 // lanes
	// shortestCold is the length from which bypassing the cache saves more than the
	// memory fence after it costs.
	shortestCold = 8 << 10
)

// zeros is the second term of a copy. It is never written.
var zeros [longestStep]byte

// SumXORs sets dst[i] to the XOR of a[i] and b[i], or to a[i] if b[i] is nil,
// and sums[i] to its XXH64. No term is shorter than its dst, or overlaps any dst.
//
// A plain store first fetches the line that it overwrites. If cold, the caller
// expects dst neither to be in the cache nor to be read soon, and long buffers
// are written past the cache, which spares that.
func SumXORs(sums []uint64, dst, a, b [][]byte, cold bool) {
	r := current()
	if r == noRoutine || !hasXOR {
		for i := range dst {
			xorPart(dst[i], a[i], b[i], 0)
		}
		SumEach(sums, dst)
		return
	}
	l := startXORs(dst, a, b)
	for step := l.next(sums); step > 0; step = l.next(sums) {
		r.xor(&l.acc, &l.rest, &l.restA, &l.restB, l.count, step, cold && l.canBypass(step))
		l.retire(step, sums, dst)
	}
}

// xorPart computes dst from an offset on.
func xorPart(dst, a, b []byte, from int) {
	if b == nil {
		copy(dst[from:], a[from:len(dst)])
	} else {
		subtle.XORBytes(dst[from:], a[from:len(dst)], b[from:len(dst)])
	}
}

// xorLanes are lanes whose buffers are computed as they are hashed.
type xorLanes struct {
	lanes
	dst, a, b    [][]byte
	restA, restB [Batch][]byte // the terms of rest
}

// startXORs computes the bytes that no lane will: short buffers, and the ends of the others.
func startXORs(dst, a, b [][]byte) xorLanes {
	for i, out := range dst {
		if len(out) < shortest {
			xorPart(out, a[i], b[i], 0)
		} else if len(out)%stripe != 0 {
			xorPart(out, a[i], b[i], len(out)&^(stripe-1))
		}
	}
	return xorLanes{dst: dst, a: a, b: b}
}

// next fills the free lanes as lanes.fill does, and sets each lane's terms for the
// step that it returns.
func (l *xorLanes) next(sums []uint64) (step int) {
	step = l.fill(xorWidth, sums, l.dst)
	for lane, i := range l.buffer[:l.count] {
		done := len(l.dst[i]) - len(l.rest[lane])
		l.restA[lane], l.restB[lane] = l.a[i][done:len(l.a[i]):len(l.a[i])][:step], zeros[:step]
		if b := l.b[i]; b != nil {
			l.restB[lane] = b[done:len(b):len(b)][:step]
		}
	}
	return step
}

func (l *xorLanes) canBypass(step int) bool {
	var addresses uintptr
	for _, rest := range l.rest[:l.count] {
		addresses |= uintptr(unsafe.Pointer(&rest[0]))
	}
	return step >= shortestCold && addresses%stripe == 0
}

// xorGo sets the first size bytes of dst[i] to a[i] XOR b[i], and is advanceGo on
// them. It is the twin of the assembly routines, for which bypass changes only speed.
func xorGo(acc *[Batch][4]uint64, dst, a, b *[Batch][]byte, count, size int, _ bool) {
	for i := range count {
		subtle.XORBytes(dst[i][:size], a[i][:size], b[i][:size])
	}
	advanceGo(acc, dst, count, size)
}
