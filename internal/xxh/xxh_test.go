package xxh

import (
	_ "embed"
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/internal/kernel"
	"example.com/quasicast/internal/testkit/emulate"
)

//go:embed advance_amd64.s
var assembly string

type (
	advanceFunc = func(acc *[Batch][4]uint64, data *[Batch][]byte, count, size int)
	sumEachFunc = func(sums []uint64, buffers [][]byte)
)

// sumEachBy is r.sumEach with any code in the place of the assembly.
func sumEachBy(r routine, advance advanceFunc, sumAlike sumEachFunc) sumEachFunc {
	return func(sums []uint64, buffers [][]byte) {
		for len(buffers) > 0 {
			n, alike := r.cut(buffers)
			if alike {
				sumAlike(sums, buffers[:n])
			} else {
				var l lanes
				for step := l.fill(widths[r], sums, buffers[:n]); step > 0; step = l.fill(widths[r], sums, buffers[:n]) {
					advance(&l.acc, &l.rest, l.count, step)
					l.retire(step, sums, buffers)
				}
			}
			sums, buffers = sums[n:], buffers[n:]
		}
	}
}

func interpreted(r routine, name string) sumEachFunc {
	lone, several := emulate.Func[func(*[4]uint64, []byte)](assembly, "advanceLone"), emulate.Func[advanceFunc](assembly, name)
	alike := emulate.Func[func([]uint64, [][]byte, *[4]uint64)](assembly, "sumAlikeAVX512")
	return sumEachBy(r, func(acc *[Batch][4]uint64, data *[Batch][]byte, count, size int) {
		if count >= minLanes[r] {
			several(acc, data, count, size)
			return
		}
		for i := range count {
			lone(&acc[i], data[i][:size])
		}
	}, func(sums []uint64, buffers [][]byte) { alike(sums, buffers, &initial) })
}

// ways has every way to hash that can run here. The routines are called directly as well,
// or a wrong one would hide behind the check at its first use. Interpreting them runs
// AVX-512 on any amd64 processor, and AVX2 beside it shows that the interpreter is right.
var ways = func() map[string]sumEachFunc {
	ways := map[string]sumEachFunc{"SumEach": SumEach, "Go twin": sumEachBy(avx512, advanceGo, sumAlikeGo)}
	for name, r := range map[string]routine{"AVX2": avx2, "AVX512": avx512} {
		if supported[r] {
			ways[name] = r.sumEach
		}
		if runtime.GOARCH == "amd64" {
			ways[name+", interpreted"] = interpreted(r, "advance"+name)
		}
	}
	return ways
}()

func requireSums(t *testing.T, buffers [][]byte) {
	t.Helper()
	const dirt = 0xBAD
	want := slices.Repeat([]uint64{dirt}, len(buffers)+1)
	oneByOne(want, buffers)
	for name, sumEach := range ways {
		got := slices.Repeat([]uint64{dirt}, len(buffers)+1)
		sumEach(got, buffers)
		require.Equal(t, want, got, name)
	}
}

func randomBytes(n int) []byte {
	data := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{1}).Read(data) // it cannot fail
	return data
}

func TestEveryCountTailAndAlignment(t *testing.T) {
	data := randomBytes(2000)
	for count := range 2*Batch + 2 {
		for tail := -1; tail <= stripe; tail++ {
			alike, unlike := make([][]byte, count), make([][]byte, count)
			for i := range count {
				alike[i], unlike[i] = data[7*i+tail+1:][:shortest+tail], data[7*i+tail+1:][:shortest+tail+i%2]
			}
			requireSums(t, alike)
			requireSums(t, unlike)
		}
	}
}

func TestBatchesOfOneLengthAmongOthers(t *testing.T) {
	data := randomBytes(2 * longestAlike)
	var buffers [][]byte
	for _, length := range []int{leastAlike/Batch - 1, leastAlike / Batch, 1436, longestAlike, longestAlike + 1, 1000} {
		for i := range 2*Batch - 1 { // so one whole batch at least
			buffers = append(buffers, data[i:][:length])
		}
	}
	requireSums(t, buffers)

	var taken []int
	sumEachBy(avx512, advanceGo, func(_ []uint64, batch [][]byte) { taken = append(taken, len(batch[0])) })(make([]uint64, len(buffers)), buffers)
	assert.Equal(t, []int{leastAlike / Batch, 1436, longestAlike, 1000, 1000}, taken)
}

