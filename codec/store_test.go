package codec_test

import (
	"bytes"
	"context"
	"io"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"example.com/quasicast/codec"
	"example.com/quasicast/gf"
)

// A hookedStore calls a function before each call of a store or a spill.
type hookedStore struct {
	*codec.MemoryStore
	memorySpill
	hook func(ctx context.Context) error
}

func (s *hookedStore) ReadContext(ctx context.Context, segment int, buf []byte) ([]byte, error) {
	if err := s.hook(ctx); err != nil {
		return nil, err
	}
	return s.Read(segment, buf)
}

func (s *hookedStore) WriteContext(ctx context.Context, segment int, data []byte) error {
	if err := s.hook(ctx); err != nil {
		return err
	}
	return s.Write(segment, data)
}

func (s *hookedStore) ReadAt(p []byte, offset int64) (int, error) {
	_ = s.hook(context.Background())
	return s.memorySpill.ReadAt(p, offset)
}

func (s *hookedStore) WriteAt(p []byte, offset int64) (int, error) {
	_ = s.hook(context.Background())
	return s.memorySpill.WriteAt(p, offset)
}

// Each call of the store, the spill and the callback takes the decoder's lock,
// which would hang if it were held.
func TestNoLockIsHeldOverTheCallersCode(t *testing.T) {
	spilled := 0
	eachKind(t, 200, func(t *testing.T, f *fixture) {
		var d *codec.Decoder
		store := &hookedStore{MemoryStore: f.store(0), hook: func(context.Context) error { d.Progress(); return nil }}
		d = f.decoder(store, codec.DecoderOptions{Spill: store, Memory: 1, Progress: func(codec.Progress) { d.Progress() }})
		packets := shuffled(f.packets(), 1)
		f.add(d, packets[10:]...)
		// A second receiver, who lost others, makes the repair parity.
		other := f.decoder(f.store(0), codec.DecoderOptions{})
		f.add(other, packets[:len(packets)-10]...)
		needs := []codec.Need{d.Need(), other.Need()}
		for user := range f.holdings {
			require.NoError(t, f.encoder(user).Repair(t.Context(), needs, func(packet []byte) error { f.add(d, packet); return nil }))
		}
		f.requireWhole(d, store.MemoryStore)
		spilled += len(store.data)
	})
	require.Positive(t, spilled)
}

// A hookedError calls a function whenever it is printed or compared. It is also a
// spill whose writes fail with it.
type hookedError struct {
	memorySpill
	hook func()
}

func (e *hookedError) Error() string                      { e.hook(); return "hooked" }
func (e *hookedError) Is(error) bool                      { e.hook(); return false }
func (e *hookedError) WriteAt([]byte, int64) (int, error) { return 0, e }

// The methods of an error from the store or the spill are the caller's code too.
func TestNoLockIsHeldOverTheCallersErrors(t *testing.T) {
	f := phase(t, gf.GF8, 9, 2, 100)
	var d *codec.Decoder
	failure := &hookedError{hook: func() { d.Progress() }}
	store := &hookedStore{MemoryStore: f.store(1), hook: func(context.Context) error { return failure }}
	d = f.decoder(store, codec.DecoderOptions{Spill: failure, Memory: 1})
	// The first batch is solved twice and fails in the store, and the second in the spill.
	require.ErrorIs(t, d.AddBatch(t.Context(), slices.Repeat(f.packets(), 2)), failure)
	require.ErrorIs(t, d.AddBatch(t.Context(), f.packets()[:2]), failure)
}

func TestNoCallStartsAfterCancellationAndFlushResumes(t *testing.T) {
	eachKind(t, 60, func(t *testing.T, f *fixture) {
		packets := f.packets()
		for last := 1; last < 30; last += 4 {
			ctx, cancel := context.WithCancel(t.Context())
			calls := 0
			store := &hookedStore{MemoryStore: f.store(0), hook: func(got context.Context) error {
				if calls++; calls == last {
					cancel()
				}
				return got.Err()
			}}
			d := f.decoder(store, codec.DecoderOptions{KeepGoing: func(fault *codec.SegmentError) { t.Error(fault) }})
			err := d.AddBatch(ctx, packets)
			if cancel(); err == nil {
				require.Less(t, calls, last)
				continue
			}
			require.ErrorIs(t, err, context.Canceled)
			require.Equal(t, last, calls)
			require.NoError(t, d.Flush(t.Context()))
			f.requireWhole(d, store.MemoryStore)
		}
	})
}

