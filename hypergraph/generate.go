package hypergraph

import (
	"cmp"
	"math"
	"slices"

	"example.com/quasicast/internal/ascending"
)

// A Generator makes random placements of the given size, with users named u1, u2 and
// so on. Equal generators give equal placements, on every machine and Go version.
type Generator struct {
	Users    int
	Segments int
	Seed     uint64
}

// PaperQuasiTree returns the quasi-tree of the paper's Figure 2, on the users v1 to v6,
// with weight segments on each of its four edges. It panics unless weight is between
// 1 and MaxSegments/4.
func PaperQuasiTree(weight int) *Placement {
	edges := [][]int{{0, 3}, {1, 2}, {2, 4, 5}, {3, 4}}
	if weight < 1 || weight > MaxSegments/len(edges) {
		panic("hypergraph: the weight of an edge is out of range")
	}
	return assemble(numberedNames("v", 6), weight*len(edges), func(s int, set []int) []int {
		return append(set, edges[s/weight]...)
	})
}

// QuasiTree returns a placement whose hypergraph is a quasi-tree, often one with
// cycles, and has every segment on an edge. It needs 3 users and 2 segments or more.
func (g Generator) QuasiTree() (*Placement, error) {
	if err := g.check(3, 2, 0); err != nil {
		return nil, err
	}
	r := newRandom(g.Seed)
	return g.spread(r, quasiTreeEdges(r, g.Users, g.Segments))
}

// NonQuasiTree returns a placement as in the paper's appendix: a quasi-tree with
// further edges of two or three users, at least one and up to one for every two users.
// It needs 3 users and 3 segments or more.
func (g Generator) NonQuasiTree() (*Placement, error) {
	if err := g.check(3, 3, 0); err != nil {
		return nil, err
	}
	r, table := newRandom(g.Seed), newUserSetTable()
	for _, edge := range quasiTreeEdges(r, g.Users, g.Segments-1) {
		table.number(edge)
	}
	// A quasi-tree has fewer edges than users, which leaves enough pairs and triples.
	edges := min(len(table.sets)+r.between(1, g.Users/2), g.Segments)
	for users := ascending.UpTo(g.Users); len(table.sets) < edges; {
		table.number(asSet(r.choose(nil, users, r.between(2, min(3, g.Users-1)))))
	}
	return g.spread(r, table.sets)
}

// quasiTreeEdges returns between 2 and most edges of a quasi-tree. Each edge has some
// new users and one or two earlier ones; two make a cycle.
func quasiTreeEdges(r random, users, most int) [][]int {
	most = min(most, users-1)
	count := r.between(max(2, most/2), most)
	order := r.choose(nil, ascending.UpTo(users), users)
	ends := append(asSet(r.choose(nil, ascending.UpTo(users)[2:], count-1)), users)
	edges, start := make([][]int, count), 1
	for i, end := range ends {
		edges[i] = append(slices.Clone(order[start:end]), order[r.below(start)])
		if len(edges[i]) < users-1 && r.below(3) == 0 {
			edges[i] = append(edges[i], order[r.below(start)])
		}
		start = end
	}
	// A cycle can make an earlier edge needless.
	p := assemble(make([]string, users), count, func(e int, set []int) []int { return append(set, edges[e]...) })
	tree, _ := p.Hypergraph().SpanningQuasiTree()
	edges = edges[:0]
	for _, e := range tree.edges {
		edges = append(edges, e.Users)
	}
	return edges
}

// spread assigns the segments to sets of holders, unevenly and at least one to each.
// The sets are distinct, and each ascends.
func (g Generator) spread(r random, sets [][]int) (*Placement, error) {
	var weighted []int32 // each set's number 1 to 4 times, to draw from
	setOf := make([]int32, g.Segments)
	for i := range sets {
		weighted = append(weighted, slices.Repeat([]int32{int32(i)}, r.between(1, 4))...)
		setOf[i] = int32(i)
	}
	var copies int64
	for s := range setOf {
		if s >= len(sets) {
			setOf[s] = weighted[r.below(len(weighted))]
		}
		copies += int64(len(sets[setOf[s]]))
		other := r.below(s + 1)
		setOf[s], setOf[other] = setOf[other], setOf[s]
	}
	if err := checkSize(int64(g.Users), int64(g.Segments), copies); err != nil {
		return nil, err
	}
	return fromSets(numberedNames("u", g.Users), sets, setOf), nil
}