func TestTooFewSumsPanic(t *testing.T) {
	sums, buffers := make([]uint64, Batch), slices.Repeat([][]byte{randomBytes(1000)}, Batch)
	assert.Panics(t, func() { SumEach(sums[:Batch-1], buffers) })
	assert.Zero(t, sums[Batch-1])
}

func TestUnequalLengths(t *testing.T) {
	data, random := randomBytes(2*longestStep+100), rand.New(rand.NewPCG(1, 2))
	for range 100 {
		buffers := make([][]byte, random.IntN(3*Batch))
		for i := range buffers {
			buffers[i] = data[random.IntN(1000):][:random.IntN(4*shortest)]
		}
		requireSums(t, buffers)
	}
	requireSums(t, [][]byte{data, nil, data[1:][:longestStep], data[2:][:longestStep+stripe-1], data[3:][:longestStep+stripe]})
}

// The longer buffer is left alone with each number of stripes, up to twice round the ring.
func TestALoneLaneOfEveryLength(t *testing.T) {
	data := randomBytes(2 * shortestAlone)
	for stripes := range 40 {
		requireSums(t, [][]byte{data[:shortest], data[1:][:shortest+stripes*stripe+5]})
		requireSums(t, [][]byte{data[:shortestAlone+stripes*stripe-1]})
	}
}

func TestKnownAnswersCatchAFaultInAnyLoop(t *testing.T) {
	for name, sumEach := range ways {
		assert.True(t, givesKnownAnswers(sumEach), name)
	}
	for r := avx2; r < routines; r++ {
		for faulty := 1; faulty <= widths[r]; faulty++ {
			assert.False(t, givesKnownAnswers(sumEachBy(r, func(acc *[Batch][4]uint64, data *[Batch][]byte, count, size int) {
				if count == faulty {
					size = stripe // as if the loop did not go round
				}
				advanceGo(acc, data, count, size)
			}, sumAlikeGo)), "the loop for %d of %d lanes", faulty, widths[r])
		}
	}
	assert.False(t, givesKnownAnswers(sumEachBy(avx512, advanceGo, func([]uint64, [][]byte) {})), "a batch of one length")
}

func TestTheKernelChoosesTheRoutine(t *testing.T) {
	for _, path := range kernel.Paths() {
		want := noRoutine
		if path == kernel.GFNI && supported[avx512] {
			want = avx512
		} else if path >= kernel.AVX2 && supported[avx2] {
			want = avx2
		}
		restore := kernel.Use(path)
		assert.Equal(t, want, current(), path)
		restore()
	}
}

func TestARoutineThatFailsItsCheckIsNotUsed(t *testing.T) {
	defer func(old [routines]func() bool) { passesSelfTest = old }(passesSelfTest)
	passesSelfTest[avx512] = func() bool { return false }
	assert.NotEqual(t, avx512, current())
	passesSelfTest[avx2] = passesSelfTest[avx512]
	assert.Equal(t, noRoutine, current())
}

func TestNothingIsAllocated(t *testing.T) {
	data := randomBytes(5000)
	assert.Zero(t, testing.AllocsPerRun(10, func() {
		var sums [3]uint64
		SumEach(sums[:], [][]byte{data, data[:9], data[1000:]})
		SumEach(sums[:], [][]byte{data[1:], data[:4999]})
	}))
}

// FuzzSumEach cuts a buffer out of repeats of data for each three bytes of cuts, and
// then as many that all have the length of the first.
func FuzzSumEach(f *testing.F) {
	f.Add([]byte("x"), []byte{})
	f.Add(randomBytes(100), randomBytes(60))
	f.Add([]byte{0xFF}, []byte{0, 0, 2, 1, 0, 2, 2, 31, 2, 3, 32, 2, 4, 0, 0})
	f.Fuzz(func(t *testing.T, data, cuts []byte) {
		const longest = 1<<11 - 1
		data = slices.Repeat(append(slices.Clip(data), 0xFF), 1+(longest+256)/(len(data)+1))
		var buffers [][]byte
		for cut := range slices.Chunk(cuts[:min(len(cuts), 90)/3*3], 3) {
			buffers = append(buffers, data[cut[0]:][:(int(cut[1])|int(cut[2])<<8)&longest])
		}
		requireSums(t, buffers)
		for i := range buffers {
			buffers[i] = buffers[i][:len(buffers[0])]
		}
		requireSums(t, buffers)
	})
}
