package codec

import (
	"iter"

	"example.com/quasicast/internal/parity"
)

// A window is 128 consecutive packets from one sender, or its last few. A repair
// packet is parity over the payloads of one window.
type window struct{ sender, number int }

// A packetSlot is the place of a packet in the plan: row t of a run.
type packetSlot struct {
	burstRun
	t int
}

func (s packetSlot) row() rowID { return rowID{int(s.burst), s.t} }

// number returns the packet's number among its sender's.
func (s packetSlot) number() int { return int(s.first) + s.t }

// slot returns the place in the plan of a sender's packet.
func (p *Plan) slot(sender, number int) packetSlot {
	r := p.runsFromPacket(sender, number)[0]
	return packetSlot{r, number - int(r.first)}
}

// windows returns the number of a sender's windows.
func (p *Plan) windows(sender int) int {
	return (p.sends(sender) + parity.Window - 1) / parity.Window
}

// windowSize returns the number of packets in a window.
func (p *Plan) windowSize(w window) int {
	return min(parity.Window, p.sends(w.sender)-w.number*parity.Window)
}

// slots yields the packets of a window, each with its symbol number.
func (p *Plan) slots(w window) iter.Seq2[int, packetSlot] {
	return func(yield func(int, packetSlot) bool) {
		first := w.number * parity.Window
		runs := p.runsFromPacket(w.sender, first)
		for i := range p.windowSize(w) {
			if len(runs) > 1 && int(runs[1].first) == first+i {
				runs = runs[1:]
			}
			if !yield(i, packetSlot{runs[0], first + i - int(runs[0].first)}) {
				return
			}
		}
	}
}
