package store

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"

	"example.com/quasicast/dbqt"
	"example.com/quasicast/hypergraph"
)

func TestPiecesTileAFile(t *testing.T) {
	lengths := func(size int64) (all []int) {
		var end int64
		for i := range countPieces(size) {
			offset, length := pieceAt(size, i)
			require.Equal(t, end, offset)
			require.Positive(t, length)
			all, end = append(all, length), end+int64(length)
		}
		require.Equal(t, size, end)
		return all
	}
	for size := int64(0); size < 140000; size += 1 + size%4096*7%1021 {
		lengths(size)
	}
	require.Equal(t, []int{65536, 32768, 8192, 4096, 7}, lengths(65536+32768+8192+4096+7))
	require.Len(t, lengths(5<<30+1), 81921, "offsets beyond 32 bits")
}

// inventoriesOf makes a file of each segment, with no bytes behind it.
func inventoriesOf(p *hypergraph.Placement, size func(file int) int64) []*Inventory {
	var inventories []*Inventory
	for user, name := range p.Users() {
		inv := &Inventory{user: name}
		for _, s := range p.Holding(user) {
			inv.entries = append(inv.entries, entry{path: fmt.Sprintf("%07d", s), size: size(s), hashes: make([]uint64, countPieces(size(s)))})
		}
		inventories = append(inventories, inv)
	}
	return inventories
}

func TestPaddingDoesNotEatTheSaving(t *testing.T) {
	equal := func(size int64) func(int) int64 { return func(int) int64 { return size } }
	upTo := func(size int64) func(int) int64 {
		return func(file int) int64 { return rand.New(rand.NewPCG(uint64(file), 1)).Int64N(size) }
	}
	oneHuge := func(file int) int64 {
		if file == 0 {
			return 1 << 20
		}
		return 1000
	}
	for name, c := range map[string]struct {
		users, files, copies int // no copies: each user lacks a tenth
		size                 func(int) int64
		most                 float64 // of the uncoded bytes
	}{
		"small files":           {4, 20000, 3, upTo(2000), 0.36}, // the best is 1/3
		"small files, 12 users": {12, 20000, 3, upTo(2000), 0.92},
		"just over a piece":     {5, 1000, 3, equal(65537), 0.52},
		"just over half":        {5, 1000, 3, equal(32769), 0.52},
		"mixed":                 {5, 1000, 3, upTo(300000), 0.52},
		"lossy":                 {8, 2000, 0, equal(50000), 0.23},
		"lossy, small":          {20, 2000, 0, equal(1000), 0.15},
		"one huge among small":  {20, 2000, 0, oneHuge, 0.50},
		"three files":           {3, 3, 2, upTo(60000), 1.02},
	} {
		t.Run(name, func(t *testing.T) {
			g := hypergraph.Generator{Users: c.users, Segments: c.files, Seed: 4}
			p, err := g.Lossy(0.1)
			if c.copies > 0 {
				p, err = g.Replicated(c.copies)
			}
			require.NoError(t, err)
			plan, err := NewPlan(t.Context(), inventoriesOf(p, c.size), dbqt.Options{})
			require.NoError(t, err)
			share := float64(plan.Code().Bytes()) / float64(plan.UncodedBytes())
			t.Logf("%d segments, %.3f of the uncoded bytes", len(plan.segments), share)
			require.LessOrEqual(t, share, c.most)
		})
	}
}
