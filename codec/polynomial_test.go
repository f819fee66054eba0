package codec_test

import (
	"context"
	"errors"
	"math/rand/v2"
	"runtime/debug"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"example.com/quasicast/codec"
	"example.com/quasicast/gf"
	"example.com/quasicast/internal/ascending"
)

// polynomialBlock returns a block as the optimal planner makes them: a few bursts, whose rows are
// polynomials of degrees below the number of rows. User 0 sends them all.
func polynomialBlock(r *rand.Rand, field gf.Field, segments, rows int) codec.Block {
	b := codec.Block{Field: field, Segments: ascending.UpTo(segments)}
	for _, point := range r.Perm(segments) {
		b.Points = append(b.Points, gf.Element(point))
	}
	for left := rows; left > 0; {
		burst := codec.Burst{Count: min(left, 1+r.IntN(rows/2)), First: slices.Repeat([]gf.Element{1}, segments)}
		for _, root := range r.Perm(segments)[:rows-burst.Count] {
			for j, point := range b.Points {
				burst.First[j] = field.Mul(burst.First[j], point^b.Points[root])
			}
		}
		b.Bursts, left = append(b.Bursts, burst), left-burst.Count
	}
	return b
}

// receiving returns the fixture of one block, in which user 1 lacks the given segments.
func receiving(t *testing.T, b codec.Block, lacked []int, size func(int) int) *fixture {
	plan, err := codec.NewPlan([]string{"sender", "receiver"}, len(b.Segments), []codec.Block{b})
	require.NoError(t, err)
	held := slices.DeleteFunc(slices.Clone(b.Segments), func(s int) bool { return slices.Contains(lacked, s) })
	return newFixture(t, plan, [][]int{b.Segments, held}, size)
}

// checkPolynomialBlock decodes a block with a few more rows than the receiver needs, from packets
// in any order. Some of the blocks only look like the planner's.
func checkPolynomialBlock(t *testing.T, seed uint64, field gf.Field, segments, rows, size int) {
	r := rand.New(rand.NewPCG(seed, 0))
	b, lacked := polynomialBlock(r, field, segments, rows), r.Perm(segments)[:rows-4-r.IntN(rows/4)]
	if r.IntN(3) == 0 { // a phase
		b.Bursts = []codec.Burst{{Count: rows, First: slices.Repeat([]gf.Element{1}, segments)}}
	}
	switch first := b.Bursts[r.IntN(len(b.Bursts))].First; r.IntN(8) {
	case 0:
		first[r.IntN(segments)] ^= 2
	case 1:
		b.Points[lacked[0]] = b.Points[r.IntN(segments)]
	}
	ragged := r.IntN(2)
	f := receiving(t, b, lacked, func(int) int { return size - ragged*r.IntN(2)*r.IntN(size+1) })
	wants, unwanted := make([][]int, segments), lacked[:r.IntN(2)*r.IntN(len(lacked))]
	for _, s := range lacked[len(unwanted):] {
		wants[s] = []int{1}
	}
	var err error
	f.plan, err = f.plan.WithWants(wants)
	require.NoError(t, err)

	store, packets := f.store(1), f.packets()
	if r.IntN(2) == 0 {
		packets = shuffled(packets, seed)
	}
	d := f.decoder(store, codec.DecoderOptions{User: "receiver"})
	require.NoError(t, d.AddBatch(t.Context(), packets), "seed %d", seed)
	for s, want := range f.segments {
		// Random polynomials may be dependent. What is decoded must be right even so.
		require.True(t, !store.Has(s) || slices.Equal(want, store.Segment(s)), "seed %d, segment %d", seed, s)
	}
	var unknown [][]gf.Element
	for _, row := range b.Rows() {
		part := make([]gf.Element, len(lacked))
		for i, s := range lacked {
			part[i] = row[s]
		}
		unknown = append(unknown, part)
	}
	require.Equal(t, eliminate(field, unknown) == len(lacked), d.Done(), "seed %d", seed)
}

func FuzzPolynomialBlocks(f *testing.F) {
	for seed := range uint64(40) {
		f.Add(seed, uint16(seed*13), uint8(seed*7), uint16(seed*101))
	}
	f.Fuzz(func(t *testing.T, seed uint64, segments uint16, rows uint8, size uint16) {
		if seed%2 == 0 {
			checkPolynomialBlock(t, seed, gf.GF8, 200+int(segments%57), 70+int(rows%30), 512+int(size%2000))
		} else {
			checkPolynomialBlock(t, seed, gf.GF16, 200+int(segments%400), 24+int(rows%60), 512+int(size%2000))
		}
	})
}

// These blocks have too many segments to read at once.
func TestWidePolynomialBlocks(t *testing.T) {
	for seed := range uint64(12) {
		checkPolynomialBlock(t, seed, gf.GF16, 400, 40, 33<<10+1)
	}
}

