package codec_test

import (
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"

	"example.com/quasicast/codec"
	"example.com/quasicast/gf"
)

func TestOneRepairServesAllReceivers(t *testing.T) {
	f := phase(t, gf.GF8, 20, 4, 33)
	packets := f.packets()
	var stores []*codec.MemoryStore
	var decoders []*codec.Decoder
	var needs []codec.Need
	for lost := range packets {
		stores = append(stores, f.store(1))
		d := f.decoder(stores[lost], codec.DecoderOptions{})
		f.add(d, packets[:lost]...)
		f.add(d, packets[lost+1:]...)
		require.Equal(t, 1, d.Need().From(0))
		decoders, needs = append(decoders, d), append(needs, d.Need())
	}
	var repair [][]byte
	require.NoError(t, f.encoder(0).Repair(t.Context(), needs, collect(&repair)))
	require.Len(t, repair, 1)
	for i, d := range decoders {
		for _, want := range []codec.Verdict{codec.New, codec.Redundant} {
			verdict, err := d.Add(repair[0])
			require.NoError(t, err)
			require.Equal(t, want, verdict)
		}
		f.requireWhole(d, stores[i])
	}
}

func TestRepairUnderLoss(t *testing.T) {
	eachKind(t, 500, func(t *testing.T, f *fixture) {
		for _, loss := range []float64{0.05, 0.7} {
			random := rand.New(rand.NewPCG(9, 9))
			var stores []*codec.MemoryStore
			var decoders []*codec.Decoder
			for user := range f.holdings {
				stores = append(stores, f.store(user))
				decoders = append(decoders, f.decoder(stores[user], codec.DecoderOptions{Spill: tempSpill(t), Memory: 20000}))
			}
			// Some packets are late, so that repair packets also come before theirs.
			late := make([][][]byte, len(decoders))
			for packets, round := f.packets(), uint64(0); len(packets) > 0; round++ {
				require.Less(t, round, uint64(100))
				var needs []codec.Need
				for user, d := range decoders {
					arriving := late[user]
					late[user] = nil
					for _, packet := range packets {
						if x := random.Float64(); x >= loss {
							arriving = append(arriving, packet)
						} else if x < loss/4 {
							late[user] = append(late[user], packet)
						}
					}
					f.add(d, shuffled(arriving, round)...)
					message, err := d.Need().MarshalBinary()
					require.NoError(t, err)
					needs = append(needs, codec.Need{})
					require.NoError(t, needs[user].UnmarshalBinary(message))
				}
				packets = nil
				for user := range f.holdings {
					require.NoError(t, f.encoder(user).Repair(t.Context(), needs, collect(&packets)))
				}
			}
			for user, d := range decoders {
				f.requireWhole(d, stores[user])
			}
		}
	})
}

func TestForeignNeedIsRefused(t *testing.T) {
	f, other := phase(t, gf.GF8, 5, 2, 8), phase(t, gf.GF8, 5, 2, 9)
	need := other.decoder(other.store(1), codec.DecoderOptions{}).Need()
	require.ErrorIs(t, f.encoder(0).Repair(t.Context(), []codec.Need{need}, nil), codec.ErrForeign)
	require.NoError(t, f.encoder(0).Repair(t.Context(), []codec.Need{{}}, nil))
	require.ErrorContains(t, need.UnmarshalBinary([]byte{2}), "format version 2")
}
