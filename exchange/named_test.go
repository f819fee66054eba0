package exchange

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/codec"
	"example.com/quasicast/dbqt"
	"example.com/quasicast/internal/endpoint"
	"example.com/quasicast/internal/manifest"
	"example.com/quasicast/internal/testkit/testdir"
)

// These tests run the holdings of Join round by round, with no network.

// A shelf is a store in memory that can go wrong.
type shelf struct {
	mu      sync.Mutex
	objects map[string][]byte
	reads   map[string]int
	// fault, if not nil, may spoil a read. It is told how many of that name came before.
	fault func(name string, before int, data []byte) ([]byte, error)
	// recorded, if not nil, is what the store believes it has. It lists that, with digests.
	recorded map[string][]byte
}

func newShelf() *shelf { return &shelf{objects: map[string][]byte{}, reads: map[string]int{}} }

func (s *shelf) List(context.Context) (map[string]int, error) {
	sizes := map[string]int{}
	for _, objects := range []map[string][]byte{s.objects, s.recorded} {
		for name, data := range objects {
			sizes[name] = len(data)
		}
	}
	return sizes, nil
}

func (s *shelf) Digests(context.Context) (map[string]Digest, error) {
	digests := map[string]Digest{}
	for name, data := range s.recorded {
		digests[name] = Sum(data)
	}
	return digests, nil
}

func (s *shelf) Read(name string, buf []byte) ([]byte, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.reads[name]++
	buf = append(buf[:0], s.objects[name]...)
	if s.fault != nil {
		return s.fault(name, s.reads[name]-1, buf)
	}
	return buf, nil
}

func (s *shelf) Write(name string, data []byte) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.objects[name], s.reads[name] = bytes.Clone(data), 1000; s.recorded != nil {
		s.recorded[name] = s.objects[name]
	}
	return nil
}

// A table is some peers' holdings, and the right content of all objects.
type table struct {
	rng     *rand.Rand
	right   map[string][]byte
	shelves []*shelf
	cfg     Config
	budget  int64 // of the caches, if not 0

	peers         []*namedHoldings
	rounds        int
	sent, uncoded int64
}

func newTable(seed uint64, peers int) *table {
	tb := &table{rng: rand.New(rand.NewPCG(seed, 0)), right: map[string][]byte{}, cfg: Config{Peers: peers}}
	for range peers {
		tb.shelves = append(tb.shelves, newShelf())
	}
	return tb
}

func (tb *table) add(size int, holders ...int) string {
	name, data := fmt.Sprint("object ", len(tb.right)), make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(len(tb.right)), byte(len(tb.right) >> 8)}).Read(data)
	tb.right[name] = data
	for _, i := range holders {
		tb.shelves[i].objects[name] = data
	}
	return name
}

// uneven adds objects of sizes that the packer will cut.
func (tb *table) uneven(count, copies int) *table {
	for range count {
		tb.add(tb.rng.IntN(4)*tb.rng.IntN(60000), tb.rng.Perm(len(tb.shelves))[:copies]...)
	}
	return tb
}

func (tb *table) start() {
	tb.peers = nil
	for i, s := range tb.shelves {
		cfg := tb.cfg
		cfg.Name, cfg.Logger = fmt.Sprint("p", i), slog.New(slog.DiscardHandler)
		tb.peers = append(tb.peers, newNamed(cfg, s))
	}
}

func quietly(int64, int64) {}

func (tb *table) plan(t testing.TB) []byte {
	var inventories []*manifest.Inventory
	for _, p := range tb.peers {
		inv, err := p.list(t.Context(), quietly)
		require.NoError(t, err)
		require.NoError(t, inv.Check())
		inventories = append(inventories, inv)
	}
	document, err := tb.peers[0].plan(t.Context(), inventories)
	require.NoError(t, err)
	return document
}

// run exchanges until a round has no fault, and returns all that the peers are left without.
func (tb *table) run(t testing.TB) (left []error) {
	tb.start()
	for again := true; again; tb.rounds++ {
		require.Less(t, tb.rounds, 50, "the rounds do not end")
		again = tb.round(t, tb.plan(t))
	}
	for _, p := range tb.peers {
		left = append(left, p.left()...)
	}
	return left
}

func (tb *table) round(t testing.TB, document []byte) (again bool) {
	ctx := t.Context()
	var jobs []*roundJob
	var users []*endpoint.User
	for _, p := range tb.peers {
		job, err := p.open(ctx, document, quietly)
		require.NoError(t, err)
		if tb.budget != 0 {
			p.round.cache.budget = tb.budget
		}
		require.NoError(t, job.begin(ctx, quietly))
		user, err := endpoint.New(ctx, job.plan, p.cfg.Name, job.store, endpoint.Options{})
		require.NoError(t, err)
		jobs, users = append(jobs, job), append(users, user)
	}
	for block := range len(jobs[0].plan.Blocks()) {
		for _, sender := range users {
			require.NoError(t, sender.Send(ctx, block, block+1, func(_ int, packet []byte) (err error) {
				tb.sent += int64(len(packet))
				for _, user := range users {
					err = errors.Join(err, user.Deliver(packet))
				}
				return err
			}))
		}
	}
	for i, user := range users {
		require.NoError(t, user.Flush())
		cache := &tb.peers[i].round.cache
		require.LessOrEqual(t, cache.used, cache.budget)
		more, err := jobs[i].finish(ctx, user.Faults(), quietly)
		require.NoError(t, err)
		again = again || more || len(user.Faults()) > 0
	}
	tb.uncoded = tb.peers[0].first.uncodedBytes
	return again
}

