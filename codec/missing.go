package codec

import "example.com/quasicast/internal/parity"

// Need returns what the decoder lacks now. Packets that are still on their way
// count as lacking, so ask when the senders have finished, and after
// [Decoder.Flush] if the decoder writes behind.
//
// In a plan with wants, or after a fault in a decoder that keeps going, it asks
// only for packets that bring a wanted segment nearer.
func (d *Decoder) Need() Need {
	id := d.plan.ID() // its first call hashes the whole plan, so not under the lock
	d.mu.Lock()
	defer d.mu.Unlock()
	return Need{plan: id, gaps: d.state.gaps(), selective: d.state.selective}
}

// gaps lists the windows in which the decoder lacks packets that it has a use for.
func (st *decoderState) gaps() []gap {
	var gaps []gap
	var requests map[window]parity.Set
	if st.selective {
		requests = st.packetsToRequest()
	}
	for sender := range st.plan.users {
		for number := range st.plan.windows(sender) {
			g := gap{window: window{sender, number}}
			if g.requested = requests[g.window]; st.selective && g.requested.Len() == 0 {
				continue
			}
			held, helps := st.heldSymbols(g.window)
			g.held, g.noParity, g.missing = held, !helps, st.plan.windowSize(g.window)-held.Len()
			if !st.selective {
				g.requested = held.Lacking()
			} else if g.noParity || g.requested.Len() < g.missing {
				g.missing = g.requested.Len()
			}
			if g.missing > 0 {
				gaps = append(gaps, g)
			}
		}
	}
	return gaps
}

// packetsToRequest returns, by window, the fewest packets that give each useful block
// all the rank that it can have.
func (st *decoderState) packetsToRequest() map[window]parity.Set {
	requests := make(map[window]parity.Set)
	var rank rowRank
	var raising []rowID
	for b := range st.blocks {
		entry, block := &st.blocks[b], &st.plan.blocks[b]
		if !st.useful(b) || st.fullRank(b) {
			continue
		}
		// Skip the block unless all its rows together can cancel the unwanted segments,
		// and have rank left over for a wanted one.
		others := int(entry.unknown - entry.wanted)
		rank.reset(block, st.segments, unwanted)
		if raising = completeRank(raising[:0], &rank, nil, others); rank.rank() < others {
			continue
		}
		rank.reset(block, st.segments, absent)
		if raising = completeRank(raising[:0], &rank, entry.open, int(entry.unknown)); rank.rank() == others {
			continue
		}
		for _, id := range raising {
			sender := block.Bursts[id.burst].Sender
			for _, r := range st.plan.runsInBlocks(sender, b, b+1) {
				if int(r.burst) == id.burst {
					number := packetSlot{r, id.t}.number()
					w := window{sender, number / parity.Window}
					set := requests[w]
					set.Add(number % parity.Window)
					requests[w] = set
				}
			}
		}
	}
	return requests
}

// completeRank adds to rank the rows that wait in open, which may be nil, and then the
// block's other rows until the rank is full. It appends to raising those others that
// raised it.
func completeRank(raising []rowID, rank *rowRank, open *openBlock, full int) []rowID {
	if open == nil {
		open = new(openBlock)
	}
	for _, row := range open.rows {
		rank.add(row.id)
	}
	for k, burst := range rank.block.Bursts {
		for t := 0; t < burst.Count && rank.rank() < full; t++ {
			if _, waits := open.find(rowID{k, t}); !waits && rank.add(rowID{k, t}) {
				raising = append(raising, rowID{k, t})
			}
		}
	}
	return raising
}
