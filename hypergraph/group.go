package hypergraph

import (
	"hash/maphash"
	"slices"
	"sync"

	"example.com/quasicast/internal/ascending"
)

// A Group is the segments that exactly one set of users holds: the paper's S_e for
// the set e. It is also an edge of a [Hypergraph]. Both slices ascend and are shared.
type Group struct {
	Users    []int
	Segments []int
}

// Weight returns the number of segments in the group.
func (g Group) Weight() int { return len(g.Segments) }

func compareGroups(a, b Group) int { return slices.Compare(a.Users, b.Users) }

// userSetTable numbers distinct sets of users in order of first appearance. The hash
// only finds a set, so its random seed never shows in a result.
type userSetTable struct {
	sets   [][]int
	byHash map[uint64]int32
	seed   maphash.Seed
	key    []byte
	spare  []int // the unused end of the slab that sets are copied into
}

func newUserSetTable() *userSetTable {
	return &userSetTable{byHash: map[uint64]int32{}, seed: maphash.MakeSeed()}
}

// number returns the number of an ascending set, which it copies if it is new.
func (t *userSetTable) number(set []int) int {
	key := t.key[:0]
	for _, v := range set {
		key = append(key, byte(v), byte(v>>8))
	}
	t.key = key
	hash := maphash.Bytes(t.seed, key)
	for {
		i, taken := t.byHash[hash]
		if !taken {
			break
		}
		if slices.Equal(t.sets[i], set) {
			return int(i)
		}
		hash++
	}
	if len(t.spare) < len(set) {
		t.spare = make([]int, len(set)*min(len(t.sets)+1, 256, 1+(1<<16)/len(set)))
	}
	n := copy(t.spare, set)
	t.byHash[hash] = int32(len(t.sets))
	t.sets, t.spare = append(t.sets, t.spare[:n:n]), t.spare[n:]
	return len(t.sets) - 1
}

// groupSegments returns the groups, in the order of their users, where segment s
// is held by sets[setOf[s]]. It rewrites setOf to index them. Every set must be used.
func groupSegments(sets [][]int, setOf []int32) []Group {
	order := ascending.UpTo(len(sets))
	slices.SortFunc(order, func(i, j int) int { return slices.Compare(sets[i], sets[j]) })
	sizes := make([]int, len(sets))
	for _, set := range setOf {
		sizes[set]++
	}
	groups, place := make([]Group, len(sets)), make([]int32, len(sets))
	slab := make([]int, len(setOf))
	for to, from := range order {
		groups[to] = Group{Users: sets[from], Segments: slab[:0:sizes[from]]}
		slab, place[from] = slab[sizes[from]:], int32(to)
	}
	for s, set := range setOf {
		setOf[s] = place[set]
		g := &groups[setOf[s]]
		g.Segments = append(g.Segments, s)
	}
	return groups
}

// incidence returns, for each of n users, the ascending numbers of the sets that it is in.
func incidence(n, sets int, set func(int) []int) [][]int32 {
	sizes, total := make([]int, n), 0
	for i := range sets {
		users := set(i)
		for _, v := range users {
			sizes[v]++
		}
		total += len(users)
	}
	lists, slab := make([][]int32, n), make([]int32, total)
	for v, size := range sizes {
		lists[v], slab = slab[:0:size], slab[size:]
	}
	for i := range sets {
		for _, v := range set(i) {
			lists[v] = append(lists[v], int32(i))
		}
	}
	return lists
}

// lazyIncidence is the incidence of groups, built on first use.
func lazyIncidence(n int, groups []Group) func() [][]int32 {
	return sync.OnceValue(func() [][]int32 {
		return incidence(n, len(groups), func(i int) []int { return groups[i].Users })
	})
}

// asSet sorts numbers in place and drops the repeats.
func asSet(numbers []int) []int {
	slices.Sort(numbers)
	return slices.Compact(numbers)
}
