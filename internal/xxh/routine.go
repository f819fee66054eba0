package xxh

import (
	"slices"
	"sync"

	"example.com/quasicast/internal/kernel"
)

// A routine is one piece of code that advances lanes. It is a number and not a function,
// because the lanes would escape to the heap through a function value.
type routine int

const (
	noRoutine routine = iota
	avx2
	avx512
	routines
)

// widths has the lanes of each routine.
var widths = [routines]int{avx2: 4, avx512: 8}

// minLanes has the number of lanes from which a routine is faster than advanceLone on
// each. A round in AVX2 is a long chain of dependent instructions, which on some
// processors takes as long as two rounds in general registers.
var minLanes = [routines]int{avx2: 3, avx512: 2}

// current returns the routine that goes with the kernel path in use. AVX-512 goes with
// the GFNI path alone: processors that have it without GFNI are old enough to lower
// their clock for it.
func current() routine {
	switch path := kernel.Current(); {
	case path >= kernel.GFNI && supported[avx512] && passesSelfTest[avx512]():
		return avx512
	case path >= kernel.AVX2 && supported[avx2] && passesSelfTest[avx2]():
		return avx2
	}
	return noRoutine
}

func (r routine) sumEach(sums []uint64, buffers [][]byte) {
	for len(buffers) > 0 {
		n, alike := r.cut(buffers)
		if alike {
			sumAlike(sums, buffers[:n])
		} else {
			r.sumInLanes(sums, buffers[:n])
		}
		sums, buffers = sums[n:], buffers[n:]
	}
}

// cut returns how many buffers to hash next: a batch for sumAlike, or all up to the next such.
func (r routine) cut(buffers [][]byte) (n int, alike bool) {
	if r != avx512 {
		return len(buffers), false
	}
	for n < len(buffers) {
		end := min(n+Batch, len(buffers))
		if areAlike(buffers[n:end]) {
			if n == 0 {
				return end, true
			}
			break
		}
		n = end
	}
	return n, false
}

// areAlike reports whether sumAlike can take a batch, and is the fastest way to.
func areAlike(batch [][]byte) bool {
	length := len(batch[0])
	for _, buffer := range batch[1:] {
		if len(buffer) != length {
			return false
		}
	}
	return len(batch) > 1 && length <= longestAlike && len(batch)*length >= leastAlike
}

func (r routine) sumInLanes(sums []uint64, buffers [][]byte) {
	var l lanes
	for {
		step := l.fill(widths[r], sums, buffers)
		if step == 0 {
			return
		}
		r.advance(&l.acc, &l.rest, l.count, step)
		l.retire(step, sums, buffers)
	}
}

// passesSelfTest reports whether a routine, which the processor must be able to run,
// gave the right hashes at its first use. A wrong hash would be stored in inventories
// and plans, and few test machines can run every routine, so each is checked where it
// is used.
var passesSelfTest = [routines]func() bool{
	avx2:   sync.OnceValue(func() bool { return givesKnownAnswers(avx2.sumEach) }),
	avx512: sync.OnceValue(func() bool { return givesKnownAnswers(avx512.sumEach) }),
}

// givesKnownAnswers hashes a batch of one length, with a tail that needs every step. Then
// come buffers that end one after another, so that the loop for each number of lanes runs,
// and goes round more than once.
func givesKnownAnswers(sumEach func(sums []uint64, buffers [][]byte)) bool {
	const gap = 20*stripe + 1 // more than the ring of advanceLone
	data := make([]byte, shortest+Batch*(gap+1))
	for i := range data {
		data[i] = byte(scramble(uint64(i)) >> 56)
	}
	buffers, got, want := make([][]byte, 2*Batch), make([]uint64, 2*Batch), make([]uint64, 2*Batch)
	for i := range Batch {
		buffers[i], buffers[Batch+i] = data[i:][:shortest+stripe-1], data[i:][:shortest+i*gap]
	}
	oneByOne(want, buffers)
	sumEach(got, buffers)
	return slices.Equal(got, want)
}
