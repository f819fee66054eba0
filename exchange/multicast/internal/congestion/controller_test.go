package congestion

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"example.com/quasicast/exchange/multicast/internal/simnet"
)

// started returns the controller of the last of four equal peers.
func started() *Controller {
	c := New(0, Config{Peers: 4, Self: 3, Rate: EncodeRate(InitialRate), Quota: 1, TotalQuota: 4, Random: rand.New(rand.NewPCG(1, 2))})
	c.Start(0, 0, simnet.FullFrame, simnet.FullFrame)
	return &c
}

func TestPeersAgreeOnTheLimiterInAnyOrder(t *testing.T) {
	// Peer 0 was the limiter, and peers 1 and 2 have both taken over from it.
	feedback := []Feedback{{Term: 0, Rate: EncodeRate(3e6)}, {Term: 1, Rate: EncodeRate(2e6)}, {Term: 1, Rate: EncodeRate(1e6)}}
	for _, order := range [][]int{{0, 1, 2}, {0, 2, 1}, {1, 0, 2}, {1, 2, 0}, {2, 0, 1}, {2, 1, 0}} {
		c := started()
		for _, from := range order {
			c.ApplyFeedback(time.Second, from, feedback[from])
		}
		assert.Equal(t, 1, c.limiter, order)
		assert.Equal(t, feedback[1].Rate, c.RateCode(), order)
	}
}

func TestTakingOverDoesNotRaiseTheRate(t *testing.T) {
	c := started()
	f := c.TakeFeedback(time.Second)
	assert.Equal(t, 1, f.Term)
	assert.Equal(t, EncodeRate(InitialRate), f.Rate)
	assert.True(t, c.isLimiter())
}

func TestDatagramsCostNoAllocation(t *testing.T) {
	c, now := started(), time.Duration(0)
	assert.Zero(t, testing.AllocsPerRun(1, func() {
		for range 10_000 {
			now += time.Millisecond
			c.Received(now, &Arrival{At: now, Timestamp: now, Bytes: simnet.FullFrame, IsData: true, Rate: c.RateCode(), Quota: 1})
			if c.DataReadyAt(now) == now {
				c.Sent(simnet.FullFrame, true)
			}
		}
	}))
}

func TestUnwrap(t *testing.T) {
	for _, d := range []time.Duration{0, time.Second, -time.Second, TimestampPeriod/2 - 1, -TimestampPeriod / 2} {
		for _, periods := range []time.Duration{-3, 0, 1, 100} {
			assert.Equal(t, d, Unwrap(d+periods*TimestampPeriod))
		}
	}
}
