package search

// This file keeps the senders of each block few. A sender reads k + r segments to make
// r rows, so a block with a high gain k is read nearly once for each of its senders. A
// user's capacity, the segments that it holds beyond the gain, is the most rows that
// it can send. Proportional halves divide everyone's capacity evenly, and a small
// block then needs a row from each of many users.
//
// So where there is capacity to spare, the rows are shared out beforehand, evenly.
// Each halving hands the first shares to the first half and the rest to the second,
// and the balancer moves that much of each user's capacity along with its share. In
// the end a user's rows fall in one block or two, where it lacks little. Shares only
// steer: the gain is checked as ever, and the senders are chosen from the capacity
// that results, each up to a quota.
//
// Where users lack segments at random, a larger pool has less capacity for its rows,
// since they all lack nearly as many as the worst. But each unit of gain that is given
// up adds a row to every user's capacity, so a few more broadcasts make up for that.

import (
	"cmp"
	"slices"
	"sort"
)

const (
	// Rows are shared out only if a block would otherwise be read crowdedReads times or
	// more.
	crowdedReads = 4
	// With up to fewUsers users, blocks come out small enough anyway.
	fewUsers = 20
	// Shares are not cut below quotaRows rows, or the rows for quotaSegments segments if
	// those are more. Smaller ones would even out the load of a small exchange, but
	// multiply its reading.
	quotaRows, quotaSegments = 8, 64
	// ampleCapacity is the percentage of the rows beyond which more capacity hardly makes
	// blocks smaller or senders fewer.
	ampleCapacity = 225
	// No gain is given up with fewer than turnUsers users, since each unit adds too little
	// capacity. Nor if fewer than turnLacking of them lack a segment on average, since
	// blocks then come out small without it.
	turnUsers, turnLacking = 64, 6
	// A pool with regularWeight segments on its average edge counts as regular. Its halves
	// stay alike for long, so gain is given up only if the rows could not be shared out
	// otherwise, and not at all once that edge has evenWeight segments for each user.
	regularWeight, evenWeight = 32, 4
)

// capacities returns each user's capacity at a gain, and their sum.
func (s *Solver) capacities(p Pool, gain int) (capacity []int, total int64) {
	capacity = s.holdings(nil, p)
	for v, held := range capacity {
		if capacity[v] = held - gain; s.IsSendOnly(v) {
			capacity[v] = 0
		}
		total += int64(capacity[v])
	}
	return capacity, total
}

// canShare reports whether a total capacity is enough to share out the rows. The
// balancer keeps half of each user's capacity if it can, and a quarter at least.
func canShare(capacity int64, rows int) bool { return 3*capacity >= 4*int64(rows) }

// gainForTurns returns the gain to lay out a pool for: the optimum, or as much less as
// makes the capacity ample, within TurnSlack. Whether that pays is an estimate, from
// counts alone.
func (l *poolCutter) gainForTurns(p Pool, optimum int) int {
	size, users := p.Size(), len(l.receivers)
	rows := size - optimum
	// Blocks that cannot be wide enough lose gain in halving, which would come on top.
	if l.TurnSlack == 0 || rows < perMille || users < turnUsers || 2*users > l.WideRows ||
		scale(users, rows, size) < turnLacking {
		return optimum
	}
	// Without turns a block has about a row from each user, who reads as much of it as the
	// gain. With turns it may be twice as large, and that must cost less than the reading.
	// It never does on a quasi-tree, whose rows are half of its segments or more.
	block := min(size, scale(size, users, rows))
	if blockCost(2*block, 2*users)-blockCost(block, users) >= scale(baseCost, optimum, size) {
		return optimum
	}
	_, total := l.capacities(p, optimum)
	if weight := size / len(p); weight >= evenWeight*users || weight >= regularWeight && canShare(total, rows) {
		return optimum
	}
	short := max(0, int64(rows)*ampleCapacity/100-total)
	loss := min(int(short/int64(users)), scale(rows, l.TurnSlack, perMille))
	if !canShare(total+int64(loss)*int64(users), rows+loss) {
		return optimum
	}
	return optimum - loss
}

// shareOut returns the users' shares of a pool's rows, and the quota: the most rows
// that a user should send. It returns neither if blocks of limit segments would have
// few senders anyway, or if there is too little capacity to choose them.
func (s *Solver) shareOut(p Pool, gain, limit int, sent []int) (shares []share, quota int) {
	size := p.Size()
	rows := size - gain
	senders := min(s.Users, scale(rows, min(size, limit), size))
	if s.Users <= fewUsers || scale(senders, gain, size) < crowdedReads {
		return nil, 0
	}
	capacity, total := s.capacities(p, gain)
	if !canShare(total, rows) {
		return nil, 0
	}
	for v, n := range capacity {
		capacity[v] = max(n/2, int((int64(n)*int64(rows)+total-1)/total))
	}
	even := sort.Search(rows, func(level int) bool {
		sum := 0
		for _, n := range capacity {
			if sum += min(n, level); sum >= rows {
				return true
			}
		}
		return false
	})
	level := max(even, quotaRows, scale(rows, min(size, quotaSegments), size))
	users := slices.Clone(s.receivers)
	slices.SortStableFunc(users, func(u, v int) int { return cmp.Or(sent[u]-sent[v], capacity[v]-capacity[u]) })
	for _, v := range users {
		if n := min(capacity[v], level, rows); n > 0 {
			shares, rows = append(shares, share{v, n}), rows-n
		}
	}
	return shares, level + (level+1)/2
}

// splitShares divides shares in the proportion num : den−num. One user at most has
// a share on both sides.
func splitShares(shares []share, num, den int) (halves [2][]share) {
	total := 0
	for _, s := range shares {
		total += s.rows
	}
	left := scale(total, num, den)
	for _, s := range shares {
		first := min(s.rows, left)
		left -= first
		for h, rows := range [2]int{first, s.rows - first} {
			if rows > 0 {
				halves[h] = append(halves[h], share{s.user, rows})
			}
		}
	}
	return halves
}
