package multicast

import (
	"bytes"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/internal/parity"
)

func TestStreamKeepsPacketsAtEveryBoundary(t *testing.T) {
	for first := range 40 {
		for second := range 20 {
			want := [][]byte{bytes.Repeat([]byte{1}, first), bytes.Repeat([]byte{0}, second), {}}
			var got [][]byte
			var j streamReader
			deliver := func(p []byte) error {
				got = append(got, append([]byte{}, p...))
				return nil
			}
			blank := &window{data: make([]byte, 15), size: 5, count: 3, length: 13}
			c := streamWriter{window: blank, swap: func(w *window) (*window, error) {
				return w, j.read(w.bytes(), w.last, deliver)
			}}
			for _, p := range want {
				require.NoError(t, c.writePacket(p))
			}
			require.NoError(t, c.close())
			require.Equal(t, want, got)
		}
	}
}

func TestMalformedStreams(t *testing.T) {
	for name, c := range map[string]struct {
		data []byte
		last bool
	}{
		"packet above the limit": {[]byte{0xff, 0, 0, 0}, false},
		"cut short":              {[]byte{0x20, 0, 0, 0, 1}, true},
		"ends early":             {[]byte{0, 0, 0, 0}, false},
	} {
		var j streamReader
		assert.ErrorIs(t, j.read(c.data, c.last, nil), errStream, name)
		assert.Less(t, cap(j.partial), 100, "memory follows the bytes, not their claim")
	}
}

func TestAnySymbolsInAnyOrderGiveTheWindow(t *testing.T) {
	r := rand.New(rand.NewPCG(3, 4))
	const size = 33
	pool := windowPool{}
	for _, count := range []int{1, 2, 3, 50, 127, 128} {
		sent := pool.get(count, size)
		sent.length = count*size - 7
		_, _ = rand.NewChaCha8([32]byte{byte(count)}).Read(sent.bytes())
		clear(sent.data[sent.length:])
		for range 5 {
			got := pool.get(count, size)
			got.length = sent.length
			for !got.complete() {
				payload := make([]byte, size)
				symbol := r.IntN(count)
				if r.IntN(2) == 0 {
					payload = sent.source(symbol)
				} else {
					symbol = parity.Window + r.IntN(parity.Window)
					parity.Encode([][]byte{payload}, []int{symbol}, sent.sources())
				}
				got.add(symbol, payload)
			}
			got.solve(nil)
			require.Equal(t, sent.bytes(), got.bytes())
			pool.put(got)
		}
	}
}
