package multicast

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/exchange/multicast/internal/congestion"
)

// beside returns a scenario in which a TCP flow shares 100 Mbit/s with the peers.
func beside(r rival, loads []int, backlog, begin time.Duration) scenario {
	if r.until == 0 {
		r.until = never
	}
	return scenario{
		loads: loads, begin: begin, rivals: []*rival{&r}, latency: 50 * time.Microsecond,
		channel: queue{rate: 100 * mbit, buffer: int(100 * mbit * backlog.Seconds())},
	}
}

func TestTCPKeepsAShare(t *testing.T) {
	long(t)
	const ms, s = time.Millisecond, time.Second
	one := []int{40 * mib, 0}
	for name, sc := range map[string]scenario{
		"CUBIC first":          beside(rival{cubic: true}, one, 50*ms, 2*s),
		"CUBIC later":          beside(rival{cubic: true, from: s}, one, 50*ms, 0),
		"CUBIC at a port":      beside(rival{cubic: true, switched: true}, one, 50*ms, 2*s),
		"CUBIC, five senders":  beside(rival{cubic: true}, even(5, 40*mib), 50*ms, 2*s),
		"CUBIC, shallow queue": beside(rival{cubic: true}, one, 10*ms, 2*s),
		"Reno later":           beside(rival{from: s}, one, 50*ms, 0),
		"small window first":   beside(rival{fixed: 20}, one, 50*ms, s),
		"small window later":   beside(rival{fixed: 20, from: s}, one, 50*ms, 0),
	} {
		t.Run(name, func(t *testing.T) {
			// Only the time in which both run counts.
			flow := sc.rivals[0]
			var tcpBefore, wireBefore float64
			sc.check = func(s *simulation) {
				if s.now <= max(s.begin, flow.from) {
					tcpBefore, wireBefore = flow.delivered, float64(s.wire)
				}
			}
			wire := float64(simulate(t, sc).verified().wire) - wireBefore
			tcp := flow.delivered - tcpBefore
			assert.InDelta(t, 0.5, tcp/(tcp+wire), 0.2)
		})
	}
}

func TestLinkIsRegainedFromARival(t *testing.T) {
	long(t)
	// Alone, this takes 3.6 s, and the rival is due half of two seconds.
	sc := beside(rival{cubic: true, from: time.Second / 2, until: 5 * time.Second / 2}, []int{40 * mib, 0}, 50*time.Millisecond, 0)
	assert.Less(t, simulate(t, sc).verified().elapsed(), 5.4)
}

func TestSlowLinkIsNotFlooded(t *testing.T) {
	for _, rate := range []float64{6 * mbit, mbit} {
		var backlog time.Duration // near the end
		s := simulate(t, scenario{loads: even(3, 2*mib), channel: queue{rate: rate, buffer: 2 * mib}, check: func(s *simulation) {
			if s.wire < 2*mib {
				backlog = s.channel.free - s.now
			}
		}}).verified()
		assert.Less(t, float64(s.wire)/s.load(), 1.1)
		assert.Greater(t, float64(s.wire)/s.elapsed(), 0.85*rate)
		assert.Less(t, backlog.Seconds()*rate, 30.0*segment)
	}
}

// The group's own queue must not come to pass for the length of the path.
func TestQueueStaysShort(t *testing.T) {
	long(t)
	var backlog time.Duration
	simulate(t, scenario{loads: []int{60 * mib, 0}, channel: queue{rate: 6 * mbit, buffer: 2 * mib}, check: func(s *simulation) {
		if s.now > time.Minute {
			backlog = max(backlog, s.channel.free-s.now)
		}
	}}).verified()
	assert.Less(t, backlog, 20*time.Millisecond)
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
				tokens = min(tokens+limit*(s.now-last).Seconds(), 0) - float64(s.wire-wire)
				last, wire = s.now, s.wire
				if tokens < -c.burst {
					require.FailNow(t, "the group is above its cap", "at %v", s.now)
				}
			}
			s := simulate(t, c.scenario).verified()
			assert.Greater(t, float64(s.wire)/s.elapsed(), 0.85*limit)
		})
	}
}
