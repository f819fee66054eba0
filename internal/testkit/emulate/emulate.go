// Package emulate interprets the amd64 assembly that avo writes, so that tests
// can run routines for which the processor lacks the instructions.
//
// It reads the very text that is assembled, and knows only the instructions
// that this module uses: any other is a panic. A routine works on the process's
// real memory and touches exactly the bytes that the processor would, so guard
// pages catch it out of bounds. Registers and the frame start as garbage.
//
// It says nothing about speed, or about how the assembler encodes the text.
package emulate

import (
	"reflect"
	"runtime"
	"sync"
	"unsafe"
)

// Func returns the routine with this name in the source, as a function of the
// type F, which is that of the routine's Go declaration and has no results.
// The source is parsed at the first call. All arguments escape to the heap.
func Func[F any](source, name string) F {
	signature := reflect.TypeFor[F]()
	if signature.NumOut() > 0 {
		panic("emulate: " + name + " has results")
	}
	// Assembly finds its arguments laid out as the fields of a struct are.
	fields := make([]reflect.StructField, signature.NumIn())
	for i := range fields {
		fields[i] = reflect.StructField{Name: string(rune('A' + i)), Type: signature.In(i)}
	}
	layout := reflect.StructOf(fields)
	parsed := sync.OnceValue(func() *program { return parse(source, name) })
	return reflect.MakeFunc(signature, func(values []reflect.Value) []reflect.Value {
		arguments := reflect.New(layout)
		for i, value := range values {
			arguments.Elem().Field(i).Set(value)
		}
		parsed().run(arguments.UnsafePointer())
		runtime.KeepAlive(values)
		return nil
	}).Interface().(F)
}

// vector is a Z register. Its first 32 and 16 bytes are the Y and X registers.
type vector [64]byte

// In processor.general, the 16 general registers are followed by the 8 mask registers,
// and then by the pseudo-registers.
const (
	firstMask    = 16
	framePointer = firstMask + 8
	stackPointer = framePointer + 1
	noRegister   = stackPointer + 1 // always 0
)

// processor is the state of one call.
type processor struct {
	general                     [noRegister + 1]uint64
	vectors                     [32]vector
	zero, sign, carry, overflow bool
	next                        int // the instruction to run
	frame                       []byte
	result                      vector // of the instruction under way
}

var processors = sync.Pool{New: func() any { return new(processor) }}

// program is a parsed function. Each step is one instruction.
type program struct {
	steps      []func(*processor)
	frameBytes int
	data       map[string][]byte // the file's symbols, whose addresses the steps hold
}

func (r *program) run(arguments unsafe.Pointer) {
	m := processors.Get().(*processor)
	if len(m.frame) < r.frameBytes {
		m.frame = make([]byte, r.frameBytes)
	}
	frame := m.frame[len(m.frame)-r.frameBytes:]
	scramble(frame)
	scramble(unsafe.Slice(&m.vectors[0][0], unsafe.Sizeof(m.vectors)))
	for i := range framePointer {
		m.general[i] = 0xDEAD_BEEF_0BAD_F00D
	}
	m.general[framePointer], m.general[stackPointer] = uint64(uintptr(arguments)), addressOf(frame)
	for m.next = 0; m.next >= 0; {
		m.next++
		r.steps[m.next-1](m)
	}
	runtime.KeepAlive(arguments)
	processors.Put(m)
}

func scramble(b []byte) {
	for n := copy(b, "garbage, of an odd length"); n < len(b); {
		n += copy(b[n:], b[:n])
	}
}

func addressOf(b []byte) uint64 { return uint64(uintptr(unsafe.Pointer(unsafe.SliceData(b)))) }

// bytesAt returns n bytes of the process's memory.
//
//go:nocheckptr
func bytesAt(address uint64, n int) []byte {
	word := uintptr(address)
	return unsafe.Slice(*(**byte)(unsafe.Pointer(&word)), n)
}