func TestReadPacketsReturnsThoughItsReaderBlocks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := phase(t, gf.GF8, 4, 1, 300<<10)
		read := func(store codec.Store, data []byte) error {
			ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
			defer cancel()
			blocked, w := io.Pipe()
			defer w.Close()
			return f.decoder(store, codec.DecoderOptions{Workers: 3}).ReadPackets(ctx, io.MultiReader(bytes.NewReader(data), blocked))
		}
		require.ErrorIs(t, read(f.store(1), nil), context.DeadlineExceeded)
		packets := f.packets()
		require.ErrorIs(t, read(&countingStore{MemoryStore: f.store(1), failAt: 1}, bytes.Join(slices.Concat(packets, packets[:2]), nil)), errFull)
	})
}

func TestSegmentsAreDecodedInLentMemory(t *testing.T) {
	f := phase(t, gf.GF16, 9, 2, 101)
	store := &checkingStore{MemoryStore: f.store(1), f: f, lends: true}
	d, packets := f.decoder(store, codec.DecoderOptions{}), f.packets()
	forged := bytes.Clone(packets[0])
	forged[30]++
	require.ErrorIs(t, d.AddBatch(t.Context(), append([][]byte{reseal(forged)}, packets[1:]...)), codec.ErrMismatch)
	require.Empty(t, store.written)
	require.NoError(t, d.AddBatch(t.Context(), packets))
	f.requireWhole(d, store.MemoryStore)
	require.Equal(t, 7, store.inPlace)
}

// A store that states a concurrency, perhaps by chance, still has its segments
// and its errors by the time that Add returns.
func TestAddWaitsUnlessItWritesBehind(t *testing.T) {
	f := phase(t, gf.GF8, 2, 1, 10)
	for _, behind := range []bool{false, true} {
		store := &checkingStore{MemoryStore: f.store(1), f: f, concurrency: 2, unwritable: map[int]bool{0: true}}
		d := f.decoder(store, codec.DecoderOptions{WriteBehind: behind})
		if behind {
			store.mu.Lock() // holds up the write
		}
		_, err := d.Add(f.packets()[0])
		if behind {
			require.NoError(t, err)
			store.mu.Unlock()
			err = d.Flush(t.Context())
		}
		require.Equal(t, &codec.SegmentError{Segment: 0, Err: errFull}, err)
		require.NoError(t, d.Flush(t.Context()))
	}
}

func TestSendersWithFaultsRepairTheRest(t *testing.T) {
	for seed := range uint64(40) {
		r := rand.New(rand.NewPCG(seed, 2))
		f := randomJob(t, r, false)
		var encoders []*codec.Encoder
		for user := range 2 {
			store := &checkingStore{MemoryStore: f.store(user), f: f, concurrency: 3 * user, corrupt: map[int]bool{user: true}}
			e, err := codec.NewEncoder(f.plan, f.plan.Users()[user], store)
			require.NoError(t, err)
			encoders = append(encoders, e.KeepGoing(func(fault *codec.SegmentError) {
				require.Equal(t, &codec.SegmentError{Segment: user, Err: codec.ErrMismatch}, fault)
			}))
		}
		receivers := []*receiver{newReceiver(f, r, 2, false), newReceiver(f, r, 3, false)}
		sendAndRepair(t, r, encoders, receivers, 0.3)

		blocks := slices.Clone(f.plan.Blocks())
		for i, b := range blocks {
			blocks[i].Bursts = slices.DeleteFunc(slices.Clone(b.Bursts), func(burst codec.Burst) bool {
				j := slices.Index(b.Segments, burst.Sender)
				return j >= 0 && burst.First[j] != 0
			})
		}
		var err error
		f.plan, err = codec.NewPlan(f.plan.Users(), len(f.segments), blocks)
		require.NoError(t, err)
		for _, l := range receivers {
			want := f.reachable(l.user)
			for s := range f.segments {
				require.Equal(t, want[s], l.store.Has(s), "seed %d, segment %d", seed, s)
			}
		}
	}
}

// A wide block is read a part at a time, so a few buffers serve all its segments.
func TestWideBlocks(t *testing.T) {
	const segments = 400
	f := phase(t, gf.GF16, segments, segments-3, 64<<10-1)
	store := &checkingStore{MemoryStore: f.store(1), f: f, corrupt: map[int]bool{390: true}}
	d, packets := f.decoder(store, codec.DecoderOptions{}), f.packets()
	require.Equal(t, &codec.SegmentError{Segment: 390, Err: codec.ErrMismatch}, d.AddBatch(t.Context(), packets))
	store.corrupt = nil
	require.NoError(t, d.AddBatch(t.Context(), packets))
	f.requireWhole(d, store.MemoryStore)

	store.corrupt = map[int]bool{200: true}
	before := store.reads.Load()
	e, err := codec.NewEncoder(f.plan, "sender", store)
	require.NoError(t, err)
	require.Equal(t, &codec.SegmentError{Segment: 200, Err: codec.ErrMismatch}, e.Encode(t.Context(), nil))
	require.EqualValues(t, 255, store.reads.Load()-before, "the two parts up to the fault")
}
