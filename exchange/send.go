package exchange

import (
	"context"
	"math"
	"slices"

	"example.com/quasicast/codec"
	"example.com/quasicast/exchange/internal/protocol"
)

// headStart is how many bytes of the plan a sender may be ahead of the slowest.
// Packets wait in every decoder until their block is complete, so this bounds
// the decoders' memory.
const headStart = 8 << 20

// send returns when this peer has nothing more to send.
func (p *peer) send(ctx context.Context) error {
	order := newSchedule(p.job.plan, p.roster.Names())
	if p.useCarrier() {
		return p.carry(ctx, order.bytes[p.self])
	}
	out := p.packer(ctx, protocol.ToAll)
	emit := p.counting(func(packet []byte) error { return out.Add(protocol.Packet, packet) })
	var allowed int64
	for _, turn := range order.turns[p.self] {
		if offset := order.offsets[turn.block]; offset > allowed {
			due := func() bool {
				allowed = order.slowest(p.self, p.received) + headStart
				return offset <= allowed
			}
			if p.do(func() { due() }); offset > allowed {
				// The others may be waiting for what is in the open chunk.
				if err := out.Flush(); err != nil {
					return err
				}
				if err := p.await(ctx, due); err != nil {
					return err
				}
			}
		}
		if err := p.encoder.EncodeBlock(turn.block, emit); err != nil {
			return err
		}
	}
	return end(out)
}

func end(out *protocol.Packer) error {
	if err := out.Add(protocol.End, nil); err != nil {
		return err
	}
	return out.Flush()
}

// counting adds the packets that pass through emit to this peer's tally.
func (p *peer) counting(emit func([]byte) error) func([]byte) error {
	return func(packet []byte) error {
		err := emit(packet)
		if err == nil {
			p.sentPackets.Add(1)
			p.sentBytes.Add(int64(len(packet)))
		}
		return err
	}
}

// A schedule lays a plan's packets out in the order of its blocks.
type schedule struct {
	offsets []int64  // by block: the bytes of all earlier blocks
	turns   [][]turn // by peer
	bytes   []int64  // by peer
}

// A turn is a block in which a peer sends.
type turn struct {
	block   int
	packets int // that the peer has sent by its end
}

// newSchedule takes the plan's users in the roster's order.
func newSchedule(plan *codec.Plan, names []string) *schedule {
	s := &schedule{turns: make([][]turn, len(names)), bytes: make([]int64, len(names))}
	index := make([]int, len(names))
	for user, name := range plan.Users() {
		index[user], _ = slices.BinarySearch(names, name)
	}
	sizes := make([]int, plan.NumSegments())
	for i := range sizes {
		sizes[i] = plan.Digest(i).Size()
	}
	var offset int64
	packets := make([]int, len(names))
	for i, block := range plan.Blocks() {
		s.offsets = append(s.offsets, offset)
		for _, burst := range block.Bursts {
			size := 0
			for j, c := range burst.First {
				if c != 0 {
					size = max(size, sizes[block.Segments[j]])
				}
			}
			from, bytes := index[burst.Sender], int64(burst.Count)*int64(block.Field.Padded(size)+codec.PacketOverhead)
			offset, s.bytes[from], packets[from] = offset+bytes, s.bytes[from]+bytes, packets[from]+burst.Count
			if n := len(s.turns[from]); n > 0 && s.turns[from][n-1].block == i {
				s.turns[from] = s.turns[from][:n-1]
			}
			s.turns[from] = append(s.turns[from], turn{i, packets[from]})
		}
	}
	return s
}

// slowest returns the offset of the first block that another peer has yet to
// finish, given how many packets have come from each.
func (s *schedule) slowest(self int, received map[int]int) int64 {
	offset := int64(math.MaxInt64 - headStart)
	for from, turns := range s.turns {
		i, _ := slices.BinarySearchFunc(turns, received[from]+1, func(t turn, n int) int { return t.packets - n })
		if from != self && i < len(turns) {
			offset = min(offset, s.offsets[turns[i].block])
		}
	}
	return offset
}
