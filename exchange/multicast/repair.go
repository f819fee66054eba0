package multicast

import (
	"cmp"
	"math"
	"slices"
	"time"

	"example.com/quasicast/internal/parity"
)

// A repair is a symbol that waits to be sent for the sake of some receiver.
type repair struct{ window, symbol int }

// queued stands for the sequence number of a repair that has yet to leave.
const queued = math.MaxUint64

// relayed handles a report that came by multicast.
func (m *machine) relayed(now time.Duration, d *datagram) {
	n, _ := parseNote(d.payload)
	if r, ok := n.(*report); ok {
		m.reported(now, d.sender, r)
	} else {
		m.stats.BadNotes++
	}
}

// reported handles a receiver's report.
func (m *machine) reported(now time.Duration, from int, r *report) {
	o, p := &m.out, &m.peers[from].progress
	// Parity can complete a window only once its sources have all been sent.
	if r.sequence > o.sequence || r.base > r.whole || r.whole > o.frontier {
		m.stats.BadNotes++
		return
	}
	p.polled = false
	if r.query != 0 {
		m.tell(from, encodeNote(&echo{r.query}))
		o.probe, o.beaconAt = true, min(o.beaconAt, now+firstBeacon)
	}
	if r.sequence < p.sequence || r.sequence == 0 {
		return
	}
	if p.sequence == 0 {
		o.unheard--
	}
	p.sequence, p.base, p.whole = r.sequence, max(p.base, r.base), max(p.whole, r.whole)
	for number := p.whole; number < o.frontier; number++ {
		var h holding
		if i := number - r.whole; i < len(r.windows) {
			h = r.windows[i]
		}
		if !h.settled {
			o.mend(number, h.symbols, r)
		}
	}
	m.release(now)
}

// mend queues what one receiver needs to complete a window. Symbols that left
// after its report count as on their way, so a repair that was queued for one
// receiver serves the others too.
func (o *outbound) mend(number int, held parity.Set, r *report) {
	w := o.windows[number-o.first]
	if w.passed > r.sequence {
		return // its sources were still arriving
	}
	// Ask for one standard deviation more than the loss takes on average.
	need, loss := float64(max(w.count-held.Len(), 0)), min(float64(r.loss)/256, 0.75)
	want := int((need+math.Sqrt(need*loss))/(1-loss) + 0.5)
	var useful []int
	for symbol, sequence := range w.sent {
		switch {
		case held.Has(symbol) || symbol >= w.count && symbol < parity.Window:
		case sequence > r.sequence:
			want--
		default:
			useful = append(useful, symbol)
		}
	}
	// Parity that was never sent is new to every receiver, and comes first.
	slices.SortStableFunc(useful, func(a, b int) int { return cmp.Compare(w.sent[a], w.sent[b]) })
	for _, symbol := range useful[:min(max(want, 0), len(useful))] {
		w.sent[symbol] = queued
		o.repairs = append(o.repairs, repair{number, symbol})
	}
}

// release frees the windows that every receiver has.
func (m *machine) release(now time.Duration) {
	o := &m.out
	for len(o.windows) > 0 && !m.anyPeer(func(i int) bool { return m.peers[i].progress.whole <= o.first }) {
		m.pool.put(o.windows[0])
		o.windows, o.first = o.windows[1:], o.first+1
	}
	if self := &m.peers[m.self]; o.ended && len(o.windows) == 0 && !self.finished {
		self.finished = true
		m.shareRate()
		o.announce(now)
	}
}
