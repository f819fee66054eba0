package job

import (
	"context"
	"strings"
	"sync"

	"golang.org/x/sync/errgroup"

	"example.com/quasicast/internal/disk"
	"example.com/quasicast/store"
)

// scanAll returns the inventories of some users' folders, in no order. Folders on
// different devices are read at the same time. Those on one device are read in turn,
// which spares a spinning disk the seeks.
func (j *Job) scanAll(ctx context.Context, users []string, dirOf map[string]string, opts store.ScanOptions) (all []*store.Inventory, _ error) {
	for _, wave := range waves(users, func(user string) uint64 { return deviceOf(dirOf[user]) }) {
		inventories := make([]*store.Inventory, len(wave))
		follow := sumProgress(len(wave), j.stage("reading "+strings.Join(wave, ", ")))
		group, ctx := errgroup.WithContext(ctx)
		for i, user := range wave {
			opts := opts
			opts.Progress = func(done, total int64) { follow(i, done, total) }
			group.Go(func() (err error) {
				inventories[i], err = store.ScanWith(ctx, dirOf[user], user, opts)
				return err
			})
		}
		if err := group.Wait(); err != nil {
			return nil, err
		}
		all = append(all, inventories...)
	}
	return all, nil
}

// waves deals users into as few groups as have no device twice.
func waves(users []string, device func(user string) uint64) (groups [][]string) {
	turns := make(map[uint64]int)
	for _, user := range users {
		d := device(user)
		if turns[d] == len(groups) {
			groups = append(groups, nil)
		}
		groups[turns[d]] = append(groups[turns[d]], user)
		turns[d]++
	}
	return groups
}

// deviceOf returns 0 if it cannot tell. The scan then says what is wrong.
func deviceOf(dir string) uint64 {
	d, err := disk.Open(dir)
	if err != nil {
		return 0
	}
	defer d.Close()
	info, _ := d.Stat(".")
	return info.Device
}

// sumProgress reports the progress of several parts as that of one.
func sumProgress(parts int, report func(done, total int64)) func(part int, done, total int64) {
	var mu sync.Mutex
	var sum [2]int64
	last := make([][2]int64, parts)
	return func(part int, done, total int64) {
		mu.Lock()
		defer mu.Unlock()
		sum = [2]int64{sum[0] + done - last[part][0], sum[1] + total - last[part][1]}
		last[part] = [2]int64{done, total}
		report(sum[0], sum[1])
	}
}
