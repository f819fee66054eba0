package codec_test

import (
	"bytes"
	"slices"
	"testing"

	"github.com/cespare/xxhash/v2"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/codec"
	"example.com/quasicast/dbqt"
	"example.com/quasicast/gf"
	"example.com/quasicast/hypergraph"
	"example.com/quasicast/internal/testkit/testdir"
)

// The golden plan has both fields, a Vandermonde burst, explicit rows, a plain
// copy and ragged sizes. Its packets are the same on every processor.
func TestGoldenFiles(t *testing.T) {
	plan, err := codec.NewPlan([]string{"a", "b"}, 9, []codec.Block{
		{Field: gf.GF8, Segments: []int{0, 1, 2, 3}, Points: []gf.Element{1, 2, 3, 200},
			Bursts: []codec.Burst{{Count: 3, First: []gf.Element{1, 1, 1, 1}}}},
		{Field: gf.GF16, Segments: []int{7, 3, 4, 5, 6}, Points: []gf.Element{9, 300, 65535, 4, 0},
			Bursts: []codec.Burst{{Count: 3, First: []gf.Element{0, 7, 40000, 513, 2}}, {Sender: 1, Count: 1, First: []gf.Element{999, 1, 0, 0, 0}}}},
		{Field: gf.GF8, Segments: []int{8}, Bursts: []codec.Burst{{Sender: 1, Count: 1, First: []gf.Element{1}}}},
	})
	require.NoError(t, err)
	f := newFixture(t, plan, [][]int{{0, 1, 2, 3, 4, 5, 6}, {3, 7, 8}}, func(s int) int { return 700 - 41*s })

	fresh, err := f.plan.MarshalBinary()
	require.NoError(t, err)
	stored, err := codec.ParsePlan(testdir.Golden(t, "v1.code", fresh))
	require.NoError(t, err)
	require.Equal(t, f.plan.ID(), stored.ID())
	require.Equal(t, f.plan.Blocks(), stored.Blocks())
	f.plan = stored

	// The file has all packets but the first, and then a repair packet for it.
	packets := f.packets()
	var needs []codec.Need
	for lost := range 2 {
		d := f.decoder(f.store(1), codec.DecoderOptions{})
		f.add(d, packets[1-lost])
		f.add(d, packets[2:]...)
		needs = append(needs, d.Need())
	}
	message, err := needs[0].MarshalBinary()
	require.NoError(t, err)
	require.Equal(t, testdir.Golden(t, "v1.need", message), message)
	require.NoError(t, f.encoder(0).Repair(t.Context(), needs, collect(&packets)))
	stream := bytes.Join(packets[1:], nil)
	require.Equal(t, testdir.Golden(t, "v1.packets", stream), stream)
	for user := range f.holdings {
		store := f.store(user)
		d := f.decoder(store, codec.DecoderOptions{})
		require.NoError(t, d.ReadPackets(t.Context(), bytes.NewReader(stream)))
		f.requireWhole(d, store)
	}
}

func TestPlanWithoutDigests(t *testing.T) {
	bound := phase(t, gf.GF8, 3, 1, 4).plan
	plan, err := codec.NewPlan(bound.Users(), 3, bound.Blocks())
	require.NoError(t, err)
	data, err := plan.MarshalBinary()
	require.NoError(t, err)
	parsed, err := codec.ParsePlan(data)
	require.NoError(t, err)
	require.Equal(t, plan.ID(), parsed.ID())
	require.NotEqual(t, bound.ID(), parsed.ID())
	require.Nil(t, parsed.Digest(0))

	_, err = codec.NewEncoder(parsed, "sender", nil)
	require.ErrorContains(t, err, "WithDigests")
	_, err = codec.NewDecoder(parsed, nil, codec.DecoderOptions{})
	require.ErrorContains(t, err, "WithDigests")
	_, err = codec.NewEncoder(bound, "stranger", nil)
	require.ErrorContains(t, err, `no user "stranger"`)
	_, err = plan.WithDigests(nil)
	require.ErrorContains(t, err, "0 digests for 3 segments")
	_, err = plan.WithDigests([]codec.Digest{nil, {{Size: codec.MaxSegmentSize}, {Size: 1}}, nil})
	require.ErrorContains(t, err, "segment 1: size")
}

func TestInvalidPlans(t *testing.T) {
	for want, change := range map[string]func(*codec.Block){
		"field 9":                 func(b *codec.Block) { b.Field = 9 },
		"0 segments":              func(b *codec.Block) { b.Segments = nil },
		"segment 5 is not":        func(b *codec.Block) { b.Segments[0] = 5 },
		"segment -1 is not":       func(b *codec.Block) { b.Segments[0] = -1 },
		"listed twice":            func(b *codec.Block) { b.Segments[0] = 1 },
		"points: 1 for 2":         func(b *codec.Block) { b.Points = b.Points[:1] },
		"needs points":            func(b *codec.Block) { b.Points = nil },
		"sender 1":                func(b *codec.Block) { b.Bursts[0].Sender = 1 },
		"no rows":                 func(b *codec.Block) { b.Bursts[0].Count = 0 },
		"more rows than segments": func(b *codec.Block) { b.Bursts[0].Count = 3 },
		"256 is not in GF(2^8)":   func(b *codec.Block) { b.Bursts[0].First[1] = 256 },
	} {
		block := codec.Block{Field: gf.GF8, Segments: []int{0, 1}, Points: []gf.Element{1, 2},
			Bursts: []codec.Burst{{Count: 2, First: []gf.Element{1, 1}}}}
		change(&block)
		_, err := codec.NewPlan([]string{"a"}, 2, []codec.Block{block})
		require.ErrorContains(t, err, want)
	}
	_, err := codec.NewPlan([]string{"a", "a"}, 0, nil)
	require.ErrorContains(t, err, "listed twice")
}

// These hashes are of the packets of release 0c067da, which multiplied by the matrices themselves.
func TestPaperPacketsAreThoseOfTheReleases(t *testing.T) {
	for _, c := range []struct {
		weight, size int
		field        gf.Field
		want         uint64
	}{
		{510, 1000, 0, 0x5544274962c8dd53},
		{100, 1409, gf.GF8, 0xdca397eb6afe56d4},
		{1100, 65, 0, 0x619fd90f5791dbd4},
	} {
		f := planned(t, hypergraph.PaperQuasiTree(c.weight), dbqt.Options{Planner: dbqt.Paper, Field: c.field}, func(s int) int { return c.size - s%3 })
		require.Equal(t, c.want, xxhash.Sum64(slices.Concat(f.packets()...)), "%+v", c)
	}
}
