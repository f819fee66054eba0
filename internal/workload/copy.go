package workload

import (
	"context"
	"time"
)

// newCopy returns the runtime's copy of the first bytes of the data: the yardstick for other rates.
func (d *Data) newCopy(size int) task { return plainCopy{d.output[:size], d.original[:size]} }

type plainCopy struct{ dst, src []byte }

func (c plainCopy) size() int { return len(c.src) }

func (c plainCopy) round(context.Context) ([]time.Duration, error) {
	start := time.Now()
	copy(c.dst, c.src)
	spent := time.Since(start)
	return []time.Duration{spent}, check(c.dst, c.src)
}
