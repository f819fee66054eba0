// Package xxh computes XXH64 of several buffers at once, with XXH64's own values.
//
// XXH64 takes a buffer in stripes of 32 bytes, and each stripe waits for the one before,
// so one buffer can hardly keep vector multipliers busy. Several can. Each buffer under way
// has a lane. All lanes advance together until one has no stripe left; that buffer is
// finished in plain Go, and the next takes its lane. So buffers of unlike lengths keep the
// lanes full too, for the cost of one call to the assembly each.
//
// For a packet, starting and finishing in Go costs more than its stripes do. So with
// AVX-512, a batch of short buffers of one length is hashed in assembly from end to end.
//
// Where there is no vector code, and for a short buffer, cespare/xxhash does the work.
package xxh

import (
	"slices"

	"github.com/cespare/xxhash/v2"
)

//go:generate go run -C asmgen . -pkg xxh -out ../advance_amd64.s -stubs ../advance_amd64.go

// Batch is the number of buffers that fills the lanes of every routine. Multiples of it are best.
const Batch = 8

const (
	// shortest is the least length for which a lane saves more than setting it up costs.
	shortest = 16 * stripe
	// shortestAlone is the same for a buffer that comes by itself or has only AVX2, and gains less.
	shortestAlone = 8 << 10
	// leastAlike is the same for the bytes of a whole batch of one length. Each buffer
	// then has at least a stripe.
	leastAlike = 16 * stripe
	// Above longestAlike, finishing in Go costs next to nothing. Lanes are then better,
	// since sumAlike does the work of a whole batch even for a part of one.
	longestAlike = 16 << 10
	// longestStep bounds one call to assembly, which the runtime cannot interrupt.
	longestStep = 256 << 10
)

// SumEach sets sums[i] to the XXH64, with seed 0, of buffers[i]. The buffers
// may have any lengths and may overlap. It panics if sums is shorter than
// buffers. It allocates nothing, keeps neither slice, and is safe for
// concurrent use.
func SumEach(sums []uint64, buffers [][]byte) {
	if r := current(); r.gainsOn(buffers) {
		r.sumEach(sums, buffers)
	} else {
		oneByOne(sums, buffers)
	}
}

// gainsOn reports whether the routine is faster on these buffers than hashing them one
// by one. On short buffers AVX2 gains little if they are in the cache, and loses if
// not.
func (r routine) gainsOn(buffers [][]byte) bool {
	isLong := func(buffer []byte) bool { return len(buffer) >= shortestAlone }
	return r == avx512 && len(buffers) > 1 || r != noRoutine && slices.ContainsFunc(buffers, isLong)
}

func oneByOne(sums []uint64, buffers [][]byte) {
	for i, buffer := range buffers {
		sums[i] = xxhash.Sum64(buffer)
	}
}

// lanes is the state of the buffers under way, which have the first count lanes.
type lanes struct {
	acc    [Batch][4]uint64
	rest   [Batch][]byte // what is not yet in acc: a stripe at least, between steps
	buffer [Batch]int    // by lane, the index of its buffer
	count  int
	taken  int // how many buffers have been started
}

// fill gives buffers to the free lanes of the first width, and returns the bytes by which
// all lanes can advance. That is 0 when every sum is set.
func (l *lanes) fill(width int, sums []uint64, buffers [][]byte) int {
	for ; l.count < width && l.taken < len(buffers); l.taken++ {
		buffer := buffers[l.taken]
		if len(buffer) < shortest {
			sums[l.taken] = xxhash.Sum64(buffer)
			continue
		}
		l.acc[l.count], l.rest[l.count], l.buffer[l.count] = initial, buffer, l.taken
		l.count++
	}
	if l.count == 0 {
		return 0
	}
	step := longestStep
	for _, rest := range l.rest[:l.count] {
		step = min(step, len(rest))
	}
	return step &^ (stripe - 1)
}

// retire notes that all lanes have advanced by step, and frees those with no stripe left.
func (l *lanes) retire(step int, sums []uint64, buffers [][]byte) {
	for i := l.count - 1; i >= 0; i-- {
		rest, b := l.rest[i][step:], l.buffer[i]
		if len(rest) >= stripe {
			l.rest[i] = rest
			continue
		}
		sums[b] = finish(&l.acc[i], len(buffers[b]), rest)
		if l.count--; i < l.count {
			l.acc[i], l.rest[i], l.buffer[i] = l.acc[l.count], l.rest[l.count], l.buffer[l.count]
		}
	}
}
