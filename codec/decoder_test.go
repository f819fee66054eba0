package codec_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"github.com/cespare/xxhash/v2"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/codec"
	"example.com/quasicast/dbqt"
	"example.com/quasicast/gf"
	"example.com/quasicast/hypergraph"
)

// eachKind runs a test on plans of every shape, with segments of mixed sizes.
func eachKind(t *testing.T, segments int, test func(*testing.T, *fixture)) {
	g := hypergraph.Generator{Users: 6, Segments: segments, Seed: 3}
	tree := must(g.QuasiTree())
	for name, c := range map[string]struct {
		placement *hypergraph.Placement
		opts      dbqt.Options
	}{
		"xor":        {tree, dbqt.Options{}},
		"phases":     {tree, dbqt.Options{Planner: dbqt.Paper}},
		"phases 16":  {tree, dbqt.Options{Planner: dbqt.Paper, Field: gf.GF16}},
		"replicated": {must(g.Replicated(3)), dbqt.Options{}},
		"lossy 16":   {must(g.Lossy(0.3)), dbqt.Options{Field: gf.GF16}},
		"general":    {must(g.General()), dbqt.Options{}},
	} {
		t.Run(name, func(t *testing.T) {
			test(t, planned(t, c.placement, c.opts, func(s int) int { return s * 37 % 150 }))
		})
	}
}

func shuffled(packets [][]byte, seed uint64) [][]byte {
	packets = slices.Clone(packets)
	rand.New(rand.NewPCG(seed, 0)).Shuffle(len(packets), func(i, j int) { packets[i], packets[j] = packets[j], packets[i] })
	return packets
}

func tempSpill(t *testing.T) *os.File {
	file, err := os.Create(filepath.Join(t.TempDir(), "spill"))
	require.NoError(t, err)
	t.Cleanup(func() { file.Close() })
	return file
}

func TestPacketsAreTheRowsOfThePlan(t *testing.T) {
	f := planned(t, must(hypergraph.Generator{Users: 5, Segments: 40}.Replicated(3)), dbqt.Options{}, sized(9))
	for b, block := range f.plan.Blocks() {
		sent := make([][][]byte, len(f.holdings))
		for user := range sent {
			require.NoError(t, f.encoder(user).EncodeBlock(b, collect(&sent[user])))
		}
		for sender, row := range block.Rows() {
			want := make([]byte, 9)
			for j, c := range row {
				for i, x := range f.segments[block.Segments[j]] {
					want[i] ^= byte(gf.GF8.Mul(c, gf.Element(x)))
				}
			}
			require.Equal(t, want, sent[sender][0][28:28+9])
			sent[sender] = sent[sender][1:]
		}
		require.Empty(t, slices.Concat(sent...))
	}
}

func TestAnyOrderWithRepeats(t *testing.T) {
	eachKind(t, 300, func(t *testing.T, f *fixture) {
		packets := f.packets()
		require.Len(t, packets, f.plan.Broadcasts())
		require.Len(t, bytes.Join(packets, nil), int(f.plan.Bytes()))
		for user := range f.holdings {
			store, opts := f.store(user), codec.DecoderOptions{}
			if user%2 == 1 {
				opts = codec.DecoderOptions{Spill: tempSpill(t), Memory: 2000}
			}
			d := f.decoder(store, opts)
			require.Equal(t, len(f.holdings[user]), d.Progress().Rank)
			f.add(d, shuffled(slices.Concat(packets, packets), uint64(user))...)
			f.requireWhole(d, store)
			p := d.Progress()
			require.Equal(t, 2*len(packets), p.New+p.Redundant)
			require.Equal(t, p.Total, p.Rank)
		}
	})
}

// Within one block, verdicts and rank must be those of plain elimination.
func TestVerdictsFollowRank(t *testing.T) {
	f := planned(t, must(hypergraph.Generator{Users: 5, Segments: 23, Seed: 2}.Lossy(0.4)), dbqt.Options{}, sized(5))
	var rows [][]gf.Element
	for user := range f.holdings {
		for _, block := range f.plan.Blocks() {
			for sender, row := range block.Rows() {
				if sender == user {
					wide := make([]gf.Element, len(f.segments))
					for j, s := range block.Segments {
						wide[s] = row[j]
					}
					rows = append(rows, wide)
				}
			}
		}
	}
	packets := f.packets()
	for user, holding := range f.holdings {
		reference := gf.NewTracker(gf.GF8, len(f.segments))
		for _, s := range holding {
			unit := make([]gf.Element, len(f.segments))
			unit[s] = 1
			reference.Add(unit)
		}
		d := f.decoder(f.store(user), codec.DecoderOptions{})
		for _, i := range rand.New(rand.NewPCG(5, uint64(user))).Perm(2 * len(packets)) {
			verdict, err := d.Add(packets[i/2])
			require.NoError(t, err)
			require.Equal(t, reference.Add(rows[i/2]), verdict == codec.New)
			require.Equal(t, reference.Rank(), d.Progress().Rank)
		}
	}
}

