package codec_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/codec"
	"example.com/quasicast/gf"
)

// A checkingStore is a store with a stated concurrency, lent memory and faults. It
// checks the rules for stores as it goes.
type checkingStore struct {
	*codec.MemoryStore
	f           *fixture
	concurrency int
	lends       bool
	// Segments that give an error, that give wrong bytes, and that cannot be written.
	unreadable, corrupt, unwritable map[int]bool

	reads atomic.Int64

	mu      sync.Mutex
	written []int
	lent    map[int][]byte
	inPlace int // writes of lent memory
}

func (s *checkingStore) Concurrency() int { return s.concurrency }

func (s *checkingStore) Lend(segment, size int) []byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	assert.False(s.f, s.Has(segment))
	if !s.lends {
		return nil
	}
	if s.lent == nil {
		s.lent = make(map[int][]byte)
	}
	s.lent[segment] = bytes.Repeat([]byte{0xA5}, size)
	return s.lent[segment]
}

func (s *checkingStore) Read(segment int, buf []byte) ([]byte, error) {
	assert.True(s.f, s.Has(segment), "segment %d is read but not held", segment)
	if s.reads.Add(1); s.unreadable[segment] {
		return nil, errFull
	}
	if copy(buf, s.Segment(segment)); s.corrupt[segment] {
		buf[0] ^= byte(1 + segment%255)
	}
	return buf, nil
}

func (s *checkingStore) Write(segment int, data []byte) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	assert.True(s.f, bytes.Equal(s.f.segments[segment], data), "segment %d has wrong bytes", segment)
	assert.NotContains(s.f, s.written, segment)
	s.written = append(s.written, segment)
	if lent := s.lent[segment]; len(lent) > 0 && &lent[0] == &data[0] {
		s.inPlace++
	}
	if s.unwritable[segment] {
		return errFull
	}
	return s.MemoryStore.Write(segment, data)
}

// memorySpill is a spill that needs no file.
type memorySpill struct {
	mu   sync.Mutex
	data map[int64][]byte
}

func (m *memorySpill) WriteAt(p []byte, offset int64) (int, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.data == nil {
		m.data = make(map[int64][]byte)
	}
	m.data[offset] = bytes.Clone(p)
	return len(p), nil
}

func (m *memorySpill) ReadAt(p []byte, offset int64) (int, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return copy(p, m.data[offset]), nil
}

// randomJob returns overlapping blocks of any rank from users 0 and 1, who hold
// everything, and three receivers that hold and want at random.
func randomJob(t *testing.T, r *rand.Rand, wants bool) *fixture {
	n := 4 + r.IntN(40)
	blocks := make([]codec.Block, 1+r.IntN(2*n))
	for i := range blocks {
		b := codec.Block{Field: []gf.Field{gf.GF8, gf.GF16}[r.IntN(2)], Segments: r.Perm(n)[:1+r.IntN(min(n, 1+r.IntN(8)))]}
		row := func(below int) (row []gf.Element) {
			for range b.Segments {
				row = append(row, gf.Element(r.IntN(below)))
			}
			return row
		}
		b.Points = row([]int{3, 256}[r.IntN(2)])
		for rows := r.IntN(len(b.Segments) + 1); rows > 0; {
			burst := codec.Burst{Sender: r.IntN(2), Count: 1 + r.IntN(rows), First: row([]int{2, 256}[r.IntN(2)])}
			if r.IntN(2) == 0 {
				burst.First = slices.Repeat([]gf.Element{1}, len(b.Segments))
			}
			b.Bursts, rows = append(b.Bursts, burst), rows-burst.Count
		}
		blocks[i] = b
	}
	plan, err := codec.NewPlan([]string{"s0", "s1", "a", "b", "c"}, n, blocks)
	require.NoError(t, err)
	holdings, wanters := [][]int{r.Perm(n), r.Perm(n), nil, nil, nil}, make([][]int, n)
	for s := range n {
		for user := 2; user < 5; user++ {
			if x := r.IntN(5); x < 2 {
				holdings[user] = append(holdings[user], s)
			} else if x < 4 {
				wanters[s] = append(wanters[s], user)
			}
		}
	}
	if wants {
		plan, err = plan.WithWants(wanters)
		require.NoError(t, err)
	}
	size := func(s int) int { return 8 + s*37%90 }
	if r.IntN(4) == 0 { // long enough for vector hashing, and some to bypass the cache
		size = func(s int) int { return []int{1000, 1001, 9 << 10, 600}[s%4] }
	}
	return newFixture(t, plan, holdings, size)
}

// reachable returns what a user must end with, by plain elimination on each
// block again and again. It does without the segments in faulty.
func (f *fixture) reachable(user int, faulty ...map[int]bool) map[int]bool {
	usable := func(s int) bool { return !slices.ContainsFunc(faulty, func(m map[int]bool) bool { return m[s] }) }
	known := make(map[int]bool)
	for _, s := range f.holdings[user] {
		known[s] = usable(s)
	}
	for more := true; more; {
		more = false
		for _, b := range f.plan.Blocks() {
			rank := gf.NewTracker(b.Field, len(b.Segments))
			for _, row := range b.Rows() {
				rank.Add(row)
			}
			for j, s := range b.Segments {
				if unit := make([]gf.Element, len(b.Segments)); known[s] {
					unit[j] = 1
					rank.Add(unit)
				}
			}
			for _, s := range b.Segments {
				if rank.Rank() == len(b.Segments) && !known[s] && usable(s) && slices.Contains(f.plan.Wanters(s), user) {
					known[s], more = true, true
				}
			}
		}
	}
	return known
}

