package xxh

import (
	"bytes"
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"
	"unsafe"

	"github.com/cespare/xxhash/v2"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/internal/kernel"
	"example.com/quasicast/internal/testkit/emulate"
)

type (
	xorFunc     = func(acc *[Batch][4]uint64, dst, a, b *[Batch][]byte, count, size int, bypass bool)
	sumXORsFunc = func(sums []uint64, dst, a, b [][]byte, cold bool)
)

// sumXORsBy is SumXORs with any code in the routine's place.
func sumXORsBy(xor xorFunc) sumXORsFunc {
	return func(sums []uint64, dst, a, b [][]byte, cold bool) {
		l := startXORs(dst, a, b)
		for step := l.next(sums); step > 0; step = l.next(sums) {
			xor(&l.acc, &l.rest, &l.restA, &l.restB, l.count, step, cold && l.canBypass(step))
			l.retire(step, sums, dst)
		}
	}
}

// xorWays has SumXORs on each path, the Go twin, and AVX-512 interpreted where it cannot run.
var xorWays = func() map[string]sumXORsFunc {
	ways := map[string]sumXORsFunc{"Go twin": sumXORsBy(xorGo)}
	for _, path := range kernel.Paths() {
		ways[path.String()] = func(sums []uint64, dst, a, b [][]byte, cold bool) {
			defer kernel.Use(path)()
			SumXORs(sums, dst, a, b, cold)
		}
	}
	if runtime.GOARCH == "amd64" && !supported[avx512] {
		ways["AVX512, interpreted"] = sumXORsBy(emulate.Func[xorFunc](assembly, "xorAVX512"))
	}
	return ways
}()

// requireXORs checks every way against plain loops and cespare/xxhash.
func requireXORs(t *testing.T, dst, a, b [][]byte) {
	t.Helper()
	want, wantSums := make([][]byte, len(dst)), make([]uint64, len(dst))
	for i := range dst {
		want[i] = bytes.Clone(a[i][:len(dst[i])])
		for k := 0; b[i] != nil && k < len(want[i]); k++ {
			want[i][k] ^= b[i][k]
		}
		wantSums[i] = xxhash.Sum64(want[i])
	}
	for name, sumXORs := range xorWays {
		for _, cold := range []bool{false, true} {
			for _, out := range dst {
				copy(out, bytes.Repeat([]byte{0xA5}, len(out)))
			}
			sums := make([]uint64, len(dst))
			sumXORs(sums, dst, a, b, cold)
			require.Equal(t, wantSums, sums, name)
			require.True(t, slices.EqualFunc(want, dst, bytes.Equal), name)
		}
	}
}

// requireXORsOf makes buffers of these lengths, each dst so many bytes past a
// stripe's boundary, and checks the bytes around them too. Every third is a copy.
func requireXORsOf(t *testing.T, data []byte, offset int, lengths ...int) {
	t.Helper()
	var areas, dst, a, b [][]byte
	for i, n := range lengths {
		area := make([]byte, n+4*stripe)
		start := stripe + int(-uintptr(unsafe.Pointer(&area[0]))%stripe) + offset
		areas, dst, a, b = append(areas, area), append(dst, area[start:][:n]), append(a, data[i:][:n+i%2]), append(b, data[3*i+50:][:n])
		if i%3 == 2 {
			b[i] = nil
		}
	}
	requireXORs(t, dst, a, b)
	for i, area := range areas {
		clear(dst[i])
		require.Equal(t, len(area), bytes.Count(area, []byte{0}), "a byte beside dst[%d] was written", i)
	}
}

func TestXORsOfEveryCountTailAndAlignment(t *testing.T) {
	data := randomBytes(2 * shortestCold)
	for count := range xorWidth + 2 {
		for tail := -1; tail <= stripe; tail++ {
			requireXORsOf(t, data, tail+1, slices.Repeat([]int{shortest + tail}, count)...)
		}
		for _, offset := range []int{0, 1, 16} {
			requireXORsOf(t, data, offset, slices.Repeat([]int{shortestCold + 5}, count)...)
		}
	}
}

func TestXORsOfUnequalLengths(t *testing.T) {
	data, random := randomBytes(longestStep+1000), rand.New(rand.NewPCG(1, 2))
	for range 30 {
		lengths := make([]int, random.IntN(3*xorWidth))
		for i := range lengths {
			lengths[i] = random.IntN(4 * shortest)
		}
		requireXORsOf(t, data, 0, lengths...)
	}
	requireXORsOf(t, data, 0, longestStep+100, 0, longestStep+stripe, shortestCold)
}

func TestXORsAllocateNothing(t *testing.T) {
	data, out := randomBytes(5000), make([]byte, 5000)
	sums, dst, a, b := make([]uint64, 2), [][]byte{out[:4000], out[4000:]}, [][]byte{data, data}, [][]byte{data[1:], nil}
	assert.Zero(t, testing.AllocsPerRun(10, func() { SumXORs(sums, dst, a, b, true) }))
}

// FuzzSumXORs takes a length from each two bytes of cuts.
func FuzzSumXORs(f *testing.F) {
	f.Add([]byte("x"), byte(0), []byte{0, 0x20, 7, 0x21})
	f.Add(randomBytes(100), byte(3), randomBytes(20))
	f.Fuzz(func(t *testing.T, data []byte, offset byte, cuts []byte) {
		const longest = 2*shortestCold - 1
		data = slices.Repeat(append(slices.Clip(data), 0xFF), 1+(longest+256)/(len(data)+1))
		var lengths []int
		for cut := range slices.Chunk(cuts[:min(len(cuts), 20)/2*2], 2) {
			lengths = append(lengths, (int(cut[0])|int(cut[1])<<8)&longest)
		}
		requireXORsOf(t, data, int(offset%stripe), lengths...)
	})
}
