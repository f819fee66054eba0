package multicast

import (
	"math"
	"time"
)

// Rates are in bytes a second, of whole Ethernet frames.
const (
	minRate   = 256e3 / 8
	startRate = 48e6 / 8
	maxRate   = 1e12 / 8

	// minLimit is the lowest cap that a user may set, in bits a second.
	minLimit = 100_000
)

// A rateCode is a rate on a logarithmic scale, in steps of 0.07%.
type rateCode uint16

func codeOf(rate float64) rateCode { return rateCode(math.Log2(rate)*1024 + 0.5) }

func (c rateCode) rate() float64 { return math.Exp2(float64(c) / 1024) }

// A pacer is a token bucket that counts bytes.
type pacer struct {
	rate   float64
	tokens float64
	filled time.Duration
}

// pacerDepth is how much lost time a sender may make up for in one burst.
const pacerDepth = 5 * time.Millisecond

// ready returns when cost bytes may leave, which is now or later.
func (p *pacer) ready(now time.Duration, cost float64) time.Duration {
	depth := max(p.rate*pacerDepth.Seconds(), 2*cost)
	p.tokens = min(p.tokens+p.rate*(now-p.filled).Seconds(), depth)
	p.filled = now
	if p.tokens >= cost {
		return now
	}
	return now + 1 + time.Duration((cost-p.tokens)/p.rate*float64(time.Second))
}
