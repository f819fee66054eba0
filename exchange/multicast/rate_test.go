package multicast

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/exchange/multicast/internal/congestion"
	"example.com/quasicast/exchange/multicast/internal/simnet"
)

// These tests run rate control together with repair, probing and the encoding of
// feedback. Package congestion tests it alone.

func TestRateFollowsTheChannel(t *testing.T) {
	long(t)
	shared := func(buffer int) simnet.Link { return simnet.Link{Rate: 100 * mbit, Buffer: buffer} }
	for name, c := range map[string]struct {
		scenario
		goodput float64 // the least, in Mbit/s
		wire    float64 // the most, against the load
	}{
		"shallow queue": {scenario{loads: even(5, 50*mib), channel: shared(32 << 10)}, 85, 1.10},
		"deep queue":    {scenario{loads: even(5, 50*mib), channel: shared(1 << 20)}, 85, 1.12},
		"one sender":    {scenario{loads: []int{30 * mib, 0, 0}, channel: shared(128 << 10)}, 85, 1.10},
		"uneven loads":  {scenario{loads: []int{24 * mib, 5 * mib, mib, 0, 100}, channel: shared(128 << 10)}, 85, 1.10},
		// Repair leaves room for 87 and 61 Mbit/s.
		"5% noise":  {scenario{loads: even(5, 30*mib), channel: shared(128 << 10), loss: 0.05}, 75, 1.20},
		"30% noise": {scenario{loads: even(5, 20*mib), channel: shared(128 << 10), loss: 0.3}, 48, 1.75},
		// Four fifths of the load pass the slow link.
		"one slow receiver": {scenario{
			loads: even(5, 20*mib), downlink: map[int]simnet.Link{2: {Rate: 10 * mbit, Buffer: 256 << 10}},
		}, 10, 1.20},
	} {
		t.Run(name, func(t *testing.T) {
			s := simulate(t, c.scenario).verified()
			assert.Greater(t, s.load()/s.elapsed()/mbit, c.goodput)
			assert.Less(t, float64(s.wire)/s.load(), c.wire)
		})
	}
}

func TestTCPKeepsAShareBesideTheProtocol(t *testing.T) {
	long(t)
	// Only the time in which both run counts.
	var tcpBefore float64
	s := simulate(t, scenario{
		loads: even(5, 40*mib), begin: 2 * time.Second, tcp: &simnet.TCPFlow{Cubic: true}, latency: 50 * time.Microsecond,
		channel: simnet.Link{Rate: 100 * mbit, Buffer: 100 * mbit * 0.05},
		check: func(s *simulation) {
			if s.Now <= s.begin {
				tcpBefore = s.tcp.Delivered
			}
		},
	}).verified()
	tcp := s.tcp.Delivered - tcpBefore
	assert.InDelta(t, 0.5, tcp/(tcp+float64(s.wire)), 0.2)
}

func TestSlowLinkIsNotFlooded(t *testing.T) {
	for _, rate := range []float64{6 * mbit, mbit} {
		var backlog time.Duration // near the end
		s := simulate(t, scenario{loads: even(3, 2*mib), channel: simnet.Link{Rate: rate, Buffer: 2 * mib}, check: func(s *simulation) {
			if s.wire < 2*mib {
				backlog = s.channel.Backlog(s.Now)
			}
		}}).verified()
		assert.Less(t, float64(s.wire)/s.load(), 1.1)
		assert.Greater(t, float64(s.wire)/s.elapsed(), 0.85*rate)
		assert.Less(t, backlog.Seconds()*rate, 30.0*simnet.FullFrame)
	}
}

func TestCapHoldsForTheGroup(t *testing.T) {
	for name, c := range map[string]struct {
		scenario
		burst float64 // bytes
	}{
		"symbols": {scenario{loads: []int{2 * mib, mib, mib, 0}, limit: 20e6}, 40_000},
		"repair":  {scenario{loads: []int{2 * mib, mib, mib, 0}, limit: 20e6, loss: 0.1}, 40_000},
		// Here probes, beacons and answers are a large part of all.
		"beacons": {scenario{loads: append(make([]int, 19), 200_000), limit: congestion.MinCap}, 10_000},
	} {
		t.Run(name, func(t *testing.T) {
			// In no span of time may more leave than the cap allows, but for a burst.
			limit := float64(c.limit) / 8
			var tokens float64
			var last time.Duration
			var wire int
			c.check = func(s *simulation) {
				tokens = min(tokens+limit*(s.Now-last).Seconds(), 0) - float64(s.wire-wire)
				last, wire = s.Now, s.wire
				if tokens < -c.burst {
					require.FailNow(t, "the group is above its cap", "at %v", s.Now)
				}
			}
			s := simulate(t, c.scenario).verified()
			assert.Greater(t, float64(s.wire)/s.elapsed(), 0.85*limit)
		})
	}
}
