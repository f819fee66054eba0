package codec

import (
	"fmt"
	"slices"

	"example.com/quasicast/internal/ascending"
	"example.com/quasicast/internal/wire"
)

// A wantTable says who wants each segment. Many segments have the same wanters,
// and these share one list.
type wantTable struct {
	listOf []int32 // by segment
	lists  [][]int
	known  map[string]int32 // indexes into lists, by a list's stored form; nil once the table is finished
	key    wire.Writer
}

func (t *wantTable) of(segment int) []int { return t.lists[t.listOf[segment]] }

// add appends the wanters of the next segment, which ascend. It reports whether
// it had to make a copy of them.
func (t *wantTable) add(users []int) (copied bool) {
	t.key.Data = t.key.Data[:0]
	writeWanters(&t.key, users)
	i, found := t.known[string(t.key.Data)]
	if !found {
		if t.known == nil {
			t.known = make(map[string]int32)
		}
		i = int32(len(t.lists))
		t.known[string(t.key.Data)], t.lists = i, append(t.lists, slices.Clip(append([]int(nil), users...)))
	}
	t.listOf = append(t.listOf, i)
	return !found
}

// WithWants returns the plan for a job in which not everyone wants everything:
// wants[i] lists, in any order, the users who lack segment i and must get it.
// A nil wants gives the plan without wants. The plan does not keep wants.
//
// A user gets a segment that it wants from a block whose rows have full rank on
// the segments that it neither holds nor gets from other blocks. Those of them
// that it does not want are neither computed nor written.
func (p *Plan) WithWants(wants [][]int) (*Plan, error) {
	if wants == nil {
		return p.withWants(nil), nil
	}
	if len(wants) != p.segments {
		return nil, fmt.Errorf("codec: wants for %d segments, where the plan has %d", len(wants), p.segments)
	}
	table := new(wantTable)
	for s, users := range wants {
		if !slices.IsSorted(users) {
			users = slices.Sorted(slices.Values(users))
		}
		for i, user := range users {
			if user < 0 || user >= len(p.users) {
				return nil, fmt.Errorf("codec: segment %d is wanted by user %d, who is not among the plan's %d", s, user, len(p.users))
			}
			if i > 0 && user == users[i-1] {
				return nil, fmt.Errorf("codec: segment %d is wanted twice by user %q", s, p.users[user])
			}
		}
		table.add(users)
	}
	return p.withWants(table), nil
}

// withWants takes a finished table, or nil.
func (p *Plan) withWants(table *wantTable) *Plan {
	bound := *p
	if bound.wants = table; table != nil {
		table.known = nil
	}
	return bound.resetID()
}

// HasWants reports whether the plan says who wants what. If it does not, every
// user wants every segment that it lacks.
func (p *Plan) HasWants() bool { return p.wants != nil }

// Wanters returns the users who must get a segment, in ascending order. In a
// plan without wants these are all users, since a plan does not know who holds what.
func (p *Plan) Wanters(segment int) []int {
	if p.wants == nil {
		return p.everyone
	}
	return p.wants.of(segment)
}

func (p *Plan) wantedBy(segment, user int) bool {
	return p.wants == nil || ascending.Contains(p.wants.of(segment), user)
}

// Receivers returns the users who can use the packets of a block, in ascending
// order: those who want one of its segments. No other user needs to hear them.
func (p *Plan) Receivers(block int) []int {
	if p.wants == nil {
		return p.everyone
	}
	return p.addReceivers(nil, block)
}

// PacketReceivers returns the users who can use a packet, in ascending order,
// for a carrier that addresses packets. For a repair packet they are the
// receivers of any packet in its window. It reads only the header, and returns
// a [*PacketError] if that is not one of this plan's.
func (p *Plan) PacketReceivers(packet []byte) ([]int, error) {
	h, err := p.parseHeader(packet)
	switch {
	case err != nil:
		return nil, err
	case h.parity == 0:
		return p.Receivers(int(p.slot(h.sender, h.number).block)), nil
	case p.wants == nil:
		return p.everyone, nil
	}
	var users []int
	last := int32(-1)
	for _, s := range p.slots(window{h.sender, h.number}) {
		if s.block != last {
			users, last = p.addReceivers(users, int(s.block)), s.block
		}
	}
	return users, nil
}

// addReceivers adds those of a block to a set of users, and returns it in ascending order.
func (p *Plan) addReceivers(users []int, block int) []int {
	for _, segment := range p.blocks[block].Segments {
		users = append(users, p.wants.of(segment)...)
	}
	slices.Sort(users)
	return slices.Compact(users)
}
