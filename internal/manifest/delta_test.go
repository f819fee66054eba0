package manifest

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/internal/wire"
)

// madeUp returns a file whose pieces have hashes, but no bytes behind them.
func madeUp(rng *rand.Rand, name string, size int64) Entry {
	e := Entry{Path: name, Size: size, Pieces: make([]Piece, CountPieces(size))}
	for i := range e.Pieces {
		e.Pieces[i] = randomPiece(rng)
	}
	return e
}

func randomPiece(rng *rand.Rand) Piece { return Piece{rng.Uint64(), Key{rng.Uint64(), rng.Uint64()}} }

// replica returns a copy with times and modes of its own, which lacks a share of
// the files and has a share of the pieces damaged.
func replica(rng *rand.Rand, user string, entries []Entry, lacks, damage float64) *Inventory {
	inv := &Inventory{User: user}
	for _, e := range entries {
		if e.Kind == File && rng.Float64() < lacks {
			continue
		}
		e.Seconds, e.Nanos, e.Mode, e.Pieces = rng.Int64N(1<<30), rng.Int32N(1e9), uint16(0o600+rng.IntN(64)), slices.Clone(e.Pieces)
		for i := range e.Pieces {
			if rng.Float64() < damage {
				e.Pieces[i] = randomPiece(rng)
			}
		}
		inv.Entries = append(inv.Entries, e)
	}
	Sort(inv.Entries)
	return inv
}

func throughDelta(t testing.TB, base, inv *Inventory, baseGoesFirst bool) (*Inventory, int) {
	b := NewBase(base)
	delta, err := b.Delta(inv, baseGoesFirst)
	require.NoError(t, err)
	back, err := b.Apply(delta, 0)
	require.NoError(t, err)
	return back, len(delta)
}

func marshalled(t testing.TB, v interface{ MarshalBinary() ([]byte, error) }) []byte {
	data, err := v.MarshalBinary()
	require.NoError(t, err)
	return data
}

// Whichever user is the base, the plan is the one that the whole inventories give.
func TestDeltasGiveTheSamePlan(t *testing.T) {
	users := []string{"u10", "u2", "u9", "v"} // a plan has them in another order
	for seed := range uint64(40) {
		rng := rand.New(rand.NewPCG(seed, 1))
		entries := []Entry{folder("a"), folder("a/b"), {Path: "a.link", Kind: Link, Text: "a"}}
		for i := range 12 {
			entries = append(entries, madeUp(rng, fmt.Sprint([]string{"", "a/", "a/b/"}[i%3], i), rng.Int64N(400<<10)))
		}
		opts := Options{KeepGoing: true, Source: []string{"", "u9", "v"}[seed%3]}
		places, err := Precedence(users, opts.Source)
		require.NoError(t, err)
		var whole, rebuilt []*Inventory
		for _, user := range users {
			inv := replica(rng, user, entries, 0.3, 0.03)
			for i := range inv.Entries {
				inv.Entries[i].Modeless = rng.IntN(3) == 0
			}
			inv.Loose = append(slices.Clone(entries[3+rng.IntN(12)].Pieces), randomPiece(rng))
			whole = append(whole, inv)
		}
		base := rng.IntN(len(users))
		for i, inv := range whole {
			exact, _ := throughDelta(t, whole[base], inv, false)
			require.Equal(t, marshalled(t, inv), marshalled(t, exact))
			back, _ := throughDelta(t, whole[base], inv, places[base] < places[i])
			rebuilt = append(rebuilt, back)
		}
		want, got := mustPlan(t, opts, whole...), mustPlan(t, opts, rebuilt...)
		want.Warnings, got.Warnings = nil, nil // they go by the times of stale copies
		require.Equal(t, marshalled(t, want), marshalled(t, got), "seed %d", seed)
	}
}

