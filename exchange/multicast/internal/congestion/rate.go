package congestion

import (
	"math"
	"time"
)

// These rates are in bytes a second.
const (
	// InitialRate is where a group starts if it knows nothing of its network.
	InitialRate = 4e6 / 8
	// minRate is the lowest rate to which delay or loss can push the group.
	minRate = 256e3 / 8
	// maxRate stands for no limit.
	maxRate = 1e12 / 8
)

// MinCap is the lowest cap that a user may set, in bits a second.
const MinCap = 100_000

// A RateCode is a rate as datagrams carry it: on a logarithmic scale, in steps of 0.07%.
type RateCode uint16

// EncodeRate returns the code that is nearest to a rate of at least one byte a second.
func EncodeRate(rate float64) RateCode { return RateCode(math.Log2(rate)*1024 + 0.5) }

func (c RateCode) rate() float64 { return math.Exp2(float64(c) / 1024) }

func duration(seconds float64) time.Duration { return time.Duration(seconds * float64(time.Second)) }
