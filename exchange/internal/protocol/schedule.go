package protocol

// A schedule lays out all that is sent in a transfer as one sequence of slots. Each
// slot is one chunk, with a sender, a size and a set of receivers. Every member
// computes the same schedule from the plan. So a receiver knows which chunks are
// for it and can notice a loss, though most chunks go to others, and one number
// tells how far it has come with all senders.
//
// Slots follow the order of the plan's blocks. Within a block, the senders are
// interleaved in proportion to their bytes. So all uplinks are busy at once, and
// packets wait in a decoder no longer than they must.
//
// A schedule takes some 32 bytes for each slot.

import (
	"cmp"
	"math/bits"
	"slices"
)

const (
	maxChunk = 256 << 10
	minChunk = 32 << 10 // unless the transport's messages are smaller
	// Chunks are sized so that the window holds this many of each sender. With fewer,
	// uplinks would stand idle until the window moves.
	chunksPerSender = 6
	// minCost is the least that a slot takes of the window. It bounds the number of messages in a window.
	minCost = 1 << 10
	// Shares for different receivers go into one chunk up to this size. Below it,
	// another message would cost more than the needless copies that it saves.
	smallSpan = 4 << 10
)

// A Share is what one member sends in one block.
type Share struct {
	Sender int // a member index
	Bytes  int64
	// Records, if not 0, is the number of records in the bytes. If they can all be of one
	// size, chunks end where records do, so that a receiver need not copy them together.
	Records int
}

// recordSize returns the size of the share's records, if they are of one size of at
// most limit. Otherwise it returns 1, which lets a chunk end anywhere.
func (s Share) recordSize(limit int) int {
	if n := int64(s.Records); n > 0 && s.Bytes%n == 0 && s.Bytes/n <= int64(limit) {
		return int(s.Bytes / n)
	}
	return 1
}

// A Block is a group of shares that are sent side by side, to the same receivers.
type Block struct {
	Shares    []Share
	Receivers []int // member indexes; nil stands for all members
}

// A memberSet has a bit for each member index.
type memberSet []byte

func (a memberSet) has(index int) bool { return a[index/8]>>(index%8)&1 != 0 }

func newMemberSet(members int, indexes []int) memberSet {
	a := make(memberSet, (members+7)/8)
	for _, index := range indexes {
		a[index/8] |= 1 << (index % 8)
	}
	return a
}

func (a memberSet) union(b memberSet) memberSet {
	both := slices.Clone(a)
	for i := range b {
		both[i] |= b[i]
	}
	return both
}

// A span is a series of one sender's shares for the same receivers. Their bytes run on
// from slot to slot. If the sender has fewer than planned, the last slots are short or empty.
type span struct {
	sender      int
	to          memberSet
	first, last int // the blocks that it covers
	bytes       int64
	openSlot    int // the index of its last slot, while the schedule is being built
}

// A slot is the place of one chunk in the schedule.
type slot struct {
	*span
	size int   // the most bytes in the chunk
	due  int64 // its offset among the bytes of all blocks, by which the slots are sorted
}

// A Schedule is the sequence of chunks in a transfer. It is immutable.
type Schedule struct {
	slots     []slot
	starts    []int64 // starts[i] is the cost of the slots before i; it has one entry more than slots
	chunkSize int
	senders   int
}

// NewSchedule lays out count blocks, which it gets by calling block for each in
// order. senders is the number of members that have a share in any of them.
func NewSchedule(r Roster, senders, count int, block func(i int) Block) *Schedule {
	n, t := len(r.Members), &Schedule{senders: senders}
	all := make([]int, n)
	t.chunkSize = min(r.MaxPayload(), max(minChunk, maxWindow/chunksPerSender/max(t.senders, 1)))
	for index := range all {
		all[index] = index
	}
	everyone, open := newMemberSet(n, all), make([]*span, n)
	var offset int64
	for i := range count {
		b := block(i)
		var total int64
		for _, share := range b.Shares {
			total += share.Bytes
		}
		some := newMemberSet(n, b.Receivers)
		for _, share := range b.Shares {
			to := some
			// A chunk needs a receiver other than its sender, or no position would hold the window back for it.
			if !slices.ContainsFunc(b.Receivers, func(index int) bool { return index != share.Sender }) {
				to = everyone
			}
			if share.Bytes > 0 && n > 1 {
				open[share.Sender] = t.extend(open[share.Sender], share, i, to, offset)
				t.fill(open[share.Sender], share.Bytes, share.recordSize(r.MaxPayload()), offset, total)
			}
		}
		offset += total
	}
	slices.SortStableFunc(t.slots, func(a, b slot) int { return cmp.Compare(a.due, b.due) })
	t.starts = make([]int64, len(t.slots)+1)
	for i, s := range t.slots {
		t.starts[i+1] = t.starts[i] + int64(max(s.size, minCost))
	}
	return t
}

// extend returns the span for a share. That is s, the sender's latest span, if the
// share may join it, and otherwise a new one.
func (t *Schedule) extend(s *span, share Share, block int, to memberSet, offset int64) *span {
	switch {
	case s == nil || offset-t.slots[s.openSlot].due > maxWindow: // the share would go out more than a window before its block
	case slices.Equal(s.to, to):
		s.last = block
		return s
	case s.bytes+share.Bytes <= smallSpan:
		s.last, s.to = block, s.to.union(to)
		return s
	}
	return &span{sender: share.Sender, to: to, first: block, last: block}
}

// fill adds the slots for a share's bytes, spread evenly over its block, which has
// total bytes from offset on. A slot takes whole records, and at least one.
func (t *Schedule) fill(s *span, bytes int64, recordSize int, offset, total int64) {
	for done := int64(0); done < bytes; {
		if s.bytes == 0 || t.slots[s.openSlot].size+recordSize > t.chunkSize {
			s.openSlot = len(t.slots)
			t.slots = append(t.slots, slot{span: s, due: offset + scale(total, done, bytes)})
		}
		last := &t.slots[s.openSlot]
		n := min(bytes-done, int64(max((t.chunkSize-last.size)/recordSize, 1)*recordSize))
		last.size, s.bytes, done = last.size+int(n), s.bytes+n, done+n
	}
}

// scale returns x*part/whole for part < whole. It is exact, so that all processors agree.
func scale(x, part, whole int64) int64 {
	high, low := bits.Mul64(uint64(x), uint64(part))
	quotient, _ := bits.Div64(high, low, uint64(whole))
	return int64(quotient)
}

// cost returns how much of a window the slots from first up to end take.
func (t *Schedule) cost(first, end int) int64 { return t.starts[end] - t.starts[first] }

// windowEnd returns the first slot that starts a window or more after the slot low.
func (t *Schedule) windowEnd(low int, window int64) int {
	i, _ := slices.BinarySearch(t.starts, t.starts[low]+window)
	return min(i, len(t.slots))
}

// minWindow returns the smallest window, which lets each sender have a chunk on its way.
func (t *Schedule) minWindow() int64 { return int64(min(max(t.senders, 2)*t.chunkSize, maxWindow)) }

// initialWindow returns the window that all members assume until the leader announces another.
func (t *Schedule) initialWindow() int64 { return min(max(2*t.minWindow(), maxWindow/8), maxWindow) }
