package protocol

import (
	"math/bits"
	"sync"
)

// frameSize is the size of the header that comes before a chunk's data in its message.
const frameSize = runSize + 1 + 4 + 4 // run, type, stream, number

// A Buffer is memory for a chunk, with room before it for the message's header, so
// that sealing the message is the only copy. Large buffers come from pools: at a
// gigabyte a second, clearing and collecting them would cost as much as sealing.
type Buffer struct {
	framed []byte  // the header, and then the chunk
	pooled *[]byte // the memory to give back to a pool, or nil
}

// buffers[i] has memory for chunks of maxChunk>>i bytes.
var buffers [4]sync.Pool

// poolOf returns the index of the pool with the smallest buffers that hold size
// bytes. The index is out of range if size is too large or too small for the pools.
func poolOf(size int) int { return bits.Len(uint(maxChunk/max(size, 1))) - 1 }

// newBuffer returns an empty chunk with room for size bytes.
func newBuffer(size int) Buffer {
	i := poolOf(size)
	if i < 0 || i >= len(buffers) {
		return Buffer{framed: make([]byte, frameSize, frameSize+size)}
	}
	memory, _ := buffers[i].Get().(*[]byte)
	if memory == nil {
		memory = new(make([]byte, frameSize+maxChunk>>i))
	}
	return Buffer{(*memory)[:frameSize], memory}
}

// Bytes returns the chunk.
func (b Buffer) Bytes() []byte { return b.framed[frameSize:] }

// Release lets the memory be used again. It does nothing for the zero Buffer.
func (b Buffer) Release() {
	if b.pooled != nil {
		buffers[poolOf(len(*b.pooled)-frameSize)].Put(b.pooled)
	}
}
