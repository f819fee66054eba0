package dbqt

// This file chooses which sizes to code together. With the segments sorted by size, a
// band is a range of them, and its cost is estimated as its broadcasts times its
// longest segment. The broadcasts follow from bounds on the gain that need no flow,
// and are sums over the segments. So prefix sums give any band's cost in time linear
// in the users, and dynamic programming over a few hundred possible cuts finds the
// cheapest division into bands.

import (
	"slices"

	"example.com/quasicast/codec"
	"example.com/quasicast/dbqt/internal/search"
)

const (
	// maxCuts is the most places at which a band may end.
	maxCuts = 512
	// bandWork bounds cuts² × users, the steps that choosing bands takes.
	bandWork = 1 << 25
	// Up to fewUsers users, the estimates use the partition that proves the optimum.
	// Above, finding that would take too long.
	fewUsers = 256
	// One more band must save at least 1/bandPenalty of all bytes.
	bandPenalty = 4096
)

// A bandTally has the prefix sums over the segments before a cut.
type bandTally struct {
	segments int
	bytes    int64
	held     []int32 // by user
	links    []int64 // by partition, in the order of the list watched
}

// bands cuts the segments into stretches of like size, the largest first.
func (p *planning) bands(segments []int) [][]int {
	segments = p.sorted(segments, exactSize)
	if len(segments) == 0 || p.Sizes[segments[0]] == p.Sizes[segments[len(segments)-1]] {
		return [][]int{segments}
	}
	batch := p.batchOf(segments, p.opts)
	if batch.Users == 0 {
		return nil
	}
	// Any upper bound on the gain will do, so with many users no flow is run.
	s := p.newSolver(batch.Graph)
	solve := s.Optimum
	if batch.Users > fewUsers {
		solve = s.Estimate
	}
	gain, proof := solve(batch.Whole())
	if gain == 0 || p.ctx.Err() != nil {
		return nil
	}
	watched := []search.Partition{batch.Singletons(), proof}
	tallies := p.tallies(segments, batch.Graph, watched)
	penalty := tallies[len(tallies)-1].bytes / bandPenalty

	// least[i] is the lowest cost of the segments before cut i, and from[i] the cut at
	// which their last band starts.
	least, from := make([]int64, len(tallies)), make([]int, len(tallies))
	for end := 1; end < len(tallies); end++ {
		for start := range end {
			a, b := &tallies[start], &tallies[end]
			n := int64(b.segments - a.segments)
			longest := int64(p.opts.Field.Padded(p.Sizes[segments[a.segments]]))
			coded := (n - gainBetween(a, b, batch.Graph, watched)) * (longest + codec.PacketOverhead)
			cost := least[start] + penalty + min(coded, b.bytes-a.bytes+n*codec.PacketOverhead)
			if start == 0 || cost < least[end] {
				least[end], from[end] = cost, start
			}
		}
	}
	var bands [][]int
	for end := len(tallies) - 1; end > 0; end = from[end] {
		bands = append(bands, segments[tallies[from[end]].segments:tallies[end].segments])
	}
	slices.Reverse(bands)
	return bands
}

// tallies returns the sums at the start, at the end and at the cuts between. Cuts
// lie where the size changes: at even steps of the count, and wherever a stretch
// would otherwise span more than one class.
func (p *planning) tallies(segments []int, g search.Graph, watched []search.Partition) []bandTally {
	edgeOf := make(map[int32]int, len(g.Edges)) // by group of the placement
	for e, edge := range g.Edges {
		edgeOf[p.groupOf[edge.Segments[0]]] = e
	}
	cuts := maxCuts
	for cuts*cuts > bandWork/g.Users {
		cuts /= 2
	}
	sum := bandTally{held: make([]int32, g.Users), links: make([]int64, len(watched))}
	var tallies []bandTally
	var counter search.LinkCounter
	cut := func() {
		tallies = append(tallies, bandTally{sum.segments, sum.bytes, slices.Clone(sum.held), slices.Clone(sum.links)})
	}
	for equal := range runs(segments, func(s int) int { return p.Sizes[s] }) {
		if len(tallies) == 0 {
			cut()
		} else if last := tallies[len(tallies)-1].segments; sum.segments+len(equal)-last > len(segments)/cuts ||
			sizeClass(p.Sizes[segments[last]]) != sizeClass(p.Sizes[equal[0]]) {
			cut()
		}
		for _, s := range equal {
			holders := g.Edges[edgeOf[p.groupOf[s]]].Users
			sum.segments++
			sum.bytes += int64(p.Sizes[s])
			for _, v := range holders {
				sum.held[v]++
			}
			for i, by := range watched {
				sum.links[i] += int64(counter.Links(by, holders))
			}
		}
	}
	cut()
	return tallies
}

// gainBetween returns a bound on the gain of the segments between two cuts.
func gainBetween(a, b *bandTally, g search.Graph, watched []search.Partition) int64 {
	gain := int64(b.segments - a.segments)
	for i, by := range watched {
		gain = min(gain, (b.links[i]-a.links[i])/int64(by.Parts-1))
	}
	for v, held := range b.held {
		if !g.IsSendOnly(v) {
			gain = min(gain, int64(held-a.held[v]))
		}
	}
	return gain
}
