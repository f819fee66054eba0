package codec

import (
	"errors"
	"fmt"

	"example.com/quasicast/internal/parity"
	"example.com/quasicast/internal/wire"
)

// A selective need has version 2, and any other version 1.
const needVersion = 2

// A Need says what a decoder lacks, from all senders, for [Encoder.Repair] to
// answer. It takes 36 to 54 bytes for each window of 128 packets that has a
// gap. The zero value needs nothing.
type Need struct {
	plan uint64
	gaps []gap // by sender, then by window
	// selective is whether the decoder asks for less than all that it lacks.
	selective bool
}

// A gap is a window of which a decoder holds too few symbols. A symbol is one of the
// window's packets, or a parity packet over them.
type gap struct {
	window
	missing int // how many packets would close the gap
	held    parity.Set
	// requested has packets that close the gap without parity. Unless the need is
	// selective, these are all that are not held.
	requested parity.Set
	// noParity says that the decoder cannot use parity, and needs the requested packets
	// themselves.
	noParity bool
}

// Empty reports whether no packet would help. If the decoder is not done even
// so, its store lacks segments that the plan took it to hold, or has had faults.
func (n Need) Empty() bool { return len(n.gaps) == 0 }

// From returns how many packets are needed from a sender, at most.
func (n Need) From(sender int) int {
	packets := 0
	for _, g := range n.gaps {
		if g.sender == sender {
			packets += g.missing
		}
	}
	return packets
}

// MarshalBinary returns the need as a message. It has no checksum: a damaged need can
// only cause the wrong choice of valid packets.
func (n Need) MarshalBinary() ([]byte, error) {
	var w wire.Writer
	if n.selective {
		w.Int(needVersion)
	} else {
		w.Int(1)
	}
	w.Fixed(n.plan)
	w.Int(len(n.gaps))
	for _, g := range n.gaps {
		w.Int(g.sender)
		w.Int(g.number)
		w.Int(g.missing)
		for _, word := range g.held {
			w.Fixed(word)
		}
		if n.selective {
			w.Fixed(g.requested[0])
			w.Fixed(g.requested[1])
			w.Bool(g.noParity)
		}
	}
	return w.Data, nil
}

// UnmarshalBinary reads what [Need.MarshalBinary] wrote. It does not keep data.
func (n *Need) UnmarshalBinary(data []byte) error {
	r := wire.NewReader(data)
	version := r.Int("version", 255)
	if version < 1 || version > needVersion {
		r.Fail(fmt.Errorf("this release reads versions 1 to %d", needVersion))
	}
	selective := version == 2
	plan := r.Fixed()
	gaps := make([]gap, r.Count("number of windows", maxRows, 3+parity.Symbols/8))
	for i := range gaps {
		g := &gaps[i]
		g.sender, g.number = r.Int("sender", maxUsers), r.Int("window", maxRows)
		g.missing = r.Int("packets lacked in a window", parity.Window)
		for k := range g.held {
			g.held[k] = r.Fixed()
		}
		if g.requested = g.held.Lacking(); selective {
			g.requested = parity.Set{r.Fixed(), r.Fixed()}
			g.noParity = r.Int("flag against parity", 1) == 1
		}
		if i > 0 && (g.sender < gaps[i-1].sender || g.sender == gaps[i-1].sender && g.number <= gaps[i-1].number) {
			r.Fail(errors.New("windows are out of order"))
		}
	}
	if err := r.Finish(); err != nil {
		return fmt.Errorf("codec: invalid need of format version %d: %w", version, err)
	}
	*n = Need{plan, gaps, selective}
	return nil
}
