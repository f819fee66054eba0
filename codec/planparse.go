package codec

import (
	"encoding/binary"
	"errors"
	"fmt"
	"unsafe"

	"example.com/quasicast/gf"
	"example.com/quasicast/internal/wire"
)

// ParsePlan reads what [Plan.MarshalBinary] wrote. It does not keep data.
//
// A small document can stand for a great deal of memory, so the plan's counts
// must be in proportion to the segments that it sends. Blocks without rows, rows
// that send the same segments over and over, empty pieces and names of over 256
// bytes may take 16 MiB together; beyond that it returns [ErrBudget]. No planner
// comes near this. A plan in proportion can still be large: for data from
// strangers, and for a plan out of proportion, use [ParsePlanWithin].
func ParsePlan(data []byte) (*Plan, error) { return ParsePlanWithin(data, 0) }

// ParsePlanWithin is [ParsePlan] for any plan that fits a budget of memory, in
// bytes. It counts the plan and a decoder's tables for it, but no payloads, and
// returns [ErrBudget] before it allocates what does not fit. With a budget of 0
// it is ParsePlan.
func ParsePlanWithin(data []byte, budget int64) (*Plan, error) {
	r, err := planFormat.OpenWithin(data, budget)
	if err != nil {
		return nil, fmt.Errorf("codec: %w", err)
	}
	parser := planParser{Reader: r, budgeted: budget > 0}
	users := parser.readUsers()
	segments := r.Int("number of segments", maxSegments)
	r.Charge("segments", segments, segmentCost)
	blocks := parser.readBlocks(len(users), segments)
	digests := parser.readDigests(segments)
	var wants *wantTable
	if r.Version() >= 2 {
		wants = parser.readWants(len(users), segments)
	}
	if err := r.Finish(); err != nil {
		return nil, fmt.Errorf("codec: invalid plan: %w", err)
	}
	p, err := NewPlan(users, segments, blocks)
	if err != nil {
		return nil, err
	}
	if p = p.withWants(wants); len(digests) == 0 && segments > 0 {
		return p, nil
	}
	return p.WithDigests(digests)
}

// The bytes that each thing takes in a plan and a decoder, beside its own lists. Lists
// that grow as they are read count double.
const (
	userCost    = 128
	segmentCost = 10
	blockCost   = int(2*unsafe.Sizeof(Block{}) + unsafe.Sizeof(blockEntry{}))
	memberCost  = 4 // a segment in a block
	burstCost   = int(2 * unsafe.Sizeof(burstRun{}))
	pieceCost   = int(unsafe.Sizeof(Piece{}))
	sliceCost   = int(unsafe.Sizeof([]int{}))
)

const (
	// A stored plan is compressed, so a small one can ask for much memory. Without a
	// budget from the caller, the parser allows what grows with the segments that the
	// plan really sends, and calls the rest excess. excessAllowed bounds its bytes.
	excessAllowed = 16 << 20
	// Up to rowsPerSegment rows for each segment that is sent are no excess. A planner
	// never has more than one, but a plan made by hand may add some against loss.
	rowsPerSegment = 4
	usualNameSize  = 256
)

// A planParser reads a plan's body, and keeps count of its excess.
type planParser struct {
	*wire.Reader
	budgeted bool // the caller has set a budget, so excess is not limited
	excess   int64
}

// chargeExcess counts bytes of excess, and fails the reader beyond excessAllowed.
func (r *planParser) chargeExcess(what string, bytes int64) {
	if r.excess += bytes; r.excess > excessAllowed && !r.budgeted {
		r.Fail(fmt.Errorf("%s: %w of %d bytes for what is out of proportion to the segments", what, ErrBudget, excessAllowed))
	}
}

func (r *planParser) readUsers() []string {
	users := wire.Make[string](r.Reader, "number of users", maxUsers, 1)
	r.Charge("users", len(users), userCost)
	for i := range users {
		if users[i] = r.Text("length of a user's name", maxNameSize); len(users[i]) > usualNameSize {
			r.chargeExcess("very long names", int64(len(users[i])))
		}
	}
	return users
}

