package workload

import (
	"bytes"
	"context"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/codec"
	"example.com/quasicast/gf"
)

func never() bool { return false }

// scripted is a task whose rounds report given times, and take none.
type scripted [][]time.Duration

func (*scripted) size() int { return 60 }

func (s *scripted) round(context.Context) (times []time.Duration, _ error) {
	times, *s = (*s)[0], (*s)[1:]
	return times, nil
}

func TestTheFirstRoundCountsOnlyIfItIsAlone(t *testing.T) {
	const s = time.Second
	for _, c := range []struct {
		rounds scripted
		rates  []float64
	}{
		{scripted{{30 * s, 60 * s}}, []float64{2, 1}},
		{scripted{{30 * s, 60 * s}, {1 * s, 2 * s}, {3 * s, 10 * s}}, []float64{30, 10}},
		{scripted{{0}}, []float64{60e9}},
	} {
		rates, err := measure(t.Context(), &c.rounds, func() bool { return len(c.rounds) > 0 })
		require.NoError(t, err)
		assert.InEpsilonSlice(t, c.rates, rates, 1e-9)
	}
}

func TestEachDeliveryDecodesAndIsChecked(t *testing.T) {
	data := NewData(Random(40 * 128))
	before := bytes.Clone(data.output)
	x := planned(t, data, Case{Placement: Replicated(5)}, 40, 128)
	for _, x.delivery = range []delivery{inBatch, memoryStreams, copiedStreams, lentStreams} {
		rates, err := measure(t.Context(), x, never)
		require.NoError(t, err)
		require.Len(t, rates, 5)
		require.Equal(t, before, data.output, "the next round must not find the right bytes")
	}
	x.delivery, x.packets = inBatch, x.packets[1:]
	_, err := measure(t.Context(), x, never)
	require.ErrorContains(t, err, "is missing after the last packet")
}

func TestBytesThatAreNeverWrittenFailAlsoAmongZeros(t *testing.T) {
	store := NewData(make([]byte, 2*64)).Store(2, 64)
	for _, written := range []int{63, 64, 0} { // 0 follows a round that left the right bytes
		store.Keep([]int{0})
		_, err := store.Read(1, nil)
		require.ErrorContains(t, err, "does not hold it")
		lent := store.Lending().Lend(1, 64)
		clear(lent[:written])
		require.NoError(t, store.Write(1, lent))
		if written == 64 {
			require.NoError(t, store.check())
		} else {
			require.ErrorIs(t, store.check(), errWrongBytes)
		}
	}
	require.ErrorContains(t, store.Write(1, make([]byte, 63)), "63 bytes")
	require.NotImplements(t, (*codec.LendingStore)(nil), store)
}

func TestProductsAreChecked(t *testing.T) {
	for _, field := range []gf.Field{gf.GF8, gf.GF16} {
		for _, original := range [][]byte{Random(ProductInputs * 128), make([]byte, ProductInputs*128)} {
			p, err := newProduct(t.Context(), NewData(original), field, 128)
			require.NoError(t, err)
			_, err = p.round(t.Context())
			require.NoError(t, err)
			p.out[ProductOutputs-1] = p.out[ProductOutputs-1][:64]
			_, err = p.round(t.Context())
			require.ErrorIs(t, err, errWrongBytes)
		}
	}
}

func TestTheSampleHasThoseWhoHoldLeastAndSendMost(t *testing.T) {
	x := planned(t, NewData(Random(100*64)), Case{Placement: Replicated(12)}, 100, 64)
	x.sampleUsers()
	require.LessOrEqual(t, len(x.timed), 4)
	sent := x.plan.Senders()
	require.Contains(t, x.timed, slices.Index(sent, slices.Max(sent)))
	for user := range sent {
		if !slices.Contains(x.timed, user) {
			require.GreaterOrEqual(t, len(x.placement.Holding(user)), len(x.placement.Holding(x.timed[2])))
		}
	}
}

func TestSegmentsGrowAsTimeAndMemoryAllow(t *testing.T) {
	const ms = time.Millisecond
	assert.Equal(t, 1024, nextSize(64, SegmentSize, 0, ms, time.Hour), "one step is bounded")
	assert.Equal(t, 256, nextSize(64, 300, 0, ms, time.Hour), "the data is the limit")
	assert.Equal(t, 256, nextSize(64, SegmentSize, 0, 100*ms, 1000*ms), "two rounds must fit")
	assert.Equal(t, 512, nextSize(64, SegmentSize, 50*ms, 100*ms, 1000*ms), "a fixed cost does not grow")
	assert.Equal(t, 128, nextSize(64, SegmentSize, time.Hour, 100*ms, 300*ms), "some cost always grows")
	assert.Equal(t, 64, nextSize(64, SegmentSize, 0, ms, -ms), "time is up")

	assert.Equal(t, Segments*SegmentSize, DataSize(math.MaxInt64))
	assert.Equal(t, Segments*16<<10, DataSize(256<<20))
	assert.Equal(t, Segments<<10, DataSize(0))
}

func TestScalingEndsAtTheLargestSize(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	var sizes []int
	s := survey{NewData(Random(4096)), func() {
		if slices.Contains(sizes, 4096) {
			cancel()
		}
	}}
	_, _, err := s.scale(ctx, func(size int) (task, error) {
		sizes = append(sizes, size)
		return s.data.newCopy(size), nil
	}, 4096, time.Now().Add(time.Hour))
	require.ErrorIs(t, err, context.Canceled)
	require.Equal(t, []int{64, 1024, 4096}, sizes)
}
