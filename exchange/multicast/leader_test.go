package multicast

import (
	"fmt"
	"runtime"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/exchange/multicast/internal/simnet"
)

func largeGroup(peers int, loss float64) scenario {
	return scenario{
		loads: even(peers, mib), leader: peers / 2, loss: loss,
		channel: simnet.Link{Rate: 1000 * mbit, Buffer: mib}, latency: 100 * time.Microsecond,
	}
}

func TestControlGrowsWithThePeers(t *testing.T) {
	long(t)
	for _, sc := range []scenario{largeGroup(30, 0), largeGroup(300, 0), largeGroup(30, 0.05), largeGroup(120, 0.05)} {
		t.Run(fmt.Sprint(len(sc.loads), " peers, loss ", sc.loss), func(t *testing.T) {
			s := simulate(t, sc).verified()
			assert.Less(t, s.control/len(s.hosts), 4000)
			assert.LessOrEqual(t, s.notes, 4*len(s.hosts))
		})
	}
}

// BenchmarkCrowd simulates peers who share 1 MiB of packets equally, and reports
// what each costs: bytes of control on the wire, and memory.
func BenchmarkCrowd(b *testing.B) {
	for _, peers := range []int{10, 100, 1000} {
		b.Run(fmt.Sprint("peers=", peers), func(b *testing.B) {
			for b.Loop() {
				s := simulate(b, largeGroup(peers, 0)).verified()
				var memory runtime.MemStats
				runtime.GC()
				runtime.ReadMemStats(&memory)
				b.ReportMetric(float64(memory.HeapAlloc)/float64(len(s.hosts))/mib, "MiB/peer")
				b.ReportMetric(float64(s.control)/float64(len(s.hosts))/1024, "KiB-control/peer")
			}
		})
	}
}

func TestSizeIsProbed(t *testing.T) {
	for name, c := range map[string]struct {
		from, to, passes, mtu int
	}{
		"towards a peer": {from: 0, to: 2, passes: 1420, mtu: 1400},
		"from a peer":    {from: 2, to: 0, passes: 1300, mtu: 1280},
		"the smallest":   {from: 0, to: 1, passes: 600, mtu: minMTU},
	} {
		for _, loss := range []float64{0, 0.2} {
			t.Run(fmt.Sprint(name, ", loss ", loss), func(t *testing.T) {
				s := simulate(t, scenario{loads: even(3, mib/2), loss: loss, drops: func(_ time.Duration, from, to, size int) bool {
					return from == c.from && to == c.to && size+headers > c.passes
				}}).verified()
				for _, h := range s.hosts {
					assert.Equal(t, c.mtu-headers, h.currentStats().DatagramSize)
				}
				assert.Equal(t, &blackHole{c.from, c.to, c.mtu}, s.hosts[0].blackHole)
			})
		}
	}
}

func TestLossAndOutagesLeaveTheSize(t *testing.T) {
	outage := func(now time.Duration, _, _, _ int) bool { return now < 2*time.Second }
	for seed := range uint64(20) {
		sc := scenario{seed: seed, loads: even(6, 20_000), loss: 0.3}
		if seed == 0 {
			sc.loss, sc.drops = 0, outage
		}
		leader := simulate(t, sc).verified().hosts[0]
		assert.Equal(t, 1500-headers, leader.currentStats().DatagramSize)
		assert.Nil(t, leader.blackHole)
	}
}

func TestNoSizeGetsThrough(t *testing.T) {
	s := simulate(t, scenario{loads: even(3, mib), drops: func(_ time.Duration, _, to, size int) bool { return to == 1 && size > 300 }})
	require.EqualError(t, s.err, `multicast: datagrams of 576 bytes to group do not reach peer "peer1" from peer "peer0", though tiny ones do`)
}