// General returns a placement with no particular structure: up to three sets of holders
// for each user, of any size and with uneven weights. It may be disconnected, and have
// users who hold nothing and segments that one user or all users hold.
func (g Generator) General() (*Placement, error) {
	if err := g.check(1, 0, g.Users); err != nil {
		return nil, err
	}
	r, table, users := newRandom(g.Seed), newUserSetTable(), ascending.UpTo(g.Users)
	largest := r.between(min(2, g.Users), g.Users)
	for range min(r.between(1, 3*g.Users), g.Segments) {
		table.number(asSet(r.choose(nil, users, r.between(1, largest))))
	}
	return g.spread(r, table.sets)
}

// Replicated returns a placement with each segment on copies users, chosen evenly.
func (g Generator) Replicated(copies int) (*Placement, error) {
	if err := g.checkCopies(copies, g.Users); err != nil {
		return nil, err
	}
	users := ascending.UpTo(g.Users)
	return g.each(func(r random, set []int) []int { return r.choose(set, users, copies) }), nil
}

// Ring returns a placement with the users in a circle and each segment on copies
// neighbours, as consistent hashing places them.
func (g Generator) Ring(copies int) (*Placement, error) {
	if err := g.checkCopies(copies, g.Users); err != nil {
		return nil, err
	}
	return g.each(func(r random, set []int) []int {
		first := r.below(g.Users)
		for i := range copies {
			set = append(set, (first+i)%g.Users)
		}
		return set
	}), nil
}

// Skewed returns a placement with each segment on copies users of unequal capacity, by
// Zipf's law: the nth user is drawn 1/n as often as the first.
func (g Generator) Skewed(copies int) (*Placement, error) {
	if err := g.checkCopies(copies, g.Users); err != nil {
		return nil, err
	}
	cumulative, total := make([]int, g.Users), 0
	for v := range cumulative {
		total += (1 << 26) / (v + 1)
		cumulative[v] = total
	}
	taken := make([]bool, g.Users)
	return g.each(func(r random, set []int) []int {
		for len(set) < copies {
			if v, _ := slices.BinarySearch(cumulative, r.between(1, total)); !taken[v] {
				taken[v] = true
				set = append(set, v)
			}
		}
		for _, v := range set {
			taken[v] = false
		}
		return set
	}), nil
}

// TwoRack returns a placement with half of the users in each of two racks, and each
// segment on copies users. With the chance across, they are chosen from all users, and
// otherwise from one rack; so a small chance puts the minimum cut between the racks.
func (g Generator) TwoRack(copies int, across float64) (*Placement, error) {
	if err := cmp.Or(g.check(2, 0, 0), g.checkCopies(copies, g.Users/2), checkChance(across)); err != nil {
		return nil, err
	}
	all, racked := ascending.UpTo(g.Users), ascending.UpTo(g.Users)
	racks := [2][]int{racked[:g.Users/2], racked[g.Users/2:]}
	return g.each(func(r random, set []int) []int {
		if r.chance(across) {
			return r.choose(set, all, copies)
		}
		return r.choose(set, racks[r.below(2)], copies)
	}), nil
}

// Lossy returns a placement as a lossy broadcast leaves it: each user lacks each
// segment with the chance loss. A segment that all would lack goes to one of them.
func (g Generator) Lossy(loss float64) (*Placement, error) {
	if err := cmp.Or(g.check(1, 0, g.Users), checkChance(loss)); err != nil {
		return nil, err
	}
	return g.each(func(r random, set []int) []int {
		for v := range g.Users {
			if !r.chance(loss) {
				set = append(set, v)
			}
		}
		if len(set) == 0 {
			set = append(set, r.below(g.Users))
		}
		return set
	}), nil
}

// each draws the holders of each segment independently.
func (g Generator) each(holders func(r random, set []int) []int) *Placement {
	r := newRandom(g.Seed)
	return assemble(numberedNames("u", g.Users), g.Segments, func(_ int, set []int) []int { return holders(r, set) })
}

// check refuses a generator with fewer users or segments than given, or one that would
// pass the package's limits with so many copies of each segment.
func (g Generator) check(users, segments, copies int) error {
	if g.Users < users || g.Segments < segments {
		return invalidf("this kind of placement needs at least %d users and %d segments, not %d and %d",
			users, segments, g.Users, g.Segments)
	}
	return checkSize(int64(g.Users), int64(g.Segments), int64(g.Segments)*int64(copies))
}

func (g Generator) checkCopies(copies, most int) error {
	if err := g.check(1, 0, min(copies, most)); err != nil {
		return err
	}
	if copies < 1 || copies > most {
		return invalidf("copies must be between 1 and %d, not %d", most, copies)
	}
	return nil
}

func checkChance(p float64) error {
	if p < 0 || p > 1 || math.IsNaN(p) {
		return invalidf("a chance must be between 0 and 1, not %v", p)
	}
	return nil
}