// readBlocks counts rows, and the segments listed in blocks, as excess beyond a
// multiple of the distinct segments that the blocks so far send. It does not go by the
// number of segments that the plan states, since a forged plan can state any.
func (r *planParser) readBlocks(users, segments int) []Block {
	var blocks []Block
	var last, distinct, rows, members int64
	sent := make([]uint64, (segments+63)/64)
	for n := r.Count("number of blocks", maxRows, 5); n > 0 && r.Charge("blocks", 1, blockCost); n-- {
		b := r.readBlock(&last, segments)
		if err := b.validate(maxUsers, segments); err != nil {
			r.Fail(fmt.Errorf("block %d: %w", len(blocks), err))
			break
		}
		blocks = append(blocks, b)
		m := int64(len(b.Segments))
		cost := int64(blockCost) + m*(10+memberCost) + int64(len(b.Bursts))*(2*m+int64(sliceCost+burstCost))
		if len(b.Bursts) == 0 {
			r.chargeExcess("blocks without rows", cost)
			continue
		}
		for _, s := range b.Segments {
			distinct += int64(^sent[s/64] >> (s % 64) & 1)
			sent[s/64] |= 1 << (s % 64)
		}
		rows, members = rows+int64(b.numRows()), members+m
		if rows > rowsPerSegment*distinct || members > int64(rowsPerSegment+users)*distinct {
			r.chargeExcess("blocks that send the same segments over and over", cost)
		}
	}
	return blocks
}

// readBlock reads one block. Each segment number is stored as its difference from the
// one before, which *last carries from block to block.
func (r *planParser) readBlock(last *int64, segments int) Block {
	b := Block{Field: gf.Field(r.Int("field", int(gf.GF16)))}
	b.Segments = wire.Make[int](r.Reader, "segments in a block", MaxBlockSegments, 1)
	for j := range b.Segments {
		if *last += r.Signed(); *last < 0 || *last >= int64(segments) {
			r.Fail(fmt.Errorf("segment %d is not among the plan's %d", *last, segments))
		}
		b.Segments[j] = int(*last)
	}
	m := len(b.Segments)
	b.Points = r.readElements(b.Field, r.Int("points in a block", m))
	b.Bursts = wire.Make[Burst](r.Reader, "bursts in a block", m, 2+m)
	r.Charge("blocks", 1, m*memberCost+len(b.Bursts)*burstCost)
	for k := range b.Bursts {
		b.Bursts[k] = Burst{r.Int("sender", maxUsers), r.Int("rows in a burst", m), r.readElements(b.Field, m)}
	}
	return b
}

func (r *planParser) readElements(f gf.Field, n int) []gf.Element {
	raw := r.Raw(n * int(f) / 8)
	if len(raw) == 0 || !f.Valid() || !r.Charge("coefficients", n, 2) {
		return nil
	}
	row := make([]gf.Element, n)
	for j := range row {
		if f == gf.GF8 {
			row[j] = gf.Element(raw[j])
		} else {
			row[j] = gf.Element(binary.LittleEndian.Uint16(raw[2*j:]))
		}
	}
	return row
}

// readDigests lets its lists grow with what it reads, and allocates nothing on the
// word of a count.
func (r *planParser) readDigests(segments int) []Digest {
	var digests []Digest
	var pieces Digest
	for n := r.Count("number of digests", segments, 1); n > 0 && r.Charge("digests", 2, sliceCost); n-- {
		pieces = pieces[:0]
		size := 0
		for k := r.Count("pieces in a segment", MaxSegmentSize, 9); k > 0 && r.Charge("pieces", 2, pieceCost); k-- {
			piece := Piece{Size: r.Int("size of a piece", MaxSegmentSize)}
			if piece.Size > MaxSegmentSize-size {
				r.Fail(fmt.Errorf("segment %d: size is not within 0 to %d bytes", len(digests), MaxSegmentSize))
			} else if piece.Size == 0 && len(pieces) > 0 {
				r.chargeExcess("empty pieces", int64(2*pieceCost))
			}
			pieces, size = append(pieces, piece), size+piece.Size
		}
		if len(pieces) == 0 {
			r.chargeExcess("digests without pieces", int64(2*sliceCost))
		}
		digests = append(digests, append(make(Digest, 0, len(pieces)), pieces...))
	}
	for _, digest := range digests {
		for i := range digest {
			digest[i].Hash = r.Fixed()
		}
	}
	return digests
}

func (r *planParser) readWants(users, segments int) *wantTable {
	if r.Count("number of wants", segments, 1) != segments {
		r.Fail(errors.New("the wants are for fewer segments than it has"))
	}
	table := new(wantTable)
	var wanters []int
	for s := 0; s < segments && r.Charge("wants", 2, 4); s++ {
		wanters = wanters[:0]
		for n, next := r.Count("users who want a segment", users, 1), 0; n > 0 && r.Err() == nil; n-- {
			user := next + r.Int("user who wants a segment", users-1-next)
			wanters, next = append(wanters, user), user+1
		}
		if table.add(wanters) {
			r.Charge("wants", 1, 4*sliceCost+10*len(wanters))
		}
	}
	return table
}
