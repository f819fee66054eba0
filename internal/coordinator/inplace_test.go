package coordinator

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/codec"
	"example.com/quasicast/internal/endpoint"
	"example.com/quasicast/internal/manifest"
	"example.com/quasicast/internal/replica"
	"example.com/quasicast/internal/testkit/testdir"
	"example.com/quasicast/store"
)

// These tests show that the loop and the replica interface need no change for a back end that is
// unlike the two real ones: it reads by range, heals in place, and has a conditional write.

// A device is a replica with one name, and its own update.
type device struct {
	user string
	data []byte
	// version rises with each write by someone else. listed is the one that the listing saw.
	version, listed int
	written         int

	plan *manifest.Plan
	has  []bool // by segment
}

func (d *device) User() string          { return d.user }
func (*device) Causes([]string) []error { return nil }
func (*device) Close() error            { return nil }
func (*device) Spill() codec.Spill      { return nil }
func (*device) Refused() bool           { return false }
func (d *device) Has(segment int) bool  { return d.has[segment] }

func (d *device) List(context.Context, func(_, _ int64)) (*manifest.Inventory, error) {
	e := manifest.Entry{Path: "image", Kind: manifest.Inaccessible, Text: manifest.ErrChanged.Error()}
	if d.version == d.listed {
		e = manifest.Entry{Path: e.Path, Size: int64(len(d.data)), Pieces: make([]manifest.Piece, manifest.CountPieces(int64(len(d.data))))}
		manifest.HashPieces(e.Pieces, d.data, true)
	}
	return &manifest.Inventory{User: d.user, Entries: []manifest.Entry{e}}, nil
}

func (d *device) Open(_ context.Context, plan *manifest.Plan) (replica.Update, error) {
	d.plan, d.has = plan, make([]bool, plan.Code.NumSegments())
	for _, segment := range plan.Placement.Holding(slices.Index(plan.Users, d.user)) {
		d.has[segment] = true
	}
	return d, nil
}

// ranges returns the parts of the device that make up a segment.
func (d *device) ranges(segment int) (parts [][]byte) {
	for content, end := d.plan.Segment(segment); content < end; content++ {
		parts = append(parts, d.data[d.plan.Offset(d.plan.Places(content)[0]):][:d.plan.Contents[content].Size])
	}
	return parts
}

func (d *device) Read(segment int, _ []byte) ([]byte, error) {
	return slices.Concat(d.ranges(segment)...), nil
}

func (d *device) Write(segment int, data []byte) error {
	if d.version != d.listed {
		return nil // Recheck reports it
	}
	for _, part := range d.ranges(segment) {
		data, d.written = data[copy(part, data):], d.written+len(part)
	}
	d.has[segment] = true
	return nil
}

func (*device) Commit(context.Context, []*codec.SegmentError) (replica.State, error) {
	return replica.Complete, nil
}

func (d *device) Recheck(context.Context, bool) (replica.State, error) {
	if d.version != d.listed {
		return replica.Changed, nil
	}
	return replica.Complete, nil
}

// A loopback is a group that moves real packets.
type loopback struct {
	*scenario
	beforeMove func()
}

func (loopback) List(ctx context.Context, replicas []replica.Replica) (all []*manifest.Inventory, _ error) {
	for _, r := range replicas {
		inv, _ := r.List(ctx, nil)
		all = append(all, inv)
	}
	return all, nil
}

func (w loopback) Move(ctx context.Context, plan *codec.Plan, updates []replica.Update) (stats []endpoint.Stats, err error) {
	w.beforeMove()
	users := make([]*endpoint.User, len(updates))
	for i, u := range updates {
		if users[i], err = endpoint.New(ctx, plan, plan.Users()[i], u, endpoint.Options{}); err != nil {
			return nil, err
		}
	}
	var packets [][]byte
	for _, user := range users {
		err = errors.Join(err, user.Send(ctx, 0, len(plan.Blocks()), func(_ int, packet []byte) error {
			packets = append(packets, bytes.Clone(packet))
			return nil
		}))
	}
	for _, user := range users {
		err = errors.Join(err, user.Deliver(packets...), user.Flush())
		stats = append(stats, user.Stats())
	}
	return stats, err
}

func TestABackEndMayHealInPlace(t *testing.T) {
	for _, edited := range []bool{false, true} {
		right := []byte(testdir.Random(1, 16*manifest.LargestPiece))
		a, b, c := &device{user: "a", data: right}, &device{user: "b", data: bytes.Clone(right)}, &device{user: "c", data: bytes.Clone(right)}
		b.data[3*manifest.LargestPiece]++
		c.data[9*manifest.LargestPiece]++
		loop := New(loopback{beforeMove: func() {
			if edited {
				c.version++
			}
		}}, []replica.Replica{a, b, c}, Options{Plan: store.PlanOptions{Source: "a"}, Warnings: new(replica.WarningLog)})
		require.NoError(t, loop.Run(t.Context()))

		result := loop.Result()
		assert.EqualValues(t, 1, result.Packets)
		assert.True(t, bytes.Equal(right, b.data))
		assert.Equal(t, manifest.LargestPiece, b.written)
		if edited {
			assert.Zero(t, c.written)
			assert.Equal(t, []store.Problem{{User: "c", Path: "image", Cause: manifest.ErrChanged.Error()}}, result.Problems)
		} else {
			assert.True(t, bytes.Equal(right, c.data))
			assert.Empty(t, result.Problems)
		}
	}
}
