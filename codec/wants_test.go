package codec_test

import (
	"bytes"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"example.com/quasicast/codec"
	"example.com/quasicast/gf"
	"example.com/quasicast/internal/testkit/testdir"
)

// cycle has a send-only user h who holds everything. In block 0, a, b and c each hold one
// segment and want the next, which takes two XORs. Block 1 is a copy for b, and
// block 2 a phase of which c holds one segment and wants three, and a holds three and wants one.
func cycle(t *testing.T) *fixture {
	plan, err := codec.NewPlan([]string{"h", "a", "b", "c"}, 9, []codec.Block{
		{Field: gf.GF8, Segments: []int{0, 1, 2}, Bursts: []codec.Burst{{Count: 1, First: []gf.Element{1, 1, 0}}, {Count: 1, First: []gf.Element{0, 1, 1}}}},
		{Field: gf.GF8, Segments: []int{3}, Bursts: []codec.Burst{{Count: 1, First: []gf.Element{1}}}},
		{Field: gf.GF16, Segments: []int{4, 5, 6, 7}, Points: []gf.Element{1, 2, 3, 400}, Bursts: []codec.Burst{{Count: 3, First: []gf.Element{1, 1, 1, 1}}}},
	})
	require.NoError(t, err)
	plan, err = plan.WithWants([][]int{{3}, {1}, {2}, {2}, nil, {3}, {3}, {3, 1}, nil})
	require.NoError(t, err)
	return newFixture(t, plan, [][]int{{0, 1, 2, 3, 4, 5, 6, 7, 8}, {0, 4, 5, 6}, {1}, {2, 4}}, func(s int) int { return 300 - 7*s })
}

func (f *fixture) wanter(user int) (*codec.Decoder, *codec.MemoryStore) {
	store := f.store(user)
	return f.decoder(store, codec.DecoderOptions{User: f.plan.Users()[user]}), store
}

func (f *fixture) requireWanted(user int, d *codec.Decoder, store *codec.MemoryStore) {
	f.Helper()
	require.True(f, d.Done() && d.Need().Empty())
	for s, want := range f.segments {
		if !slices.Contains(f.holdings[user], s) && !slices.Contains(f.plan.Wanters(s), user) {
			want = nil
		}
		require.Equal(f, want, store.Segment(s), "user %d, segment %d", user, s)
	}
}

func TestGoldenFilesWithWants(t *testing.T) {
	f := cycle(t)
	fresh, err := f.plan.MarshalBinary()
	require.NoError(t, err)
	stored, err := codec.ParsePlan(testdir.Golden(t, "v2.code", fresh))
	require.NoError(t, err)
	require.Equal(t, f.plan.ID(), stored.ID())
	require.Equal(t, []int{1, 3}, stored.Wanters(7))
	f.plan = stored
	for user := range f.holdings {
		d, store := f.wanter(user)
		if user == 1 {
			message, err := d.Need().MarshalBinary()
			require.NoError(t, err)
			require.Equal(t, testdir.Golden(t, "v2.need", message), message)
		}
		f.add(d, f.packets()...)
		f.requireWanted(user, d, store)
	}
}

func TestAPlanWithoutWantsIsStoredAsTheReleaseDid(t *testing.T) {
	golden := testdir.Golden(t, "v1.code", nil)
	plan, err := codec.ParsePlan(golden)
	require.NoError(t, err)
	wanting, err := plan.WithWants(make([][]int, plan.NumSegments()))
	require.NoError(t, err)
	require.True(t, wanting.HasWants())
	require.NotEqual(t, plan.ID(), wanting.ID())
	plan, err = wanting.WithWants(nil)
	require.NoError(t, err)
	data, err := plan.MarshalBinary()
	require.NoError(t, err)
	require.Equal(t, golden, data)
	require.Equal(t, []int{0, 1}, plan.Wanters(3))
	require.Equal(t, []int{0, 1}, plan.Receivers(1))
}

func TestInvalidWants(t *testing.T) {
	plan := phase(t, gf.GF8, 2, 1, 4).plan
	for want, wants := range map[string][][]int{"for 1 segments": {nil}, "user 2,": {{2}, nil}, "user -1,": {nil, {-1}}, "twice": {{1, 0, 1}, nil}} {
		_, err := plan.WithWants(wants)
		require.ErrorContains(t, err, want)
	}
	_, err := codec.NewDecoder(cycle(t).plan, new(codec.MemoryStore), codec.DecoderOptions{})
	require.ErrorContains(t, err, "option User")
	_, err = codec.NewDecoder(plan, new(codec.MemoryStore), codec.DecoderOptions{User: "stranger"})
	require.ErrorContains(t, err, `"stranger"`)
}

func TestPacketsAddressedToTheirReceiversSuffice(t *testing.T) {
	f := cycle(t)
	var receivers [][]int
	for _, packet := range f.packets() {
		users, err := f.plan.PacketReceivers(packet[:28])
		require.NoError(t, err)
		receivers = append(receivers, users)
	}
	require.Equal(t, [][]int{{1, 2, 3}, {1, 2, 3}, {2}, {1, 3}, {1, 3}, {1, 3}}, receivers)
	for user := range f.holdings {
		d, store := f.wanter(user)
		for i, packet := range f.packets() {
			if slices.Contains(receivers[i], user) {
				f.add(d, packet)
			}
		}
		f.requireWanted(user, d, store)
	}
	_, err := f.plan.PacketReceivers(phase(t, gf.GF8, 2, 1, 4).packets()[0])
	require.ErrorIs(t, err, codec.ErrForeign)
}

