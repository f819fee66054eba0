package objects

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
	"example.com/quasicast/internal/coordinator"
	"example.com/quasicast/internal/endpoint"
	"example.com/quasicast/internal/manifest"
	"example.com/quasicast/internal/replica"
	"example.com/quasicast/store"
)

// These tests run the loop of package coordinator on stores in memory, with no network.

// A memStore is a store in memory that can go wrong.
type memStore struct {
	mu      sync.Mutex
	objects map[string][]byte
	reads   map[string]int
	// fault, if not nil, may corrupt a read. It is told how many of that name came before.
	fault func(name string, before int, data []byte) ([]byte, error)
	// recorded, if not nil, is what the store believes it has. It lists that, with digests.
	recorded map[string][]byte
}

func newMemStore() *memStore { return &memStore{objects: map[string][]byte{}, reads: map[string]int{}} }

func (s *memStore) List(context.Context) (Listing, error) {
	sizes := map[string]int{}
	for _, objects := range []map[string][]byte{s.objects, s.recorded} {
		for name, data := range objects {
			sizes[name] = len(data)
		}
	}
	return Listing{sizes, func(name string) []byte {
		if data, ok := s.recorded[name]; ok {
			return Sum(data)
		}
		return nil
	}}, nil
}

func (*memStore) Wants(context.Context) ([]string, bool, error) { return nil, false, nil }

func (s *memStore) Read(_ context.Context, name string, buf []byte) ([]byte, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.reads[name]++
	buf = append(buf[:0], s.objects[name]...)
	if s.fault != nil {
		return s.fault(name, s.reads[name]-1, buf)
	}
	return buf, nil
}

func (s *memStore) Write(_ context.Context, name string, data []byte) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.objects[name], s.reads[name] = bytes.Clone(data), 1000; s.recorded != nil {
		s.recorded[name] = s.objects[name]
	}
	return nil
}

// A group is some users' stores, and the right content of all objects. It is their [coordinator.Group].
type group struct {
	rng     *rand.Rand
	right   map[string][]byte
	stores  []*memStore
	options store.PlanOptions
	t       testing.TB
	budget  int64 // of the caches, if not 0

	peers  []*Replica
	rounds int
	sent   int64
}

func newGroup(seed uint64, peers int) *group {
	g := &group{rng: rand.New(rand.NewPCG(seed, 0)), right: map[string][]byte{}}
	for range peers {
		g.stores = append(g.stores, newMemStore())
	}
	return g
}

func (g *group) add(size int, holders ...int) string {
	name, data := fmt.Sprint("object ", len(g.right)), make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(len(g.right)), byte(len(g.right) >> 8)}).Read(data)
	g.right[name] = data
	for _, i := range holders {
		g.stores[i].objects[name] = data
	}
	return name
}

// uneven adds objects of sizes that the packer will cut.
func (g *group) uneven(count, copies int) *group {
	for range count {
		g.add(g.rng.IntN(4)*g.rng.IntN(60000), g.rng.Perm(len(g.stores))[:copies]...)
	}
	return g
}

func (g *group) start() (replicas []replica.Replica) {
	for i, s := range g.stores {
		cfg := replica.Config{User: fmt.Sprint("p", i), Plan: g.options, Limiter: replica.NewLimiter(16), Warnings: &replica.WarningLog{Logger: slog.New(slog.DiscardHandler)}}
		g.peers = append(g.peers, New(cfg, s))
		replicas = append(replicas, g.peers[i])
	}
	return replicas
}

// run returns an error for each problem that is left, and its cause.
func (g *group) run(t testing.TB) (left []error) {
	g.t = t
	loop := coordinator.New(g, g.start(), coordinator.Options{Plan: g.options, Warnings: new(replica.WarningLog)})
	require.NoError(t, loop.Run(t.Context()))
	result := loop.Result()
	g.rounds, g.sent = result.Rounds, result.Bytes
	require.Empty(t, result.Conflicts)
	for _, problem := range result.Problems {
		left = append(left, errors.New(problem.Cause))
		for _, p := range g.peers {
			if p.User() == problem.User {
				left = append(left, p.Causes([]string{problem.Path})...)
			}
		}
	}
	return left
}