func TestDeltaKeepsWantsAndPatterns(t *testing.T) {
	base := &Inventory{User: "a", Objects: true, Selective: true, Wants: []string{"b", "c", "e"}}
	for _, inv := range []*Inventory{
		{User: "b", Objects: true, Selective: true, Wants: []string{"a", "c", "d", "e"}, Entries: []Entry{keyless(file("x/y", "z"))}},
		{User: "b", Exclude: []string{"*.o"}, Entries: []Entry{{Path: "gone/x", Kind: Inaccessible, Text: "why"}}},
	} {
		back, _ := throughDelta(t, base, inv, true)
		assert.Equal(t, inv, back)
	}
}

func TestDeltaOfNearlyAlikeIsSmall(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	image := []Entry{madeUp(rng, "image", 256<<20)}
	_, size := throughDelta(t, replica(rng, "a", image, 0, 0.01), replica(rng, "b", image, 0, 0.01), true)
	assert.Less(t, size, 3000, "of 98,000 bytes of hashes")

	_, size = throughDelta(t, inventory("a", image...), &Inventory{User: "b", Loose: image[0].Pieces[:3600]}, true)
	assert.Less(t, size, 100, "a download that was cut off")

	var files []Entry
	for i := range 1000 {
		files = append(files, madeUp(rng, fmt.Sprint("file", i), 16<<10))
	}
	_, size = throughDelta(t, replica(rng, "a", files, 0.05, 0), replica(rng, "b", files, 0.05, 0), true)
	assert.Less(t, size, 3000, "of some 33,000")
}

func TestChooseBase(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	var files []Entry
	for i := range 2000 {
		files = append(files, madeUp(rng, fmt.Sprint(i), 100))
	}
	choose := func(lacks ...float64) int {
		var sketches []Sketch
		var places []int
		for i, share := range lacks {
			s, err := ParseSketch(SketchOf(replica(rng, "u", files, share, 0)).Bytes())
			require.NoError(t, err)
			sketches, places = append(sketches, s), append(places, i)
		}
		return ChooseBase(sketches, places, float64(len(lacks))/2)
	}
	assert.Equal(t, 0, choose(0, 0.01, 0.01, 0.01, 0.01, 0.01))
	assert.Equal(t, 1, choose(1, 0, 0.01, 0.01, 0.01, 0.01), "not one that is empty")
	assert.Equal(t, -1, choose(0.9, 0.9, 0.9, 0.9, 0.9, 0.9), "they have little in common")
	assert.Equal(t, -1, choose(0, 1, 1, 1, 1, 1), "only one has anything")
	assert.Equal(t, -1, choose(0, 0), "the base would be all that is saved")
}

// FuzzDelta seals its input, so that it gets past the checksum.
func FuzzDelta(f *testing.F) {
	rng := rand.New(rand.NewPCG(1, 1))
	entries := []Entry{folder("a"), madeUp(rng, "a/x", 300<<10), madeUp(rng, "y", 5)}
	base := NewBase(inventory("a", entries...))
	delta, err := base.Delta(replica(rng, "b", entries, 0, 0.3), true)
	require.NoError(f, err)
	r, err := deltaFormat.Open(delta)
	require.NoError(f, err)
	var body []byte
	for b := r.Raw(1); r.Err() == nil; b = r.Raw(1) {
		body = append(body, b...)
	}
	f.Add(body)
	f.Fuzz(func(t *testing.T, body []byte) {
		delta, err := deltaFormat.Seal(body)
		require.NoError(t, err)
		if inv, err := base.Apply(delta, 64<<20); err == nil {
			_, err = ParseInventory(marshalled(t, inv), 0)
			require.NoError(t, err)
		}
	})
}

func TestDeltaThatClaimsMuchIsRefused(t *testing.T) {
	base := NewBase(inventory("a", file("x", "y")))
	for words, run := range map[string][2]int64{"outside the base": {1, 1}, "is empty": {0, 0}} {
		var w wire.Writer
		w.Text("b")
		w.Data = append(w.Data, keysFlag, 0, 0)
		writeEntries(&w, []Entry{{Path: "huge", Size: MaxBytes}})
		w.Data = append(w.Data, 1, 0)
		w.Signed(run[0])
		w.Int(int(run[1]))
		delta, err := deltaFormat.Seal(w.Data)
		require.NoError(t, err)
		_, err = base.Apply(delta, 1<<20)
		require.ErrorContains(t, err, words)
	}
}
