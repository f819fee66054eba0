package codec

import (
	"fmt"
	"math"
	"sort"
	"sync"

	"github.com/cespare/xxhash/v2"

	"example.com/quasicast/gf"
)

// Limits of a plan.
const (
	MaxBlockSegments = 8192    // segments in one block
	MaxSegmentSize   = 1 << 30 // bytes in one segment

	maxUsers    = math.MaxUint16 // a packet names its sender in 16 bits
	maxSegments = 1 << 24
	maxRows     = 1 << 26
	maxNameSize = 1 << 16
)

// A Plan says who broadcasts which combinations of segments. It is immutable
// and safe for concurrent use. Slices that its methods return are read-only
// unless they say otherwise.
type Plan struct {
	users    []string
	segments int
	blocks   []Block
	// runs lists each user's bursts in the order of sending.
	runs [][]burstRun
	// digests and sizes are nil until WithDigests.
	digests []Digest
	sizes   []int32
	// wants is nil until WithWants. Without it, all users want each segment, and
	// everyone lists them.
	wants    *wantTable
	everyone []int

	id func() uint64
}

// A burstRun, or run for short, places a burst among its sender's packets.
type burstRun struct {
	block, burst int32
	first        int32 // the number of its first packet
	payload      int32 // bytes in each of its packets
}

// NewPlan checks the form of the blocks and returns them as a plan over
// segments 0 to segments-1. The plan keeps the slices, which must not change.
func NewPlan(users []string, segments int, blocks []Block) (*Plan, error) {
	if len(users) > maxUsers {
		return nil, fmt.Errorf("codec: %d users, above the limit of %d", len(users), maxUsers)
	}
	if segments < 0 || segments > maxSegments {
		return nil, fmt.Errorf("codec: %d segments, where 0 to %d are allowed", segments, maxSegments)
	}
	seen := make(map[string]bool, len(users))
	for _, user := range users {
		if len(user) > maxNameSize {
			return nil, fmt.Errorf("codec: a user's name has %d bytes, above the limit of %d", len(user), maxNameSize)
		}
		if seen[user] {
			return nil, fmt.Errorf("codec: user %q is listed twice", user)
		}
		seen[user] = true
	}
	rows := 0
	for i := range blocks {
		if err := blocks[i].validate(len(users), segments); err != nil {
			return nil, fmt.Errorf("codec: block %d: %w", i, err)
		}
		if rows += blocks[i].numRows(); rows > maxRows {
			return nil, fmt.Errorf("codec: more than %d broadcasts", maxRows)
		}
	}
	p := &Plan{users: users, segments: segments, blocks: blocks, everyone: make([]int, len(users))}
	for user := range p.everyone {
		p.everyone[user] = user
	}
	return p.index(), nil
}

// resetID makes a new or changed plan compute its ID on first use. It returns p.
func (p *Plan) resetID() *Plan {
	p.id = sync.OnceValue(func() uint64 { return xxhash.Sum64(p.body()) })
	return p
}

// index fills in what follows from the blocks and the digests.
func (p *Plan) index() *Plan {
	p.runs = make([][]burstRun, len(p.users))
	for i := range p.blocks {
		b := &p.blocks[i]
		for k, burst := range b.Bursts {
			size := 0
			if p.sizes != nil {
				for j, c := range burst.First {
					if c != 0 {
						size = max(size, int(p.sizes[b.Segments[j]]))
					}
				}
			}
			r := burstRun{int32(i), int32(k), int32(p.sends(burst.Sender)), int32(b.Field.Padded(size))}
			p.runs[burst.Sender] = append(p.runs[burst.Sender], r)
		}
	}
	return p.resetID()
}

// Users returns the users' names. A sender is an index into them.
func (p *Plan) Users() []string { return p.users }

// NumSegments returns the number of segments, those that no block names included.
func (p *Plan) NumSegments() int { return p.segments }

// Blocks returns the blocks in the order of sending.
func (p *Plan) Blocks() []Block { return p.blocks }

// ID returns the hash that names the plan, its digests and wants included, in packets.
func (p *Plan) ID() uint64 { return p.id() }

// Broadcasts returns the number of packets that all users send together.
func (p *Plan) Broadcasts() int {
	n := 0
	for user := range p.users {
		n += p.sends(user)
	}
	return n
}

// Senders returns a new slice with the number of packets that each user sends.
func (p *Plan) Senders() []int {
	counts := make([]int, len(p.users))
	for user := range counts {
		counts[user] = p.sends(user)
	}
	return counts
}

// Field returns the largest field that a block uses.
func (p *Plan) Field() gf.Field {
	field := gf.GF8
	for i := range p.blocks {
		field = max(field, p.blocks[i].Field)
	}
	return field
}

// Bytes returns the size of all packets, headers included. Payloads count as
// empty in a plan without digests.
func (p *Plan) Bytes() int64 {
	var n int64
	for _, runs := range p.runs {
		for _, r := range runs {
			n += int64(p.count(r)) * int64(r.payload+PacketOverhead)
		}
	}
	return n
}

// MaxPacketSize returns the size of the largest packet, repair packets included.
func (p *Plan) MaxPacketSize() int {
	size := 0
	for _, runs := range p.runs {
		for _, r := range runs {
			size = max(size, int(r.payload))
		}
	}
	return size + PacketOverhead
}

// count returns the number of a run's packets.
func (p *Plan) count(r burstRun) int { return p.blocks[r.block].Bursts[r.burst].Count }

// sends returns the number of a user's packets.
func (p *Plan) sends(user int) int {
	runs := p.runs[user]
	if len(runs) == 0 {
		return 0
	}
	last := runs[len(runs)-1]
	return int(last.first) + p.count(last)
}

// runsFromPacket returns a sender's runs, from the one with packet number n on.
func (p *Plan) runsFromPacket(sender, n int) []burstRun {
	runs := p.runs[sender]
	return runs[sort.Search(len(runs), func(i int) bool { return int(runs[i].first) > n })-1:]
}

// runsInBlocks returns a sender's runs in the blocks from to to-1.
func (p *Plan) runsInBlocks(sender, from, to int) []burstRun {
	runs := p.runs[sender]
	runs = runs[sort.Search(len(runs), func(i int) bool { return int(runs[i].block) >= from }):]
	n := 0
	for n < len(runs) && int(runs[n].block) < to {
		n++
	}
	return runs[:n]
}
