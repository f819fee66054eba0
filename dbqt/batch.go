package dbqt

import (
	"fmt"
	"slices"

	"example.com/quasicast/codec"
	"example.com/quasicast/dbqt/internal/coding"
	"example.com/quasicast/dbqt/internal/search"
	"example.com/quasicast/gf"
	"example.com/quasicast/hypergraph"
	"example.com/quasicast/internal/ascending"
)

// A segmentBatch is some segments that are planned together, as an exchange of their
// own. Whoever wants one of them is a receiver, and must be able to solve for all that
// it lacks. Their other holders are send-only, and the remaining users are left out.
//
// If fewer than two users want them, there is nothing to gain, and the batch is empty.
type segmentBatch struct {
	search.Graph
	numbers []int // by user of the graph, its number in the job
	// unwanted is whether a receiver lacks a segment that it does not want.
	unwanted bool
}

// batchSteps is about what a batch costs, however small, in the steps of a
// tick.Counter.
const batchSteps = 1 << 10

// A role counts the segments of a batch that one user holds and wants.
type role struct {
	holds, wants int
	number       int // the user's number in the batch's graph
}

// edgesOf groups segments by their holders. On each edge they keep their order.
func (p *planning) edgesOf(segments []int) []hypergraph.Group {
	keys := make([]uint64, len(segments))
	for i, s := range segments {
		keys[i] = uint64(p.groupOf[s])<<32 | uint64(i)
	}
	slices.Sort(keys)
	sorted := make([]int, len(segments))
	for i, key := range keys {
		sorted[i] = segments[uint32(key)]
	}
	edges := make([]hypergraph.Group, 0, min(len(segments), len(p.Placement.Groups())))
	for run := range runs(sorted, func(s int) int32 { return p.groupOf[s] }) {
		edges = append(edges, hypergraph.Group{Users: p.holders(run[0]), Segments: run})
	}
	return edges
}

// batchOf returns the batch of some wanted segments.
func (p *planning) batchOf(segments []int, opts Options) segmentBatch {
	if len(segments) < 2 {
		return segmentBatch{}
	}
	edges := p.edgesOf(segments)
	p.progress.steps.Add(batchSteps + len(segments))
	if p.Wants == nil {
		return segmentBatch{Graph: search.NewGraph(p.users, edges), numbers: ascending.UpTo(p.users)}
	}
	var b segmentBatch
	roleOf := func(v int) *role {
		if p.roles[v] == (role{}) {
			b.numbers = append(b.numbers, v)
		}
		return &p.roles[v]
	}
	for _, edge := range edges {
		for _, v := range edge.Users {
			roleOf(v).holds += edge.Weight()
		}
		for _, s := range edge.Segments {
			for _, v := range p.Wants[s] {
				roleOf(v).wants++
			}
		}
	}
	defer func() {
		for _, v := range b.numbers {
			p.roles[v] = role{}
		}
	}()
	slices.Sort(b.numbers)
	sendOnly, wanters := make([]bool, len(b.numbers)), 0
	for i, v := range b.numbers {
		r := &p.roles[v]
		r.number = i
		// A user who holds everything is a receiver at no cost. The paper's planner has no
		// send-only users.
		sendOnly[i] = r.wants == 0 && r.holds < len(segments) && opts.Planner != Paper
		if r.wants > 0 {
			wanters++
			b.unwanted = b.unwanted || r.holds+r.wants < len(segments)
		}
	}
	if wanters < 2 {
		return segmentBatch{}
	}
	for e := 0; e < len(edges) && len(b.numbers) < p.users; e++ {
		edges[e].Users = slices.Clone(edges[e].Users)
		for i, v := range edges[e].Users {
			edges[e].Users[i] = p.roles[v].number
		}
	}
	if b.Graph = search.NewGraph(len(b.numbers), edges); slices.Contains(sendOnly, true) {
		b.SendOnly = sendOnly
	}
	return b
}

// code returns blocks for the segments that gain by coding, as if they were one batch
// of one size. sent has each user's broadcasts so far, and is not changed.
func (p *planning) code(segments, sent []int, opts Options) ([]codec.Block, error) {
	b := p.batchOf(segments, opts)
	if b.Users == 0 {
		return nil, nil
	}
	names, before := make([]string, b.Users), make([]int, b.Users)
	for i, v := range b.numbers {
		names[i], before[i] = p.Placement.Users()[v], sent[v]
	}
	b.Graph = p.withoutNeedlessSendOnly(b.Graph)
	s := coding.NewSchedule(p.newSolver(b.Graph), opts.Field, before)
	if b.unwanted {
		s.FuseUpTo = opts.limit()
	}
	var err error
	if opts.Planner == Paper {
		err = s.Paper(names, opts.limit())
	} else {
		set := search.Settings{
			Limit: opts.limit(), WideRows: p.wideRows(segments, opts), Exact: opts.Exact,
			Workers: opts.Workers, Sent: before, Placed: p.progress.add, Tick: p.progress.repeat,
		}
		if opts.Generation == 0 && !opts.Exact {
			set.TurnSlack = turnSlack
			if !b.unwanted { // a fused tree is a large block itself
				set.TreeSlack = treeSlack
			}
		}
		err = p.optimal(s, set)
	}
	for _, block := range s.Blocks {
		for i := range block.Bursts {
			block.Bursts[i].Sender = b.numbers[block.Bursts[i].Sender]
		}
	}
	return s.Blocks, err
}

// withoutNeedlessSendOnly treats the send-only users as receivers if that provably
// costs nothing. The search is exact when all are receivers, and its blocks need fewer
// checks.
func (p *planning) withoutNeedlessSendOnly(g search.Graph) search.Graph {
	if g.SendOnly == nil {
		return g
	}
	all := g
	all.SendOnly = nil
	bound, _ := p.newSolver(g).Estimate(g.Whole())
	s := p.newSolver(all)
	if estimate, _ := s.Estimate(all.Whole()); estimate < bound {
		return g
	}
	if gain, _ := s.Optimum(all.Whole()); gain < bound {
		return g
	}
	return all
}

// wideRows returns the most rows in a block above the default size, or 0 if the
// options have set the size for all blocks.
func (p *planning) wideRows(segments []int, opts Options) int {
	if opts.Generation != 0 || opts.Exact || opts.Field == gf.GF8 {
		return 0
	}
	longest := 1
	for _, s := range segments {
		longest = max(longest, p.size(s))
	}
	return min(maxWideRows, max(safeWideRows, wideBytes/longest))
}

// optimal schedules the generations of the optimal planner.
func (p *planning) optimal(s *coding.Schedule, set search.Settings) error {
	if whole := s.Whole(); set.Exact && whole.Size() > MaxExact {
		solver := p.newSolver(s.Graph)
		if most, _ := solver.Estimate(whole); most > 0 && !solver.Spans(whole, most) {
			return fmt.Errorf("%w: %d segments need coding, above the limit of %d; without exact, the plan comes close",
				ErrExact, whole.Size(), MaxExact)
		}
	}
	generations, loss := search.Arrange(p.ctx, s.Graph, set)
	if err := p.ctx.Err(); err != nil {
		return err
	}
	if set.Exact && loss > 0 && (s.SendOnly == nil || set.Limit < s.Whole().Size()) {
		return fmt.Errorf("%w: blocks that fit field 8 miss the optimum by %d; allow field 16", ErrExact, loss)
	}
	s.Reserve(generations)
	for _, g := range generations {
		if err := s.Code(g); err != nil {
			return err
		}
		p.progress.add(g.Pool.Size())
	}
	return nil
}
