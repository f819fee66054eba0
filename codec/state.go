package codec

import (
	"slices"
	"sync"
)

// A decoderState is what a decoder knows of its segments, blocks and waiting packets.
// It is guarded by Decoder.mu. It works on coefficients alone, and has no way to call
// the store, the spill or a callback.
//
// A block can be solved when its waiting rows have full rank on its unknown segments:
// all that are not stored, the unwanted included. Only the wanted are then computed.
type decoderState struct {
	plan     *Plan
	segments []segmentState
	blocks   []blockEntry
	index    blockIndex
	// selective is whether any segment can be unwanted: the plan has wants, or a segment
	// has been excluded.
	selective bool
	// repairs has the repair packets that wait, by window.
	repairs  map[window][]waitingRepair
	budget   payloadBudget
	progress Progress
}

// A segmentState says where a segment stands. It changes like this:
//
//	absent  -> claimed   a job takes a block that has the segment
//	claimed -> stored    the job has written it
//	claimed -> absent    the job has failed or was cancelled
//	claimed -> unwanted  with KeepGoing: it could not be written
//	stored  -> unwanted  with KeepGoing: it could not be read, or is corrupt
//
// No segment leaves the state unwanted. So a faulty segment needs no rules beyond
// those for a segment that the user never wanted, and its fault cannot recur for ever.
//
// The order of the constants matters: from absent on, a segment is unknown.
type segmentState uint8

const (
	stored   segmentState = iota
	absent                // wanted, and not in the store
	claimed               // absent, and a job is solving a block for it
	unwanted              // not in the store, and never to be
)

// A blockEntry is what a decoder knows of a block.
type blockEntry struct {
	// unknown counts the segments that are not stored, and wanted those of them
	// that are absent or claimed.
	unknown, wanted int32
	open            *openBlock // nil unless packets wait in it
}

// An openBlock has the packets that wait in a block, and their rank.
type openBlock struct {
	// rows are in the block's order. Dependent rows wait too, since a repair
	// packet may cover them.
	rows []waitingRow
	// rank is that of the rows on the unknown columns. While solving is set, neither it
	// nor rows changes, even if other jobs store or exclude segments; recomputeRank
	// catches up afterwards.
	rank        rowRank
	solving     bool // a job has claimed the block
	countedRank int  // what the block adds to Progress.Rank
	// early counts the rows that raised the rank while a job was pending. That job may
	// store segments that make such a row redundant. markStored then corrects the counts
	// of verdicts, so that they do not depend on when jobs run.
	early int
}

// A waitingRow is a planned packet that waits in its block.
type waitingRow struct {
	id     rowID
	raised bool // it raised the rank; these rows span all the waiting ones
	*payload
}

// find returns the index that a row has or would have in rows, and whether it is
// there.
func (o *openBlock) find(id rowID) (int, bool) {
	if n := len(o.rows); n == 0 || o.rows[n-1].compare(id) < 0 {
		return n, false // rows mostly come in order
	}
	return slices.BinarySearchFunc(o.rows, id, waitingRow.compare)
}

func (r waitingRow) compare(id rowID) int {
	if r.id.burst != id.burst {
		return r.id.burst - id.burst
	}
	return r.id.t - id.t
}

// A blockIndex lists the blocks that each segment is in: blocks[starts[s]:starts[s+1]]
// for segment s. At first it covers only the absent segments, as the others change
// state only after a fault.
type blockIndex struct {
	starts, blocks []int32
	complete       bool // it has the stored segments too
}

func (x *blockIndex) of(segment int) []int32 { return x.blocks[x.starts[segment]:x.starts[segment+1]] }

// indexBlocks lists the blocks of the absent segments, or of all, by a counting sort.
func (st *decoderState) indexBlocks(all bool) {
	each := func(visit func(block, segment int)) {
		for b := range st.plan.blocks {
			for _, segment := range st.plan.blocks[b].Segments {
				if all || st.segments[segment] == absent {
					visit(b, segment)
				}
			}
		}
	}
	x := blockIndex{starts: make([]int32, len(st.segments)+1), complete: all}
	each(func(_, segment int) { x.starts[segment]++ })
	for s := 1; s < len(x.starts); s++ {
		x.starts[s] += x.starts[s-1]
	}
	x.blocks = make([]int32, x.starts[len(st.segments)])
	each(func(block, segment int) {
		x.starts[segment]--
		x.blocks[x.starts[segment]] = int32(block)
	})
	st.index = x
}

