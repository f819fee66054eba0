package manifest

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/cespare/xxhash/v2"
	"github.com/stretchr/testify/require"
	"github.com/zeebo/xxh3"

	"example.com/quasicast/codec"
	"example.com/quasicast/hypergraph"
	"example.com/quasicast/internal/testkit/testdir"
)

func TestPiecesTileAFile(t *testing.T) {
	lengths := func(size int64) (all []int) {
		var end int64
		for i := range CountPieces(size) {
			offset, length := PieceAt(size, i)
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

func TestPiecesHaveTheLibrariesHashes(t *testing.T) {
	data := testdir.Random(1, 12*LargestPiece-1)
	for i, piece := range file("f", data).Pieces {
		offset, length := PieceAt(int64(len(data)), i)
		run := data[offset:][:length]
		require.Equal(t, Piece{xxhash.Sum64String(run), Key(xxh3.HashString128(run))}, piece)
	}
	for _, length := range []int{1, 4095, 4096, 8192, 16384, 32768, 65536} {
		require.Equal(t, xxhash.Sum64(make([]byte, length)), ZeroPiece(length).Hash)
	}
}

// inventoriesOf makes a file of each segment, with no bytes behind it.
func inventoriesOf(p *hypergraph.Placement, objects bool, size func(file int) int64) []*Inventory {
	var inventories []*Inventory
	for user, name := range p.Users() {
		inv := &Inventory{User: name, Objects: objects}
		for _, s := range p.Holding(user) {
			inv.Entries = append(inv.Entries, Entry{Path: fmt.Sprintf("%07d", s), Size: size(s), Pieces: make([]Piece, CountPieces(size(s)))})
		}
		inventories = append(inventories, inv)
	}
	return inventories
}

func equal(size int64) func(int) int64 { return func(int) int64 { return size } }

func between(least, most int64) func(int) int64 {
	return func(file int) int64 { return least + rand.New(rand.NewPCG(uint64(file), 1)).Int64N(most-least) }
}

func TestPaddingDoesNotEatTheSaving(t *testing.T) {
	oneHuge := func(file int) int64 {
		if file == 0 {
			return 1 << 20
		}
		return 1000
	}
	for name, c := range map[string]struct {
		users, files, copies int // no copies: each user lacks a tenth
		size                 func(int) int64
		objects              bool
		most                 float64 // of the uncoded bytes
	}{
		"small files":           {4, 20000, 3, between(0, 2000), false, 0.36}, // the best is 1/3
		"small files, 12 users": {12, 20000, 3, between(0, 2000), false, 0.92},
		"just over a piece":     {5, 1000, 3, equal(65537), false, 0.52},
		"just over half":        {5, 1000, 3, equal(32769), false, 0.52},
		"mixed":                 {5, 1000, 3, between(0, 300000), false, 0.52},
		"lossy":                 {8, 2000, 0, equal(50000), false, 0.23},
		"lossy, small":          {20, 2000, 0, equal(1000), false, 0.15},
		"one huge among small":  {20, 2000, 0, oneHuge, false, 0.50},
		"three files":           {3, 3, 2, between(0, 60000), false, 1.02},
		"objects, 12 users":     {12, 1000, 3, between(16<<10, 256<<10), true, 0.87},
		"objects, 20 users":     {20, 1000, 3, between(16<<10, 256<<10), true, 0.95},
		"just whole, 12 users":  {12, 500, 3, between(16<<10, 256<<10), true, 0.87},
		"just whole, 20 users":  {20, 500, 3, between(16<<10, 256<<10), true, 0.95},
		"few objects, 12 users": {12, 300, 3, between(16<<10, 256<<10), true, 0.87},
		"few objects, 20 users": {20, 300, 3, between(16<<10, 256<<10), true, 0.95},
	} {
		t.Run(name, func(t *testing.T) {
			g := hypergraph.Generator{Users: c.users, Segments: c.files, Seed: 4}
			p, err := g.Lossy(0.1)
			if c.copies > 0 {
				p, err = g.Replicated(c.copies)
			}
			require.NoError(t, err)
			plan, err := NewPlan(t.Context(), inventoriesOf(p, c.objects, c.size), Options{})
			require.NoError(t, err)
			share := float64(plan.Code.Bytes()) / float64(plan.UncodedBytes())
			t.Logf("%d segments, %.3f of the uncoded bytes", plan.Code.NumSegments(), share)
			require.LessOrEqual(t, share, c.most)
			require.LessOrEqual(t, plan.Code.Bytes()-int64(codec.PacketOverhead*plan.Code.Broadcasts()), plan.UncodedBytes())
		})
	}
}

func TestEqualObjectsStayWhole(t *testing.T) {
	p, err := hypergraph.Generator{Users: 4, Segments: 30, Seed: 1}.Replicated(2)
	require.NoError(t, err)
	for _, size := range []int64{10, 70000, 1 << 20} {
		plan := mustPlan(t, Options{}, inventoriesOf(p, true, equal(size))...)
		require.Equal(t, 30, plan.Code.NumSegments())
	}
}

// A receiver holds a cut object in memory from its first piece to its last.
func TestOnlyFewObjectsAreCut(t *testing.T) {
	for count, cut := range map[int]bool{300: true, 600: false} { // 41 and 82 MiB
		p, err := hypergraph.Generator{Users: 12, Segments: count, Seed: 1}.Replicated(3)
		require.NoError(t, err)
		plan := mustPlan(t, Options{}, inventoriesOf(p, true, between(16<<10, 256<<10))...)
		require.Equal(t, cut, plan.Code.NumSegments() > count)
	}
}

func TestSegmentsFollowTheirFiles(t *testing.T) {
	p, err := hypergraph.Generator{Users: 4, Segments: 200, Seed: 1}.Replicated(2)
	require.NoError(t, err)
	plan := mustPlan(t, Options{}, inventoriesOf(p, false, between(1, 200000))...)
	var names []int32
	for s := range plan.Code.NumSegments() {
		first, _ := plan.Segment(s)
		names = append(names, plan.Places(first)[0].Name)
	}
	require.True(t, slices.IsSorted(names))
}

func TestPiecesOfPowersOfTwoLeaveNoGaps(t *testing.T) {
	var entries []Entry
	for i := range 16 {
		entries = append(entries, file(fmt.Sprint(i), testdir.Random(i, 60<<10)))
	}
	plan := mustPlan(t, Options{}, inventory("a", entries...), inventory("b"))
	require.Equal(t, 15, plan.Code.NumSegments())
}
