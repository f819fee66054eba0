package store

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"example.com/quasicast/codec"
	"example.com/quasicast/dbqt"
	"example.com/quasicast/hypergraph"
)

// A Plan is all that the users of an exchange of folders must agree on: the
// union of their files, how these are packed into segments, and the broadcasts.
// It is immutable and safe for concurrent use.
type Plan struct {
	*catalog
	segments  [][]part
	code      *codec.Plan
	placement *hypergraph.Placement
}

// NewPlan plans the exchange that gives each user the union of all inventories.
// Their order does not matter. One name with two meanings is a [*ConflictError].
func NewPlan(ctx context.Context, inventories []*Inventory, opts dbqt.Options) (*Plan, error) {
	if err := opts.Validate(); err != nil {
		return nil, err
	}
	users, inventories, err := byUser(inventories)
	if err != nil {
		return nil, err
	}
	c, err := merge(inventories)
	if err != nil {
		return nil, err
	}
	segments := c.pack(len(users), opts)
	p := &Plan{catalog: c, segments: make([][]part, len(segments))}
	digests := make([]codec.Digest, len(segments))
	for s, segment := range segments {
		p.segments[s] = segment.parts
		digests[s] = make(codec.Digest, len(segment.parts))
		for i, part := range segment.parts {
			_, length := c.place(part)
			digests[s][i] = codec.Piece{Size: length, Hash: c.entries[part.file].hashes[part.piece]}
		}
	}
	if p.placement, err = p.placementOf(users, 0, len(segments)); err != nil {
		return nil, err
	}
	var blocks []codec.Block
	for start, end := 0, 0; start < len(segments); start = end {
		for end < len(segments) && segments[end].tier == segments[start].tier {
			end++
		}
		if blocks, err = p.planTier(ctx, blocks, start, end, opts); err != nil {
			return nil, err
		}
	}
	if p.code, err = codec.NewPlan(users, len(segments), blocks); err != nil {
		return nil, err
	}
	if p.code, err = p.code.WithDigests(digests); err != nil {
		return nil, err
	}
	return p, nil
}

// byUser puts the users and their inventories in a placement's order.
func byUser(inventories []*Inventory) ([]string, []*Inventory, error) {
	if len(inventories) == 0 {
		return nil, nil, errors.New("store: a plan needs at least one inventory")
	}
	named := make(map[string]*Inventory)
	var users []string
	for _, inv := range inventories {
		if named[inv.user] != nil {
			return nil, nil, fmt.Errorf("store: two inventories have the user name %q", inv.user)
		}
		named[inv.user], users = inv, append(users, inv.user)
	}
	empty, err := hypergraph.FromHolders(users, nil)
	if err != nil {
		return nil, nil, err
	}
	var sorted []*Inventory
	for _, user := range empty.Users() {
		sorted = append(sorted, named[user])
	}
	return empty.Users(), sorted, nil
}

// placementOf returns the placement of segments start to end-1, numbered from 0.
func (p *Plan) placementOf(users []string, start, end int) (*hypergraph.Placement, error) {
	holders := make([][]int, end-start)
	for i := range holders {
		holders[i] = p.holders(int(p.segments[start+i][0].file))
	}
	return hypergraph.FromHolders(users, holders)
}

// planTier appends the blocks for segments start to end-1.
func (p *Plan) planTier(ctx context.Context, blocks []codec.Block, start, end int, opts dbqt.Options) ([]codec.Block, error) {
	placement := p.placement
	if end-start < len(p.segments) {
		var err error
		if placement, err = p.placementOf(placement.Users(), start, end); err != nil {
			return nil, err
		}
	}
	tier, err := dbqt.Plan(ctx, placement, opts)
	if err != nil {
		return nil, err
	}
	for _, b := range tier.Blocks() {
		if start > 0 {
			b.Segments = slices.Clone(b.Segments)
			for j := range b.Segments {
				b.Segments[j] += start
			}
		}
		blocks = append(blocks, b)
	}
	return blocks, nil
}

// Code returns the broadcasts, with the digests of the segments.
func (p *Plan) Code() *codec.Plan { return p.code }

// Placement returns who holds which segment.
func (p *Plan) Placement() *hypergraph.Placement { return p.placement }

// Size returns the number of files in the union and the sum of their sizes.
func (p *Plan) Size() (files int, bytes int64) { return sizeOf(p.entries) }

// UncodedBytes returns the size of the files that some user lacks: what
// broadcasting each of them once would take, with no headers.
func (p *Plan) UncodedBytes() int64 {
	var bytes int64
	for i, e := range p.entries {
		if len(p.holders(i)) < len(p.code.Users()) {
			bytes += e.size
		}
	}
	return bytes
}
