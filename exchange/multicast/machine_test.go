package multicast

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/exchange/multicast/internal/simnet"
	"example.com/quasicast/internal/parity"
)

func TestRandomSchedules(t *testing.T) {
	seeds := uint64(120)
	if testing.Short() {
		seeds = 12
	}
	for seed := range seeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			r := rand.New(rand.NewPCG(seed, 1))
			some := func(most float64) float64 { return most * r.Float64() * float64(r.IntN(2)) }
			sc := scenario{
				seed: seed, token: []string{"", "secret"}[r.IntN(2)], mtu: []int{576, 1280, 1500}[r.IntN(3)],
				loss: some(0.5), repeat: some(0.2), jitter: simnet.Duration(some(0.02)), stagger: simnet.Duration(some(5)),
				noteLoss: some(0.5), noteRepeat: some(0.3), noteDelay: simnet.Duration(some(2)),
				channel: simnet.Link{Rate: float64(r.IntN(3)) * 20 * mbit, Buffer: 16 << 10 << r.IntN(6)},
			}
			for range 2 + r.IntN(5) {
				sc.loads = append(sc.loads, int(some(mib)))
			}
			simulate(t, sc).verified()
		})
	}
}

// long skips a simulation of much data under -short.
func long(t *testing.T) {
	t.Helper()
	if testing.Short() {
		t.Skip("skipped a long simulation under -short")
	}
	t.Parallel()
}

func TestRepairServesAllReceivers(t *testing.T) {
	long(t)
	sc := scenario{loads: even(5, 20*mib), token: "secret"}
	lossless := simulate(t, sc).verified()
	assert.Less(t, float64(lossless.wire)/lossless.load(), 1.065)
	assert.Less(t, lossless.notes, 150)
	for _, h := range lossless.hosts {
		assert.Zero(t, h.stats.RepairSent)
	}

	// Resending each lost datagram would take 1.2 times the bytes, and 2.2 times.
	for loss, most := range map[float64]float64{0.05: 1.10, 0.3: 1.60} {
		sc.loss = loss
		assert.Less(t, float64(simulate(t, sc).verified().wire)/float64(lossless.wire), most, "loss %v", loss)
	}
}

func TestOneLostDatagramCostsOne(t *testing.T) {
	// Each receiver loses another datagram of one window.
	arrivals := map[int]int{}
	s := simulate(t, scenario{loads: []int{100_000, 0, 0, 0}, drops: func(_ time.Duration, from, to, _ int) bool {
		if from == 0 {
			arrivals[to]++
		}
		return from == 0 && arrivals[to] == 20+10*to
	}}).verified()
	assert.EqualValues(t, 1, s.hosts[0].stats.RepairSent)
	assert.EqualValues(t, 1, s.hosts[3].stats.Lost)
}

func TestSlowDecoderSlowsTheSenders(t *testing.T) {
	long(t)
	s := simulate(t, scenario{loads: []int{80 * mib, 20 * mib, 0}, decoder: map[int]float64{2: 10 * mib}, check: func(s *simulation) {
		if slow := s.hosts[2]; slow.machine != nil && slow.streaming() {
			ahead := s.hosts[0].out.sent + s.hosts[1].out.sent - slow.members[0].in.consumed - slow.members[1].in.consumed
			if ahead*s.hosts[0].out.length > windowMemory {
				require.FailNow(t, "the senders are too far ahead of a decoder")
			}
		}
	}}).verified()
	for _, h := range s.hosts {
		assert.Zero(t, h.stats.RepairSent, "nothing was dropped for want of room")
	}
	assert.Less(t, s.notes, 300)
}

func TestSendersMoveInStep(t *testing.T) {
	long(t)
	loads := []int{36 * mib, 12 * mib, 0}
	var ahead float64
	simulate(t, scenario{loads: loads, encoder: map[int]float64{1: 2 * mib}, check: func(s *simulation) {
		if h := s.hosts[2]; h.machine != nil {
			fast, slow := &h.members[0].in, &h.members[1].in
			given, slowest := fast.consumed*fast.length, slow.consumed*slow.length
			ahead = max(ahead, (float64(given)/float64(loads[0])-float64(slowest)/float64(loads[1]))*s.load())
		}
	}}).verified()
	assert.InDelta(t, decodeAhead*minEpochSize(3), ahead, mib, "what the decoder gets ahead of the slowest stream")
}