// A receiver is a receiver with options drawn at random.
type receiver struct {
	*codec.Decoder
	user   int
	store  *checkingStore
	faults []*codec.SegmentError
}

func newReceiver(f *fixture, r *rand.Rand, user int, faulty bool) *receiver {
	l := &receiver{user: user, store: &checkingStore{MemoryStore: f.store(user), f: f, concurrency: r.IntN(3) * 2, lends: r.IntN(2) == 0}}
	opts := codec.DecoderOptions{User: f.plan.Users()[user], WriteBehind: r.IntN(2) == 0, Workers: 1 + r.IntN(3)}
	if r.IntN(2) == 0 {
		opts.Spill, opts.Memory = new(memorySpill), int64(1+r.IntN(2000))
	}
	if faulty {
		some := func() map[int]bool { return map[int]bool{r.IntN(len(f.segments)): true, r.IntN(len(f.segments)): true} }
		l.store.unreadable, l.store.corrupt, l.store.unwritable = some(), some(), some()
		opts.KeepGoing = func(fault *codec.SegmentError) { l.faults = append(l.faults, fault) }
	}
	l.Decoder = f.decoder(l.store, opts)
	return l
}

// receive adds copies of the packets in one of three ways, from several goroutines,
// and scribbles on them afterwards.
func (l *receiver) receive(t *testing.T, r *rand.Rand, packets [][]byte) {
	var wg sync.WaitGroup
	for part := range slices.Chunk(packets, 1+r.IntN(1+len(packets))) {
		way := r.IntN(3)
		wg.Go(func() {
			var lent [][]byte
			for _, packet := range part {
				lent = append(lent, bytes.Clone(packet))
			}
			switch way {
			case 0:
				assert.NoError(t, l.AddBatch(context.Background(), lent))
			case 1:
				assert.NoError(t, l.ReadPackets(context.Background(), bytes.NewReader(bytes.Join(lent, nil))))
			}
			for _, packet := range lent {
				if way == 2 {
					_, err := l.Add(packet)
					assert.NoError(t, err)
				}
				clear(packet)
			}
		})
	}
	wg.Wait()
	require.NoError(t, l.Flush(t.Context()))
}

// sendAndRepair sends the plan and then repairs, with loss, until no packet is left
// to send. It returns the number of rounds.
func sendAndRepair(t *testing.T, r *rand.Rand, encoders []*codec.Encoder, receivers []*receiver, loss float64) (round int) {
	var packets [][]byte
	for _, e := range encoders {
		require.NoError(t, e.Encode(t.Context(), collect(&packets)))
	}
	for ; len(packets) > 0; round++ {
		require.Less(t, round, 60, "repair does not end")
		needs := make([]codec.Need, len(receivers))
		for i, l := range receivers {
			l.receive(t, r, slices.DeleteFunc(shuffled(packets, r.Uint64()), func([]byte) bool { return r.Float64() < loss }))
			message, err := l.Need().MarshalBinary()
			require.NoError(t, err)
			require.NoError(t, needs[i].UnmarshalBinary(message))
		}
		packets = nil
		for _, e := range encoders {
			require.NoError(t, e.Repair(t.Context(), needs, collect(&packets)))
		}
	}
	return round
}

// Whatever the plan, the wants, the losses, the faults and the way of adding, a
// decoder ends with all that elimination gives it, and writes nothing else.
func TestDecodersReachWhatEliminationDoes(t *testing.T) {
	seeds := uint64(600)
	if testing.Short() {
		seeds = 100
	}
	for seed := range seeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			r, wants, faulty := rand.New(rand.NewPCG(seed, 1)), seed%2 == 0, seed%4 >= 2
			f := randomJob(t, r, wants)
			var encoders []*codec.Encoder
			for user := range 2 {
				e, err := codec.NewEncoder(f.plan, f.plan.Users()[user], &checkingStore{MemoryStore: f.store(user), f: f, concurrency: 3 * user})
				require.NoError(t, err)
				encoders = append(encoders, e)
			}
			receivers := []*receiver{newReceiver(f, r, 2, faulty), newReceiver(f, r, 3, faulty), newReceiver(f, r, 4, faulty)}
			sendAndRepair(t, r, encoders, receivers, 0.3)
			for _, l := range receivers {
				s := l.store
				least, most := f.reachable(l.user, s.unreadable, s.corrupt, s.unwritable), f.reachable(l.user)
				lacks := 0
				for segment := range f.segments {
					require.False(t, least[segment] && !s.Has(segment), "user %d lacks segment %d", l.user, segment)
					require.False(t, !most[segment] && s.Has(segment), "user %d has segment %d", l.user, segment)
					if !s.Has(segment) && slices.Contains(f.plan.Wanters(segment), l.user) {
						lacks++
					}
				}
				for segment := range s.lent {
					require.Contains(t, f.plan.Wanters(segment), l.user, "segment %d was computed", segment)
				}
				p := l.Progress()
				require.Equal(t, lacks, p.Total-p.Segments)
				require.True(t, l.Need().Empty())
				for _, fault := range l.faults {
					n := fault.Segment
					require.True(t, errors.Is(fault, errFull) && (s.unreadable[n] || s.unwritable[n]) || errors.Is(fault, codec.ErrMismatch) && s.corrupt[n], "%v", fault)
				}
			}
		})
	}
}
