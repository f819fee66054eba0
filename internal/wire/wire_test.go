package wire_test

import (
	"bytes"
	"encoding/binary"
	"math"
	"testing"

	"github.com/cespare/xxhash/v2"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/internal/wire"
)

var format = wire.Format{Name: "sample", Magic: "QCASTTST", Version: 3}

func TestFieldsHaveKnownBytes(t *testing.T) {
	var w wire.Writer
	w.Int(300)
	w.Signed(-2)
	w.Fixed(0x0807060504030201)
	w.Text("hi")
	require.Equal(t, []byte{0xac, 2, 3, 1, 2, 3, 4, 5, 6, 7, 8, 2, 'h', 'i'}, w.Data)
	read := func(data []byte) error {
		r := wire.NewReader(data)
		number, signed, fixed, text := r.Int("n", 300), r.Signed(), r.Fixed(), r.Text("t", 2)
		if r.Err() == nil {
			require.Equal(t, 300, number)
			require.Equal(t, int64(-2), signed)
			require.Equal(t, uint64(0x0807060504030201), fixed)
			require.Equal(t, "hi", text)
		}
		return r.Finish()
	}
	require.NoError(t, read(w.Data))
	for n := range w.Data {
		require.ErrorContains(t, read(w.Data[:n]), "ends too early")
	}
	require.ErrorContains(t, read(append(w.Data, 0)), "1 bytes follow")
}

func TestCountsAreBounded(t *testing.T) {
	r := wire.NewReader(binary.AppendUvarint(nil, 1e12))
	require.Zero(t, r.Count("rows", 10, 1))
	require.EqualError(t, r.Err(), "rows is 1000000000000, above the limit of 10")
	r = wire.NewReader([]byte{3, 0, 0, 0, 0, 0})
	require.Zero(t, r.Count("rows", 10, 2))
	require.Error(t, r.Err())
}

func TestEnvelope(t *testing.T) {
	body := bytes.Repeat([]byte("body"), 100)
	sealed, err := format.Seal(body)
	require.NoError(t, err)
	r, err := format.Open(sealed)
	require.NoError(t, err)
	require.Equal(t, body, r.Raw(len(body)))
	require.NoError(t, r.Finish())

	for i := range sealed {
		flipped := bytes.Clone(sealed)
		flipped[i] ^= 4
		_, err = format.Open(flipped)
		require.Error(t, err, "flip at %d", i)
		_, err = format.Open(sealed[:i])
		require.Error(t, err, "cut at %d", i)
	}
	older := format
	older.Version--
	_, err = older.Open(sealed)
	require.ErrorContains(t, err, "format version 3, and this release reads version 2")

	for size, want := range map[uint32]string{math.MaxUint32: "above the limit", 399: "stated", 401: "stated"} {
		lying := bytes.Clone(sealed[:len(sealed)-8])
		binary.LittleEndian.PutUint32(lying[9:], size)
		_, err = format.Open(binary.LittleEndian.AppendUint64(lying, xxhash.Sum64(lying)))
		require.ErrorContains(t, err, want)
	}
}
