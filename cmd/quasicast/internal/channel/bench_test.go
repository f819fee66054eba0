package channel

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"example.com/quasicast/codec"
	"example.com/quasicast/dbqt"
	"example.com/quasicast/hypergraph"
	"example.com/quasicast/internal/testkit/teststore"
)

const segmentSize = 64 << 10

// buffers are the memory of a benchmark. Its cases share them, since filling them
// takes longer than the cases do.
type buffers struct {
	store   *teststore.Flat // of random bytes
	packets []byte          // with room for as many, and their headers
}

// newBuffers returns a function that makes the buffers when they are first needed.
func newBuffers(segments int) func() buffers {
	return sync.OnceValue(func() buffers {
		store := teststore.New(segments, segmentSize)
		_, _ = rand.NewChaCha8([32]byte{}).Read(store.Data) // never fails
		return buffers{store, make([]byte, segments*(segmentSize+codec.PacketOverhead))}
	})
}

// copy measures what the runtime's fastest copy makes of the same bytes.
func (s buffers) copy(b *testing.B) {
	b.SetBytes(int64(copy(s.packets, s.store.Data)))
	for b.Loop() {
		copy(s.packets, s.store.Data)
	}
}

// A bench has a plan for the bytes in the buffers.
type bench struct {
	*testing.B
	buffers
	placement *hypergraph.Placement
	plan      *codec.Plan
}

func (s buffers) bench(b *testing.B, kind string, planner dbqt.Planner) bench {
	segments := slices.Collect(slices.Chunk(s.store.Data, segmentSize))
	p := placement(b, kind, len(segments))
	plan, err := withDigests(makePlan(b, p, planner), segments)
	require.NoError(b, err)
	return bench{b, s, p, plan}
}

func (b bench) encoder(user int) *codec.Encoder {
	e, err := codec.NewEncoder(b.plan, b.plan.Users()[user], b.store)
	require.NoError(b, err)
	return e
}

func (b bench) encode(user int) {
	require.NoError(b, b.encoder(user).Encode(b.Context(), func([]byte) error { return nil }))
}

// stream returns all packets in block order: joined, and one by one.
func (b bench) stream() (joined []byte, packets [][]byte) {
	joined = b.packets[:0]
	for block := range b.plan.Blocks() {
		for _, share := range b.plan.Shares(block) {
			require.NoError(b, b.encoder(share.Sender).EncodeBlock(block, func(packet []byte) error {
				joined = append(joined, packet...)
				packets = append(packets, joined[len(joined)-len(packet):])
				return nil
			}))
		}
	}
	return joined, packets
}

func (b bench) decoder(user int) *codec.Decoder {
	b.store.Keep(b.placement.Holding(user))
	d, err := codec.NewDecoder(b.plan, b.store, codec.DecoderOptions{})
	require.NoError(b, err)
	return d
}

func (b bench) decode(user int, packets [][]byte) {
	d := b.decoder(user)
	require.NoError(b, d.AddBatch(b.Context(), packets))
	require.True(b, d.Done())
}

// BenchmarkExchange does the work of every user, one after another, for 2,040
// segments of 64 KiB. Users are machines that work at the same time, so its
// metrics are those of the slowest, on one core:
//
//   - MB/s is the size of the data over that user's time to encode and decode.
//   - saved-% is the share of the uncoded bytes that coding saves.
//   - even-Gbit/s is the link speed at which sending the saved bytes takes as
//     long as that time. Below it coding finishes sooner, even with no overlap
//     of arithmetic and sending, and with plain broadcast costing no CPU.
func BenchmarkExchange(b *testing.B) {
	buffers := newBuffers(2040)
	for _, c := range []struct {
		kind    string
		planner dbqt.Planner
	}{
		{"paper", dbqt.Optimal}, {"paper", dbqt.Paper}, {"quasitree", dbqt.Optimal},
		{"replicated4", dbqt.Optimal}, {"replicated12", dbqt.Optimal}, {"lossy20", dbqt.Optimal},
	} {
		name := fmt.Sprintf("placement=%s/planner=%v", c.kind, c.planner)
		b.Run(name+"/impl=quasicast", func(b *testing.B) { buffers().bench(b, c.kind, c.planner).exchange() })
		b.Run(name+"/impl=copy", func(b *testing.B) { buffers().copy(b) })
	}
}