func (g *group) List(ctx context.Context, replicas []replica.Replica) (inventories []*manifest.Inventory, _ error) {
	for _, r := range replicas {
		inv, err := r.List(ctx, nil)
		require.NoError(g.t, err)
		require.NoError(g.t, inv.Check())
		inventories = append(inventories, inv)
	}
	return inventories, nil
}

func (*group) Plan(ctx context.Context, all []*manifest.Inventory, planner *coordinator.Planner) (*manifest.Plan, error) {
	return planner.Plan(ctx, all)
}

func (*group) Barrier(_ context.Context, all coordinator.Status) (coordinator.Status, error) {
	return all, nil
}

func (g *group) Move(ctx context.Context, plan *codec.Plan, updates []replica.Update) (stats []endpoint.Stats, _ error) {
	var users []*endpoint.User
	for i, u := range updates {
		if g.budget != 0 {
			u.(*update).cache.budget = g.budget
		}
		user, err := endpoint.New(ctx, plan, plan.Users()[i], u, endpoint.Options{})
		require.NoError(g.t, err)
		users = append(users, user)
	}
	for block := range len(plan.Blocks()) {
		for _, sender := range users {
			require.NoError(g.t, sender.Send(ctx, block, block+1, func(_ int, packet []byte) (err error) {
				for _, user := range users {
					err = errors.Join(err, user.Deliver(packet))
				}
				return err
			}))
		}
	}
	for i, user := range users {
		require.NoError(g.t, user.Flush())
		cache := &updates[i].(*update).cache
		require.LessOrEqual(g.t, cache.used, cache.budget)
		stats = append(stats, user.Stats())
	}
	return stats, nil
}

func (g *group) whole(t testing.TB) {
	t.Helper()
	require.Empty(t, g.run(t))
	for i, s := range g.stores {
		require.True(t, maps.EqualFunc(g.right, s.objects, bytes.Equal), "p%d has wrong bytes", i)
	}
}

func TestCutObjectsAreReadOnce(t *testing.T) {
	g := newGroup(1, 6).uneven(80, 3)
	g.whole(t)
	assert.Equal(t, 1, g.rounds)
	cut := 0
	for i, p := range g.peers {
		for name := range p.last.objects {
			if o := &p.last.objects[name]; !o.direct && o.listed != nil {
				cut++
				assert.LessOrEqual(t, g.stores[i].reads[o.listed.Path], 2, "once to list it, and once for its pieces")
			}
		}
	}
	assert.Greater(t, cut, 100)
}

func TestAFullCacheCostsRoundsButNoBytes(t *testing.T) {
	g := newGroup(2, 4).uneven(60, 2)
	g.budget = 600 << 10
	g.whole(t)
	assert.Greater(t, g.rounds, 1)
}

