package channel

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"sync/atomic"

	"github.com/dustin/go-humanize"

	"example.com/quasicast/codec"
	"example.com/quasicast/hypergraph"
)

// memoryLimit bounds the payloads of a simulation.
const memoryLimit = min(8<<30, math.MaxInt/2)

// CheckMemory refuses a simulation whose payloads would pass the limit. With
// loss, packets wait for repair at every user.
func CheckMemory(p *hypergraph.Placement, segmentSize int, loss float64) error {
	need := float64(p.NumSegments()) * float64(segmentSize)
	if loss > 0 {
		need += float64(len(p.Users())) * float64(p.Uncoded()) * float64(segmentSize)
	}
	if need > memoryLimit {
		return fmt.Errorf("the simulation would hold %s of payloads, above the limit of %s: choose a smaller segment size",
			humanize.IBytes(uint64(need)), humanize.IBytes(memoryLimit))
	}
	return nil
}

// Simulate runs a plan on seeded random segments. It fails unless every user
// ends with exactly the original bytes of what it wants, and writes nothing else. It returns the
// packets that each user has sent, repair included, and the bytes of them all.
func Simulate(ctx context.Context, p *hypergraph.Placement, plan *codec.Plan, segmentSize int, opts Options) (sent map[string]int, size int64, err error) {
	segments := randomSegments(p.NumSegments(), segmentSize, opts.Seed)
	plan, err = withDigests(plan, segments)
	if err != nil {
		return nil, 0, err
	}
	users := make([]User, len(p.Users()))
	for user := range users {
		view := &userView{plan, user, segments, make([]atomic.Bool, len(segments))}
		for _, s := range p.Holding(user) {
			view.has[s].Store(true)
		}
		users[user].Store = view
	}
	stats, err := Run(ctx, plan, users, opts)
	var fault, missing error
	sent = make(map[string]int)
	for user, s := range stats {
		sent[plan.Users()[user]], size = int(s.Packets), size+s.Bytes
		if len(s.Faults) > 0 && fault == nil {
			fault = fmt.Errorf("user %q: %w", plan.Users()[user], s.Faults[0])
		} else if s.Missing > 0 && missing == nil {
			missing = fmt.Errorf("user %q still lacks %d segments after the last packet", plan.Users()[user], s.Missing)
		}
	}
	return sent, size, cmp.Or(err, fault, missing)
}

func randomSegments(count, size int, seed uint64) [][]byte {
	var key [32]byte
	binary.LittleEndian.PutUint64(key[:], seed)
	data := make([]byte, count*size)
	_, _ = rand.NewChaCha8(key).Read(data) // never fails
	return slices.Collect(slices.Chunk(data, size))
}

func withDigests(plan *codec.Plan, segments [][]byte) (*codec.Plan, error) {
	digests := make([]codec.Digest, len(segments))
	for s, segment := range segments {
		digests[s] = codec.Sum(segment)
	}
	return plan.WithDigests(digests)
}

// A userView is one user's store. It shows a segment only if the user held it or
// has decoded it byte for byte, so all users can share one copy of the data.
type userView struct {
	plan     *codec.Plan
	user     int
	segments [][]byte
	has      []atomic.Bool
}

func (v *userView) Has(segment int) bool { return v.has[segment].Load() }

func (v *userView) Read(segment int, _ []byte) ([]byte, error) {
	if !v.Has(segment) {
		return nil, errors.New("the user does not hold it")
	}
	return v.segments[segment], nil
}

func (v *userView) Write(segment int, data []byte) error {
	if _, wanted := slices.BinarySearch(v.plan.Wanters(segment), v.user); !wanted {
		return errors.New("the user does not want it")
	}
	if !bytes.Equal(data, v.segments[segment]) {
		return errors.New("the decoded bytes differ from the original")
	}
	v.has[segment].Store(true)
	return nil
}
