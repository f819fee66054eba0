package endpoint_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"example.com/quasicast/codec"
	"example.com/quasicast/gf"
	"example.com/quasicast/internal/endpoint"
	"example.com/quasicast/internal/testkit/testdir"
)

var errBroken = errors.New("broken")

// A slowStore takes a while for each call, and does not heed a context.
type slowStore struct {
	codec.MemoryStore
	concurrency int
	delay       time.Duration
	broken      int           // a segment, or -1
	gate        chan struct{} // if not nil, calls hang until it is closed

	mu                    sync.Mutex
	calls, underWay, most int
}

func (s *slowStore) Concurrency() int { return s.concurrency }

func (s *slowStore) count(step int) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.calls, s.underWay = s.calls+max(step, 0), s.underWay+step
	s.most = max(s.most, s.underWay)
	return s.calls
}

func (s *slowStore) call(segment int) error {
	s.count(1)
	defer s.count(-1)
	if time.Sleep(s.delay); s.gate != nil {
		<-s.gate
	}
	if segment == s.broken {
		return errBroken
	}
	return nil
}

func (s *slowStore) Read(segment int, buf []byte) ([]byte, error) {
	copy(buf, s.Segment(segment))
	return buf, s.call(segment)
}

func (s *slowStore) Write(segment int, data []byte) error {
	if err := s.call(segment); err != nil {
		return err
	}
	return s.MemoryStore.Write(segment, data)
}

// A pair is a sender who holds everything, and a receiver who holds the first
// segment of each block.
type pair struct {
	*testing.T
	plan     *codec.Plan
	segments [][]byte
	from, to *slowStore
}

func newPair(t *testing.T, blocks, width, size int) *pair {
	p := &pair{T: t, from: &slowStore{broken: -1}, to: &slowStore{broken: -1}}
	var list []codec.Block
	var digests []codec.Digest
	for range blocks {
		b := codec.Block{Field: gf.GF8, Bursts: []codec.Burst{{Count: width - 1, First: slices.Repeat([]gf.Element{1}, width)}}}
		for j := range width {
			s, data := len(digests), []byte(testdir.Random(len(digests), size))
			b.Segments, b.Points = append(b.Segments, s), append(b.Points, gf.Element(j))
			p.segments, digests = append(p.segments, data), append(digests, codec.Sum(data))
			require.NoError(t, p.from.MemoryStore.Write(s, data))
		}
		require.NoError(t, p.to.MemoryStore.Write(b.Segments[0], p.segments[b.Segments[0]]))
		list = append(list, b)
	}
	plan, err := codec.NewPlan([]string{"from", "to"}, len(digests), list)
	require.NoError(t, err)
	p.plan, err = plan.WithDigests(digests)
	require.NoError(t, err)
	return p
}

func (p *pair) users(ctx context.Context, opts endpoint.Options) (sender, receiver *endpoint.User) {
	sender, err := endpoint.New(ctx, p.plan, "from", p.from, opts)
	require.NoError(p, err)
	receiver, err = endpoint.New(ctx, p.plan, "to", p.to, opts)
	require.NoError(p, err)
	return sender, receiver
}

func (p *pair) send(sender *endpoint.User, emit func(packets ...[]byte) error) error {
	return sender.Send(p.Context(), 0, len(p.plan.Blocks()), func(_ int, packet []byte) error { return emit(packet) })
}

func (p *pair) packets(sender *endpoint.User) (packets [][]byte) {
	require.NoError(p, p.send(sender, func(one ...[]byte) error {
		packets = append(packets, bytes.Clone(one[0]))
		return nil
	}))
	return packets
}

func (p *pair) missing() (segments []int) {
	for s, want := range p.segments {
		if !bytes.Equal(want, p.to.Segment(s)) {
			segments = append(segments, s)
		}
	}
	return segments
}

// On a simulated clock, each store's 960 calls of 5 ms take 4.8 s one after
// another, and 0.3 s if 16 are always under way.
func TestCallsOverlapUpToTheStoresConcurrency(t *testing.T) {
	for _, width := range []int{2, 12, 120} {
		synctest.Test(t, func(t *testing.T) {
			p := newPair(t, 960/width, width, 1000)
			for _, s := range []*slowStore{p.from, p.to} {
				s.concurrency, s.delay = 16, 5*time.Millisecond
			}
			sender, receiver := p.users(t.Context(), endpoint.Options{})
			start := time.Now()
			require.NoError(t, p.send(sender, receiver.Deliver))
			require.NoError(t, receiver.Flush())
			require.Less(t, time.Since(start), 450*time.Millisecond, "width %d", width)
			require.True(t, receiver.Done())
			require.Empty(t, p.missing())
			require.Equal(t, []int{16, 16}, []int{p.from.most, p.to.most})

			require.Equal(t, endpoint.Stats{Counts: endpoint.Counts{Packets: int64(p.plan.Broadcasts()), Bytes: p.plan.Bytes()}}, sender.Stats())
			require.Equal(t, endpoint.Stats{Counts: endpoint.Counts{Written: p.plan.Broadcasts()}}, receiver.Stats())
		})
	}
}

