package fuzz_test

import (
	"bytes"
	"compress/flate"
	"encoding/binary"
	"io"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"github.com/cespare/xxhash/v2"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/codec"
	"example.com/quasicast/internal/testkit/testdir"
)

func goldenFile(tb testing.TB, path string) []byte {
	data, err := os.ReadFile(filepath.Join("..", path))
	require.NoError(tb, err)
	return data
}

// envelope seals a body as docs/formats.md says, so that mutations get past the
// checksum. It uses stored deflate blocks, which cost no time.
func envelope(magicAndVersion string, body []byte) []byte {
	data := binary.LittleEndian.AppendUint32([]byte(magicAndVersion), uint32(len(body)))
	for block := range slices.Chunk(body, 65535) {
		data = binary.LittleEndian.AppendUint16(append(data, 0), uint16(len(block)))
		data = append(binary.LittleEndian.AppendUint16(data, ^uint16(len(block))), block...)
	}
	data = append(data, 1, 0, 0, 0xFF, 0xFF)
	return binary.LittleEndian.AppendUint64(data, xxhash.Sum64(data))
}

// fuzzDocument mutates a golden file and its body, and checks what parses.
func fuzzDocument[T comparable](f *testing.F, path string, parse func([]byte) (T, error), check func(*testing.T, T)) {
	sealed := goldenFile(f, path)
	body, err := io.ReadAll(flate.NewReader(bytes.NewReader(sealed[13:])))
	require.NoError(f, err)
	_, err = parse(envelope(string(sealed[:9]), body))
	require.NoError(f, err)
	f.Add(sealed)
	f.Add(body)
	f.Add(body[:len(body)/2])
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, data := range [][]byte{data, envelope(string(sealed[:9]), data)} {
			if document, err := parse(data); err == nil {
				check(t, document)
			}
		}
	})
}

// zeros is a store that holds every other segment, with the wrong bytes.
type zeros struct{}

func (zeros) Has(segment int) bool                   { return segment%2 == 0 }
func (zeros) Read(_ int, buf []byte) ([]byte, error) { clear(buf); return buf, nil }
func (zeros) Write(int, []byte) error                { return nil }

func FuzzCodePlan(f *testing.F) { fuzzCodePlan(f, "codec/testdata/v1.code") }

func FuzzCodePlanWithWants(f *testing.F) { fuzzCodePlan(f, "codec/testdata/v2.code") }

func fuzzCodePlan(f *testing.F, path string) {
	fuzzDocument(f, path, codec.ParsePlan, func(t *testing.T, plan *codec.Plan) {
		data, err := plan.MarshalBinary()
		require.NoError(t, err)
		again, err := codec.ParsePlan(data)
		require.NoError(t, err)
		require.Equal(t, plan.ID(), again.ID())
		rows := 0
		for _, block := range plan.Blocks() {
			for range block.Rows() {
				rows++
			}
		}
		require.Equal(t, plan.Broadcasts(), rows)
		var opts codec.DecoderOptions
		if users := plan.Users(); len(users) > 0 {
			opts.User = users[len(users)-1]
		}
		if d, err := codec.NewDecoder(plan, zeros{}, opts); err == nil && d.Done() {
			require.True(t, d.Need().Empty())
		} else if err == nil {
			for sender, n := range plan.Senders() {
				require.LessOrEqual(t, d.Need().From(sender), n)
			}
		}
	})
}

// After any bytes, as a packet or as a stream, good packets finish the decode,
// and the store gets only the right segments.
func FuzzPackets(f *testing.F) {
	good := goldenFile(f, "codec/testdata/v1.packets")
	plan, err := codec.ParsePlan(goldenFile(f, "codec/testdata/v1.code"))
	require.NoError(f, err)
	f.Add(good, false)
	f.Add(good[:700+codec.PacketOverhead], true)
	f.Add(good[len(good)-700-codec.PacketOverhead:], true)
	f.Add(good[100:2000], false)
	f.Fuzz(func(t *testing.T, data []byte, reseal bool) {
		if n := len(data); reseal && n >= codec.PacketOverhead {
			data = bytes.Clone(data)
			binary.LittleEndian.PutUint32(data[24:], uint32(xxhash.Sum64(data[:24])))
			binary.LittleEndian.PutUint64(data[n-8:], xxhash.Sum64(data[:n-8]))
		}
		segments := goldenStore(t, 3, 7, 8)
		d, err := codec.NewDecoder(plan, segments, codec.DecoderOptions{Workers: 1})
		require.NoError(t, err)
		before := d.Need()
		if verdict, err := d.Add(data); verdict == codec.Invalid {
			require.ErrorAs(t, err, new(*codec.PacketError))
			require.Equal(t, before, d.Need())
		}
		_ = d.ReadPackets(t.Context(), io.MultiReader(bytes.NewReader(data), bytes.NewReader(good)))
		// A forged packet makes its block fail once, and is then discarded.
		for range 2 {
			_ = d.ReadPackets(t.Context(), bytes.NewReader(good))
		}
		require.True(t, d.Done())
		for s, want := range goldenSegments() {
			require.Equal(t, want, segments.Segment(s))
		}
	})
}

func FuzzNeed(f *testing.F) {
	plan, err := codec.ParsePlan(goldenFile(f, "codec/testdata/v1.code"))
	require.NoError(f, err)
	f.Add(goldenFile(f, "codec/testdata/v1.need"))
	selective := goldenFile(f, "codec/testdata/v2.need")
	binary.LittleEndian.PutUint64(selective[1:], plan.ID())
	f.Add(selective)
	f.Fuzz(func(t *testing.T, data []byte) {
		var need codec.Need
		if need.UnmarshalBinary(data) != nil {
			return
		}
		e, err := codec.NewEncoder(plan, "a", goldenStore(t, 0, 1, 2, 3, 4, 5, 6))
		require.NoError(t, err)
		d, err := codec.NewDecoder(plan, goldenStore(t, 3, 7, 8), codec.DecoderOptions{})
		require.NoError(t, err)
		err = e.Repair(t.Context(), []codec.Need{need}, func(packet []byte) error {
			_, err := d.Add(packet)
			return err
		})
		if err != nil {
			require.ErrorIs(t, err, codec.ErrForeign)
		}
		require.LessOrEqual(t, d.Progress().New, plan.Senders()[0])
	})
}

// goldenSegments are the bytes behind the golden packets.
var goldenSegments = sync.OnceValue(func() (segments [][]byte) {
	for s := range 9 {
		segments = append(segments, []byte(testdir.Random(s, 700-41*s)))
	}
	return segments
})

func goldenStore(t *testing.T, held ...int) *codec.MemoryStore {
	segments := new(codec.MemoryStore)
	for _, s := range held {
		require.NoError(t, segments.Write(s, goldenSegments()[s]))
	}
	return segments
}