func TestPhaseSizesAroundTheField(t *testing.T) {
	for _, field := range []gf.Field{gf.GF8, gf.GF16} {
		for m := 254; m <= min(257, field.Order()); m++ {
			f := phase(t, field, m, 1+m%3, 65)
			store := f.store(1)
			d := f.decoder(store, codec.DecoderOptions{})
			f.add(d, shuffled(f.packets(), 1)...)
			f.requireWhole(d, store)
		}
	}
}

func TestAnySegmentSize(t *testing.T) {
	for _, field := range []gf.Field{gf.GF8, gf.GF16} {
		for _, size := range []int{0, 1, 2, 31, 33, 63, 64, 65, 520, 1408, 4097, 70001} {
			f := phase(t, field, 7, 3, size)
			store := f.store(1)
			d := f.decoder(store, codec.DecoderOptions{})
			f.add(d, f.packets()...)
			f.requireWhole(d, store)
		}
	}
}

func TestConcurrentAdd(t *testing.T) {
	eachKind(t, 400, func(t *testing.T, f *fixture) {
		store, packets := &countingStore{MemoryStore: f.store(2)}, f.packets()
		reported := len(f.holdings[2])
		d := f.decoder(store, codec.DecoderOptions{Spill: tempSpill(t), Memory: 5000, Progress: func(p codec.Progress) {
			assert.Greater(t, p.Segments, reported)
			reported = p.Segments
		}})
		var wg sync.WaitGroup
		for seed := range uint64(4) {
			wg.Go(func() {
				for _, packet := range shuffled(packets, seed) {
					_, err := d.Add(packet)
					assert.NoError(t, err)
				}
			})
		}
		wg.Wait()
		f.requireWhole(d, store.MemoryStore)
		require.Equal(t, len(f.segments), reported)
		require.Equal(t, len(f.segments)-len(f.holdings[2]), store.writes, "each segment is written once")
	})
}

// A countingStore counts writes, and fails the one with the number failAt.
type countingStore struct {
	*codec.MemoryStore
	mu             sync.Mutex
	writes, failAt int
}

var errFull = errors.New("disk full")

func (s *countingStore) Write(segment int, data []byte) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.writes++; s.writes == s.failAt {
		return errFull
	}
	return s.MemoryStore.Write(segment, data)
}

func TestFailedWriteCanBeRetried(t *testing.T) {
	eachKind(t, 60, func(t *testing.T, f *fixture) {
		packets := f.packets()
		for failAt := 1; failAt <= len(f.segments)-len(f.holdings[0]); failAt += 3 {
			store := &countingStore{MemoryStore: f.store(0), failAt: failAt}
			d := f.decoder(store, codec.DecoderOptions{})
			var errs []error
			for _, packet := range shuffled(packets, uint64(failAt)) {
				_, err := d.Add(packet)
				errs = append(errs, err)
			}
			require.ErrorIs(t, errors.Join(errs...), errFull)
			require.Equal(t, d.Done(), d.Need().Empty())
			f.add(d, packets...)
			f.requireWhole(d, store.MemoryStore)
		}
	})
}

func TestFailedSpillCanBeRetried(t *testing.T) {
	f, spill := phase(t, gf.GF8, 9, 2, 100), tempSpill(t)
	require.NoError(t, spill.Close())
	d := f.decoder(f.store(1), codec.DecoderOptions{Spill: spill, Memory: 1})
	_, err := d.Add(f.packets()[0])
	require.ErrorIs(t, err, os.ErrClosed)
	require.Equal(t, 7, d.Need().From(0))
	require.Equal(t, 2, d.Progress().Rank)
}

// reseal gives a changed packet valid checksums.
func reseal(packet []byte) []byte {
	binary.LittleEndian.PutUint32(packet[24:], uint32(xxhash.Sum64(packet[:24])))
	binary.LittleEndian.PutUint64(packet[len(packet)-8:], xxhash.Sum64(packet[:len(packet)-8]))
	return packet
}