func TestRepairAsksOnlyForWhatHelps(t *testing.T) {
	f := cycle(t)
	// Having heard nothing, a needs both XORs and one row of the phase.
	for user, want := range []int{0, 3, 3, 5} {
		d, store := f.wanter(user)
		require.Equal(t, want, d.Need().From(0))
		var repair [][]byte
		require.NoError(t, f.encoder(0).Repair(t.Context(), []codec.Need{d.Need()}, collect(&repair)))
		require.Len(t, repair, want)
		f.add(d, repair...)
		f.requireWanted(user, d, store)
	}
}

// The block has as many rows as unknowns, but none of them cancels segment 1 or 2.
func TestRepairDoesNotAskForABlockThatCannotHelp(t *testing.T) {
	row := func(first ...gf.Element) codec.Burst { return codec.Burst{Count: 1, First: first} }
	plan, err := codec.NewPlan([]string{"h", "a"}, 4, []codec.Block{
		{Field: gf.GF8, Segments: []int{0, 1, 2, 3}, Bursts: []codec.Burst{row(1, 1, 1, 0), row(2, 2, 2, 0), row(3, 3, 3, 1)}},
		{Field: gf.GF8, Segments: []int{0, 1, 2, 3}, Bursts: []codec.Burst{row(1, 1, 1, 0), row(2, 2, 2, 0), row(3, 3, 3, 0)}},
	})
	require.NoError(t, err)
	plan, err = plan.WithWants([][]int{{1}, nil, nil, nil})
	require.NoError(t, err)
	d, _ := newFixture(t, plan, [][]int{{0, 1, 2, 3}, {3}}, sized(9)).wanter(1)
	require.True(t, d.Need().Empty())
	require.False(t, d.Done())
}

// Receivers that can use a whole window still share one parity packet, also
// beside one that cannot, which ignores it.
func TestParityServesThoseWhoWantAWholeWindow(t *testing.T) {
	const n = 20
	var blocks []codec.Block
	var wants [][]int
	for s := range n {
		blocks = append(blocks, codec.Block{Field: gf.GF8, Segments: []int{s}, Bursts: []codec.Burst{{Count: 1, First: []gf.Element{1}}}})
		wants = append(wants, []int{1, 2, 3})
	}
	wants[9] = append(wants[9], 4)
	plan, err := codec.NewPlan([]string{"h", "a", "b", "c", "d"}, n, blocks)
	require.NoError(t, err)
	plan, err = plan.WithWants(wants)
	require.NoError(t, err)
	f := newFixture(t, plan, [][]int{phase(t, gf.GF8, n, 1, 1).holdings[0], nil, nil, nil, nil}, sized(50))

	var needs []codec.Need
	decoders, stores := make([]*codec.Decoder, 5), make([]*codec.MemoryStore, 5)
	for user, lost := range map[int]int{1: 1, 2: 2, 3: 3, 4: 9} {
		decoders[user], stores[user] = f.wanter(user)
		f.add(decoders[user], slices.Delete(f.packets(), lost, lost+1)...)
		needs = append(needs, decoders[user].Need())
	}
	var repair [][]byte
	require.NoError(t, f.encoder(0).Repair(t.Context(), needs, collect(&repair)))
	require.Len(t, repair, 2)
	require.True(t, bytes.Equal(f.packets()[9], repair[0]))
	users, err := f.plan.PacketReceivers(repair[1])
	require.NoError(t, err)
	require.Equal(t, []int{1, 2, 3, 4}, users)
	for user := 1; user < 5; user++ {
		f.add(decoders[user], repair[1], repair[0])
		f.requireWanted(user, decoders[user], stores[user])
	}
	require.Equal(t, 1, decoders[4].Progress().New)
}

func TestSharesAreWhatEncodersEmit(t *testing.T) {
	check := func(t *testing.T, f *fixture) {
		got := make([]map[int]codec.Share, len(f.plan.Blocks()))
		for user := range f.holdings {
			sent := 0
			require.NoError(t, f.encoder(user).EncodeBlocks(t.Context(), 0, len(got), func(block int, packet []byte) error {
				if got[block] == nil {
					got[block] = make(map[int]codec.Share)
				}
				share := got[block][user]
				got[block][user] = codec.Share{Sender: user, First: sent - share.Packets, Packets: share.Packets + 1, Bytes: share.Bytes + int64(len(packet))}
				sent++
				return nil
			}))
		}
		for block, shares := range got {
			require.Len(t, f.plan.Shares(block), len(shares))
			for _, share := range f.plan.Shares(block) {
				require.Equal(t, shares[share.Sender], share)
			}
		}
		require.ErrorContains(t, f.encoder(0).EncodeBlocks(t.Context(), 1, len(got)+1, nil), "not among")
	}
	eachKind(t, 100, check)
	check(t, cycle(t)) // one sender has two bursts in a block
}