// Planners make no such blocks, but a plan may have them.
func TestBlocksThatCannotBeFolded(t *testing.T) {
	ones := func(n int) []gf.Element { return slices.Repeat([]gf.Element{1}, n) }
	decode := func(name string, b codec.Block, lacked int, size func(int) int, heard func(packets [][]byte) [][]byte) {
		t.Run(name, func(t *testing.T) {
			f := receiving(t, b, ascending.UpTo(lacked), size)
			store := f.store(1)
			d := f.decoder(store, codec.DecoderOptions{})
			require.NoError(t, d.AddBatch(t.Context(), heard(f.packets())))
			f.requireWhole(d, store)
		})
	}
	r := rand.New(rand.NewPCG(1, 0))
	b := polynomialBlock(r, gf.GF16, 400, 4)
	b.Bursts = []codec.Burst{{Count: 200, First: ones(400)}}
	b.Points[100] = b.Points[0]
	decode("an extra column has an unknown's point", b, 100, sized(1024), func(packets [][]byte) [][]byte { return packets[1:] })

	b = polynomialBlock(r, gf.GF16, 400, 4)
	b.Bursts = []codec.Burst{{Count: 250, First: append(ones(201), make([]gf.Element, 199)...)}}
	decode("fewer known columns than rows passed over", b, 200, sized(1024), func(packets [][]byte) [][]byte { return packets[9:] })

	b.Bursts = []codec.Burst{{Count: 3, First: append([]gf.Element{0}, ones(399)...)}, {Count: 1, First: ones(400)}}
	defer debug.SetGCPercent(debug.SetGCPercent(-1)) // a collection would empty the pools
	decode("a wide block, which leaves its buffers dirty", b, 4, sized(53<<10), slices.Clone)
	decode("a wide block with rows of different lengths", b, 4, func(s int) int { return (53 - min(s, 1)*20) << 10 }, slices.Clone)
}

// A wide block's known segments are hashed only after a wrong result, in a second attempt.
func TestFaultsInAWideBlock(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 0))
	f := receiving(t, polynomialBlock(r, gf.GF16, 400, 40), ascending.UpTo(34), sized(33<<10))
	packets := f.packets()

	t.Run("each bad segment is named once", func(t *testing.T) {
		var faults []int
		store := &checkingStore{MemoryStore: f.store(1), f: f, corrupt: map[int]bool{50: true, 399: true}}
		disk := &unreadable{Store: store, bad: func(segment int) bool { return segment == 200 }}
		d := f.decoder(disk, codec.DecoderOptions{KeepGoing: func(e *codec.SegmentError) { faults = append(faults, e.Segment) }})
		require.NoError(t, d.AddBatch(t.Context(), packets))
		require.ElementsMatch(t, []int{50, 200, 399}, faults)
		require.True(t, d.Done(), "the rows to spare stand in for them")
		require.Equal(t, 1, disk.failures)
	})
	t.Run("nothing can be read", func(t *testing.T) {
		faults, disk := 0, &unreadable{Store: f.store(1), bad: func(int) bool { return true }}
		d := f.decoder(disk, codec.DecoderOptions{KeepGoing: func(*codec.SegmentError) { faults++ }})
		require.NoError(t, d.AddBatch(t.Context(), packets))
		require.False(t, disk.Has(0))
		require.Equal(t, disk.failures, faults)
		require.Equal(t, len(f.holdings[1]), faults)
	})
	t.Run("a segment that depends on none of them is still stored", func(t *testing.T) {
		b := codec.Block{Field: gf.GF16, Segments: ascending.UpTo(400), Bursts: []codec.Burst{
			{Count: 1, First: append([]gf.Element{1}, make([]gf.Element, 399)...)},
			{Count: 1, First: slices.Repeat([]gf.Element{1}, 400)},
		}}
		f := receiving(t, b, []int{0, 1}, sized(33<<10))
		store := f.store(1)
		disk := &unreadable{Store: store, bad: func(int) bool { return true }}
		d := f.decoder(disk, codec.DecoderOptions{KeepGoing: func(*codec.SegmentError) {}})
		require.NoError(t, d.AddBatch(t.Context(), f.packets()))
		require.True(t, slices.Equal(f.segments[0], store.Segment(0)))
		require.False(t, store.Has(1))
	})
	t.Run("a read that is wrong once blames no packet", func(t *testing.T) {
		calls, store := 0, &hookedStore{MemoryStore: f.store(1)}
		require.NoError(t, store.Write(399, f.segments[398]))
		store.hook = func(context.Context) error {
			if calls++; calls > len(f.holdings[1]) {
				return store.Write(399, f.segments[399])
			}
			return nil
		}
		d := f.decoder(store, codec.DecoderOptions{})
		require.NoError(t, d.AddBatch(t.Context(), packets))
		f.requireWhole(d, store.MemoryStore)
	})
	t.Run("a context that ends meanwhile blames no packet", func(t *testing.T) {
		ctx, cancel := context.WithCancel(t.Context())
		calls, store := 0, &hookedStore{MemoryStore: f.store(1)}
		store.hook = func(context.Context) error {
			if calls++; calls == len(f.holdings[1])+1 {
				cancel()
			}
			return nil
		}
		require.NoError(t, store.Write(399, f.segments[398]))
		d := f.decoder(store, codec.DecoderOptions{})
		require.Equal(t, context.Canceled, d.AddBatch(ctx, packets))
		require.NoError(t, store.Write(399, f.segments[399]))
		require.NoError(t, d.Flush(t.Context()))
		f.requireWhole(d, store.MemoryStore)
	})
}

// An unreadable is a store that fails to read some segments.
type unreadable struct {
	codec.Store
	bad      func(segment int) bool
	failures int
}

func (s *unreadable) Read(segment int, buf []byte) ([]byte, error) {
	if s.bad(segment) {
		s.failures++
		return nil, errors.New("a bad sector")
	}
	return s.Store.Read(segment, buf)
}