func TestBadPacketChangesNothing(t *testing.T) {
	f := phase(t, gf.GF8, 5, 2, 20)
	store, packets := f.store(1), f.packets()
	d := f.decoder(store, codec.DecoderOptions{})
	f.add(d, packets[0])
	refused := func(packet []byte, cause error) {
		t.Helper()
		want, need := d.Progress(), d.Need()
		want.Invalid++
		if errors.Is(cause, codec.ErrForeign) {
			want.Foreign++
		}
		verdict, err := d.Add(packet)
		require.Equal(t, codec.Invalid, verdict)
		require.ErrorIs(t, err, cause)
		require.ErrorAs(t, err, new(*codec.PacketError))
		require.Equal(t, want, d.Progress())
		require.Equal(t, need, d.Need())
	}
	changed := func(at int, mask byte) []byte {
		packet := bytes.Clone(packets[1])
		packet[at] ^= mask
		return packet
	}
	for at := range packets[1] {
		refused(changed(at, 1<<(at%8)), codec.ErrDamaged)
		refused(packets[1][:at], codec.ErrDamaged)
	}
	refused(append(bytes.Clone(packets[1]), 0), codec.ErrDamaged)
	refused(reseal(changed(3, 2)), codec.ErrForeign)
	refused(phase(t, gf.GF8, 5, 2, 21).packets()[1], codec.ErrForeign)
	for at := 12; at < 24; at++ { // sender, parity, number and length
		refused(reseal(changed(at, 0x40)), codec.ErrDamaged)
		refused(reseal(changed(at, 0xFF)), codec.ErrDamaged)
	}
	f.add(d, packets[1:]...)
	f.requireWhole(d, store)
}

func TestWrongPayloadIsNeverHandedOver(t *testing.T) {
	f := phase(t, gf.GF16, 5, 2, 20)
	store, packets := f.store(1), f.packets()
	forged := bytes.Clone(packets[0])
	forged[30]++
	d := f.decoder(store, codec.DecoderOptions{})
	f.add(d, reseal(forged), packets[1])
	_, err := d.Add(packets[2])
	require.ErrorIs(t, err, codec.ErrMismatch)
	require.False(t, store.Has(0) || store.Has(1) || store.Has(2))
	f.add(d, packets...)
	f.requireWhole(d, store)
}

func TestCorruptSegmentIsNamed(t *testing.T) {
	f := phase(t, gf.GF8, 5, 2, 20)
	for _, corrupt := range [][]byte{make([]byte, 20), f.segments[4][:19]} {
		named := func(err error) {
			require.Equal(t, &codec.SegmentError{Segment: 4, Err: codec.ErrMismatch}, err)
		}
		store := f.store(0)
		require.NoError(t, store.Write(4, corrupt))
		e, err := codec.NewEncoder(f.plan, "sender", store)
		require.NoError(t, err)
		named(e.Encode(t.Context(), func([]byte) error { return errors.New("a packet was made") }))

		store = f.store(1)
		require.NoError(t, store.Write(4, corrupt))
		d, packets := f.decoder(store, codec.DecoderOptions{}), f.packets()
		f.add(d, packets[:2]...)
		_, err = d.Add(packets[2])
		named(err)
	}
}

func TestDigestOfPieces(t *testing.T) {
	f := phase(t, gf.GF8, 2, 1, 10)
	digests := []codec.Digest{slices.Concat(codec.Sum(f.segments[0][:3]), codec.Sum(f.segments[0][3:])), codec.Sum(f.segments[1])}
	var err error
	f.plan, err = f.plan.WithDigests(digests)
	require.NoError(t, err)
	store := f.store(1)
	d := f.decoder(store, codec.DecoderOptions{})
	f.add(d, f.packets()...)
	f.requireWhole(d, store)
	f.segments[0][9]++
	require.ErrorIs(t, f.encoder(0).Encode(t.Context(), nil), codec.ErrMismatch)
}

func TestVerdictNames(t *testing.T) {
	require.Equal(t, "[invalid redundant new]", fmt.Sprint([]codec.Verdict{codec.Invalid, codec.Redundant, codec.New}))
}

// The closed form for a phase holds only if the known columns are unscaled too.
func TestPhaseWithAScaledKnownColumn(t *testing.T) {
	plan, err := codec.NewPlan([]string{"sender", "receiver"}, 3, []codec.Block{{
		Field: gf.GF8, Segments: []int{0, 1, 2}, Points: []gf.Element{1, 2, 3},
		Bursts: []codec.Burst{{Count: 2, First: []gf.Element{1, 1, 7}}},
	}})
	require.NoError(t, err)
	f := newFixture(t, plan, [][]int{{0, 1, 2}, {2}}, sized(40))
	store := f.store(1)
	d := f.decoder(store, codec.DecoderOptions{})
	f.add(d, f.packets()...)
	f.requireWhole(d, store)
}
