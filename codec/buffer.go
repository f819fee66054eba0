package codec

import (
	"math/bits"
	"sync"
)

// margin is the space before and after a payload. It holds a packet's header or
// checksum, and keeps large payloads on a cache line's boundary.
const margin = 64

// A buffer is a pooled payload with space for a header before it and a checksum after
// it, so that it becomes a packet without a copy. It has one owner, who frees it once.
type buffer struct {
	memory []byte
	size   int
}

// pools[c] holds buffers for payloads of up to 2^c bytes.
var pools [31]sync.Pool

func sizeClass(size int) int { return bits.Len(uint(max(size, margin) - 1)) }

// newBuffer returns a buffer whose payload has arbitrary contents.
func newBuffer(size int) *buffer {
	class := sizeClass(size)
	b, ok := pools[class].Get().(*buffer)
	if !ok {
		b = &buffer{memory: make([]byte, 1<<class+2*margin)}
	}
	b.size = size
	return b
}

// free gives the buffer back. It does nothing for nil.
func (b *buffer) free() {
	if b != nil {
		pools[sizeClass(b.size)].Put(b)
	}
}

func (b *buffer) payload() []byte { return b.memory[margin : margin+b.size : margin+b.size] }

func (b *buffer) packet() []byte {
	end := margin + b.size + checksumSize
	return b.memory[margin-headerSize : end : end]
}

// An arena hands out buffers that are freed together. It may have nil entries.
type arena []*buffer

func (a *arena) get(size int) *buffer {
	b := newBuffer(size)
	*a = append(*a, b)
	return b
}

func (a *arena) free() {
	for _, b := range *a {
		b.free()
	}
	*a = emptied(*a)
}

// emptied returns a list with no elements, in memory that no longer refers to the old ones.
func emptied[T any](list []T) []T {
	clear(list)
	return list[:0]
}
