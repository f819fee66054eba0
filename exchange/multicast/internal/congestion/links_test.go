package congestion

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"example.com/quasicast/exchange/multicast/internal/simnet"
)

// beside returns a scenario in which a TCP flow shares 100 Mbit/s with the peers.
// The link's buffer holds as much as it carries in the time backlog.
func beside(tcp simnet.TCPFlow, loads []int, backlog, begin time.Duration) scenario {
	return scenario{
		loads: loads, begin: begin, tcp: &tcp, latency: 50 * time.Microsecond,
		channel: simnet.Link{Rate: 100 * mbit, Buffer: int(100 * mbit * backlog.Seconds())},
	}
}

func TestTCPKeepsAShare(t *testing.T) {
	const ms, s = time.Millisecond, time.Second
	one := []int{40 * mib, 0}
	for name, sc := range map[string]scenario{
		"CUBIC first":          beside(simnet.TCPFlow{Cubic: true}, one, 50*ms, 2*s),
		"CUBIC later":          beside(simnet.TCPFlow{Cubic: true, From: s}, one, 50*ms, 0),
		"CUBIC at a port":      beside(simnet.TCPFlow{Cubic: true, Switched: true}, one, 50*ms, 2*s),
		"CUBIC, five senders":  beside(simnet.TCPFlow{Cubic: true}, even(5, 40*mib), 50*ms, 2*s),
		"CUBIC, shallow queue": beside(simnet.TCPFlow{Cubic: true}, one, 10*ms, 2*s),
		"Reno later":           beside(simnet.TCPFlow{From: s}, one, 50*ms, 0),
		"small window first":   beside(simnet.TCPFlow{FixedWindow: 20}, one, 50*ms, s),
		"small window later":   beside(simnet.TCPFlow{FixedWindow: 20, From: s}, one, 50*ms, 0),
	} {
		t.Run(name, func(t *testing.T) {
			// Only the time in which both run counts.
			var tcpBefore, wireBefore float64
			sc.check = func(s *simulation) {
				if s.Now <= max(s.begin, s.tcp.From) {
					tcpBefore, wireBefore = s.tcp.Delivered, s.wire
				}
			}
			wire := simulate(t, sc).wire - wireBefore
			tcp := sc.tcp.Delivered - tcpBefore
			assert.InDelta(t, 0.5, tcp/(tcp+wire), 0.2)
		})
	}
}

func TestLinkIsRegainedWhenTCPEnds(t *testing.T) {
	// Alone, this takes 3.6 s, and the flow is due half of its two seconds.
	tcp := simnet.TCPFlow{Cubic: true, From: time.Second / 2, Until: 5 * time.Second / 2}
	assert.Less(t, simulate(t, beside(tcp, []int{40 * mib, 0}, 50*time.Millisecond, 0)).elapsed(), 5.4)
}

// The group's own queue must not in time be taken for the base delay of the path.
func TestQueueStaysShort(t *testing.T) {
	var backlog time.Duration
	simulate(t, scenario{loads: []int{60 * mib, 0}, channel: simnet.Link{Rate: 6 * mbit, Buffer: 2 * mib}, check: func(s *simulation) {
		if s.Now > time.Minute {
			backlog = max(backlog, s.channel.Backlog(s.Now))
		}
	}})
	assert.Positive(t, backlog)
	assert.Less(t, backlog, 20*time.Millisecond)
}

func TestLinkIsFilledButNotFlooded(t *testing.T) {
	link := func(buffer int) simnet.Link { return simnet.Link{Rate: 100 * mbit, Buffer: buffer} }
	for name, sc := range map[string]scenario{
		"deep buffer":    {loads: even(5, 30*mib), channel: link(mib)},
		"shallow buffer": {loads: []int{30 * mib, 0}, channel: link(8 << 10)},
		"uneven loads":   {loads: []int{24 * mib, 5 * mib, mib, 0, 100}, channel: link(128 << 10)},
		"5% noise":       {loads: even(5, 30*mib), channel: link(128 << 10), noise: 0.05},
		"30% noise":      {loads: even(5, 30*mib), channel: link(128 << 10), noise: 0.3},
	} {
		t.Run(name, func(t *testing.T) {
			s := simulate(t, sc)
			used := (s.wire - s.dropped) / s.elapsed() / s.channel.Rate
			assert.Greater(t, used, 0.8)
			assert.Less(t, s.dropped/s.wire, 0.05)
		})
	}
}

func TestSlowestReceiverBecomesTheLimiter(t *testing.T) {
	slow := &simnet.Link{Rate: 10 * mbit, Buffer: 256 << 10}
	s := simulate(t, scenario{loads: []int{10 * mib, 0, 0, 0}, downlinks: map[int]*simnet.Link{3: slow}})
	for _, p := range s.peers {
		assert.Equal(t, 3, p.limiter)
	}
	assert.InEpsilon(t, slow.Rate, s.wire/s.elapsed(), 0.1)
	assert.InEpsilon(t, slow.Rate, s.peers[3].delay.capacity.rate(), 0.05, "the packet-pair estimate")
}

func TestRateStaysWithinItsBounds(t *testing.T) {
	for name, c := range map[string]struct {
		scenario
		lowest, highest float64
	}{
		"cap":                   {scenario{loads: even(3, 4*mib), cap: 20e6}, minRate, 20 * mbit},
		"cap below the minimum": {scenario{loads: even(3, mib/4), cap: MinCap}, MinCap / 8, MinCap / 8},
		"link below the minimum": {
			scenario{loads: even(3, mib), channel: simnet.Link{Rate: minRate / 2, Buffer: 32 << 10}}, minRate, maxRate,
		},
	} {
		t.Run(name, func(t *testing.T) {
			c.check = func(s *simulation) {
				for _, p := range s.peers {
					if p.Rate() < c.lowest || p.Rate() > c.highest {
						require.FailNow(t, "the rate is out of bounds", "%v at %v", p.Rate(), s.Now)
					}
				}
			}
			simulate(t, c.scenario)
		})
	}
}
