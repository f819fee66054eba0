//go:build race

package gf

import (
	"runtime"
	"unsafe"
)

// The race detector does not see into assembly, so these tell it what is touched.

func raceRead[T byte | Element](s []T) {
	if len(s) > 0 {
		runtime.RaceReadRange(unsafe.Pointer(&s[0]), len(s)*int(unsafe.Sizeof(s[0])))
	}
}

func raceWrite[T byte | Element](s []T) {
	if len(s) > 0 {
		runtime.RaceWriteRange(unsafe.Pointer(&s[0]), len(s)*int(unsafe.Sizeof(s[0])))
	}
}

// raceAccess notes that n bytes of each output are written, and of each input read.
func raceAccess(out, in [][]byte, n int) {
	for _, b := range out {
		raceWrite(b[:n])
	}
	for _, b := range in {
		raceRead(b[:n])
	}
}

// raceAccessAll is raceAccess for buffers of any lengths.
func raceAccessAll(out, in [][]byte) {
	for _, b := range out {
		raceWrite(b)
	}
	for _, b := range in {
		raceRead(b)
	}
}
