package dbqt

// Bounds for a job with wants. Each holds for every code, linear or not, and none
// is always the best, so the greatest of them is taken.

import (
	"math"
	"slices"

	"example.com/quasicast/internal/ascending"
)

// lowerBound returns a number of broadcasts that no code can beat.
func (p *planning) lowerBound() int {
	return max(p.orderBound(0), p.orderBound(1), p.audienceBound(), p.partitionBound())
}

// orderBound takes the users in an order, and counts what each wants that no earlier
// one holds or wants. An observer who is given each user's holdings in turn can decode
// that user's wants, and so learns all the counted segments from the broadcasts alone.
// There must be at least as many broadcasts.
//
// The order is greedy: next is the user who adds the most to the count, less penalty
// times the segments that it holds, which later users can then no longer add.
func (p *planning) orderBound(penalty int) int {
	involved, adds, takes := make([][]int32, p.users), make([]int, p.users), make([]int, p.users)
	count := func(s, n int) {
		for _, v := range p.Wants[s] {
			adds[v] += n
		}
		for _, v := range p.holders(s) {
			takes[v] += n
		}
	}
	for _, s := range p.wanted {
		count(s, 1)
		for _, users := range [2][]int{p.Wants[s], p.holders(s)} {
			for _, v := range users {
				involved[v] = append(involved[v], int32(s))
			}
		}
	}
	waiting := ascending.UpTo(p.users)
	bound, known := 0, make([]bool, len(p.Wants))
	for p.ctx.Err() == nil {
		if waiting = slices.DeleteFunc(waiting, func(v int) bool { return adds[v] == 0 }); len(waiting) == 0 {
			break
		}
		next := slices.MaxFunc(waiting, func(u, v int) int { return adds[u] - adds[v] - penalty*(takes[u]-takes[v]) })
		bound += adds[next]
		for _, s := range involved[next] {
			if !known[s] {
				known[s] = true
				count(int(s), -1)
			}
		}
		p.progress.reach(p.users - len(waiting))
		p.progress.steps.Add(len(waiting) + len(involved[next]))
	}
	return bound
}

// audienceBound counts w/(h+w−1) for a segment with h holders and w wanters. By
// induction on sets of users: within a set, the others' broadcasts must give each
// member what it wants, and then still serve the set without it. Summed over the
// members, that counts every broadcast once for each member but its sender.
func (p *planning) audienceBound() int {
	wants := make([]int, p.users) // by h+w−1
	for _, s := range p.wanted {
		wants[len(p.holders(s))+len(p.Wants[s])-1] += len(p.Wants[s])
	}
	const rounding = 1e-4 // more than the sum can be off by
	sum := 0.0
	for audience, n := range wants[1:] {
		sum += float64(n) / float64(audience+1)
	}
	return int(math.Ceil(sum - rounding))
}

// partitionBound counts what each part of a partition wants and must hear from the
// other parts. A broadcast reaches all parts but its sender's. The partition is the
// one that limits the gain of the largest subproblem (see wants.go), so the bound is
// often the optimum where all but some send-only users want everything.
func (p *planning) partitionBound() int {
	_, shared := p.splitSingles()
	if len(shared) == 0 {
		return len(p.wanted)
	}
	largest := slices.MaxFunc(p.subproblems(shared, Optimal), func(a, b subproblem) int { return len(a.segments) - len(b.segments) })
	b := p.batchOf(largest.segments, Options{})
	if b.Users == 0 {
		return 0
	}
	_, proof := p.reportingSolver(b.Graph).Optimum(b.Whole())
	part := make([]int32, p.users)
	for i, v := range b.numbers {
		part[v] = proof.Part[i]
	}
	heard, served := 0, make([]int, proof.Parts) // by part, the last segment that it has or hears, plus one
	for _, s := range p.wanted {
		for _, v := range p.holders(s) {
			served[part[v]] = s + 1
		}
		for _, v := range p.Wants[s] {
			if served[part[v]] != s+1 {
				served[part[v]], heard = s+1, heard+1
			}
		}
	}
	return (heard + proof.Parts - 2) / (proof.Parts - 1)
}

// paperGain returns how many broadcasts the paper's planner saves.
func (p *planning) paperGain() int {
	_, shared := p.splitSingles()
	gain := 0
	for _, q := range p.subproblems(shared, Paper) {
		if b := p.batchOf(q.segments, Options{Planner: Paper}); b.Users > 0 {
			gain += p.newSolver(b.Graph).Bottleneck(b.Whole())
		}
	}
	return gain
}