func TestOutageOfFiveSeconds(t *testing.T) {
	cut := func(now time.Duration, from, to int) bool {
		return (from == 1 || to == 1) && now > time.Second/5 && now < 5*time.Second+time.Second/5
	}
	for name, notes := range map[string]func(time.Duration, int, int) bool{"whole host": cut, "multicast only": nil} {
		t.Run(name, func(t *testing.T) {
			s := simulate(t, scenario{
				loads: even(3, 3*mib), limit: 20e6, dropsNote: notes,
				drops: func(now time.Duration, from, to, _ int) bool { return cut(now, from, to) },
			}).verified()
			assert.InDelta(t, 6.5, s.elapsed(), 1.3)
		})
	}
}

func TestStalledTransportDoesNotStallRepair(t *testing.T) {
	// So many windows are incomplete that a NACK must be cut to fit a datagram.
	s := simulate(t, scenario{
		loads: []int{3 * mib, 0, 0}, mtu: 576, loss: 0.3,
		dropsNote: func(now time.Duration, _, _ int) bool { return now > 2*time.Millisecond },
	}).verified()
	assert.Less(t, s.elapsed(), 10.0)
	assert.Less(t, float64(s.wire)/s.load(), 1.9)
}

func TestUnreachablePeerIsNamed(t *testing.T) {
	for name, c := range map[string]struct {
		drops   func(now time.Duration, size int) bool
		seconds float64
	}{
		"from the start":    {func(time.Duration, int) bool { return true }, 3},
		"later":             {func(now time.Duration, _ int) bool { return now > time.Second/5 }, 9},
		"large ones, later": {func(now time.Duration, size int) bool { return now > time.Second/5 && size > 1400 }, 10},
	} {
		t.Run(name, func(t *testing.T) {
			s := simulate(t, scenario{loads: even(3, 3*mib), limit: 20e6, drops: func(now time.Duration, from, to, size int) bool {
				return from == 0 && to == 2 && c.drops(now, size)
			}})
			var err *UnreachableError
			require.ErrorAs(t, s.err, &err)
			assert.EqualError(t, err,
				`multicast: datagrams to group do not reach peer "peer2" on interface "eth2" from peer "peer0" on interface "eth0"`)
			assert.Less(t, s.Now.Seconds(), c.seconds)
		})
	}
}

func TestDeadPeerEndsTheWait(t *testing.T) {
	for _, death := range []time.Duration{0, time.Millisecond, 100 * time.Millisecond} {
		for _, load := range []int{0, mib} {
			dead := func(now time.Duration, from, to int) bool { return now >= death && (from == 1 || to == 1) }
			s := simulate(t, scenario{
				loads: []int{mib, load}, limit: 20e6, dropsNote: dead,
				drops: func(now time.Duration, from, to, _ int) bool { return dead(now, from, to) },
			})
			require.ErrorContains(t, s.err, "has had no answer from")
			assert.InDelta(t, silenceTimeout.Seconds(), s.Now.Seconds(), 3)
		}
	}
}

func TestPeersMustAgree(t *testing.T) {
	other := testConfig(1, 2, "").join
	m := newMachine(testConfig(0, 2, "secret"))
	m.injectNote(0, 1, &other)
	require.EqualError(t, m.err, `multicast: only one of "peer1" and "peer0" has a token`)

	other.group = "another"
	m = newMachine(testConfig(0, 2, ""))
	m.injectNote(0, 1, &other)
	require.EqualError(t, m.err, `multicast: "peer1" uses the group "another", but "peer0" uses "group"`)
}

func TestLayoutBoundsMemory(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	for _, peers := range []int{2, 5, 100, maxPeers} {
		for _, size := range []int{minDatagram, 1472, maxDatagram} {
			var loads []float64
			var total float64
			for range peers {
				loads = append(loads, float64(r.Int64N(maxLoad)>>r.IntN(50)))
				total += loads[len(loads)-1]
			}
			var epochSize int
			for _, load := range loads {
				epochSize += quotaOf(load, total, peers)
			}
			assert.LessOrEqual(t, epochSize, maxEpochSize(peers))
			assert.GreaterOrEqual(t, epochSize, minEpochSize(peers))
			l, memory := newLayout(size, epochSize), 0
			for _, load := range loads {
				s := l.shapeOf(quotaOf(load, total, peers))
				assert.LessOrEqual(t, s.symbols, parity.Window)
				memory += l.maxAhead * s.perEpoch * s.symbols * l.symbolSize
			}
			assert.Greater(t, l.maxAhead, decodeAhead)
			assert.LessOrEqual(t, memory, 2*windowMemory)
		}
	}
}
