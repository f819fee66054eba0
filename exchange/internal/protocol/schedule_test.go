package protocol

import (
	"bytes"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"
)

// Each block has records of one size, from tiny ones to some that no chunk can hold.
func TestRecordsOfOneSizeAreNotCut(t *testing.T) {
	for seed := range uint64(20) {
		rng := rand.New(rand.NewPCG(seed, 0))
		roster := Roster{Members: make([]Member, 2), Limits: Limits{MaxMessage: MaxMessage}}
		var blocks [][][]byte
		for range 6 {
			size, records := rng.IntN(maxChunk*5/4)>>rng.IntN(6), make([][]byte, 1+rng.IntN(5))
			for i := range records {
				records[i] = bytes.Repeat([]byte{byte(rng.Uint32())}, size)
			}
			blocks = append(blocks, records)
		}
		schedule := NewSchedule(roster, 1+rng.IntN(50), len(blocks), func(i int) Block {
			n := len(blocks[i])
			return Block{Shares: []Share{{0, int64(n * (RecordOverhead + len(blocks[i][0]))), n}}}
		})
		var want [][]byte
		unpacker := Unpacker{MaxRecord: 2 * maxChunk}
		out := schedule.Packer(0, func(b Buffer) error {
			defer b.Release()
			require.LessOrEqual(t, len(b.Bytes()), maxChunk)
			records, err := unpacker.Cut(nil, Chunk{Data: b.Bytes()}, new([]byte))
			for _, record := range records {
				require.True(t, bytes.Equal(want[0], record))
				want = want[1:]
			}
			if len(unpacker.open[0]) > 0 {
				require.Greater(t, RecordOverhead+len(want[0]), maxChunk, "a record was cut that fits a chunk")
			}
			return err
		})
		for i, records := range blocks {
			for _, record := range records {
				want = append(want, record)
				require.NoError(t, out.Record(i, record))
			}
		}
		require.NoError(t, out.Close())
		require.Empty(t, want)
	}
}
