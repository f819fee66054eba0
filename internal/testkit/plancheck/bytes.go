package plancheck

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"example.com/quasicast/codec"
	"example.com/quasicast/hypergraph"
)

// Bytes is [Exchange] with segments of one size, and no loss.
func Bytes(tb testing.TB, p *hypergraph.Placement, plan *codec.Plan, size int, seed uint64) {
	tb.Helper()
	Exchange(tb, p, plan, slices.Repeat([]int{size}, p.NumSegments()), 0, seed)
}

// Exchange runs the plan on random segments of the given sizes, and requires that
// every user ends with the originals of what it held or wants, and with nothing else.
// Each hears only the packets that the plan addresses to it, in an order of its own,
// some of them twice. It misses each with the chance loss, and asks for repair.
func Exchange(tb testing.TB, p *hypergraph.Placement, plan *codec.Plan, sizes []int, loss float64, seed uint64) {
	tb.Helper()
	r := rand.New(rand.NewPCG(seed, 0))
	stores := make([]codec.MemoryStore, len(p.Users()))
	originals, digests := make([][]byte, p.NumSegments()), make([]codec.Digest, p.NumSegments())
	for s := range originals {
		originals[s] = make([]byte, sizes[s])
		for i := range originals[s] {
			originals[s][i] = byte(r.Uint32())
		}
		digests[s] = codec.Sum(originals[s])
		for _, v := range p.Holders(s) {
			require.NoError(tb, stores[v].Write(s, originals[s]))
		}
	}
	plan, err := plan.WithDigests(digests)
	require.NoError(tb, err)

	c := lossyChannel{tb: tb, plan: plan, inboxes: make([][][]byte, len(stores))}
	encoders, decoders := make([]*codec.Encoder, len(stores)), make([]*codec.Decoder, len(stores))
	for v, user := range p.Users() {
		encoders[v], err = codec.NewEncoder(plan, user, &stores[v])
		require.NoError(tb, err)
		require.NoError(tb, encoders[v].Encode(tb.Context(), c.from(v)))
		decoders[v], err = codec.NewDecoder(plan, &stores[v], codec.DecoderOptions{User: user})
		require.NoError(tb, err)
	}
	require.Equal(tb, plan.Broadcasts(), c.sent)

	for needs := c.deliver(decoders, loss, r); needs != nil; needs = c.deliver(decoders, loss, r) {
		require.Positive(tb, loss, "a user is not done, though nothing was lost")
		c.sent = 0
		for v, encoder := range encoders {
			require.NoError(tb, encoder.Repair(tb.Context(), needs, c.from(v)))
		}
		require.Positive(tb, c.sent, "a user is not done, but asks for nothing")
	}

	for v, user := range p.Users() {
		for s, original := range originals {
			due := slices.Contains(p.Holders(s), v) || slices.Contains(plan.Wanters(s), v)
			if stores[v].Has(s) != due || due && !bytes.Equal(original, stores[v].Segment(s)) {
				require.Failf(tb, "wrong bytes", "%s, segment %d", user, s)
			}
		}
	}
}

// A lossyChannel takes packets to the users who can use them.
type lossyChannel struct {
	tb      testing.TB
	plan    *codec.Plan
	inboxes [][][]byte // by user
	sent    int
}

func (c *lossyChannel) from(sender int) func(packet []byte) error {
	return func(packet []byte) error {
		packet = slices.Clone(packet)
		receivers, err := c.plan.PacketReceivers(packet)
		for _, v := range receivers {
			if v != sender {
				c.inboxes[v] = append(c.inboxes[v], packet)
			}
		}
		c.sent++
		return err
	}
}

// deliver empties the inboxes, and returns the needs of those who are not done.
func (c *lossyChannel) deliver(decoders []*codec.Decoder, loss float64, r *rand.Rand) (needs []codec.Need) {
	for v, decoder := range decoders {
		heard := slices.DeleteFunc(c.inboxes[v], func([]byte) bool { return r.Float64() < loss })
		for range len(heard) / 4 {
			heard = append(heard, heard[r.IntN(len(heard))])
		}
		r.Shuffle(len(heard), func(i, j int) { heard[i], heard[j] = heard[j], heard[i] })
		for _, packet := range heard {
			if _, err := decoder.Add(packet); err != nil {
				require.NoError(c.tb, err, c.plan.Users()[v])
			}
		}
		if c.inboxes[v] = nil; !decoder.Done() {
			needs = append(needs, decoder.Need())
		}
	}
	return needs
}