// newDecoderState returns the state of a decoder whose store has the segments for
// which has is true. user is an index into the plan's users, and matters only if the
// plan has wants. memory is the budget for waiting payloads.
func newDecoderState(p *Plan, user int, has func(segment int) bool, memory int64) decoderState {
	st := decoderState{
		plan:      p,
		segments:  make([]segmentState, p.segments),
		blocks:    make([]blockEntry, len(p.blocks)),
		selective: p.HasWants(),
		repairs:   make(map[window][]waitingRepair),
		budget:    payloadBudget{free: memory, slotSize: int64(p.MaxPacketSize() - PacketOverhead)},
	}
	for segment := range st.segments {
		switch {
		case has(segment):
			st.progress.Segments++
		case st.plan.wantedBy(segment, user):
			st.segments[segment] = absent
		default:
			st.segments[segment] = unwanted
			continue
		}
		st.progress.Total++
	}
	st.progress.Rank = st.progress.Segments
	for b := range st.blocks {
		for _, segment := range st.plan.blocks[b].Segments {
			if st.segments[segment] != stored {
				st.blocks[b].unknown++
			}
			if st.segments[segment] == absent {
				st.blocks[b].wanted++
			}
		}
	}
	st.indexBlocks(false)
	return st
}

// snapshot returns the progress as the user sees it.
func (st *decoderState) snapshot() Progress {
	p := st.progress
	p.Rank = min(p.Rank, p.Total) // blocks that overlap can count a row twice
	return p
}

// useful reports whether a block's packets are worth keeping: it has a wanted segment,
// and more rows than it takes to cancel the unwanted ones.
func (st *decoderState) useful(b int) bool {
	entry := &st.blocks[b]
	return entry.wanted > 0 && (entry.unknown == entry.wanted || int(entry.unknown-entry.wanted) < st.plan.blocks[b].numRows())
}

// touches reports whether a run's packets depend on a segment whose state is least or
// a later one: any unknown segment for absent, and an unwanted one for unwanted.
func (st *decoderState) touches(r burstRun, least segmentState) bool {
	block := &st.plan.blocks[r.block]
	for j, c := range block.Bursts[r.burst].First {
		if c != 0 && st.segments[block.Segments[j]] >= least {
			return true
		}
	}
	return false
}

// derivable reports whether a run's packets can be computed from the store, and so
// tell nothing new.
func (st *decoderState) derivable(r burstRun) bool {
	return st.blocks[r.block].unknown == 0 || !st.touches(r, absent)
}

// waitingPayload returns a packet's payload if it waits in its block, or nil.
func (st *decoderState) waitingPayload(s packetSlot) *payload {
	if open := st.blocks[s.block].open; open != nil {
		if i, ok := open.find(s.row()); ok {
			return open.rows[i].payload
		}
	}
	return nil
}

// lookUp returns the payload of a packet of either kind if it waits, or nil, and
// whether its block is being solved.
func (st *decoderState) lookUp(h header) (p *payload, solving bool) {
	if h.parity != 0 {
		for _, r := range st.repairs[window{h.sender, h.number}] {
			if r.symbol == h.parity {
				return r.payload, false
			}
		}
		return nil, false
	}
	s := st.plan.slot(h.sender, h.number)
	p = st.waitingPayload(s)
	return p, p != nil && st.blocks[s.block].open.solving
}

// acceptsRow reports whether a planned packet is to wait in its block: the block is
// useful and not being solved, and the packet is neither a duplicate nor derivable.
func (st *decoderState) acceptsRow(s packetSlot) bool {
	open := st.blocks[s.block].open
	return st.useful(int(s.block)) && (open == nil || !open.solving && st.waitingPayload(s) == nil) && !st.derivable(s.burstRun)
}