func (tb *table) whole(t testing.TB) {
	t.Helper()
	require.Empty(t, tb.run(t))
	for i, s := range tb.shelves {
		require.True(t, maps.EqualFunc(tb.right, s.objects, bytes.Equal), "p%d has wrong bytes", i)
	}
}

func TestCutObjectsAreReadOnce(t *testing.T) {
	tb := newTable(1, 6).uneven(80, 3)
	tb.whole(t)
	assert.Equal(t, 1, tb.rounds)
	cut := 0
	for i, p := range tb.peers {
		for name := range p.round.objects {
			if o := &p.round.objects[name]; !o.direct && o.listed != nil {
				cut++
				assert.LessOrEqual(t, tb.shelves[i].reads[o.listed.Path], 2, "once to list it, and once for its pieces")
			}
		}
	}
	assert.Greater(t, cut, 100)
}

func TestAFullCacheCostsRoundsButNoBytes(t *testing.T) {
	tb := newTable(2, 4).uneven(60, 2)
	tb.budget = 600 << 10
	tb.whole(t)
	assert.Greater(t, tb.rounds, 1)
}

// Every object keeps one sound copy. At some read the others become unreadable, or
// come to differ from their digests.
func TestBadCopiesAreWrittenAnew(t *testing.T) {
	severalRounds := 0
	for seed := range uint64(12) {
		tb := newTable(seed, 3+int(seed%3)).uneven(25, 3)
		tb.cfg.Planner.Planner = dbqt.Planner(seed % 2)
		names := slices.Sorted(maps.Keys(tb.right))
		spared := map[string]bool{}
		for _, s := range tb.shelves {
			from := map[string]int{}
			s.recorded = maps.Clone(s.objects)
			for _, name := range names {
				if len(s.objects[name]) > 0 && spared[name] && tb.rng.IntN(4) == 0 {
					from[name] = tb.rng.IntN(2)
				}
				spared[name] = spared[name] || s.objects[name] != nil
			}
			s.fault = func(name string, before int, data []byte) ([]byte, error) {
				switch first, ok := from[name]; {
				case !ok || before < first || before >= 1000:
					return data, nil
				case len(tb.right[name])%3 == 0:
					s.objects[name] = make([]byte, len(data))
					return nil, syscall.EIO
				case len(tb.right[name])%3 == 1:
					s.objects[name] = bytes.Repeat([]byte{1}, len(data))
				default:
					s.objects[name] = tb.right[name][1:]
				}
				return s.objects[name], nil
			}
		}
		tb.whole(t)
		severalRounds += min(1, tb.rounds-1)
	}
	assert.Greater(t, severalRounds, 6)
}

func TestWhatABadCopyMayNotBecome(t *testing.T) {
	errDisk := syscall.EIO
	for name, c := range map[string]struct {
		cause   error
		size    int
		source  string
		words   string
		written bool
	}{
		"the same size":          {cause: errDisk, size: 100, written: true},
		"a read that fails":      {cause: context.DeadlineExceeded, size: 100, words: "nothing shows that it is wrong"},
		"another size":           {cause: errDisk, size: 7, words: "it is kept"},
		"cut off and known so":   {cause: fmt.Errorf("SHA-256: %w", codec.ErrMismatch), size: 7, written: true},
		"another size, a source": {cause: errDisk, size: 7, source: "p1", written: true},
		"the source's":           {cause: errDisk, size: 100, source: "p0", words: errDisk.Error()},
	} {
		t.Run(name, func(t *testing.T) {
			tb := newTable(1, 2)
			x := tb.add(100, 1)
			tb.shelves[0].objects[x], tb.cfg.Source = make([]byte, c.size), c.source
			tb.shelves[0].fault = func(string, int, []byte) ([]byte, error) { return nil, c.cause }
			left := errors.Join(tb.run(t)...)
			assert.Equal(t, c.written, bytes.Equal(tb.right[x], tb.shelves[0].objects[x]))
			if c.written {
				assert.NoError(t, left)
			} else {
				assert.ErrorContains(t, left, c.words)
				assert.ErrorIs(t, left, c.cause)
			}
		})
	}
}