func TestCancellationStartsNoCallAndWaitsForNone(t *testing.T) {
	for name, work := range map[string]func(p *pair, sender, receiver *endpoint.User, packets [][]byte) error{
		"send": func(p *pair, sender, _ *endpoint.User, _ [][]byte) error {
			return p.send(sender, func(...[]byte) error { return nil })
		},
		"repair": func(p *pair, sender, receiver *endpoint.User, _ [][]byte) error {
			return sender.Repair(p.Context(), []codec.Need{receiver.Need()}, func([]byte) error { return nil })
		},
		"deliver": func(_ *pair, _, receiver *endpoint.User, packets [][]byte) error {
			return errors.Join(receiver.Deliver(packets...), receiver.Flush())
		},
		"read": func(_ *pair, _, receiver *endpoint.User, packets [][]byte) error {
			return receiver.ReadPackets(bytes.NewReader(bytes.Join(packets, nil)))
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				p, gate := newPair(t, 300, 3, 100), make(chan struct{})
				ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
				defer cancel()
				p.from.concurrency, p.to.concurrency = 4, 4
				sender, receiver := p.users(ctx, endpoint.Options{})
				packets := p.packets(sender)
				p.from.gate, p.to.gate = gate, gate
				require.ErrorIs(t, work(p, sender, receiver, packets), context.DeadlineExceeded)

				calls := p.from.count(0) + p.to.count(0)
				close(gate)
				synctest.Wait()
				require.Error(t, work(p, sender, receiver, packets))
				synctest.Wait()
				require.Equal(t, calls, p.from.count(0)+p.to.count(0))
				require.Empty(t, slices.Concat(sender.Stats().Faults, receiver.Stats().Faults))
			})
		})
	}
}

// A cancelingStore ends a context in its first read.
type cancelingStore struct {
	*slowStore
	cancel context.CancelFunc
}

func (s cancelingStore) Read(segment int, buf []byte) ([]byte, error) {
	s.cancel()
	return s.slowStore.Read(segment, buf)
}

// The context of a Send hears of the end of the user's only a moment later.
func TestNoCallStartsWhileCancellationSpreads(t *testing.T) {
	p := newPair(t, 10, 3, 10)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	sender, err := endpoint.New(ctx, p.plan, "from", cancelingStore{p.from, cancel}, endpoint.Options{})
	require.NoError(t, err)
	require.ErrorIs(t, p.send(sender, func(...[]byte) error { return nil }), context.Canceled)
	require.Equal(t, 1, p.from.count(0))
	require.Empty(t, sender.Stats().Faults)
}

func TestAStuckStoreHoldsUpTheSender(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t, 100, 2, 64<<10)
		p.from.concurrency, p.to.concurrency, p.to.gate = 4, 4, make(chan struct{})
		sender, receiver := p.users(t.Context(), endpoint.Options{})
		done := make(chan error)
		go func() { done <- p.send(sender, receiver.Deliver) }()
		synctest.Wait()
		require.Less(t, p.from.count(0), 40)
		close(p.to.gate)
		require.NoError(t, errors.Join(<-done, receiver.Flush()))
		require.Empty(t, p.missing())
	})
}

// Blocks have the segments 3b, which the receiver holds, 3b+1 and 3b+2.
func TestAFaultCostsOnlyWhatDependsOnIt(t *testing.T) {
	for name, c := range map[string]struct {
		damage  func(*pair)
		fault   codec.SegmentError
		missing []int
	}{
		"the sender cannot read":    {func(p *pair) { p.from.broken = 7 }, codec.SegmentError{Segment: 7, Err: errBroken}, []int{7, 8}},
		"the sender has rot":        {func(p *pair) { p.from.Segment(7)[0]++ }, codec.SegmentError{Segment: 7, Err: codec.ErrMismatch}, []int{7, 8}},
		"the receiver cannot read":  {func(p *pair) { p.to.broken = 6 }, codec.SegmentError{Segment: 6, Err: errBroken}, []int{7, 8}},
		"the receiver has rot":      {func(p *pair) { p.to.Segment(6)[0]++ }, codec.SegmentError{Segment: 6, Err: codec.ErrMismatch}, []int{6, 7, 8}},
		"the receiver cannot write": {func(p *pair) { p.to.broken = 7 }, codec.SegmentError{Segment: 7, Err: errBroken}, []int{7}},
	} {
		for _, concurrency := range []int{0, 4} {
			t.Run(name, func(t *testing.T) {
				p, told := newPair(t, 20, 3, 100), make(chan *codec.SegmentError, 100)
				p.from.concurrency, p.to.concurrency = concurrency, concurrency
				c.damage(p)
				sender, receiver := p.users(t.Context(), endpoint.Options{OnFault: func(e *codec.SegmentError) { told <- e }})
				// The last packet is lost, in the one window that has the fault too.
				packets := p.packets(sender)
				require.NoError(t, errors.Join(receiver.Deliver(packets[:len(packets)-1]...), receiver.Flush()))
				for range 3 {
					err := sender.Repair(t.Context(), []codec.Need{receiver.Need()}, func(packet []byte) error { return receiver.Deliver(packet) })
					require.NoError(t, errors.Join(err, receiver.Flush()))
				}
				require.EqualValues(t, len(packets)+1, sender.Stats().Packets)
				require.Equal(t, c.missing, p.missing())
				require.False(t, receiver.Done())
				require.Equal(t, []*codec.SegmentError{&c.fault}, slices.Concat(sender.Stats().Faults, receiver.Stats().Faults))
				require.Len(t, told, 1)
			})
		}
	}
}

func TestRepeatsAndSpillAreCounted(t *testing.T) {
	spill, err := os.Create(filepath.Join(t.TempDir(), "spill"))
	require.NoError(t, err)
	defer spill.Close()
	p := newPair(t, 1, 4, 100)
	sender, receiver := p.users(t.Context(), endpoint.Options{Spill: spill, Memory: 1})
	packets := p.packets(sender)
	require.NoError(t, receiver.Deliver(packets[0], packets[0], []byte("no packet"), packets[1]))
	require.NoError(t, receiver.ReadPackets(io.MultiReader(bytes.NewReader(packets[2]))))
	require.Empty(t, p.missing())
	stats := receiver.Stats()
	require.Equal(t, []int64{1, 200}, []int64{stats.Repeats, stats.Spilled})
	require.Equal(t, 1, receiver.Progress().Invalid)
}