// addRow lets a payload wait in its block, which it opens if need be, and reports
// whether the row raised the rank. The block takes over the payload's reference.
func (st *decoderState) addRow(s packetSlot, p *payload) bool {
	entry := &st.blocks[s.block]
	if entry.open == nil {
		entry.open = openBlocks.Get().(*openBlock)
		entry.open.rank.reset(&st.plan.blocks[s.block], st.segments, absent)
	}
	open := entry.open
	raised := open.rank.add(s.row())
	i, _ := open.find(s.row())
	open.rows = slices.Insert(open.rows, i, waitingRow{s.row(), raised, p})
	st.updateProgressRank(entry)
	return raised
}

// updateProgressRank brings Progress.Rank up to date with an open block. Rank that
// goes to cancelling unwanted segments does not count.
func (st *decoderState) updateProgressRank(entry *blockEntry) {
	now := max(0, entry.open.rank.rank()-int(entry.unknown-entry.wanted))
	st.progress.Rank += now - entry.open.countedRank
	entry.open.countedRank = now
}

// fullRank reports whether a block's waiting rows determine its segments.
func (st *decoderState) fullRank(b int) bool {
	entry := &st.blocks[b]
	return entry.open != nil && (entry.open.solving || entry.open.rank.rank() == int(entry.unknown))
}

// ready reports whether a block has full rank, and no job works on its segments.
func (st *decoderState) ready(b int) bool {
	return st.fullRank(b) && !st.blocks[b].open.solving &&
		!slices.ContainsFunc(st.plan.blocks[b].Segments, func(segment int) bool { return st.segments[segment] == claimed })
}

// markStored records that a claimed segment has been written, and takes its column out
// of every block that has it.
func (st *decoderState) markStored(segment int) {
	st.segments[segment] = stored
	st.progress.Segments++
	st.progress.Rank++
	for _, b := range st.index.of(segment) {
		entry := &st.blocks[b]
		entry.unknown--
		entry.wanted--
		if entry.open == nil || entry.open.solving {
			continue
		}
		before := entry.open.rank.rank()
		entry.open.rank.drop(segment)
		if entry.open.early > 0 && entry.open.rank.rank() < before && st.progress.New > 0 {
			// A row was new only because it came before this segment was written.
			entry.open.early--
			st.progress.New--
			st.progress.Redundant++
		}
		st.updateProgressRank(entry)
		if entry.wanted == 0 {
			st.closeBlock(int(b))
		}
	}
}

// exclude makes a stored or claimed segment unwanted, after a fault in a decoder that
// keeps going.
func (st *decoderState) exclude(segment int) {
	was := st.segments[segment]
	if was == unwanted {
		return
	}
	if was == stored && !st.index.complete {
		st.indexBlocks(true)
	}
	st.segments[segment], st.selective = unwanted, true
	for _, b := range st.index.of(segment) {
		entry := &st.blocks[b]
		if was == stored {
			entry.unknown++
		} else {
			entry.wanted--
		}
		if entry.open != nil && !entry.open.solving {
			st.recomputeRank(int(b))
		}
	}
}

// recomputeRank works out an open block's rank afresh, or closes the block if it is no
// longer useful. It also ends the state solving.
func (st *decoderState) recomputeRank(b int) {
	if !st.useful(b) {
		st.closeBlock(b)
		return
	}
	open := st.blocks[b].open
	open.solving = false
	open.rank.reset(&st.plan.blocks[b], st.segments, absent)
	for i := range open.rows {
		open.rows[i].raised = open.rank.add(open.rows[i].id)
	}
	st.updateProgressRank(&st.blocks[b])
}

// Blocks of up to smallBlock segments come in great numbers, so their states are pooled.
const smallBlock = 256

var openBlocks = sync.Pool{New: func() any { return new(openBlock) }}

// closeBlock discards the packets that wait in an open block.
func (st *decoderState) closeBlock(b int) {
	open := st.blocks[b].open
	st.blocks[b].open = nil
	st.progress.Rank -= open.countedRank
	for _, row := range open.rows {
		st.budget.release(row.payload)
	}
	if len(st.plan.blocks[b].Segments) <= smallBlock {
		open.rows, open.solving, open.countedRank, open.early = emptied(open.rows), false, 0, 0
		open.rank.reset(nil, nil, absent)
		openBlocks.Put(open)
	}
}
