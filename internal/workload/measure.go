package workload

import (
	"context"
	"time"
)

// A task is something to time.
type task interface {
	// size returns the bytes of the data set.
	size() int
	// round does the work once and checks the result. It returns the time that each user took,
	// without the check. One that has no users returns one time.
	round(ctx context.Context) ([]time.Duration, error)
}

// measure does one round to warm up, and then more for as long as another returns true, as
// [testing.B.Loop] does. It returns each user's rate over those, or over the first if there were none.
func measure(ctx context.Context, work task, another func() bool) ([]float64, error) {
	var spent []time.Duration
	rounds := 0
	for ; rounds == 0 || another(); rounds++ {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		times, err := work.round(ctx)
		if err != nil {
			return nil, err
		}
		if rounds <= 1 {
			spent = make([]time.Duration, len(times))
		}
		for user, t := range times {
			spent[user] += t
		}
	}
	rates := make([]float64, len(spent))
	for user, t := range spent {
		// A coarse clock may not have ticked.
		rates[user] = float64(work.size()) * float64(max(rounds-1, 1)) / max(t, 1).Seconds()
	}
	return rates, nil
}