func TestAPassingFaultIsForgiven(t *testing.T) {
	tb := newTable(1, 2)
	tb.add(100, 0)
	tb.shelves[0].fault = func(_ string, before int, data []byte) ([]byte, error) {
		if before == 1 {
			data[0]++
		}
		return data, nil
	}
	tb.whole(t)
	assert.Equal(t, 2, tb.rounds)
}

// The copy is sound whenever it is read to trace a fault, and at no other time.
func TestAFaultThatCannotBeTracedEndsTheRounds(t *testing.T) {
	tb := newTable(1, 2)
	tb.add(100, 0)
	tb.shelves[0].fault = func(_ string, before int, data []byte) ([]byte, error) {
		data[0] += byte(before % 2)
		return data, nil
	}
	assert.ErrorIs(t, errors.Join(tb.run(t)...), codec.ErrMismatch)
}

func TestASourceHealsByThePiece(t *testing.T) {
	const size = 10 * manifest.LargestPiece
	tb := newTable(1, 4)
	tb.cfg.Source = "p0"
	for _, stale := range []func([]byte) []byte{
		func(b []byte) []byte { b[size/2]++; return b },
		func(b []byte) []byte { return b[:size-100] },
		func(b []byte) []byte { return append(b, "more"...) },
	} {
		name := tb.add(size, 0)
		for _, s := range tb.shelves[1:] {
			s.objects[name] = stale(bytes.Clone(tb.right[name]))
		}
	}
	tb.shelves[1].objects[tb.add(0, 0)] = []byte("not empty")
	tb.shelves[2].objects[tb.add(5, 0)] = nil
	tb.whole(t)
	assert.Less(t, tb.sent, int64(2*manifest.LargestPiece+1000))
}

func TestStaleCopiesDoNotWinWhenTheSourceRots(t *testing.T) {
	tb := newTable(1, 3)
	tb.cfg.Source = "p0"
	x := tb.add(100, 0)
	tb.shelves[1].objects[x] = make([]byte, 100)
	tb.shelves[0].fault = func(_ string, before int, data []byte) ([]byte, error) {
		data[0] += byte(min(before, 1))
		return data, nil
	}
	assert.ErrorContains(t, errors.Join(tb.run(t)...), "no user has its bytes 0 to 99")
	assert.Equal(t, tb.right[x], tb.shelves[0].objects[x])
	assert.Empty(t, tb.shelves[2].objects)
}

// The leader plans for other inventories or settings than the peer has.
func TestAPlanCannotOverruleAPeer(t *testing.T) {
	for words, change := range map[string]func(p *namedHoldings){
		"it would be replaced": func(p *namedHoldings) { p.cfg.Source = "" },
		"it is not wanted":     func(p *namedHoldings) { p.cfg.SendOnly = []string{"p1"} },
		"not held as the plan": func(p *namedHoldings) { p.own.Entries = p.own.Entries[:1] },
		"for other users":      func(p *namedHoldings) { p.cfg.Name = "p2" },
	} {
		tb := newTable(1, 2)
		tb.cfg.Source = "p0"
		tb.shelves[1].objects[tb.add(10, 0)] = []byte("other")
		tb.add(20, 1)
		tb.start()
		document := tb.plan(t)
		change(tb.peers[1])
		_, err := tb.peers[1].open(t.Context(), document, quietly)
		assert.ErrorContains(t, err, "does not match the inventory")
		assert.ErrorContains(t, err, words)
	}
}

// The leader has planned for a source that the peer has not named.
func TestAPlanCannotReplaceAFileWithoutConsent(t *testing.T) {
	var peers []*folderHoldings
	var inventories []*manifest.Inventory
	for i, content := range []string{"theirs", "ours"} {
		cfg := Config{Name: fmt.Sprint("p", i), Source: []string{"p0", ""}[i], Logger: slog.New(slog.DiscardHandler)}
		p := newFolder(cfg, testdir.Write(t, t.TempDir(), testdir.Tree{"x": content}))
		defer p.close()
		inv, err := p.list(t.Context(), quietly)
		require.NoError(t, err)
		peers, inventories = append(peers, p), append(inventories, inv)
	}
	document, err := peers[0].plan(t.Context(), inventories)
	require.NoError(t, err)
	_, err = peers[1].open(t.Context(), document, quietly)
	assert.ErrorContains(t, err, "replacing needs the user's consent")
}

// The stale copy gives a wrong byte just once, when its good pieces are taken.
func TestAnAssembledObjectIsChecked(t *testing.T) {
	tb := newTable(1, 2)
	tb.cfg.Source = "p0"
	x := tb.add(4*manifest.LargestPiece, 0)
	stale := bytes.Clone(tb.right[x])
	stale[0]++
	tb.shelves[1].objects[x] = stale
	tb.shelves[1].fault = func(_ string, before int, data []byte) ([]byte, error) {
		if before == 1 {
			data[len(data)-1]++
		}
		return data, nil
	}
	tb.whole(t)
	assert.Equal(t, 2, tb.rounds)
}
