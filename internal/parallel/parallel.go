// Package parallel runs a loop on several goroutines.
package parallel

import (
	"context"
	"sync/atomic"

	"golang.org/x/sync/errgroup"
)

// For calls work for 0 to n-1, on at most workers goroutines, and stops at the
// first error. The context of work ends with that error.
func For(ctx context.Context, n, workers int, work func(ctx context.Context, i int) error) error {
	if n == 1 && ctx.Err() == nil {
		return work(ctx, 0)
	}
	group, ctx := errgroup.WithContext(ctx)
	var next atomic.Int64
	for range min(max(workers, 1), n) {
		group.Go(func() error {
			for i := next.Add(1) - 1; i < int64(n); i = next.Add(1) - 1 {
				if err := ctx.Err(); err != nil {
					return err
				}
				if err := work(ctx, int(i)); err != nil {
					return err
				}
			}
			return nil
		})
	}
	return group.Wait()
}
