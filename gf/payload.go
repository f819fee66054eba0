package gf

import (
	"encoding/binary"
	"unsafe"

	"example.com/quasicast/internal/kernel"
)

// A GF(2^16) payload is made of groups: 32 low bytes, then 32 high bytes. A
// group is also one vector, and one cache line.
const (
	group     = 64
	halfGroup = group / 2
	// strip is the most bytes of each payload that a kernel holds in registers.
	strip = 4 * group
)

// Padded returns how many bytes a combination of n-byte inputs must keep to be
// decodable: n in GF(2^8), and n rounded up to a multiple of 64 in GF(2^16).
func (f Field) Padded(n int) int {
	if f == GF16 {
		return roundUp(n, group)
	}
	return n
}

// whole returns how many of the first n bytes of a payload hold only complete symbols.
func (f Field) whole(n int) int {
	if f == GF16 {
		return n &^ (group - 1)
	}
	return n
}

// rowBytes returns the size of the whole groups that hold n symbols.
// Elimination keeps its rows as such payloads, to run on the same kernels.
func (f Field) rowBytes(n int) int { return roundUp(n*int(f/8), group) }

// lowByte returns the offset of the low byte of symbol i in GF(2^16).
func lowByte(i int) int { return i + i&^(halfGroup-1) }

func (f Field) symbol(payload []byte, i int) Element {
	if f == GF8 {
		return Element(payload[i])
	}
	i = lowByte(i)
	return Element(payload[i]) | Element(payload[i+halfGroup])<<8
}

func (f Field) setSymbol(payload []byte, i int, e Element) {
	if f == GF16 {
		i = lowByte(i)
		payload[i+halfGroup] = byte(e >> 8)
	}
	payload[i] = byte(e)
}

// column sets dst[r] to symbol i of rows[r].
func (f Field) column(dst []Element, rows [][]byte, i int) {
	dst = dst[:len(rows)]
	if f == GF8 {
		for r, row := range rows {
			dst[r] = Element(row[i])
		}
		return
	}
	for r, row := range rows {
		dst[r] = GF16.symbol(row, i)
	}
}

// toPayload makes the elements the first symbols of payload.
func (f Field) toPayload(payload []byte, elements []Element) {
	if f == GF8 && len(elements) >= halfGroup && hasAsm(kernel.Current()) {
		narrowAsm(payload[:len(elements)], elements)
		return
	}
	for len(elements) >= halfGroup {
		for i := 0; i < halfGroup; i += 4 {
			four := (*[4]Element)(elements[i:])
			lanes := uint64(four[0]) | uint64(four[1])<<16 | uint64(four[2])<<32 | uint64(four[3])<<48
			binary.LittleEndian.PutUint32(payload[i:], lowBytes(lanes))
			if f == GF16 {
				binary.LittleEndian.PutUint32(payload[i+halfGroup:], lowBytes(lanes>>8))
			}
		}
		elements, payload = elements[halfGroup:], payload[halfGroup*int(f/8):]
	}
	for i, e := range elements {
		f.setSymbol(payload, i, e)
	}
}

// toElements fills elements with the first symbols of payload.
func (f Field) toElements(elements []Element, payload []byte) {
	if f == GF8 && len(elements) >= halfGroup && hasAsm(kernel.Current()) {
		widenAsm(elements, payload[:len(elements)])
		return
	}
	for len(elements) >= halfGroup {
		for i := 0; i < halfGroup; i += 4 {
			lanes := toLanes(binary.LittleEndian.Uint32(payload[i:]))
			if f == GF16 {
				lanes |= toLanes(binary.LittleEndian.Uint32(payload[i+halfGroup:])) << 8
			}
			four := (*[4]Element)(elements[i:])
			four[0], four[1], four[2], four[3] = Element(lanes), Element(lanes>>16), Element(lanes>>32), Element(lanes>>48)
		}
		elements, payload = elements[halfGroup:], payload[halfGroup*int(f/8):]
	}
	for i := range elements {
		elements[i] = f.symbol(payload, i)
	}
}

// lowBytes returns the low bytes of four 16-bit lanes.
func lowBytes(lanes uint64) uint32 {
	lanes &= 0x00FF00FF00FF00FF
	lanes = (lanes | lanes>>8) & 0x0000FFFF0000FFFF
	return uint32(lanes | lanes>>16)
}

// toLanes puts four bytes into 16-bit lanes.
func toLanes(bytes uint32) uint64 {
	lanes := (uint64(bytes) | uint64(bytes)<<16) & 0x0000FFFF0000FFFF
	return (lanes | lanes<<8) & 0x00FF00FF00FF00FF
}

// newPayloads returns count zeroed payloads, each at the start of a cache line.
func newPayloads(count, size int) [][]byte {
	stride := roundUp(size, group)
	memory := make([]byte, count*stride+group)
	memory = memory[-uintptr(unsafe.Pointer(&memory[0]))%group:]
	payloads := make([][]byte, count)
	for i := range payloads {
		payloads[i] = memory[i*stride:][:size:size]
	}
	return payloads
}

// roundUp rounds n up to a multiple of unit, a power of two.
func roundUp(n, unit int) int { return (n + unit - 1) &^ (unit - 1) }

// appendRanges appends bytes at to at+n of each buffer to views.
func appendRanges(views, buffers [][]byte, at, n int) [][]byte {
	for _, b := range buffers {
		views = append(views, b[at:at+n])
	}
	return views
}