// Every object keeps one sound copy. At some read the others become unreadable, or
// come to differ from their digests.
func TestBadCopiesAreWrittenAnew(t *testing.T) {
	severalRounds := 0
	for seed := range uint64(12) {
		g := newGroup(seed, 3+int(seed%3)).uneven(25, 3)
		g.options.Planner.Planner = dbqt.Planner(seed % 2)
		names := slices.Sorted(maps.Keys(g.right))
		spared := map[string]bool{}
		for _, s := range g.stores {
			from := map[string]int{}
			s.recorded = maps.Clone(s.objects)
			for _, name := range names {
				if len(s.objects[name]) > 0 && spared[name] && g.rng.IntN(4) == 0 {
					from[name] = g.rng.IntN(2)
				}
				spared[name] = spared[name] || s.objects[name] != nil
			}
			s.fault = func(name string, before int, data []byte) ([]byte, error) {
				switch first, ok := from[name]; {
				case !ok || before < first || before >= 1000:
					return data, nil
				case len(g.right[name])%3 == 0:
					s.objects[name] = make([]byte, len(data))
					return nil, syscall.EIO
				case len(g.right[name])%3 == 1:
					s.objects[name] = bytes.Repeat([]byte{1}, len(data))
				default:
					s.objects[name] = g.right[name][1:]
				}
				return s.objects[name], nil
			}
		}
		g.whole(t)
		severalRounds += min(1, g.rounds-1)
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
			g := newGroup(1, 2)
			x := g.add(100, 1)
			g.stores[0].objects[x], g.options.Source = make([]byte, c.size), c.source
			g.stores[0].fault = func(string, int, []byte) ([]byte, error) { return nil, c.cause }
			left := errors.Join(g.run(t)...)
			assert.Equal(t, c.written, bytes.Equal(g.right[x], g.stores[0].objects[x]))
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
	g := newGroup(1, 2)
	g.add(100, 0)
	g.stores[0].fault = func(_ string, before int, data []byte) ([]byte, error) {
		if before == 1 {
			data[0]++
		}
		return data, nil
	}
	g.whole(t)
	assert.Equal(t, 2, g.rounds)
}

// The copy is sound whenever it is read to trace a fault, and at no other time.
func TestAFaultThatCannotBeTracedEndsTheRounds(t *testing.T) {
	g := newGroup(1, 2)
	g.add(100, 0)
	g.stores[0].fault = func(_ string, before int, data []byte) ([]byte, error) {
		data[0] += byte(before % 2)
		return data, nil
	}
	assert.ErrorIs(t, errors.Join(g.run(t)...), codec.ErrMismatch)
}

func TestASourceHealsByThePiece(t *testing.T) {
	const size = 10 * manifest.LargestPiece
	g := newGroup(1, 4)
	g.options.Source = "p0"
	for _, stale := range []func([]byte) []byte{
		func(b []byte) []byte { b[size/2]++; return b },
		func(b []byte) []byte { return b[:size-100] },
		func(b []byte) []byte { return append(b, "more"...) },
	} {
		name := g.add(size, 0)
		for _, s := range g.stores[1:] {
			s.objects[name] = stale(bytes.Clone(g.right[name]))
		}
	}
	g.stores[1].objects[g.add(0, 0)] = []byte("not empty")
	g.stores[2].objects[g.add(5, 0)] = nil
	g.whole(t)
	assert.Less(t, g.sent, int64(2*manifest.LargestPiece+1000))
}

func TestStaleCopiesDoNotWinWhenTheSourceRots(t *testing.T) {
	g := newGroup(1, 3)
	g.options.Source = "p0"
	x := g.add(100, 0)
	g.stores[1].objects[x] = make([]byte, 100)
	g.stores[0].fault = func(_ string, before int, data []byte) ([]byte, error) {
		data[0] += byte(min(before, 1))
		return data, nil
	}
	assert.ErrorContains(t, errors.Join(g.run(t)...), "no user has its bytes 0 to 99")
	assert.Equal(t, g.right[x], g.stores[0].objects[x])
	assert.Empty(t, g.stores[2].objects)
}

// The leader plans for other inventories or settings than the peer has.
func TestAPlanCannotOverruleAPeer(t *testing.T) {
	for words, change := range map[string]func(p *Replica){
		"it would be replaced": func(p *Replica) { p.cfg.Plan.Source = "" },
		"it is not wanted":     func(p *Replica) { p.cfg.Plan.SendOnly = []string{"p1"} },
		"not held as the plan": func(p *Replica) { p.inventory.Entries = p.inventory.Entries[:1] },
		"for other users":      func(p *Replica) { p.cfg.User = "p2" },
	} {
		g := newGroup(1, 2)
		g.options.Source = "p0"
		g.stores[1].objects[g.add(10, 0)] = []byte("other")
		g.add(20, 1)
		g.t = t
		inventories, _ := g.List(t.Context(), g.start())
		plan, err := manifest.NewPlan(t.Context(), inventories, manifest.Options{Source: "p0"})
		require.NoError(t, err)
		change(g.peers[1])
		_, err = g.peers[1].Open(t.Context(), plan)
		assert.ErrorContains(t, err, "does not match the inventory")
		assert.ErrorContains(t, err, words)
	}
}

// The stale copy gives a wrong byte just once, when its good pieces are taken.
func TestAnAssembledObjectIsChecked(t *testing.T) {
	g := newGroup(1, 2)
	g.options.Source = "p0"
	x := g.add(4*manifest.LargestPiece, 0)
	stale := bytes.Clone(g.right[x])
	stale[0]++
	g.stores[1].objects[x] = stale
	g.stores[1].fault = func(_ string, before int, data []byte) ([]byte, error) {
		if before == 1 {
			data[len(data)-1]++
		}
		return data, nil
	}
	g.whole(t)
	assert.Equal(t, 2, g.rounds)
}
