package codec

import (
	"errors"
	"fmt"

	"example.com/quasicast/internal/parity"
	"example.com/quasicast/internal/wire"
)

const needVersion = 1

// A Need says what a decoder lacks, from all senders, for [Encoder.Repair] to
// answer. It takes about 36 bytes for each window of 128 packets that has a
// gap. The zero value needs nothing.
type Need struct {
	plan uint64
	gaps []gap // by sender, then by window
}

// A gap is a window of which a decoder holds too few symbols.
type gap struct {
	window
	short int
	held  parity.Set
}

// Empty reports whether no packet would help. If the decoder is not done even
// so, its store lacks segments that the plan took it to hold.
func (n Need) Empty() bool { return len(n.gaps) == 0 }

// From returns how many packets are needed from a sender, at most.
func (n Need) From(sender int) int {
	packets := 0
	for _, g := range n.gaps {
		if g.sender == sender {
			packets += g.short
		}
	}
	return packets
}

// MarshalBinary returns the need as a message. It has no checksum: a wrong
// need can only cause wrong choices of sound packets.
func (n Need) MarshalBinary() ([]byte, error) {
	var w wire.Writer
	w.Int(needVersion)
	w.Fixed(n.plan)
	w.Int(len(n.gaps))
	for _, g := range n.gaps {
		w.Int(g.sender)
		w.Int(g.number)
		w.Int(g.short)
		for _, word := range g.held {
			w.Fixed(word)
		}
	}
	return w.Data, nil
}

// UnmarshalBinary reads what [Need.MarshalBinary] wrote. It does not keep data.
func (n *Need) UnmarshalBinary(data []byte) error {
	r := wire.NewReader(data)
	if v := r.Int("version", 255); v != needVersion {
		r.Fail(fmt.Errorf("format version %d, and this release reads version %d", v, needVersion))
	}
	plan := r.Fixed()
	gaps := make([]gap, r.Count("number of windows", maxRows, 3+parity.Symbols/8))
	for i := range gaps {
		g := &gaps[i]
		g.sender, g.number = r.Int("sender", maxUsers), r.Int("window", maxRows)
		g.short = r.Int("packets lacked in a window", parity.Window)
		for k := range g.held {
			g.held[k] = r.Fixed()
		}
		if i > 0 && (g.sender < gaps[i-1].sender || g.sender == gaps[i-1].sender && g.number <= gaps[i-1].number) {
			r.Fail(errors.New("windows are out of order"))
		}
	}
	if err := r.Finish(); err != nil {
		return fmt.Errorf("codec: invalid need: %w", err)
	}
	n.plan, n.gaps = plan, gaps
	return nil
}