func (b bench) exchange() {
	_, packets := b.stream()
	b.decode(0, packets)
	spent := make([]time.Duration, len(b.plan.Users()))
	for b.Loop() {
		for user := range spent {
			start := time.Now()
			b.encode(user)
			b.decode(user, packets)
			spent[user] += time.Since(start)
		}
	}
	seconds := slices.Max(spent).Seconds() / float64(b.N)
	uncoded := float64(b.placement.Uncoded()) * segmentSize
	saved := uncoded - float64(b.plan.Bytes())
	b.ReportMetric(float64(len(b.store.Data))/seconds/1e6, "MB/s")
	b.ReportMetric(100*saved/uncoded, "saved-%")
	b.ReportMetric(8*saved/seconds/1e9, "even-Gbit/s")
}

// BenchmarkGeneration is the whole encode and the whole decode of the user who
// sends most, where the default planner makes blocks of more than 128 segments.
// Both rates count the bytes of the whole data set.
func BenchmarkGeneration(b *testing.B) {
	buffers := newBuffers(10_000)
	for _, kind := range []string{"replicated150", "lossy100"} {
		b.Run("placement="+kind, func(b *testing.B) {
			x := buffers().bench(b, kind, dbqt.Optimal)
			_, packets := x.stream()
			sent, squares := x.plan.Senders(), 0
			for _, block := range x.plan.Blocks() {
				squares += len(block.Segments) * len(block.Segments)
			}
			user := slices.Index(sent, slices.Max(sent))
			measure := func(name string, work func()) {
				b.Run("impl="+name, func(b *testing.B) {
					work()
					b.SetBytes(int64(len(x.store.Data)))
					for b.Loop() {
						work()
					}
					b.ReportMetric(float64(squares)/float64(x.plan.NumSegments()), "segments/block")
				})
			}
			measure("encode", func() { x.encode(user) })
			measure("decode", func() { x.decode(user, packets) })
		})
	}
}

// BenchmarkDecode is a whole decode of 1 GiB from memory to memory, by the user
// who holds least: by AddBatch, and by ReadPackets on two cores. It counts the
// bytes of the whole data set.
func BenchmarkDecode(b *testing.B) {
	buffers := newBuffers(1 << 30 / segmentSize)
	for _, kind := range []string{"paper", "quasitree", "replicated12"} {
		b.Run("placement="+kind, func(b *testing.B) {
			x, user := buffers().bench(b, kind, dbqt.Optimal), 0
			for u := range x.plan.Users() {
				if len(x.placement.Holding(u)) < len(x.placement.Holding(user)) {
					user = u
				}
			}
			joined, packets := x.stream()
			b.Run("cores=2", func(b *testing.B) {
				defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(2))
				b.SetBytes(int64(len(x.store.Data)))
				for b.Loop() {
					d := x.decoder(user)
					require.NoError(b, d.ReadPackets(b.Context(), bytes.NewReader(joined)))
					require.True(b, d.Done())
				}
			})
			b.Run("impl=quasicast", func(b *testing.B) {
				b.SetBytes(int64(len(x.store.Data)))
				for b.Loop() {
					x.decode(user, packets)
				}
			})
			b.Run("impl=copy", x.copy) // last, as it overwrites the packets
		})
	}
}

// BenchmarkLoss counts the packets of 4,000 segments on a channel that loses 10%,
// repair included, over those of the plan. The losses are seeded.
func BenchmarkLoss(b *testing.B) {
	for _, kind := range []string{"quasitree", "replicated12"} {
		for _, planner := range []dbqt.Planner{dbqt.Optimal, dbqt.Paper} {
			b.Run(fmt.Sprintf("placement=%s/impl=%v", kind, planner), func(b *testing.B) {
				p := placement(b, kind, 4000)
				plan := makePlan(b, p, planner)
				for b.Loop() {
					b.ReportMetric(lossCost(b, p, plan), "sent/planned")
				}
			})
		}
	}
}

func lossCost(b *testing.B, p *hypergraph.Placement, plan *codec.Plan) (ratio float64) {
	senders, _, err := Simulate(b.Context(), p, plan, 16, Options{Loss: 0.1, Seed: 7})
	require.NoError(b, err)
	for _, packets := range senders {
		ratio += float64(packets) / float64(plan.Broadcasts())
	}
	return ratio
}
