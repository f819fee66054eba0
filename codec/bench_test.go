package codec_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/klauspost/reedsolomon"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/codec"
	"example.com/quasicast/gf"
	"example.com/quasicast/internal/workload"
)

// encodeWork returns a whole encode of a phase: digests, rows, product, checksums.
func (f *fixture) encodeWork() func() {
	e := f.encoder(0)
	return func() { require.NoError(f, e.Encode(f.Context(), func([]byte) error { return nil })) }
}

// decodeWork returns a whole decode of a phase: checksums, rank, inverse,
// product and digests, into memory that the store lends.
func (f *fixture) decodeWork() func() {
	packets, store := f.packets(), workload.NewData(slices.Concat(f.segments...)).Store(len(f.segments), len(f.segments[0]))
	return func() {
		store.Keep(f.holdings[1])
		d := f.decoder(store.Lending(), codec.DecoderOptions{})
		if err := d.AddBatch(f.Context(), packets); err != nil {
			f.Fatal(err)
		}
		require.True(f, d.Done())
	}
}

// bareWork returns reedsolomon's product of the same shape, and nothing else.
func bareWork(b *testing.B, field gf.Field, inputs, outputs, size int) func() {
	shards := reedsolomon.AllocAligned(inputs+outputs, size)
	for i, shard := range shards {
		for k := range shard {
			shard[k] = byte(i + k)
		}
	}
	if field == gf.GF16 {
		return func() {
			scalars := [8]uint16{3, 500, 7000, 9, 11, 60000, 15, 17}
			for o := inputs; o < len(shards); o += 8 {
				out := [8][]byte(shards[o:])
				for _, shard := range out {
					clear(shard)
				}
				for _, in := range shards[:inputs] {
					reedsolomon.LowLevel{}.GF16MulSliceXor8(&scalars, in, &out)
				}
			}
		}
	}
	// Its fused GFNI kernels serve this shape only on its goroutine path, which
	// under -cpu 1 still has one core. The split size lets short shards take it.
	peer, err := reedsolomon.New(inputs, outputs, reedsolomon.WithCauchyMatrix(),
		reedsolomon.WithMaxGoroutines(2), reedsolomon.WithMinSplitSize(min(size-1, 2048)))
	require.NoError(b, err)
	return func() { require.NoError(b, peer.Encode(shards)) }
}

// BenchmarkPhase codes a phase of 128 segments, 32 of them known, so encoding
// and decoding each multiply 128 inputs into 96 outputs. It counts the bytes
// of all 128 segments. Run it with -cpu 1.
func BenchmarkPhase(b *testing.B) {
	const m, known = 128, 32
	for _, field := range []gf.Field{gf.GF8, gf.GF16} {
		for _, size := range []int{1 << 10, 4 << 10, 64 << 10, 1 << 20} {
			for _, impl := range []string{"encode", "decode", "reedsolomon"} {
				b.Run(fmt.Sprintf("field=%d/size=%d/impl=%s", field, size, impl), func(b *testing.B) {
					var work func()
					switch impl {
					case "encode":
						work = phase(b, field, m, known, size).encodeWork()
					case "decode":
						work = phase(b, field, m, known, size).decodeWork()
					default:
						work = bareWork(b, field, m, m-known, size)
					}
					work()
					b.SetBytes(int64(m * size))
					b.ReportAllocs()
					for b.Loop() {
						work()
					}
				})
			}
		}
	}
}
