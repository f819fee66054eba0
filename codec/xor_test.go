package codec_test

import (
	"bytes"
	"fmt"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"example.com/quasicast/codec"
	"example.com/quasicast/dbqt"
	"example.com/quasicast/gf"
	"example.com/quasicast/hypergraph"
)

// xors has a copy of segment 0, and then the XOR of each segment with the next.
// Each digest has three pieces.
func xors(t *testing.T, sizes ...int) *fixture {
	blocks := []codec.Block{{Field: gf.GF8, Segments: []int{0}, Bursts: []codec.Burst{{Count: 1, First: []gf.Element{1}}}}}
	all := []int{0}
	for s := 1; s < len(sizes); s++ {
		blocks = append(blocks, codec.Block{Field: gf.GF8, Segments: []int{s - 1, s}, Bursts: []codec.Burst{{Count: 1, First: []gf.Element{1, 1}}}})
		all = append(all, s)
	}
	plan, err := codec.NewPlan([]string{"sender", "receiver"}, len(sizes), blocks)
	require.NoError(t, err)
	f := newFixture(t, plan, [][]int{all, nil}, func(s int) int { return sizes[s] })
	var digests []codec.Digest
	for _, data := range f.segments {
		a, b := len(data)/2, len(data)*9/10
		digests = append(digests, slices.Concat(codec.Sum(data[:a]), codec.Sum(data[a:b]), codec.Sum(data[b:])))
	}
	f.plan, err = plan.WithDigests(digests)
	require.NoError(t, err)
	return f
}

// Copies and XORs are hashed as they are made. A wrong byte in any piece still
// keeps the segment from the store, and the cause is told.
func TestCopiesAndXORsAreChecked(t *testing.T) {
	f := xors(t, 20<<10, 20<<10, 3001, 20<<10, 0, 7)
	for _, lends := range []bool{false, true} {
		for s, data := range f.segments[:4] {
			for _, at := range []int{0, len(data) * 3 / 4, len(data) - 1} {
				store := &checkingStore{MemoryStore: f.store(1), f: f, lends: lends}
				d, packets := f.decoder(store, codec.DecoderOptions{}), f.packets()
				packets[s][28+at]++
				reseal(packets[s])
				require.ErrorIs(t, d.AddBatch(t.Context(), packets), codec.ErrMismatch)
				require.Len(t, store.written, s)
				require.NoError(t, d.AddBatch(t.Context(), f.packets()))
				f.requireWhole(d, store.MemoryStore)
				require.Equal(t, lends, store.inPlace > 0)
			}
		}
		store := &checkingStore{MemoryStore: f.store(1), f: f, lends: lends, corrupt: map[int]bool{1: true}}
		err := f.decoder(store, codec.DecoderOptions{}).AddBatch(t.Context(), f.packets())
		require.Equal(t, &codec.SegmentError{Segment: 1, Err: codec.ErrMismatch}, err)
	}
}

// A batch puts off small blocks. Its counts must not show that.
func TestBatchesCountAsSinglePacketsDo(t *testing.T) {
	twice := xors(t, 5, 5, 5)
	plan, err := codec.NewPlan(twice.plan.Users(), 3, slices.Repeat(twice.plan.Blocks(), 2))
	require.NoError(t, err)
	// The first packet is new when it comes, though other blocks then bring its segments.
	blocks := twice.plan.Blocks()
	late, err := codec.NewPlan(twice.plan.Users(), 3, []codec.Block{
		{Field: gf.GF8, Segments: []int{0, 1, 2}, Bursts: []codec.Burst{{Count: 1, First: []gf.Element{1, 1, 0}}}},
		blocks[0], blocks[1], blocks[2],
	})
	require.NoError(t, err)
	for i, f := range []*fixture{
		newFixture(t, late, twice.holdings, sized(5)),
		newFixture(t, plan, twice.holdings, sized(5)),
		planned(t, hypergraph.PaperQuasiTree(40), dbqt.Options{}, sized(5)),
		planned(t, must(hypergraph.Generator{Users: 6, Segments: 200, Seed: 3}.QuasiTree()), dbqt.Options{}, sized(5)),
	} {
		var packets [][]byte
		for block := range f.plan.Blocks() {
			for _, share := range f.plan.Shares(block) {
				require.NoError(t, f.encoder(share.Sender).EncodeBlock(block, collect(&packets)))
			}
		}
		for user := range f.holdings {
			t.Run(fmt.Sprint(i, "/", user), func(t *testing.T) {
				single := f.decoder(f.store(user), codec.DecoderOptions{})
				verdicts := make(map[codec.Verdict]int)
				for _, packet := range packets {
					verdict, err := single.Add(packet)
					require.NoError(t, err)
					verdicts[verdict]++
				}
				require.Equal(t, verdicts[codec.New], single.Progress().New)
				batch, stream := f.decoder(f.store(user), codec.DecoderOptions{}), f.decoder(f.store(user), codec.DecoderOptions{Workers: 1})
				require.NoError(t, batch.AddBatch(t.Context(), packets))
				require.NoError(t, stream.ReadPackets(t.Context(), bytes.NewReader(bytes.Join(packets, nil))))
				require.True(t, single.Done())
				require.Equal(t, single.Progress(), batch.Progress())
				require.Equal(t, single.Progress(), stream.Progress())
			})
		}
	}
}
