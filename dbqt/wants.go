package dbqt

// This file plans for wants. That is index coding, which is NP-hard, so the job is
// reduced to exchanges in which everyone wants everything.
//
// A subproblem is the segments that the same set of users holds or wants. Among those
// users everyone wants all of them, so the optimal planner applies. Users who want
// nothing at all are not counted in the sets, and may send in every subproblem. What
// no subproblem can code goes to package cover, which finds XORs across them.
//
// Where most users hold most segments, a few exceptions would break one large
// subproblem into many small ones. So there is a second attempt, in which those with
// the most users are one batch: its receivers eliminate the segments that they do not
// want. The cheaper attempt is kept.
//
// Invariant: each segment is in one cluster of blocks, which serves all who want it.

import (
	"cmp"
	"encoding/binary"
	"errors"
	"math/bits"
	"slices"

	"example.com/quasicast/codec"
	"example.com/quasicast/dbqt/internal/coding"
	"example.com/quasicast/dbqt/internal/cover"
	"example.com/quasicast/internal/ascending"
)

// A subproblem is the segments that one set of users holds or wants.
type subproblem struct {
	segments []int
	width    int // the number of those users
}

// codeByWants returns blocks for the segments that gain by coding.
func (p *planning) codeByWants(segments, sent []int) ([]codec.Block, error) {
	subproblems := p.subproblems(segments, p.opts.Planner)
	apart, err := p.codeSubproblems(subproblems, sent)
	if err != nil || p.opts.Planner == Paper {
		return apart, err
	}
	n, least := p.widestSubproblems(subproblems)
	if n < 2 || least >= broadcasts(segments, apart) {
		return apart, nil
	}
	var common subproblem
	for _, q := range subproblems[:n] {
		common.segments = append(common.segments, q.segments...)
	}
	slices.Sort(common.segments)
	together, err := p.codeSubproblems(append([]subproblem{common}, subproblems[n:]...), sent)
	if errors.Is(err, ErrExact) || err == nil && p.saving(together) <= p.saving(apart) {
		return apart, nil
	}
	return together, err
}

// subproblems divides the segments into subproblems, the widest first. The paper's
// planner has no send-only users, so for it all holders count.
func (p *planning) subproblems(segments []int, planner Planner) []subproblem {
	counts := make([]bool, p.users)
	for _, s := range segments {
		for _, v := range p.Wants[s] {
			counts[v] = true
		}
	}
	var subproblems []subproblem
	byKey := make(map[string]int)
	var users []int
	var key []byte
	for _, s := range segments {
		users = ascending.AppendUnion(users[:0], p.holders(s), p.Wants[s])
		users = slices.DeleteFunc(users, func(v int) bool { return !counts[v] && planner != Paper })
		key = appendSet(key[:0], users)
		i, ok := byKey[string(key)]
		if !ok {
			i, byKey[string(key)] = len(subproblems), len(subproblems)
			subproblems = append(subproblems, subproblem{width: len(users)})
		}
		subproblems[i].segments = append(subproblems[i].segments, s)
	}
	slices.SortStableFunc(subproblems, func(a, b subproblem) int { return cmp.Compare(b.width, a.width) })
	return subproblems
}

// appendSet appends the ends of each run of consecutive users, which is short both
// for few users and for nearly all.
func appendSet(key []byte, users []int) []byte {
	for i, v := range users {
		if i == 0 || users[i-1] != v-1 {
			key = binary.LittleEndian.AppendUint16(key, uint16(v))
		}
		if i == len(users)-1 || users[i+1] != v+1 {
			key = binary.LittleEndian.AppendUint16(key, uint16(v))
		}
	}
	return key
}

// codeSubproblems codes each subproblem by itself, and then looks for XORs among the
// segments that are left.
func (p *planning) codeSubproblems(subproblems []subproblem, sent []int) ([]codec.Block, error) {
	sent = slices.Clone(sent)
	var blocks []codec.Block
	var left []int
	for _, q := range subproblems {
		if len(q.segments) == 1 {
			left = append(left, q.segments[0])
			continue
		}
		coded, err := p.codeBySize(q.segments, sent)
		if err = cmp.Or(p.ctx.Err(), err); err != nil {
			return nil, err
		}
		addSent(sent, coded)
		blocks, left = append(blocks, coded...), append(left, uncovered(q.segments, coded)...)
	}
	if p.opts.Planner == Paper || len(subproblems) == 1 {
		return blocks, nil
	}
	// Like sizes first, and then ever less alike.
	classes := []func(size int) int{sizeClass, func(size int) int { return bits.Len(uint(size)) }, func(int) int { return 0 }}
	if p.Sizes == nil {
		classes = classes[:1]
	}
	for _, class := range classes {
		start := len(blocks)
		for alike := range runs(p.sorted(left, class), func(s int) int { return class(p.size(s)) }) {
			blocks = append(blocks, p.worthwhile(p.coverWithXORs(alike, sent))...)
		}
		left = uncovered(left, blocks[start:])
	}
	return blocks, nil
}

// coverWithXORs returns blocks of XORs among the segments, and adds their broadcasts
// to sent.
func (p *planning) coverWithXORs(segments, sent []int) []codec.Block {
	list := make([]cover.Segment, len(segments))
	for i, s := range segments {
		list[i] = cover.Segment{Holders: p.holders(s), Wanters: p.Wants[s]}
	}
	var blocks []codec.Block
	for found := range cover.Find(p.ctx, p.users, list, min(p.opts.limit(), maxGF8), p.progress.steps) {
		sums := make([]coding.Sum, len(found))
		for i, sum := range found {
			sums[i].Sender = slices.MinFunc(sum.Senders, func(u, v int) int { return sent[u] - sent[v] })
			sent[sums[i].Sender]++
			for _, segment := range sum.Segments {
				sums[i].Segments = append(sums[i].Segments, segments[segment])
			}
		}
		block := coding.Fuse(p.opts.Field, sums)
		blocks = append(blocks, block)
		p.progress.add(2 * len(block.Segments))
	}
	return blocks
}

// widestSubproblems returns how many of the first subproblems promise to save the most
// as one batch, and the fewest broadcasts that this batch could take. Both are
// estimated from what the worst receiver lacks. Subproblems of one width are taken or
// left together.
func (p *planning) widestSubproblems(subproblems []subproblem) (n, least int) {
	held, wanted, own := make([]int, p.users), make([]bool, p.users), make([]int, p.users)
	size, apart, saving := 0, 0, 0
	for i, q := range subproblems {
		most, wants := 0, 0
		for _, s := range q.segments {
			for _, v := range p.holders(s) {
				held[v]++
			}
			for _, v := range p.Wants[s] {
				own[v]++
				wanted[v], most, wants = true, max(most, own[v]), wants+1
			}
		}
		for _, s := range q.segments {
			for _, v := range p.Wants[s] {
				own[v] = 0
			}
		}
		size, apart = size+len(q.segments), apart+max(most, (wants+q.width-1)/q.width)
		if i == 0 || i+1 < len(subproblems) && subproblems[i+1].width == q.width {
			continue
		}
		together := 0
		for v := range held {
			if wanted[v] {
				together = max(together, size-held[v])
			}
		}
		if apart-together >= saving {
			n, least, saving = i+1, together, apart-together
		}
	}
	return n, least
}
