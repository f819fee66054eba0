package codec_test

import (
	"bytes"
	"context"
	"io"
	"slices"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/require"

	"example.com/quasicast/codec"
	"example.com/quasicast/dbqt"
	"example.com/quasicast/gf"
	"example.com/quasicast/hypergraph"
)

func TestStreamGoesOnAfterDamage(t *testing.T) {
	for _, size := range []int{30, 5000} {
		f := phase(t, gf.GF8, 4, 1, size)
		packets, foreign := f.packets(), phase(t, gf.GF8, 4, 1, 3*size).packets()[0]
		check := func(damage []byte, wrap func(io.Reader) io.Reader, foreigners int) {
			t.Helper()
			store := f.store(1)
			d := f.decoder(store, codec.DecoderOptions{})
			stream := slices.Concat(damage, packets[0], damage, packets[1], packets[1], packets[2], damage)
			require.NoError(t, d.ReadPackets(t.Context(), wrap(bytes.NewReader(stream))))
			f.requireWhole(d, store)
			require.Equal(t, codec.Progress{Segments: 4, Total: 4, Rank: 4, New: 3, Redundant: 1, Invalid: 3, Foreign: foreigners}, d.Progress())
		}
		for at := 1; at < len(packets[2]); at += 1 + at/70*611 {
			flipped := bytes.Clone(packets[2])
			flipped[at] ^= 0x10
			check(flipped, iotest.DataErrReader, 0)
			check(packets[2][:at], iotest.HalfReader, 0)
			check(packets[2][at:], iotest.OneByteReader, 0)
			for _, damage := range [][]byte{flipped, packets[2][:at], packets[2][at:]} {
				check(damage, func(r io.Reader) io.Reader { return r }, 0)
				check(damage, func(r io.Reader) io.Reader {
					var b bytes.Buffer
					_, _ = b.ReadFrom(r)
					return &b
				}, 0)
			}
		}
		check(foreign, iotest.HalfReader, 3)
		check(foreign[:40], iotest.HalfReader, 3)
		check(bytes.Repeat([]byte("QCP"), 3000), iotest.HalfReader, 0)
	}
}

func TestStreamsAreReadSideBySide(t *testing.T) {
	placement := must(hypergraph.Generator{Users: 8, Segments: 600}.Replicated(3))
	f := planned(t, placement, dbqt.Options{Generation: 30}, sized(16<<10))
	var streams []io.Reader
	for user := range f.holdings {
		var packets [][]byte
		require.NoError(t, f.encoder(user).Encode(t.Context(), collect(&packets)))
		streams = append(streams, bytes.NewReader(bytes.Join(packets, nil)))
	}
	store, spill := f.store(0), tempSpill(t)
	d := f.decoder(store, codec.DecoderOptions{Spill: spill, Memory: 30 * 16 << 10, Workers: 1})
	require.NoError(t, d.ReadPackets(t.Context(), streams...))
	f.requireWhole(d, store)
	info, err := spill.Stat()
	require.NoError(t, err)
	require.Zero(t, info.Size(), "no more than a block waited")
}

func TestStreamErrors(t *testing.T) {
	f := phase(t, gf.GF8, 4, 1, 100)
	packets := f.packets()
	read := func(ctx context.Context, r io.Reader) (*codec.Decoder, error) {
		d := f.decoder(f.store(1), codec.DecoderOptions{Workers: 1})
		return d, d.ReadPackets(ctx, r)
	}
	for _, n := range []int{0, 10, 60} {
		_, err := read(t.Context(), io.MultiReader(bytes.NewReader(packets[0][:n]), iotest.ErrReader(errFull)))
		require.ErrorIs(t, err, errFull)
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	_, err := read(ctx, bytes.NewReader(packets[0]))
	require.ErrorIs(t, err, context.Canceled)
	require.ErrorIs(t, f.encoder(0).Encode(ctx, nil), context.Canceled)

	forged := bytes.Clone(packets[0])
	forged[50]++
	wrong := slices.Concat(reseal(forged), packets[1], packets[2])
	_, err = read(t.Context(), bytes.NewReader(wrong))
	require.ErrorIs(t, err, codec.ErrMismatch)
	d, err := read(t.Context(), bytes.NewReader(slices.Concat(wrong, bytes.Join(packets, nil))))
	require.NoError(t, err)
	require.True(t, d.Done())
}

// The header after a cut packet can lie just where the whole one would end.
func TestPacketsWithinACutOneAreFound(t *testing.T) {
	sizes := []int{1000, 10, 20, 30}
	placement := must(hypergraph.FromHolders([]string{"a", "b"}, [][]int{{0}, {0}, {0}, {0}}))
	f := planned(t, placement, dbqt.Options{}, func(s int) int { return sizes[s] })
	packets := f.packets()
	within := slices.Concat(packets[1], packets[2])
	stream := slices.Concat(packets[0][:len(packets[0])-len(within)], within, packets[3])
	d := f.decoder(f.store(1), codec.DecoderOptions{})
	require.NoError(t, d.ReadPackets(t.Context(), bytes.NewReader(stream)))
	require.Equal(t, codec.Progress{Segments: 3, Total: 4, Rank: 3, New: 3, Invalid: 1}, d.Progress())
}
