package protocol

// A timetable lays all that is sent in a step out in one sequence of slots. Each
// slot is one chunk, with a sender, a size and an audience. Every peer computes
// the same timetable from the plan, so a receiver knows which chunks are for it
// and notices a loss, though most chunks pass it by, and one number tells how
// far it has come with all senders.
//
// Slots follow the plan's blocks, and within a block the senders take turns in
// proportion to their bytes. So all uplinks are busy at once, and packets wait
// in a decoder no longer than they must.
//
// It takes some 32 bytes for each slot.

import (
	"cmp"
	"math/bits"
	"slices"
)

const (
	maxChunk = 256 << 10
	minChunk = 32 << 10 // unless the transport's messages are smaller
	// chunksPerSender should fit in the window, or uplinks would wait for grants.
	chunksPerSender = 6
	// minCost is what a slot takes of the window at least, which bounds the number of messages.
	minCost = 1 << 10
	// Turns with different audiences share a message up to this size. Below it,
	// another message would cost more than the copies that it saves.
	smallSpan = 4 << 10
)

// A Turn is what one member sends in one block.
type Turn struct {
	Seat  int
	Bytes int64
	// Records may say how many records the bytes are. If they can be of one size,
	// chunks end where they do, so that a receiver need not put them together.
	Records int
}

// grain returns the bytes that should stay in one chunk, which can have limit bytes.
func (t Turn) recordSize(limit int) int {
	if n := int64(t.Records); n > 0 && t.Bytes%n == 0 && t.Bytes/n <= int64(limit) {
		return int(t.Bytes / n)
	}
	return 1
}

// A Block is a unit of the sending order. Nil Receivers stand for all members.
type Block struct {
	Turns     []Turn
	Receivers []int // seats
}

// An audience has a bit for each seat.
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

// A stretch is a series of turns of one sender for one audience. Their bytes run
// on from slot to slot. If there are fewer than planned, the last slots are short or empty.
type span struct {
	sender      int
	to          memberSet
	first, last int // blocks
	bytes       int64
	openSlot    int // its last one, while the timetable is made
}

type slot struct {
	*span
	size int
	due  int64 // orders the slots
}

// A Timetable is immutable.
type Timetable struct {
	slots     []slot
	starts    []int64 // the cost of all earlier slots, and then of all
	chunkSize int
	senders   int
}

// NewTimetable lays out count blocks, in which the given number of members send.
func NewTimetable(r Roster, senders, count int, block func(i int) Block) *Timetable {
	n, t := len(r.Members), &Timetable{senders: senders}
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
		for _, share := range b.Turns {
			total += share.Bytes
		}
		some := newMemberSet(n, b.Receivers)
		for _, share := range b.Turns {
			to := some
			// A chunk that nobody waits for would escape the window.
			if !slices.ContainsFunc(b.Receivers, func(index int) bool { return index != share.Seat }) {
				to = everyone
			}
			if share.Bytes > 0 && n > 1 {
				open[share.Seat] = t.extend(open[share.Seat], share, i, to, offset)
				t.fill(open[share.Seat], share.Bytes, share.recordSize(r.MaxPayload()), offset, total)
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

// extend returns the stretch for a turn: the sender's open one, if the turn may join it.
func (t *Timetable) extend(s *span, share Turn, block int, to memberSet, offset int64) *span {
	switch {
	case s == nil || offset-t.slots[s.openSlot].due > maxWindow: // its packets would come far too early
	case slices.Equal(s.to, to):
		s.last = block
		return s
	case s.bytes+share.Bytes <= smallSpan:
		s.last, s.to = block, s.to.union(to)
		return s
	}
	return &span{sender: share.Seat, to: to, first: block, last: block}
}

// fill adds the slots for a turn's bytes, spread evenly over its block, which has total bytes from offset on.
// A slot takes whole grains, and one at least.
func (t *Timetable) fill(s *span, bytes int64, recordSize int, offset, total int64) {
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
func (t *Timetable) cost(first, end int) int64 { return t.starts[end] - t.starts[first] }

// reach returns the first slot that lies a window or more after the floor.
func (t *Timetable) windowEnd(low int, window int64) int {
	i, _ := slices.BinarySearch(t.starts, t.starts[low]+window)
	return min(i, len(t.slots))
}

// leastWindow lets each sender have a chunk on its way.
func (t *Timetable) minWindow() int64 { return int64(min(max(t.senders, 2)*t.chunkSize, maxWindow)) }

// firstWindow holds until the leader has timed one.
func (t *Timetable) initialWindow() int64 { return min(max(2*t.minWindow(), maxWindow/8), maxWindow) }
