package hypergraph

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"

	"example.com/quasicast/hypergraph/internal/holdings"
	"example.com/quasicast/internal/ascending"
)

// A Placement says which users hold which segments. It has at least one user, and
// every segment has at least one holder. Users are numbered in the canonical order
// of their names: bytewise, with runs of digits compared as numbers (u2 before u10).
//
// The zero value is not a placement; use a constructor.
type Placement struct {
	users       []string
	groups      []Group
	groupOf     []int32 // by segment
	segmentName func(int) string
	groupsAt    func() [][]int32 // by user
	hypergraph  func() *Hypergraph
	minCut      *atomic.Pointer[Cut] // once it is found
}

// NewPlacement returns the placement in which each user holds the named segments.
// Segments too are numbered in the canonical order of their names. A user may hold
// nothing, and a segment listed twice for a user counts once. No name may be empty.
func NewPlacement(byUser map[string][]string) (*Placement, error) {
	var copies int64
	for _, segments := range byUser {
		copies += int64(len(segments))
	}
	if err := checkSize(int64(len(byUser)), 0, copies); err != nil {
		return nil, err
	}
	list := holdings.NewList(limits)
	for name, segments := range byUser {
		user, err := list.Users.Number(name)
		if err != nil {
			return nil, err
		}
		for _, segment := range segments {
			if _, err := list.Add(user, segment); err != nil {
				return nil, err
			}
		}
	}
	return fromList(list), nil
}

// fromList numbers the users, of whom there must be one, and the segments in canonical order.
func fromList(list *holdings.List) *Placement {
	users, _, userPlace := sortNames(list.Users.All)
	segments, inList, _ := sortNames(list.Segments.All)
	p := assemble(users, len(segments), func(s int, set []int) []int {
		for user := range list.Holders(inList[s]) {
			set = append(set, userPlace[user])
		}
		return set
	})
	p.segmentName = func(s int) string { return segments[s] }
	return p
}

// FromHolders returns the placement in which segment s, named "s<s+1>", is held by
// users[v] for each v in holders[s]. The users may come in any order, and are
// renumbered in canonical order. There may be no segments.
func FromHolders(users []string, holders [][]int) (*Placement, error) {
	var copies int64
	for _, set := range holders {
		copies += int64(len(set))
	}
	if err := checkSize(int64(len(users)), int64(len(holders)), copies); err != nil {
		return nil, err
	}
	sorted, _, place := sortNames(users)
	if sorted[0] == "" {
		return nil, invalidf("a user has an empty name")
	}
	for v := 1; v < len(sorted); v++ {
		if sorted[v] == sorted[v-1] {
			return nil, invalidf("two users are named %q", sorted[v])
		}
	}
	for s, set := range holders {
		if len(set) == 0 {
			return nil, invalidf("no user holds segment %d", s)
		}
		if slices.Min(set) < 0 || slices.Max(set) >= len(users) {
			return nil, invalidf("segment %d has a holder outside the users 0 to %d", s, len(users)-1)
		}
	}
	return assemble(sorted, len(holders), func(s int, set []int) []int {
		for _, v := range holders[s] {
			set = append(set, place[v])
		}
		return set
	}), nil
}

// assemble builds a placement from valid parts. It calls holders for each segment in
// turn, to append the segment's holders, in any order, to an empty slice.
func assemble(users []string, segments int, holders func(s int, set []int) []int) *Placement {
	table, groupOf := newUserSetTable(), make([]int32, segments)
	var set []int
	for s := range groupOf {
		set = asSet(holders(s, set[:0]))
		groupOf[s] = int32(table.number(set))
	}
	return fromSets(users, table.sets, groupOf)
}

// fromSets builds the placement in which sets[setOf[s]] holds segment s. It keeps its arguments.
func fromSets(users []string, sets [][]int, setOf []int32) *Placement {
	p := &Placement{users: users, groups: groupSegments(sets, setOf), groupOf: setOf, segmentName: numberedSegment}
	p.groupsAt = lazyIncidence(len(users), p.groups)
	p.hypergraph = sync.OnceValue(p.buildHypergraph)
	p.minCut = new(atomic.Pointer[Cut])
	return p
}

// Users returns the users' names, by number. The slice is shared.
func (p *Placement) Users() []string { return p.users }

// NumSegments returns the number of segments, the paper's W.
func (p *Placement) NumSegments() int { return len(p.groupOf) }

// SegmentName returns the name of segment s.
func (p *Placement) SegmentName(s int) string {
	_ = p.groupOf[s]
	return p.segmentName(s)
}

// Holders returns the users who hold segment s, ascending. The slice is shared.
func (p *Placement) Holders(s int) []int { return p.groups[p.groupOf[s]].Users }

// Holding returns the segments that a user holds, ascending: the paper's A_v.
// It builds the list anew on each call.
func (p *Placement) Holding(user int) []int {
	var segments []int
	for _, g := range p.groupsAt()[user] {
		segments = append(segments, p.groups[g].Segments...)
	}
	slices.Sort(segments)
	return segments
}

// Groups returns the segments grouped by their exact set of holders, including sets
// of one user and of all users, in lexicographic order of the sets. The slice is shared.
func (p *Placement) Groups() []Group { return p.groups }

// Hypergraph returns the paper's hypergraph of the placement. Its edges are the
// groups of more than one user and fewer than all, so with one or two users it has none.
func (p *Placement) Hypergraph() *Hypergraph { return p.hypergraph() }

func (p *Placement) isEdge(g Group) bool { return 1 < len(g.Users) && len(g.Users) < len(p.users) }

func (p *Placement) buildHypergraph() *Hypergraph {
	edges := p.groups
	isNoEdge := func(g Group) bool { return !p.isEdge(g) }
	if slices.ContainsFunc(edges, isNoEdge) {
		edges = slices.Clip(slices.DeleteFunc(slices.Clone(edges), isNoEdge))
	}
	return newHypergraph(len(p.users), ascending.UpTo(len(p.users)), edges)
}

// MinCut returns a split of the users in two with the fewest segments held on both
// sides. That is the hypergraph's minimum cut plus the segments that all users hold.
// A single user cannot be split: the cut then has no side and counts every segment.
func (p *Placement) MinCut() Cut {
	cut, _ := p.MinCutContext(context.Background(), nil) // only the context can fail it
	return cut
}

// MinCutContext is [Placement.MinCut] for placements on which that may take long, such
// as a regular ring of many thousands of users. It fails only if the context is done.
// If progress is not nil, it is called before each round, with the users as its total.
func (p *Placement) MinCutContext(ctx context.Context, progress func(done, total int)) (Cut, error) {
	known := p.minCut.Load()
	if known == nil {
		cut, err := p.Hypergraph().minCut(ctx, progress)
		if err != nil {
			return Cut{}, err
		}
		cut.Weight += p.NumSegments() - p.Uncoded()
		known = &cut
		p.minCut.Store(known)
	}
	return Cut{known.Weight, slices.Clone(known.Side)}, nil
}

// LowerBound returns the segments less the minimum cut, the paper's W − Δ. No code
// needs fewer broadcasts: each side must hear what only the other side holds.
func (p *Placement) LowerBound() int { return p.NumSegments() - p.MinCut().Weight }

// Uncoded returns the number of segments that some user lacks, which is the number of
// broadcasts without coding.
func (p *Placement) Uncoded() int {
	for _, g := range p.groups {
		if len(g.Users) == len(p.users) {
			return p.NumSegments() - g.Weight()
		}
	}
	return p.NumSegments()
}
